// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The write cache of a packed mapping: units wait here, in the order that they came, until there
//! are enough for a die's next command.

use std::collections::VecDeque;

use rustc_hash::FxHashMap;

use super::room::Room;
use crate::ftl::NO_UNIT;
use crate::profile::Settings;
use crate::Nanos;

/// Marks the serial number of a unit that a command waits for.
const AWAITED: u64 = 1 << 63;

#[derive(Clone, Copy)]
pub(super) struct Slot {
    pub unit: u32,
    pub flow: u16,
    /// The command that waits for it to be programmed.
    command: Option<u32>,
    serial: u64,
}

/// What a die has been given.
#[derive(Default)]
struct Row {
    slots: Vec<Slot>,
    unfinished_pages: usize,
}

pub(super) struct Packer {
    pub room: Room,
    /// The dies that have been given nothing, in the order that they finished.
    pub free_dies: VecDeque<usize>,
    /// For the caller: commands of which one more part is done.
    pub done: VecDeque<u32>,
    /// The serial number of the latest copy of each unit here.
    held: FxHashMap<u32, u64>,
    cached: VecDeque<Slot>,
    awaited: VecDeque<Slot>,
    /// The two queues take turns to go first, so that neither starves.
    awaited_first: bool,
    next_serial: u64,
    /// Each flush waits for the serial numbers below its own.
    flushes: VecDeque<(u64, u32)>,
    rows: Vec<Row>,
    row_units: usize,
    page_units: usize,
    unit_bytes: u32,
    journal_bytes_per_write: u32,
    journal_bytes: u32,
}

impl Packer {
    /// `None` unless units are packed.
    pub(super) fn new(settings: &Settings) -> Option<Self> {
        let dies = settings.dies() as usize;
        settings.packs().then(|| Self {
            room: Room::new(settings),
            free_dies: (0..dies).collect(),
            done: VecDeque::new(),
            held: FxHashMap::default(),
            cached: VecDeque::new(),
            awaited: VecDeque::new(),
            awaited_first: true,
            next_serial: 0,
            flushes: VecDeque::new(),
            rows: (0..dies).map(|_| Row::default()).collect(),
            row_units: (settings.page_units() * settings.geometry.planes_per_die) as usize,
            page_units: settings.page_units() as usize,
            unit_bytes: settings.unit_bytes(),
            journal_bytes_per_write: settings.journal.bytes_per_write,
            journal_bytes: 0,
        })
    }

    #[inline]
    pub(super) fn holds(&self, unit: u32) -> bool {
        self.held.contains_key(&unit)
    }

    /// Stores a unit that has its room. `command`, if any, is done with it once it is programmed.
    pub(super) fn write(&mut self, unit: u32, flow: u16, command: Option<u32>) {
        let oldest_cached = self.cached.front().map_or(AWAITED, |slot| slot.serial);
        let serial = self.next_serial | command.map_or(0, |_| AWAITED);
        let latest = self.held.entry(unit).or_insert(u64::MAX);
        if command.is_none() && (oldest_cached..AWAITED).contains(latest) {
            return self.room.give_back();
        }
        *latest = serial;
        self.push(Slot {
            unit,
            flow,
            command,
            serial,
        });
    }

    /// Adds a write's record to the journal, which goes to the flash among the data.
    pub(super) fn journal(&mut self, flow: u16) {
        self.journal_bytes += self.journal_bytes_per_write;
        while self.journal_bytes >= self.unit_bytes {
            self.journal_bytes -= self.unit_bytes;
            self.room.take(1);
            self.push(Slot {
                unit: NO_UNIT,
                flow,
                command: None,
                serial: self.next_serial,
            });
        }
    }

    pub(super) fn flush(&mut self, command: u32) {
        self.flushes.push_back((self.next_serial, command));
        self.finish_flushes();
    }

    pub(super) fn discard(&mut self, units: std::ops::Range<u32>) {
        if units.len() < self.held.len() {
            for unit in units {
                self.held.remove(&unit);
            }
        } else {
            self.held.retain(|unit, _| !units.contains(unit));
        }
    }

    /// Whether a die is free, and there is a whole row for it or something that cannot wait.
    #[inline]
    pub(super) fn can_place(&self) -> bool {
        let flushing = || {
            let oldest = self.cached.front().zip(self.flushes.back());
            oldest.is_some_and(|(slot, flush)| slot.serial < flush.0)
        };
        (self.cached.len() >= self.row_units || !self.awaited.is_empty() || flushing())
            && !self.free_dies.is_empty()
    }

    /// Gives a die up to `count` slots, and returns them by page.
    pub(super) fn give(&mut self, die: usize, count: usize) -> impl Iterator<Item = &[Slot]> {
        let row = &mut self.rows[die];
        let mut queues = [&mut self.cached, &mut self.awaited];
        queues.rotate_left(self.awaited_first.into());
        self.awaited_first ^= true;
        for queue in queues {
            let count = queue.len().min(count - row.slots.len());
            row.slots.extend(queue.drain(..count));
        }
        for slot in &mut row.slots {
            if self.held.get(&slot.unit) != Some(&slot.serial) {
                slot.unit = NO_UNIT;
            }
        }
        row.unfinished_pages = row.slots.len().div_ceil(self.page_units);
        row.slots.chunks(self.page_units)
    }

    /// One of the pages that a die was given is on the flash.
    pub(super) fn programmed(&mut self, now: Nanos, die: usize) {
        let row = &mut self.rows[die];
        row.unfinished_pages -= 1;
        if row.unfinished_pages > 0 {
            return;
        }
        self.room.programmed(now, row.slots.len());
        for slot in row.slots.drain(..) {
            if self.held.get(&slot.unit) == Some(&slot.serial) {
                self.held.remove(&slot.unit);
            }
            self.done.extend(slot.command);
        }
        self.free_dies.push_back(die);
        self.finish_flushes();
    }

    fn push(&mut self, slot: Slot) {
        self.next_serial += 1;
        match slot.command {
            Some(_) => self.awaited.push_back(slot),
            None => self.cached.push_back(slot),
        }
    }

    fn finish_flushes(&mut self) {
        if self.flushes.is_empty() {
            return;
        }
        let given = self.rows.iter().flat_map(|row| &row.slots);
        let unwritten = given.chain(self.cached.front()).map(|slot| slot.serial);
        let oldest = unwritten.min().unwrap_or(u64::MAX);
        while let Some((_, command)) = self.flushes.pop_front_if(|flush| flush.0 <= oldest) {
            self.done.push_back(command);
        }
    }
}
