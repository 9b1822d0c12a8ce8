// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sharing above the promise, on disks with a sharp knee and on quick ones.

use mqflashfq::MqFlashFq;
use sched_core::{Events, FlowId, Host, Kind, Nanos, Operation};
use sched_sim::{DiskModel, Rig, Served, Tenant};

const SECOND: Nanos = Nanos::from_millis(1_000);

fn start(disk: DiskModel, tenants: &[(u64, Tenant)], seed: u64) -> Rig<MqFlashFq> {
    let mut rig = Rig::new(disk, seed);
    for &(weight, tenant) in tenants {
        rig.start(rig.cgroup(FlowId::ROOT, weight), tenant);
    }
    rig
}

/// Runs for `ramp` seconds, and then measures for twice that.
fn measure(disk: DiskModel, tenants: &[(u64, Tenant)], ramp: u64, seed: u64) -> Vec<Served> {
    let mut rig = start(disk, tenants, seed);
    rig.run(Nanos(SECOND.0 * ramp));
    rig.run(Nanos(SECOND.0 * ramp * 2))
}

fn total(served: &[Served]) -> u64 {
    served.iter().map(|tenant| tenant.requests).sum()
}

#[track_caller]
fn assert_by_weight(served: &[Served], tenants: &[(u64, Tenant)]) {
    let weights: u64 = tenants.iter().map(|tenant| tenant.0).sum();
    for (got, (weight, _)) in served.iter().zip(tenants) {
        let part = (got.requests * weights) as f64 / (total(served) * weight) as f64;
        assert!((part - 1.0).abs() < 0.03, "{part} in {served:?}");
    }
}

fn hidden_knee(servers: usize, service: Nanos) -> DiskModel {
    DiskModel {
        accepts: 2_046,
        servers,
        service,
        ..DiskModel::PARALLEL
    }
}

fn weights() -> [(u64, Tenant); 4] {
    [100, 200, 400, 500].map(|weight| (weight, Tenant::reader(64)))
}

#[test]
fn like_tenants_share_by_weight_within_a_second() {
    let hog = [(100, Tenant::reader(512)), (500, Tenant::reader(32))];
    for (disk, ramp, full) in [
        (DiskModel::PARALLEL, 1, 16_000),
        (DiskModel::DEEP, 4, 8_000),
    ] {
        for (seed, tenants) in [(1, &weights()[..]), (2, &weights()), (1, &hog), (2, &hog)] {
            let served = measure(disk, tenants, ramp, seed);
            assert_by_weight(&served, tenants);
            assert!(total(&served) > full * 97 / 100, "{served:?}");
        }
    }
}

#[test]
fn like_tenants_share_by_weight_though_completions_in_lumps_distort_their_price() {
    let disk = hidden_knee(16, Nanos::from_millis(2));
    for think in [1, 30, 66, 95, 160, 208].map(Nanos::from_micros) {
        let reader = Tenant {
            think,
            ..Tenant::reader(32)
        };
        let tenants = [(300, reader), (100, reader)];
        assert_by_weight(&measure(disk, &tenants, 1, 1), &tenants);
    }
}

#[test]
fn like_tenants_share_by_weight_on_a_disk_that_answers_in_10_microseconds() {
    let disk = DiskModel {
        accepts: 2_046,
        service: Nanos::from_micros(10),
        ..hidden_knee(2, Nanos(0))
    };
    let served = measure(disk, &weights(), 1, 1);
    assert_by_weight(&served, &weights());
    assert!(total(&served) > 380_000, "{served:?}");
}

fn share_a_slow_disk(service_ms: &[u64]) {
    for service in service_ms.iter().copied().map(Nanos::from_millis) {
        let disk = DiskModel {
            service,
            ..DiskModel::DEEP
        };
        for (weights, depth) in [([200, 300], 32), ([200, 300], 64), ([250, 1000], 32)] {
            let tenants = weights.map(|weight| (weight, Tenant::reader(depth)));
            assert_by_weight(&measure(disk, &tenants, 10, 1), &tenants);
        }
    }
}

#[test]
fn like_tenants_share_by_weight_on_a_disk_that_is_slower_than_the_planner() {
    share_a_slow_disk(&[2, 5, 8]);
}

#[test]
fn like_tenants_share_by_weight_at_77_requests_a_second() {
    share_a_slow_disk(&[13]);
}

#[test]
fn a_tenant_that_starts_slowly_gets_its_share_at_the_depth_that_it_reaches() {
    let disk = DiskModel {
        service: Nanos::from_millis(2),
        ..DiskModel::DEEP
    };
    let mut rig = start(disk, &[(200, Tenant::reader(32))], 1);
    rig.run(SECOND);
    let late = rig.cgroup(FlowId::ROOT, 300);
    rig.start(late, Tenant::reader(1));
    rig.run(Nanos::from_millis(130));
    rig.start(late, Tenant::reader(31));
    rig.run(SECOND);
    let served = rig.run(Nanos(SECOND.0 * 10));
    let part = served[0].requests as f64 / total(&served) as f64;
    assert!((part / 0.4 - 1.0).abs() < 0.03, "{served:?}");
}

#[test]
fn a_throttled_disk_is_not_taken_to_be_recovering_from_writes_for_good() {
    let disk = DiskModel {
        service: Nanos::from_millis(8),
        ..DiskModel::DEEP
    };
    let writer = Tenant {
        kind: Kind::new(Operation::Write),
        ..Tenant::reader(4)
    };
    let tenants = [200, 300].map(|weight| (weight, Tenant::reader(32)));
    let mut rig = start(disk, &[(100, writer)], 1);
    rig.run(SECOND);
    for (weight, tenant) in tenants {
        rig.start(rig.cgroup(FlowId::ROOT, weight), tenant);
    }
    rig.run(Nanos::from_millis(10));
    rig.stop(0);
    rig.run(Nanos(SECOND.0 * 4));
    assert_by_weight(&rig.run(Nanos(SECOND.0 * 40))[1..], &tenants);
}

#[test]
fn a_flow_of_depth_one_keeps_its_due_and_the_disk_stays_full() {
    let tenants = [(100, Tenant::reader(128)), (500, Tenant::reader(1))];
    let knees = [3, 7, 24, 100].map(|servers| hidden_knee(servers, Nanos::from_millis(2)));
    for (disk, ramp) in knees
        .map(|disk| (disk, 3))
        .into_iter()
        .chain([(DiskModel::PARALLEL, 1)])
    {
        let served = measure(disk, &tenants, ramp, 1);
        assert!(served[1].requests > 800 * ramp, "{disk:?}: {served:?}");
        assert!(
            total(&served) > disk.servers as u64 * 950 * ramp,
            "{disk:?}: {served:?}"
        );
    }
    let served = measure(DiskModel::DEEP, &tenants, 4, 1);
    assert!(
        total(&served) > 7_800 && served[1].requests > 6_400,
        "{served:?}"
    );
}

#[test]
fn a_rare_request_does_not_queue_behind_the_hog() {
    let rare = Tenant {
        think: Nanos::from_millis(50),
        ..Tenant::reader(1)
    };
    let served = measure(
        DiskModel::DEEP,
        &[(100, Tenant::reader(256)), (500, rare)],
        4,
        1,
    );
    assert!(
        served[1].mean_latency() < Nanos::from_millis(4),
        "{served:?}"
    );
    assert!(total(&served) > 7_900, "{served:?}");
}

#[test]
fn a_tenant_that_had_company_once_keeps_the_whole_disk() {
    for (disk, depth) in [(DiskModel::PARALLEL, 64), (DiskModel::FLASH, 512)] {
        let alone = total(&measure(disk, &[(100, Tenant::reader(depth))], 2, 1));
        let tenants = [(100, Tenant::reader(depth)), (100, Tenant::reader(1))];
        let mut rig = start(disk, &tenants, 1);
        rig.run(Nanos::from_millis(1));
        rig.stop(1);
        rig.run(Nanos(SECOND.0 * 2));
        let kept = total(&rig.run(Nanos(SECOND.0 * 4)));
        assert!(kept > alone * 99 / 100, "{kept} of {alone}");
    }
}

#[test]
fn what_a_flow_cannot_use_stays_with_its_parent() {
    let mut rig = Rig::<MqFlashFq>::new(DiskModel::PARALLEL, 1);
    let parent = rig.cgroup(FlowId::ROOT, 100);
    rig.start(rig.cgroup(parent, 100), Tenant::reader(1));
    rig.start(rig.cgroup(parent, 100), Tenant::reader(64));
    rig.start(rig.cgroup(FlowId::ROOT, 100), Tenant::reader(64));
    rig.run(SECOND);
    let served = rig.run(Nanos(SECOND.0 * 2));
    let outside = served[2].requests as f64 / total(&served) as f64;
    assert!((outside - 0.5).abs() < 0.015, "{served:?}");
}

#[test]
fn a_load_that_leaves_the_disk_half_idle_is_not_made_to_queue() {
    let relaxed = Tenant {
        think: Nanos::from_millis(20),
        ..Tenant::reader(64)
    };
    let disk = hidden_knee(24, Nanos::from_millis(2));
    let served = measure(disk, &[(100, relaxed); 2], 2, 1);
    assert!(
        served[0].mean_latency() < Nanos::from_micros(2_200),
        "{served:?}"
    );
}

#[test]
fn isolate_can_change_while_requests_wait() {
    let tenants = weights();
    let mut rig = start(DiskModel::PARALLEL, &tenants, 1);
    for isolate in ["0", "1", "0", "1"] {
        rig.scheduler.set("isolate", isolate).unwrap();
        rig.run(SECOND);
        let served = rig.run(SECOND);
        assert_by_weight(&served, &tenants);
        assert!(total(&served) > 7_600, "{isolate}: {served:?}");
    }
}

#[test]
fn fifty_children_get_their_parents_share_within_a_second() {
    let mut rig = Rig::<MqFlashFq>::new(DiskModel::PARALLEL, 1);
    rig.start(rig.cgroup(FlowId::ROOT, 100), Tenant::reader(32));
    let parent = rig.cgroup(FlowId::ROOT, 100);
    for _ in 0..50 {
        rig.start(rig.cgroup(parent, 10_000), Tenant::reader(8));
    }
    rig.run(Nanos::from_millis(500));
    let served = rig.run(SECOND);
    let outside = served[0].requests as f64 / total(&served) as f64;
    assert!((outside - 0.5).abs() < 0.01, "{outside}");
}

/// The flow that is just at its due waits for the driver as well as for its window. Less depth would
/// only put it further behind.
#[test]
fn the_depth_does_not_collapse_when_the_driver_is_full() {
    for seed in [17, 130, 144, 186] {
        let reader = |depth| Tenant {
            think: Nanos::from_micros(20 + seed % 7 * 40),
            ..Tenant::reader(depth)
        };
        let mut rig = Rig::<MqFlashFq>::new(DiskModel::PARALLEL, seed);
        rig.scheduler.set("isolate", "0").unwrap();
        rig.start(rig.cgroup(FlowId::ROOT, 100), reader(32));
        let parent = rig.cgroup(FlowId::ROOT, 100);
        for _ in 0..50 {
            rig.run(Nanos::from_micros(seed % 11 * 300));
            rig.start(rig.cgroup(parent, 10_000), reader(8));
        }
        rig.run(Nanos::from_millis(1_500));
        rig.scheduler.set("isolate", "1").unwrap();
        rig.run(Nanos(SECOND.0 * 3));
        let served = rig.run(SECOND);
        let outside = served[0].requests as f64 / total(&served) as f64;
        assert!((outside - 0.5).abs() < 0.01, "{seed}: {outside}");
        assert!(total(&served) > 7_700, "{seed}: {}", total(&served));
    }
}

#[test]
fn a_brief_visitor_does_not_upset_the_shares_on_a_slow_disk() {
    let disk = DiskModel {
        service: Nanos::from_millis(8),
        ..DiskModel::DEEP
    };
    let tenants = [200, 300].map(|weight| (weight, Tenant::reader(32)));
    let mut rig = start(disk, &tenants, 1);
    rig.run(Nanos(SECOND.0 * 4));
    rig.start(rig.cgroup(FlowId::ROOT, 300), Tenant::reader(1));
    rig.run(Nanos::from_millis(100));
    rig.stop(2);
    rig.run(Nanos(SECOND.0 * 3));
    assert_by_weight(&rig.run(Nanos(SECOND.0 * 30))[..2], &tenants);
}

#[test]
#[ignore = "misses its bar: a price that is taken in a burst is too low"]
fn a_throttled_disks_bursts_after_stalls_leave_each_its_due() {
    let tenants = [(100, Tenant::reader(512)), (500, Tenant::reader(32))];
    let mut rig = start(DiskModel::DEEP, &tenants, 1);
    rig.run(Nanos(SECOND.0 * 4));
    let mut served = [Served::default(); 2];
    for running in (400..500).step_by(10) {
        for (sum, more) in served.iter_mut().zip(rig.run(Nanos::from_millis(running))) {
            sum.requests += more.requests;
        }
        rig.stall(Nanos::from_millis(90));
    }
    for (got, (weight, _)) in served.iter().zip(tenants) {
        assert!(
            got.requests * 600 >= total(&served) * weight * 95 / 100,
            "{served:?}"
        );
    }
}

#[test]
fn a_cgroup_keeps_its_share_while_it_waits_for_a_long_flush() {
    let mut rig = start(DiskModel::PARALLEL, &[(100, Tenant::reader(32))], 1);
    let log = rig.cgroup(FlowId::ROOT, 300);
    rig.start(log, Tenant::reader(1));
    rig.run(SECOND);
    rig.stop(1);
    // The rig's clock starts at a second.
    let flush = rig.scheduler.flush(log, 0, Nanos(SECOND.0 * 2)).unwrap();
    rig.run(Nanos(SECOND.0 * 2));
    let due = |rig: &Rig<MqFlashFq>| {
        (
            rig.scheduler.flows().active(),
            rig.scheduler.flows().due(log).of_wide(1_000),
        )
    };
    assert_eq!(due(&rig), (2, 750));
    rig.scheduler.bypass_ended(flush, Nanos(SECOND.0 * 4));
    rig.run(SECOND);
    assert_eq!(due(&rig).0, 1);
}
