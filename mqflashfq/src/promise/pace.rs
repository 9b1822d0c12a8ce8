// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The disk's *pace*: what it has lately completed, in the time in which it had requests.
//!
//! A throttled disk is many times quicker after a rest, and a price may have been taken then. The
//! pace needs no flow to be alone, so it is a check on what follows from prices.

use super::arithmetic::{add, millis, scale, times};

const MEMORY: u64 = millis(500);

#[derive(Default)]
pub(super) struct Pace {
    time: u64,
    cost: u64,
    requests: u64,
}

impl Pace {
    pub(super) fn note(&mut self, time: u64, cost: u64, requests: u64) {
        if self.time >= MEMORY {
            (self.time, self.cost, self.requests) =
                (self.time / 2, self.cost / 2, self.requests / 2);
        }
        add(&mut self.time, time);
        add(&mut self.cost, cost);
        add(&mut self.requests, requests);
    }

    /// The most that a flow of such a `request` can expect in `time`, whether cost or requests are
    /// the limit. It has no limit until the disk has been seen for that long.
    pub(super) fn capacity(&self, time: u64, request: u64) -> u64 {
        let done = self.cost.max(times(self.requests, request));
        match self.time < time {
            true => u64::MAX,
            false => scale(done, time, self.time),
        }
    }
}
