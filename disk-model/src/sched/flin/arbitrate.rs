// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stage 2, priority-aware queue arbitration: level i has 2^i turns in a round.

use super::direction;
use crate::sched::{Arbitrate, Levels, Priority};
use crate::transaction::FlashOp;

/// One round, with each level's turns spread evenly through it.
const ROUND: [usize; 15] = [3, 2, 3, 1, 3, 2, 3, 0, 3, 2, 3, 1, 3, 2, 3];

pub(crate) struct WeightedRoundRobin {
    flows: Vec<Priority>,
    /// By die and direction, the place in the round.
    places: Vec<[usize; 2]>,
}

impl WeightedRoundRobin {
    pub(crate) fn new(dies: usize, flows: &[Priority]) -> Self {
        Self {
            flows: flows.to_vec(),
            places: vec![[0; 2]; dies],
        }
    }

    fn turns(&self, die: usize, op: FlashOp) -> impl Iterator<Item = usize> {
        let place = self.places[die][direction(op)];
        (place..ROUND.len()).chain(0..place)
    }
}

impl Arbitrate for WeightedRoundRobin {
    fn level_of(&self, flow: u16) -> usize {
        self.flows[usize::from(flow)].0.into()
    }

    fn next(&self, die: usize, op: FlashOp, levels: &Levels) -> Option<usize> {
        if levels.iter().all(|queue| queue.is_empty()) {
            return None;
        }
        let mut turns = self.turns(die, op).map(|turn| ROUND[turn]);
        turns.find(|&level| !levels[level].is_empty())
    }

    fn served(&mut self, die: usize, op: FlashOp, level: usize) {
        if let Some(turn) = self.turns(die, op).find(|&turn| ROUND[turn] == level) {
            self.places[die][direction(op)] = turn + 1;
        }
    }
}
