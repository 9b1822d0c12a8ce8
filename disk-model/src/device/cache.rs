// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The DRAM write cache of a striped mapping. It says what to write back and who is done, and keeps no time.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};

use crate::profile::Settings;
use crate::Nanos;

const SECTOR_BYTES: u32 = 512;

/// One page's worth of a host write.
pub(super) struct Piece {
    pub command: u32,
    pub flow: u16,
    pub page: u32,
    pub part: Range<u32>,
}

pub(super) struct WriteBack {
    pub page: u32,
    pub flow: u16,
    pub bytes: u32,
    pub epoch: u32,
}

#[derive(Default)]
struct Cached {
    /// Sectors that a read can be served from.
    present: u128,
    dirty: bool,
    /// Copies on their way to the flash. Each holds a slot, as the dirty copy does.
    writing: u32,
    /// Their part of the backlog.
    writing_bytes: u64,
    flow: u16,
}

/// The write-backs between two flushes.
#[derive(Default)]
struct Epoch {
    writing: u32,
    /// The flush that closed it.
    flush: Option<u32>,
}

/// One plane's write-backs.
struct Lane {
    /// How many more the flash may be given before it finishes one.
    room: u32,
    waiting: VecDeque<WriteBack>,
}

/// Tells hot pages from cold ones: a page is hot if it was written before in the present period.
struct Heat {
    period: Nanos,
    period_ends: Nanos,
    written: FxHashSet<u32>,
}

pub(super) struct WriteCache {
    pages: FxHashMap<u32, Cached>,
    /// Oldest first. A page that was discarded, or written back as cold, stays listed, and is skipped.
    dirty: VecDeque<u32>,
    dirty_limit: usize,
    free_slots: usize,
    /// Bytes on their way to the flash, and how many of them make writers wait.
    backlog: u64,
    backlog_limit: u64,
    heat: Option<Heat>,
    /// Writes that wait for a slot.
    blocked: VecDeque<Piece>,
    /// Closed epochs, then the open one.
    epochs: VecDeque<Epoch>,
    first_epoch: u32,
    lanes: Vec<Lane>,
    /// For the caller to send to the flash.
    pub write_backs: VecDeque<WriteBack>,
    /// For the caller: commands of which one more part is done, and the bytes copied for it.
    pub done: VecDeque<(u32, u32)>,
}

fn sectors(part: &Range<u32>) -> u128 {
    let first = part.start / SECTOR_BYTES;
    let count = part.end.div_ceil(SECTOR_BYTES) - first;
    u128::MAX >> (u128::BITS - count) << first
}

impl WriteCache {
    /// `None` if the cache is off, or units are packed.
    pub(super) fn new(settings: &Settings) -> Option<Self> {
        let cache = &settings.write_cache;
        let slots = ((cache.size_mib as usize) << 20) / settings.geometry.page_bytes as usize;
        let lane = |_| Lane {
            room: match cache.pages_per_plane {
                0 => u32::MAX,
                pages => pages,
            },
            waiting: VecDeque::new(),
        };
        (slots > 0 && !settings.packs()).then(|| Self {
            pages: FxHashMap::default(),
            dirty: VecDeque::new(),
            dirty_limit: (slots as f64 * cache.write_back_above) as usize,
            free_slots: slots,
            backlog: 0,
            backlog_limit: match cache.backlog_kib {
                0 => u64::MAX,
                kib => u64::from(kib) << 10,
            },
            heat: (cache.hot_ms > 0.0).then(|| Heat {
                period: Nanos::from_micros(cache.hot_ms * 1e3),
                period_ends: Nanos::ZERO,
                written: FxHashSet::default(),
            }),
            blocked: VecDeque::new(),
            epochs: VecDeque::from([Epoch::default()]),
            first_epoch: 0,
            lanes: (0..settings.planes()).map(lane).collect(),
            write_backs: VecDeque::new(),
            done: VecDeque::new(),
        })
    }

    pub(super) fn holds(&self, page: u32, part: &Range<u32>) -> bool {
        let cached = self.pages.get(&page);
        cached.is_some_and(|cached| sectors(part) & !cached.present == 0)
    }

    pub(super) fn has_room(&self) -> bool {
        self.blocked.is_empty()
    }

    pub(super) fn write(&mut self, now: Nanos, piece: Piece) {
        if let Some(heat) = self.heat.as_mut().filter(|heat| now >= heat.period_ends) {
            heat.period_ends = now + heat.period;
            heat.written.clear();
        }
        let has_slot = self.free_slots > 0 || self.is_dirty(piece.page);
        if has_slot && self.backlog < self.backlog_limit {
            self.store(piece);
        } else {
            self.blocked.push_back(piece);
        }
    }

    pub(super) fn flush(&mut self, command: u32) {
        self.write_back_down_to(0);
        self.open_epoch().flush = Some(command);
        self.epochs.push_back(Epoch::default());
        self.finish_flushes();
    }

    pub(super) fn discard(&mut self, pages: Range<u32>) {
        for page in pages {
            if let Some(cached) = self.pages.get_mut(&page) {
                self.free_slots += usize::from(std::mem::take(&mut cached.dirty));
                self.drop_if_clean(page);
            }
        }
        self.unblock();
    }

    /// A write-back has reached the flash.
    pub(super) fn written(&mut self, page: u32, epoch: u32) {
        if let Some(cached) = self.pages.get_mut(&page) {
            let bytes = cached.writing_bytes / u64::from(cached.writing);
            cached.writing_bytes -= bytes;
            self.backlog -= bytes;
            cached.writing -= 1;
        }
        self.drop_if_clean(page);
        self.lane(page).room += 1;
        self.send(page);
        self.free_slots += 1;
        self.epochs[epoch.wrapping_sub(self.first_epoch) as usize].writing -= 1;
        self.finish_flushes();
        self.unblock();
    }

    fn is_dirty(&self, page: u32) -> bool {
        self.pages.get(&page).is_some_and(|cached| cached.dirty)
    }

    fn store(&mut self, piece: Piece) {
        let cached = self.pages.entry(piece.page).or_default();
        cached.present |= sectors(&piece.part);
        cached.flow = piece.flow;
        let was_clean = !std::mem::replace(&mut cached.dirty, true);
        self.free_slots -= usize::from(was_clean);
        if (self.heat.as_mut()).is_some_and(|heat| heat.written.insert(piece.page)) {
            self.write_back(piece.page);
        } else if was_clean {
            self.dirty.push_back(piece.page);
        }
        self.done
            .push_back((piece.command, piece.part.len() as u32));
        self.write_back_down_to(self.dirty_limit);
    }

    fn unblock(&mut self) {
        while self.free_slots > 0 && self.backlog < self.backlog_limit {
            let Some(piece) = self.blocked.pop_front() else {
                break;
            };
            self.store(piece);
        }
    }

    fn write_back_down_to(&mut self, limit: usize) {
        while self.dirty.len() > limit {
            let Some(page) = self.dirty.pop_front() else {
                break;
            };
            self.write_back(page);
        }
    }

    fn write_back(&mut self, page: u32) {
        let Some(cached) = self.pages.get_mut(&page).filter(|cached| cached.dirty) else {
            return;
        };
        let bytes = cached.present.count_ones() * SECTOR_BYTES;
        cached.dirty = false;
        cached.writing += 1;
        cached.writing_bytes += u64::from(bytes);
        self.backlog += u64::from(bytes);
        let write_back = WriteBack {
            page,
            flow: cached.flow,
            bytes,
            epoch: self.first_epoch.wrapping_add(self.epochs.len() as u32 - 1),
        };
        self.open_epoch().writing += 1;
        self.lane(page).waiting.push_back(write_back);
        self.send(page);
    }

    /// Pages are striped over the planes.
    fn lane(&mut self, page: u32) -> &mut Lane {
        let plane = page as usize % self.lanes.len();
        &mut self.lanes[plane]
    }

    /// Passes on the oldest write-back for the plane of `page`, if that has room.
    fn send(&mut self, page: u32) {
        let lane = self.lane(page);
        if lane.room > 0 && !lane.waiting.is_empty() {
            lane.room -= 1;
            let oldest = lane.waiting.pop_front();
            self.write_backs.extend(oldest);
        }
    }

    fn open_epoch(&mut self) -> &mut Epoch {
        let last = self.epochs.len() - 1;
        &mut self.epochs[last]
    }

    fn finish_flushes(&mut self) {
        while let Epoch {
            writing: 0,
            flush: Some(command),
        } = self.epochs[0]
        {
            self.done.push_back((command, 0));
            self.epochs.pop_front();
            self.first_epoch = self.first_epoch.wrapping_add(1);
        }
    }

    fn drop_if_clean(&mut self, page: u32) {
        if self
            .pages
            .get(&page)
            .is_some_and(|cached| !cached.dirty && cached.writing == 0)
        {
            self.pages.remove(&page);
        }
    }
}
