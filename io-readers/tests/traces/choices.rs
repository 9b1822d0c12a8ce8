// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The user's choice of events and of columns.

use io_readers::trace::{Events, Format};

use super::*;

const MERGES: &str = include_str!("made-up/merges.blkparse.txt");
const MSR_IN_NS: &str = include_str!("made-up/msr-in-ns.csv");
const OWN_MAP: &str = "op=verb:get/put,offset=block:sectors,size=len:KiB,time=at:us";

fn by_events(events: Events, text: &str) -> io_readers::Result<Stats> {
    with(|options| options.events = Some(events), text)
}

fn amended(format: Format, map: &str, text: &str) -> io_readers::Result<Stats> {
    let columns = Some(map.parse()?);
    with(
        |options| (options.format, options.columns) = (Some(format), columns),
        text,
    )
}

#[test]
fn many_merges_are_a_warning_and_the_dispatches_can_be_chosen() {
    let ftrace = "a-1 [000] 1.0: block_bio_queue: 8,0 W 0 + 8 [a]\n\
        a-1 [000] 1.1: block_bio_queue: 8,0 W 8 + 8 [a]\n\
        a-1 [000] 1.1: block_bio_backmerge: 8,0 W 8 + 8 [a]\n\
        a-1 [000] 1.2: block_rq_issue: 8,0 W 8192 () 0 + 16 [a]\n";
    let at_the_front = MERGES.replace(" M ", " F ");
    for (text, queued, issued) in [(MERGES, 32, 4), (&at_the_front, 32, 4), (ftrace, 2, 1)] {
        let asked = read(text);
        let warning = format!("{} of {queued} requests were merged", queued - issued);
        assert_eq!(asked.total.writes, queued);
        assert!(asked.warnings[0].contains(&warning));

        let got = by_events(Events::Dispatched, text).unwrap();
        assert_eq!((got.events, got.total.writes), (Some("D"), issued));
        assert_eq!(got.total.bytes_written, asked.total.bytes_written);
        assert_eq!(got.warnings, [""; 0]);
        assert_eq!(by_events(Events::Queued, text).unwrap().warnings, [""; 0]);
    }
    let missing = by_events(Events::Completed, ftrace).unwrap_err();
    assert!(missing.to_string().contains("no C event"));
}

#[test]
fn a_map_leaves_alone_the_traces_that_it_does_not_fit() {
    let own = by_columns(OWN_MAP, include_str!("made-up/own-table.csv")).unwrap();
    assert_eq!((own.total.reads, own.total.writes), (12, 4));
    for map in [OWN_MAP, "op=1:get/put,offset=2:sectors,size=3:KiB"] {
        for (text, format) in [(MSR_IN_NS, Format::Msr), (MERGES, Format::Blkparse)] {
            let stats = by_columns(map, text).unwrap();
            assert_eq!((stats.format, stats.total), (format, read(text).total));
            assert!(stats.warnings[0].contains("the map of columns does not fit"));
        }
    }
}

#[test]
fn one_column_of_a_format_can_be_changed() {
    let headed =
        format!("Timestamp,Hostname,DiskNumber,Type,Offset,Size,ResponseTime\n{MSR_IN_NS}");
    for text in [MSR_IN_NS, &headed, &MSR_IN_NS.replace(',', ";")] {
        for map in ["time=1:ns", "time=Timestamp:ns"] {
            let stats = amended(Format::Msr, map, text).unwrap();
            assert_eq!((stats.duration_s, stats.total), (0.01, read(text).total));
        }
    }
    let in_seconds =
        "0.5;a;0;Read;0;4096;1\n1.25;a;0;Write;512;1024;1\n2.5;a;0;Write;1048576;8192;1\n";
    assert_is_the_sample(&amended(Format::Msr, "time=1:s", in_seconds).unwrap());
    let refused = amended(Format::Blkparse, "time=1:s", MERGES).unwrap_err();
    assert!(refused.to_string().contains("cannot be changed"));
}
