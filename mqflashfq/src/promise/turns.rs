// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Who sends in the next period.
//!
//! A flow's turn begins when its funds rise a little above zero, and ends when they fall as far
//! below: it is then *ahead*. While a victim has its turn, the flows that are ahead are *guests*,
//! and have only the room that it can spare. With no such victim, no one is held.

use sched_core::{FlowId, Nanos, Role, MAX_FLOWS};

use super::arithmetic::{add, credit, millis, net, pour, scale, signed, times, WHOLE};
use super::disk::Disk;
use super::need::allowance;
use super::room::{Guests, Host};
use super::survey::{Progress, Survey};
use super::tenant::Tenant;
use super::window::{self, LONGEST_GUESS, SHORT_QUEUE};
use crate::lane::Grant;

/// The disk waits for a flow that has just had a request for at least this long.
const GRACE: u64 = 1_500_000;
/// Funds swing each way by two requests, or two periods' pay. Turns grow from that by a tenth of the
/// time that is wasted beyond this part, and shrink likewise.
const WASTE: u64 = WHOLE / 64;
/// A budget for so many periods keeps the disk full.
const FULL_SPEED: u64 = 4;
/// A guest that writes may have this much of the disk's time in the cache.
const GUEST_BACKLOG: u64 = millis(5);
/// A request that has had the disk to itself for half a horizon is not waited for, or for this long
/// if others' writes may be in its way.
const LONGEST_FLUSH: u64 = millis(1_000);
/// A sync that waits this long beside an idle disk is taken to wait for a request that is held.
const LONGEST_STALL: u64 = millis(10);
/// A write that gets through for want of a turn may take up an eighth of the wait before it.
const TRICKLE: u64 = 8;
/// So that such requests do not fill the disk, the wait is at least this for each active flow.
const WAIT_PER_FLOW: u64 = millis(10);

/// Sums over one visit to each flow.
#[derive(Default)]
struct Census {
    /// The victims whose turn it is and that are present, and the least of their rooms.
    victims: u32,
    room: u64,
    /// For how long the others have been away.
    absence: Option<u64>,
    /// Of the flows that have no turn yet, or no price, the victim with the most funds.
    next: Option<(i64, FlowId)>,
    unpriced: Option<(i64, FlowId)>,
    /// A victim in debt has a turn only if no other debt is paid sooner. This is minus that time.
    least_ahead: Option<i64>,
    guests: Guests,
    /// The most that a guest is charged for a request.
    dearest: u64,
    survey: Progress,
    is_in_use: bool,
    /// Some task is in `fsync`, with nothing in the disk for it.
    any_stalled: bool,
    any_needy: bool,
}

#[derive(Default)]
pub(super) struct Turns {
    census: Census,
    last: Census,
    survey: Option<Survey>,
    pub(super) surveys: u64,
    /// What turns have grown to.
    turn: u64,
    /// For how long the disk has been idle while some flow was stalled.
    stall: u64,
}

fn choose(best: &mut Option<(i64, FlowId)>, funds: i64, flow: FlowId) {
    *best = (*best).max(Some((funds, flow)));
}

impl Turns {
    fn is_holding(&self) -> bool {
        self.last.victims > 0 || self.survey.is_some()
    }

    /// No flow is held, or near to being short.
    pub(super) fn is_calm(&self) -> bool {
        !self.is_holding() && !self.last.any_needy
    }

    fn is_surveying(&self, flow: FlowId) -> bool {
        self.survey.is_some_and(|survey| survey.flow == flow)
    }

    /// Whether `flow` is as nearly alone as its survey can make it.
    pub(super) fn counts_as_alone(&self, flow: FlowId) -> bool {
        (self.survey).is_some_and(|survey| survey.flow == flow && survey.settles_for_less())
    }

    /// Whether `flow` must do without waiting for others' writes to leave the cache.
    pub(super) fn is_cut_short(&self, flow: FlowId) -> bool {
        (self.survey).is_some_and(|survey| survey.flow == flow && survey.is_cut_short)
    }

    fn turn(&self, tenant: &Tenant, horizon: u64) -> u64 {
        let requests = (tenant.account.tariff).time(times(tenant.recent.request, 2));
        let turn = requests.max(tenant.account.of(times(tenant.span, 2)));
        turn.max(self.turn).min(tenant.account.of(horizon / 2))
    }

    /// The disk waits for a flow for as long as a guest's request would hold it up.
    pub(super) fn note_presence(&self, tenant: &mut Tenant, horizon: u64) {
        let patience = match tenant.is_behind_writes {
            true => LONGEST_FLUSH,
            false => horizon / 2,
        };
        let was_stuck = !tenant.standing.is_present && tenant.unanswered > 0;
        let grace = self.last.dearest.min(horizon / 4).max(GRACE);
        tenant.standing.is_present = match tenant.is_busy() {
            true => tenant.unanswered <= patience && !(was_stuck && tenant.silence() > horizon / 2),
            false => tenant.silence() < grace,
        };
    }

    /// Follows the settling of the account of `tenant`, which was `billed` for others' losses.
    pub(super) fn include(&mut self, flow: FlowId, tenant: &mut Tenant, billed: u64, horizon: u64) {
        let (turn, funds) = (self.turn(tenant, horizon), tenant.account.funds);
        let (is_short, standing) = (tenant.need.is_short(), &mut tenant.standing);
        standing.is_ahead = flow == FlowId::IDLE
            || funds < net(0, turn)
            || (standing.is_ahead && funds <= signed(turn));
        // The room lets the guests back in gradually.
        let is_easing = standing.is_victim && standing.is_present && self.last.guests.are_held;
        standing.is_victim = flow != FlowId::IDLE && (is_short || is_easing);
        let (account, span) = (&tenant.account, tenant.span);
        let most = account.of(times(horizon, 2));
        pour(&mut standing.harm, billed, account.of(span / 4), most);

        self.include_for_survey(flow, tenant, horizon);
        let (census, standing) = (&mut self.census, &tenant.standing);
        census.is_in_use |= tenant.lane.in_flight > 0 || tenant.lane.meter.completions > 0;
        census.any_stalled |= tenant.syncing.is_stalled();
        census.any_needy |= is_short || tenant.need.is_in_doubt() || tenant.lane.meter.held.0 > 0;
        match (standing.is_present, standing.is_ahead, standing.is_victim) {
            (true, false, true) => self.include_victim(tenant),
            (true, true, is_victim) => {
                let rank = net(credit(funds), tenant.account.time_to_pay());
                census.least_ahead = census.least_ahead.max(Some(rank.min(0)));
                if is_victim {
                    choose(&mut census.next, rank, flow);
                }
                let (guests, request) = (&mut census.guests, tenant.recent.request);
                add(&mut guests.shares, tenant.account.share);
                add(&mut guests.requests, request);
                add(&mut guests.occupancy, tenant.occupancy);
                add(&mut guests.kept, tenant.kept);
                guests.are_held |= tenant.lane.meter.held.0 > 0;
                census.dearest = census.dearest.max(tenant.account.tariff.time(request));
            }
            (false, false, true) if !tenant.is_busy() => {
                census.absence = Some(tenant.silence().min(census.absence.unwrap_or(u64::MAX)));
            }
            _ => {}
        }
    }

    fn include_victim(&mut self, tenant: &mut Tenant) {
        let (census, room) = (&mut self.census, &mut tenant.standing.room);
        if self.last.victims > 0 && self.survey.is_none() && !tenant.standing.is_guest {
            let host = Host {
                lost: tenant.lost,
                span: tenant.span,
                latency: tenant.appraisal.latency,
                allowance: allowance(tenant.account.share),
                is_short: tenant.need.is_short(),
                is_priced: tenant.appraisal.is_trusted,
            };
            room.adjust(&host, &self.last.guests);
        }
        census.room = match census.victims {
            0 => room.cost,
            _ => room.cost.min(census.room),
        };
        census.victims = census.victims.saturating_add(1);
    }

    fn include_for_survey(&mut self, flow: FlowId, tenant: &Tenant, horizon: u64) {
        let (standing, funds) = (&tenant.standing, tenant.account.funds);
        let (is_priced, means) = (tenant.appraisal.is_trusted, tenant.account.of(horizon));
        let is_subject = self.is_surveying(flow);
        let progress = &mut self.census.survey;
        if is_subject {
            progress.is_wanted = standing.is_present && (!is_priced || tenant.needs_latency());
            progress.is_disturbed = tenant.lane.meter.completions > 0 && !tenant.company.is_alone;
            (progress.unanswered, progress.means) = (tenant.unanswered, means);
        } else if standing.is_guest {
            progress.others_in_disk |= tenant.lane.in_flight > 0 && tenant.occupancy > 0;
            progress.others_in_cache |= tenant.backlog > 0;
            progress.piles_up |=
                tenant.backlog > 0 && tenant.recent.load.is_outgrown_by(tenant.lane.queued);
        }
        // Too high a price keeps a flow in debt for good, so a brief survey is had on credit.
        let is_brief = !tenant.recent.has_writes() && !tenant.company.is_doubtful;
        let has_credit = tenant.can_pay_for_a_survey(horizon) || is_brief;
        let can_pay = means >= tenant.span && has_credit;
        let may_ask = can_pay && standing.is_present && tenant.visited >= standing.next_survey;
        let is_worth_it = tenant.need.is_worth_a_survey(tenant.company.is_doubtful);
        if may_ask && !is_priced && !is_subject && is_worth_it {
            choose(&mut self.census.unpriced, funds, flow);
        }
    }

    /// Every flow has been included. `waste` is the time that none of them kept.
    pub(super) fn decide(
        &mut self,
        tenants: &mut [Tenant; MAX_FLOWS],
        span: u64,
        waste: i64,
        horizon: u64,
    ) {
        let mut census = core::mem::take(&mut self.census);
        let next = census
            .next
            .filter(|&(rank, _)| Some(rank) >= census.least_ahead);
        if let (0, Some((_, flow))) = (census.victims, next) {
            flow.of_mut(tenants).standing.is_ahead = false;
            census.victims = 1;
        }
        if self.last.victims > 0 && self.survey.is_none() {
            let excess = waste.saturating_sub(signed(scale(span, WASTE, WHOLE)));
            self.turn = credit(signed(self.turn).saturating_add(excess / 10)).min(horizon / 4);
        }
        if let Some(survey) = self.survey.take_if(|it| !it.step(&census.survey, span)) {
            let tenant = survey.flow.of_mut(tenants);
            tenant.standing.next_survey = survey.retry(tenant, horizon);
            if survey.began_blind && tenant.appraisal.price.is_known() {
                tenant.need.forget_shortfall();
                tenant.standing.is_victim = false;
            }
        }
        if let (None, Some((_, flow))) = (self.survey, census.unpriced) {
            self.survey = Some(Survey::new(flow, flow.of(tenants), horizon));
            self.surveys = self.surveys.wrapping_add(1);
        }
        let is_stalled = census.any_stalled && !census.is_in_use;
        self.stall = if is_stalled {
            self.stall.saturating_add(span)
        } else {
            0
        };
        self.last = census;
    }

    /// Comes in place of [`Turns::decide`] while nothing may be held.
    pub(super) fn abstain(&mut self) {
        *self = Self {
            surveys: self.surveys,
            ..Self::default()
        };
    }

    /// What `tenant` may do in the next period, with so many `flows` active.
    pub(super) fn grant(
        &self,
        flow: FlowId,
        tenant: &mut Tenant,
        disk: &Disk,
        flows: u32,
    ) -> Grant {
        let (request, writes) = (tenant.recent.request, tenant.recent.has_writes());
        let account = &tenant.account;
        // A share swells while the victims pause, and a cache would take many pauses' worth at once.
        let is_filling = tenant.standing.is_ahead && writes && account.pending > GUEST_BACKLOG;
        let is_light = flow != FlowId::IDLE && tenant.need.is_light(account.funds) && !is_filling;
        let is_subject = self.is_surveying(flow);
        // A survey's last moment is so brief that only background noise is let in, unless it drags on.
        let makes_way = self
            .survey
            .is_some_and(|survey| match survey.holds_readers {
                true => !(is_light && (tenant.need.is_slight() || survey.is_stuck)),
                false => tenant.backlog > 0 && !is_light,
            });
        let is_exempt = is_light || is_subject;
        let (standing, meter) = (&mut tenant.standing, &tenant.lane.meter);

        let binds = meter.held.0 > 0 && meter.completions > 0 && !standing.is_restricted;
        let first = disk.capacity(SHORT_QUEUE).max(window::FIRST);
        // One that is alone will have its price in a moment.
        let may_grow = binds
            && standing.window < times(tenant.lane.requests(), request)
            && standing.window < disk.capacity(LONGEST_GUESS)
            && !self.is_holding()
            && !tenant.company.is_alone;
        standing.window = window::next(
            standing.window,
            &tenant.appraisal,
            &tenant.recent,
            first,
            may_grow,
        );
        let most = self.longest_queue(tenant, disk, first);
        let (standing, account) = (&mut tenant.standing, &tenant.account);
        standing.window = standing.window.min(most.max(times(request, 2)));
        if writes && disk.pause > 0 {
            // Its writes ride out a pause on the dies that are not collecting.
            standing.window = u64::MAX;
        }
        // The cache's rate is a guess on the slow side, so what the flow is charged bounds it.
        let written = if writes { request } else { 0 };
        let harm = (disk.drain_time(written)).min(times(account.tariff.time(written), 2));
        let hold = disk.longest_hold(account.tariff.time(request));
        let wait = hold.max(times(harm, TRICKLE).min(LONGEST_FLUSH));
        standing.longest_wait = Nanos(wait.max(times(WAIT_PER_FLOW, flows.into())));

        let yields = standing.is_ahead && self.last.victims > 0 && !is_light;
        let is_hurried = tenant.visited < standing.hurried_until;
        standing.is_guest = !is_subject && !is_hurried && (makes_way || yields);
        let has_turn = standing.is_victim && standing.is_present && !standing.is_ahead;
        standing.is_awaited = has_turn && !standing.is_guest && self.last.guests.are_held;
        standing.role = match standing.is_guest {
            true if flow == FlowId::IDLE => Role::HeldAsIdle,
            true if yields => Role::HeldForDebt,
            true => Role::HeldForSurvey,
            false if is_hurried => Role::TurnForSync,
            false if is_subject => Role::TurnForSurvey,
            false if standing.is_awaited => Role::TurnAsVictim,
            false => Role::Free,
        };
        let grant = match standing.is_guest {
            true => self.as_guest(tenant, disk),
            false => self.in_turn(tenant, is_exempt || is_hurried, disk),
        };
        let wanted = times(tenant.lane.requests(), request).min(tenant.standing.window);
        tenant.standing.is_restricted = grant.window.min(grant.budget) < wanted;
        grant
    }

    /// The most that the window of `tenant` may be, for what its price cannot tell.
    fn longest_queue(&self, tenant: &Tenant, disk: &Disk, first: u64) -> u64 {
        let is_blind = !tenant.appraisal.price.is_known() && !tenant.recent.has_writes();
        let by_load = if tenant.recent.load.has_only_writes() {
            // A price that was taken on an empty cache would let its queue last for many turns.
            disk.sustained_capacity(LONGEST_GUESS).max(first)
        } else if is_blind && self.is_holding() {
            // A price takes a few round trips, which a long queue on a slow disk never completes.
            tenant.account.tariff.cost(LONGEST_GUESS)
        } else {
            u64::MAX
        };
        by_load.min(window::most(&tenant.appraisal, &tenant.recent, disk))
    }

    fn in_turn(&self, tenant: &Tenant, is_exempt: bool, disk: &Disk) -> Grant {
        let (account, standing) = (&tenant.account, &tenant.standing);
        let is_sole_victim = standing.is_awaited && self.last.victims == 1 && tenant.backlog == 0;
        let budget = match self.last.absence {
            _ if is_exempt => u64::MAX,
            _ if self.is_holding() => {
                let turn = self.turn(tenant, disk.horizon());
                let left = credit(account.funds.saturating_add(signed(turn)));
                let paid_for = (account.tariff).cost(left.saturating_add(account.of(tenant.span)));
                // No budget is to slow the only flow that may send. It just keeps its queue short.
                let least = match is_sole_victim {
                    true => (tenant.appraisal.price).cost(times(tenant.span, FULL_SPEED)),
                    false => 0,
                };
                paid_for.max(least).max(1)
            }
            // It may take up the disk for as long as the victims have been away.
            Some(absence) if standing.is_ahead => budget_within(tenant, absence),
            _ => u64::MAX,
        };
        let may_probe = tenant.appraisal.is_trusted || self.survey.is_none();
        let window = match may_probe && tenant.company.is_quiet && tenant.needs_latency() {
            true => 1,
            false => standing.window,
        };
        Grant { window, budget }
    }

    fn as_guest(&self, tenant: &Tenant, disk: &Disk) -> Grant {
        let (share, writes) = (tenant.account.share, tenant.recent.has_writes());
        if self.stall >= LONGEST_STALL {
            return Grant::ONE_REQUEST;
        }
        // The room does not feel a cache fill, a commit grow, or collection near. The victim does,
        // all at once.
        let is_deep_in_debt = tenant.account.time_to_pay() > disk.horizon();
        let does_harm = tenant.standing.harm > 0 || is_deep_in_debt || disk.pause > 0;
        if self.survey.is_some() || (writes && does_harm) {
            return Grant::CLOSED;
        }
        let room = scale(self.last.room, share, self.last.guests.shares.max(share));
        let window = room.saturating_sub(tenant.recent.request.saturating_sub(1));
        Grant {
            window: window.min(tenant.standing.window),
            budget: if writes {
                budget_within(tenant, GUEST_BACKLOG)
            } else {
                u64::MAX
            },
        }
    }
}

/// What `tenant` may send if the disk is to have no more than `time` of work from it.
fn budget_within(tenant: &Tenant, time: u64) -> u64 {
    let account = &tenant.account;
    (account.tariff.cost(time.saturating_sub(account.pending))).max((account.pending == 0).into())
}
