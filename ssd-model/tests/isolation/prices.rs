// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tenants whose price is hard to learn.

use sched_core::{FlowId, Host};

use crate::cases::{busy_beside_a_writer, random_set, tenant, Drive, Outcome, Tenant, BUSY, LOG};
use crate::world::{reads, writes, Load, World};

#[test]
fn a_heavy_tenant_is_not_shut_out_while_prices_are_learnt() {
    let drive = Drive::new("cached");
    for (name, tenants) in BUSY.iter().filter(|case| case.1[0].weight > 100) {
        let waited = drive.start(tenants, true).run(0.6)[0].shut_out_ms;
        assert!(waited <= 25.0, "{name}: {waited} ms");
    }
}

/// `late` comes `head_start` seconds after a large writer, and has three more to settle.
fn join_a_writer(drive: &mut Drive, late: Tenant, head_start: f64, seconds: f64) -> Outcome {
    let tenants = [tenant(100, writes(1024, 16)), late];
    let mut world = drive.start(&tenants[..1], true);
    world.run(head_start);
    world.start(
        world.cgroup(FlowId::ROOT, late.weight),
        drive.fitted(late.load),
    );
    world.run(3.0);
    drive.judge(&tenants, world.run(seconds))
}

#[test]
#[ignore = "misses its bar: the writer gets 88% of its due"]
fn a_reader_that_finds_a_slow_disks_cache_full_keeps_its_due() {
    let mut drive = Drive::new("emulated");
    for load in [reads(4, 32), reads(256, 2)] {
        let outcome = join_a_writer(&mut drive, tenant(100, load), 1.0, 3.0);
        assert!(outcome.worst() >= 0.9, "{load:?}: {:?}", outcome.kept);
    }
}

#[test]
fn a_reader_is_not_priced_behind_what_a_lone_writer_left_in_the_cache() {
    let mut drive = Drive::new("emulated");
    let tenants = [tenant(100, writes(128, 32)), tenant(100, reads(4, 16))];
    let mut world = drive.start(&tenants[..1], true);
    world.run(0.3);
    let reader = world.cgroup(FlowId::ROOT, 100);
    world.start(reader, drive.fitted(tenants[1].load));
    let outcome = drive.judge(&tenants, world.run(6.0));
    assert!(outcome.worst() >= 0.8, "{:?}", outcome.kept);
}

#[test]
fn a_writer_is_not_priced_by_a_cache_that_a_flush_has_emptied() {
    let mut drive = Drive::new("emulated");
    for head_start in [0.01, 0.05, 0.7] {
        let outcome = join_a_writer(&mut drive, tenant(1000, LOG), head_start, 4.0);
        assert!(outcome.worst() >= 0.85, "{head_start}: {:?}", outcome.kept);
    }
}

#[test]
#[ignore = "misses its bar: a cache is taken to hold 64 MiB"]
fn tenants_keep_their_due_beside_a_large_cache() {
    for (name, mib) in [("mqsim-default", 256), ("cached", 512)] {
        let mut drive = Drive::new(name);
        let size = format!("write_cache.size_mib={mib}");
        drive.profile = drive.profile.with(&[&size]).unwrap();
        for (case, tenants) in busy_beside_a_writer() {
            let outcome = drive.share(&tenants);
            assert!(outcome.worst() >= 0.85, "{name}, {case}: {outcome}");
        }
    }
}

/// Has `flow` write in many ways, one after the other. Returns the next program's number.
fn write_in_many_ways(world: &mut World, flow: FlowId) -> usize {
    let writers = [
        (4, 1),
        (16, 1),
        (64, 1),
        (4, 4),
        (16, 4),
        (4, 32),
        (64, 4),
        (1024, 4),
    ];
    for (before, (kib, depth)) in writers.into_iter().enumerate() {
        world.start(flow, writes(kib, depth));
        world.run(2.5);
        world.stop(before + 1);
    }
    writers.len() + 1
}

/// What a log keeps beside a scan, which starts in the cgroup that `scans_in` makes of a writer's.
fn scan_after_a_writer(scans_in: impl FnOnce(&mut World, FlowId) -> FlowId) -> Outcome {
    let mut drive = Drive::new("emulated");
    let (log, scan) = (tenant(1000, LOG), reads(128, 2));
    let mut world = drive.start(&[log], true);
    let writer = world.cgroup(FlowId::ROOT, 100);
    let program = write_in_many_ways(&mut world, writer);
    let flow = scans_in(&mut world, writer);
    world.start(flow, scan);
    world.run(2.0);
    let served = world.run(2.0);
    let both = vec![served[0].clone(), served[program].clone()];
    drive.judge(&[log, tenant(100, scan)], both)
}

#[test]
#[ignore = "misses its bar: its reads wait behind its own held writes"]
fn a_writer_that_turns_to_reading_is_not_starved() {
    let outcome = scan_after_a_writer(|_, writer| writer);
    assert!(outcome.worst() >= 0.25, "{:?}", outcome.kept);
}

#[test]
fn a_new_cgroup_does_not_inherit_the_price_of_one_that_has_gone() {
    let outcome = scan_after_a_writer(|world, writer| {
        world.run(2.0);
        world.scheduler.flows().remove(writer);
        let new = world.cgroup(FlowId::ROOT, 100);
        assert_eq!(new, writer);
        new
    });
    assert!(outcome.worst() >= 0.9, "{:?}", outcome.kept);
}

#[test]
#[ignore = "misses its bar: prices are taken while the cache still empties"]
fn a_heavy_writer_does_not_spoil_the_prices_of_readers_on_a_slow_disk() {
    let mut drive = Drive::new("emulated");
    for writer in [writes(1024, 4), writes(32, 8)] {
        let tenants = [
            tenant(650, writer),
            tenant(300, reads(8, 4)),
            tenant(50, reads(64, 16)),
        ];
        let outcome = drive.share(&tenants);
        assert!(outcome.worst() >= 0.8, "{writer:?}: {:?}", outcome.kept);
    }
}

#[test]
#[ignore = "misses its bar: prices are taken while the cache still empties"]
fn unlike_tenants_keep_their_due_on_a_slow_disk() {
    let mut drive = Drive::new("emulated");
    for (seed, count, least, loser) in [
        (60339, 3, 0.9, "a second reader beside a heavy writer"),
        (60381, 3, 0.9, "a mix beside a heavy reader"),
        (60218, 3, 0.9, "a mix of a few large requests"),
        (70241, 2, 0.6, "a log beside a heavy writer"),
    ] {
        let outcome = drive.share(&random_set(seed)[..count]);
        assert!(outcome.worst() >= least, "{loser}: {outcome}");
    }
}

#[test]
#[ignore = "misses its bar: a mix is hard to price"]
fn a_small_share_among_many_unlike_tenants_keeps_its_due() {
    let mut drive = Drive::new("cached");
    for (seed, loser) in [
        (9139, "a mix with a very small share"),
        (10142, "a mix that looks like a writer at first"),
        (10176, "a deep mix"),
        (10195, "a reader that is priced while small writes drain"),
    ] {
        let outcome = drive.share(&random_set(seed));
        assert!(outcome.worst() >= 0.75, "{loser}: {outcome}");
    }
}

#[test]
fn a_backlog_is_forgotten_while_others_make_progress() {
    let outcome = Drive::new("emulated").share(&random_set(80005)[..3]);
    // The first tenant's few writes must not get it billed for all that the log loses.
    assert!(outcome.kept[0] >= outcome.dues[0], "{:?}", outcome.kept);
}

#[test]
fn a_reader_with_no_price_does_not_hide_behind_a_writers_backlog() {
    let outcome = Drive::new("uncached").share(&random_set(7));
    assert!(
        outcome.kept[0] <= 5.0 * outcome.dues[0],
        "{:?}",
        outcome.kept
    );
}

#[test]
fn a_deep_reader_gets_a_price_on_a_volume_that_counts_requests() {
    let mut drive = Drive::new("aws-gp3");
    let limits = ["volume.iops=1000", "volume.mib_per_s=10000"];
    drive.profile = drive.profile.with(&limits).unwrap();
    let tenants = [reads(4, 128), reads(1024, 16)].map(|load| tenant(100, load));
    let mut world = drive.start(&tenants, true);
    let served = world.run(10.0);
    // Each of the scan's requests counts as four.
    let ratio = served[1].per_second * 4.0 / served[0].per_second;
    assert!((0.8..1.25).contains(&ratio), "{ratio}");
}

#[test]
fn a_light_reader_is_not_held_while_a_logs_flush_empties_an_old_cache() {
    let mut world = Drive::new("emulated").start(&[tenant(100, writes(128, 8))], true);
    world.run(1.0);
    world.stop(0);
    world.run(0.05);
    let reader = Load {
        pace_us: 10_000,
        ..reads(16, 1)
    };
    for load in [LOG, reader] {
        let flow = world.cgroup(FlowId::ROOT, 100);
        world.start(flow, load);
    }
    let served = world.run(0.25);
    assert!(served[1].latencies_us.len() <= 1, "the flush has ended");
    assert!(served[2].shut_out_ms < 75.0, "{}", served[2].shut_out_ms);
}
