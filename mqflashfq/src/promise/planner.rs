// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The planner's round: bring the shares up to date, read every flow, decide, grant every flow.
//!
//! It runs in the timer's interrupt. With a few flows one run makes the whole round. With more, each
//! run does a bounded part of it, and the rounds come more seldom.

use sched_core::{FlowId, Host, Nanos, Sacrifice, MAX_FLOWS};

use super::arithmetic::{scale, times};
use super::lanes;
use super::plan::{Period, Plan};
use super::tenant::{Tenant, WHOLE};
use crate::lane::Lane;
use crate::policy::MqFlashFq;

pub(super) const PERIOD: Nanos = Nanos::from_millis(1);
/// Work is counted in steps of about two hundred instructions. These are for one flow,
const READING: u32 = 9;
const GRANTING: u32 = 5;
/// for each of its branches, and more for one that is in use,
const BRANCH: u32 = 1;
const BUSY_BRANCH: u32 = 4;
/// and for one run of the timer, which then leaves the CPU for a while.
const RUN: u32 = 64;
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
    Granting,
}

#[derive(Default)]
pub(crate) struct Planner {
    stage: Stage,
    /// The index of the flow that the stage comes to next.
    next: usize,
    began: Nanos,
    period: Period,
    /// The steps of reading and granting in this round.
    steps: u32,
    journal: Lane,
    plan: Plan,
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
            let span = now.since(self.began).min(times(length, 4));
            (self.began, self.period) = (now, Period { length, span });
            self.journal = host.lock_flow(FlowId::JOURNAL, |_, state| state.lane.read(now));
            (left, self.stage) = (rest, Stage::Reading);
        }
        loop {
            let Some(flow) = promise.planned.first_from(self.next) else {
                self.next = 0;
                if self.stage == Stage::Granting {
                    return self.end_round(host).max(now.plus(BREAK));
                }
                self.decide(host, tenants, now);
                left = left.saturating_sub(READING);
                continue;
            };
            if left == 0 {
                return now.plus(BREAK);
            }
            self.next = flow.index().saturating_add(1);
            let steps = self.visit(host, flow, flow.of_mut(tenants), now);
            self.steps = self.steps.saturating_add(steps);
            left = left.saturating_sub(steps);
        }
    }

    /// Returns the steps that it took.
    fn visit<H: Host<MqFlashFq>>(
        &mut self,
        host: &H,
        flow: FlowId,
        tenant: &mut Tenant,
        now: Nanos,
    ) -> u32 {
        let (flows, trunk) = (host.flows(), host.flows().trunk(flow));
        let with = |own: u32, branches: u32| own.saturating_add(branches.saturating_mul(BRANCH));
        if trunk != flow {
            // A trunk answers for its branches, unless it left while `isolate` was off.
            if !host.policy().promise.planned.contains(trunk) {
                flows.prune(trunk);
            }
            return BUSY_BRANCH;
        }
        if self.stage == Stage::Granting {
            if tenant.visited < self.began {
                // It joined after the reading.
                return BRANCH;
            }
            let grant = self.plan.grant(flow, tenant, flows.active());
            if self.plan.has_lapsed(tenant) {
                flows.forfeit(flow);
            }
            return with(GRANTING, lanes::apply(host, flow, tenant, grant, now));
        }
        if tenant.generation != flows.generation(flow) {
            lanes::forget(host, flow, tenant);
        }
        let span = now.since(core::mem::replace(&mut tenant.visited, now));
        let metered = span.min(times(self.period.length, 4));
        let branches = lanes::read(host, flow, tenant, metered, now);
        let is_blocked = || host.is_writer_blocked(flow);
        (tenant.syncing).observe(&mut tenant.lane, &self.journal, metered, is_blocked);
        if tenant.is_busy() && tenant.lane.queued == 0 && tenant.lane.meter.demand.requests == 0 {
            flows.note_waiting(flow, now);
        }
        tenant.has_more_outside = host.has_more_outside(flow);
        tenant.due = flows.due(flow).of_wide(WHOLE);
        tenant.share = flows.share(flow).of_wide(WHOLE);
        tenant.weight = flows.earnings(flow, WHOLE).max(1);
        self.plan.book(flow, tenant, span, self.period);
        let (lost, held) = (tenant.lost(), tenant.lane.meter.held);
        flows.add_sacrifice(flow, Sacrifice { lost, held });
        with(READING, branches)
    }

    fn decide<H: Host<MqFlashFq>>(
        &mut self,
        host: &H,
        tenants: &mut [Tenant; MAX_FLOWS],
        now: Nanos,
    ) {
        let (promise, plan, span) = (&host.policy().promise, &mut self.plan, self.period.span);
        let gap = scale(span.0, 1, plan.completions().max(1));
        promise.is_fast.set(gap < FAST.0);
        match promise.has_company(now) {
            true => plan.decide(tenants, span, promise.driver_depth, now),
            false => plan.open(),
        }
        promise.first_window.set(plan.depth.cost);
        let depth = scale(plan.depth.cost, 1, plan.depth.request);
        promise.depth.set(depth.max(1));
        promise.surveys.set(plan.surveys);
        self.stage = Stage::Granting;
    }

    /// Returns when the next round is due.
    fn end_round<H: Host<MqFlashFq>>(&mut self, host: &H) -> Nanos {
        let steps = core::mem::take(&mut self.steps);
        // A survey keeps all but one flow waiting for several periods, so those are not made longer.
        let more = match self.plan.is_surveying() {
            true => Nanos(0),
            false => times(PERIOD_PER_STEP.1, steps.saturating_sub(FEW_STEPS).into()),
        };
        let length = PERIOD.max(times(PERIOD_PER_STEP.0, steps.into()).plus(more));
        host.policy().promise.period.set(length);
        self.stage = Stage::Resting;
        self.began.plus(length)
    }
}
