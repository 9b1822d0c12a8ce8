// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Each period's time is divided down the cgroup tree, by weight, among the flows that have a use
//! for it. So one that asks for little counts for little, at every level.

use sched_core::{FlowId, Flows, Weight, MAX_FLOWS};

use super::arithmetic::{scale, WHOLE};
use super::tenant::Tenant;

/// Each step from `flow` up to the root: a weight, and the cgroup among whose children it counts.
/// A cgroup's own requests count as one more child, of the default weight.
fn steps(flows: Flows<'_>, flow: FlowId) -> impl Iterator<Item = (u64, FlowId)> + '_ {
    let own = core::iter::once((Weight::DEFAULT, flow));
    (own.chain(flows.ancestors(flow))).map(|(weight, parent)| (weight.get().into(), parent))
}

fn weights(cgroup: &Tenant, period: u64) -> u64 {
    match cgroup.rivals.period == period {
        true => cgroup.rivals.weights,
        false => 0,
    }
}

/// Has `flow` take part in `period`.
pub(super) fn count(
    flows: Flows<'_>,
    tenants: &mut [Tenant; MAX_FLOWS],
    flow: FlowId,
    period: u64,
) {
    flow.of_mut(tenants).rivals.counted = period;
    for (weight, parent) in steps(flows, flow) {
        let parent = parent.of_mut(tenants);
        let before = weights(parent, period);
        parent.rivals.period = period;
        parent.rivals.weights = before.saturating_add(weight);
        if before > 0 {
            break;
        }
    }
}

/// The share of `flow` in `period`, or what it would have been had it taken part.
pub(super) fn share(
    flows: Flows<'_>,
    tenants: &[Tenant; MAX_FLOWS],
    flow: FlowId,
    period: u64,
) -> u64 {
    let (mut share, mut is_counted) = (WHOLE, flow.of(tenants).rivals.counted == period);
    for (weight, parent) in steps(flows, flow) {
        let counted = weights(parent.of(tenants), period);
        let all = counted.saturating_add(if is_counted { 0 } else { weight });
        share = scale(share, weight, all.max(weight));
        is_counted = counted > 0;
    }
    share.max(1)
}
