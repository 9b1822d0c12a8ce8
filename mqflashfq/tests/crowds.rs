// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A thousand busy cgroups, which the planner visits only a few times a second.

use mqflashfq::MqFlashFq;
use sched_core::{FlowId, Nanos};
use sched_sim::{DiskModel, Rig, Tenant};

const CROWD: u32 = 1_000;

fn crowd(tenant: impl Fn(u32) -> Tenant) -> Rig<MqFlashFq> {
    let mut rig = Rig::new(DiskModel::PARALLEL, 1);
    for number in 0..CROWD {
        rig.start(rig.cgroup(FlowId::ROOT, 2), tenant(number));
    }
    rig
}

#[test]
fn a_survey_stops_the_crowd_only_briefly() {
    let mut rig = crowd(|_| Tenant::reader(8));
    let is_stopped = |_: &u32| {
        let served = rig.run(Nanos::from_millis(100));
        served.iter().filter(|tenant| tenant.requests > 0).count() <= 1
    };
    let tenths = (0..50).filter(is_stopped).count();
    assert!(tenths <= 5, "{tenths}");
    assert_eq!(rig.scheduler.get("surveys").unwrap(), "1");
}

#[test]
fn a_shallow_tenant_keeps_most_of_its_due_in_the_crowd() {
    let mut rig = crowd(|number| Tenant {
        bytes: 4096 << (number % 4),
        ..Tenant::reader(2 << (number / 4 % 4))
    });
    rig.start(rig.cgroup(FlowId::ROOT, 8_000), Tenant::reader(4));
    rig.run(Nanos::from_millis(5_000));
    let kept = rig.run(Nanos::from_millis(25_000))[CROWD as usize].requests;
    // Alone it has 2,000 a second, and it is due four fifths.
    assert!(kept > 25 * 1_600 * 3 / 4, "{kept}");
}
