// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What requests take with the disk to themselves, by the kind of load that they are part of.

use sched_core::{Cost, Nanos};

use super::arithmetic::{agree, percent, scale};
use super::load::Load;

/// Prices this close, in percent, are taken as one. Like flows then share exactly, whatever the
/// error of their surveys.
const SAME_PRICE: u64 = 10;
/// This much in flight fills a disk, as long as the disk takes between these times for it. More
/// would only have to drain before another flow could start.
pub(super) const FULL_COST: u64 = 4 << 20;
const FULL_TIME: (Nanos, Nanos) = (Nanos::from_millis(4), Nanos::from_millis(24));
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

/// The latest surveys. A flow borrows from these until its own survey is worth the others' time,
/// so a thousand like flows need only one.
#[derive(Default)]
pub(super) struct PriceList {
    newest_first: [Option<(Load, Price)>; REMEMBERED],
}

impl PriceList {
    pub(super) fn find(&self, load: Load) -> Option<(Load, Price)> {
        let mut known = self.newest_first.iter().flatten();
        known
            .find(|entry| load.may_borrow_from(&entry.0, entry.1))
            .copied()
    }

    /// What `load` would take for one `part` of its requests, the reads or the writes, at the best speed
    /// of the loads that have about as many of those.
    pub(super) fn best(&self, load: &Load, part: fn(&Load) -> u64) -> Option<Price> {
        let enough = percent(part(load), 75).max(1);
        let known = self.newest_first.iter().flatten();
        known
            .filter(|(other, _)| part(other) >= enough && (load.syncs() || !other.syncs()))
            .map(|(other, price)| Price(scale(price.0, part(load), part(other)).max(1)))
            .min()
    }

    pub(super) fn record(&mut self, load: Load, price: Price) {
        let mut moving = Some((load, price));
        for entry in &mut self.newest_first {
            moving = core::mem::replace(entry, moving)
                .filter(|old| !load.may_borrow_from(&old.0, old.1));
            if moving.is_none() {
                break;
            }
        }
    }
}
