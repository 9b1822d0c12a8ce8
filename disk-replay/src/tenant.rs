// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tenants: the flows of each cgroup.

use std::collections::BTreeMap;

use super::host::Cgroup;
use super::Workload;

/// A cgroup's flows that start in one phase.
pub(super) struct Tenant {
    pub cgroup: Cgroup,
    pub phase: usize,
    pub flows: Vec<usize>,
    /// Those that are no program in the background.
    pub judged: Vec<usize>,
}

/// The tenants by phase, and then in the order of their first flows.
pub(super) fn all(workload: &Workload) -> Vec<Tenant> {
    let mut members: BTreeMap<_, Vec<usize>> = BTreeMap::new();
    for (index, flow) in workload.flows.iter().enumerate() {
        let key = (workload.phase_of(index), &flow.cgroup);
        members.entry(key).or_default().push(index);
    }
    let tenant = |((phase, cgroup), flows): ((usize, &Cgroup), Vec<usize>)| Tenant {
        judged: flows
            .iter()
            .copied()
            .filter(|&flow| workload.is_judged(flow))
            .collect(),
        cgroup: cgroup.clone(),
        phase,
        flows,
    };
    let mut tenants: Vec<_> = members.into_iter().map(tenant).collect();
    tenants.sort_by_key(|tenant| (tenant.phase, tenant.flows[0]));
    tenants
}
