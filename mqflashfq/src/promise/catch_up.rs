// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The rounds that run while some flow is short.
//!
//! In a round each flow may send until its position reaches the *horizon*, and the next round opens
//! when all have. So those that suffer least are done first, and leave the disk to those that suffer
//! most.

use sched_core::Nanos;

use super::arithmetic::{percent, scale, signed, times};
use super::pauses::SHORTEST_ROUND;
use super::prices::Price;
use super::tenant::Tenant;
use crate::lane::Grant;

/// The part of its due that a flow is owed. A full disk gives like flows just their due, and the
/// error of a price must not make one of them look short.
const OWED_PERCENT: u64 = 98;
/// A position is remembered up to this many rounds ahead, or behind.
const MEMORY: u64 = 4;
const NO_SURCHARGE: u64 = 100;

pub(super) struct CatchUp {
    pub(super) round: Nanos,
    /// Set while some flow is short.
    horizon: Option<i64>,
    /// The least position of the flows that have a promise.
    pub(super) worst: i64,
    watch: Watch,
    /// The percentage of its price that a flow pays if that is in doubt.
    surcharge: u64,
}

/// How far the rounds got, against the time that they took.
#[derive(Default)]
struct Watch {
    taken: Nanos,
    given: Nanos,
    doubt: Option<u64>,
}

/// Where the flows stand, from one visit to each.
#[derive(Clone, Copy, Default)]
pub(super) struct Standings {
    /// The least position of those that have a promise, and whether that flow was mostly held.
    pub(super) worst: Option<(i64, bool)>,
    /// The greatest of the flows that sent something.
    doubt: Option<u64>,
}

impl Standings {
    pub(super) fn include(&mut self, tenant: &Tenant, period: Nanos) {
        if tenant.has_promise() {
            let (position, meter) = (tenant.position(period), &tenant.lane.meter);
            if self.worst.is_none_or(|worst| position <= worst.0) {
                self.worst = Some((position, meter.held.0 > meter.busy.0 / 2));
            }
        }
        if tenant.lane.meter.sent > 0 {
            self.doubt = self.doubt.max(tenant.doubt());
        }
    }
}

impl Default for CatchUp {
    fn default() -> Self {
        Self {
            round: SHORTEST_ROUND,
            horizon: None,
            worst: 0,
            watch: Watch::default(),
            surcharge: NO_SURCHARGE,
        }
    }
}

impl CatchUp {
    pub(super) fn is_running(&self) -> bool {
        self.horizon.is_some()
    }

    /// Whether a flow at `position` has little to spare.
    pub(super) fn is_near(&self, position: i64) -> bool {
        position < signed(times(self.round, 2).0)
    }

    /// Whether a flow is as far behind as is remembered.
    pub(super) fn all_are_short(&self) -> bool {
        self.worst <= signed(times(self.round, MEMORY).0).saturating_neg()
    }

    /// The clock stops while all are short, so that they are short alike.
    fn owed_for(&self, span: Nanos) -> u64 {
        match self.all_are_short() {
            true => 0,
            false => percent(span.0, OWED_PERCENT),
        }
    }

    /// Books the `span` since the last visit to `tenant`.
    pub(super) fn book(&self, tenant: &mut Tenant, span: Nanos) {
        let memory = signed(times(self.round, MEMORY).0);
        tenant.book(span, self.owed_for(span), memory, self.worst);
    }

    pub(super) fn with_surcharge(&self, tenant: &Tenant, price: Price) -> Price {
        (tenant.doubt()).map_or(price, |doubt| price.percent(self.surcharge.min(doubt)))
    }

    /// A round has ended, `beyond` its horizon. Rounds grow while they waste time, since each pays
    /// once for the disk's recovery from one flow before another gets going. But the time
    /// may also have gone on writes that a cache took, and so their price is raised first.
    fn review(&mut self, beyond: u64, longest_round: Nanos) {
        let watch = &mut self.watch;
        watch.given = watch.given.plus(self.round).plus(Nanos(beyond));
        if watch.taken < times(self.round, 2) {
            return;
        }
        let watch = core::mem::take(watch);
        let factor = match scale(watch.given.0, 100, watch.taken.0) {
            ..=60 => 400,
            61..=92 => 200,
            93..=98 => 100,
            _ => 75,
        };
        if let Some(doubt) = watch.doubt {
            let before = self.surcharge;
            self.surcharge = percent(before, factor).min(doubt).max(NO_SURCHARGE);
            if self.surcharge > before {
                return;
            }
        }
        let round = Nanos(percent(self.round.0, factor));
        self.round = round.min(longest_round).max(SHORTEST_ROUND);
    }

    /// Moves the rounds on by `span`.
    pub(super) fn step(&mut self, standings: &Standings, longest_round: Nanos, span: Nanos) {
        // No round is shorter than a period. Memory is counted in rounds, and a flow is short only
        // by more than it can make up in one period.
        let longest_round = longest_round.max(span);
        self.round = self.round.max(span);
        let passed = signed(self.owed_for(span));
        let round = signed(self.round.0);
        let at_ease = signed(times(self.round, MEMORY).0);
        self.worst = standings.worst.map_or(at_ease, |worst| worst.0);
        self.horizon = match self.horizon.map(|horizon| horizon.saturating_sub(passed)) {
            None if self.worst >= 0 => None,
            _ if self.worst >= round => None,
            None => Some(self.worst.saturating_add(round)),
            Some(horizon) if self.worst >= horizon => {
                self.review(self.worst.abs_diff(horizon), longest_round);
                Some(self.worst.saturating_add(signed(self.round.0)))
            }
            Some(horizon) => Some(horizon),
        };
        self.round = self.round.min(longest_round);
        if self.is_running() {
            self.watch.taken = self.watch.taken.plus(span);
            self.watch.doubt = self.watch.doubt.max(standings.doubt);
        } else if standings.doubt.is_some() {
            // It may be what makes a writer look well off.
            let fading = scale(self.surcharge, span.0, times(self.round, MEMORY).0);
            self.surcharge = self.surcharge.saturating_sub(fading).max(NO_SURCHARGE);
        }
    }

    /// What takes `tenant` to the horizon.
    pub(super) fn grant(&self, tenant: &Tenant) -> Grant {
        let allowance = tenant.allowance(self.horizon.unwrap_or(0));
        Grant {
            budget: tenant.price.cost(allowance).max((allowance > 0).into()),
            window: tenant.full_window(),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_period_that_grows_does_not_make_flows_look_pressed() {
        let mut catch_up = CatchUp::default();
        for span in [1, 70, 250].map(Nanos::from_millis) {
            catch_up.step(&Standings::default(), SHORTEST_ROUND, span);
            assert!(!catch_up.is_near(catch_up.worst), "{span:?}");
        }
    }
}
