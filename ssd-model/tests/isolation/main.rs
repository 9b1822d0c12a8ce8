// SPDX-License-Identifier: GPL-2.0 OR MIT

//! mqFlashFQ's promise, on the simulated drives. `cargo bench --bench isolation` runs more.
//!
//! The ignored tests are the known misses of `docs/measurements/isolation.md`.

mod cases;
mod collection;
mod prices;
mod world;

use cases::{coming_and_going, random_set, tenant, Drive, APART, BUSY, LOG, PACED, WEIGHTS};
use sched_core::{FlowId, Host};
use world::{reads, writes, Load};

fn briefly(name: &str) -> Drive {
    let mut drive = Drive::new(name);
    (drive.ramp, drive.seconds) = (1.0, 1.5);
    drive
}

#[test]
fn busy_tenants_keep_their_due_and_waste_nothing() {
    let mut drive = briefly("cached");
    let mut sums = 0.0;
    for (name, tenants) in BUSY {
        let outcome = drive.share(&tenants);
        assert!(outcome.worst() >= 0.9, "{name}: {outcome}");
        assert!(
            outcome.dues[0] <= 0.5 || outcome.served[0].shut_out_ms <= 25.0,
            "{name}"
        );
        sums += outcome.sum();
    }
    assert!(sums >= 7.0, "{sums}");
}

#[test]
fn bursts_that_fit_the_cache_are_not_free_beside_a_log() {
    let (mut drive, log) = (Drive::new("emulated"), tenant(1000, LOG));
    let mut world = drive.start(&[log], true);
    let writer = world.cgroup(FlowId::ROOT, 100);
    world.start(
        writer,
        Load {
            burst: 64,
            ..writes(128, 32)
        },
    );
    world.run(3.0);
    let served = world.run(6.0);
    let kept = served[0].per_second / drive.alone(LOG);
    assert!(kept >= 0.8, "{kept}");
    assert!(served[1].per_second >= 0.05 * drive.alone(writes(128, 32)));
}

#[test]
fn neither_are_bursts_of_small_writes() {
    let small = Load {
        burst: 512,
        ..writes(4, 32)
    };
    let outcome = Drive::new("cached").share(&[tenant(1000, LOG), tenant(100, small)]);
    assert!(outcome.worst() >= 0.9, "{:?}", outcome.kept);
}

#[test]
fn tenants_that_do_not_hurt_each_other_lose_nothing() {
    let outcome = briefly("cached").share(&APART);
    assert!(
        outcome.kept.iter().all(|&kept| kept >= 0.95),
        "{:?}",
        outcome.kept
    );
}

#[test]
fn a_paced_reader_is_far_quicker_than_with_no_scheduler() {
    let mut drive = briefly("cached");
    let unscheduled = drive.start(&PACED, false).run(1.0).remove(0);
    let outcome = drive.share(&PACED);
    let (mean, p99) = (outcome.served[0].mean_us(), outcome.served[0].p99_us());
    assert!(mean <= unscheduled.mean_us() / 10.0, "{mean} µs");
    assert!(p99 <= unscheduled.p99_us() / 2.0, "{p99} µs");
    assert!(outcome.kept[1] >= 0.12, "{:?}", outcome.kept);
}

#[test]
#[ignore = "misses its bar: a scan keeps 1.5 ms of work in the disk"]
fn a_paced_reader_stays_quick() {
    let outcome = briefly("cached").share(&PACED);
    let (mean, p99) = (outcome.served[0].mean_us(), outcome.served[0].p99_us());
    assert!(mean <= 200.0 && p99 <= 1_200.0, "{mean} µs, p99 {p99}");
    assert!(outcome.kept[1] >= 0.12, "{:?}", outcome.kept);
}

#[test]
#[ignore = "misses its bar: a scan keeps 1.5 ms of work in the disk"]
fn a_read_after_a_long_silence_finds_no_long_queue() {
    let (mut drive, scan) = (Drive::new("cached"), reads(1024, 64));
    let mut world = drive.start(&[tenant(100, scan)], true);
    let reader = world.cgroup(FlowId::ROOT, 100);
    for program in 1..=3 {
        world.start(reader, reads(4, 1));
        world.stop(program);
        let served = world.run(1.5);
        // Nothing is known of the reader until its first read.
        if program > 1 {
            assert!(
                served[program].mean_us() <= 1_400.0,
                "{:?}",
                served[program]
            );
            assert!(served[0].per_second >= 0.95 * drive.alone(scan));
        }
    }
}

#[test]
fn like_tenants_share_by_weight() {
    for name in ["cached", "flin-paper"] {
        let mut drive = briefly(name);
        let outcome = drive.share(&WEIGHTS);
        let total: f64 = outcome.served.iter().map(|served| served.per_second).sum();
        for (served, due) in outcome.served.iter().zip(&outcome.dues) {
            let part = served.per_second / total / due;
            assert!((part - 1.0).abs() <= 0.03, "{name}: {part}");
        }
        let free = drive.start(&WEIGHTS, false).run(0.2);
        assert!(total >= 0.9 * free.iter().map(|served| served.per_second).sum::<f64>());
    }
}

#[test]
fn tenants_that_wait_long_behind_each_other_share_by_weight() {
    let mut drive = Drive::new("flin-paper");
    let one_slow_die = [
        "geometry.channels=1",
        "geometry.chips_per_channel=1",
        "geometry.planes_per_die=1",
        "flash.read_us=8000",
    ];
    drive.profile = drive.profile.with(&one_slow_die).unwrap();
    let mut world = drive.start(&[200, 300].map(|weight| tenant(weight, reads(4, 32))), true);
    world.run(5.0);
    let served = world.run(20.0);
    let ratio = served[1].per_second / served[0].per_second;
    assert!((ratio - 1.5).abs() <= 0.1, "{ratio}");
}

#[test]
#[ignore = "misses its bar: some tenant of many is priced too high"]
fn random_tenants_keep_their_due() {
    for (name, seeds) in [("cached", 0..4), ("uncached", 4..8)] {
        let mut drive = Drive::new(name);
        for seed in seeds {
            let outcome = drive.share(&random_set(seed));
            assert!(outcome.worst() >= 0.8, "{name}, set {seed}: {outcome}");
        }
    }
}

#[test]
fn most_random_tenants_keep_their_due() {
    let mut drive = Drive::new("cached");
    let outcomes: Vec<_> = (0..4).map(|seed| drive.share(&random_set(seed))).collect();
    let parts: Vec<_> = (outcomes.iter())
        .flat_map(|set| set.kept.iter().zip(&set.dues).map(|(kept, due)| kept / due))
        .collect();
    let served = parts.iter().filter(|&&part| part >= 0.8).count();
    assert!(served * 100 >= parts.len() * 85, "{parts:.2?}");
    assert!(parts.iter().all(|&part| part >= 0.5), "{parts:.2?}");
}

#[test]
#[ignore = "misses its bar: a mix is hard to price"]
fn a_tenant_that_mixes_reads_and_writes_keeps_its_due() {
    let mut drive = Drive::new("cached");
    let mixed = Load {
        write_percent: 30,
        ..reads(64, 4)
    };
    let tenants = [mixed, writes(4, 8), reads(256, 128)].map(|load| tenant(100, load));
    let outcome = drive.share(&tenants);
    assert!(outcome.worst() >= 0.85, "{:?}", outcome.kept);
}

#[test]
fn a_change_is_followed_within_three_seconds_and_a_departure_within_one() {
    let seconds = coming_and_going(&mut Drive::new("cached"));
    for second in [2, 3, 6, 7, 9] {
        assert!(
            seconds[second].worst() >= 0.9,
            "second {second}: {}",
            seconds[second]
        );
    }
}

#[test]
fn the_estimate_of_lost_time_is_near_the_truth() {
    let mut drive = Drive::new("cached");
    for (name, tenants) in [BUSY[0], BUSY[3], BUSY[4]] {
        for (estimate, truth) in drive.lost(&tenants) {
            assert!(
                (estimate - truth).abs() <= 0.04,
                "{name}: {estimate} for {truth}"
            );
        }
    }
}

#[test]
fn the_idle_class_gets_what_the_others_leave() {
    let mut drive = Drive::new("cached");
    let (load, backup) = (reads(4, 16), reads(1024, 16));
    let mut world = drive.start(&[tenant(1, load)], true);
    world.start(FlowId::IDLE, backup);
    world.run(1.0);
    let served = world.run(2.0);
    assert!(served[0].per_second >= 0.95 * drive.alone(load));
    assert!(served[1].per_second > 0.0);
    assert!(world.scheduler.flows().sacrifice(FlowId::IDLE).held.0 > 0);
    world.stop(0);
    world.run(1.0);
    let kept = world.run(0.5)[1].per_second / drive.alone(backup);
    assert!(kept >= 0.95, "{kept}");
}
