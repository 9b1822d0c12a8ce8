// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The device's mechanisms, one command at a time, against times worked out by hand.

mod common;
#[path = "drives/timed.rs"]
mod timed;

use common::{alone, assert_near, device, greedy_amplification, run};
use ssd_model::{Command, Device, Nanos, Op, Priority};
use timed::latencies;

const PAGE: u32 = 8192;
/// Pages this far apart share a die, in its two planes by turns.
const DIES: u64 = 32;

fn start(changes: &[&str], scheduler: &str) -> Device {
    let profile = device("flin-paper", changes);
    Device::new(
        &profile,
        &scheduler.parse().unwrap(),
        &[Priority::default()],
        0,
    )
    .unwrap()
}

fn page(op: Op, page: u64) -> Command {
    Command {
        op,
        offset: page * u64::from(PAGE),
        bytes: PAGE,
    }
}

#[test]
fn only_the_sectors_asked_for_move() {
    let half = Command {
        bytes: PAGE / 2,
        ..page(Op::Read, 0)
    };
    let commands = [
        (0, page(Op::Read, 0)),
        (1000, half),
        (2000, page(Op::Write, 0)),
    ];
    assert_eq!(
        latencies(&mut start(&[], "ooo"), &commands),
        [102, 88, 1327]
    );
}

#[test]
fn a_turnaround_is_of_each_page_from_when_it_reaches_its_die() {
    let mut device = start(&[], "ooo");
    assert_eq!(device.mean_turnaround(0), None);
    // The second waits for the first at their die. Neither counts its 2 µs on the link.
    let same_page = [(0, page(Op::Read, 0)); 2];
    let mut paired = start(&["flash.multi_plane=off"], "ooo");
    latencies(&mut device, &same_page[..1]);
    latencies(&mut paired, &same_page);
    let micros = [device, paired].map(|it| it.mean_turnaround(0).unwrap().0 / 1000);
    assert_eq!(micros, [99, 149]);
}

#[test]
fn part_of_a_written_page_is_read_before_it_is_rewritten() {
    let half = Command {
        bytes: PAGE / 2,
        ..page(Op::Write, 0)
    };
    assert_eq!(
        latencies(&mut start(&[], "ooo"), &[(0, half), (5000, half)]),
        [1313, 1413]
    );
}

#[test]
fn a_discarded_page_is_no_longer_there_to_read_first() {
    let half = Command {
        bytes: PAGE / 2,
        ..page(Op::Write, 0)
    };
    let commands = [(0, half), (5000, page(Op::Discard, 0)), (6000, half)];
    assert_eq!(
        latencies(&mut start(&[], "ooo"), &commands),
        [1313, 0, 1313]
    );
}

#[test]
fn two_planes_share_a_program() {
    let both_planes = [(
        0,
        Command {
            bytes: PAGE * 64,
            ..page(Op::Write, 0)
        },
    )];
    let mut paired = start(&[], "ooo");
    assert!(latencies(&mut paired, &both_planes)[0] < 1700);
    assert_eq!(paired.counters().multi_plane_commands, DIES);
    assert!(latencies(&mut start(&["flash.multi_plane=off"], "ooo"), &both_planes)[0] > 2600);
}

#[test]
fn a_read_waits_for_a_program_or_suspends_it() {
    let commands = [(0, page(Op::Write, 0)), (200, page(Op::Read, DIES))];
    assert_eq!(latencies(&mut start(&[], "ooo"), &commands), [1327, 1229]);
    for scheduler in ["sprinkler", "flin"] {
        assert_eq!(
            latencies(&mut start(&[], scheduler), &commands),
            [1527, 202]
        );
    }
}

#[test]
fn a_read_passes_a_queued_write_except_under_fcfs() {
    let commands = [
        (0, page(Op::Write, 0)),
        (10, page(Op::Write, 2 * DIES)),
        (20, page(Op::Read, DIES)),
    ];
    assert_eq!(
        latencies(&mut start(&[], "ooo"), &commands),
        [1327, 2742, 1409]
    );
    assert_eq!(
        latencies(&mut start(&[], "fcfs"), &commands),
        [1327, 2642, 2734]
    );
}

#[test]
fn the_cache_absorbs_writes_until_a_flush_or_fua() {
    let mut cached = start(&["write_cache.size_mib=1"], "ooo");
    let commands = [
        (0, page(Op::Write, 0)),
        (100, page(Op::Write, 0)),
        (200, page(Op::Read, 0)),
        (300, Command::FLUSH),
        (400, Command::FLUSH),
        (2000, Command::FLUSH),
        (3000, page(Op::WriteFua, 1)),
    ];
    assert_eq!(
        latencies(&mut cached, &commands),
        [2, 2, 2, 1324, 1224, 0, 1327]
    );
    assert_eq!(cached.counters().host_pages_written, 2);
}

#[test]
fn a_full_cache_writes_at_the_speed_of_the_flash() {
    let cached = device("flin-paper", &["write_cache.size_mib=4"]);
    let two_planes_of_each_die = 64.0 / 1350e-6;
    assert_near(
        alone(&cached, "rw=write bs=8k number_ios=40000").iops,
        two_planes_of_each_die,
        5.0,
    );
}

#[test]
fn a_read_waits_only_for_the_write_back_that_its_plane_was_given() {
    let planes = 64;
    let mut commands: Vec<_> = (0..4)
        .map(|row| (0, page(Op::Write, row * planes)))
        .collect();
    commands.extend([(100, Command::FLUSH), (200, page(Op::Read, 9 * planes))]);
    for (limit, programs) in [(0, 4), (1, 1)] {
        let limit = format!("write_cache.pages_per_plane={limit}");
        let mut cached = start(&["write_cache.size_mib=1", &limit], "fcfs");
        let latencies = latencies(&mut cached, &commands);
        assert_eq!([latencies[4] / 1300, latencies[5] / 1300], [4, programs]);
    }
}

#[test]
fn a_miss_in_the_mapping_table_costs_a_read() {
    let mut device = start(&["mapping.cached_entries=1"], "ooo");
    let commands = [
        (0, page(Op::Read, 5)),
        (1000, page(Op::Read, 5)),
        (2000, page(Op::Write, 5)),
        (5000, page(Op::Read, 9)),
    ];
    assert_eq!(latencies(&mut device, &commands), [202, 102, 1327, 202]);
    let counters = device.counters();
    assert_eq!(
        (counters.translation_reads, counters.translation_writes),
        (2, 1)
    );
}

#[test]
fn commands_beyond_the_limit_wait_outside() {
    let commands = [(0, page(Op::Read, 0)), (0, page(Op::Read, 1))];
    for limit in ["host.commands=1", "host.commands_per_queue=1"] {
        assert_eq!(
            latencies(&mut start(&[limit], "ooo"), &commands),
            [102, 204]
        );
    }
}

#[test]
fn bad_commands_are_refused() {
    let mut device = start(&[], "ooo");
    let mut refusal = |queue, command| {
        device
            .submit(Nanos::ZERO, queue, command, 0)
            .unwrap_err()
            .to_string()
    };
    assert!(refusal(1, page(Op::Read, 0)).contains("no queue 1"));
    assert!(refusal(0, page(Op::Read, 1 << 40)).contains("the device has"));
    assert!(refusal(
        0,
        Command {
            bytes: 0,
            ..page(Op::Read, 0)
        }
    )
    .contains("a transfer has"));
}

#[test]
fn latency_agrees_with_mqsim() {
    let drive = device("flin-paper", &[]);
    for (load, mean_us) in [
        ("rw=randread iodepth=1", 102.5),
        ("rw=randread iodepth=32", 226.2),
        ("rw=randread iodepth=128", 739.4),
        ("rw=randwrite iodepth=1", 1327.5),
        ("rw=randwrite iodepth=32", 2234.6),
        ("rw=randrw rwmixread=70 iodepth=32", 891.7),
    ] {
        assert_near(
            alone(&drive, &format!("{load} bs=8k number_ios=100000")).mean_us,
            mean_us,
            2.0,
        );
    }
}

#[test]
fn write_amplification_agrees_with_the_analysis_of_greedy_collection() {
    for spare in [0.1, 0.25] {
        let share = format!("geometry.overprovisioning={spare}");
        let one_die = ["geometry.channels=1", "geometry.chips_per_channel=1"];
        let blocks = [
            "geometry.blocks_per_plane=1000",
            "geometry.pages_per_block=64",
            &share,
        ];
        let drive = device("small", &[&one_die[..], &blocks].concat());
        let measured =
            run(&drive, "ooo", "[a] rw=randwrite bs=8k number_ios=80000").write_amplification;
        assert_near(
            measured.unwrap(),
            greedy_amplification((1.0 - spare) * 1000.0 / 992.0, 64),
            3.0,
        );
    }
}

#[test]
fn a_steady_drive_amplifies_from_its_first_writes() {
    let measured = run(
        &device("small", &[]),
        "ooo",
        "[a] rw=randwrite bs=8k number_ios=10000",
    )
    .write_amplification;
    assert_near(
        measured.unwrap(),
        greedy_amplification(0.875 * 256.0 / 248.0, 256),
        5.0,
    );
}
