// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The tools' output and the public sets, and how the format is told.

use io_readers::trace::Format;

use super::*;

const TENCENT: &str = "1538323201,0,8,0,1\n1538323200,1,2,1,0\n1538323202,2048,16,1,1\n";

/// Each holds the sample.
const SAMPLES: [(Format, &str); 16] = [
    (Format::Systor, "Timestamp,Response,IOType,LUN,Offset,Size\n1456000000.5,0.01,R,0,0,4096\n1456000001.0,,W,3,512,1024\n1456000002.5,0.02,W,0,1048576,8192\n"),
    (Format::Systor, "1456000000.5,0.01,R,0,0,4096\n1456000001.0,0.01,W,3,512,1024\n1456000002.5,0.02,W,0,1048576,8192\n"),
    (Format::Fiu, "7000000000 31 gzip 0 8 R 6 0 9f2c\n8000000000 32 Web Content 1 2 W 6 0 77e1\n9000000000 31 gzip 2048 16 W 6 0 0a3d\n"),
    (Format::Nexus5, "0\t\t8\t\t4096\t\t4\t\t5.5\t\t5.6\t\t5.6\t\t5.7\n1\t\t3\t\t1024\t\t1\t\t6.0\t\t6.1\t\t6.1\t\t6.2\n2048\t\t16\t\t8192\t\t5\t\t7.5\t\t7.9\t\t7.9\t\t8.0\n"),
    (Format::Cloudphysics, "version,time,op,size,lbn\n1,70,88,4096,0\n1,70,2a,1024,1\n1,71,35,0,0\n1,72,8a,8192,2048\n"),
    (Format::Etw, "BeginHeader\n DiskRead, TimeStamp, Process Name ( PID), ThreadID, IrpPtr, ByteOffset, IOSize, ElapsedTime, DiskNum\n \
        DiskReadInit, TimeStamp, Process Name ( PID), ThreadID, IrpPtr\nEndHeader\n DiskReadInit, 1, a.exe ( 4), 8, 0xf0\n \
        DiskRead, 100, a.exe ( 4), 8, 0xf0, 0x0, 0x1000, 300, 0\n DiskFlush, 200, a.exe ( 4), 8, 0xf0, 10, 0\n \
        DiskWrite, 900, b.exe (12), 8, 0xf0, 0x200, 0x400, 50, 1, 0x43, \"D:\\a, b\"\n DiskWrite, 2000000, a.exe ( 4), 8, 0xf0, 0x100000, 0x2000, 200, 0\n"),
    (Format::Biosnoop, "TIME(s) COMM PID DISK T SECTOR BYTES LAT(ms)\n0.000000 ? 0 sda R 0 4096 100.00\n\
        0.500000 log writer 2 7 sda W 1 1024 0.20\n1.901000  7 sda W 2048 8192 1.00\n^C\n"),
    (Format::Biosnoop, "TIMESTAMP COMM PID DISK T SECTOR BYTES QUE(ms) LAT(ms)\n09:59:59.000 dd 4 sda RA 0 4096 -1.000 1.000\n\
        10:00:00.000 dd 4 sda FF -1 0 0.1 1.000\n10:00:00.500 dd 4 sda WS 1 1024 0.1 1.000\n10:00:01.000 dd 4 sda WFS 2048 8192 0.1 1.000\n"),
    (Format::Iosnoop, "Tracing block I/O. Ctrl-C to end.\nSTARTs ENDs COMM PID TYPE DEV BLOCK BYTES LATms\n5.0 5.3 a 1 RM 8,0 0 4096 300.00\n\
        6.0 6.1 b c 2 WS 8,0 1 1024 100.00\n7.0 7.1 a 1 W 8,0 2048 8192 100.00\n\nEnding tracing...\n"),
    (Format::Iosnoop, "ENDs COMM PID TYPE DEV BLOCK BYTES LATms\n5.3 a 1 R 8,0 0 4096 300.00\n6.1 a 1 W 8,0 1 1024 100.00\n7.1 a 1 W 8,0 2048 8192 100.00\n"),
    (Format::FioLog, "1, 9100, 0, 4096, 0, 0\n9, 8800, 1, 1024, 512, 0\n2001, 7000, 1, 8192, 1048576, 0\n"),
    (Format::Blkparse, "8,0 0 1 0.0 1 Q W 1 + 2 [a]\n8,0 1 1 1266874889.209551616 1 Q R 0 + 8 [a]\n8,0 0 2 1.5 1 Q W 2048 + 16 [a]\n"),
    (Format::Ftrace, "a-1 [000] 1.0: block_rq_issue: 8,0 R 0 () 0 + 8 [a]\nb-2 [000] 1.5: sched_wakeup: a:1 [120]\n\
        a-1 [000] 1.9: block_rq_issue: 8,0 W 0 (2a 00) 1 + 2 [a]\nk-3 [000] 1.9: block_rq_requeue: 8,0 W () 1 + 2 [0]\n\
        k-3 [000] 2.0: block_rq_issue: 8,0 W 0 () 1 + 2 [k]\na-1 [001] 3.0: block_rq_issue: 8,0 W 0 () 2048 + 16 [a + b]\n"),
    (Format::Table, "size_sectors,is_write,time (ms),LBA\n8,0,0,0\n2,1,1.5,1\n16,1,2000,2048\n"),
    (Format::Table, "# time_us disk offset_bytes size_bytes is_write\n0 0 0 4096 0\n9 0 512 1024 1\n2000000 0 1048576 8192 1\n"),
    (Format::DisksimValidate, "R Miss 0 8 1000.5 499999.5\nW Doub 1 2 9000 1490000\nW Hit 2048 16 700 12\n"),
];

#[test]
fn each_format_is_known_by_its_content_and_by_its_name() {
    for (format, text) in SAMPLES {
        let named = with(|options| options.format = Some(format), text).unwrap();
        for stats in [
            named,
            read(text),
            read(text.trim_end().replace('\n', "\r\n")),
        ] {
            assert_eq!(stats.format, format, "{text}");
            assert_is_the_sample(&stats);
        }
    }
}

#[test]
fn disksims_validation_trace_times_each_request_from_the_end_of_the_last() {
    let stats = read(include_str!("made-up/disksim-validate.trace"));
    let total = stats.total;
    assert_eq!((total.reads, total.bytes_read), (17, 117_760));
    assert_eq!((total.writes, total.bytes_written), (7, 46_080));
    assert_eq!(stats.duration_s, 0.595155);
    assert!(refusal("R 0 100 8 1.5 200\nW 0 200 8 2.5 300\n").contains("in doubt"));
}

#[test]
fn what_the_tools_recorded_in_a_guest_is_the_load_that_ran() {
    macro_rules! recorded {
        ($name:literal) => {
            include_str!(concat!("recorded/", $name, ".txt"))
        };
    }
    for (text, format, events) in [
        (recorded!("ftrace"), Format::Ftrace, "Q"),
        (recorded!("ftrace-blk"), Format::Ftrace, "Q"),
        (recorded!("ftrace-latency"), Format::Ftrace, "Q"),
        (recorded!("perf"), Format::Perf, "D"),
        (recorded!("perf-call-chains"), Format::Perf, "D"),
        (recorded!("trace-cmd"), Format::TraceCmd, "D"),
        (recorded!("trace-cmd-raw"), Format::TraceCmd, "D"),
        (recorded!("blkparse-completions"), Format::Blkparse, "C"),
    ] {
        let stats = read(text);
        let total = stats.total;
        assert_eq!((stats.format, stats.events), (format, Some(events)));
        assert_eq!(
            [
                total.reads,
                total.bytes_read,
                total.writes,
                total.bytes_written,
                total.flushes,
                total.discards
            ],
            [2, 8192, 3, 196_608, 1, 1],
            "{text}"
        );
        assert!((0.01..5.0).contains(&stats.duration_s), "{stats:?}");
        assert_eq!(flow_names(FlowBy::Volume, text), ["volume-259,0"]);
        assert_eq!(flow_names(FlowBy::Cpu, text), ["cpu-0"]);
        assert!(events == "C" || flow_names(FlowBy::Process, text)[1].starts_with("log writ"));
    }
}

#[test]
fn thesios_counts_what_reaches_the_disk() {
    let text = "filename,file_offset,application,op_type,cache_hit,request_io_size_bytes,disk_io_size_bytes,start_time\n\
                f1,0,spanner,READ,0,100,4096,1707000000.0\nf1,0,spanner,READ,1,100,0,1707000001.0\nf2,0,bigtable,WRITE,-1,700,0,1707000002.0\n";
    let total = read(text).total;
    assert_eq!(
        [
            total.reads,
            total.bytes_read,
            total.writes,
            total.bytes_written
        ],
        [1, 4096, 1, 700]
    );
    assert_eq!(flow_names(FlowBy::Process, text), ["spanner", "bigtable"]);
}

#[test]
fn losses_are_counted() {
    for (text, expected) in [
        (
            format!("{}CPU:1 [LOST 40 EVENTS]\n", SAMPLES[12].1),
            "40 events were dropped",
        ),
        (
            format!(
                "# entries-in-buffer/entries-written: 6/16 #P:2\n{}",
                SAMPLES[12].1
            ),
            "10 events were dropped",
        ),
        (
            format!("{}Possibly lost 7 samples\n", SAMPLES[6].1),
            "7 events were dropped",
        ),
        (
            format!("{}2.000000 ? 0  R -1 8 0.28\n", SAMPLES[6].1),
            "1 events were dropped",
        ),
        (
            format!("{}1456000002.0,,,0,0,512\n", SAMPLES[0].1),
            "1 requests were left out",
        ),
    ] {
        assert!(read(&*text).warnings[0].contains(expected), "{text}");
    }
}

#[test]
fn bytes_are_not_taken_for_sectors() {
    let stats = read("0.0 0 8589934592 4096 1\n1.5 0 512 16384 0\n20.0 0 1048576 8192 1\n");
    assert_eq!(
        (stats.format, stats.total.bytes_read, stats.duration_s),
        (Format::Ioda, 12_288, 0.02)
    );
    assert_eq!(
        stats.units,
        "times in ms, offsets in bytes, sizes in bytes, 1 is a read"
    );
}

#[test]
fn a_doubtful_table_is_refused_with_the_reason() {
    let rows = "1000 0 84 8 1\n2400 0 917 16 0\n5900 0 76 8 1\n";
    for (text, expected) in [
        (
            "0.5 0 1024 512 1\n1.5 0 4096 1024 0\n".to_owned(),
            "could be sectors",
        ),
        (
            "0 0 8589934592 4096 1\n5000 0 512 16384 0\n".to_owned(),
            "as if they were bytes",
        ),
        (
            "0 0 84 8 1\n4 0 917 16 0\n9 0 76 8 1\n".to_owned(),
            "five million requests a second",
        ),
        (
            "0,R,84,8,10\n0,W,917,16,2000\n".to_owned(),
            "shorter than a sector",
        ),
        (
            "3,700,24,1,9\n4,800,16,0,7\n".to_owned(),
            "not Unix seconds",
        ),
        (
            format!("time pid latency depth hit\n{rows}"),
            "\"latency\" in another place",
        ),
        (
            format!("# time pid latency depth hit\n{rows}"),
            "\"latency\" in another place",
        ),
        (
            format!("day shop price weight sold\n{rows}"),
            "\"day\" in another place",
        ),
        (
            format!("time_us dev lba size type\n{rows}"),
            "\"time_us\" in another place, unit",
        ),
        (
            format!("time dev lba size is_write\n{rows}"),
            "\"is_write\" in another place, unit or sense",
        ),
        (
            format!("time dev lba size op(0=read)\n{rows}"),
            "\"op(0=read)\" in another",
        ),
        (
            format!("Arrival time in ms, device, first sector, size, type\n{rows}"),
            "names other units",
        ),
        (
            format!(
                "timestamp,offset,size,iotype,volumeid\n{}",
                "1538323201,8192,4096,0,1\n".repeat(2)
            ),
            "as if they were bytes",
        ),
        (
            "0, 91000, 0, 4096, 0\n1, 88000, 1, 4096, 0\n".to_owned(),
            "fio's log of latency",
        ),
        (
            "0,91000,0,4096,0,0\n1,88000,0,4096,0,0\n".to_owned(),
            "fio's log of latency",
        ),
        ("500, 91000, 1, 0, 0\n".to_owned(), "fio's log of latency"),
        ("500, 91000, 1, 4096\n".to_owned(), "fio's log of latency"),
        (
            format!("{rows}9000 0 99999999999999 8 1\n"),
            "t:4: as mqsim this offset is beyond 1 PiB",
        ),
        (
            "a-1 [000] 123456: block_rq_issue: 8,0 R 0 () 0 + 8 [a]\n".to_owned(),
            "has no unit",
        ),
        ("PERFILE2\0\0".to_owned(), "perf script"),
    ] {
        let message = refusal(&*text);
        assert!(message.contains(expected), "{text}{message}");
    }
    let agreeing = format!("Arrival_Time Device_Number Start_Sector Size_In_Sectors Type\n{rows}");
    assert_eq!(read(agreeing).format, Format::Mqsim);
    let forced = with(
        |options| options.format = Some(Format::Mqsim),
        &format!("day shop price weight sold\n{rows}"),
    );
    assert_eq!(forced.unwrap().total.bytes_read, 8192);
}

#[test]
fn a_map_of_columns_reads_any_table() {
    let text = "Kind;Where;KB;When\nget;0;4;10,5\nput;1;1;11\nput;2048;8;12,5\n";
    for map in [
        "op=1:get/put,offset=2:sectors,size=3:KiB,time=4:s",
        "time=when:s,size=KB:1024,offset=Where:512,op=kind:get/put",
    ] {
        assert_is_the_sample(&by_columns(map, text).unwrap());
    }
    for (map, expected) in [
        ("op=1,offset=2,size=3:KiB", "\"offset=2\": expected a unit"),
        ("op=1,size=3:KiB", "needs op, offset and size"),
        (
            "op=1,offset=2:sectors,size=3:KiB",
            "t:2: the operation is \"get\"",
        ),
        (
            "op=1:get/put,offset=lba:sectors,size=3:KiB",
            "\"offset=lba:sectors\": no header names",
        ),
        (
            "op=1:get/get,offset=2:1,size=3:1",
            "stands for two operations",
        ),
    ] {
        let message = by_columns(map, text).unwrap_err().to_string();
        assert!(message.contains(expected), "{message}");
    }
}

#[test]
fn a_bad_first_row_is_not_taken_for_a_title() {
    for first in ["R,0,4,n/a", "\"R\nmore\",0,4,1"] {
        let text = format!("Disk 2\nop,where,kb,when\n{first}\nW,8,4,2\n");
        let refused = by_columns("op=1,offset=2:sectors,size=3:KiB,time=4:s", &text);
        assert!(refused.unwrap_err().to_string().contains("the time is"));
    }
}

fn tar(files: &[(&str, &[u8])]) -> Vec<u8> {
    let mut archive = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        archive.append_data(&mut header, name, *bytes).unwrap();
    }
    archive.into_inner().unwrap()
}

fn zip(files: &[(&str, &[u8])]) -> Vec<u8> {
    // As a stream, so that each size stands after its file.
    let mut archive = zip::ZipWriter::new_stream(Vec::new());
    for (name, bytes) in files {
        archive
            .start_file(*name, zip::write::SimpleFileOptions::default())
            .unwrap();
        archive.write_all(bytes).unwrap();
    }
    archive.finish().unwrap().into_inner()
}

fn xz(bytes: &[u8]) -> Vec<u8> {
    liblzma::encode_all(bytes, 0).unwrap()
}

fn bzip2(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = bzip2::write::BzEncoder::new(Vec::new(), bzip2::Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

#[test]
fn archives_and_compression_change_nothing() {
    let bytes = TENCENT.as_bytes();
    let (start, end) = bytes.split_at(19);
    let long_name = "folder/".repeat(30) + "t.csv.gz";
    for packed in [
        [xz(start), xz(end)].concat(),
        [bzip2(start), bzip2(end)].concat(),
        zip(&[("t.csv", bytes), ("__MACOSX/._t.csv", b"\0\x05\x16\x07")]),
        xz(&tar(&[(&long_name, &gzip(bytes))])),
    ] {
        assert_is_the_sample(&read(packed));
    }
    for pack in [tar, zip] {
        let stats = read(pack(&[
            ("README", b"Three requests.\n"),
            ("1.csv", start),
            ("2.csv.gz", &gzip(end)),
        ]));
        assert_eq!((stats.total.writes, stats.duration_s), (2, 2.0));
        assert_eq!(
            stats.warnings,
            [
                "t: 2 files were read as one trace",
                "t: 1 of its files are no traces, such as t(README)"
            ]
        );
        assert!(refusal(pack(&[("a", bytes), ("b", b"0,R,0,4096,0\n")]))
            .contains("t(b): this is alibaba, and an earlier file is tencent"));
        assert!(refusal(pack(&[("a", bytes), ("b", b"1 2 3 4 5 6\n")]))
            .contains("t(b): this is no known trace"));
    }
}

#[test]
fn an_archive_that_is_cut_off_says_so() {
    let long: String = (0..60_000)
        .map(|time| format!("0,R,0,4096,{time}\n"))
        .collect();
    let archive = tar(&[("t.csv", long.as_bytes())]);
    for packed in [
        xz(long.as_bytes()),
        bzip2(long.as_bytes()),
        gzip(&archive),
        archive,
    ] {
        let stats = read(&packed[..packed.len() * 2 / 3]);
        assert!(
            stats.total.reads < 60_000 && stats.warnings[0].contains("cut off"),
            "{stats:?}"
        );
    }
    let zipped = zip(&[("t.csv", long.as_bytes())]);
    assert!(refusal(&zipped[..zipped.len() / 2]).contains("Zip"));
}
