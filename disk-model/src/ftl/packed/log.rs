// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The blocks of one die, which are written as a log.

use std::collections::VecDeque;

use super::shape::Shape;

#[derive(Default)]
pub(super) struct Block {
    pub valid: u32,
    pub erases: u32,
    /// Neither free nor open.
    full: bool,
    /// What was programmed in each slot. Empty in a block from before the run.
    pub units: Vec<u32>,
    /// For each page, the flow that its units are counted to.
    pub writers: Vec<u16>,
}

pub(super) struct Victim {
    pub block: u32,
    /// The page to read next.
    pub cursor: u32,
    /// Units read and not yet programmed, each with where it was.
    pub carried: Vec<(u32, u32)>,
}

pub(super) struct Log {
    pub blocks: Vec<Block>,
    free: VecDeque<u32>,
    pub open: u32,
    /// Pages written to the open block.
    pub filled: u32,
    pub valid: u32,
    pub victim: Option<Victim>,
}

impl Log {
    /// A log whose first blocks are full, with `counts` of valid units.
    pub(super) fn new(blocks: u32, counts: &[u32]) -> Self {
        let block = |index| Block {
            valid: counts.get(index).copied().unwrap_or(0),
            full: index < counts.len(),
            ..Block::default()
        };
        let open = counts.len() as u32;
        Self {
            blocks: (0..blocks as usize).map(block).collect(),
            free: (open + 1..blocks).collect(),
            open,
            filled: 0,
            valid: counts.iter().sum(),
            victim: None,
        }
    }

    pub(super) fn free_pages(&self, shape: &Shape) -> u32 {
        (self.free.len() as u32 + 1) * shape.block_pages - self.filled
    }

    /// Records the next page, of which `valid` units count.
    pub(super) fn append(&mut self, shape: &Shape, units: &[u32], valid: u32, writer: u16) {
        let block = &mut self.blocks[self.open as usize];
        self.filled += 1;
        block.units.extend(units);
        let slots = self.filled * shape.page_units;
        block.units.resize(slots as usize, super::NO_UNIT);
        block.writers.push(writer);
        block.valid += valid;
        self.valid += valid;
        if self.filled == shape.block_pages {
            block.full = true;
            // The host stops one row past two free blocks, and a victim holds less than one.
            self.open = self.free.pop_front().expect("a reserve block");
            self.filled = 0;
        }
    }

    pub(super) fn choose_victim(&mut self) {
        let full = (0..).zip(&self.blocks).filter(|(_, block)| block.full);
        let emptiest = full.min_by_key(|(_, block)| block.valid);
        self.victim = emptiest.map(|(block, _)| Victim {
            block,
            cursor: 0,
            carried: Vec::new(),
        });
    }

    pub(super) fn erase(&mut self, block: u32) {
        self.blocks[block as usize] = Block {
            erases: self.blocks[block as usize].erases + 1,
            ..Block::default()
        };
        self.free.push_back(block);
        self.victim = None;
    }
}
