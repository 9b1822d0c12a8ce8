// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The read cache: what the host has read most recently, by unit of the mapping.

use std::num::NonZeroUsize;
use std::ops::Range;

use lru::LruCache;
use rustc_hash::FxBuildHasher;

use crate::profile::Settings;
use crate::{Command, Op};

pub(super) struct ReadCache {
    /// The bytes held of each unit. Only those that were asked for have left the flash.
    units: LruCache<u32, Range<u32>, FxBuildHasher>,
    capacity: NonZeroUsize,
    unit_bytes: u32,
}

impl ReadCache {
    pub(super) fn new(settings: &Settings) -> Option<Self> {
        let unit_bytes = settings.unit_bytes();
        let units = ((settings.read_cache.size_mib as usize) << 20) / unit_bytes as usize;
        NonZeroUsize::new(units).map(|capacity| Self {
            // A bounded one would take all of its memory at once.
            units: LruCache::unbounded_with_hasher(FxBuildHasher),
            capacity,
            unit_bytes,
        })
    }

    /// Whether a command is a read of which every byte is held. Any other forgets what it changes.
    pub(super) fn serves(&mut self, command: &Command) -> bool {
        let mut units = command.pages(self.unit_bytes);
        if command.op == Op::Read {
            return units.all(|unit| {
                let (held, part) = (
                    self.units.peek(&unit),
                    command.part_of(unit, self.unit_bytes),
                );
                held.is_some_and(|held| held.start <= part.start && part.end <= held.end)
            });
        }
        let unit_bytes = u64::from(self.unit_bytes);
        for unit in command.offset / unit_bytes..command.end().div_ceil(unit_bytes) {
            self.units.pop(&(unit as u32));
        }
        false
    }

    /// A read has ended.
    pub(super) fn keep(&mut self, command: &Command) {
        for unit in command.pages(self.unit_bytes) {
            let part = command.part_of(unit, self.unit_bytes);
            let held = self.units.get_or_insert_mut(unit, || part.clone());
            *held = match held.start <= part.end && part.start <= held.end {
                true => held.start.min(part.start)..held.end.max(part.end),
                false => part,
            };
            if self.units.len() > self.capacity.get() {
                self.units.pop_lru();
            }
        }
    }
}
