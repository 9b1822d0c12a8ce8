// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a drive does only if its profile says so.

use ssd_model::{Command, Device, Op, Priority};

use crate::common::{alone, assert_near, device, run};
use crate::timed::latencies;

/// A striped mapping, and a packed one.
const DRIVES: [&str; 2] = ["cached", "980pro"];
const READ: Command = Command {
    op: Op::Read,
    offset: 0,
    bytes: 4096,
};

/// The microseconds that the changes add to each command.
fn added(preset: &str, changes: &[&str], commands: &[(u64, Command)]) -> Vec<u64> {
    let [without, with] = [&[], changes].map(|changes| {
        let (profile, queues) = (device(preset, changes), [Priority::default()]);
        latencies(
            &mut Device::new(&profile, &Default::default(), &queues, 0).unwrap(),
            commands,
        )
    });
    with.iter()
        .zip(without)
        .map(|(with, without)| with - without)
        .collect()
}

#[test]
fn flushes_take_their_time_in_turn_and_hold_up_no_read() {
    let commands = [(0, Command::FLUSH), (0, Command::FLUSH), (100, READ)];
    for preset in DRIVES {
        let added = added(preset, &["firmware.flush_us=1000"], &commands);
        assert_near(added[0] as f64, 1000.0, 0.2);
        assert_near(added[1] as f64, 2000.0, 0.2);
        assert_eq!(added[2], 0);
    }
}

#[test]
fn a_discard_holds_up_a_read_by_its_length() {
    let discard = Command {
        op: Op::Discard,
        offset: 1 << 20,
        bytes: 64 << 20,
    };
    let changes = ["firmware.discard_us=200", "firmware.discard_us_per_mib=50"];
    for preset in DRIVES {
        let added = added(
            preset,
            &changes,
            &[(0, discard), (1000, READ), (10_000, READ)],
        );
        assert_near(added[0] as f64, 3400.0, 0.1);
        assert_near(added[1] as f64, 2400.0, 0.1);
        assert_eq!(added[2], 0);
    }
}

#[test]
fn stalls_take_their_part_of_the_time_and_come_at_random() {
    let job = "rw=randread time_based runtime=10";
    let calm = alone(&device("cached", &[]), job);
    let stalling = device(
        "cached",
        &["firmware.stall_ms=2", "firmware.stall_every_ms=8"],
    );
    let stalled = alone(&stalling, job);
    assert_near(stalled.iops / calm.iops, 0.8, 3.0);
    assert_near(stalled.p50_us, calm.p50_us, 1.0);
    // The longest of a thousand is about seven times their mean.
    assert!((8e3..30e3).contains(&stalled.max_us), "{}", stalled.max_us);
    // A year's stalls are not drawn one by one.
    assert_eq!(alone(&stalling, "startdelay=365d number_ios=1").requests, 1);
}

#[test]
fn writes_slow_down_once_the_slc_cache_is_full_and_recover_after_a_rest() {
    let jobs = "[global] rw=write bs=1m iodepth=8 size=256m stonewall \
                [first] [filling] size=384m [full] [rested] startdelay=10";
    let slc = ["slc_cache.size_mib=512", "slc_cache.full_program_us=2800"];
    let rates = |drain: &str| {
        let flows = run(&device("980pro", &[slc[0], slc[1], drain]), "ooo", jobs).flows;
        [0, 2, 3].map(|job| flows[job].bytes_per_s)
    };
    let [first, full, rested] = rates("slc_cache.drain_mib_per_s=100");
    // 96 planes of 16 KiB in 2,800 µs, and the channel's time.
    assert_near(full, 96.0 * 16_384.0 / 2830e-6, 5.0);
    assert!(first > 5.0 * full, "{first} {full}");
    assert_near(rested, first, 2.0);
    assert_near(rates("slc_cache.drain_mib_per_s=0")[2], full, 10.0);
}

#[test]
fn read_ahead_speeds_up_sequential_reads_alone() {
    for preset in DRIVES {
        let gain = |job: &str| {
            let iops =
                |changes| alone(&device(preset, changes), &format!("{job} number_ios=2000")).iops;
            iops(&["read_ahead.kib=128"]) / iops(&[])
        };
        assert!(gain("rw=read") > 4.0, "{preset}: {}", gain("rw=read"));
        assert_eq!([gain("rw=randread"), gain("rw=read bs=256k")], [1.0; 2]);
    }
}

#[test]
fn with_a_block_for_each_flow_small_writes_leave_a_large_writer_its_planes() {
    let jobs = "[small] rw=randwrite bs=4k number_ios=10 \
                [large] rw=write bs=1m iodepth=16 startdelay=1 time_based runtime=2";
    let iops = |changes| run(&device("flin-paper", changes), "ooo", jobs).flows[1].iops;
    // What MQSim gives, with or without the small writes.
    assert_near(iops(&[]), 375.0, 2.0);
    assert!(iops(&["mapping.block_per_flow=false"]) < 200.0);
}
