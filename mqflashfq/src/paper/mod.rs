// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sharing by cost, as the paper has it. This runs when `isolate` is 0.
//!
//! Each flow has a virtual time (VT): the cost it was served ÷ its share. Flows send batches of
//! weight × a base size, and one that is ahead of the system virtual time (SVT) waits. The SVT is
//! that of a busy flow drawn at random, so no CPU needs a lock on the other flows. See `rounds`.
//!
//! Waiting for a slow flow can leave the disk idle, and not waiting lets the deepest queue win.
//! What decides is the *depth*, the number of requests that keep the disk busy (see `depth`):
//!
//! | in flight, or reserved | who may dispatch |
//! |---|---|
//! | below the depth | anyone: a flow that cannot use its share gives it away |
//! | up to twice the depth | flows that are not ahead |
//! | beyond | no one: a deeper queue in the disk only adds latency |
//!
//! A lone flow is never held, and runs no timer.

mod depth;
mod idleness;
mod lag;
mod load;
mod rounds;
mod tags;
mod timer;

use sched_core::{
    Cost, Crowding, Disk, Dispatch, FlowId, FlowSet, Host, Nanos, Queues, Relaxed, Ticket,
};

use crate::policy::{is_contended, settings, MqFlashFq};
use crate::settings::Settings;
use depth::DepthSearch;
use idleness::Idleness;
use lag::Lag;
use load::Load;
use rounds::{Rounds, Times};
pub(crate) use timer::TimerState;

/// A dispatch that loses this many races in a row leaves the work to the timer.
const ATTEMPTS: usize = 8;

/// The state of the whole disk.
pub(crate) struct Paper {
    driver_depth: u64,
    pub(crate) depth: Relaxed<u32>,
    floor: Relaxed<u32>,
    ceiling: Relaxed<u32>,
    idle_timeout: Relaxed<Nanos>,
    crowding: Crowding,
    pub(crate) load: Load,
    pub(crate) rounds: Rounds,
    /// Flows with nothing queued, which the timer watches for idleness.
    quiet: FlowSet,
}

/// A flow's state behind its lock.
#[derive(Default)]
pub(crate) struct FlowState {
    in_flight: u32,
    /// Since when `in_flight` has been waiting for a completion.
    awaited_since: Nanos,
    last_cost: Cost,
    idleness: Idleness,
    lag: Lag,
}

/// Who may dispatch. See the table in the module's documentation.
#[derive(PartialEq)]
enum Room {
    Anyone,
    NotAhead,
    NoOne,
}

#[inline]
fn times<H: Host<MqFlashFq>>(host: &H) -> impl Times + '_ {
    |flow: FlowId| host.flow(flow).time.get()
}

impl Paper {
    #[inline]
    pub(crate) fn new(disk: Disk, settings: &Settings) -> Self {
        let search = DepthSearch::default();
        Self {
            driver_depth: disk.depth.max(1).into(),
            depth: Relaxed::new(search.depth()),
            floor: Relaxed::new(search.limits().floor),
            ceiling: Relaxed::new(search.limits().ceiling),
            idle_timeout: Relaxed::new(Nanos::from_micros(settings.idle_timeout_us.get())),
            crowding: Crowding::default(),
            load: Load::default(),
            rounds: Rounds::default(),
            quiet: FlowSet::default(),
        }
    }

    /// Comes before a request is added to `queues`, under the lock of `flow`.
    #[inline]
    pub(crate) fn arrive<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        flow: FlowId,
        queues: &Queues<H::Queue>,
        state: &mut FlowState,
        now: Nanos,
    ) {
        if queues.is_empty() {
            self.check_idleness(host, flow, queues, state, now);
            self.enter(host, flow, state, now);
        }
        if state.idleness.arrive() {
            self.load.reserved.subtract(1);
        }
        if is_contended(host) {
            self.arm_timer(host, now);
        }
    }

    /// Has `flow` wait for its turn. The caller holds its lock.
    #[inline]
    pub(crate) fn enter<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        flow: FlowId,
        state: &mut FlowState,
        now: Nanos,
    ) {
        let start = self.start_tag(host, flow, state, now);
        host.flow(flow).time.set(start);
        self.rounds.enter(flow, start);
    }

    /// Forgets `flow` and its requests. The caller holds its lock.
    pub(crate) fn leave(&self, flow: FlowId, state: &mut FlowState) {
        let mut old = core::mem::take(state);
        self.load.in_flight.subtract(old.in_flight.into());
        self.load.reserved.subtract(old.idleness.give_up().into());
        self.rounds.leave(flow);
        self.rounds.busy.remove(flow);
        self.quiet.remove(flow);
    }

    #[inline]
    pub(crate) fn has_work<H: Host<MqFlashFq>>(&self, host: &H) -> bool {
        let rounds = &self.rounds;
        !rounds.waiting.is_empty()
            && match self.room(host) {
                Room::Anyone => true,
                Room::NoOne => false,
                Room::NotAhead => {
                    let round = settings(host).round(host.flows());
                    !rounds.urgent.is_empty() || !rounds.is_ahead(rounds.pace(times(host)), round)
                }
            }
    }

    #[inline]
    pub(crate) fn dispatch<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        near: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        if self.rounds.waiting.is_empty() {
            return None;
        }
        let dispatch = (0..ATTEMPTS)
            .map_while(|_| self.choose(host, near, now))
            .find_map(|flow| self.serve(host, flow, now));
        if dispatch.is_none() {
            self.arm_timer(host, now);
        }
        dispatch
    }

    /// Returns whether to dispatch now. The caller holds the lock of the ticket's flow.
    #[inline]
    pub(crate) fn complete<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        Ticket { flow, cost }: Ticket,
        queues: &Queues<H::Queue>,
        state: &mut FlowState,
        now: Nanos,
    ) -> bool {
        state.awaited_since = now;
        if queues.is_empty() {
            if state.idleness.complete(self.places(host, flow, now), now) {
                self.load.reserved.add(1);
            }
            self.quiet.insert(flow);
        }
        // Last, so that no other CPU sees the place free before it is reserved. If the count is
        // zero, the request was written off.
        if state.in_flight > 0 {
            state.in_flight = state.in_flight.saturating_sub(1);
            self.load.in_flight.subtract(1);
        }
        self.load.complete(cost);
        if !is_contended(host) {
            return false;
        }
        self.rounds.nominate(flow, times(host));
        // Dispatching from a completion wakes a worker, which costs more than the request did. So
        // while the disk is busy and no flow is behind, leave it to the next arrival or the timer.
        !self.rounds.waiting.is_empty()
            && match self.room(host) {
                Room::Anyone => true,
                Room::NotAhead => !self.rounds.urgent.is_empty(),
                Room::NoOne => false,
            }
    }

    #[inline]
    fn room<H: Host<MqFlashFq>>(&self, host: &H) -> Room {
        if !is_contended(host) {
            Room::Anyone
        } else if self.load.in_flight.get() >= self.driver_depth {
            Room::NoOne
        } else if self.load.occupancy() < self.floor.get().into() {
            Room::Anyone
        } else if self.load.occupancy() < self.ceiling.get().into() {
            Room::NotAhead
        } else {
            Room::NoOne
        }
    }

    /// The flow to serve, if any may be.
    #[inline]
    fn choose<H: Host<MqFlashFq>>(&self, host: &H, near: FlowId, now: Nanos) -> Option<FlowId> {
        let room = self.room(host);
        if room == Room::NoOne {
            return None;
        }
        if let Some(flow) = self.rounds.urgent.next_from(near) {
            return Some(flow);
        }
        let round = settings(host).round(host.flows());
        let system_time = match room {
            Room::NotAhead => self
                .rounds
                .sample(now.0 ^ self.load.occupancy(), times(host)),
            _ => None,
        };
        if self.rounds.is_ahead(system_time, round) {
            return None;
        }
        self.rounds.due.next_from(near).or_else(|| {
            let opened = self.rounds.open(system_time, round, times(host));
            opened.then(|| self.rounds.due.next_from(near))?
        })
    }

    /// Takes a request from `flow`, unless another CPU emptied it first.
    #[inline]
    fn serve<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        flow: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        host.lock_flow(flow, |queues, state| {
            if !state.by_cost {
                self.rounds.leave(flow);
                return None;
            }
            let dispatch = state.send(host, flow, queues, now);
            let (time, state) = (&host.flow(flow).time, &mut state.paper);
            if let Some(Dispatch { ticket, .. }) = &dispatch {
                time.set(host.flows().advance(flow, time.get(), ticket.cost));
                if state.in_flight == 0 {
                    state.awaited_since = now;
                }
                state.in_flight = state.in_flight.saturating_add(1);
                state.last_cost = ticket.cost;
                self.load.in_flight.add(1);
            }
            if queues.is_empty() {
                self.rounds.leave(flow);
            } else {
                self.rounds.refile(flow, time.get());
            }
            dispatch
        })
    }
}
