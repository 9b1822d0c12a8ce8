// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Mapping by units that can be smaller than a page, as in most drives that are sold.
//!
//! Any units can share a page, and any die can take it. Each die keeps a log, and collects by
//! itself.

mod aged;
mod collect;
mod log;
mod shape;

use std::ops::Range;

use super::table::{Address, Table, NOBODY};
use super::Collection;
use crate::profile::{InitialState, Settings};
use aged::Aged;
use log::Log;
use shape::{Place, Shape};

/// Stands for a slot of a page that holds nothing of the host's.
pub(crate) const NO_UNIT: u32 = u32::MAX;

/// The map is in parts of this many units, so that only the parts in use take memory.
const PART_UNITS: u32 = 1 << 16;

/// Hides where a unit was before the run.
const DISCARDED: u32 = u32::MAX - 1;

impl Address for u32 {
    const UNMAPPED: Self = Self::MAX;
    const SPARSE_ENTRIES: usize = 7000;
}

pub(crate) struct Packed {
    shape: Shape,
    /// The units that have moved since the start.
    moved: Vec<Table<u32>>,
    aged: Option<Aged>,
    logs: Vec<Log>,
    pub(super) collection: Vec<Collection>,
    pub(super) valid_by_flow: Vec<u64>,
    die_unit_limit: u32,
    start_free_pages: u32,
    urgent_free_pages: u32,
}

impl Packed {
    pub(super) fn new(settings: &Settings, flows: usize, seed: u64) -> Self {
        let shape = Shape::new(settings);
        let is_steady = settings.initial.state == InitialState::Steady;
        let aged = is_steady.then(|| Aged::new(settings, shape, seed));
        let counts: Vec<_> = aged.iter().flat_map(Aged::counts).collect();
        let parts = (settings.host_pages() * shape.page_units).div_ceil(PART_UNITS);
        Self {
            shape,
            moved: (0..parts).map(|_| Table::new(PART_UNITS)).collect(),
            aged,
            logs: (0..shape.dies)
                .map(|_| Log::new(settings.geometry.blocks_per_plane, &counts))
                .collect(),
            collection: vec![Collection::default(); shape.dies as usize],
            valid_by_flow: vec![0; flows],
            die_unit_limit: settings.die_page_limit() * shape.page_units,
            start_free_pages: settings.collection.start_free_blocks * shape.block_pages,
            urgent_free_pages: settings.collection.urgent_free_blocks * shape.block_pages,
        }
    }

    /// Of each block.
    pub(super) fn erases(&self) -> impl Iterator<Item = u32> + '_ {
        let blocks = self.logs.iter().flat_map(|log| &log.blocks);
        blocks.map(|block| block.erases)
    }

    pub(crate) fn is_mapped(&self, unit: u32) -> bool {
        self.locate(unit).is_some()
    }

    /// A unit that was never written is read from where a sequential fill would have put it.
    #[inline]
    pub(crate) fn page_of(&self, unit: u32) -> u32 {
        self.shape.page_of(self.locate(unit).unwrap_or(unit))
    }

    /// The plane of a page, and its place within its block.
    #[inline]
    pub(crate) fn plane_and_row(&self, page: u32) -> (u16, u32) {
        let planes = self.shape.dies * self.shape.planes_per_die;
        ((page % planes) as u16, page / planes % self.shape.rows)
    }

    /// The units that a die can take in its next command. None, if it holds so many that
    /// collection could gain nothing.
    pub(crate) fn room(&self, die: usize) -> usize {
        let log = &self.logs[die];
        let units = self.shape.rest_of_row(log.filled) * self.shape.page_units;
        match log.valid + units <= self.die_unit_limit {
            true => units as usize,
            false => 0,
        }
    }

    /// Maps up to a page of units to the head of a die's log, and returns that page.
    pub(crate) fn write(&mut self, die: usize, units: &[u32], writer: u16) -> u32 {
        let page = self.append(die, units, writer);
        self.survey(die);
        page
    }

    fn append(&mut self, die: usize, units: &[u32], writer: u16) -> u32 {
        let log = &self.logs[die];
        let page = self.shape.page_at(Place {
            die,
            block: log.open,
            page: log.filled,
        });
        let slots = (page * self.shape.page_units..).zip(units);
        let mut valid = 0;
        for (physical, &unit) in slots.filter(|slot| *slot.1 != NO_UNIT) {
            self.remap(unit, physical);
            valid += 1;
        }
        if writer != NOBODY {
            self.valid_by_flow[usize::from(writer)] += u64::from(valid);
        }
        self.logs[die].append(&self.shape, units, valid, writer);
        page
    }

    pub(super) fn discard(&mut self, units: Range<u32>) {
        for unit in units {
            if self.is_mapped(unit) {
                self.remap(unit, DISCARDED);
            }
        }
    }

    #[inline]
    fn locate(&self, unit: u32) -> Option<u32> {
        match self.moved[(unit / PART_UNITS) as usize].get(unit % PART_UNITS) {
            Some(DISCARDED) => None,
            Some(physical) => Some(physical),
            None => self.aged.as_ref()?.locate(unit),
        }
    }

    /// Turns the old copy of a unit, if it has one, into garbage.
    fn remap(&mut self, unit: u32, physical: u32) {
        if let Some(old) = self.locate(unit) {
            let place = self.shape.place_of(self.shape.page_of(old));
            let writer = self.writer_at(place);
            if writer != NOBODY {
                self.valid_by_flow[usize::from(writer)] -= 1;
            }
            let log = &mut self.logs[place.die];
            log.valid -= 1;
            log.blocks[place.block as usize].valid -= 1;
        }
        self.moved[(unit / PART_UNITS) as usize].insert(unit % PART_UNITS, physical);
    }

    fn writer_at(&self, place: Place) -> u16 {
        let writers = &self.logs[place.die].blocks[place.block as usize].writers;
        writers.get(place.page as usize).copied().unwrap_or(NOBODY)
    }
}

#[cfg(test)]
mod tests;
