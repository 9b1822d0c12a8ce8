// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The planner's round: bring the shares up to date, read every flow, decide, grant every flow.
//!
//! It runs in the timer's interrupt. With a few flows one run makes the whole round. With more, each
//! run does a bounded part of it, and the rounds come more seldom.

use sched_core::{FlowId, Host, Nanos, MAX_FLOWS};

use super::appraisal::{CommonPrices, Company};
use super::arithmetic::{add, times};
use super::blame::Blame;
use super::disk::{Disk, Traffic};
use super::ledger::Ledger;
use super::lending::{Haste, LEASE};
use super::tenant::Tenant;
use super::turns::Turns;
use super::{lanes, shares, window};
use crate::lane::{Grant, Lane};
use crate::policy::{settings, MqFlashFq};

pub(super) const PERIOD: Nanos = Nanos::from_millis(1);
/// Periods are so many times as long while no flow is held or near to being short.
const CALM: u64 = 3;
/// A flow is alone if the others' pressure is this many times less than its own.
const ALONE: u64 = 8;
/// Work is counted in steps of about two hundred instructions. These are for one flow,
const READING: u32 = 5;
const WEIGHING: u32 = 1;
const SETTLING: u32 = 3;
const GRANTING: u32 = 3;
/// for each of its branches, and more for one that is in use,
const BRANCH: u32 = 1;
const BUSY_BRANCH: u32 = 4;
/// and for one run of the timer, which then leaves the CPU for a while.
const RUN: u32 = 36;
const BREAK: Nanos = Nanos::from_micros(150);
/// A period lasts this long for each step, which bounds the CPU time that planning takes. Beyond a few
/// dozen flows none has a due worth following closely, and each step adds more.
const PERIOD_PER_STEP: (Nanos, Nanos) = (Nanos::from_micros(5), Nanos::from_micros(12));
const FEW_STEPS: u32 = 512;
/// Completions that come closer together than this make a disk fast.
const FAST: Nanos = Nanos::from_micros(25);

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Resting,
    Rebalancing,
    Reading,
    Weighing,
    Settling,
    Granting,
}

/// What tells each flow whether it was alone.
#[derive(Default)]
struct Crowd {
    lingering: u64,
    /// The time in the disk of the flows that are more than background noise.
    in_disk: u64,
    /// The flows that had a request in the disk throughout.
    saturated: u64,
}

impl Tenant {
    fn crowding(&self) -> u64 {
        match self.need.is_slight() || self.occupancy == 0 {
            true => 0,
            false => self.lane.meter.in_disk.0,
        }
    }
}

#[derive(Default)]
pub(crate) struct Planner {
    stage: Stage,
    /// The index of the flow that the stage comes to next.
    next: usize,
    /// The number of this period, and when it was read.
    period: u64,
    began: Nanos,
    /// The steps that it has taken.
    steps: u32,
    journal: Lane,
    traffic: Traffic,
    crowd: Crowd,
    prices: CommonPrices,
    disk: Disk,
    ledger: Ledger,
    turns: Turns,
    haste: Haste,
    blame: Blame,
}

impl Planner {
    /// Returns when to run next.
    pub(super) fn run<H: Host<MqFlashFq>>(
        &mut self,
        host: &H,
        tenants: &mut [Tenant; MAX_FLOWS],
        now: Nanos,
    ) -> Nanos {
        let (flows, promise) = (host.flows(), &host.policy().promise);
        let (mut left, length) = (RUN, promise.period.get());
        if self.stage == Stage::Resting {
            if now.since(self.began).0 < length.0 / 2 && now >= self.began {
                return self.began.plus(length);
            }
            flows.begin_rebalance(now);
            self.stage = Stage::Rebalancing;
        }
        if self.stage == Stage::Rebalancing {
            let Some(rest) = flows.continue_rebalance(left) else {
                return now.plus(BREAK);
            };
            let elapsed = now.since(self.began).0;
            let has_slept = elapsed > times(length.0, 16);
            (self.ledger).open(if has_slept { length.0 } else { elapsed }, &self.disk);
            self.haste.recover(elapsed);
            (self.period, self.began) = (self.period.wrapping_add(1), now);
            self.journal = host.lock_flow(FlowId::JOURNAL, |_, state| state.lane.read(now));
            (self.traffic, self.crowd) = Default::default();
            (left, self.stage) = (rest, Stage::Reading);
        }
        loop {
            let Some(flow) = promise.planned.first_from(self.next) else {
                self.next = 0;
                self.end_stage(host, tenants);
                if self.stage == Stage::Resting {
                    return self.began.plus(promise.period.get()).max(now.plus(BREAK));
                }
                continue;
            };
            if left == 0 {
                return now.plus(BREAK);
            }
            self.next = flow.index().saturating_add(1);
            let steps = self.visit(host, flow, tenants, now);
            self.steps = self.steps.saturating_add(steps);
            left = left.saturating_sub(steps);
        }
    }

    /// Returns the steps that it took.
    fn visit<H: Host<MqFlashFq>>(
        &mut self,
        host: &H,
        flow: FlowId,
        tenants: &mut [Tenant; MAX_FLOWS],
        now: Nanos,
    ) -> u32 {
        let (flows, trunk) = (host.flows(), host.flows().trunk(flow));
        let with = |own: u32, branches: u32| own.saturating_add(branches.saturating_mul(BRANCH));
        if trunk != flow {
            // A trunk answers for its branches, unless it left while `isolate` was off.
            if !host.policy().promise.planned.contains(trunk) {
                flows.prune(trunk);
            }
            return if self.stage == Stage::Reading {
                BUSY_BRANCH
            } else {
                BRANCH
            };
        }
        let tenant = flow.of_mut(tenants);
        match self.stage {
            Stage::Reading => {
                let branches = self.read(host, flow, tenant, now);
                if tenant.account.takes_part && flow != FlowId::IDLE {
                    shares::count(flows, tenants, flow, self.period);
                }
                with(READING, branches)
            }
            // It joined after the reading.
            _ if tenant.visited < self.began => BRANCH,
            Stage::Weighing => {
                self.weigh(flow, tenant);
                WEIGHING
            }
            Stage::Settling => {
                let share = match flow {
                    FlowId::IDLE => 1,
                    _ => shares::share(flows, tenants, flow, self.period),
                };
                let tenant = flow.of_mut(tenants);
                let billed = self.ledger.settle(tenant, share);
                (self.turns).include(flow, tenant, billed, self.disk.horizon());
                flows.add_due(flow, tenant.due());
                flows.add_sacrifice(flow, self.blame.include(tenant, billed));
                SETTLING
            }
            _ => {
                flows.add_footprint(flow, self.blame.footprint(tenant));
                self.look_for_waiters(host, flow, tenants, now);
                with(GRANTING, self.grant(host, flow, flow.of_mut(tenants), now))
            }
        }
    }

    /// Hurries the writeback of a held `flow`, if another waits for it.
    fn look_for_waiters<H: Host<MqFlashFq>>(
        &mut self,
        host: &H,
        flow: FlowId,
        tenants: &mut [Tenant; MAX_FLOWS],
        now: Nanos,
    ) {
        let (flows, tenant) = (host.flows(), flow.of(tenants));
        let is_held = tenant.standing.is_restricted || now < tenant.standing.hurried_until;
        if !is_held || tenant.lane.queued == 0 {
            return;
        }
        let mut lanes = flows.branches(flow).chain([flow]);
        let lane = lanes.find(|&lane| flows.queued(lane) > 0).unwrap_or(flow);
        let share_of = |waiter| shares::share(flows, tenants, waiter, self.period);
        if self.haste.grants(flow, host.waiters(lane), share_of, now) {
            flow.of_mut(tenants).standing.hurried_until = now.plus(LEASE);
        }
    }

    /// Returns the number of the flow's branches.
    fn grant<H: Host<MqFlashFq>>(
        &self,
        host: &H,
        flow: FlowId,
        tenant: &mut Tenant,
        now: Nanos,
    ) -> u32 {
        let role = tenant.standing.role;
        let grant = if host.policy().promise.has_company(now) && settings(host).holds() {
            (self.turns).grant(flow, tenant, &self.disk, host.flows().active())
        } else {
            tenant.standing.release();
            Grant::OPEN
        };
        if tenant.standing.role != role {
            host.note_role(flow, role, tenant.standing.role, tenant.account.funds);
        }
        lanes::apply(host, flow, tenant, (grant, self.disk.horizon()), now)
    }

    /// Returns the number of the flow's branches.
    fn read<H: Host<MqFlashFq>>(
        &mut self,
        host: &H,
        flow: FlowId,
        tenant: &mut Tenant,
        now: Nanos,
    ) -> u32 {
        let flows = host.flows();
        if tenant.generation != flows.generation(flow) {
            lanes::forget(host, flow, tenant);
        }
        let elapsed = now.since(core::mem::replace(&mut tenant.visited, now)).0;
        tenant.span = elapsed.min(times(self.ledger.span, 2));
        if elapsed > tenant.span {
            tenant.need.rest(elapsed, tenant.account.share);
        }
        let span = Nanos(tenant.span);
        let branches = lanes::read(host, flow, tenant, span, now);
        let is_blocked = || host.is_writer_blocked(flow);
        (tenant.syncing).observe(&mut tenant.lane, &self.journal, span, is_blocked);
        if tenant.is_busy() && tenant.lane.queued == 0 && tenant.lane.meter.sent.requests == 0 {
            flows.note_waiting(flow, now);
        }
        tenant.observe(
            &mut self.disk,
            &self.prices,
            host.policy().promise.driver_depth,
        );
        self.turns.note_presence(tenant, self.disk.horizon());
        self.ledger.include(tenant, &self.disk);
        self.haste.charge(tenant, &self.disk);

        let (meter, traffic) = (&tenant.lane.meter, &mut self.traffic);
        add(&mut traffic.completions, meter.completions);
        add(&mut traffic.done, meter.done);
        add(&mut traffic.in_flight, tenant.lane.in_flight.into());
        add(&mut traffic.written, meter.sent.written);
        add(&mut traffic.backlog, tenant.backlog);
        traffic.largest = traffic.largest.max(tenant.recent.request);
        traffic.is_syncing |= tenant.is_flushing;
        add(&mut traffic.occupancy, tenant.occupancy);
        add(&mut self.crowd.lingering, tenant.lingering);
        add(&mut self.crowd.in_disk, tenant.crowding());
        add(&mut self.crowd.saturated, tenant.is_saturated().into());
        branches
    }

    fn weigh(&mut self, flow: FlowId, tenant: &mut Tenant) {
        let (crowd, request) = (&self.crowd, tenant.recent.request);
        let others = (self.traffic.occupancy).saturating_sub(tenant.occupancy);
        let their_time = crowd.in_disk.saturating_sub(tenant.crowding());
        let their_requests = (self.traffic.in_flight).saturating_sub(tenant.lane.in_flight.into());
        let trifle = tenant.occupancy.max(request) / ALONE;
        // Small reads can starve large writes, so their time counts as well as their cost.
        let is_undisturbed = others <= trifle && their_time <= tenant.span / 2;
        let others_pause = crowd.saturated <= tenant.is_saturated().into();
        let company = Company {
            is_alone: is_undisturbed || (others_pause && self.turns.counts_as_alone(flow)),
            is_quiet: others <= times(request, 2) && their_requests <= 1,
            is_doubtful: crowd.lingering.saturating_sub(tenant.lingering) > trifle
                && !self.turns.is_cut_short(flow),
        };
        tenant.appraise(company, &self.disk, &mut self.prices);
        let is_overdue = tenant.kept == 0 && tenant.lane.meter.completions == 0 && tenant.is_busy();
        self.traffic.is_stalled |= is_overdue && tenant.standing.is_awaited;
        self.ledger.weigh(tenant);
    }

    fn end_stage<H: Host<MqFlashFq>>(&mut self, host: &H, tenants: &mut [Tenant; MAX_FLOWS]) {
        let (promise, traffic, span) = (&host.policy().promise, &self.traffic, self.ledger.span);
        self.stage = match self.stage {
            Stage::Reading => Stage::Weighing,
            Stage::Weighing => {
                self.ledger.close();
                self.blame = Blame::of(self.ledger.charges());
                Stage::Settling
            }
            Stage::Settling => {
                self.disk.step(traffic, span);
                let (waste, horizon) = (self.ledger.waste(), self.disk.horizon());
                match settings(host).holds() {
                    true => self.turns.decide(tenants, span, waste, horizon),
                    false => self.turns.abstain(),
                }
                let first_window = self.disk.capacity(window::SHORT_QUEUE).max(window::FIRST);
                promise.first_window.set(first_window);
                promise
                    .is_fast
                    .set(times(FAST.0, traffic.completions) > span);
                promise.depth.set(traffic.in_flight.max(1));
                promise.surveys.set(self.turns.surveys);
                Stage::Granting
            }
            _ => {
                let steps = core::mem::take(&mut self.steps);
                let more = times(PERIOD_PER_STEP.1 .0, steps.saturating_sub(FEW_STEPS).into());
                let length = times(PERIOD_PER_STEP.0 .0, steps.into()).saturating_add(more);
                let calm = if self.turns.is_calm() { CALM } else { 1 };
                promise.period.set(Nanos(times(length.max(PERIOD.0), calm)));
                Stage::Resting
            }
        };
    }
}
