// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What one tenant went through in one simulation, from its first request. Flushes count too.

use hdrhistogram::Histogram;

use super::score::Waits;
use crate::Nanos;

pub(super) struct Watch {
    waits: Histogram<u64>,
    total_wait: u128,
    longest: Nanos,
    outstanding: u32,
    /// When a request last ended, or was sent while there was no other.
    progressed: Nanos,
    busy: Nanos,
    shut_out: Nanos,
}

#[derive(Clone, Copy)]
pub(super) struct Watched {
    pub waits: Option<Waits>,
    /// The time for which it had a request outstanding.
    pub busy: Nanos,
    /// The longest that it had requests and none ended.
    pub shut_out: Nanos,
}

impl Watch {
    pub(super) fn new() -> Self {
        Self {
            waits: Histogram::new(2).expect("two significant figures are in range"),
            total_wait: 0,
            longest: Nanos::ZERO,
            outstanding: 0,
            progressed: Nanos::ZERO,
            busy: Nanos::ZERO,
            shut_out: Nanos::ZERO,
        }
    }

    pub(super) fn sent(&mut self, now: Nanos) {
        if self.outstanding == 0 {
            self.progressed = now;
        }
        self.outstanding += 1;
    }

    pub(super) fn ended(&mut self, now: Nanos) {
        let gap = now - std::mem::replace(&mut self.progressed, now);
        self.outstanding -= 1;
        self.busy += gap;
        self.shut_out = self.shut_out.max(gap);
    }

    pub(super) fn waited(&mut self, wait: Nanos) {
        self.total_wait += u128::from(wait.0);
        self.longest = self.longest.max(wait);
        if self.waits.record(wait.0).is_err() {
            self.waits.saturating_record(wait.0);
        }
    }

    /// The run ended before this wait did.
    pub(super) fn still_waits(&mut self, wait: Nanos) {
        if self.waits.is_empty() && wait > Nanos::ZERO {
            self.waited(wait);
        }
        self.longest = self.longest.max(wait);
    }

    pub(super) fn finish(&self) -> Watched {
        let p99 = self.waits.value_at_quantile(0.99).min(self.longest.0);
        Watched {
            waits: (!self.waits.is_empty()).then(|| Waits {
                mean_us: self.total_wait as f64 / self.waits.len() as f64 / 1e3,
                p99_us: p99 as f64 / 1e3,
                longest_us: self.longest.0 as f64 / 1e3,
            }),
            busy: self.busy,
            shut_out: self.shut_out,
        }
    }
}
