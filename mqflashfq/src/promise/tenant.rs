// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the planner knows of one flow.

use sched_core::Nanos;

use super::account::Account;
use super::appraisal::Appraisal;
use super::arithmetic::scale;
use super::journal::Syncing;
use super::lanes::Spread;
use super::load::Load;
use super::prices::{least_window, Known, Price};
use super::windows::Window;
use crate::lane::Lane;

/// All of the disk, as a `due` or a `share`.
pub(super) const WHOLE: u64 = 1 << 24;

/// Completions come in clumps. Their worth is spread over this long before time counts as lost.
const CLUMP: Nanos = Nanos::from_millis(300);

/// A flow's entry behind the disk's lock.
#[derive(Default)]
pub struct Tenant {
    /// Which of the cgroups that have had this flow it is.
    pub(super) generation: u32,
    /// Its lane at this visit, with the meter since the last.
    pub(super) lane: Lane,
    pub(super) visited: Nanos,
    pub(super) has_more_outside: bool,
    /// What it is promised, and what it gets of a full disk once others' leavings are shared out.
    pub(super) due: u64,
    pub(super) share: u64,
    /// The same against the others, should it turn hungry.
    pub(super) weight: u64,
    pub(super) known: Option<Known>,
    /// The price that it is charged.
    pub(super) price: Price,
    /// Since when `known` has gone without a survey of this flow.
    pub(super) unchecked_since: Nanos,
    /// Its load at the last look, if it was then busy enough to have been short of its due.
    pub(super) suspect: Option<Load>,
    /// Its requests do not complete, and waiting for them would stop the disk.
    pub(super) is_stuck: bool,
    /// It is held for a survey.
    pub(super) is_making_way: bool,
    pub(super) longest_wait: Nanos,
    pub(super) syncing: Syncing,
    pub(super) account: Account,
    pub(super) window: Window,
    pub(super) spread: Spread,
    pub(super) appraisal: Appraisal,
    pub(super) is_overpriced: bool,
    /// Its load at the last look was one that leaves writes in a cache.
    pub(super) may_linger: bool,
    /// Time that completions were worth beyond the period that they fell in.
    carried: u64,
}

impl Tenant {
    /// Its due of `amount`.
    pub(super) fn due_of(&self, amount: u64) -> u64 {
        scale(amount, self.due, WHOLE)
    }

    /// What its last request takes, at its price.
    pub(super) fn request_time(&self) -> u64 {
        self.price.time(self.lane.last_cost.0.into())
    }

    /// It has over half the disk.
    pub(super) fn is_heavy(&self) -> bool {
        self.due > WHOLE / 2
    }

    /// It is one of the few whose price is worth the others' time at any cost.
    pub(super) fn has_large_due(&self) -> bool {
        self.due > WHOLE / 16
    }

    /// Whether it has a request anywhere, or waits for the journal's.
    pub(super) fn is_busy(&self) -> bool {
        self.lane.is_busy() || self.syncing.is_waiting()
    }

    pub(super) fn syncs(&self) -> bool {
        self.known.is_some_and(|known| known.load.syncs())
    }

    /// The window in which it runs as it would alone.
    pub(super) fn full_window(&self) -> u64 {
        match &self.known {
            Some(known) => (known.load.window(self.price, self.lane.last_cost))
                .max(least_window(known.allows_for_collection)),
            None => self.price.full_window(self.lane.last_cost),
        }
    }

    /// Its load since the last visit.
    pub(super) fn sample(&self) -> Load {
        Load::of(&self.lane, self.has_more_outside)
    }

    /// How long it has been waiting for a completion.
    pub(super) fn pause(&self) -> Nanos {
        self.lane.pause().max(self.syncing.pause())
    }

    /// The time that it lost since the last visit. Without a price, only being held is sure to be.
    pub(super) fn lost(&mut self) -> Nanos {
        let meter = &self.lane.meter;
        if self.known.is_none() {
            return meter.held;
        }
        let kept = self.carried.saturating_add(self.price.time(meter.done));
        self.carried = kept
            .saturating_sub(meter.busy.0)
            .min(self.request_time().max(CLUMP.0));
        meter.busy.since(Nanos(kept))
    }
}
