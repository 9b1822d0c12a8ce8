// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The keys of a profile, and the sizes that follow from them.
//!
//! A key with a default is newer than some stored profiles. Its default leaves them as they were.

use std::collections::BTreeMap;
use std::sync::Arc;

use serde::Deserialize;

use super::placement::{Order, Placement, Reservation};
use crate::{Command, Op};

/// The size of a mapping entry in a translation page.
pub(crate) const ENTRY_BYTES: u32 = 4;
/// The most pages in a plane whose addresses fit an entry.
pub(crate) const MAX_PLANE_PAGES: u32 = 1 << 22;
pub(crate) const MAX_PAGE_TYPES: u32 = 4;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Settings {
    pub geometry: Geometry,
    pub flash: Flash,
    pub channel: Channel,
    pub host: Host,
    #[serde(default)]
    pub firmware: Firmware,
    pub mapping: Mapping,
    #[serde(default)]
    pub journal: Journal,
    pub write_cache: WriteCache,
    #[serde(default)]
    pub slc_cache: SlcCache,
    #[serde(default)]
    pub read_ahead: ReadAhead,
    #[serde(default)]
    pub read_cache: ReadCache,
    pub collection: Collection,
    #[serde(default)]
    pub wear: Wear,
    pub initial: Initial,
    /// By the name of a flow.
    #[serde(default)]
    pub reserve: BTreeMap<String, Reservation>,
    /// What follows from `reserve` and `mapping.order`.
    #[serde(skip)]
    pub placement: Option<Arc<Placement>>,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Geometry {
    pub channels: u32,
    pub chips_per_channel: u32,
    pub dies_per_chip: u32,
    pub planes_per_die: u32,
    pub blocks_per_plane: u32,
    pub pages_per_block: u32,
    pub page_bytes: u32,
    pub overprovisioning: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Flash {
    pub read_us: f64,
    pub program_us: f64,
    pub erase_us: f64,
    pub suspend_program_us: f64,
    pub suspend_erase_us: f64,
    pub multi_plane: MultiPlane,
    #[serde(default)]
    pub one_die_per_chip: bool,
    #[serde(default = "one")]
    pub page_types: u32,
    #[serde(default)]
    pub read_spread: f64,
    #[serde(default)]
    pub program_spread: f64,
    #[serde(default)]
    pub program_variation: f64,
}

fn one() -> u32 {
    1
}

/// Which pages of a die's planes can share one command.
#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum MultiPlane {
    /// Those at the same place within their blocks.
    SamePage,
    AnyPage,
    Off,
}

impl MultiPlane {
    pub(crate) fn combines(self, row: u32, other_row: u32) -> bool {
        match self {
            Self::SamePage => row == other_row,
            Self::AnyPage => true,
            Self::Off => false,
        }
    }
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Channel {
    pub ns_per_byte: f64,
    pub command_ns: u32,
    pub extra_plane_ns: u32,
    pub first: ChannelFirst,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum ChannelFirst {
    Data,
    Command,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Host {
    pub pcie_lanes: u32,
    pub pcie_lane_gb_per_s: f64,
    pub pcie_payload_bytes: u32,
    pub pcie_overhead_bytes: u32,
    #[serde(default)]
    pub pcie_write_overhead_bytes: u32,
    pub commands_per_queue: u32,
    pub commands: u32,
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Firmware {
    pub read_us: f64,
    pub write_us: f64,
    pub latency_us: f64,
    pub jitter_us: f64,
    pub long_write_us: f64,
    pub write_us_per_kib: f64,
    pub reads: u32,
    pub in_order: bool,
    pub flush_us: f64,
    pub discard_us: f64,
    pub discard_us_per_mib: f64,
    pub stall_ms: f64,
    pub stall_every_ms: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Mapping {
    pub cached_entries: u32,
    #[serde(default)]
    pub miss_bytes: u32,
    #[serde(default)]
    pub unit_bytes: u32,
    #[serde(default)]
    pub block_per_flow: bool,
    #[serde(default)]
    pub order: Order,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Journal {
    pub bytes_per_write: u32,
    pub commit_kib: u32,
    pub commit_us: f64,
    pub commit_tail: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct WriteCache {
    pub size_mib: u32,
    pub write_back_above: f64,
    #[serde(default)]
    pub pages_per_plane: u32,
    #[serde(default)]
    pub protected: bool,
    #[serde(default)]
    pub backlog_kib: u32,
    #[serde(default)]
    pub hot_ms: f64,
    #[serde(default)]
    pub ns_per_byte: f64,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct SlcCache {
    pub size_mib: u32,
    pub full_program_us: f64,
    pub drain_mib_per_s: f64,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ReadAhead {
    pub kib: u32,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Collection {
    pub start_free_blocks: u32,
    pub urgent_free_blocks: u32,
    #[serde(default)]
    pub victim: VictimRule,
    #[serde(default = "one")]
    pub sample: u32,
}

/// Which full block collection takes next.
#[derive(Clone, Copy, Debug, Default, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum VictimRule {
    #[default]
    Greedy,
    /// The emptiest of `sample` blocks drawn at random.
    Random,
    Oldest,
    CostBenefit,
}

#[derive(Clone, Debug, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct ReadCache {
    pub size_mib: u32,
}

#[derive(Clone, Debug, Default, Deserialize, PartialEq)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Wear {
    pub least_worn_first: bool,
    pub level_above: u32,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Initial {
    pub state: InitialState,
    pub fill: f64,
}

#[derive(Clone, Copy, Debug, Deserialize, PartialEq)]
#[serde(rename_all = "kebab-case")]
pub(crate) enum InitialState {
    Empty,
    Steady,
}

impl Settings {
    /// The dies that can work at once. Where those of a chip take turns, the model treats the chip
    /// as one die with all their planes.
    pub(crate) fn dies(&self) -> u32 {
        match self.flash.one_die_per_chip {
            true => self.geometry.channels * self.geometry.chips_per_channel,
            false => self.physical_dies(),
        }
    }

    pub(crate) fn physical_dies(&self) -> u32 {
        self.geometry.channels * self.geometry.chips_per_channel * self.geometry.dies_per_chip
    }

    pub(crate) fn planes(&self) -> u32 {
        self.physical_dies() * self.geometry.planes_per_die
    }

    pub(crate) fn plane_pages(&self) -> u32 {
        self.geometry.blocks_per_plane * self.geometry.pages_per_block
    }

    pub(crate) fn host_pages(&self) -> u32 {
        let per_plane = f64::from(self.plane_pages()) * (1.0 - self.geometry.overprovisioning);
        per_plane as u32 * self.planes()
    }

    pub(crate) fn capacity_bytes(&self) -> u64 {
        let placed = self.placement.as_ref().map(|placement| placement.pages());
        u64::from(placed.unwrap_or(self.host_pages())) * u64::from(self.geometry.page_bytes)
    }

    /// Whether units are packed into pages, and those placed on free dies.
    pub(crate) fn packs(&self) -> bool {
        self.mapping.unit_bytes > 0
    }

    /// What one entry of the mapping stands for.
    pub(crate) fn unit_bytes(&self) -> u32 {
        match self.mapping.unit_bytes {
            0 => self.geometry.page_bytes,
            bytes => bytes,
        }
    }

    pub(crate) fn page_units(&self) -> u32 {
        self.geometry.page_bytes / self.unit_bytes()
    }

    /// The seconds of all the dies that a command asks for.
    pub(crate) fn demand(&self, command: &Command) -> f64 {
        let page_bytes = self.geometry.page_bytes;
        let (page_us, unit_bytes) = match command.op {
            Op::Read => (self.flash.read_us, page_bytes),
            _ => (self.flash.program_us, self.unit_bytes()),
        };
        // A recorded offset can be beyond any page number.
        let offset = command.offset % u64::from(page_bytes);
        let units = Command { offset, ..*command }.pages(unit_bytes).len();
        let pages = units as f64 / f64::from(page_bytes / unit_bytes);
        pages * page_us / 1e6 / f64::from(self.dies())
    }

    /// The blocks of a plane beyond those that its data can fill.
    pub(crate) fn spare_blocks(&self) -> u32 {
        let used = self
            .plane_logical_pages()
            .div_ceil(self.geometry.pages_per_block);
        self.geometry.blocks_per_plane.saturating_sub(used)
    }

    /// The valid pages that a die may hold when data can go to any. With no more, its emptiest
    /// block has a page to gain.
    pub(crate) fn die_page_limit(&self) -> u32 {
        let geometry = &self.geometry;
        let full_blocks = geometry.blocks_per_plane - self.collection.start_free_blocks;
        full_blocks * (geometry.pages_per_block * geometry.planes_per_die - 1)
    }

    /// The logical pages of one plane. A cached mapping table keeps its translation pages as
    /// logical pages beyond the host's, so that collection treats them like any other.
    pub(crate) fn plane_logical_pages(&self) -> u32 {
        let translation = match self.mapping.cached_entries {
            0 => 0,
            _ => self
                .host_pages()
                .div_ceil(self.geometry.page_bytes / ENTRY_BYTES),
        };
        (self.host_pages() + translation).div_ceil(self.planes())
    }
}
