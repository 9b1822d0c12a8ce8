// SPDX-License-Identifier: GPL-2.0 OR MIT

use std::fs;

use super::*;

const QUEUE: u64 = 1 | 1 << 20;
const ISSUE: u64 = 7 | 1 << 22;
const CGROUP: u64 = 1 << 8;
const READ: u64 = 1 << 16;
const WRITE: u64 = 1 << 17;
const FLUSH: u64 = 1 << 18;
const NOTIFY: u64 = 1 << 26;
const FUA: u64 = 1 << 31;

#[derive(Clone, Copy, Default)]
struct Event {
    sequence: u64,
    seconds: u64,
    sector: u64,
    bytes: u64,
    action: u64,
    cpu: u64,
    payload: &'static [u8],
}

impl Event {
    fn encode(&self, version: u64, big_endian: bool) -> Vec<u8> {
        let (action, pid) = (self.action, 100 + self.cpu);
        let middle = if version == 7 {
            [(action, 4), (pid, 4)]
        } else {
            [(pid, 4), (action, 8)]
        };
        let mut fields = vec![
            (0x6561_7400 | version, 4),
            (self.sequence, 4),
            (self.seconds * 1_000_000_000, 8),
            (self.sector, 8),
            (self.bytes, 4),
        ];
        fields.extend(middle);
        fields.extend([
            (8 << 20, 4),
            (self.cpu, 4),
            (0, 2),
            (self.payload.len() as u64, 2),
        ]);
        let mut bytes = Vec::new();
        for (value, width) in fields {
            bytes.extend(match big_endian {
                true => value.to_be_bytes()[8 - width..].to_vec(),
                false => value.to_le_bytes()[..width].to_vec(),
            });
        }
        bytes.resize(if version == 7 { 48 } else { 64 }, 0);
        [&bytes, self.payload].concat()
    }
}

fn sample() -> [Event; 6] {
    let event = |sequence, seconds, sector, bytes, action, cpu| Event {
        sequence,
        seconds,
        sector,
        bytes,
        action,
        cpu,
        payload: b"",
    };
    [
        // A dump's notes keep the clock's time, while its events start from zero.
        Event {
            payload: b"my db\0\0\0",
            ..event(0, 999_999, 0, 0, NOTIFY, 0)
        },
        event(1, 0, 64, 512, ISSUE | READ, 0),
        event(2, 2, 0, 4096, QUEUE | READ, 0),
        Event {
            payload: &[1; 8],
            ..event(1, 0, 1, 1024, QUEUE | WRITE | FLUSH | FUA | CGROUP, 1)
        },
        event(2, 1, u64::MAX, 0, QUEUE | WRITE | FLUSH, 1),
        event(3, 1, 2048, 8192, QUEUE | WRITE, 1),
    ]
}

fn encode(events: &[Event]) -> Vec<u8> {
    events
        .iter()
        .flat_map(|event| event.encode(7, false))
        .collect()
}

#[test]
fn both_versions_are_read_in_both_byte_orders() {
    for (version, big_endian) in [(7, false), (7, true), (8, false), (8, true)] {
        let bytes: Vec<u8> = sample()
            .iter()
            .flat_map(|event| event.encode(version, big_endian))
            .collect();
        let stats = read(zstd(&bytes));
        assert_is_the_sample(&stats);
        assert_eq!((stats.events, stats.total.flushes), (Some("Q"), 2));
        assert_eq!(
            flow_names(FlowBy::Process, &*bytes),
            ["my db[100]", "unknown[101]"]
        );
        assert_eq!(
            flow_names(FlowBy::Cgroup, bytes),
            ["no-cgroup", "cgroup-72340172838076673"]
        );
    }
}

#[test]
fn merges_are_counted_and_a_map_of_columns_is_passed_over() {
    const BACK_MERGE: u64 = 2;
    let events = [QUEUE, QUEUE, BACK_MERGE, ISSUE].map(|action| Event {
        action: action | WRITE,
        bytes: 512,
        ..Event::default()
    });
    let mut options = Options::default();
    options.columns = "op=1,offset=2:bytes,size=3:bytes".parse().ok();
    let stats = Stats::of_reader("t", Cursor::new(encode(&events)), options).unwrap();
    assert_eq!(stats.total.writes, 2);
    assert!(stats.warnings[0].contains("does not fit"));
    assert!(stats.warnings[1].contains("1 of 2 requests were merged"));
}

#[test]
fn without_queue_events_dispatches_count() {
    let stats = read(encode(&sample()[..2]));
    assert_eq!((stats.events, stats.total.bytes_read), (Some("D"), 512));
}

#[test]
fn a_set_is_found_by_prefix_or_folder() {
    let folder = tempfile::tempdir().unwrap();
    let path = |name| folder.path().join(name);
    fs::write(path("sda.blktrace.0"), "").unwrap();
    fs::write(path("sda.blktrace.2"), encode(&sample()[..3])).unwrap();
    fs::write(path("sda.blktrace.10.gz"), gzip(&encode(&sample()[3..]))).unwrap();
    fs::write(path("notes.txt"), "not a trace").unwrap();
    let stats = |name| Stats::of_path(&path(name), Options::default()).unwrap();
    for name in ["", "sda", "sda.blktrace"] {
        assert_is_the_sample(&stats(name));
    }
    assert!(stats("sda.blktrace.2").warnings[0].contains("1 of 3 per-CPU files"));
}

#[test]
fn damage_is_an_error_and_a_short_end_a_warning() {
    let mut bytes = encode(&sample());
    let stats = read(&bytes[..bytes.len() - 8]);
    assert!(
        stats.total.writes == 1 && stats.warnings[0].contains("after 5 records: its last 40 bytes")
    );

    let mut gapped = sample();
    gapped[5].sequence = 9;
    assert!(read(encode(&gapped)).warnings[0].contains("6 events are missing"));

    bytes[56] = 9;
    assert!(refusal(&*bytes).contains("record 2 at byte 56: the record has version 9"));
    bytes[57] = 0;
    assert!(refusal(bytes).contains("magic number"));
}

#[test]
fn timings_pair_merged_and_split_requests_across_cpus() {
    const COMPLETE: u64 = 8 | 1 << 23;
    const FIRST: &[u8] = &[1, 0, 0, 0, 0, 0, 0, 0];
    const SECOND: &[u8] = &[2, 0, 0, 0, 0, 0, 0, 0];
    let event = |seconds, action, sector, bytes, payload| {
        let event = Event {
            seconds,
            sector,
            bytes,
            action: action | READ | CGROUP,
            payload,
            ..Event::default()
        };
        event.encode(7, false)
    };
    let submitting = [
        event(1, QUEUE, 0, 4096, FIRST),
        event(2, QUEUE, 8, 4096, FIRST),
        event(2, QUEUE, 0, 8192, SECOND),
        event(20, QUEUE, 0, 4096, SECOND),
    ];
    let completing = [
        event(0, COMPLETE, 0, 4096, FIRST),
        event(3, COMPLETE, 0, 4096, SECOND),
        event(5, COMPLETE, 0, 8192, FIRST),
        event(9, COMPLETE, 8, 4096, SECOND),
    ];
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("sda.blktrace.0"), completing.concat()).unwrap();
    fs::write(dir.path().join("sda.blktrace.1"), submitting.concat()).unwrap();
    let timings = io_readers::trace::Timings::of_path(dir.path()).unwrap();
    let figures = timings
        .iter()
        .map(|of| (of.cgroup, of.requests, of.seconds, of.mean_us));
    assert_eq!(
        figures.collect::<Vec<_>>(),
        [(1, 2, 4.0, 3.5e6), (2, 1, 7.0, 7e6)]
    );
}
