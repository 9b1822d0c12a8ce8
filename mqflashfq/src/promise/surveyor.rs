// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whose survey is next, and whether there is time for it.

use sched_core::{FlowId, Nanos};

use super::arithmetic::{percent, scale, times};
use super::prices::Load;
use super::survey::Survey;
use super::tenant::{Tenant, WHOLE};

/// Surveys may take this long at once, and this percentage of the time in the long run. A flow
/// with a large due and no price at all is surveyed anyway.
const RESERVE: Nanos = Nanos::from_millis(2_000);
const TIME_PERCENT: u64 = 4;
/// A price is checked when a survey would cost its flow, and the others, 1% of their due since.
const CHECK_AFTER_SURVEYS: u64 = 100;
const CHECK_AFTER: (Nanos, Nanos) = (Nanos::from_millis(15_000), Nanos::from_millis(600_000));

/// A flow that should be surveyed. The one of the highest rank is.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub(super) rank: (bool, bool, bool, bool, u64),
    flow: FlowId,
    load: Load,
}

#[derive(Default)]
pub(super) struct Surveyor {
    /// Of the [`RESERVE`].
    spent: Nanos,
    last_length: Nanos,
    /// The survey that has just ended left it so.
    is_cache_full: bool,
    /// When a write was last seen that no reader's survey has outlasted.
    last_write: Option<Nanos>,
}

impl Surveyor {
    pub(super) fn note_writes(&mut self, now: Nanos) {
        self.last_write = Some(now);
    }

    pub(super) fn ended(&mut self, survey: &Survey, is_priced: bool, now: Nanos) {
        self.last_length = now.since(survey.began);
        self.spent = self.spent.plus(self.last_length);
        self.is_cache_full = survey.load.fills_a_cache();
        if !survey.load.has_writes() && is_priced {
            self.last_write.take_if(|last| *last <= survey.settled);
        }
    }

    /// A `span` has passed without a survey.
    pub(super) fn rest(&mut self, span: Nanos) {
        self.spent = self.spent.since(Nanos(percent(span.0, TIME_PERCENT)));
        self.is_cache_full = false;
    }

    /// Whether `tenant` should be surveyed, if there is time for it.
    pub(super) fn need(
        &self,
        flow: FlowId,
        tenant: &Tenant,
        all_are_short: bool,
        now: Nanos,
    ) -> Option<Need> {
        let load = (tenant.suspect).filter(|_| tenant.is_busy() && !tenant.is_stuck)?;
        let is_unknown = tenant.needs_a_price();
        let is_urgent = tenant.known.is_none() && tenant.due > WHOLE / 16;
        let is_needed = is_urgent
            || (self.spent < RESERVE
                && (is_unknown
                    || tenant.is_overpriced
                    || self.is_stale(tenant, all_are_short, now)));
        // Readers and logs go before the cache is filled. Mixes take longest, and so come last.
        let rank = (
            is_unknown,
            !load.has_writes(),
            !load.mixes(),
            load.syncs(),
            tenant.due,
        );
        is_needed.then_some(Need { rank, flow, load })
    }

    pub(super) fn begin(&self, Need { flow, load, .. }: Need, now: Nanos) -> Survey {
        Survey::new(flow, load, self.last_write, self.is_cache_full, now)
    }

    fn is_stale(&self, tenant: &Tenant, all_are_short: bool, now: Nanos) -> bool {
        let age = now.since(tenant.unchecked_since);
        if age < CHECK_AFTER.0 {
            return false;
        }
        // A writer's price is too low once it has outrun a cache that is larger than a survey fills.
        if all_are_short && tenant.known.is_some_and(|known| known.1.has_writes()) {
            return true;
        }
        let worth_it = scale(
            times(self.last_length, CHECK_AFTER_SURVEYS).0,
            WHOLE,
            tenant.due,
        );
        age >= Nanos(worth_it).min(CHECK_AFTER.1)
    }
}
