// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The events: arrive, dispatch, complete, timer.

mod passing;

use core::ffi::CStr;

use sched_core::{
    counter, tunable, Attribute, Cost, Crowding, Disk, Dispatch, FlowId, FlowSet, Host, Kind,
    Nanos, Origin, Policy, Queue, Queues, Relaxed, Share, Ticket, VirtualTime,
};

use crate::depth::{DepthSearch, Limits};
use crate::directions::Directions;
use crate::idleness::{Idleness, Timeout};
use crate::lag::Lag;
use crate::load::{Load, Unreported};
use crate::rounds::{Rounds, Times};
use crate::settings::{show_cpu_weights, store_cpu_weight, Settings};
use crate::slack::Slack;
use crate::throughput::{Laggard, Reading};

/// A dispatch that loses this many races in a row leaves the work to the timer.
const ATTEMPTS: usize = 8;

/// Requests of a flow that has completed nothing for this long no longer count as in flight.
/// Polled I/O ends only when its owner looks, and a stopped task must not stop the disk.
const STALL: Nanos = Nanos::from_millis(100);

/// The mqFlashFQ policy for one disk.
pub struct MqFlashFq {
    settings: Settings,
    driver_depth: u64,
    depth: Relaxed<u32>,
    floor: Relaxed<u32>,
    ceiling: Relaxed<u32>,
    idle_timeout: Relaxed<Nanos>,
    has_slack: Relaxed<bool>,
    timer_ticks: Relaxed<u64>,
    crowding: Crowding,
    load: Load,
    rounds: Rounds,
    /// Flows with nothing queued, which the timer watches for idleness.
    quiet: FlowSet,
    /// Flows whose requests go past the rounds.
    passing: FlowSet,
}

/// A flow's state behind its lock.
#[derive(Default)]
pub struct FlowState {
    in_flight: u32,
    /// Since when `in_flight` has been waiting for a completion.
    awaited_since: Nanos,
    last_cost: Cost,
    directions: Directions,
    idleness: Idleness,
    lag: Lag,
    unreported: Unreported,
}

impl FlowState {
    #[inline]
    fn send(&mut self, now: Nanos) {
        if self.in_flight == 0 {
            self.awaited_since = now;
        }
        self.in_flight = self.in_flight.saturating_add(1);
    }
}

/// The state behind the disk's lock. Only the timer uses it.
#[derive(Default)]
pub struct TimerState {
    search: DepthSearch,
    idle_timeout: Timeout,
    slack: Slack,
}

/// Who may dispatch. See the table in the crate's documentation.
#[derive(PartialEq)]
enum Room {
    Anyone,
    NotAhead,
    NoOne,
}

#[inline]
fn times<H: Host<MqFlashFq>>(host: &H) -> impl Times + '_ {
    |flow: FlowId| host.flow(flow).get()
}

#[inline]
fn is_contended<H: Host<MqFlashFq>>(host: &H) -> bool {
    host.flows().active() > 1
}

impl MqFlashFq {
    #[inline]
    fn room<H: Host<Self>>(&self, host: &H) -> Room {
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

    #[inline]
    fn timer_period(&self) -> Nanos {
        Nanos::from_micros(self.settings.timer_period_us.get())
    }

    #[inline]
    fn arm_timer<H: Host<Self>>(&self, host: &H, now: Nanos) {
        host.wake_at(now.plus(self.timer_period()));
    }

    #[inline]
    fn enqueue<Q: Queue>(
        &self,
        queues: &mut Queues<Q>,
        state: &mut FlowState,
        request: Q::Request,
    ) {
        queues.push(request);
        if state.idleness.arrive() {
            self.load.reserved.subtract(1);
        }
    }

    /// The places that `flow` may keep in the disk while it has nothing queued.
    #[inline]
    fn places<H: Host<Self>>(&self, host: &H, flow: FlowId, now: Nanos) -> u32 {
        let may_reserve = is_contended(host)
            && !self.crowding.is_crowded(now)
            && self.rounds.is_next(host.flow(flow).get());
        if may_reserve {
            host.flows().share(flow).of(self.floor.get()).max(1)
        } else {
            0
        }
    }

    /// Frees the places that `flow` reserved in vain, and marks it idle if it is.
    #[inline]
    fn check_idleness<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        queues: &Queues<H::Queue>,
        state: &mut FlowState,
        now: Nanos,
    ) {
        let timeout = self.idle_timeout.get();
        let freed = state.idleness.expire(timeout, now);
        if freed > 0 {
            self.load.reserved.subtract(freed.into());
        }
        if state.in_flight > 0 || !queues.is_empty() {
            if !state.idleness.awaits_answer() {
                self.quiet.remove(flow);
            }
        } else if state.idleness.silent_for(now) >= timeout && !state.idleness.awaits_answer() {
            self.quiet.remove(flow);
            self.rounds.busy.remove(flow);
            host.flows().forfeit(flow);
        }
    }

    /// The start tag of a request that finds its flow's queues empty.
    #[inline]
    fn start_tag<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        state: &mut FlowState,
        now: Nanos,
    ) -> VirtualTime {
        let mut time = host.flow(flow).get();
        let round_start = self.rounds.start();
        if !self.rounds.busy.contains(flow) {
            let system_time = self.rounds.sample(now.0, times(host));
            // The draw may be a flow far behind, or one with a low weight that just jumped ahead.
            let oldest = round_start.before(self.settings.round(host.flows()), Share::WHOLE);
            let system_time = system_time
                .unwrap_or(round_start)
                .later(oldest)
                .earlier(round_start);
            // After a long absence virtual time may have wrapped, so that the flow looks ahead.
            let furthest = self.furthest_ahead(host, flow, state);
            time = if furthest.precedes(time) {
                system_time
            } else {
                time.later(system_time)
            };
            self.rounds.busy.insert(flow);
        }
        let max_lag = self.settings.max_lag.get();
        let bounded = state
            .lag
            .bound(time, round_start, max_lag, self.depth.get());
        if bounded != time {
            host.flows().forfeit(flow);
        }
        bounded
    }

    /// A flow is served only short of the horizon, so it is never more than one request past it.
    #[inline]
    fn furthest_ahead<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        state: &FlowState,
    ) -> VirtualTime {
        let share = host.flows().share(flow);
        self.rounds.horizon().after(state.last_cost, share)
    }

    /// The flow to serve, if any may be.
    #[inline]
    fn choose<H: Host<Self>>(&self, host: &H, near: FlowId, now: Nanos) -> Option<FlowId> {
        let room = self.room(host);
        if room == Room::NoOne {
            return None;
        }
        if let Some(flow) = self.rounds.urgent.next_from(near) {
            return Some(flow);
        }
        let round = self.settings.round(host.flows());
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
    fn serve<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        host.lock_flow(flow, |queues, state| {
            let next = state.directions.pop(queues, &self.settings);
            let time = host.flow(flow);
            let dispatch = next.map(|(request, cost)| {
                time.set(host.flows().advance(flow, time.get(), cost));
                state.send(now);
                state.last_cost = cost;
                self.load.in_flight.add(1);
                let ticket = Ticket { flow, cost };
                Dispatch { request, ticket }
            });
            if queues.is_empty() {
                self.rounds.leave(flow);
            } else {
                self.rounds.refile(flow, time.get());
            }
            dispatch
        })
    }

    /// Writes off stalled requests, reprices each waiting flow's last request at its new share, and
    /// rescues the starving.
    fn review<H: Host<Self>>(&self, host: &H, now: Nanos) {
        let max_wait = Nanos::from_millis(self.settings.max_wait_ms.get());
        for flow in self.rounds.busy.iter() {
            host.lock_flow(flow, |queues, state| {
                if self.passing.contains(flow) {
                    return;
                }
                if state.in_flight > 0 && now.since(state.awaited_since) >= STALL {
                    let stalled = core::mem::take(&mut state.in_flight);
                    self.load.in_flight.subtract(stalled.into());
                    self.quiet.insert(flow);
                }
                let Some(oldest) = queues.peek_oldest() else {
                    return;
                };
                let limit = if now.since(oldest.arrived) >= max_wait {
                    self.rounds.start().before(Cost(1), Share::WHOLE)
                } else {
                    self.furthest_ahead(host, flow, state)
                };
                if limit.precedes(host.flow(flow).get()) {
                    host.flow(flow).set(limit);
                    self.rounds.refile(flow, limit);
                }
            });
        }
    }

    fn reading<H: Host<Self>>(&self, host: &H, now: Nanos) -> Reading {
        let backlogged = !self.rounds.waiting.is_empty();
        Reading {
            now,
            completed: self.load.completed.get(),
            completed_cost: self.load.completed_cost.get(),
            occupancy: self.load.occupancy() as u32,
            in_flight: self.load.in_flight.get() as u32,
            backlogged,
            holding: backlogged && !self.has_work(host),
            laggard: self.laggard(host),
        }
    }

    fn laggard<H: Host<Self>>(&self, host: &H) -> Laggard {
        let (pace, round) = (
            self.rounds.pace(times(host)),
            self.settings.round(host.flows()),
        );
        let far = (self.settings.max_lag.get() / 2).saturating_add(round.0.into());
        if self.rounds.is_ahead(pace, Cost::saturating(far)) {
            Laggard::Overtaken
        } else if self.rounds.is_ahead(pace, round) {
            Laggard::SetsThePace
        } else {
            Laggard::KeepsUp
        }
    }

    fn update_depth(&self, search: &mut DepthSearch, reading: Reading) {
        let (depth, limits) = match self.settings.fixed_depth.get() as u32 {
            0 => {
                search.observe(reading, self.settings.min_gain_percent.get());
                (search.depth(), search.limits())
            }
            fixed => (fixed, Limits::around(fixed)),
        };
        self.depth.set(depth);
        self.floor.set(limits.floor);
        self.ceiling.set(limits.ceiling);
    }
}

impl Policy for MqFlashFq {
    const NAME: &'static CStr = c"mqflashfq";
    const ATTRIBUTES: &'static [Attribute<Self>] = &[
        tunable!(c"base_batch", settings.base_batch),
        tunable!(c"idle_timeout_us", settings.idle_timeout_us),
        tunable!(c"timer_period_us", settings.timer_period_us),
        tunable!(c"max_lag", settings.max_lag),
        tunable!(c"max_wait_ms", settings.max_wait_ms),
        tunable!(c"min_gain_percent", settings.min_gain_percent),
        tunable!(c"fixed_depth", settings.fixed_depth),
        tunable!(c"read_weight", settings.read_weight),
        tunable!(c"write_weight", settings.write_weight),
        Attribute {
            name: c"read_cost",
            show: |policy, _, out| policy.settings.read_cost.show(out),
            store: Some(|policy, _, text| policy.settings.read_cost.store(text)),
        },
        Attribute {
            name: c"write_cost",
            show: |policy, _, out| policy.settings.write_cost.show(out),
            store: Some(|policy, _, text| policy.settings.write_cost.store(text)),
        },
        Attribute {
            name: c"flow",
            show: |policy, _, out| policy.settings.show_flow(out),
            store: Some(|policy, _, text| policy.settings.store_flow(text)),
        },
        Attribute {
            name: c"cpu_weight",
            show: |_, flows, out| show_cpu_weights(flows, out),
            store: Some(|_, flows, text| store_cpu_weight(flows, text)),
        },
        counter!(c"depth", depth),
        counter!(c"in_flight", load.in_flight),
        counter!(c"completed", load.completed),
        counter!(c"rounds", rounds.opened),
        counter!(c"timer_ticks", timer_ticks),
    ];

    type Flow = Relaxed<VirtualTime>;
    type FlowState = FlowState;
    type State = TimerState;
    type Entry = ();

    fn new(disk: Disk) -> Self {
        let (settings, search) = (Settings::default(), DepthSearch::default());
        Self {
            idle_timeout: Relaxed::new(Nanos::from_micros(settings.idle_timeout_us.get())),
            settings,
            driver_depth: disk.depth.max(1).into(),
            depth: Relaxed::new(search.depth()),
            floor: Relaxed::new(search.limits().floor),
            ceiling: Relaxed::new(search.limits().ceiling),
            has_slack: Relaxed::default(),
            timer_ticks: Relaxed::default(),
            crowding: Crowding::default(),
            load: Load::default(),
            rounds: Rounds::default(),
            quiet: FlowSet::default(),
            passing: FlowSet::default(),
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
    fn arrive<H: Host<Self>>(&self, host: &H, flow: FlowId, request: H::Request, now: Nanos) {
        host.lock_flow(flow, |queues, state| {
            if self.passing.contains(flow) {
                self.stop_passing(host, flow, queues, state, now);
            }
            if queues.is_empty() {
                self.check_idleness(host, flow, queues, state, now);
                let start = self.start_tag(host, flow, state, now);
                host.flow(flow).set(start);
                self.rounds.enter(flow, start);
            }
            self.enqueue(queues, state, request);
        });
        if is_contended(host) {
            self.arm_timer(host, now);
        }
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
        if self.may_pass(host) {
            self.arrive_passing(host, flow, request, now);
        } else {
            self.arrive(host, flow, request, now);
        }
        if near.get() != flow {
            let displaced = near.swap(flow);
            if self.has_passing_request(host, displaced) {
                host.lock_flow(displaced, |queues, state| {
                    self.stop_passing(host, displaced, queues, state, now);
                });
            }
        }
    }

    #[inline]
    fn has_work_near<H: Host<Self>>(&self, host: &H, near: FlowId) -> bool {
        self.has_passing_request(host, near) || self.has_work(host)
    }

    #[inline]
    fn has_work<H: Host<Self>>(&self, host: &H) -> bool {
        let rounds = &self.rounds;
        !rounds.waiting.is_empty()
            && match self.room(host) {
                Room::Anyone => true,
                Room::NoOne => false,
                Room::NotAhead => {
                    let round = self.settings.round(host.flows());
                    !rounds.urgent.is_empty() || !rounds.is_ahead(rounds.pace(times(host)), round)
                }
            }
    }

    #[inline]
    fn dispatch<H: Host<Self>>(
        &self,
        host: &H,
        near: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        if self.has_passing_request(host, near) {
            if let Some(dispatch) = self.pass(host, near, now) {
                return Some(dispatch);
            }
        }
        let dispatch = (0..ATTEMPTS)
            .map_while(|_| self.choose(host, near, now))
            .find_map(|flow| self.serve(host, flow, now));
        if dispatch.is_none() && !self.rounds.waiting.is_empty() {
            self.arm_timer(host, now);
        }
        dispatch
    }

    #[inline]
    fn complete<H: Host<Self>>(&self, host: &H, ticket: Ticket, now: Nanos) -> bool {
        let Ticket { flow, cost } = ticket;
        let passed = host.lock_flow(flow, |queues, state| {
            state.awaited_since = now;
            if self.passing.contains(flow) {
                self.complete_passing(state, cost);
                return true;
            }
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
            false
        });
        if !is_contended(host) {
            return false;
        }
        if !passed {
            self.rounds.nominate(flow, times(host));
        }
        // Dispatching from a completion wakes a worker, which costs more than the request did. So
        // while the disk is busy and no flow is behind, leave it to the next arrival or the timer.
        !self.rounds.waiting.is_empty()
            && match self.room(host) {
                Room::Anyone => true,
                Room::NotAhead => !self.rounds.urgent.is_empty(),
                Room::NoOne => false,
            }
    }

    fn timer<H: Host<Self>>(&self, host: &H, now: Nanos) {
        self.timer_ticks.add(1);
        self.collect_passing(host, now);
        if self.load.reserved.get() > self.load.in_flight.get() && host.is_out_of_tags() {
            self.crowding.note(now);
        }
        for flow in self.quiet.iter() {
            host.lock_flow(flow, |queues, state| {
                self.check_idleness(host, flow, queues, state, now);
            });
        }
        let rebalanced = host.lock_disk(|state, _| {
            let set = Nanos::from_micros(self.settings.idle_timeout_us.get());
            let timeout = state
                .idle_timeout
                .update(set, self.load.completed.get(), now);
            self.idle_timeout.set(timeout);
            let reading = self.reading(host, now);
            self.update_depth(&mut state.search, reading);
            let depth = self.driver_depth.min(self.floor.get().into());
            self.has_slack.set(state.slack.observe(reading, depth));
            host.flows().rebalance(now)
        });
        if rebalanced {
            self.review(host, now);
        }
        if !self.passing.is_empty() || (is_contended(host) && !self.rounds.busy.is_empty()) {
            self.arm_timer(host, now);
        }
    }
}
