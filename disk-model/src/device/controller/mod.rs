// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The path of a fetched command: through the firmware, the write cache and the mapping, to the
//! flash and back.

mod ahead;
mod back_end;
mod packed;
mod striped;

use std::ops::Range;
use std::sync::Arc;

use rustc_hash::FxHashMap;
use slab::Slab;

use self::ahead::ReadAhead;
use super::cache::WriteCache;
use super::firmware::Firmware;
use super::flash::Flash;
use super::link::Link;
use super::packer::Packer;
use super::read_cache::ReadCache;
use crate::ftl::CachedTable;
use crate::profile::{Placement, Settings};
use crate::transaction::{FlashOp, Purpose, Transaction};
use crate::{Command, Nanos, Op};

/// An NVMe submission entry and its completion entry, which cross the link with each command.
const ENTRY_BYTES: u32 = 64 + 16;

/// The controller fetches no more while this many units of the mapping are in progress.
const MAX_UNITS_INSIDE: usize = 1 << 16;

pub(super) struct Active {
    pub queue: usize,
    pub tag: u64,
    command: Command,
    unfinished_parts: u32,
    /// The die whose `incoming` counts it.
    expected_at: Option<u16>,
}

pub(super) struct Controller {
    pub now: Nanos,
    pub flash: Flash,
    pub to_device: Link,
    pub to_host: Link,
    /// When a command that is with the firmware, or in the cache's memory, may next move on.
    pub firmware_at: Nanos,
    commands: Slab<Active>,
    command_limit: usize,
    units_inside: usize,
    unit_bytes: u32,
    firmware: Option<Firmware>,
    /// What a write without FUA amounts to, and one with it.
    writes_as: [Op; 2],
    /// A completed write can be lost with the power.
    volatile: bool,
    packer: Option<Packer>,
    cache: Option<WriteCache>,
    memory: Option<Link>,
    read_cache: Option<ReadCache>,
    placement: Option<Arc<Placement>>,
    ahead: Option<ReadAhead>,
    mapping: Option<CachedTable>,
    /// By translation page being read: the transactions that wait for it, and for a prefetch one
    /// of the purpose [`Purpose::MapRead`].
    loading: FxHashMap<u32, Vec<Transaction>>,
    /// By die, the commands that are with the firmware or on the link. Empty unless the fetch
    /// stage watches the dies.
    incoming: Vec<u32>,
    /// A bit for each channel that has had new work since it was last served.
    unserved: u64,
}

impl Controller {
    pub(super) fn new(settings: &Settings, flash: Flash, watches_dies: bool, seed: u64) -> Self {
        let cache = &settings.write_cache;
        Self {
            now: Nanos::ZERO,
            flash,
            to_device: Link::new(settings, settings.host.pcie_write_overhead_bytes),
            to_host: Link::new(settings, 0),
            firmware_at: Nanos::MAX,
            commands: Slab::new(),
            command_limit: settings.host.commands as usize,
            units_inside: 0,
            unit_bytes: settings.unit_bytes(),
            firmware: Firmware::new(settings, seed),
            writes_as: match (cache.size_mib, cache.protected) {
                (0, _) => [Op::WriteFua; 2],
                (_, true) => [Op::Write; 2],
                (_, false) => [Op::Write, Op::WriteFua],
            },
            volatile: cache.size_mib > 0 && !cache.protected,
            packer: Packer::new(settings),
            cache: WriteCache::new(settings),
            memory: Link::to_memory(settings),
            read_cache: ReadCache::new(settings),
            placement: settings.placement.clone(),
            ahead: ReadAhead::new(settings),
            mapping: CachedTable::new(settings),
            loading: FxHashMap::default(),
            incoming: vec![0; settings.dies() as usize * usize::from(watches_dies)],
            unserved: 0,
        }
    }

    pub(super) fn has_room(&self) -> bool {
        let own = self.ahead.as_ref().map_or(0, ReadAhead::fetches);
        self.commands.len() - own < self.command_limit && self.units_inside < MAX_UNITS_INSIDE
    }

    #[inline(always)]
    pub(super) fn accept(&mut self, queue: usize, command: Command, tag: u64) {
        let command = Command {
            op: self.effect_of(command.op),
            ..command
        };
        let units = command.pages(self.unit_bytes).len();
        self.units_inside += units;
        let expected_at = self.expect(&command);
        let id = self.commands.insert(Active {
            queue,
            tag,
            command,
            unfinished_parts: units.max(1) as u32,
            expected_at,
        }) as u32;
        match &mut self.firmware {
            Some(firmware) => firmware.accept(self.now, id, command),
            None => self.start(id, queue as u16, &command),
        }
    }

    /// The data of a write has crossed the link.
    #[inline(never)]
    pub(super) fn data_arrived(&mut self, id: u32) {
        self.stop_expecting(id);
        let Active { queue, command, .. } = self.commands[id as usize];
        match self.packer {
            Some(_) => self.write_units(id, queue as u16, &command),
            None => self.write_pages(id, queue as u16, &command),
        }
    }

    /// The completion of a command has reached the host.
    #[inline]
    pub(super) fn retire(&mut self, id: u32) -> Active {
        let active = self.commands.remove(id as usize);
        self.units_inside -= active.command.pages(self.unit_bytes).len();
        if let (Some(firmware), Op::Read) = (&mut self.firmware, active.command.op) {
            firmware.read_ended();
        }
        if let (Some(cache), Op::Read) = (&mut self.read_cache, active.command.op) {
            cache.keep(&active.command);
        }
        active
    }

    /// Handles an event of the flash if one is due, and says whether a die may have fallen free.
    #[inline(always)]
    pub(super) fn step_flash(&mut self) -> Option<bool> {
        let (channel, mut freed, read_for) = self.flash.step(self.now)?;
        self.unserved |= 1 << channel;
        if let Some(command) = read_for {
            self.part_done(command);
        }
        while let Some(transaction) = self.flash.finished.pop() {
            freed |= transaction.purpose == Purpose::MapRead;
            self.finish(transaction);
        }
        Some(freed)
    }

    /// Starts all that the last event made possible. Channels come last, so that the pages of one
    /// command can share a multi-plane command.
    #[inline(always)]
    pub(super) fn settle(&mut self) {
        if self.firmware.is_some() {
            self.settle_firmware();
        }
        if self.cache.is_some() {
            self.settle_cache();
        }
        while self.unserved != 0 {
            let channel = self.unserved.trailing_zeros() as usize;
            self.flash.serve(self.now, channel);
            self.unserved &= self.unserved - 1;
        }
    }

    #[inline(never)]
    fn settle_firmware(&mut self) {
        while let Some(firmware) = &mut self.firmware {
            if let Some(id) = firmware.flush_ended(self.now) {
                self.part_done(id);
                continue;
            }
            let room_to_write = match (&mut self.packer, &self.cache) {
                (Some(packer), _) => packer.room.any(self.now),
                (None, cache) => cache.as_ref().is_none_or(WriteCache::has_room),
            };
            let handled = firmware.has_handled(self.now);
            let Some(id) = handled.then(|| firmware.release(room_to_write)).flatten() else {
                self.firmware_at = firmware.next_event();
                break;
            };
            let Active { queue, command, .. } = self.commands[id as usize];
            if !command.op.is_write() {
                self.stop_expecting(id);
            }
            self.start(id, queue as u16, &command);
        }
        if let Some(packer) = &self.packer {
            self.firmware_at = self.firmware_at.min(packer.room.retry_at());
            self.settle_packer();
        }
    }

    #[inline]
    fn start(&mut self, id: u32, flow: u16, command: &Command) {
        if let (Op::Flush, Some(firmware)) = (command.op, &mut self.firmware) {
            let is_timed = firmware.times_flush(self.now, id);
            self.commands[id as usize].unfinished_parts += u32::from(is_timed);
        }
        if (self.read_cache.as_mut()).is_some_and(|cache| cache.serves(command)) {
            self.flash.dispatcher.counters.read_cache_hits += 1;
            self.commands[id as usize].unfinished_parts = 1;
            return self.part_done(id);
        }
        match (command.op, &mut self.packer, &mut self.cache) {
            (Op::Read, ..) if self.ahead.is_some() => self.read_and_look_ahead(id, flow, command),
            (Op::Read, ..) => self.read(id, flow, command),
            (Op::Write | Op::WriteFua, packer, _) => {
                if let Some(packer) = packer {
                    packer.room.take(command.pages(self.unit_bytes).len());
                }
                self.to_device.send(self.now, command.bytes, id);
            }
            (Op::Flush, Some(packer), _) if self.volatile => packer.flush(id),
            (Op::Flush, _, Some(cache)) if self.volatile => cache.flush(id),
            (Op::Flush, ..) => self.part_done(id),
            (Op::Discard, ..) => {
                let unit_bytes = u64::from(self.unit_bytes);
                let whole =
                    command.offset.div_ceil(unit_bytes) as u32..(command.end() / unit_bytes) as u32;
                match self.placement.clone() {
                    Some(placement) => (whole.map(|page| placement.renumber(page)))
                        .for_each(|page| self.discard(page..page + 1)),
                    None => self.discard(whole),
                }
                self.part_done(id);
            }
        }
    }

    fn discard(&mut self, units: Range<u32>) {
        if let Some(packer) = &mut self.packer {
            packer.discard(units.clone());
        }
        if let Some(cache) = &mut self.cache {
            cache.discard(units.clone());
        }
        self.flash.dispatcher.ftl.discard(units);
    }

    /// The model's number for one of the host's units.
    #[inline]
    fn placed(&self, unit: u32) -> u32 {
        (self.placement.as_ref()).map_or(unit, |placement| placement.renumber(unit))
    }

    #[inline]
    fn read(&mut self, id: u32, flow: u16, command: &Command) {
        match self.packer {
            Some(_) => self.read_units(id, flow, command),
            None => (command.pages(self.unit_bytes))
                .for_each(|page| self.read_page(id, flow, command, page)),
        }
    }

    fn effect_of(&self, op: Op) -> Op {
        match op {
            Op::Write => self.writes_as[0],
            Op::WriteFua => self.writes_as[1],
            other => other,
        }
    }

    #[inline(always)]
    fn enqueue(&mut self, transaction: Transaction) {
        self.unserved |= 1 << self.flash.enqueue(self.now, transaction);
    }

    #[inline(never)]
    fn finish(&mut self, transaction: Transaction) {
        match (transaction.purpose, transaction.op) {
            (Purpose::HostWrite { command }, FlashOp::Program) => self.part_done(command),
            (Purpose::MapRead, _) => {
                for waiting in self.loading.remove(&transaction.page).unwrap_or_default() {
                    self.issue(waiting);
                }
            }
            (Purpose::Collection, _) => {}
            (_, FlashOp::Read) => self.enqueue(Transaction {
                op: FlashOp::Program,
                bytes: self.unit_bytes,
                ..transaction
            }),
            (Purpose::WriteBack { epoch }, _) => {
                if let Some(cache) = &mut self.cache {
                    cache.written(transaction.page, epoch);
                } else if let Some(packer) = &mut self.packer {
                    packer.programmed(self.now, self.flash.die_of(transaction.page));
                }
            }
            _ => {}
        }
    }

    #[inline(always)]
    fn part_done(&mut self, id: u32) {
        let active = &mut self.commands[id as usize];
        active.unfinished_parts -= 1;
        if active.unfinished_parts == 0 {
            let data = if active.command.op == Op::Read {
                active.command.bytes
            } else {
                0
            };
            if self.ahead.is_some() && self.finish_fetch(id) {
                return;
            }
            self.to_host.send(self.now, data + ENTRY_BYTES, id);
        }
    }
}
