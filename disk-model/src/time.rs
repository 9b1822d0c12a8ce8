// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Simulated time, a way to keep events in its order, and spans that vary.

use std::collections::VecDeque;

pub use io_readers::Nanos;

/// Exponentially distributed numbers with a mean of 1.
///
/// They come from multiples of the golden ratio, which cover the distribution far more evenly
/// than random numbers do. A short run then has the same tail as a long one.
#[derive(Default)]
pub(crate) struct Draws(u32);

impl Draws {
    pub(crate) fn next(&mut self) -> f64 {
        self.0 = self.0.wrapping_add(0x9e37_79b9);
        -f64::from(((self.0 as f32 + 1.0) / u32::MAX as f32).ln())
    }
}

/// Events of one kind, earliest first.
///
/// Like work takes like time, so a new event nearly always belongs at the back. A few such lanes
/// are much quicker than one heap.
pub(crate) struct Lane {
    events: VecDeque<(Nanos, u32)>,
    next: Nanos,
}

impl Default for Lane {
    fn default() -> Self {
        Self {
            events: VecDeque::new(),
            next: Nanos::MAX,
        }
    }
}

impl Lane {
    /// [`Nanos::MAX`] if the lane is empty.
    pub(crate) fn next(&self) -> Nanos {
        self.next
    }

    #[inline]
    pub(crate) fn push(&mut self, at: Nanos, subject: u32) {
        self.next = self.next.min(at);
        if self.events.back().is_none_or(|last| last.0 <= at) {
            self.events.push_back((at, subject));
        } else {
            self.insert(at, subject);
        }
    }

    /// Apart from [`Lane::push`], so that that is small enough to inline.
    #[inline(never)]
    fn insert(&mut self, at: Nanos, subject: u32) {
        let place = self.events.partition_point(|event| event.0 <= at);
        self.events.insert(place, (at, subject));
    }

    /// The subject of the first event, if that is due.
    #[inline]
    pub(crate) fn pop(&mut self, now: Nanos) -> Option<u32> {
        if self.next > now {
            return None;
        }
        let (_, subject) = self.events.pop_front()?;
        self.find_next();
        Some(subject)
    }

    pub(crate) fn cancel(&mut self, subject: u32) {
        self.events.retain(|event| event.1 != subject);
        self.find_next();
    }

    fn find_next(&mut self) {
        self.next = self.events.front().map_or(Nanos::MAX, |event| event.0);
    }
}
