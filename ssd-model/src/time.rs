// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Simulated time, and two ways to keep events in its order.

use std::collections::VecDeque;
use std::ops::{Add, AddAssign, Mul, Sub};

/// A simulated instant or span. Arithmetic saturates.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Nanos(pub u64);

impl Nanos {
    /// The start of a simulation.
    pub const ZERO: Self = Self(0);
    /// Later than every event.
    pub const MAX: Self = Self(u64::MAX);

    pub(crate) fn from_micros(micros: f64) -> Self {
        Self((micros * 1e3).round() as u64)
    }

    pub(crate) fn seconds(self) -> f64 {
        self.0 as f64 / 1e9
    }

    pub(crate) fn ratio(self, other: Self) -> f64 {
        self.0 as f64 / other.0 as f64
    }
}

impl Add for Nanos {
    type Output = Self;

    fn add(self, other: Self) -> Self {
        Self(self.0.saturating_add(other.0))
    }
}

impl AddAssign for Nanos {
    fn add_assign(&mut self, other: Self) {
        *self = *self + other;
    }
}

impl Sub for Nanos {
    type Output = Self;

    fn sub(self, other: Self) -> Self {
        Self(self.0.saturating_sub(other.0))
    }
}

impl Mul<u64> for Nanos {
    type Output = Self;

    fn mul(self, factor: u64) -> Self {
        Self(self.0.saturating_mul(factor))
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
            let place = self.events.partition_point(|event| event.0 <= at);
            self.events.insert(place, (at, subject));
        }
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

/// Numbered timers in a tournament tree, which unlike a heap can move one in place.
pub(crate) struct Timers {
    /// Time above, timer number below: ties go to the lower number.
    nodes: Vec<u128>,
}

impl Timers {
    pub(crate) fn new(count: usize) -> Self {
        Self {
            nodes: vec![u128::MAX; 2 * count.next_power_of_two()],
        }
    }

    /// Sets a timer, or clears it with [`Nanos::MAX`].
    pub(crate) fn set(&mut self, timer: usize, at: Nanos) {
        let mut node = self.nodes.len() / 2 + timer;
        let mut earliest = u128::from(at.0) << 64 | timer as u128;
        self.nodes[node] = earliest;
        while node > 1 {
            earliest = earliest.min(self.nodes[node ^ 1]);
            node /= 2;
            self.nodes[node] = earliest;
        }
    }

    /// The earliest time and its timer. The time is [`Nanos::MAX`] if none is set.
    pub(crate) fn first(&self) -> (Nanos, usize) {
        let root = self.nodes[1];
        (Nanos((root >> 64) as u64), root as usize)
    }
}
