// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the planner decides. It takes the flows' readings one by one, decides once from their sums,
//! and then gives the grants one by one.

use sched_core::{FlowId, Nanos, MAX_FLOWS};

use super::arithmetic::add;
use super::catch_up::{CatchUp, Standings};
use super::depth::Depth;
use super::patience::Patience;
use super::pauses::{Pauses, Waiters};
use super::prices::{Price, PriceList};
use super::settling::Leftovers;
use super::survey::{Outcome, Survey};
use super::surveyor::{Need, Surveyor};
use super::tenant::Tenant;
use super::windows::{Handout, Traffic, Windows};
use crate::lane::Grant;

/// A flow's load is watched only until it has been idle for this long.
pub(super) const IDLE: Nanos = Nanos::from_millis(50);
/// A sync that waits this long beside an idle disk is taken to wait for a request that is held.
const LONGEST_STALL: Nanos = Nanos::from_millis(10);

/// Who sets the grants.
#[derive(Default)]
#[expect(clippy::large_enum_variant, reason = "there is one, and no heap")]
enum Mode {
    /// No one: there is nothing to share out.
    #[default]
    Open,
    /// With no handout in the first period.
    Windows(Option<Handout>),
    CatchUp,
    /// Once it has an outcome its grants stay for a period, so that the next survey can follow
    /// before others disturb the disk again.
    Survey(Survey, Option<Outcome>),
}

/// Sums over one visit to each flow.
#[derive(Default)]
struct Census {
    flows: u32,
    /// Of all flows, stuck or not.
    completions: u64,
    in_flight: u64,
    /// The price of the known flow with the greatest due, and that due.
    reference: Option<(Price, u64)>,
    neediest: Option<Need>,
    has_subject: bool,
    leftovers: Leftovers,
    standings: Standings,
    waiters: Waiters,
    traffic: Traffic,
    /// Some task is in `fsync`, with nothing in the disk for it.
    any_stalled: bool,
}

/// One period of the planner.
#[derive(Clone, Copy, Default)]
pub(super) struct Period {
    /// What it was meant to last, and what it did.
    pub(super) length: Nanos,
    pub(super) span: Nanos,
}

#[derive(Default)]
pub(super) struct Plan {
    mode: Mode,
    census: Census,
    patience: Patience,
    pauses: Pauses,
    /// Flows that have no price are charged this.
    reference: Price,
    prices: PriceList,
    surveyor: Surveyor,
    /// For how long the disk has been idle while some flow was stalled.
    stall: Nanos,
    pub(super) surveys: u64,
    catch_up: CatchUp,
    windows: Windows,
    pub(super) depth: Depth,
}

impl Plan {
    /// Books what `tenant` did in the `span` since its last reading.
    pub(super) fn book(&mut self, flow: FlowId, tenant: &mut Tenant, span: Nanos, period: Period) {
        let (now, busy) = (tenant.visited, tenant.lane.meter.busy);
        if let Mode::Survey(survey, Some(outcome)) = &self.mode {
            if let Some(known) = outcome.finding().filter(|_| flow != survey.flow) {
                tenant.borrow(known);
            }
        }
        let price = tenant.charge(self.reference, self.pauses.disk_collects());
        tenant.reprice(self.catch_up.with_surcharge(tenant, price));
        if tenant.lane.meter.sent_a_write {
            self.patience.last_write = Some(now);
            // The next survey would have that trickle too, however long it waited.
            match &mut self.mode {
                Mode::Survey(survey, _) if survey.has_stopped(flow) => {
                    survey.intrusion = survey.intrusion.max(Nanos(tenant.request_time()));
                }
                _ => self.surveyor.note_writes(now),
            }
        }
        tenant.is_stuck = tenant.pause() >= self.patience.at(now);

        let census = &mut self.census;
        if let Mode::Survey(survey, _) = &self.mode {
            tenant.account.excuse(tenant.lane.in_flight_cost);
            census.has_subject |= flow == survey.flow;
            census.leftovers = census.leftovers.max(survey.leftovers(flow, tenant, now));
            if flow != FlowId::IDLE && tenant.is_at_first_look() {
                tenant.watch_load(span, &self.prices, self.reference);
            }
        } else {
            // The idle class has no promise, and so needs no price.
            if flow != FlowId::IDLE {
                tenant.watch_load(span.min(busy.plus(IDLE)), &self.prices, self.reference);
            }
            self.catch_up.book(tenant, span);
        }
        add(&mut census.completions, tenant.lane.meter.completions);
        add(&mut census.in_flight, tenant.lane.in_flight.into());
        census.any_stalled |= tenant.syncing.is_stalled();
        census.flows = census.flows.saturating_add(1);
        if let Some(known) = &tenant.known {
            if census.reference.is_none_or(|other| tenant.due >= other.1) {
                census.reference = Some((known.price, tenant.due));
            }
        }
        let all_are_short = self.catch_up.all_are_short();
        if let Some(need) = (self.surveyor).need(flow, tenant, &self.pauses, all_are_short, now) {
            if census.neediest.is_none_or(|other| need.rank >= other.rank) {
                census.neediest = Some(need);
            }
        }
        census.standings.include(tenant, period.length);
        census.waiters.include(tenant);
        if !tenant.is_stuck {
            (census.traffic).include(flow, tenant, self.depth.cost, period.span);
        }
    }

    /// The completions that were booked since the last decision.
    pub(super) fn completions(&self) -> u64 {
        self.census.traffic.completions
    }

    pub(super) fn is_surveying(&self) -> bool {
        matches!(self.mode, Mode::Survey(..))
    }

    /// No flow has any other to fear.
    pub(super) fn open(&mut self) {
        (self.mode, self.census) = (Mode::Open, Census::default());
    }

    /// Every flow has been booked.
    pub(super) fn decide(
        &mut self,
        tenants: &mut [Tenant; MAX_FLOWS],
        span: Nanos,
        driver_depth: u32,
        now: Nanos,
    ) {
        let census = core::mem::take(&mut self.census);
        self.patience
            .step(census.completions, census.in_flight, span);
        self.stall = match census.any_stalled && census.in_flight == 0 && census.completions == 0 {
            true => self.stall.plus(span),
            false => Nanos(0),
        };
        self.reference = census.reference.map_or(self.reference, |known| known.0);
        if self.survey(&census, tenants, span, now) {
            return;
        }
        let had_windows = matches!(self.mode, Mode::Windows(_));
        self.pauses.step(&census.waiters, span);
        (self.catch_up).step(&census.standings, self.pauses.longest_round(), span);
        if had_windows {
            // Flows with small shares send as their grants come, so some must be able to wait.
            let most_requests = driver_depth.saturating_add(census.flows.div_ceil(4));
            let was_held = census.standings.worst.is_some_and(|worst| worst.1);
            (self.depth).step(
                &census.traffic,
                &self.catch_up,
                was_held,
                span,
                most_requests,
            );
        }
        self.mode = if self.catch_up.is_running() {
            Mode::CatchUp
        } else if had_windows {
            let pacer = self.depth.pacer().map(|flow| flow.of(tenants));
            let handout = (self.windows).step(&census.traffic, self.depth.cost, pacer, span);
            Mode::Windows(Some(handout))
        } else {
            self.depth.resume();
            Mode::Windows(None)
        };
    }

    /// Carries on the survey, or begins one. Returns whether there is one.
    fn survey(
        &mut self,
        census: &Census,
        tenants: &mut [Tenant; MAX_FLOWS],
        span: Nanos,
        now: Nanos,
    ) -> bool {
        let Mode::Survey(survey, outcome @ None) = &mut self.mode else {
            if !self.is_surveying() {
                self.surveyor.rest(span);
            }
            let need = census.neediest.filter(|_| census.flows > 1);
            if let Some(need) = need {
                self.mode =
                    Mode::Survey(self.surveyor.begin(need, tenants, &self.pauses, now), None);
            }
            return need.is_some();
        };
        let tenant = survey.flow.of_mut(tenants);
        *outcome = match census.neediest {
            _ if !census.has_subject => Some(Outcome::Abandoned),
            Some(need) if need.interrupts(survey) => Some(Outcome::Postponed),
            _ => survey.step(tenant, census.leftovers, now),
        };
        match *outcome {
            None => return true,
            Some(Outcome::Abandoned) => tenant.suspect = None,
            Some(Outcome::Postponed) => tenant.suspect = Some(survey.load()),
            Some(Outcome::Priced(known)) => tenant.learn(known),
        }
        let found = outcome.as_ref().and_then(Outcome::finding).copied();
        if let Some(known) = found {
            self.prices.record(known);
            if known.load.writes_often() {
                self.pauses.note_wave(survey.wave());
            }
            if known.load.fills_a_cache() {
                self.pauses.note_backlog(survey.backlog(known.price));
            }
        }
        self.surveyor.ended(survey, found, &self.pauses, now);
        self.surveys = self.surveys.wrapping_add(1);
        true
    }

    /// What `tenant` may do in the next period.
    pub(super) fn grant(&self, flow: FlowId, tenant: &mut Tenant, active_flows: u32) -> Grant {
        tenant.is_making_way = self.is_surveying();
        tenant.longest_wait = match &self.mode {
            Mode::Survey(survey, _) => tenant.longest_wait_for(survey, self.pauses.wave),
            _ => tenant.longest_wait(active_flows, self.catch_up.round),
        };
        match &self.mode {
            Mode::Open => Grant::OPEN,
            Mode::Windows(None) => Windows::resume(tenant, self.depth.cost),
            Mode::Windows(Some(handout)) => handout.grant(tenant, &self.catch_up),
            Mode::CatchUp if self.stall >= LONGEST_STALL => Grant::ONE_REQUEST,
            Mode::CatchUp => self.catch_up.grant(tenant),
            Mode::Survey(survey, _) => survey.grant(flow),
        }
    }

    /// Whether `tenant` could not use what its last grant handed it.
    pub(super) fn has_lapsed(&self, tenant: &Tenant) -> bool {
        matches!(self.mode, Mode::Windows(Some(_))) && tenant.window.lapsed
    }
}
