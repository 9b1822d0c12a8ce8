// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How flash pages and the units in them are numbered.
//!
//! Pages count across dies, then planes, rows and blocks, and units count on within their page.
//! A drive that was filled in order would thus hold each unit under the unit's own number.

use crate::profile::{MultiPlane, Settings};

#[derive(Clone, Copy)]
pub(super) struct Shape {
    pub dies: u32,
    pub planes_per_die: u32,
    pub rows: u32,
    /// The most pages in one command.
    pub command_pages: u32,
    /// The pages of a block of the log, which is a flash block in each plane of its die.
    pub block_pages: u32,
    pub page_units: u32,
    pub unit_bytes: u32,
}

/// A page, by where it is in a die's log.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub die: usize,
    pub block: u32,
    pub page: u32,
}

impl Shape {
    pub(super) fn new(settings: &Settings) -> Self {
        let geometry = &settings.geometry;
        Self {
            dies: settings.dies(),
            planes_per_die: geometry.planes_per_die,
            rows: geometry.pages_per_block,
            command_pages: match settings.flash.multi_plane {
                MultiPlane::Off => 1,
                _ => geometry.planes_per_die,
            },
            block_pages: geometry.pages_per_block * geometry.planes_per_die,
            page_units: settings.page_units(),
            unit_bytes: settings.unit_bytes(),
        }
    }

    pub(super) fn block_units(&self) -> u32 {
        self.block_pages * self.page_units
    }

    pub(super) fn page_of(&self, physical: u32) -> u32 {
        physical >> self.page_units.trailing_zeros()
    }

    pub(super) fn page_at(&self, place: Place) -> u32 {
        (place.block * self.block_pages + place.page) * self.dies + place.die as u32
    }

    pub(super) fn place_of(&self, page: u32) -> Place {
        let in_die = page / self.dies;
        Place {
            die: (page % self.dies) as usize,
            block: in_die / self.block_pages,
            page: in_die % self.block_pages,
        }
    }

    /// The pages from this one of a block to the end of its row, which one command can take.
    pub(super) fn rest_of_row(&self, page: u32) -> u32 {
        self.command_pages - page % self.command_pages
    }
}
