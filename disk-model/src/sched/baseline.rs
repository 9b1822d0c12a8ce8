// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The stages of `fcfs`, `ooo` and `sprinkler`, none of which tells one flow from another.

use super::{BackEnd, Candidates, Choice, DieStages, Fetch, Levels, Running, Select};
use crate::submissions::Submissions;
use crate::transaction::{FlashOp, Transaction};
use crate::Nanos;

/// NVMe's round-robin arbitration, one command a turn.
#[derive(Default)]
pub(crate) struct RoundRobin {
    turn: usize,
}

impl RoundRobin {
    pub(crate) fn served(&mut self, queue: usize) {
        self.turn = queue + 1;
    }
}

impl Fetch for RoundRobin {
    fn pick(
        &mut self,
        _: Nanos,
        queues: &mut Submissions,
        _: &mut dyn BackEnd,
    ) -> Option<(usize, usize)> {
        let queue = queues
            .rotation(self.turn)
            .find(|&queue| queues.can_fetch(queue))?;
        self.served(queue);
        Some((queue, 0))
    }
}

impl DieStages {
    #[inline(always)]
    pub(crate) fn insert(
        &mut self,
        die: usize,
        busy: Nanos,
        levels: &mut Levels,
        new: Transaction,
    ) {
        let level = self
            .arbitrate
            .as_ref()
            .map_or(0, |it| it.level_of(new.flow));
        match &mut self.insert {
            Some(stage) => stage.insert(die, busy, &mut levels[level], new),
            None => levels[level].push_back(new),
        }
    }

    #[inline]
    pub(crate) fn next_level(&self, die: usize, op: FlashOp, levels: &Levels) -> Option<usize> {
        match &self.arbitrate {
            Some(stage) => stage.next(die, op, levels),
            None => (!levels[0].is_empty()).then_some(0),
        }
    }
}

/// Reads and writes in the order that they came, behind plain collection.
pub(super) struct OldestFirst;

impl Select for OldestFirst {
    fn choose(&mut self, candidates: &Candidates) -> Option<Choice> {
        match (candidates.read, candidates.write) {
            _ if candidates.collection.step.is_some() => Some(Choice::Collect),
            (Some(read), Some(write)) if write.enqueued < read.enqueued => Some(Choice::Write),
            (Some(_), _) => Some(Choice::Read),
            (None, write) => write.map(|_| Choice::Write),
        }
    }

    fn suspends(&self, _: &Candidates, _: &Running) -> bool {
        false
    }
}

/// Reads before writes.
pub(super) struct ReadsFirst {
    /// Collection yields to the host's work until it is urgent.
    pub yields: bool,
    /// Reads suspend programs and erases.
    pub suspends: bool,
}

impl ReadsFirst {
    pub(super) const SPRINKLER: Self = Self {
        yields: true,
        suspends: true,
    };
}

impl Select for ReadsFirst {
    fn choose(&mut self, candidates: &Candidates) -> Option<Choice> {
        let collect = candidates.collection.step.map(|_| Choice::Collect);
        if collect.is_some() && (candidates.collection.urgent || !self.yields) {
            return collect;
        }
        let read = candidates.read.map(|_| Choice::Read);
        read.or(candidates.write.map(|_| Choice::Write)).or(collect)
    }

    fn suspends(&self, candidates: &Candidates, _: &Running) -> bool {
        self.suspends && !candidates.collection.urgent
    }
}
