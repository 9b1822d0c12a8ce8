// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What requests take with the disk to themselves, by the kind of load that they are part of.

use sched_core::{Cost, Nanos};

use super::arithmetic::{add, agree, percent, scale};
use crate::lane::{Demand, Lane};

/// Prices this close, in percent, are taken as one. Like flows then share exactly, whatever the
/// error of their surveys.
const SAME_PRICE: u64 = 10;
/// This much in flight fills a disk, as long as the disk takes between these times for it. More
/// would only have to drain before another flow could start.
const FULL_COST: u64 = 4 << 20;
const FULL_TIME: (Nanos, Nanos) = (Nanos::from_millis(4), Nanos::from_millis(24));
/// Reads wait behind writes on some dies, so a mix takes more to keep the other dies busy.
const MIXED_WINDOWS: u64 = 4;
/// Beyond this size, only the bytes in flight matter.
const LARGE_BYTES: u64 = 128 << 10;
const ALIKE_PERCENT: u64 = 25;
const REMEMBERED: usize = 16;

/// The time for a unit of cost.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Price(u64);

impl Price {
    const COST: u64 = 1 << 20;

    pub(super) fn of(time: Nanos, cost: u64) -> Self {
        Self(scale(time.0, Self::COST, cost).max(1))
    }

    pub(super) fn time(self, cost: u64) -> u64 {
        scale(cost, self.0, Self::COST)
    }

    pub(super) fn cost(self, time: u64) -> u64 {
        scale(time, Self::COST, self.0)
    }

    pub(super) fn percent(self, part: u64) -> Self {
        Self(percent(self.0, part).max(1))
    }

    pub(super) fn percent_of(self, whole: Self) -> u64 {
        scale(self.0, 100, whole.0)
    }

    /// The window that fills the disk at this price.
    pub(super) fn full_window(self, request: Cost) -> u64 {
        let window = FULL_COST.min(self.cost(FULL_TIME.1 .0));
        let two_requests = u64::from(request.0).saturating_mul(2);
        window.max(self.cost(FULL_TIME.0 .0)).max(two_requests)
    }

    /// `reference` if this is much the same, or else this.
    pub(super) fn snapped_to(self, reference: Self) -> Self {
        match agree(self.0, reference.0, SAME_PRICE) {
            true => reference,
            false => self,
        }
    }
}

impl Default for Price {
    /// About a gigabyte a second.
    fn default() -> Self {
        Self(Self::COST)
    }
}

/// A kind of load, from a sample of its requests.
#[derive(Clone, Copy, Default)]
pub(super) struct Load {
    demand: Demand,
    /// The sum of the requests outstanding at each visit that found some, and those visits.
    outstanding: u64,
    visits: u64,
    /// Those of them at which more were waiting outside.
    visits_with_more: u64,
}

impl Load {
    pub(super) fn of(lane: &Lane, has_more: bool) -> Self {
        Self {
            demand: lane.meter.demand,
            outstanding: lane.queued.saturating_add(lane.in_flight).into(),
            visits: lane.is_busy().into(),
            visits_with_more: (lane.is_busy() && has_more).into(),
        }
    }

    pub(super) fn include(&mut self, more: &Self) {
        self.demand.include(&more.demand);
        add(&mut self.outstanding, more.outstanding);
        add(&mut self.visits, more.visits);
        add(&mut self.visits_with_more, more.visits_with_more);
    }

    /// Takes this to have at least as many requests outstanding as `other`.
    pub(super) fn deepen_to(&mut self, other: &Self) {
        let others = scale(other.outstanding, self.visits, other.visits);
        self.outstanding = self.outstanding.max(others);
    }

    /// Whether it had more requests than the scheduler could see.
    pub(super) fn hides_depth(&self) -> bool {
        self.visits_with_more > self.visits / 4
    }

    /// This, but as deep as `alone` if it hid that.
    pub(super) fn with_depth_of(mut self, alone: &Self) -> Self {
        if self.hides_depth() {
            self.deepen_to(alone);
        }
        self
    }

    pub(super) fn requests(&self) -> u64 {
        self.demand.requests
    }

    fn percent_of_requests(&self, count: u64) -> u64 {
        scale(count, 100, self.demand.requests)
    }

    fn write_percent(&self) -> u64 {
        self.percent_of_requests(self.demand.writes)
    }

    fn bytes(&self) -> u64 {
        scale(self.demand.bytes, 1, self.demand.requests)
    }

    fn outstanding_bytes(&self) -> u64 {
        scale(self.bytes(), self.outstanding, self.visits).max(self.bytes())
    }

    pub(super) fn has_writes(&self) -> bool {
        self.demand.writes > 0
    }

    pub(super) fn syncs(&self) -> bool {
        self.demand.flushes > self.demand.requests / 16
    }

    /// Its writes can stay in a cache, and keep the disk busy after they have completed.
    pub(super) fn may_linger(&self) -> bool {
        self.has_writes() && !self.syncs()
    }

    fn mostly_writes(&self) -> bool {
        self.write_percent() > 80
    }

    pub(super) fn fills_a_cache(&self) -> bool {
        self.mostly_writes() && !self.syncs()
    }

    pub(super) fn mixes(&self) -> bool {
        self.may_linger() && !self.mostly_writes()
    }

    /// The window in which this load runs as it would alone.
    pub(super) fn window(&self, price: Price, request: Cost) -> u64 {
        let windows = if self.mixes() { MIXED_WINDOWS } else { 1 };
        price.full_window(request).saturating_mul(windows)
    }

    /// Whether the two are within `percent` of each other, or as near as chance would have it.
    pub(super) fn is_like(&self, other: &Self, percent: u64) -> bool {
        let chance = scale(100, 1, self.requests().min(other.requests()).max(1).isqrt());
        let both = |feature: fn(&Self) -> u64| (feature(self), feature(other));
        let sizes = both(|load| load.bytes().min(LARGE_BYTES));
        let depths = both(|load| load.outstanding_bytes().min(FULL_COST));
        // One request at a time leaves gaps that a second would fill.
        let counts = both(|load| scale(load.outstanding, 100, load.visits).clamp(100, 400));
        let writes = both(Self::write_percent);
        let flushes = both(|load| load.percent_of_requests(load.demand.flushes).min(100));
        let (relative, absolute) = (percent, (percent / 8).saturating_add(chance));
        agree(sizes.0, sizes.1, relative)
            && agree(depths.0, depths.1, relative)
            && agree(counts.0, counts.1, relative)
            && writes.0.abs_diff(writes.1) <= absolute
            && flushes.0.abs_diff(flushes.1) <= absolute.saturating_mul(2)
    }

    /// Whether a price that was found for `other` will do for this.
    pub(super) fn may_borrow_from(&self, other: &Self) -> bool {
        let kind = |load: &Self| (load.has_writes(), load.syncs());
        self.with_depth_of(other).is_like(other, ALIKE_PERCENT) && kind(self) == kind(other)
    }
}

/// The latest surveys. A flow borrows from these until its own survey is worth the others' time,
/// so a thousand like flows need only one.
#[derive(Default)]
pub(super) struct PriceList {
    newest_first: [Option<(Load, Price)>; REMEMBERED],
}

impl PriceList {
    pub(super) fn find(&self, load: Load) -> Option<(Load, Price)> {
        let mut known = self.newest_first.iter().flatten();
        known.find(|entry| load.may_borrow_from(&entry.0)).copied()
    }

    /// For a load like none of these, which was charged `so_far`. Alone, its requests would not have
    /// been `in_disk` for longer than they were. But a cache hides what writes cost, so they are
    /// no cheaper than those of a known load that writes about as much.
    pub(super) fn guess(&self, load: &Load, so_far: Price, in_disk: Option<Price>) -> Price {
        let bound = in_disk.map_or(so_far, |in_disk| in_disk.min(so_far));
        if !load.has_writes() {
            return bound;
        }
        let least_writes = percent(load.write_percent(), 75).max(1);
        let known = self.newest_first.iter().flatten();
        let is_no_dearer = |other: &Load| load.syncs() || !other.syncs();
        let writers =
            known.filter(|it| it.0.write_percent() >= least_writes && is_no_dearer(&it.0));
        bound.max(writers.map(|it| it.1).min().unwrap_or(so_far))
    }

    pub(super) fn record(&mut self, load: Load, price: Price) {
        let mut moving = Some((load, price));
        for entry in &mut self.newest_first {
            moving = core::mem::replace(entry, moving).filter(|old| !load.may_borrow_from(&old.0));
            if moving.is_none() {
                break;
            }
        }
    }
}
