// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The promise: each flow keeps its share of what it would get alone, and no one waits without need.
//!
//! A request only checks its own flow's grant (see `lane`). About every millisecond the planner
//! reads the flows' meters, and answers four questions:
//!
//! | question | answer | modules |
//! |---|---|---|
//! | What did each flow keep? | The time that its requests would have taken alone. Prices are learnt whenever a flow happens to be alone | `appraisal`, `prices`, `load` |
//! | Who owes whom? | One ledger, in time: flows are paid their shares of the period, and the charges add up to it. Time that no one kept is billed to whoever weighs on the disk | `ledger`, `account`, `shares` |
//! | Is there a victim? | A flow that loses more of its time than its share lets the others take | `need` |
//! | Who sends? | Everyone, unless a victim has funds. Then the flows in debt have only the room that it can spare | `turns`, `room`, `survey` |
//!
//! With weights 1000 and 100, a database may lose 7% of its time to a backup before anything is
//! held. If it loses more, the backup waits whenever it has been charged over 9% of the time.
//!
//! `window` keeps every queue in the disk short, `disk` has what is learnt of the disk, and `journal`
//! adds the waits for a filesystem's journal. `lending` is for requests that other flows wait for, and
//! `blame` tells the operator who slowed whom.

mod account;
mod appraisal;
mod arithmetic;
mod blame;
mod disk;
mod journal;
mod lanes;
mod ledger;
mod lending;
mod load;
mod need;
mod pace;
mod planner;
mod prices;
mod room;
mod shares;
mod survey;
mod tenant;
mod turns;
mod window;

use sched_core::{Disk, Dispatch, FlowId, FlowSet, Host, Nanos, Relaxed};

use crate::credit::Credit;
use crate::lane::Grant;
use crate::policy::{is_contended, settings, FlowState, MqFlashFq};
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
    /// The requests that were in the disk at the last visit.
    pub(crate) depth: Relaxed<u64>,
    pub(crate) surveys: Relaxed<u64>,
    /// The flows that the planner visits. A flow's bit changes under its lock.
    pub(crate) planned: FlowSet,
    /// Flows that are ready, and that no hardware queue may have as its `near`.
    ready: FlowSet,
    next_ready: Relaxed<FlowId>,
}

impl Promise {
    #[inline]
    pub(crate) fn new(disk: Disk) -> Self {
        Self {
            driver_depth: disk.depth,
            period: Relaxed::new(planner::PERIOD),
            company_until: Relaxed::default(),
            first_window: Relaxed::new(window::FIRST),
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
        let wrote = core::mem::take(&mut state.lane.meter).sent.writes > 0;
        if wrote {
            state.lane.meter.sent.written = state.lane.in_flight_cost.saturating_mul(2);
        }
        if (is_contended(host) || self.has_company(now)) && settings(host).holds() {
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
        state.credit = Credit::default();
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
