// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Requests that go to the disk on credit, because other flows may come to wait for them.
//!
//! A read into the page cache keeps its pages locked, so holding it would hold whoever else needs
//! them. It goes at once, and the task that sent it is delayed in its place. A task that sends many
//! without leaving the kernel, or a crowd of tasks, reaches the *line*, and is then held after all.

use sched_core::{Cost, Nanos};

/// What the planner allows a flow that it holds. The default is that of one that it does not.
#[derive(Clone, Copy, Default)]
pub(crate) struct Terms {
    /// How long a task of the flow is delayed.
    pub(crate) delay_us: u32,
    /// The cost that it may owe. With 0 nothing is booked.
    pub(crate) line: u32,
}

#[derive(Default)]
pub(crate) struct Credit {
    pub(crate) terms: Terms,
    pub(crate) owed: u64,
    pub(crate) delayed_until: Nanos,
}

impl Credit {
    #[inline]
    pub(crate) fn is_good(&self) -> bool {
        self.terms.delay_us == 0 || self.owed <= self.terms.line.into()
    }

    #[inline]
    pub(crate) fn borrow(&mut self, cost: Cost) {
        if self.terms.line > 0 {
            self.owed = self.owed.saturating_add(cost.0.into());
        }
    }

    /// Until when a task that has just borrowed is delayed, if it is.
    #[inline]
    pub(crate) fn delay(&mut self, now: Nanos) -> Option<Nanos> {
        (self.terms.delay_us > 0).then(|| {
            self.delayed_until = now.plus(Nanos::from_micros(self.terms.delay_us.into()));
            self.delayed_until
        })
    }
}
