// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The steady state of uniform random writes, as a formula that runs both ways.
//!
//! A table of a terabyte's units would take gigabytes, and many seconds to fill. Instead the units
//! are put in a scattered order and dealt to the dies. Each block takes the count that its age
//! leaves it, and scatters them over its own places.

use super::shape::{Place, Shape};
use crate::ftl::steady::{decay_for, scattering_stride};
use crate::profile::Settings;

/// A permutation of the numbers below `count`.
struct Scatter {
    count: u64,
    stride: u64,
    inverse: u64,
    shift: u64,
}

impl Scatter {
    fn new(count: u32, seed: u64) -> Self {
        let stride = scattering_stride(count);
        // Euclid's algorithm, extended.
        let (mut old, mut new) = ((i64::from(count), 0), (i64::from(stride), 1));
        while new.0 != 0 {
            let quotient = old.0 / new.0;
            (old, new) = (new, (old.0 - quotient * new.0, old.1 - quotient * new.1));
        }
        Self {
            count: count.into(),
            stride: stride.into(),
            inverse: old.1.rem_euclid(count.into()) as u64,
            shift: fastrand::Rng::with_seed(seed).u64(..u64::from(count)),
        }
    }

    fn apply(&self, number: u32) -> u32 {
        ((u64::from(number) * self.stride + self.shift) % self.count) as u32
    }

    fn undo(&self, number: u32) -> u32 {
        ((u64::from(number) + self.count - self.shift) * self.inverse % self.count) as u32
    }
}

pub(super) struct Aged {
    shape: Shape,
    order: Scatter,
    within_block: Scatter,
    /// The valid units of a die that come before each block, youngest first, and then their total.
    before: Vec<u32>,
}

impl Aged {
    pub(super) fn new(settings: &Settings, shape: Shape, seed: u64) -> Self {
        let blocks = settings.geometry.blocks_per_plane - settings.collection.start_free_blocks;
        let units = settings.host_pages() * shape.page_units;
        let valid = (f64::from(units / shape.dies) * settings.initial.fill).floor();
        let decay = decay_for(valid / f64::from(blocks * shape.block_units()));
        let younger = |block: u32| (-decay * (f64::from(block) / f64::from(blocks))).exp_m1();
        Self {
            shape,
            order: Scatter::new(units, seed),
            within_block: Scatter::new(shape.block_units(), seed),
            before: (0..=blocks)
                .map(|block| (valid * (younger(block) / younger(blocks))) as u32)
                .collect(),
        }
    }

    /// The valid units in each full block of a die.
    pub(super) fn counts(&self) -> impl Iterator<Item = u32> + '_ {
        self.before.windows(2).map(|pair| pair[1] - pair[0])
    }

    pub(super) fn locate(&self, unit: u32) -> Option<u32> {
        let (shape, rank) = (&self.shape, self.order.apply(unit));
        let in_die = rank / shape.dies;
        let block = self.before.partition_point(|&before| before <= in_die) - 1;
        self.before.get(block + 1)?;
        let slot = self.within_block.apply(in_die - self.before[block]);
        let page = shape.page_at(Place {
            die: (rank % shape.dies) as usize,
            block: block as u32,
            page: shape.page_of(slot),
        });
        Some(page * shape.page_units + slot % shape.page_units)
    }

    /// The unit that started in a slot of a block.
    pub(super) fn unit_at(&self, die: usize, block: u32, slot: u32) -> Option<u32> {
        let in_die = self.before[block as usize] + self.within_block.undo(slot);
        (in_die < self.before[block as usize + 1])
            .then(|| self.order.undo(in_die * self.shape.dies + die as u32))
    }
}
