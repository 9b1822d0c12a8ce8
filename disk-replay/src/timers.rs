// SPDX-License-Identifier: GPL-2.0 OR MIT

//! When each flow next has something to do.

use crate::Nanos;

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
