// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The promise: a flow whose share is s loses at most 1 − s of its time to the others.
//!
//! **The idea is to keep accounts in time alone.** A flow's *price* is the time that its requests
//! take when it has the disk to itself. What it has completed, at that price, is the time that it
//! *kept*; the rest of the time that it had requests is lost. Whatever the disk does inside, and
//! whoever is to blame, the flows that have kept more than their share wait for those that have
//! kept less.
//!
//! A request only checks its own flow's grant (see `lane`). About every millisecond the planner
//! reads the flows' meters, and hands out new grants in one of three ways:
//!
//! | when | who sends | module |
//! |---|---|---|
//! | a busy flow's price is not known | that flow alone, until its rate is steady | `appraisal`, `surveyor`, `survey` |
//! | a flow is short of its share | each flow its share of a round, as a burst | `account`, `catch_up`, `pauses` |
//! | otherwise | all, each within a window that keeps them level | `windows`, `depth` |
//!
//! The last is where tenants gain from overlapping. If they only hurt each other, the second takes
//! over, and at worst that is taking turns.

mod account;
mod appraisal;
mod arithmetic;
mod catch_up;
mod depth;
mod journal;
mod lanes;
mod load;
mod patience;
mod pauses;
mod plan;
mod planner;
mod prices;
mod settling;
mod stretches;
mod survey;
mod surveyor;
mod tenant;
mod waits;
mod windows;

use sched_core::{Disk, Dispatch, FlowId, FlowSet, Host, Nanos, Relaxed};

use crate::lane::{Grant, Meter};
use crate::policy::{is_contended, FlowState, MqFlashFq};
pub(crate) use planner::Planner;
pub(crate) use tenant::Tenant;

/// How long a flow that is alone is still planned for, so that another does not return to find a
/// long queue in the disk.
const COMPANY: Nanos = Nanos::from_millis(600_000);

/// What requests and the planner share. Requests only read it, but for `ready`.
pub(crate) struct Promise {
    driver_depth: u32,
    period: Relaxed<Nanos>,
    company_until: Relaxed<Nanos>,
    /// The window of a flow until the planner first visits it.
    first_window: Relaxed<u64>,
    /// Completions come so fast that a worker for each would cost more than the requests do.
    is_fast: Relaxed<bool>,
    /// The requests in flight that the windows add up to.
    pub(crate) depth: Relaxed<u64>,
    pub(crate) surveys: Relaxed<u64>,
    /// The flows that the planner visits. A flow's bit changes under its lock.
    pub(crate) planned: FlowSet,
    /// Flows that are ready, and that no hardware queue may have as its `near`.
    ready: FlowSet,
    next_ready: Relaxed<FlowId>,
}

impl Promise {
    pub(crate) fn new(disk: Disk) -> Self {
        Self {
            driver_depth: disk.depth.max(1),
            period: Relaxed::new(planner::PERIOD),
            company_until: Relaxed::default(),
            first_window: Relaxed::new(depth::INITIAL),
            is_fast: Relaxed::default(),
            depth: Relaxed::default(),
            surveys: Relaxed::default(),
            planned: FlowSet::default(),
            ready: FlowSet::default(),
            next_ready: Relaxed::default(),
        }
    }

    /// Comes before a request is queued, under the lock of `flow`.
    #[inline]
    pub(crate) fn arrive<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        flow: FlowId,
        state: &mut FlowState,
        now: Nanos,
    ) {
        if !state.is_planned && self.must_plan(host, flow, now) {
            self.join(host, flow, state, now);
        }
    }

    /// Whether the planner has to visit `flow` while that has requests.
    #[inline]
    pub(crate) fn must_plan<H: Host<MqFlashFq>>(&self, host: &H, flow: FlowId, now: Nanos) -> bool {
        self.has_company(now) || is_contended(host) || lanes::may_be_wide(host, flow)
    }

    #[inline]
    fn has_company(&self, now: Nanos) -> bool {
        now < self.company_until.get()
    }

    #[cold]
    fn join<H: Host<MqFlashFq>>(&self, host: &H, flow: FlowId, state: &mut FlowState, now: Nanos) {
        state.is_planned = true;
        // What it wrote while no one watched may still be in the disk's cache.
        state.lane.meter = Meter {
            sent_a_write: state.lane.meter.sent_a_write,
            ..Meter::default()
        };
        if is_contended(host) || self.has_company(now) {
            state.lane.grant.window = self.first_window.get();
        }
        self.planned.insert(flow);
        host.flows().take_hops(flow);
        host.wake_at(now.plus(self.period.get()));
    }

    /// Stops planning for `flow`. The caller holds its lock.
    pub(crate) fn leave<H: Host<MqFlashFq>>(&self, host: &H, flow: FlowId, state: &mut FlowState) {
        state.is_planned = false;
        state.lane.grant = Grant::OPEN;
        self.planned.remove(flow);
        self.offer(host, flow, state);
    }

    /// Lets any CPU find `flow` if it is ready. The caller holds its lock.
    #[inline]
    pub(crate) fn offer<H: Host<MqFlashFq>>(&self, host: &H, flow: FlowId, state: &FlowState) {
        if self.show(host, flow, state) {
            self.ready.insert(flow);
        }
    }

    /// Lets the dispatch that follows on this CPU find `flow`, which writes nothing that is shared.
    /// If no such dispatch comes, the planner offers the flow. A lone flow has no planner.
    #[inline]
    pub(crate) fn offer_near<H: Host<MqFlashFq>>(&self, host: &H, flow: FlowId, state: &FlowState) {
        if self.show(host, flow, state) && !state.is_planned {
            self.ready.insert(flow);
        }
    }

    /// `flow` is no longer the `near` of some hardware queue.
    #[inline]
    pub(crate) fn displace<H: Host<MqFlashFq>>(&self, host: &H, flow: FlowId) {
        if host.flow(flow).is_ready.get() {
            host.lock_flow(flow, |_, state| self.offer(host, flow, state));
        }
    }

    /// Notes whether `flow` is ready, and returns that. The caller holds its lock.
    #[inline]
    fn show<H: Host<MqFlashFq>>(&self, host: &H, flow: FlowId, state: &FlowState) -> bool {
        let is_ready = state.lane.is_ready() && !state.by_cost;
        host.flow(flow).is_ready.set(is_ready);
        if !is_ready {
            self.ready.remove(flow);
        }
        is_ready
    }

    #[inline]
    pub(crate) fn has_work(&self) -> bool {
        !self.ready.is_empty()
    }

    #[inline]
    pub(crate) fn dispatch<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        near: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        if host.flow(near).is_ready.get() && !self.ready.contains(near) {
            if let Some(dispatch) = self.serve(host, near, now) {
                return Some(dispatch);
            }
        }
        // They take turns, since the driver may accept only a few. One that fails leaves the set.
        while let Some(flow) = self.ready.next_from(self.next_ready.get()) {
            if self.ready.len() > 1 {
                let next = (flow.index() as u64).wrapping_add(1);
                self.next_ready.set(FlowId::wrapping(next));
            }
            if let Some(dispatch) = self.serve(host, flow, now) {
                return Some(dispatch);
            }
        }
        None
    }

    #[inline]
    fn serve<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        flow: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        host.lock_flow(flow, |queues, state| {
            let may_send = state.lane.may_send() && !state.by_cost;
            let dispatch = may_send.then(|| state.send(host, flow, queues, now));
            self.show(host, flow, state);
            dispatch?
        })
    }

    /// Offers `flow` if its grant has room. Returns whether it did. The caller holds its lock.
    #[inline]
    pub(crate) fn refill<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        flow: FlowId,
        state: &FlowState,
    ) -> bool {
        let lane = &state.lane;
        if !lane.is_ready() || !state.is_planned {
            return false;
        }
        // The flow's next request comes soon, and fills the window at no cost.
        if self.is_fast.get() && lane.in_flight_cost > lane.grant.window / 2 {
            return false;
        }
        self.offer(host, flow, state);
        true
    }

    pub(crate) fn timer<H: Host<MqFlashFq>>(&self, host: &H, now: Nanos) {
        if is_contended(host) {
            self.company_until.set(now.plus(COMPANY));
        }
        let next = host.lock_disk(|state, tenants| state.planner.run(host, tenants, now));
        if !self.planned.is_empty() {
            host.wake_at(next);
        }
    }
}
