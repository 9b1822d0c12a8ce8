// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the model can simulate.

use super::placement::Order;
use super::settings::{Settings, VictimRule, Wear, MAX_PAGE_TYPES, MAX_PLANE_PAGES};
use crate::error::{Error, Result};

const MAX_DIES_PER_CHANNEL: u32 = u64::BITS;
const MAX_FLASH_PAGES: u64 = 1 << 30;
const MAX_FLASH_UNITS: u64 = 1 << 31;

/// Returns an error that names the first key outside its range.
macro_rules! within {
    ($settings:expr; $($section:ident . $key:ident : $least:expr, $most:expr;)*) => {$(
        let value = $settings.$section.$key;
        if !($least..=$most).contains(&value) {
            let key = concat!(stringify!($section), ".", stringify!($key));
            let limit = format!("{value} is outside {} to {}", $least, $most);
            return Err(Error::at(key, limit));
        }
    )*};
}
pub(super) use within;

impl Settings {
    pub(super) fn check(&self) -> Result<()> {
        self.check_ranges()?;
        let geometry = &self.geometry;
        let refuse = |cause: String| Err(Error::new(cause));
        if !geometry.page_bytes.is_power_of_two() {
            return refuse("geometry.page_bytes must be a power of two".into());
        }
        if geometry.chips_per_channel * geometry.dies_per_chip > MAX_DIES_PER_CHANNEL {
            return refuse(format!(
                "the limit is {MAX_DIES_PER_CHANNEL} dies on a channel"
            ));
        }
        if self.plane_pages() > MAX_PLANE_PAGES {
            return refuse(format!("the limit is {MAX_PLANE_PAGES} pages in a plane"));
        }
        if u64::from(self.planes()) * u64::from(self.plane_pages()) > MAX_FLASH_PAGES {
            return refuse(format!("the limit is {MAX_FLASH_PAGES} pages in a device"));
        }
        if self.collection.urgent_free_blocks > self.collection.start_free_blocks {
            return refuse("collection.urgent_free_blocks exceeds start_free_blocks".into());
        }
        if self.firmware.stall_ms > 0.0 && self.firmware.stall_every_ms < 1.0 {
            return refuse("firmware.stall_ms needs a stall_every_ms of at least 1".into());
        }
        if self.slc_cache.size_mib > 0 && self.slc_cache.full_program_us < self.flash.program_us {
            return refuse("slc_cache.full_program_us must be at least flash.program_us".into());
        }
        // With this much spare, a plane that must collect always has a block with garbage in it.
        let needed = self.collection.start_free_blocks + 2;
        let spare = self.spare_blocks();
        if spare < needed {
            return refuse(format!(
                "geometry.overprovisioning leaves {spare} spare blocks in a plane, and \
                 collection needs {needed} (collection.start_free_blocks + 2)"
            ));
        }
        self.check_packing().map_err(Error::new)
    }

    fn check_packing(&self) -> std::result::Result<(), String> {
        let (geometry, unit_bytes) = (&self.geometry, self.unit_bytes());
        if !self.packs() {
            return match self.journal.bytes_per_write + self.journal.commit_kib {
                0 => Ok(()),
                _ => Err("a journal needs mapping.unit_bytes: set that, or set \
                          journal.bytes_per_write and journal.commit_kib to 0"
                    .into()),
            };
        }
        if !unit_bytes.is_power_of_two() || !(512..=geometry.page_bytes).contains(&unit_bytes) {
            return Err(
                "mapping.unit_bytes must be 0, or a power of two from 512 to geometry.page_bytes"
                    .into(),
            );
        }
        let (cache, victim) = (&self.write_cache, self.collection.victim);
        let striped_only = [
            ("mapping.cached_entries", self.mapping.cached_entries > 0),
            ("mapping.order", self.mapping.order != Order::default()),
            ("reserve", !self.reserve.is_empty()),
            ("flash.one_die_per_chip", self.flash.one_die_per_chip),
            ("write_cache.backlog_kib", cache.backlog_kib > 0),
            ("write_cache.hot_ms", cache.hot_ms > 0.0),
            ("write_cache.ns_per_byte", cache.ns_per_byte > 0.0),
            ("collection.victim", victim != VictimRule::Greedy),
            ("wear", self.wear != Wear::default()),
        ];
        if let Some((key, _)) = striped_only.iter().find(|(_, is_set)| *is_set) {
            return Err(format!("{key} needs mapping.unit_bytes = 0"));
        }
        let pages = u64::from(self.planes()) * u64::from(self.plane_pages());
        if pages * u64::from(self.page_units()) > MAX_FLASH_UNITS {
            return Err(format!(
                "the limit is {MAX_FLASH_UNITS} units of mapping.unit_bytes in a device"
            ));
        }
        // Then some die can always take a row.
        if (self.plane_logical_pages() + 1) * geometry.planes_per_die > self.die_page_limit() {
            return Err(
                "geometry.overprovisioning must also leave a spare page in each \
                        block, as mapping.unit_bytes is set"
                    .into(),
            );
        }
        Ok(())
    }

    fn check_ranges(&self) -> Result<()> {
        within! { self;
            geometry.channels: 1, 64;
            geometry.chips_per_channel: 1, MAX_DIES_PER_CHANNEL;
            geometry.dies_per_chip: 1, MAX_DIES_PER_CHANNEL;
            geometry.planes_per_die: 1, 8;
            geometry.blocks_per_plane: 8, 65_536;
            geometry.pages_per_block: 4, 16_384;
            geometry.page_bytes: 512, 65_536;
            geometry.overprovisioning: 0.0, 0.9;
            flash.read_us: 0.001, 1e6;
            flash.program_us: 0.001, 1e6;
            flash.erase_us: 0.001, 1e6;
            flash.suspend_program_us: 0.0, 1e6;
            flash.suspend_erase_us: 0.0, 1e6;
            flash.page_types: 1, MAX_PAGE_TYPES;
            flash.read_spread: 0.0, 0.9;
            flash.program_spread: 0.0, 0.9;
            flash.program_variation: 0.0, 0.9;
            channel.ns_per_byte: 0.0, 1e4;
            channel.command_ns: 1, 1_000_000;
            channel.extra_plane_ns: 0, 1_000_000;
            host.pcie_lanes: 1, 32;
            host.pcie_lane_gb_per_s: 0.001, 1e3;
            host.pcie_payload_bytes: 64, 4096;
            host.pcie_overhead_bytes: 0, 4096;
            host.pcie_write_overhead_bytes: 0, 4096;
            host.commands_per_queue: 1, 65_536;
            host.commands: 1, 65_536;
            firmware.read_us: 0.0, 1e6;
            firmware.write_us: 0.0, 1e6;
            firmware.latency_us: 0.0, 1e6;
            firmware.jitter_us: 0.0, 1e6;
            firmware.long_write_us: 0.0, 1e6;
            firmware.write_us_per_kib: 0.0, 1e3;
            firmware.reads: 0, 65_536;
            firmware.flush_us: 0.0, 1e6;
            firmware.discard_us: 0.0, 1e6;
            firmware.discard_us_per_mib: 0.0, 1e6;
            firmware.stall_ms: 0.0, 1e5;
            firmware.stall_every_ms: 0.0, 1e9;
            mapping.cached_entries: 0, 1 << 26;
            mapping.miss_bytes: 0, self.geometry.page_bytes;
            journal.bytes_per_write: 0, 65_536;
            journal.commit_kib: 0, 1 << 24;
            journal.commit_us: 0.0, 1e6;
            journal.commit_tail: 0.0, 4.0;
            write_cache.size_mib: 0, 16_384;
            write_cache.write_back_above: 0.0, 0.99;
            write_cache.hot_ms: 0.0, 1e5;
            write_cache.ns_per_byte: 0.0, 1e4;
            read_cache.size_mib: 0, 16_384;
            slc_cache.size_mib: 0, 1 << 24;
            slc_cache.full_program_us: 0.0, 1e6;
            slc_cache.drain_mib_per_s: 0.0, 1e6;
            read_ahead.kib: 0, 16_384;
            collection.start_free_blocks: 2, 32_768;
            collection.urgent_free_blocks: 2, 32_768;
            collection.sample: 1, 1024;
            initial.fill: 0.0, 1.0;
        }
        Ok(())
    }
}
