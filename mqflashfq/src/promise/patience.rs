// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How long a flow may go without a completion before it counts as stuck. Polled I/O ends only when
//! its owner looks, and waiting for it would stop the disk.

use sched_core::Nanos;

use super::arithmetic::{add, scale};

const LEAST: Nanos = Nanos::from_millis(100);
/// Soon after writes the disk itself may pause this long, to collect garbage.
const MOST: Nanos = Nanos::from_millis(3_000);
/// The disk's pace is a mean over about this long.
const MEMORY: Nanos = Nanos::from_millis(1_000);

#[derive(Default)]
pub(super) struct Patience {
    pub(super) last_write: Option<Nanos>,
    /// So many completions took this long, not counting pauses of the whole disk.
    completions: u64,
    taken: Nanos,
    since_completion: Nanos,
    /// The time for two queues as long as the disk's.
    queues: Nanos,
}

impl Patience {
    /// All flows had `completions` in `span`, and left `in_flight`.
    pub(super) fn step(&mut self, completions: u64, in_flight: u64, span: Nanos) {
        if in_flight > 0 || completions > 0 {
            self.since_completion = self.since_completion.plus(span);
        }
        if completions == 0 {
            return;
        }
        let gap = core::mem::take(&mut self.since_completion);
        if gap < LEAST {
            self.taken = self.taken.plus(gap);
            add(&mut self.completions, completions);
        }
        if self.taken > MEMORY {
            (self.taken, self.completions) = (Nanos(self.taken.0 / 2), self.completions / 2);
        }
        let requests = in_flight.saturating_mul(2);
        let queues = Nanos(scale(self.taken.0, requests, self.completions.max(1)));
        // The last request in a queue that drains has waited for all of it.
        self.queues = queues.max(self.queues.min(MOST).since(Nanos(gap.0 / 2)));
    }

    /// On a slow disk a flow may only be waiting behind the others' requests.
    pub(super) fn at(&self, now: Nanos) -> Nanos {
        match self.last_write {
            Some(last) if now.since(last) < MOST => MOST,
            _ => self.queues.max(LEAST).min(MOST),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_last_request_of_a_queue_that_drains_is_not_stuck() {
        let (mut patience, gap) = (Patience::default(), Nanos::from_millis(8));
        let mut waited = Nanos(0);
        for in_flight in (1..=32).rev() {
            patience.step(1, in_flight, gap);
            waited = waited.plus(gap);
            assert!(patience.at(waited) > waited, "{in_flight}");
        }
    }
}
