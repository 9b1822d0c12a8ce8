// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The times at which the firmware's processor is away on work of its own.

use std::ops::Range;

use fastrand::Rng;

use crate::profile::Settings;
use crate::Nanos;

/// An exponential draw is all but never this many times its mean.
const FORGOTTEN_AFTER: f64 = 30.0;

pub(super) struct Stalls {
    next: Range<Nanos>,
    mean_us: f64,
    gap_us: f64,
    rng: Rng,
}

impl Stalls {
    pub(super) fn new(settings: &Settings, seed: u64) -> Self {
        let mut stalls = Self {
            next: Nanos::MAX..Nanos::MAX,
            mean_us: settings.firmware.stall_ms * 1e3,
            gap_us: settings.firmware.stall_every_ms * 1e3,
            rng: Rng::with_seed(seed),
        };
        if stalls.mean_us > 0.0 {
            stalls.draw(Nanos::ZERO);
        }
        stalls
    }

    /// The first time from `at` that is in no stall. `at` never goes back.
    #[inline]
    pub(super) fn past(&mut self, mut at: Nanos) -> Nanos {
        while self.next.start < at {
            at = at.max(self.next.end);
            // The stalls of a long idle time are not drawn one by one.
            let memory = Nanos::from_micros(FORGOTTEN_AFTER * (self.mean_us + self.gap_us));
            self.draw(self.next.end.max(at - memory));
        }
        at
    }

    fn draw(&mut self, after: Nanos) {
        let mut span = |mean_us: f64| Nanos::from_micros(-mean_us * (1.0 - self.rng.f64()).ln());
        let start = after + span(self.gap_us);
        self.next = start..start + span(self.mean_us);
    }
}
