// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The planner's hands: reading a flow's lanes, and putting its grant in force.
//!
//! A flow has one lane, unless several CPUs feed it quickly. Then it gets a branch for each CPU, and
//! its grant is divided between them by the requests that they have.

use sched_core::{FlowId, Host, Nanos, Queues};

use super::arithmetic::{add, scale, times};
use super::lending;
use super::tenant::Tenant;
use crate::lane::{Grant, Lane};
use crate::policy::{settings, FlowState, MqFlashFq};

/// The planner stops visiting a flow that has been idle for this long, and owes nothing.
const IDLE: Nanos = Nanos::from_millis(50);
/// A flow that has waited for `max_wait_ms` gets a request through this often.
const RESCUE_WAIT: Nanos = Nanos::from_millis(100);

/// A flow branches when it changes CPU this often, and so many times in one period.
const WIDE: Nanos = Nanos::from_micros(50);
const LEAST_HOPS: u64 = 16;
/// The planner takes a look at a lone flow that has changed CPU so many times.
const HOPS_FOR_A_LOOK: u64 = 256;
/// It is pruned when its requests have been this far apart for a while.
const SLOW: Nanos = Nanos::from_micros(200);
const SLOW_FOR: Nanos = Nanos::from_millis(1_000);

#[inline]
pub(super) fn may_be_wide<H: Host<MqFlashFq>>(host: &H, flow: FlowId) -> bool {
    host.flows().hops(flow) >= HOPS_FOR_A_LOOK || host.flows().trunk(flow) != flow
}

/// Adds `more` to `lane`, both metered over `span`.
fn include(lane: &mut Lane, more: &Lane, span: Nanos) {
    let (sum, meter) = (&mut lane.meter, &more.meter);
    sum.sent.merge(&meter.sent, u64::saturating_add);
    add(&mut sum.done, meter.done);
    add(&mut sum.completions, meter.completions);
    add(&mut sum.occupancy, meter.occupancy);
    sum.sent_a_sync_write |= meter.sent_a_sync_write;
    sum.latency = sum.latency.max(meter.latency);
    // Taken to overlap by chance.
    let either = |a: Nanos, b: Nanos| a.plus(Nanos(scale(b.0, span.since(a).0, span.0)));
    let busy = either(sum.busy(), meter.busy());
    sum.in_disk = either(sum.in_disk, meter.in_disk);
    (sum.shut_out, sum.held) = (busy.since(sum.in_disk), either(sum.held, meter.held));
    lane.queued = lane.queued.saturating_add(more.queued);
    lane.in_flight = lane.in_flight.saturating_add(more.in_flight);
    add(&mut lane.in_flight_cost, more.in_flight_cost);
    lane.last_progress = lane.last_progress.max(more.last_progress);
}

/// `flow` has gone to a new cgroup, which must inherit neither a price nor a debt.
#[cold]
pub(super) fn forget<H: Host<MqFlashFq>>(host: &H, flow: FlowId, tenant: &mut Tenant) {
    let rivals = core::mem::take(tenant).rivals;
    tenant.rivals = rivals;
    tenant.generation = host.flows().generation(flow);
}

/// Reads what `flow` did in the last `span`. Returns the number of its branches.
pub(super) fn read<H: Host<MqFlashFq>>(
    host: &H,
    flow: FlowId,
    tenant: &mut Tenant,
    span: Nanos,
    now: Nanos,
) -> u32 {
    let (flows, spread) = (host.flows(), &mut tenant.spread);
    spread.claims = 0;
    let mut read = |flow: FlowId, into: &mut Lane| {
        host.lock_flow(flow, |_, state| {
            *into = state.lane.read(now);
            // A task that is delayed has no request, and waits all the same.
            let (meter, until) = (&mut into.meter, state.credit.delayed_until);
            let delayed = until.min(now).since(now.since(span));
            meter.held = meter.held.max(delayed);
            meter.shut_out = meter.shut_out.max(delayed.since(meter.in_disk));
            let requests = into.queued.saturating_add(into.in_flight);
            state.claim = requests.saturating_add((into.meter.sent.requests > 0).into());
            add(&mut spread.claims, state.claim.into());
        });
    };
    read(flow, &mut tenant.lane);
    let mut branches = 0u32;
    for branch in flows.branches(flow) {
        let mut more = Lane::default();
        read(branch, &mut more);
        if more.is_busy() || more.meter.busy().0 > 0 || more.meter.completions > 0 {
            include(&mut tenant.lane, &more, span);
        }
        branches = branches.saturating_add(1);
    }
    if branches == 0 {
        let hops = flows.take_hops(flow);
        if hops >= LEAST_HOPS && times(WIDE.0, hops) >= span.0 {
            spread.slow_for = Nanos(0);
            flows.branch(flow);
        }
    } else if times(SLOW.0, tenant.lane.meter.sent.requests) >= span.0 {
        spread.slow_for = Nanos(0);
    } else {
        spread.slow_for = spread.slow_for.plus(span);
    }
    branches
}

/// Puts `grant` in force, or stops planning for `flow`. Returns the number of its branches.
pub(super) fn apply<H: Host<MqFlashFq>>(
    host: &H,
    flow: FlowId,
    tenant: &Tenant,
    (grant, horizon): (Grant, u64),
    now: Nanos,
) -> u32 {
    let (flows, promise) = (host.flows(), &host.policy().promise);
    let is_quiet = !tenant.is_busy()
        && tenant.account.funds >= 0
        && tenant.backlog == 0
        && !tenant.syncing.may_be_in_sync()
        && now.since(tenant.lane.last_progress) >= IDLE;
    if !flows.has_branches(flow) {
        host.lock_flow(flow, |queues, state| {
            if (is_quiet && !state.lane.is_busy()) || !promise.has_company(now) {
                return promise.leave(host, flow, state);
            }
            if state.is_planned {
                lending::renew(&mut state.credit, tenant, horizon);
            }
            set(host, flow, tenant, (queues, state), grant, now);
        });
        return 0;
    }
    let (mut branches, is_pruned) = (0u32, is_quiet || tenant.spread.slow_for >= SLOW_FOR);
    for lane in flows.branches(flow).chain([flow]) {
        host.lock_flow(lane, |queues, state| {
            if is_pruned && lane != flow {
                return promise.leave(host, lane, state);
            }
            if lane == flow && state.is_planned {
                lending::renew(&mut state.credit, tenant, horizon);
            }
            // A lane with no claim gets a little on top, in case a thread moves to its CPU.
            let (claim, claims) = (state.claim.max(1).into(), tenant.spread.claims.max(1));
            let part = |all: u64| scale(all, claim, claims).max((all > 0).into());
            let (window, budget) = (part(grant.window), part(grant.budget));
            set(
                host,
                lane,
                tenant,
                (queues, state),
                Grant { window, budget },
                now,
            );
        });
        branches = branches.saturating_add(1);
    }
    if is_pruned {
        flows.prune(flow);
    }
    branches
}

fn set<H: Host<MqFlashFq>>(
    host: &H,
    flow: FlowId,
    tenant: &Tenant,
    (queues, state): (&mut Queues<H::Queue>, &mut FlowState),
    grant: Grant,
    now: Nanos,
) {
    if !state.is_planned {
        return;
    }
    state.lane.advance(now);
    state.lane.grant = grant;
    if state.lane.queued > 0 && !state.lane.may_send() {
        let waited = queues.peek_oldest().map(|oldest| now.since(oldest.arrived));
        if waited.is_some_and(|waited| is_overdue(host, tenant, state, waited, now)) {
            let lane = &mut state.lane;
            lane.grant = Grant::ONE_REQUEST;
            add(&mut lane.grant.window, lane.in_flight_cost);
            add(&mut lane.grant.budget, lane.meter.sent.cost);
        }
    }
    host.policy().promise.refill(host, flow, state);
}

/// Whether a lane that is shut out must get a request through, whatever the plan.
fn is_overdue<H: Host<MqFlashFq>>(
    host: &H,
    tenant: &Tenant,
    state: &FlowState,
    waited: Nanos,
    now: Nanos,
) -> bool {
    let (lane, longest) = (&state.lane, tenant.standing.longest_wait);
    let is_shut_out = lane.in_flight == 0 && waited.min(now.since(lane.last_progress)) >= longest;
    // Requests that go past its queue look like progress, and are none for those in it.
    let stuck = waited.min(now.since(state.last_sent));
    let is_passed_by = lane.last_progress > state.last_sent && stuck >= longest.plus(longest);
    let max_wait = Nanos::from_millis(settings(host).max_wait_ms.get());
    is_shut_out || is_passed_by || (waited >= max_wait && stuck >= RESCUE_WAIT)
}
