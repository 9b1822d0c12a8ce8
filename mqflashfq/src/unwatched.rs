// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a lone flow has in the disk, in one word, so that its requests take no lock.
//!
//! No one reads the meter of a flow that has the disk to itself. Should another flow come, only what
//! is in the disk matters. So the lane hands that to the word, and whoever takes the flow's lock for
//! any other purpose hands it back.

use core::sync::atomic::{AtomicU64, Ordering::Relaxed};

use sched_core::{Cost, Direction, Nanos};

use crate::lane::Lane;

/// The word holds the lane's requests. Otherwise it is zero.
const IN_USE: u64 = 1 << 63;
const WROTE: u64 = 1 << 62;
/// Below the flags is the count of requests, and below that their cost.
const ONE_REQUEST: u64 = 1 << 46;
const REQUESTS: u64 = WROTE - ONE_REQUEST;
/// So few that neither field overflows, at [`Cost::MAX`] each.
const MOST_REQUESTS: u64 = 1 << 15;
const FULL: u64 = MOST_REQUESTS * ONE_REQUEST;

#[derive(Default)]
pub(crate) struct Unwatched(AtomicU64);

impl Unwatched {
    /// Takes over the requests of `lane`, which has none queued. The caller holds its lock.
    #[cold]
    pub(crate) fn begin(&self, lane: &mut Lane) {
        let requests = u64::from(lane.in_flight);
        if requests < MOST_REQUESTS {
            let word = IN_USE | requests.wrapping_mul(ONE_REQUEST) | lane.in_flight_cost;
            (lane.in_flight, lane.in_flight_cost) = (0, 0);
            self.0.store(word, Relaxed);
        }
    }

    /// Gives them back, if it has them. The caller holds the lock of `lane`.
    #[inline]
    pub(crate) fn end(&self, lane: &mut Lane, now: Nanos) {
        if self.0.load(Relaxed) != 0 {
            self.give_back(lane, now);
        }
    }

    #[cold]
    #[inline(never)]
    fn give_back(&self, lane: &mut Lane, now: Nanos) {
        let word = self.0.swap(0, Relaxed);
        lane.in_flight = ((word & REQUESTS) / ONE_REQUEST) as u32;
        lane.in_flight_cost = word % ONE_REQUEST;
        lane.meter.sent.writes |= u64::from(word & WROTE != 0);
        lane.last_progress = now;
    }

    /// Counts a request that goes to the disk. If this returns `false`, the lane must.
    #[inline]
    pub(crate) fn send(&self, direction: Direction, cost: Cost) -> bool {
        let wrote = if direction == Direction::Write {
            WROTE
        } else {
            0
        };
        let request = ONE_REQUEST | u64::from(cost.0);
        let add = |word: u64| {
            (word & (IN_USE | FULL) == IN_USE).then(|| word.wrapping_add(request) | wrote)
        };
        self.0.fetch_update(Relaxed, Relaxed, add).is_ok()
    }

    /// The same for a completion.
    #[inline]
    pub(crate) fn complete(&self, cost: Cost) -> bool {
        let request = ONE_REQUEST | u64::from(cost.0);
        let subtract = |word: u64| (word != 0).then(|| word.wrapping_sub(request));
        self.0.fetch_update(Relaxed, Relaxed, subtract).is_ok()
    }
}
