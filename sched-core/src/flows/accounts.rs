// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a policy tells the operator of each flow: running totals of time, and changes of role.

use crate::{FlowId, Flows, Nanos, Relaxed};

/// What sharing the disk has cost a flow so far, by its policy's estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Sacrifice {
    /// The time that its requests took, less what they would have taken with the disk to itself.
    pub lost: Nanos,
    /// The time for which the policy kept some request of it from the disk.
    pub held: Nanos,
}

/// What a flow has had of the disk so far, and at whose expense, by its policy's estimate.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Footprint {
    /// The time that its requests would have taken with the disk to itself.
    pub kept: Nanos,
    /// The part of the others' lost time that is put down to it.
    pub caused: Nanos,
    /// The time in which it had requests whose speed alone had not been seen.
    pub guessed: Nanos,
}

/// Why a flow is held, or why others are held for it.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Role {
    /// Neither.
    #[default]
    Free,
    /// It has had more than its share, and another flow is short.
    HeldForDebt,
    /// Another flow's speed alone is being measured.
    HeldForSurvey,
    /// It is of the idle I/O class.
    HeldAsIdle,
    /// It is short of its due.
    TurnAsVictim,
    /// Its speed alone is being measured.
    TurnForSurvey,
    /// Another flow's task waits for its writeback.
    TurnForSync,
}

#[derive(Default)]
pub(crate) struct Totals {
    lost: Relaxed<Nanos>,
    held: Relaxed<Nanos>,
    due: Relaxed<Nanos>,
    kept: Relaxed<Nanos>,
    caused: Relaxed<Nanos>,
    guessed: Relaxed<Nanos>,
}

impl Totals {
    fn each(&self) -> [&Relaxed<Nanos>; 6] {
        let Self {
            lost,
            held,
            due,
            kept,
            caused,
            guessed,
        } = self;
        [lost, held, due, kept, caused, guessed]
    }

    pub(crate) fn clear(&self) {
        self.each().iter().for_each(|total| total.set(Nanos(0)));
    }

    pub(crate) fn pass_to(&self, heir: &Self) {
        for (own, theirs) in self.each().into_iter().zip(heir.each()) {
            theirs.extend(own.swap(Nanos(0)));
        }
    }
}

impl Flows<'_> {
    /// The running totals of [`Flows::add_sacrifice`].
    pub fn sacrifice(self, flow: FlowId) -> Sacrifice {
        let totals = &self.node(flow).totals;
        Sacrifice {
            lost: totals.lost.get(),
            held: totals.held.get(),
        }
    }

    /// Adds to the totals of `flow`.
    #[inline]
    pub fn add_sacrifice(self, flow: FlowId, more: Sacrifice) {
        let totals = &self.node(flow).totals;
        totals.lost.extend(more.lost);
        totals.held.extend(more.held);
    }

    /// The running total of [`Flows::add_due`].
    pub fn time_due(self, flow: FlowId) -> Nanos {
        self.node(flow).totals.due.get()
    }

    /// Adds to the disk's time that `flow` was entitled to.
    #[inline]
    pub fn add_due(self, flow: FlowId, more: Nanos) {
        self.node(flow).totals.due.extend(more);
    }

    /// The running totals of [`Flows::add_footprint`].
    pub fn footprint(self, flow: FlowId) -> Footprint {
        let totals = &self.node(flow).totals;
        Footprint {
            kept: totals.kept.get(),
            caused: totals.caused.get(),
            guessed: totals.guessed.get(),
        }
    }

    /// Adds to the totals of `flow`.
    #[inline]
    pub fn add_footprint(self, flow: FlowId, more: Footprint) {
        let totals = &self.node(flow).totals;
        totals.kept.extend(more.kept);
        totals.caused.extend(more.caused);
        totals.guessed.extend(more.guessed);
    }
}
