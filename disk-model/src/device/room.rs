// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Room in the cache of a packed mapping.
//!
//! Data that is on the flash frees its room, except while the firmware commits its journal of the
//! mapping. A host that keeps the cache full thus gets room in bursts, and one that does not sees
//! nothing of this.

use crate::profile::Settings;
use crate::time::Draws;
use crate::Nanos;

/// Counts are of units.
pub(super) struct Room {
    /// Below zero after a command that was larger than what was left.
    free: i64,
    /// Free once the commit ends.
    withheld: i64,
    commit_ends: Nanos,
    commit_every: i64,
    uncommitted: i64,
    commit_us: f64,
    commit_tail: f64,
    draws: Draws,
}

impl Room {
    pub(super) fn new(settings: &Settings) -> Self {
        let (journal, unit_bytes) = (&settings.journal, i64::from(settings.unit_bytes()));
        // Without a cache, only the limit on commands holds writes back.
        let unlimited_if_zero = |bytes: i64| match bytes {
            0 => i64::MAX / 2,
            _ => (bytes / unit_bytes).max(1),
        };
        Self {
            free: unlimited_if_zero(i64::from(settings.write_cache.size_mib) << 20),
            withheld: 0,
            commit_ends: Nanos::ZERO,
            commit_every: unlimited_if_zero(i64::from(journal.commit_kib) << 10),
            uncommitted: 0,
            commit_us: journal.commit_us,
            commit_tail: journal.commit_tail,
            draws: Draws::default(),
        }
    }

    pub(super) fn any(&mut self, now: Nanos) -> bool {
        self.catch_up(now);
        self.free > 0
    }

    /// When a full cache will have more room, should nothing else happen first.
    pub(super) fn retry_at(&self) -> Nanos {
        match self.free <= 0 && self.withheld > 0 {
            true => self.commit_ends,
            false => Nanos::MAX,
        }
    }

    pub(super) fn take(&mut self, units: usize) {
        self.free -= units as i64;
    }

    /// A unit was taken, and then not needed.
    pub(super) fn give_back(&mut self) {
        self.free += 1;
    }

    pub(super) fn programmed(&mut self, now: Nanos, units: usize) {
        self.withheld += units as i64;
        self.catch_up(now);
        self.uncommitted += units as i64;
        if self.uncommitted >= self.commit_every {
            self.uncommitted %= self.commit_every;
            // A Weibull distribution.
            let length_us = self.commit_us * self.draws.next().powf(self.commit_tail);
            self.commit_ends = self.commit_ends.max(now + Nanos::from_micros(length_us));
        }
    }

    fn catch_up(&mut self, now: Nanos) {
        if now >= self.commit_ends {
            self.free += std::mem::take(&mut self.withheld);
        }
    }
}
