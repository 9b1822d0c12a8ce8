// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A flow's rhythm, which tells whether it is worth waiting for.

use crate::Nanos;

/// One long pause must not outweigh hundreds of short ones.
const LONGEST_SAMPLE: Nanos = Nanos::from_millis(16);

/// Moves an average an eighth of the way to `sample`. The first sample sets it.
#[inline]
fn blend(average: &mut Option<Nanos>, sample: Nanos) {
    let sample = sample.min(LONGEST_SAMPLE);
    let old = average.unwrap_or(sample);
    *average = Some(old.since(Nanos(old.0 / 8)).plus(Nanos(sample.0 / 8)));
}

/// What a flow has outstanding, and how it has behaved.
#[derive(Default)]
pub struct Activity {
    pub(super) queued: u32,
    pub(super) in_flight: u32,
    /// A task waits for the request that was dispatched last.
    pub(super) sync: bool,
    pub(super) last_completion: Nanos,
    last_dispatch: Nanos,
    dispatch_gap: Option<Nanos>,
    think_time: Option<Nanos>,
}

impl Activity {
    /// The average time between dispatches within a turn, if there have been two.
    pub fn dispatch_gap(&self) -> Option<Nanos> {
        self.dispatch_gap
    }

    /// The average time before a request for which the flow had none outstanding.
    pub fn think_time(&self) -> Nanos {
        self.think_time.unwrap_or_default()
    }

    /// When the disk last had a request of this flow.
    #[inline]
    pub(super) fn busy_until(&self, now: Nanos) -> Nanos {
        match self.in_flight {
            0 => self.last_completion,
            _ => now,
        }
    }

    #[inline]
    pub(super) fn arrive(&mut self, now: Nanos) {
        // Zeros count too, or a busy flow would be judged by its rare pauses alone.
        let was_out = self.queued == 0 && self.in_flight == 0 && self.last_completion > Nanos(0);
        let pause = was_out.then(|| now.since(self.last_completion));
        blend(&mut self.think_time, pause.unwrap_or_default());
        self.queued = self.queued.saturating_add(1);
    }

    /// The wait for a turn is the scheduler's doing, so a turn's `first` gap does not count.
    #[inline]
    pub(super) fn dispatch(&mut self, sync: bool, first: bool, now: Nanos) {
        if !first {
            blend(&mut self.dispatch_gap, now.since(self.last_dispatch));
        }
        self.last_dispatch = now;
        self.sync = sync;
        self.queued = self.queued.saturating_sub(1);
        self.in_flight = self.in_flight.saturating_add(1);
    }

    #[inline]
    pub(super) fn complete(&mut self, now: Nanos) {
        self.in_flight = self.in_flight.saturating_sub(1);
        self.last_completion = now;
    }
}
