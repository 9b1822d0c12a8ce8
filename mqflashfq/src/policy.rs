// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The events: arrive, dispatch, complete, timer.
//!
//! Each flow is run by either `paper` or `promise`. When `isolate` changes, a flow changes sides
//! under its own lock, at its next request or at the timer, and takes its queue along.

use core::ffi::CStr;

use sched_core::{
    Attribute, Cost, Description, Disk, Dispatch, FlowId, Host, Kind, Nanos, Origin, Policy, Queue,
    Queues, Relaxed, Request, Ticket, VirtualTime,
};

use crate::credit::Credit;
use crate::directions::Directions;
use crate::lane::Lane;
use crate::paper::{self, Paper};
use crate::promise::{Planner, Promise, Tenant};
use crate::settings::Settings;
use crate::unwatched::Unwatched;

/// Writeback that is held keeps what the filesystem set aside to end it. On ext4 that is room in the
/// journal, and a few hundred small files leave none for anyone's `fsync`.
const WRITEBACK_QUEUE: u32 = 4;

/// The mqFlashFQ policy for one disk.
pub struct MqFlashFq {
    pub(crate) settings: Settings,
    pub(crate) paper: Paper,
    pub(crate) promise: Promise,
    pub(crate) timer_ticks: Relaxed<u64>,
}

/// A flow's state that needs no lock.
#[derive(Default)]
pub struct Flow {
    pub(crate) time: Relaxed<VirtualTime>,
    /// Its lane has a request that may go.
    pub(crate) is_ready: Relaxed<bool>,
    unwatched: Unwatched,
}

/// A flow's state behind its lock.
#[derive(Default)]
pub struct FlowState {
    pub(crate) lane: Lane,
    /// `paper` runs the flow.
    pub(crate) by_cost: bool,
    /// The planner visits the flow.
    pub(crate) is_planned: bool,
    /// The lane's part of its tenant's grant, against the other branches' claims.
    pub(crate) claim: u32,
    pub(crate) credit: Credit,
    /// When a queued request last went to the disk.
    pub(crate) last_sent: Nanos,
    directions: Directions,
    pub(crate) paper: paper::FlowState,
}

/// The state behind the disk's lock. Only the timer uses it.
#[derive(Default)]
pub struct TimerState {
    pub(crate) paper: paper::TimerState,
    pub(crate) planner: Planner,
}

#[inline]
pub(crate) fn settings<H: Host<MqFlashFq>>(host: &H) -> &Settings {
    &host.policy().settings
}

#[inline]
pub(crate) fn is_contended<H: Host<MqFlashFq>>(host: &H) -> bool {
    host.flows().active() > 1
}

/// Calls `action` under the lock of `flow`, with its lane up to date.
#[inline]
fn lock_lane<H: Host<MqFlashFq>, R>(
    host: &H,
    flow: FlowId,
    now: Nanos,
    action: impl FnOnce(&mut Queues<H::Queue>, &mut FlowState) -> R,
) -> R {
    host.lock_flow(flow, |queues, state| {
        state.lane.advance(now);
        host.flow(flow).unwatched.end(&mut state.lane, now);
        action(queues, state)
    })
}

impl FlowState {
    /// Takes the flow's next request for the disk.
    #[inline]
    pub(crate) fn send<H: Host<MqFlashFq>>(
        &mut self,
        host: &H,
        flow: FlowId,
        queues: &mut Queues<H::Queue>,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        let (request, description, cost) = self.directions.pop(queues, settings(host))?;
        self.lane.advance(now);
        self.lane.send(&description, cost, now);
        self.last_sent = now;
        let ticket = Ticket { flow, cost };
        Some(Dispatch { request, ticket })
    }
}

impl MqFlashFq {
    /// Hands `flow` to the side that `isolate` names. The caller holds its lock.
    #[cold]
    fn change_sides<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        state: &mut FlowState,
        now: Nanos,
    ) {
        if state.by_cost == self.settings.by_cost() {
            return;
        }
        state.by_cost = !state.by_cost;
        if state.by_cost {
            self.promise.leave(host, flow, state);
            if state.lane.queued > 0 {
                self.paper.enter(host, flow, &mut state.paper, now);
            }
        } else {
            self.paper.leave(flow, &mut state.paper);
            self.promise.offer(host, flow, state);
        }
    }

    /// Queues `request`, and then calls `queued` if the promise runs the flow.
    #[inline]
    fn enqueue<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        request: H::Request,
        now: Nanos,
        queued: impl FnOnce(&FlowState),
    ) {
        let description = request.describe();
        let direction = description.kind.direction();
        lock_lane(host, flow, now, |queues, state| {
            if state.by_cost != self.settings.by_cost() {
                self.change_sides(host, flow, state, now);
            }
            if state.by_cost {
                self.paper.arrive(host, flow, queues, &mut state.paper, now);
            } else {
                self.promise.arrive(host, flow, state, now);
            }
            state.lane.arrive();
            queues.of(direction).push(request);
            if !state.by_cost {
                queued(state);
            }
        });
    }

    /// Returns whether `request` goes at once.
    #[inline]
    fn clear_by_grant<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        request: Description,
        cost: Cost,
    ) -> bool {
        let now = request.arrived;
        lock_lane(host, flow, now, |_, state| {
            if state.by_cost || state.lane.queued > 0 {
                return false;
            }
            self.promise.arrive(host, flow, state, now);
            if !state.lane.may_send() {
                return false;
            }
            state.lane.start(&request, cost, now);
            if !state.is_planned {
                host.flow(flow).unwatched.begin(&mut state.lane);
            }
            true
        })
    }

    /// A lone flow has no one to keep waiting, and its requests are better off merged.
    fn is_creditworthy<H: Host<Self>>(&self, host: &H, state: &FlowState) -> bool {
        !self.settings.by_cost() && !state.by_cost && is_contended(host) && state.credit.is_good()
    }

    /// Counts a request that goes whatever the grant. The caller holds the lock of `flow`.
    fn start_unqueued<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        state: &mut FlowState,
        request: &Description,
        cost: Cost,
    ) {
        if flow != FlowId::JOURNAL && !state.by_cost {
            self.promise.arrive(host, flow, state, request.arrived);
        }
        state.lane.start(request, cost, request.arrived);
        if !state.by_cost {
            // It may have used up the grant.
            self.promise.offer(host, flow, state);
        }
    }

    #[inline]
    fn complete_in_lane<H: Host<Self>>(&self, host: &H, ticket: Ticket, now: Nanos) -> bool {
        lock_lane(host, ticket.flow, now, |queues, state| {
            state.lane.complete(ticket.cost, now);
            if state.by_cost {
                self.paper
                    .complete(host, ticket, queues, &mut state.paper, now)
            } else {
                self.promise.refill(host, ticket.flow, state)
            }
        })
    }
}

impl Policy for MqFlashFq {
    const NAME: &'static CStr = c"mqflashfq";
    const ATTRIBUTES: &'static [Attribute<Self>] = crate::attributes::ATTRIBUTES;

    type Flow = Flow;
    type FlowState = FlowState;
    type State = TimerState;
    type Entry = Tenant;

    #[inline]
    fn new(disk: Disk) -> Self {
        let settings = Settings::default();
        Self {
            paper: Paper::new(disk, &settings),
            promise: Promise::new(disk),
            settings,
            timer_ticks: Relaxed::default(),
        }
    }

    #[inline]
    fn classify(&self, origin: Origin, kind: Kind) -> FlowId {
        if self.settings.flow_per_cpu.get() {
            origin.cpu
        } else {
            origin.owner(kind)
        }
    }

    #[inline]
    fn classify_idle(&self, origin: Origin, kind: Kind) -> FlowId {
        match self.settings.by_cost() || kind.shared {
            true => self.classify(origin, kind),
            false => FlowId::IDLE,
        }
    }

    #[inline]
    fn uses_branches(&self) -> bool {
        !self.settings.by_cost()
    }

    #[inline]
    fn writeback_queue(&self) -> Option<u32> {
        (!self.settings.by_cost()).then_some(WRITEBACK_QUEUE)
    }

    #[inline]
    fn holds(&self) -> bool {
        self.settings.holds()
    }

    #[inline]
    fn arrive<H: Host<Self>>(&self, host: &H, flow: FlowId, request: H::Request, now: Nanos) {
        self.enqueue(host, flow, request, now, |state| {
            self.promise.offer(host, flow, state);
        });
    }

    #[inline]
    fn arrive_near<H: Host<Self>>(
        &self,
        host: &H,
        near: &Relaxed<FlowId>,
        flow: FlowId,
        request: H::Request,
        now: Nanos,
    ) {
        self.enqueue(host, flow, request, now, |state| {
            self.promise.offer_near(host, flow, state);
        });
        if near.get() != flow {
            self.promise.displace(host, near.swap(flow));
        }
    }

    #[inline]
    fn clear<H: Host<Self>>(&self, host: &H, flow: FlowId, request: Description) -> Option<Ticket> {
        if self.settings.by_cost() {
            return None;
        }
        let (cost, now) = (self.settings.cost(&request), request.arrived);
        let is_lone = !self.promise.must_plan(host, flow, now);
        let is_cleared = (is_lone
            && host
                .flow(flow)
                .unwatched
                .send(request.kind.direction(), cost))
            || self.clear_by_grant(host, flow, request, cost);
        is_cleared.then_some(Ticket { flow, cost })
    }

    fn lend<H: Host<Self>>(&self, host: &H, flow: FlowId, request: Description) -> Option<Ticket> {
        let (cost, now) = (self.settings.cost(&request), request.arrived);
        lock_lane(host, flow, now, |_, state| {
            self.is_creditworthy(host, state).then(|| {
                state.credit.borrow(cost);
                self.start_unqueued(host, flow, state, &request, cost);
                Ticket { flow, cost }
            })
        })
    }

    fn would_lend<H: Host<Self>>(&self, host: &H, flow: FlowId) -> bool {
        let flow = host.flows().trunk(flow);
        host.lock_flow(flow, |_, state| self.is_creditworthy(host, state))
    }

    fn delay<H: Host<Self>>(&self, host: &H, flow: FlowId, now: Nanos) -> Option<Nanos> {
        host.lock_flow(flow, |_, state| state.credit.delay(now))
    }

    #[inline]
    fn has_work_near<H: Host<Self>>(&self, host: &H, near: FlowId) -> bool {
        host.flow(near).is_ready.get() || self.has_work(host)
    }

    #[inline]
    fn has_work<H: Host<Self>>(&self, host: &H) -> bool {
        self.promise.has_work() || self.paper.has_work(host)
    }

    #[inline]
    fn dispatch<H: Host<Self>>(
        &self,
        host: &H,
        near: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        let dispatch = self.promise.dispatch(host, near, now);
        dispatch.or_else(|| self.paper.dispatch(host, near, now))
    }

    #[inline]
    fn complete<H: Host<Self>>(&self, host: &H, ticket: Ticket, now: Nanos) -> bool {
        !host.flow(ticket.flow).unwatched.complete(ticket.cost)
            && self.complete_in_lane(host, ticket, now)
    }

    fn bypass<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        request: Description,
    ) -> Option<Ticket> {
        if self.settings.by_cost() {
            return None;
        }
        let (cost, now) = (self.settings.cost(&request), request.arrived);
        lock_lane(host, flow, now, |_, state| {
            state.credit.borrow(cost);
            self.start_unqueued(host, flow, state, &request, cost);
        });
        Some(Ticket { flow, cost })
    }

    fn bypass_ended<H: Host<Self>>(&self, host: &H, ticket: Ticket, now: Nanos) -> bool {
        lock_lane(host, ticket.flow, now, |_, state| {
            state.lane.complete(ticket.cost, now);
            !state.by_cost && self.promise.refill(host, ticket.flow, state)
        })
    }

    fn timer<H: Host<Self>>(&self, host: &H, now: Nanos) {
        self.timer_ticks.add(1);
        let by_cost = self.settings.by_cost();
        let left_behind = match by_cost {
            true => &self.promise.planned,
            false => &self.paper.rounds.busy,
        };
        for flow in left_behind.iter() {
            if by_cost {
                host.lock_disk(|_, _| host.flows().prune(host.flows().trunk(flow)));
            }
            lock_lane(host, flow, now, |_, state| {
                self.change_sides(host, flow, state, now);
                if !state.by_cost {
                    self.promise.arrive(host, flow, state, now);
                }
            });
        }
        if by_cost {
            self.paper.timer(host, now);
        } else {
            self.promise.timer(host, now);
        }
    }
}
