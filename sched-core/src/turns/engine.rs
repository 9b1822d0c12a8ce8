// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs the turns.

use core::ffi::CStr;

use super::tariff::{Tariff, Usage};
use super::{Activity, Discipline, Expiry, Grant, Outcome, Seats};
use crate::{
    Attribute, Cost, Crowding, Description, Disk, Dispatch, FlowId, FlowSet, Flows, Host, Nanos,
    Policy, Relaxed, Request, Sectors, Share, Ticket, Tunable, VirtualTime,
};

/// With no completion on the disk for this long, a request in flight is not waited for.
const STALL: Nanos = Nanos::from_millis(100);

/// A flow that is back within [`STALL`] was probably just scheduled late. A deep queue can pour
/// hundreds of requests into the disk in that moment, so the flow may make up for this much.
const LATE_CREDIT: Cost = Cost(8 << 20);

/// The credit is also at most this many times what was served in the flow's absence. Virtual time
/// races while only a light flow contends, and making up for all of that would shut out a third.
const LATE_FACTOR: u32 = 8;

/// A flow with this many requests outstanding keeps a disk busy, as far as we can tell.
const DEEP: u32 = 16;

/// One flow's state.
#[derive(Default)]
pub struct Seat<E> {
    /// The discipline's part.
    pub entry: E,
    start: VirtualTime,
    /// The share that `start` was reckoned at.
    share: Share,
    last_charge: Sectors,
    /// [`State::served`] at the end of its last turn.
    left_at: u32,
    activity: Activity,
}

impl<E> Seat<E> {
    /// The virtual time at which the flow's next turn starts.
    #[inline]
    pub fn start(&self) -> VirtualTime {
        self.start
    }

    fn rejoin(&mut self, clock: VirtualTime, served: u32, now: Nanos) {
        let is_late = now.since(self.activity.last_completion) < STALL;
        let missed = served.wrapping_sub(self.left_at);
        let credit = match is_late {
            true => LATE_CREDIT.min(Sectors(missed.saturating_mul(LATE_FACTOR)).into()),
            false => Cost(0),
        };
        // A flow is never more than its last turn ahead, though it may look so after a wrap.
        let furthest = clock.after(self.last_charge.into(), self.share);
        let start = self.start.later(clock.before(credit, Share::WHOLE));
        self.start = start.earlier(furthest);
    }
}

#[derive(Clone, Copy)]
struct Turn {
    grant: Grant,
    ends: Nanos,
    served: Sectors,
}

impl Turn {
    /// Counts a request, and returns whether it is the turn's first.
    #[inline]
    fn serve(&mut self, sectors: Sectors) -> bool {
        let first = self.served == Sectors(0);
        self.served = self.served.plus(sectors);
        first
    }
}

enum Step {
    Serve,
    WaitUntil(Nanos),
    Expire(Expiry),
}

/// The state behind the disk's lock.
#[derive(Default)]
pub struct State<L> {
    line: L,
    clock: VirtualTime,
    turn: Option<Turn>,
    /// When the turn began. This and the next are kept out of [`Turn`], which is often copied.
    began: Nanos,
    /// When its first request completed, if that was its only one until then.
    first_done: Option<Nanos>,
    contenders: FlowSet,
    /// When a lone contender last got company.
    contested: Nanos,
    tariff: Tariff,
    /// The sectors of all turns. It wraps.
    served: u32,
    /// Flows with a request past `max_wait_ms`, which goes out of turn.
    overdue: FlowSet,
    queued: u64,
    in_flight: u32,
    last_progress: Nanos,
}

/// The policy that follows discipline `D`.
pub struct Turns<D> {
    /// The discipline, with its tunables.
    pub discipline: D,
    /// A request that has waited this long goes out of turn, whatever its flow's weight.
    pub max_wait_ms: Tunable,
    /// Turns that ended as [`Expiry::TimedOut`].
    pub timed_out: Relaxed<u64>,
    /// Turns that ended as [`Expiry::Idle`].
    pub idle: Relaxed<u64>,
    /// Turns that ended as [`Expiry::Exhausted`].
    pub exhausted: Relaxed<u64>,
    driver_depth: u32,
    crowding: Crowding,
    has_work: Relaxed<bool>,
}

impl<D: Discipline> Turns<D> {
    fn enqueue(
        &self,
        state: &mut State<D::Line>,
        seats: &mut Seats<D>,
        flows: Flows<'_>,
        flow: FlowId,
    ) {
        let (seat, share) = (flow.of_mut(seats), flows.share(flow));
        if seat.share != share {
            seat.start = seat.start.repriced(state.clock, seat.share, share);
            seat.share = share;
        }
        self.discipline.enqueue(&mut state.line, seats, flow, share);
    }

    /// Lines the flows up again after their shares changed, and finds the overdue.
    fn review<H: Host<Self>>(
        &self,
        host: &H,
        state: &mut State<D::Line>,
        seats: &mut Seats<D>,
        now: Nanos,
    ) {
        let max_wait = Nanos::from_millis(self.max_wait_ms.get());
        state.line = D::Line::default();
        let contenders = core::mem::take(&mut state.contenders);
        for flow in contenders.iter() {
            self.enqueue(state, seats, host.flows(), flow);
            let oldest = host.lock_flow(flow, |queues, ()| queues.peek_oldest());
            if oldest.is_some_and(|request| now.since(request.arrived) >= max_wait) {
                state.overdue.insert(flow);
            }
        }
        state.contenders = contenders;
    }

    fn begin<H: Host<Self>>(
        &self,
        host: &H,
        state: &mut State<D::Line>,
        seats: &mut Seats<D>,
        now: Nanos,
    ) -> Option<Turn> {
        if host.flows().rebalance(now) {
            self.review(host, state, seats, now);
        }
        let (line, clock) = (&mut state.line, &mut state.clock);
        let grant = self.discipline.select(line, seats, host.flows(), clock)?;
        (state.began, state.first_done) = (now, None);
        Some(Turn {
            grant,
            ends: now.plus(grant.time.max(Nanos(1))),
            served: Sectors(0),
        })
    }

    /// What `turn` is charged for leaving the disk idle.
    #[inline]
    fn penalty(
        &self,
        state: &mut State<D::Line>,
        seats: &Seats<D>,
        turn: &Turn,
        now: Nanos,
    ) -> Sectors {
        let activity = &turn.grant.flow.of(seats).activity;
        let outstanding = activity.queued.saturating_add(activity.in_flight);
        // A turn stays open while no request waits, and the timer can be late.
        let mut ended = now.min(turn.ends);
        if outstanding == 0 {
            let wait = self.discipline.anticipation(activity);
            ended = ended.min(activity.last_completion.plus(wait));
        }
        let timed = state.first_done.zip(activity.dispatch_gap());
        let usage = Usage {
            flow: turn.grant.flow,
            served: turn.served,
            is_deep: outstanding >= DEEP.min(self.driver_depth),
            began: state.began,
            hindered: timed.map_or(state.began, |(done, usual)| done.since(usual)),
            ended: ended.max(state.began),
            contested: (state.contenders.len() > 1).then_some(state.contested),
        };
        let busy_until = |flow: FlowId| flow.of(seats).activity.busy_until(now);
        state.tariff.penalty(&usage, busy_until)
    }

    #[inline(never)]
    fn end(
        &self,
        state: &mut State<D::Line>,
        seats: &mut Seats<D>,
        flows: Flows<'_>,
        turn: Turn,
        expiry: Expiry,
        now: Nanos,
    ) {
        let Turn { grant, served, .. } = turn;
        let penalty = self.penalty(state, seats, &turn, now);
        state.served = state.served.wrapping_add(served.0);
        let seat = grant.flow.of_mut(seats);
        seat.last_charge = served.plus(penalty);
        seat.start = seat.start.after(seat.last_charge.into(), seat.share);
        seat.left_at = state.served;
        let outcome = Outcome {
            expiry,
            served,
            contenders: state.contenders.len(),
        };
        let (line, clock) = (&mut state.line, &mut state.clock);
        if penalty > Sectors(0) {
            self.discipline.penalise(line, penalty, clock);
        }
        self.discipline
            .expire(line, &mut seat.entry, outcome, clock);
        match expiry {
            Expiry::TimedOut => self.timed_out.add(1),
            Expiry::Idle => self.idle.add(1),
            Expiry::Exhausted => self.exhausted.add(1),
        }
        if expiry == Expiry::Idle {
            state.contenders.remove(grant.flow);
            flows.forfeit(grant.flow);
        } else {
            self.enqueue(state, seats, flows, grant.flow);
        }
    }

    /// blk-mq takes requests that the driver has no room for, and then a turn would outlast its time.
    #[inline]
    fn is_full(&self, state: &State<D::Line>) -> bool {
        state.in_flight >= self.driver_depth && state.contenders.len() > 1
    }

    /// For when the flow whose turn it is has nothing queued, and others have.
    #[inline]
    fn check_tags<H: Host<Self>>(&self, host: &H, state: &State<D::Line>, now: Nanos) {
        if state.in_flight == 0 && !self.crowding.is_crowded(now) && host.is_out_of_tags() {
            self.crowding.note(now);
        }
    }

    /// When a flow with nothing queued counts as idle.
    #[inline]
    fn idle_at(&self, state: &State<D::Line>, activity: &Activity, now: Nanos) -> Nanos {
        if !activity.sync || self.crowding.is_crowded(now) {
            Nanos(0)
        } else if activity.in_flight > 0 {
            state.last_progress.plus(STALL)
        } else {
            let wait = self.discipline.anticipation(activity);
            activity.last_completion.plus(wait)
        }
    }

    #[inline]
    fn step(
        &self,
        state: &State<D::Line>,
        turn: &Turn,
        activity: &Activity,
        next: Option<Sectors>,
        now: Nanos,
    ) -> Step {
        let begun = turn.served > Sectors(0);
        let idle_at = self.idle_at(state, activity, now);
        match next {
            Some(_) if !begun => Step::Serve,
            None if now >= idle_at => Step::Expire(Expiry::Idle),
            _ if begun && turn.served.plus(next.unwrap_or(Sectors(1))) > turn.grant.budget => {
                Step::Expire(Expiry::Exhausted)
            }
            _ if now >= turn.ends => Step::Expire(Expiry::TimedOut),
            Some(_) => Step::Serve,
            None => Step::WaitUntil(idle_at.min(turn.ends)),
        }
    }

    /// Whether a dispatch would get anywhere. If that is a matter of time, this sets the timer.
    /// blk-mq answers a dispatch that gives nothing by running the queue again.
    #[inline]
    fn can_go_on<H: Host<Self>>(
        &self,
        host: &H,
        state: &State<D::Line>,
        seats: &Seats<D>,
        now: Nanos,
    ) -> bool {
        if state.queued == 0 || self.is_full(state) {
            return false;
        }
        let Some(turn) = &state.turn else {
            return true;
        };
        let activity = &turn.grant.flow.of(seats).activity;
        if activity.queued > 0 || !state.overdue.is_empty() {
            return true;
        }
        self.check_tags(host, state, now);
        let Step::WaitUntil(deadline) = self.step(state, turn, activity, None, now) else {
            return true;
        };
        host.wake_at(deadline);
        false
    }

    /// A turn that begins here serves, waits, or takes its flow out of contention. So this ends.
    #[inline]
    fn next<H: Host<Self>>(
        &self,
        host: &H,
        state: &mut State<D::Line>,
        seats: &mut Seats<D>,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        while let Some(flow) = state.overdue.next_from(FlowId::ROOT) {
            state.overdue.remove(flow);
            if let Some(request) = host.lock_flow(flow, |queues, ()| queues.pop_oldest()) {
                return Some(Self::send(state, seats, flow, request, true, now));
            }
        }
        while state.queued > 0 && !self.is_full(state) {
            if state.turn.is_none() {
                state.turn = self.begin(host, state, seats, now);
            }
            let turn = state.turn?;
            let flow = turn.grant.flow;
            let (step, request) = host.lock_flow(flow, |queues, ()| {
                let next = queues.peek_oldest().map(|request| request.sectors());
                if next.is_none() {
                    self.check_tags(host, state, now);
                }
                let step = self.step(state, &turn, &flow.of(seats).activity, next, now);
                let request = matches!(step, Step::Serve).then(|| queues.pop_oldest());
                (step, request.flatten())
            });
            if let Step::Expire(expiry) = step {
                state.turn = None;
                self.end(state, seats, host.flows(), turn, expiry, now);
                continue;
            }
            if let Step::WaitUntil(deadline) = step {
                host.wake_at(deadline);
            }
            let request = request?;
            let sectors = request.describe().sectors();
            let first = state.turn.as_mut().is_some_and(|turn| turn.serve(sectors));
            return Some(Self::send(state, seats, flow, request, first, now));
        }
        None
    }

    #[inline]
    fn send<R: Request>(
        state: &mut State<D::Line>,
        seats: &mut Seats<D>,
        flow: FlowId,
        request: R,
        first: bool,
        now: Nanos,
    ) -> Dispatch<R> {
        state.queued = state.queued.saturating_sub(1);
        let ticket = Self::start(state, seats, flow, request.describe(), first, now);
        Dispatch { request, ticket }
    }

    #[inline]
    fn start(
        state: &mut State<D::Line>,
        seats: &mut Seats<D>,
        flow: FlowId,
        description: Description,
        first: bool,
        now: Nanos,
    ) -> Ticket {
        let activity = &mut flow.of_mut(seats).activity;
        activity.dispatch(description.kind.sync, first, now);
        state.in_flight = state.in_flight.saturating_add(1);
        state.last_progress = now;
        let cost = description.sectors().into();
        Ticket { flow, cost }
    }
}

impl<D: Discipline> Policy for Turns<D> {
    const NAME: &'static CStr = D::NAME;
    const ATTRIBUTES: &'static [Attribute<Self>] = D::ATTRIBUTES;

    type Flow = ();
    type FlowState = ();
    type State = State<D::Line>;
    type Entry = Seat<D::Entry>;

    fn new(disk: Disk) -> Self {
        Self {
            discipline: D::default(),
            max_wait_ms: Tunable::max_wait_ms(),
            timed_out: Relaxed::default(),
            idle: Relaxed::default(),
            exhausted: Relaxed::default(),
            driver_depth: disk.depth.max(1),
            crowding: Crowding::default(),
            has_work: Relaxed::default(),
        }
    }

    #[inline]
    fn arrive<H: Host<Self>>(&self, host: &H, flow: FlowId, request: H::Request, now: Nanos) {
        host.lock_disk(|state, seats| {
            host.lock_flow(flow, |queues, ()| queues.push(request));
            state.queued = state.queued.saturating_add(1);
            let seat = flow.of_mut(seats);
            seat.activity.arrive(now);
            if state.contenders.insert(flow) {
                if state.contenders.len() == 2 {
                    state.contested = now;
                }
                seat.rejoin(state.clock, state.served, now);
                self.enqueue(state, seats, host.flows(), flow);
            }
            self.has_work.set(self.can_go_on(host, state, seats, now));
        });
    }

    /// Only for a lone flow, since with company a request seldom finds that it is its turn.
    #[inline]
    fn clear<H: Host<Self>>(&self, host: &H, flow: FlowId, request: Description) -> Option<Ticket> {
        if host.flows().active() > 1 {
            return None;
        }
        host.lock_disk(|state, seats| {
            let (now, sectors) = (request.arrived, request.sectors());
            let is_free = state.queued == 0 && !self.is_full(state);
            let mut turn = state
                .turn
                .filter(|turn| is_free && turn.grant.flow == flow)?;
            let activity = &mut flow.of_mut(seats).activity;
            let Step::Serve = self.step(state, &turn, activity, Some(sectors), now) else {
                return None;
            };
            activity.arrive(now);
            let first = turn.serve(sectors);
            state.turn = Some(turn);
            Some(Self::start(state, seats, flow, request, first, now))
        })
    }

    #[inline]
    fn has_work<H: Host<Self>>(&self, _host: &H) -> bool {
        self.has_work.get()
    }

    #[inline]
    fn dispatch<H: Host<Self>>(
        &self,
        host: &H,
        _near: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        host.lock_disk(|state, seats| {
            let dispatch = self.next(host, state, seats, now);
            let has_more = dispatch.is_some() && self.can_go_on(host, state, seats, now);
            self.has_work.set(has_more);
            dispatch
        })
    }

    #[inline]
    fn complete<H: Host<Self>>(&self, host: &H, ticket: Ticket, now: Nanos) -> bool {
        host.lock_disk(|state, seats| {
            let activity = &mut ticket.flow.of_mut(seats).activity;
            activity.complete(now);
            state.last_progress = now;
            let was_full = self.is_full(state);
            state.in_flight = state.in_flight.saturating_sub(1);
            if was_full && state.queued > 0 {
                self.has_work.set(self.can_go_on(host, state, seats, now));
                return self.has_work.get();
            }
            let has_turn = state
                .turn
                .is_some_and(|turn| turn.grant.flow == ticket.flow);
            if !has_turn || state.queued == 0 || activity.queued > 0 || activity.in_flight > 0 {
                return false;
            }
            let is_only = |turn: &Turn| Cost::from(turn.served) <= ticket.cost;
            if state.turn.as_ref().is_some_and(is_only) {
                state.first_done = Some(now);
            }
            self.check_tags(host, state, now);
            let idle_at = self.idle_at(state, activity, now);
            if idle_at > now {
                host.wake_at(idle_at);
                return false;
            }
            self.has_work.set(true);
            true
        })
    }

    fn timer<H: Host<Self>>(&self, host: &H, now: Nanos) {
        host.lock_disk(|state, seats| self.has_work.set(self.can_go_on(host, state, seats, now)));
    }
}
