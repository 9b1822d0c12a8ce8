// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Section 4 of the paper. Tenant `a` reads, and `b` writes with FUA.

use sched_core::{Disk, FlowId, Kind, Nanos, Operation, Policy};
use sched_sim::{DiskModel, Rig, Stepper, Tenant};
use tabs_sched::Tabs;

const READ: Kind = Kind::new(Operation::Read);
const WRITE: Kind = Kind::new(Operation::Write);
const FUA: Kind = Kind { fua: true, ..WRITE };
/// The paper's own: 1,530 and 273 MiB/s.
const MAXIMA: [(&str, &str); 2] = [("read_max_kbps", "1566720"), ("fua_max_kbps", "279552")];

/// Sends 16 KiB requests of both types, and returns how many writes went out.
fn send(test: &mut Stepper<Tabs>, reads: usize, writes: usize) -> usize {
    test.submit('a', reads, READ, 16);
    test.submit('b', writes, FUA, 16);
    let order = test.dispatch(usize::MAX);
    assert_eq!(order.matches('a').count(), reads, "reads are never held");
    order.matches('b').count()
}

/// IDLE has seen three reads for each write.
fn scheduling(settings: &[(&str, &str)]) -> Stepper<Tabs> {
    let mut test = Stepper::new(&[100, 100], settings);
    send(&mut test, 0, 1);
    test.wait(100_000);
    send(&mut test, 3_751, 1_249);
    assert_eq!(test.get("phase"), "idle");
    send(&mut test, 0, 1);
    assert_eq!(test.get("phase"), "sched");
    test
}

#[test]
fn idle_starts_counting_again_every_500_ms() {
    let mut test = Stepper::<Tabs>::new(&[100, 100], &[]);
    for _ in 0..5 {
        assert_eq!(send(&mut test, 2_000, 2_000), 2_000);
        assert_eq!(test.get("phase"), "idle");
        test.wait(500_000);
    }
}

#[test]
fn sched_starts_with_equation_1_and_writes_over_reads() {
    let test = scheduling(&MAXIMA);
    assert_eq!(test.get("alpha"), "0.3332");
    assert_eq!(
        test.get("read_fair_kbps"),
        (1_566_720u64 * 3_751 / 5_001).to_string()
    );
    assert_eq!(
        test.get("fua_fair_kbps"),
        (279_552u64 * 1_250 / 5_001).to_string()
    );
}

#[test]
fn the_reads_that_come_before_the_disk_is_full_do_not_count() {
    let mut test = Stepper::new(&[100, 100], &MAXIMA);
    send(&mut test, 0, 1);
    send(&mut test, 2_500, 0);
    for _ in 0..1_251 {
        send(&mut test, 0, 1);
        send(&mut test, 1, 0);
    }
    assert_eq!(
        (test.get("phase"), test.get("alpha")),
        ("sched".into(), "1.0000".into())
    );
}

#[test]
fn fua_writes_are_held_to_alpha_per_read() {
    let mut test = scheduling(&MAXIMA);
    assert_eq!(send(&mut test, 0, 500), 0);
    assert_eq!(send(&mut test, 301, 0), 100);
}

#[test]
fn plain_writes_and_journal_commits_are_not_held() {
    let mut test = scheduling(&MAXIMA);
    send(&mut test, 0, 500);
    test.submit('a', 2, WRITE, 16);
    test.submit(
        'a',
        1,
        Kind {
            shared: true,
            ..FUA
        },
        4,
    );
    assert_eq!(test.dispatch(99), "aaa");
}

#[test]
fn feedback_moves_alpha_for_a_type_below_90_percent() {
    // IDLE makes the fair bandwidths 0.75 and 0.25 of these. The epoch has 48,000 and 15,984 KiB/s.
    for (read_max, fua_max, alpha) in [
        ("70000", "70000", "0.3332"),
        ("128000", "64000", "0.1667"),
        ("64000", "128000", "0.6670"),
        ("128000", "256000", "0.6670"),
        // Both have their fair bandwidth, but reads have all of the surplus.
        ("32000", "64000", "0.6670"),
    ] {
        let mut test = scheduling(&[("read_max_kbps", read_max), ("fua_max_kbps", fua_max)]);
        assert_eq!(send(&mut test, 3_000, 999), 999);
        test.wait(1_000_000);
        assert_eq!(test.get("alpha"), alpha, "{read_max} {fua_max}");
    }
}

#[test]
fn sched_lasts_50_seconds() {
    let mut test = scheduling(&MAXIMA);
    for _ in 0..50 {
        assert_eq!(test.get("phase"), "sched");
        test.wait(100_000);
        send(&mut test, 0, 1);
        send(&mut test, 100, 0);
        test.wait(900_000);
    }
    assert_eq!(test.get("phase"), "idle");
}

#[test]
fn writes_go_on_when_reads_stop() {
    let mut test = scheduling(&MAXIMA);
    assert_eq!(send(&mut test, 0, 500), 0);
    test.wait(20_000);
    assert_eq!(send(&mut test, 0, 0), 500);
}

#[test]
fn no_write_waits_past_the_deadline() {
    let mut test = scheduling(&MAXIMA);
    let mut released = send(&mut test, 0, 500);
    for _ in 0..49 {
        test.wait(10_000);
        released += send(&mut test, 1, 0);
    }
    assert_eq!(released, 16);
    test.wait(10_000);
    assert_eq!(send(&mut test, 0, 0), 484);
}

#[test]
fn estimated_maxima_bring_the_fairness_factor_close_to_one() {
    let (reader, writer) = (
        Tenant::reader(128),
        Tenant {
            kind: FUA,
            cpu: 1,
            ..Tenant::reader(128)
        },
    );
    let rates = |tenants: &[Tenant]| {
        let mut rig = Rig::<Tabs>::new(DiskModel::FLASH, 1);
        tenants
            .iter()
            .for_each(|&tenant| rig.start(FlowId::ROOT, tenant));
        rig.run(Nanos::from_millis(5_000));
        let served = rig.run(Nanos::from_millis(2_000));
        served
            .iter()
            .map(|tenant| tenant.requests as f64)
            .collect::<Vec<_>>()
    };
    let together = rates(&[reader, writer]);
    let factor = (together[0] / rates(&[reader])[0]) / (together[1] / rates(&[writer])[0]);
    assert!(factor.min(1.0 / factor) > 0.76, "{factor}");
}

#[test]
fn a_disk_without_fua_gets_a_notice() {
    assert!(Tabs::new(Disk {
        depth: 1,
        fua: false
    })
    .notice()
    .is_some());
    assert!(Tabs::new(Disk {
        depth: 1,
        fua: true
    })
    .notice()
    .is_none());
}
