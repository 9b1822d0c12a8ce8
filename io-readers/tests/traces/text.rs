// SPDX-License-Identifier: GPL-2.0 OR MIT

use io_readers::trace::{FlowBy, Format};

use super::*;

const MSR: &str = "128166380000000000,hm,0,Read,0,4096,10\n\
                   128166380020000000,hm,1,Write,512,1024,10\n\
                   128166380010000000,hm,0,Write,1048576,8192,10\n";

const BLKPARSE: &str = "\
    8,0 0 1 0.000000000 10 A R 0 + 8 <- (8,1) 0\n\
    8,0 0 2 0.000000000 10 Q RA 0 + 8 [kworker/u8:1]\n\
    8,0 0 3 0.000000100 10 D RA 0 + 8 [kworker/u8:1]\n\
    8,0 0 0 0.000000200 0 m N bfq10 [odd] message\n\
    8,0 1 1 1.000000000 11 Q FWFS 1 + 2 [Web Content]\n\
    8,0 1 2 1.100000000 11 Q FWS [Web Content]\n\
    8,0 1 3 1.200000000 11 X W 1 / 2 [Web Content]\n\
    8,0 1 4 1.300000000 11 D R 36 (12 00 00 00 24 00) [smartd]\n\
    8,0 1 5 2.000000000 12 Q W 2048 + 16 [(null)]\n\
    CPU0 (sda):\n Reads Queued: 1, 4KiB\t Writes Queued: 0, 0KiB\n\
    Throughput (R/W): 2KiB/s / 4KiB/s\nEvents (sda): 9 entries\nSkips: 0 forward (0 - 0.0%)\n";

const TABLES: [(Format, &str); 6] = [
    (Format::Msr, MSR),
    (Format::Spc, "0,0,4096,r,0.5\n1,1,1024,W,1.5,extra\n0,2048,8192,w,2.5\n"),
    (Format::Mqsim, "5 0 0 8 1\n6 1 1 2 0\n2000000005 0 2048 16 0\n"),
    (Format::Disksim, "0 0 0 8 1\n0.25 1 1 2 0\n2000.000 0 2048 16 0\n"),
    (Format::Alibaba, "0,R,0,4096,1577808000000000\n1,W,512,1024,1577808000000001\n0,W,1048576,8192,1577808002000000\n"),
    (Format::Tencent, "1538323201,0,8,0,1\n1538323200,1,2,1,0\n1538323202,2048,16,1,1\n"),
];

const OTHERS: [(Format, &str); 3] = [
    (Format::Blkparse, BLKPARSE),
    (Format::Iolog2, "fio version 2 iolog\n/my disk add\n/my disk read 0 4096\n/my disk wait 2000000 0\n/my disk write 512 1024\n/my disk write 1048576 8192\n"),
    (Format::Iolog3, "fio version 3 iolog\n1 f open\n9 f read 0 4096\n10 f write 512 1024\n11 f sync 512 0\n2000009 f write 1048576 8192\n2000020 f close\n"),
];

#[test]
fn every_format_is_known_however_it_was_saved() {
    for (format, text) in TABLES.into_iter().chain(OTHERS) {
        let utf16 =
            |text: &str, order: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(order).collect();
        let (start, end) = text.as_bytes().split_at(20);
        let saved: [Vec<u8>; 12] = [
            text.into(),
            text.trim_end().into(),
            format!("\u{feff}{text}").into(),
            text.replace('\n', "\r\n").into(),
            text.replace('\n', "\r").into(),
            format!("\n# note\n{}", text.replace('\n', " \n\n")).into(),
            format!("Trace of 2024-01-02\n{text}").into(),
            utf16(&format!("\u{feff}{text}"), u16::to_le_bytes),
            utf16(&format!("\u{feff}{text}"), u16::to_be_bytes),
            [gzip(start), gzip(end)].concat(),
            [zstd(start), zstd(end)].concat(),
            gzip(&utf16(&format!("\u{feff}{text}"), u16::to_le_bytes)),
        ];
        for bytes in saved {
            let stats = read(bytes);
            assert_eq!(stats.format, format);
            assert_is_the_sample(&stats);
        }
    }
}

#[test]
fn tables_survive_a_spreadsheet() {
    for (format, text) in TABLES {
        let semicolons = text.replace([',', ' '], ";");
        let quoted = format!(
            "\"{}",
            text.replace([',', ' '], "\",\"").replace('\n', "\"\n\"")
        );
        let header = "col1;col2;col3;col4;col5\n";
        for saved in [
            format!("sep=;\n{header}{semicolons};;;;\n{header}"),
            semicolons.replace('.', ","),
            semicolons.replace(';', ";;"),
            semicolons.replace('\n', ";\n"),
            quoted,
        ] {
            // Without its usual delimiter, only the last column tells MQSim's from Tencent's.
            let stats = read(saved);
            assert_eq!(stats.format, format);
            assert_is_the_sample(&stats);
        }
    }
}

#[test]
fn published_column_names_say_where_the_columns_are() {
    let reordered = ",timestamp,length,offset,Opcode,device_id,note\n0,0,4.096E+03,0.0,R,0,a\n1,1,1024,512,W,1,\n2,2000000,8192,1048576,W,0,c\n";
    assert_is_the_sample(&read(reordered));
    assert_is_the_sample(&read(reordered.replace(",a\n", ",\"a, b\"\n")));
    assert!(refusal(reordered.replace("8192", "\"8,192\"")).contains("t:4: the size"));
    assert!(refusal(reordered.replace(",c\n", ",c,d\n")).contains("t:4: the row has more fields"));
    assert!(refusal("disk,op,size,offset,time\n0,R,4096,512,0\n")
        .contains("the header has \"size\" in another place"));
}

#[test]
fn blkparse_counts_queue_events_or_else_dispatches() {
    let stats = read(BLKPARSE);
    assert_eq!((stats.events, stats.total.flushes), (Some("Q"), 2));

    let requeued = "8,0 0 1 0.0 1 D W 8 + 8 [a]\n8,0 0 2 0.1 0 R W 8 + 8 [0]\n8,0 0 3 0.2 1 D W 8 + 8 [a]\n\
                    8,0 0 4 0.3 1 D DS 8 + 8 [a]\n8,0 0 5 0.4 1 D N 0 (00 ..) [a]\n8,0 0 6 0.5 1 D FN [a]\n";
    let stats = read(requeued);
    let total = stats.total;
    assert_eq!(
        (stats.events, total.writes, total.discards, total.flushes),
        (Some("D"), 1, 1, 1)
    );
    assert!(stats.warnings[0].contains("1 requests were left out"));
}

#[test]
fn flows_are_named_for_what_divides_them() {
    assert_eq!(
        flow_names(FlowBy::Process, BLKPARSE),
        ["kworker/u8:1[10]", "Web Content[11]", "unknown[12]"]
    );
    assert_eq!(flow_names(FlowBy::Cpu, BLKPARSE), ["cpu-0", "cpu-1"]);
    assert_eq!(
        flow_names(FlowBy::Volume, MSR),
        ["volume-hm_0", "volume-hm_1"]
    );
    assert!(read_by(FlowBy::Process, MSR)
        .unwrap_err()
        .to_string()
        .contains("does not record the process"));
}

#[test]
fn a_bad_record_is_an_error_with_its_line() {
    for (text, expected) in [
        (
            MSR.replace("Write,512", "Wrote,512"),
            "t:2: the operation is \"Wrote\"",
        ),
        (
            MSR.replace(",0,4096", ",-1,4096"),
            "t:1: the offset is \"-1\"",
        ),
        (
            MSR.replace(",8192,10", ""),
            "t:3: a row of msr has 7 fields",
        ),
        (
            MSR.replace("8192", "99999999999"),
            "t:3: a request of 99999999999 bytes",
        ),
        (
            MSR.replace("128166380020000000", "1.28166E+17"),
            "t:2: the time",
        ),
        (format!("{MSR}garbage\n"), "t:4:"),
        (MSR.replacen("hm", "\"h\nm\"", 1), "t:1: a row of msr"),
        (MSR.replace("128166380020000000", "#N/A"), "t:2: the time"),
        (MSR.replace("8192", "8.000"), "t:3: the size"),
        (
            format!("{MSR}{}\n", "9".repeat(70_000)),
            "t:4: the limit is 65536 bytes",
        ),
        (BLKPARSE.replace("2048 + 16", "2048 + x"), "t:9: the length"),
        (BLKPARSE.replace("8,0 1 2 ", "garbage\n8,0 1 2 "), "t:6:"),
        ("fio version 4 iolog\n".to_owned(), "version 4"),
        ("hello\n".to_owned(), "no known trace"),
        (String::new(), "empty"),
    ] {
        let message = refusal(text);
        assert!(message.contains(expected), "{message}");
    }
    let many: String = (0..1001)
        .map(|volume| format!("{volume},R,0,512,0\n"))
        .collect();
    assert!(read_by(FlowBy::Volume, many)
        .unwrap_err()
        .to_string()
        .contains("t:1001: the limit is 1000 flows"));
}

#[test]
fn a_cut_off_end_and_lost_events_are_warnings() {
    for (text, writes, expected) in [
        (
            MSR[..MSR.len() - 6].to_owned(),
            1,
            "1 incomplete record, line 3",
        ),
        (
            BLKPARSE[..BLKPARSE.find("6 [(null)]").unwrap()].to_owned(),
            1,
            "1 incomplete record, line 9",
        ),
        (
            BLKPARSE.replace("8,0 1 5", "8,0 1 12"),
            2,
            "7 events are missing",
        ),
        (
            format!("{BLKPARSE}  Total: 9 events (dropped 40), 1 KiB data\n"),
            2,
            "40 events were dropped",
        ),
    ] {
        let stats = read(text);
        assert!(
            stats.total.writes == writes && stats.warnings[0].contains(expected),
            "{stats:?}"
        );
    }
    let long: String = (0..50_000)
        .map(|time| format!("0,R,0,4096,{time}\n"))
        .collect();
    for compressed in [gzip(long.as_bytes()), zstd(long.as_bytes())] {
        let stats = read(&compressed[..compressed.len() / 2]);
        assert!(
            stats.warnings[0].contains(&format!("cut off after {} whole lines", stats.total.reads))
        );
    }
}
