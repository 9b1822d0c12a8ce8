// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When the disk shows a surveyed flow's own rate.
//!
//! Writes go on disturbing the disk after they complete, so a reader must wait for it to recover. And
//! a cache hides what writes cost, so a writer must first fill it.

use sched_core::Nanos;

use super::arithmetic::{scale, times};
use super::load::Load;
use super::stretches::{self, Stretches};
use super::tenant::Tenant;

const BRIEF: Nanos = Nanos::from_millis(2);
/// The time to fill a cache, or to empty it,
const CACHE: Nanos = Nanos::from_millis(80);
/// on a disk that reads in this time, plus a nanosecond for two bytes.
const USUAL_READ: Nanos = Nanos::from_micros(100);
/// A larger cache takes longer. Writes that go in faster than so many bytes in a nanosecond may still be
/// filling one,
const FILLING_SPEED: u64 = 2;
/// until this much has gone.
const LARGEST_CACHE: u64 = 1 << 30;
/// No disk is taken to be slower than that by more than this factor.
const MOST_SLOWNESS: u64 = 10;
/// With few writes of its own, a flow is slow to fill a cache, or to push out what others left there.
const FEW_WRITES: Nanos = Nanos::from_millis(240);
/// A mix gets its due of this on top, so all mixes together add little.
const MIXED: Nanos = Nanos::from_millis(600);
/// So many quick reads in a row show that the disk has recovered.
const PROBES: u64 = 12;
/// A disk whose reads are still slow this long after a write is taken to be so always, as a throttled one is.
pub(super) const LONGEST_RECOVERY: Nanos = Nanos::from_millis(1_500);

/// What the disk's cache may hold as a survey begins.
#[derive(Clone, Copy, Default)]
pub(super) struct Cache {
    /// The survey that has just ended left it so.
    pub(super) is_full: bool,
    /// When a write was last seen that no reader's survey has outlasted.
    pub(super) last_write: Option<Nanos>,
}

/// What the others still have in the disk from before a survey.
#[derive(Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Leftovers {
    #[default]
    None,
    Requests,
    CachedWrites,
}

pub(super) struct Settling {
    /// Measuring starts then,
    pub(super) until: Nanos,
    /// and no sooner than this after the flow is let in.
    once_open: Nanos,
    /// The last of others' writes, while those may still be keeping a reader from the flash.
    after_write: Option<Nanos>,
    /// The reader sends one request at a time until they do not, so that each wait for the flash shows.
    pub(super) is_probing: bool,
    /// How many times slower than usual the disk has read for it, or else for the last reader.
    pub(super) slowness: u64,
    backlog: Nanos,
    /// The flow's writes may still be filling a large cache.
    may_be_filling: bool,
}

impl Settling {
    pub(super) fn new(
        load: &Load,
        tenant: &Tenant,
        cache: Cache,
        backlog: Nanos,
        slowness: u64,
        now: Nanos,
    ) -> Self {
        // A cache empties while the others drain, and then only the flow's own writes can fill it.
        let (at_once, once_open) = match (load.fills_a_cache(), cache.is_full) {
            _ if !load.has_writes() => (BRIEF, BRIEF),
            _ if load.mixes() => (BRIEF, FEW_WRITES.plus(Nanos(tenant.due_of(MIXED.0)))),
            (true, true) => (BRIEF, stretches::SHORTEST),
            (true, false) => (BRIEF, CACHE),
            (false, true) => (FEW_WRITES.max(backlog), BRIEF),
            (false, false) => (CACHE, BRIEF),
        };
        let after_write = cache.last_write.filter(|_| !load.has_writes());
        Self {
            until: now.plus(at_once.max(once_open)),
            once_open,
            after_write,
            is_probing: after_write.is_some(),
            slowness: slowness.max(1),
            backlog,
            may_be_filling: load.fills_a_cache(),
        }
    }

    /// The flow has not been let in yet.
    pub(super) fn wait_for(&mut self, leftovers: Leftovers, now: Nanos) {
        self.until = self.until.max(now.plus(self.once_open));
        if leftovers == Leftovers::CachedWrites {
            self.after_write = self.after_write.map(|_| now);
        }
    }

    /// Whether it is too soon to measure a flow that has moved `bytes` since it was let in.
    pub(super) fn goes_on(&mut self, bytes: u64, open_for: Nanos, now: Nanos) -> bool {
        if now >= self.until {
            self.may_be_filling &= bytes < LARGEST_CACHE && bytes / FILLING_SPEED > open_for.0;
        }
        now < self.until || self.may_be_filling
    }

    /// Takes the disk's slowness from a `reader` that has been let in.
    pub(super) fn gauge(&mut self, reader: &Tenant) {
        let usual = USUAL_READ.plus(Nanos(u64::from(reader.lane.last_cost.0) / 2));
        self.slowness = scale(reader.lane.quickest.0, 1, usual.0).clamp(1, MOST_SLOWNESS);
    }

    /// Takes a period of a flow that has been let in. Returns whether it was probing.
    pub(super) fn probe(&mut self, stretches: &mut Stretches, tenant: &Tenant, now: Nanos) -> bool {
        let Some(last_write) = self.after_write else {
            return false;
        };
        let (was_probing, quickest) = (self.is_probing, tenant.lane.quickest);
        let emptying = times(CACHE, self.slowness).max(self.backlog);
        let has_recovered = if now.since(last_write) >= LONGEST_RECOVERY {
            self.after_write = None;
            true
        } else if stretches.longest_pause > times(quickest, 4).max(BRIEF) {
            // Alone on a disk that has recovered, a reader never waits much longer than it ever has.
            stretches.start_again(now);
            false
        } else {
            was_probing && stretches.completions() >= PROBES && now >= last_write.plus(emptying)
        };
        if has_recovered {
            (self.is_probing, self.until) = (false, now.plus(times(quickest, 4).max(BRIEF)));
        }
        was_probing
    }
}
