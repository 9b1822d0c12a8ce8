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
/// A write waits for the slowest of its dies, so it takes this much to keep the rest busy while one collects.
const FULL_WHILE_COLLECTING: u64 = 16 << 20;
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

/// The window that a flow needs whatever its price.
pub(super) fn least_window(allows_for_collection: bool) -> u64 {
    match allows_for_collection {
        true => FULL_WHILE_COLLECTING,
        false => 0,
    }
}

/// Where a price is from.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Source {
    Survey,
    /// A survey that may have seen only the speed of a cache.
    Glimpse,
    /// The survey of a like flow.
    Loan,
}

/// What a survey found.
#[derive(Clone, Copy)]
pub(super) struct Known {
    pub(super) price: Price,
    pub(super) load: Load,
    pub(super) source: Source,
    pub(super) took: Nanos,
    /// It was made for a writer on a disk that collects, and so was longer and deeper.
    pub(super) allows_for_collection: bool,
}

impl Known {
    /// This as a loan, if it will do for `load`.
    pub(super) fn lend_to(&self, load: &Load) -> Option<Self> {
        (load.may_borrow_from(&self.load, self.price)).then_some(Self {
            source: Source::Loan,
            ..*self
        })
    }
}

/// The latest surveys. A flow borrows from these until its own survey is worth the others' time,
/// so a thousand like flows need only one.
#[derive(Default)]
pub(super) struct PriceList {
    newest_first: [Option<Known>; REMEMBERED],
}

impl PriceList {
    pub(super) fn find(&self, load: &Load) -> Option<Known> {
        let mut known = self.newest_first.iter().flatten();
        known.find_map(|known| known.lend_to(load))
    }

    /// What `load` would take for one `part` of its requests, the reads or the writes, at the best speed
    /// of the loads that have about as many of those.
    pub(super) fn best(&self, load: &Load, part: fn(&Load) -> u64) -> Option<Price> {
        let enough = percent(part(load), 75).max(1);
        let known = self.newest_first.iter().flatten();
        known
            .map(|known| (&known.load, known.price))
            .filter(|(other, _)| part(other) >= enough && (load.syncs() || !other.syncs()))
            .map(|(other, price)| Price(scale(price.0, part(load), part(other)).max(1)))
            .min()
    }

    pub(super) fn record(&mut self, new: Known) {
        let mut moving = Some(new);
        for entry in &mut self.newest_first {
            moving =
                core::mem::replace(entry, moving).filter(|old| old.lend_to(&new.load).is_none());
            if moving.is_none() {
                break;
            }
        }
    }
}
