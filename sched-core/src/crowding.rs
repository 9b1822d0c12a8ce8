// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When requests that wait in the scheduler hold all its tags.
//!
//! A flow's next request then queues for a tag behind those of all the others. Keeping the disk idle
//! for it gains it nothing, and with a thousand flows would leave the disk idle nearly all the time.

use crate::{Nanos, Relaxed};

/// Without this the crowd would only ever shrink until one tag is free.
const LASTS: Nanos = Nanos::from_millis(100);

/// Whether a policy must give up waiting for flows that have nothing queued.
#[derive(Default)]
pub struct Crowding {
    until: Relaxed<Nanos>,
}

impl Crowding {
    /// Notes that the tags ran out while the disk was kept idle.
    #[inline]
    pub fn note(&self, now: Nanos) {
        self.until.set(now.plus(LASTS));
    }

    /// Whether that happened lately.
    #[inline]
    pub fn is_crowded(&self, now: Nanos) -> bool {
        now < self.until.get()
    }
}
