// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flash translation layer: where on the flash the host's data is. Nothing here knows about
//! time.

mod cached;
mod packed;
mod plane;
mod steady;
mod striped;
mod table;
mod victims;

use std::ops::Range;

use crate::profile::Settings;
use crate::transaction::FlashOp;
pub(crate) use cached::CachedTable;
pub(crate) use packed::{Packed, NO_UNIT};
use striped::Striped;

/// The state of garbage collection in the plane of a die that needs it most.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Collection {
    /// The next step, if the die has anything to collect.
    pub step: Option<FlashOp>,
    pub(crate) plane: u16,
    /// Pages to move before the victim can be erased.
    pub moves: u32,
    /// In that plane.
    pub free_pages: u32,
    /// The die may program nothing else until it has collected.
    pub urgent: bool,
}

pub(crate) enum Ftl {
    Striped(Striped),
    Packed(Packed),
}

impl Ftl {
    pub(crate) fn new(settings: &Settings, flows: usize, seed: u64) -> Self {
        match settings.packs() {
            true => Self::Packed(Packed::new(settings, flows, seed)),
            false => Self::Striped(Striped::new(settings, flows, seed)),
        }
    }

    pub(crate) fn collection(&self, die: usize) -> Collection {
        match self {
            Self::Striped(ftl) => ftl.collection[die],
            Self::Packed(ftl) => ftl.collection[die],
        }
    }

    /// The fewest erases of any block, and the most.
    pub(crate) fn wear(&self) -> (u32, u32) {
        let widen = |(least, most): (u32, u32), erases: u32| (least.min(erases), most.max(erases));
        match self {
            Self::Striped(ftl) => ftl.erases().fold((u32::MAX, 0), widen),
            Self::Packed(ftl) => ftl.erases().fold((u32::MAX, 0), widen),
        }
    }

    /// Valid units by the flow that wrote them.
    pub(crate) fn valid_by_flow(&self) -> &[u64] {
        match self {
            Self::Striped(ftl) => &ftl.valid_by_flow,
            Self::Packed(ftl) => &ftl.valid_by_flow,
        }
    }

    pub(crate) fn is_mapped(&self, unit: u32) -> bool {
        match self {
            Self::Striped(ftl) => ftl.is_mapped(unit),
            Self::Packed(ftl) => ftl.is_mapped(unit),
        }
    }

    /// A number that leaves the die which a unit is read from, when divided by the count of dies.
    pub(crate) fn stripe_of(&self, unit: u32) -> u32 {
        match self {
            Self::Striped(_) => unit,
            Self::Packed(ftl) => ftl.page_of(unit),
        }
    }

    pub(crate) fn discard(&mut self, units: Range<u32>) {
        match self {
            Self::Striped(ftl) => ftl.discard(units),
            Self::Packed(ftl) => ftl.discard(units),
        }
    }
}
