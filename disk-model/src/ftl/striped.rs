// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Mapping by page, with a fixed place for each.
//!
//! Logical pages are striped over channels, then chips, dies and planes. A page stays in its
//! plane for good, so each plane maps and collects by itself.

use strength_reduce::StrengthReducedU32;

use super::plane::Plane;
use super::table::NOBODY;
use super::{steady, Collection};
use crate::profile::{InitialState, Settings};
use crate::transaction::{FlashOp, Purpose, Transaction};

pub(crate) struct Striped {
    planes: Vec<Plane>,
    pub(super) collection: Vec<Collection>,
    pub(super) valid_by_flow: Vec<u64>,
    plane_count: StrengthReducedU32,
    block_pages: StrengthReducedU32,
    urgent_free_pages: u32,
}

impl Striped {
    pub(crate) fn new(settings: &Settings, flows: usize, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let plane = |index: u32| {
            let mut plane = Plane::new(settings, flows, !seed ^ u64::from(index) << 32);
            if settings.initial.state == InitialState::Steady {
                steady::fill(&mut plane, settings, settings.initial.fill, &mut rng);
            }
            plane
        };
        let block_pages = settings.geometry.pages_per_block;
        Self {
            planes: (0..settings.planes()).map(plane).collect(),
            collection: vec![Collection::default(); settings.dies() as usize],
            valid_by_flow: vec![0; flows],
            plane_count: StrengthReducedU32::new(settings.planes()),
            block_pages: StrengthReducedU32::new(block_pages),
            urgent_free_pages: settings.collection.urgent_free_blocks * block_pages,
        }
    }

    /// Of each block.
    pub(super) fn erases(&self) -> impl Iterator<Item = u32> + '_ {
        self.planes.iter().flat_map(Plane::erases).copied()
    }

    pub(crate) fn plane_of(&self, page: u32) -> u16 {
        self.split(page).0 as u16
    }

    fn die_of(&self, plane: u16) -> usize {
        (u32::from(plane) % self.collection.len() as u32) as usize
    }

    pub(crate) fn planes_of(&self, die: usize) -> impl Iterator<Item = u16> {
        let planes = (die..self.planes.len()).step_by(self.collection.len());
        planes.map(|plane| plane as u16)
    }

    pub(crate) fn is_mapped(&self, page: u32) -> bool {
        let (plane, logical) = self.split(page);
        self.planes[plane].locate(logical).is_some()
    }

    /// The place of a page within its block. A page that was never written is read from where a
    /// sequential fill would have put it.
    #[inline]
    pub(crate) fn read_row(&self, page: u32) -> u32 {
        let (plane, logical) = self.split(page);
        self.planes[plane].locate(logical).unwrap_or(logical) % self.block_pages
    }

    pub(crate) fn write_row(&self, program: &Transaction) -> u32 {
        self.planes[usize::from(program.plane)].write_row(self.head_for(program))
    }

    pub(crate) fn write(&mut self, program: &Transaction) {
        let (plane, logical) = self.split(program.page);
        let (head, flow) = (self.head_for(program), program.flow);
        let replaced = self.planes[plane].write(head, logical, flow);
        self.valid_by_flow[usize::from(flow)] += 1;
        self.forget(replaced);
        self.survey(plane as u16);
    }

    pub(crate) fn discard(&mut self, pages: std::ops::Range<u32>) {
        for page in pages.clone() {
            let (plane, logical) = self.split(page);
            let writer = self.planes[plane].discard(logical);
            self.forget(writer);
        }
        for page in pages.take(self.collection.len()) {
            self.survey(self.plane_of(page));
        }
    }

    pub(crate) fn collection_step(&self, plane: u16) -> Option<(FlashOp, u32)> {
        self.planes[usize::from(plane)].collection_step()
    }

    pub(crate) fn collect(&mut self, plane: u16) {
        self.planes[usize::from(plane)].collect();
        self.survey(plane);
    }

    fn head_for(&self, program: &Transaction) -> usize {
        let flow = (program.purpose != Purpose::MapWrite).then_some(program.flow);
        self.planes[usize::from(program.plane)].head_of(flow)
    }

    fn split(&self, page: u32) -> (usize, u32) {
        let (logical, plane) = StrengthReducedU32::div_rem(page, self.plane_count);
        (plane as usize, logical)
    }

    fn forget(&mut self, writer: Option<u16>) {
        if let Some(flow) = writer.filter(|&writer| writer != NOBODY) {
            self.valid_by_flow[usize::from(flow)] -= 1;
        }
    }

    /// Brings up to date the collection state of the die that a changed plane is in.
    fn survey(&mut self, changed: u16) {
        let die = self.die_of(changed);
        let collecting = self.planes_of(die).filter_map(|index| {
            let plane = &self.planes[usize::from(index)];
            Some(Collection {
                step: Some(plane.collection_step()?.0),
                plane: index,
                moves: plane.pending_moves(),
                free_pages: plane.free_pages(),
                urgent: plane.free_pages() < self.urgent_free_pages,
            })
        });
        let neediest = collecting.min_by_key(|plane| plane.free_pages);
        self.collection[die] = neediest.unwrap_or_default();
    }
}
