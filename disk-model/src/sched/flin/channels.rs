// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The wait for a channel that a flow would have alone, which Eq. 3 and 4 leave out.

use crate::profile::Settings;
use crate::transaction::{Timing, Transaction};
use crate::Nanos;

pub(super) struct AloneChannels {
    timing: Timing,
    channels: usize,
    /// By flow, then channel: when it would have carried all of the flow's data so far.
    free_at: Vec<Nanos>,
}

impl AloneChannels {
    pub(super) fn new(settings: &Settings, flows: usize) -> Self {
        let channels = settings.geometry.channels as usize;
        Self {
            timing: Timing::new(settings),
            channels,
            free_at: vec![Nanos::ZERO; flows * channels],
        }
    }

    /// Queues the transaction's data behind the flow's own, and returns how long it waits.
    pub(super) fn wait(&mut self, die: usize, new: &Transaction) -> Nanos {
        let free_at =
            &mut self.free_at[usize::from(new.flow) * self.channels + die % self.channels];
        let wait = *free_at - new.enqueued;
        *free_at = new.enqueued + wait + self.timing.transfer(new.bytes);
        wait
    }
}
