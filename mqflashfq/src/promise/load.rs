// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What kind of requests a flow sends, and whether two flows are alike in that.

use sched_core::Cost;

use super::arithmetic::{add, agree, scale};
use super::prices::{Price, FULL_COST};
use crate::lane::{Demand, Lane};

/// Reads wait behind writes on some dies, so a mix takes more to keep the other dies busy.
const MIXED_WINDOWS: u64 = 4;
/// Beyond this size, only the bytes in flight matter.
const LARGE_BYTES: u64 = 128 << 10;
/// A smaller write may take the flash as long as one of this size.
const PAGE_BYTES: u64 = 16 << 10;
const ALIKE_PERCENT: u64 = 25;
/// Fewer reads or writes than this, in percent, do not make a mix.
const STRAYS: u64 = 3;
/// More requests than this add nothing to what is known of a load.
pub(super) const WELL_KNOWN: u64 = 1_024;

/// How far, in percent, the part of writes in a sample of so many `requests` may be off.
fn chance(requests: u64) -> u64 {
    scale(100, 1, requests.max(1).isqrt())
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
        // All of its requests may have come and gone between two visits.
        self.visits = self.visits.max(1);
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

    /// This, with what `more` shows of its requests but not of its depth.
    pub(super) fn with_requests_of(mut self, more: &Self) -> Self {
        self.demand.include(&more.demand);
        self
    }

    /// This, as if it had been a sample as large as `mix`, and with as many writes.
    pub(super) fn with_mix(mut self, mix: Mix) -> Self {
        let (demand, Mix { requests, writes }) = (self.demand, mix);
        if writes > 0 && writes < requests {
            self.demand = Demand {
                requests,
                writes,
                flushes: scale(demand.flushes, requests, demand.requests),
                bytes: scale(demand.bytes, requests, demand.requests),
            };
        }
        self
    }

    pub(super) fn requests(&self) -> u64 {
        self.demand.requests
    }

    pub(super) fn total_bytes(&self) -> u64 {
        self.demand.bytes
    }

    fn percent_of_requests(&self, count: u64) -> u64 {
        scale(count, 100, self.demand.requests)
    }

    pub(super) fn write_percent(&self) -> u64 {
        self.percent_of_requests(self.demand.writes)
    }

    pub(super) fn read_percent(&self) -> u64 {
        100u64.saturating_sub(self.write_percent())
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

    pub(super) fn writes_often(&self) -> bool {
        self.write_percent() >= STRAYS
    }

    fn reads_often(&self) -> bool {
        self.read_percent() >= STRAYS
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

    /// The most that its writes take, as a percentage of what large ones do for as many bytes.
    pub(super) fn amplification(&self) -> u64 {
        scale(PAGE_BYTES, 100, self.bytes())
    }

    /// The window in which this load runs as it would alone.
    pub(super) fn window(&self, price: Price, request: Cost) -> u64 {
        let windows = if self.mixes() { MIXED_WINDOWS } else { 1 };
        price.full_window(request).saturating_mul(windows)
    }

    /// Whether this is within `percent` of `other`, which has `price`, or as near as chance would have it.
    pub(super) fn is_like(&self, other: &Self, price: Price, percent: u64) -> bool {
        let chance = chance(self.requests().min(other.requests()));
        let both = |feature: fn(&Self) -> u64| (feature(self), feature(other));
        let sizes = both(|load| load.bytes().min(LARGE_BYTES));
        // A survey lets in no more than fills the disk.
        let full = other.window(price, Cost(0)).min(FULL_COST);
        let depths = both(Self::outstanding_bytes);
        let depths = (depths.0.min(full), depths.1.min(full));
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

    /// Whether the `price` that was found for `other` will do for this.
    pub(super) fn may_borrow_from(&self, other: &Self, price: Price) -> bool {
        let kind = |load: &Self| (load.has_writes(), load.reads_often(), load.syncs());
        self.with_depth_of(other)
            .is_like(other, price, ALIKE_PERCENT)
            && kind(self) == kind(other)
    }
}

/// A flow's writes among its requests, since that part last changed. A slow flow shows too few at one
/// look.
#[derive(Clone, Copy, Default)]
pub(super) struct Mix {
    requests: u64,
    writes: u64,
}

impl Mix {
    pub(super) fn include(&mut self, look: &Load) {
        let (mut requests, mut writes) = (look.requests(), look.demand.writes);
        let is_unchanged = || {
            let change = scale(self.writes, 100, self.requests).abs_diff(look.write_percent());
            change <= chance(requests.min(self.requests)).saturating_mul(2)
        };
        if (writes == 0 && self.writes == 0) || is_unchanged() {
            add(&mut requests, self.requests);
            add(&mut writes, self.writes);
        }
        self.requests = requests.min(WELL_KNOWN);
        self.writes = scale(writes, self.requests, requests);
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_load_that_no_visit_found_busy_can_be_deepened() {
        let mut lane = Lane::default();
        (lane.meter.demand.requests, lane.meter.demand.bytes) = (16, 16 * 4096);
        let mut unseen = Load::of(&lane, false);
        lane.in_flight = 64;
        unseen.deepen_to(&Load::of(&lane, false));
        assert_eq!(unseen.outstanding_bytes(), 64 * 4096);
    }
}
