// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whose survey is next, and whether there is time for it.

use sched_core::{FlowId, Nanos, MAX_FLOWS};

use super::arithmetic::{percent, scale, times};
use super::load::Load;
use super::pauses::Pauses;
use super::prices::Known;
use super::settling::{Cache, Settling};
use super::survey::Survey;
use super::tenant::{Tenant, WHOLE};

/// Surveys may take this long at once, and this percentage of the time in the long run. A flow
/// with a large due and no price at all, or a hasty one, is surveyed anyway.
const RESERVE: Nanos = Nanos::from_millis(2_000);
const TIME_PERCENT: u64 = 4;
/// A price is checked when another such survey would cost its flow, and the others, 1% of their due since.
const CHECK_AFTER_SURVEYS: u64 = 100;
const CHECK_AFTER: (Nanos, Nanos) = (Nanos::from_millis(15_000), Nanos::from_millis(600_000));

/// A flow that should be surveyed.
#[derive(Clone, Copy)]
pub(super) struct Need {
    pub(super) rank: Rank,
    flow: FlowId,
    load: Load,
    is_urgent: bool,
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
    /// The survey under way is one that is made even with no reserve left.
    is_urgent: bool,
    cache: Cache,
    /// As the last reader's survey found it. Writes end in a cache, and cannot show it.
    slowness: u64,
}

impl Surveyor {
    pub(super) fn note_writes(&mut self, now: Nanos) {
        self.cache.last_write = Some(now);
    }

    pub(super) fn ended(
        &mut self,
        survey: &Survey,
        found: Option<Known>,
        pauses: &Pauses,
        now: Nanos,
    ) {
        let spent = self.spent.plus(now.since(survey.began));
        // On a disk that collects, urgent surveys take seconds each. A small share would wait minutes
        // for them to be paid for.
        self.spent = match self.is_urgent && pauses.disk_collects() {
            true => spent.min(self.spent.max(RESERVE)),
            false => spent,
        };
        self.cache.is_full = found.is_some_and(|known| known.load.fills_a_cache());
        if found.is_some_and(|known| !known.load.has_writes()) {
            (self.cache.last_write).take_if(|last| *last <= survey.settling.until);
            self.slowness = survey.settling.slowness;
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
        pauses: &Pauses,
        all_are_short: bool,
        now: Nanos,
    ) -> Option<Need> {
        let load = (tenant.suspect).filter(|_| tenant.is_busy() && !tenant.is_stuck)?;
        let is_unknown = tenant.needs_a_price();
        // Collection may have been missed, or have met too short a queue.
        let is_hasty = pauses.disk_collects()
            && (tenant.known)
                .is_some_and(|known| known.load.writes_often() && !known.allows_for_collection);
        let is_urgent = (tenant.known.is_none() || is_hasty) && tenant.has_large_due();
        let is_needed = is_urgent
            || (self.spent < RESERVE
                && (is_unknown
                    || is_hasty
                    || tenant.is_overpriced
                    || is_stale(tenant, all_are_short, now)));
        let rank = Rank {
            is_heavy_and_new: tenant.is_heavy() && tenant.known.is_none(),
            needs_a_price: is_unknown,
            only_reads: !load.has_writes(),
            is_unmixed: !load.mixes(),
            syncs: load.syncs(),
            due: tenant.due,
        };
        is_needed.then_some(Need {
            rank,
            flow,
            load,
            is_urgent,
        })
    }

    pub(super) fn begin(
        &mut self,
        need: Need,
        tenants: &[Tenant; MAX_FLOWS],
        pauses: &Pauses,
        now: Nanos,
    ) -> Survey {
        self.is_urgent = need.is_urgent;
        let tenant = need.flow.of(tenants);
        let settling = Settling::new(
            &need.load,
            tenant,
            self.cache,
            pauses.backlog,
            self.slowness,
            now,
        );
        let shortest_stretch = (pauses.shortest_stretch(tenant)).filter(|_| need.load.has_writes());
        Survey::new(need.flow, need.load, shortest_stretch, settling, now)
    }
}

fn is_stale(tenant: &Tenant, all_are_short: bool, now: Nanos) -> bool {
    let age = now.since(tenant.unchecked_since);
    let Some(known) = tenant.known.as_ref().filter(|_| age >= CHECK_AFTER.0) else {
        return false;
    };
    // A writer's price is too low once it has outrun a cache that is larger than a survey fills.
    let stake = match all_are_short && known.load.has_writes() {
        true => WHOLE,
        false => tenant.due,
    };
    let worth_it = scale(times(known.took, CHECK_AFTER_SURVEYS).0, WHOLE, stake);
    age >= Nanos(worth_it).min(CHECK_AFTER.1)
}
