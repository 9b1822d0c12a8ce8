// SPDX-License-Identifier: GPL-2.0 OR MIT

//! NVMe's four priority classes, at the dies: the urgent one goes first, and the rest share 4:2:1.

use super::flin::WeightedRoundRobin;
use super::{Arbitrate, Levels, LEVELS};
use crate::transaction::FlashOp;

const URGENT: usize = LEVELS - 1;

/// FLIN's round gives the three lower levels those same weights.
pub(super) struct UrgentFirst(pub WeightedRoundRobin);

impl Arbitrate for UrgentFirst {
    fn level_of(&self, flow: u16) -> usize {
        self.0.level_of(flow)
    }

    fn next(&self, die: usize, op: FlashOp, levels: &Levels) -> Option<usize> {
        match levels[URGENT].is_empty() {
            true => self.0.next(die, op, levels),
            false => Some(URGENT),
        }
    }

    fn served(&mut self, die: usize, op: FlashOp, level: usize) {
        if level != URGENT {
            self.0.served(die, op, level);
        }
    }
}
