// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The counts of what the disk has, and has done.

use sched_core::{Cost, Relaxed};

/// Any CPU writes these, so they have a cache line of their own.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct Load {
    pub(crate) in_flight: Relaxed<u64>,
    pub(crate) reserved: Relaxed<u64>,
    pub(crate) completed: Relaxed<u64>,
    pub(crate) completed_cost: Relaxed<u64>,
}

impl Load {
    #[inline]
    pub(crate) fn occupancy(&self) -> u64 {
        self.in_flight.get().wrapping_add(self.reserved.get())
    }

    #[inline]
    pub(crate) fn complete(&self, cost: Cost) {
        self.completed.add(1);
        self.completed_cost.add(cost.0.into());
    }

    pub(crate) fn collect(&self, unreported: &mut Unreported) {
        let counts = core::mem::take(unreported);
        self.in_flight.add(counts.in_flight.into());
        self.completed.add(counts.completed);
        self.completed_cost.add(counts.completed_cost);
    }
}

/// What a passing flow has yet to add to the [`Load`].
#[derive(Default, PartialEq)]
pub(crate) struct Unreported {
    pub(crate) in_flight: u32,
    completed: u64,
    completed_cost: u64,
}

impl Unreported {
    #[inline]
    pub(crate) fn complete(&mut self, cost: Cost) {
        self.completed = self.completed.wrapping_add(1);
        self.completed_cost = self.completed_cost.wrapping_add(cost.0.into());
    }
}
