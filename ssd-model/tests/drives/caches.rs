// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The read cache, and the write cache's backlog, hot pages and memory.

use ssd_model::{Command, Device, Nanos, Op, Priority, Scheduler};

use super::common::{alone, assert_near, device, run};

#[test]
fn the_read_cache_serves_its_part_of_the_working_set() {
    for preset in ["flin-paper", "sn640"] {
        let drive = device(preset, &["read_cache.size_mib=4"]);
        let job = "[job] rw=randread bs=8k size=16m io_size=1g number_ios=40000 norandommap";
        let hits = run(&drive, "ooo", job).flash.read_cache_hits;
        assert_near(hits as f64, 10_000.0, 5.0);
    }
}

#[test]
fn the_read_cache_holds_only_what_was_read_and_has_not_changed() {
    let profile = device("flin-paper", &["read_cache.size_mib=1"]);
    let mut drive =
        Device::new(&profile, &Scheduler::default(), &[Priority::default()], 0).unwrap();
    let mut now = Nanos::ZERO;
    let mut is_hit = |op, offset, bytes| {
        let before = drive.counters().read_cache_hits;
        drive
            .submit(now, 0, Command { op, offset, bytes }, 0)
            .unwrap();
        now = drive.poll(Nanos::MAX).unwrap().at;
        drive.counters().read_cache_hits > before
    };
    assert!(!is_hit(Op::Read, 0, 4096) && !is_hit(Op::Read, 4096, 4096));
    for change in [Op::Write, Op::Discard] {
        assert!(is_hit(Op::Read, 0, 8192));
        assert!(!is_hit(change, 512, 512) && !is_hit(Op::Read, 0, 8192));
    }
}

#[test]
fn a_short_backlog_holds_writers_to_the_pace_of_the_flash() {
    let iops = |backlog| {
        let cache = [
            "write_cache.size_mib=256",
            "write_cache.write_back_above=0",
            backlog,
        ];
        alone(
            &device("flin-paper", &cache),
            "rw=write bs=8k number_ios=10000",
        )
        .iops
    };
    // Sixteen pages at a time, each 1,325 µs on its way.
    assert_near(iops("write_cache.backlog_kib=128"), 16.0 / 1325e-6, 2.0);
    assert!(iops("write_cache.backlog_kib=0") > 100_000.0);
}

#[test]
fn a_hot_page_is_programmed_once_in_a_period() {
    let drive = device(
        "flin-paper",
        &["write_cache.size_mib=64", "write_cache.hot_ms=20"],
    );
    let job = "[job] rw=write bs=8k size=80k time_based runtime=90ms";
    assert_eq!(run(&drive, "ooo", job).flash.host_pages_written, 5 * 10);
}

#[test]
fn the_memory_of_the_cache_copies_one_thing_at_a_time() {
    let drive = device(
        "flin-paper",
        &["write_cache.size_mib=64", "write_cache.ns_per_byte=5"],
    );
    let writer = alone(&drive, "rw=write bs=8k iodepth=8 number_ios=2000");
    assert_near(writer.bytes_per_s, 200e6, 1.0);
}
