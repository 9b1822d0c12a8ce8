// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One plane: log-structured page allocation and garbage collection.

use std::collections::VecDeque;

use super::table::{Entry, Table, NOBODY};
use super::victims::Victims;
use crate::profile::Settings;
use crate::transaction::FlashOp;

/// Added to the count of a block that is free or open, so that it is never the emptiest.
const NOT_A_VICTIM: u16 = 1 << 15;

struct Victim {
    block: u32,
    /// The physical page to move next. No valid page of the block comes before it.
    cursor: u32,
    /// Whether the page at `cursor` has been read into the controller.
    buffered: bool,
}

/// Where the next page of one series of writes goes.
#[derive(Clone, Copy, Default)]
struct Head {
    block: u32,
    /// Pages written to it. At 0 it has no block yet.
    filled: u32,
}

/// The head of collection, of translation pages, and of flows that have none of their own.
const COMMON: usize = 0;

pub(super) struct Plane {
    forward: Table<Entry>,
    /// For each physical page, its logical page plus one, or zero if it holds nothing valid.
    /// Blocks are first used in order, so this grows with them, and an empty drive takes no memory.
    reverse: Vec<u32>,
    /// Valid pages in each block.
    valid: Vec<u16>,
    free: VecDeque<u16>,
    /// The common one, and then the flows'.
    heads: Vec<Head>,
    /// Not counting a block's worth for each flow's head, which collection may be unable to use.
    free_pages: u32,
    victim: Option<Victim>,
    victims: Victims,
    block_pages: u32,
    start_free_pages: u32,
}

impl Plane {
    pub(super) fn new(settings: &Settings, flows: usize, seed: u64) -> Self {
        let blocks = settings.geometry.blocks_per_plane;
        let block_pages = settings.geometry.pages_per_block;
        // Each head can keep two blocks from collection: its own, and the one set aside for it.
        let affordable = (settings.spare_blocks() - settings.collection.start_free_blocks - 2) / 2;
        let own_heads = match settings.mapping.block_per_flow {
            true => affordable.min(flows as u32),
            false => 0,
        };
        Self {
            forward: Table::new(settings.plane_logical_pages()),
            reverse: Vec::with_capacity(settings.plane_pages() as usize),
            valid: vec![NOT_A_VICTIM; blocks as usize],
            free: (0..blocks).map(|block| block as u16).collect(),
            heads: vec![Head::default(); 1 + own_heads as usize],
            free_pages: (blocks - own_heads) * block_pages,
            victim: None,
            victims: Victims::new(settings, seed),
            block_pages,
            start_free_pages: settings.collection.start_free_blocks * block_pages,
        }
    }

    pub(super) fn logical_pages(&self) -> u32 {
        self.forward.pages()
    }

    pub(super) fn locate(&self, logical: u32) -> Option<u32> {
        self.forward.get(logical).map(Entry::physical)
    }

    pub(super) fn free_pages(&self) -> u32 {
        self.free_pages
    }

    /// By block.
    pub(super) fn erases(&self) -> &[u32] {
        self.victims.erases()
    }

    /// The head that a flow's data goes to. Flows beyond the count of heads share them.
    pub(super) fn head_of(&self, flow: Option<u16>) -> usize {
        let own = flow.and_then(|flow| usize::from(flow).checked_rem(self.heads.len() - 1));
        own.map_or(COMMON, |own| 1 + own)
    }

    /// The place within its block of the next page to be programmed at a head.
    pub(super) fn write_row(&self, head: usize) -> u32 {
        self.heads[head].filled
    }

    /// Maps a page to a head, and returns who wrote the copy that this replaces.
    pub(super) fn write(&mut self, head: usize, logical: u32, writer: u16) -> Option<u16> {
        let replaced = self.discard(logical);
        self.append(head, Some((logical, writer)));
        self.choose_victim();
        replaced
    }

    /// Unmaps a page, and returns who wrote it.
    pub(super) fn discard(&mut self, logical: u32) -> Option<u16> {
        let entry = self.forward.remove(logical)?;
        self.reverse[entry.physical() as usize] = 0;
        self.valid[(entry.physical() / self.block_pages) as usize] -= 1;
        self.skip_garbage();
        Some(entry.writer())
    }

    /// Programs the next page with data from before the run, or with garbage.
    pub(super) fn preload(&mut self, logical: Option<u32>) {
        self.append(COMMON, logical.map(|logical| (logical, NOBODY)));
    }

    /// The next step of collection, and the place within its block of the page that it touches.
    pub(super) fn collection_step(&self) -> Option<(FlashOp, u32)> {
        let victim = self.victim.as_ref()?;
        Some(if self.valid[victim.block as usize] == 0 {
            (FlashOp::Erase, 0)
        } else if victim.buffered {
            (FlashOp::Program, self.write_row(COMMON))
        } else {
            (FlashOp::Read, victim.cursor % self.block_pages)
        })
    }

    /// The valid pages still in the victim.
    pub(super) fn pending_moves(&self) -> u32 {
        let victim = self.victim.as_ref();
        victim.map_or(0, |victim| self.valid[victim.block as usize].into())
    }

    /// Takes the step that [`Plane::collection_step`] names.
    pub(super) fn collect(&mut self) {
        let Some(victim) = &mut self.victim else {
            return;
        };
        if self.valid[victim.block as usize] == 0 {
            self.valid[victim.block as usize] = NOT_A_VICTIM;
            self.victims.erased(victim.block as u16, &mut self.free);
            self.free_pages += self.block_pages;
            self.victim = None;
            self.choose_victim();
        } else if victim.buffered {
            let logical = self.reverse[victim.cursor as usize] - 1;
            let moved = self.discard(logical).map(|writer| (logical, writer));
            self.append(COMMON, moved);
        } else {
            victim.buffered = true;
        }
    }

    fn append(&mut self, head: usize, data: Option<(u32, u16)>) {
        let Head { block, filled } = &mut self.heads[head];
        if *filled == 0 {
            // The host stops writing at two free blocks, and a victim holds less than one.
            *block = self.free.pop_front().expect("a reserve block").into();
            let end = (*block + 1) * self.block_pages;
            self.reverse.resize(self.reverse.len().max(end as usize), 0);
        }
        let physical = *block * self.block_pages + *filled;
        if let Some((logical, writer)) = data {
            self.forward.insert(logical, Entry::new(physical, writer));
            self.reverse[physical as usize] = logical + 1;
            self.valid[*block as usize] += 1;
        }
        self.free_pages -= 1;
        *filled += 1;
        if *filled == self.block_pages {
            self.valid[*block as usize] -= NOT_A_VICTIM;
            self.victims.filled(*block);
            *filled = 0;
        }
    }

    fn choose_victim(&mut self) {
        if self.victim.is_some() || self.free_pages() >= self.start_free_pages {
            return;
        }
        self.victim = self.victims.choose(&self.valid).map(|block| Victim {
            block: block as u32,
            cursor: block as u32 * self.block_pages,
            buffered: false,
        });
        self.skip_garbage();
    }

    fn skip_garbage(&mut self) {
        let Some(victim) = &mut self.victim else {
            return;
        };
        while self.valid[victim.block as usize] > 0 && self.reverse[victim.cursor as usize] == 0 {
            victim.cursor += 1;
            victim.buffered = false;
        }
    }
}

#[cfg(test)]
#[path = "plane_tests.rs"]
mod tests;
