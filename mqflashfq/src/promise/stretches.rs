// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Measures a flow's rate over stretches of growing length, until two in a row agree.

use sched_core::Nanos;

use super::arithmetic::{add, agree, scale, times};
use super::load::Load;
use super::prices::Price;
use super::tenant::Tenant;

pub(super) const SHORTEST: Nanos = Nanos::from_millis(8);
/// A mix varies by chance, and so does what a log writes for each flush. Their stretches last for their
/// due of this, so all of them together add little.
const VARIED: Nanos = Nanos::from_millis(200);
/// A disk that collects garbage takes writes in waves, and a stretch must hold several.
pub(super) const PAUSES: u64 = 6;
pub(super) const LEAST_COMPLETIONS: u64 = 4;
/// Reads meet on dies by chance. A stretch holds this many windows of them, or the second in all.
const ENOUGH_READS: (u64, u64) = (4, 256);
/// With fewer requests, the part of them that write says more about a mix's rate than any trend does.
const ENOUGH_OF_A_MIX: u64 = 64;
const STEADY_PERCENT: u64 = 5;
/// A rate that is never steady is taken as it is after this many.
const MOST: u32 = 6;

/// Running totals.
#[derive(Clone, Copy, Default)]
pub(super) struct Mark {
    pub(super) busy: Nanos,
    pub(super) done: u64,
    pub(super) completions: u64,
}

impl Mark {
    pub(super) fn price_since(self, earlier: Self) -> Price {
        Price::of(
            self.busy.since(earlier.busy),
            self.done.saturating_sub(earlier.done),
        )
    }
}

#[derive(Default)]
pub(super) struct Stretches {
    pub(super) total: Mark,
    /// The same up to the last completion that a stretch can end with.
    pub(super) latest: Mark,
    /// Where the first stretch began, the last, and this one.
    first: Mark,
    previous: Option<Mark>,
    pub(super) start: Mark,
    /// When this stretch began, and the first.
    began: Nanos,
    pub(super) first_began: Nanos,
    count: u32,
    pub(super) longest_pause: Nanos,
}

impl Stretches {
    /// Takes one period's readings of a flow that has so far shown `load`.
    pub(super) fn record(&mut self, tenant: &Tenant, load: &Load) {
        let (meter, pause) = (&tenant.lane.meter, tenant.pause());
        self.longest_pause = self.longest_pause.max(pause);
        self.total.busy = self.total.busy.plus(meter.busy);
        add(&mut self.total.done, meter.done);
        add(&mut self.total.completions, meter.completions);
        // A log's writes have the cost and its flushes take the time, so a stretch holds whole pairs.
        if meter.completions > 0 && (meter.demand.flushes > 0 || !load.syncs()) {
            self.latest = self.total;
            self.latest.busy = self.total.busy.since(pause);
        }
    }

    /// Those of this stretch.
    pub(super) fn completions(&self) -> u64 {
        (self.latest.completions).saturating_sub(self.start.completions)
    }

    pub(super) fn has_several(&self) -> bool {
        self.previous.is_some()
    }

    /// What was measured so far says nothing.
    pub(super) fn start_again(&mut self, now: Nanos) {
        (self.previous, self.start, self.began) = (None, self.latest, now);
        (self.first, self.first_began, self.longest_pause) = (self.latest, now, Nanos(0));
    }

    /// The part of the longest pause that slow requests do not explain.
    pub(super) fn wave(&self) -> Nanos {
        let busy = self.latest.busy.since(self.start.busy);
        (self.longest_pause).since(Nanos(scale(busy.0, 2, self.completions())))
    }

    /// Whether this stretch is long enough. One with writes lasts for the `shortest` at least.
    pub(super) fn is_full(
        &self,
        tenant: &Tenant,
        load: &Load,
        shortest: Nanos,
        now: Nanos,
    ) -> bool {
        let in_flight = u64::from(tenant.lane.in_flight);
        let measuring = now.since(self.first_began);
        let (length, reads) = match load.has_writes() {
            true => (
                times(SHORTEST, 2)
                    .max(times(self.wave(), PAUSES))
                    .max(shortest),
                0,
            ),
            false => (
                SHORTEST,
                in_flight.saturating_mul(ENOUGH_READS.0).min(ENOUGH_READS.1),
            ),
        };
        let varied = if load.mixes() || load.syncs() {
            tenant.due_of(VARIED.0)
        } else {
            0
        };
        now.since(self.began) >= length.max(Nanos(varied.max(measuring.0 / 3)))
            && self.completions() >= LEAST_COMPLETIONS.max(in_flight).max(reads)
    }

    /// Ends this stretch. Returns the price if it needs no other, or if it `is_last`.
    pub(super) fn end(&mut self, load: &Load, is_last: bool, now: Nanos) -> Option<Price> {
        self.count = self.count.saturating_add(1);
        let is_steady = self.previous.is_some_and(|previous| {
            let [before, now] = [
                self.start.price_since(previous),
                self.latest.price_since(self.start),
            ]
            .map(|price| price.time(1 << 30));
            agree(before, now, STEADY_PERCENT)
        });
        if is_steady || is_last || self.count >= MOST {
            let since = self.previous.unwrap_or(self.start);
            let requests = self.latest.completions.saturating_sub(since.completions);
            let is_chancy = load.mixes() && requests < ENOUGH_OF_A_MIX;
            return Some(
                self.latest
                    .price_since(if is_chancy { self.first } else { since }),
            );
        }
        (self.previous, self.start, self.began) = (Some(self.start), self.latest, now);
        if !load.has_writes() {
            self.longest_pause = Nanos(0);
        }
        None
    }

    /// The price of a flow that has stopped sending.
    pub(super) fn price_so_far(&self) -> Price {
        let since = Some(self.previous.unwrap_or(self.start));
        let since = since.filter(|mark| mark.done < self.total.done);
        self.total.price_since(since.unwrap_or_default())
    }
}
