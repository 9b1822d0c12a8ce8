// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Flash that is written one bit to a cell, and so quickly, until there is no more of it.

use crate::profile::Settings;
use crate::Nanos;

const MIB: f64 = (1 << 20) as f64;

/// Counts are of pages.
pub(super) struct SlcCache {
    size: f64,
    used: f64,
    drained_per_s: f64,
    /// How many times longer a program takes once it is full.
    slowdown: f64,
    /// When the last program ends.
    idle_from: Nanos,
}

impl SlcCache {
    /// `None` if it never fills.
    pub(super) fn new(settings: &Settings) -> Option<Self> {
        let (cache, pages_per_mib) = (
            &settings.slc_cache,
            MIB / f64::from(settings.geometry.page_bytes),
        );
        (cache.size_mib > 0).then(|| Self {
            size: f64::from(cache.size_mib) * pages_per_mib,
            used: 0.0,
            drained_per_s: cache.drain_mib_per_s * pages_per_mib,
            slowdown: cache.full_program_us / settings.flash.program_us,
            idle_from: Nanos::ZERO,
        })
    }

    /// The time of a program that starts `now`, given its time into the cache.
    pub(super) fn program(&mut self, now: Nanos, pages: usize, quick: Nanos) -> Nanos {
        let drained = (now - self.idle_from).seconds() * self.drained_per_s;
        let wanted = (self.used - drained).max(0.0) + pages as f64;
        let time = match wanted <= self.size {
            true => quick,
            false => Nanos((quick.0 as f64 * self.slowdown) as u64),
        };
        self.used = wanted.min(self.size);
        self.idle_from = self.idle_from.max(now + time);
        time
    }
}
