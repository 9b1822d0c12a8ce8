// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which block of a plane is collected next, and which is written next. Both bear on wear.

use std::collections::VecDeque;

use fastrand::Rng;

use crate::profile::{Settings, VictimRule};

/// Draws for each block of a sample, after which blocks with garbage count as too rare to find.
const DRAWS: u32 = 64;

pub(super) struct Victims {
    rule: VictimRule,
    sample: u32,
    rng: Rng,
    block_pages: u16,
    /// By block, the `clock` when it was last filled.
    filled_at: Vec<u64>,
    /// Blocks filled so far.
    clock: u64,
    erases: Vec<u32>,
    most_erases: u32,
    least_worn_first: bool,
    level_above: u32,
    /// The last victim was taken for its wear. The next is not, so that collection gains ground.
    has_levelled: bool,
}

impl Victims {
    pub(super) fn new(settings: &Settings, seed: u64) -> Self {
        let blocks = settings.geometry.blocks_per_plane as usize;
        Self {
            rule: settings.collection.victim,
            sample: settings.collection.sample,
            rng: Rng::with_seed(seed),
            block_pages: settings.geometry.pages_per_block as u16,
            filled_at: vec![0; blocks],
            clock: 0,
            erases: vec![0; blocks],
            most_erases: 0,
            least_worn_first: settings.wear.least_worn_first,
            level_above: settings.wear.level_above,
            has_levelled: false,
        }
    }

    pub(super) fn erases(&self) -> &[u32] {
        &self.erases
    }

    pub(super) fn filled(&mut self, block: u32) {
        self.clock += 1;
        self.filled_at[block as usize] = self.clock;
    }

    /// Counts an erase, and gives the block its place among the free ones.
    pub(super) fn erased(&mut self, block: u16, free: &mut VecDeque<u16>) {
        self.erases[usize::from(block)] += 1;
        let wear = |block: u16| self.erases[usize::from(block)];
        self.most_erases = self.most_erases.max(wear(block));
        let place = match self.least_worn_first {
            true => free.partition_point(|&other| wear(other) <= wear(block)),
            false => free.len(),
        };
        free.insert(place, block);
    }

    /// `valid` has each full block's valid pages, and more than a block holds for any other.
    pub(super) fn choose(&mut self, valid: &[u16]) -> Option<usize> {
        let lagging = self.lagging(valid);
        self.has_levelled = lagging.is_some();
        lagging
            .or_else(|| self.by_rule(valid))
            .or_else(|| emptiest(valid))
    }

    /// Static wear levelling: data that never changes would keep its block from all wear.
    fn lagging(&self, valid: &[u16]) -> Option<usize> {
        if self.level_above == 0 || self.has_levelled || self.most_erases <= self.level_above {
            return None;
        }
        let full = (0..valid.len()).filter(|&block| valid[block] <= self.block_pages);
        let least_worn = full.min_by_key(|&block| self.erases[block]);
        least_worn.filter(|&block| self.most_erases - self.erases[block] > self.level_above)
    }

    /// Only a block with garbage in it, since any other gains nothing.
    fn by_rule(&mut self, valid: &[u16]) -> Option<usize> {
        let has_garbage = |block: &usize| valid[*block] < self.block_pages;
        let all = (0..valid.len()).filter(has_garbage);
        match self.rule {
            VictimRule::Greedy => None,
            VictimRule::Oldest => all.min_by_key(|&block| self.filled_at[block]),
            VictimRule::Random => {
                let draws = (0..self.sample * DRAWS).map(|_| self.rng.usize(..valid.len()));
                let sample = draws.filter(has_garbage).take(self.sample as usize);
                sample.min_by_key(|&block| valid[block])
            }
            VictimRule::CostBenefit => {
                // Age × the space that is freed ÷ the pages that are read and written again.
                let worth = |&block: &usize| {
                    let age = (self.clock + 1 - self.filled_at[block]) as f64;
                    age * f64::from(self.block_pages - valid[block]) / f64::from(2 * valid[block])
                };
                all.max_by(|a, b| worth(a).total_cmp(&worth(b)))
            }
        }
    }
}

fn emptiest(valid: &[u16]) -> Option<usize> {
    // Two passes, because the first vectorises and `min_by_key` does not.
    let fewest = valid.iter().copied().min();
    valid.iter().position(|&count| Some(count) == fewest)
}
