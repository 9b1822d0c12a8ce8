// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whose survey is next, and whether there is time for it.

use sched_core::{FlowId, Nanos};

use super::arithmetic::{percent, scale, times};
use super::load::Load;
use super::settling::{Cache, Settling};
use super::survey::Survey;
use super::tenant::{Tenant, WHOLE};

/// Surveys may take this long at once, and this percentage of the time in the long run. A flow
/// with a large due and no price at all is surveyed anyway.
const RESERVE: Nanos = Nanos::from_millis(2_000);
const TIME_PERCENT: u64 = 4;
/// A price is checked when a survey would cost its flow, and the others, 1% of their due since.
const CHECK_AFTER_SURVEYS: u64 = 100;
const CHECK_AFTER: (Nanos, Nanos) = (Nanos::from_millis(15_000), Nanos::from_millis(600_000));

/// A flow that should be surveyed.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub(super) rank: Rank,
    flow: FlowId,
    load: Load,
}

/// The highest goes first.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Rank {
    /// It must get requests through during others' surveys, and without a price no one knows how few.
    is_heavy_and_new: bool,
    needs_a_price: bool,
    /// Readers and logs go before the cache is filled. Mixes take longest, and so come last.
    only_reads: bool,
    is_unmixed: bool,
    syncs: bool,
    due: u64,
}

impl Need {
    pub(super) fn interrupts(&self, survey: &Survey) -> bool {
        self.rank.is_heavy_and_new && self.flow != survey.flow
    }
}

#[derive(Default)]
pub(super) struct Surveyor {
    /// Of the [`RESERVE`].
    spent: Nanos,
    last_length: Nanos,
    cache: Cache,
}

impl Surveyor {
    pub(super) fn note_writes(&mut self, now: Nanos) {
        self.cache.last_write = Some(now);
    }

    pub(super) fn ended(&mut self, survey: &Survey, is_priced: bool, now: Nanos) {
        let load = survey.load();
        self.last_length = now.since(survey.began);
        self.spent = self.spent.plus(self.last_length);
        self.cache.is_full = is_priced && load.fills_a_cache();
        if is_priced && !load.has_writes() {
            (self.cache.last_write).take_if(|last| *last <= survey.settling.until);
        }
    }

    /// A `span` has passed without a survey.
    pub(super) fn rest(&mut self, span: Nanos) {
        self.spent = self.spent.since(Nanos(percent(span.0, TIME_PERCENT)));
        self.cache.is_full = false;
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
        let rank = Rank {
            is_heavy_and_new: tenant.is_heavy() && tenant.known.is_none(),
            needs_a_price: is_unknown,
            only_reads: !load.has_writes(),
            is_unmixed: !load.mixes(),
            syncs: load.syncs(),
            due: tenant.due,
        };
        is_needed.then_some(Need { rank, flow, load })
    }

    pub(super) fn begin(&self, need: Need, now: Nanos) -> Survey {
        let settling = Settling::new(&need.load, need.rank.due, self.cache, now);
        Survey::new(need.flow, need.load, settling, now)
    }

    fn is_stale(&self, tenant: &Tenant, all_are_short: bool, now: Nanos) -> bool {
        let age = now.since(tenant.unchecked_since);
        if age < CHECK_AFTER.0 {
            return false;
        }
        // A writer's price is too low once it has outrun a cache that is larger than a survey fills.
        if all_are_short && tenant.known.is_some_and(|known| known.load.has_writes()) {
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
