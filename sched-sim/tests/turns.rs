// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the policies that give the disk to one flow at a time must do.

use acfq::Acfq;
use hbfq::Hbfq;
use sched_core::{FlowId, Nanos, Policy};
use sched_sim::{DiskModel, Rig, Tenant};

const SECOND: Nanos = Nanos::from_millis(1_000);

/// 400 requests a second.
const SLOW: DiskModel = DiskModel {
    accepts: 4,
    servers: 4,
    service: Nanos::from_millis(10),
    ..DiskModel::PARALLEL
};

/// The tasks are scheduled late, as on a busy machine, so at times only the light one contends.
fn tenants_that_start_together_all_get_turns<P: Policy>() {
    for seed in 0..60 {
        let mut tenants = [(1000, 4), (1, 80), (1000, 1)];
        tenants.rotate_left(seed as usize % 3);
        let mut rig = Rig::<P>::new(SLOW, seed);
        for ((weight, depth), spacing) in tenants.into_iter().zip([7, 11, 15]) {
            let tenant = Tenant {
                think: Nanos::from_millis(6),
                ..Tenant::reader(depth)
            };
            rig.start(rig.cgroup(FlowId::ROOT, weight), tenant);
            rig.run(Nanos::from_millis(seed * spacing % 50));
        }
        for ((weight, _), served) in tenants.into_iter().zip(rig.run(Nanos::from_millis(3_000))) {
            let is_served = served.requests > 40 && served.max_latency < SECOND;
            assert!(weight == 1 || is_served, "seed {seed}: {served:?}");
        }
    }
}

#[test]
fn under_hbfq_tenants_that_start_together_all_get_turns() {
    tenants_that_start_together_all_get_turns::<Hbfq>();
}

#[test]
fn under_acfq_tenants_that_start_together_all_get_turns() {
    tenants_that_start_together_all_get_turns::<Acfq>();
}

/// A tenant with one request at a time uses a sixteenth of this disk.
fn a_shallow_tenant_gets_its_share_of_the_time<P: Policy>() {
    for (weight, share) in [(100, 0.5), (300, 0.75)] {
        let mut rig = Rig::<P>::new(DiskModel::PARALLEL, 1);
        rig.start(rig.cgroup(FlowId::ROOT, weight), Tenant::reader(1));
        rig.start(rig.cgroup(FlowId::ROOT, 100), Tenant::reader(64));
        let served = rig.run(Nanos::from_millis(10_000));
        let [shallow, deep] = [0, 1].map(|tenant| served[tenant].requests as f64);
        assert!(shallow > 0.8 * share * 5_000.0, "{served:?}");
        assert!(deep > 0.8 * (1.0 - share) * 80_000.0, "{served:?}");
    }
}

#[test]
fn under_hbfq_a_shallow_tenant_gets_its_share_of_the_time() {
    a_shallow_tenant_gets_its_share_of_the_time::<Hbfq>();
}

#[test]
fn under_acfq_a_shallow_tenant_gets_its_share_of_the_time() {
    a_shallow_tenant_gets_its_share_of_the_time::<Acfq>();
}
