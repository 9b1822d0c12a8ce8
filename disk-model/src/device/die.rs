// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A die's queues, and how the scheduler's choice becomes the die's next command.

use std::collections::VecDeque;

use crate::ftl::Ftl;
use crate::profile::{MultiPlane, Settings};
use crate::sched::{Candidates, Choice, DieStages, Levels, Running, Watch};
use crate::transaction::{FlashOp, Purpose, Timing, Transaction};
use crate::{Counters, Nanos};

/// How far into a queue to look for work on the other planes.
const MULTI_PLANE_WINDOW: usize = 64;

#[derive(Clone, Copy, Default, PartialEq)]
pub(super) enum Phase {
    #[default]
    Idle,
    /// The array is at work on `batch` until `until`.
    Array(FlashOp),
    /// What was read waits in the page registers for the channel.
    Unloading,
}

#[derive(Default)]
pub(super) struct Die {
    pub phase: Phase,
    pub until: Nanos,
    /// The current command: at most one transaction for each plane.
    pub batch: Vec<Transaction>,
    /// A program or erase that has given way to reads, and the time that it still needs.
    pub suspended: Vec<Transaction>,
    pub suspended_remaining: Nanos,
    pub queued: usize,
    reads: Levels,
    writes: Levels,
    /// Whole commands wait for these, so they go before all that the scheduler orders.
    translation_reads: VecDeque<Transaction>,
}

/// The transaction scheduling unit.
pub(super) struct Dispatcher {
    pub ftl: Ftl,
    pub counters: Counters,
    /// By flow, the time that the host's transactions have spent at the dies, and their number.
    turnarounds: Vec<(Nanos, u64)>,
    pub timing: Timing,
    stages: DieStages,
    /// Spares the other schedulers the calls.
    is_watched: bool,
    multi_plane: MultiPlane,
    planes_per_die: usize,
    /// The count of physical dies, if a [`Die`] stands for all those of a chip.
    folded_dies: Option<u16>,
}

impl Dispatcher {
    pub(super) fn new(settings: &Settings, ftl: Ftl, mut stages: DieStages, flows: usize) -> Self {
        Self {
            ftl,
            counters: Counters::default(),
            turnarounds: vec![(Nanos::ZERO, 0); flows],
            timing: Timing::new(settings),
            is_watched: stages.select.watch().is_some(),
            stages,
            multi_plane: settings.flash.multi_plane,
            planes_per_die: settings.geometry.planes_per_die as usize,
            folded_dies: (settings.flash.one_die_per_chip).then(|| settings.physical_dies() as u16),
        }
    }

    #[inline]
    fn watch(&mut self) -> Option<&mut dyn Watch> {
        self.is_watched.then(|| self.stages.select.watch())?
    }

    #[inline]
    pub(super) fn reorder(&mut self, now: Nanos, index: usize, die: &mut Die) {
        if let Some(watch) = self.watch() {
            watch.reorder(now, index, &mut die.reads, &mut die.writes);
        }
    }

    #[inline(always)]
    pub(super) fn enqueue(&mut self, index: usize, die: &mut Die, new: Transaction) {
        die.queued += 1;
        if new.purpose == Purpose::MapRead {
            return die.translation_reads.push_back(new);
        }
        let busy = die.until - new.enqueued + die.suspended_remaining;
        if let Some(watch) = self.watch() {
            // A copy, so that `new` itself can stay in registers.
            watch.arrived(index, busy, &{ new });
        }
        self.stages.insert(index, busy, die.levels(new.op), new);
    }

    #[inline(always)]
    pub(super) fn ended(&mut self, now: Nanos, index: usize, transaction: &Transaction) {
        if let Some(watch) = self.watch() {
            watch.ended(now, index, transaction);
        }
        if let Purpose::HostRead { .. } | Purpose::HostWrite { .. } = transaction.purpose {
            let (time, count) = &mut self.turnarounds[usize::from(transaction.flow)];
            *time += now - transaction.enqueued;
            *count += 1;
        }
    }

    pub(super) fn mean_turnaround(&self, flow: usize) -> Option<Nanos> {
        let (time, count) = self.turnarounds.get(flow)?;
        time.0.checked_div(*count).map(Nanos)
    }

    /// Whether a waiting read goes ahead of the rest of a program or erase.
    #[inline(never)]
    pub(super) fn read_preempts(
        &self,
        now: Nanos,
        index: usize,
        die: &Die,
        running: &Running,
    ) -> bool {
        let (mut candidates, _) = candidates(&self.stages, &self.ftl, now, index, die);
        candidates.read = die.translation_reads.front().or(candidates.read);
        candidates.read.is_some() && self.stages.select.suspends(&candidates, running)
    }

    /// Fills the batch of a free die, and returns whether there was anything to do.
    pub(super) fn load(&mut self, now: Nanos, index: usize, die: &mut Die) -> bool {
        if !die.translation_reads.is_empty() {
            self.load_read(now, index, die);
            return true;
        }
        let (candidates, [read_level, write_level]) =
            candidates(&self.stages, &self.ftl, now, index, die);
        match (
            self.stages.select.choose(&candidates),
            read_level,
            write_level,
        ) {
            (Some(Choice::Read), Some(level), _) => {
                self.load_queued(now, index, die, FlashOp::Read, level)
            }
            (Some(Choice::Write), _, Some(level)) => {
                self.load_queued(now, index, die, FlashOp::Program, level)
            }
            (Some(Choice::Collect), ..) => self.load_collection(now, index, die),
            _ => {}
        }
        !die.batch.is_empty()
    }

    #[inline(never)]
    pub(super) fn load_read(&mut self, now: Nanos, index: usize, die: &mut Die) {
        if let Some(read) = die.translation_reads.pop_front() {
            self.begin(&read, &mut die.batch);
            die.queued -= 1;
        } else if let Some(level) = self.stages.next_level(index, FlashOp::Read, &die.reads) {
            self.load_queued(now, index, die, FlashOp::Read, level);
        }
    }

    #[inline(always)]
    fn load_queued(&mut self, now: Nanos, index: usize, die: &mut Die, op: FlashOp, level: usize) {
        if let Some(stage) = &mut self.stages.arbitrate {
            stage.served(index, op, level);
        }
        let Some(row) = die.levels(op)[level].front().map(|first| self.row(first)) else {
            return;
        };
        let mut next = Some(0);
        while let Some(position) = next {
            let queue = match op {
                FlashOp::Read => &mut die.reads[level],
                _ => &mut die.writes[level],
            };
            let transaction = &queue[position];
            if let Some(stage) = &mut self.stages.insert {
                stage.departed(now, index, transaction);
            }
            if let Some(watch) = self.watch() {
                watch.began(index, transaction);
            }
            self.begin(transaction, &mut die.batch);
            match position {
                0 => queue.pop_front(),
                _ => queue.remove(position),
            };
            die.queued -= 1;
            next = self.find_companion(&die.batch, queue, row);
        }
    }

    /// The position of a transaction that can join the batch in a multi-plane command.
    #[inline(always)]
    fn find_companion(
        &self,
        batch: &[Transaction],
        queue: &VecDeque<Transaction>,
        row: u32,
    ) -> Option<usize> {
        if queue.is_empty() || batch.len() == self.planes_per_die {
            return None;
        }
        (0..queue.len().min(MULTI_PLANE_WINDOW)).find(|&position| {
            let other = &queue[position];
            self.multi_plane.combines(row, self.row(other))
                && batch.iter().all(|taken| taken.plane != other.plane)
                && share_a_die(self.folded_dies, batch[0].plane, other.plane)
        })
    }

    #[inline(never)]
    fn load_collection(&mut self, now: Nanos, index: usize, die: &mut Die) {
        let step = |op, (plane, row), bytes| Transaction {
            plane,
            row,
            enqueued: now,
            ..Transaction::new(op, Purpose::Collection, 0, 0, bytes)
        };
        let neediest = self.ftl.collection(index).plane;
        match &mut self.ftl {
            Ftl::Packed(ftl) => {
                for part in ftl.collect(index) {
                    let part = step(part.op, ftl.plane_and_row(part.page), part.bytes);
                    add_to_batch(&mut self.counters, &part, &mut die.batch);
                }
            }
            Ftl::Striped(ftl) => {
                let Some((op, first_row)) = ftl.collection_step(neediest) else {
                    return;
                };
                let bytes = self.timing.page_bytes * u32::from(op != FlashOp::Erase);
                for plane in ftl.planes_of(index) {
                    let joins = |&(other_op, row): &(FlashOp, u32)| {
                        plane == neediest
                            || other_op == op
                                && self.multi_plane.combines(first_row, row)
                                && share_a_die(self.folded_dies, plane, neediest)
                    };
                    if let Some((_, row)) = ftl.collection_step(plane).filter(joins) {
                        ftl.collect(plane);
                        add_to_batch(
                            &mut self.counters,
                            &step(op, (plane, row), bytes),
                            &mut die.batch,
                        );
                    }
                }
            }
        }
    }

    fn row(&self, transaction: &Transaction) -> u32 {
        match &self.ftl {
            Ftl::Striped(ftl) if transaction.op != FlashOp::Read => ftl.write_row(transaction),
            _ => transaction.row,
        }
    }

    /// A striped mapping changes here, as the command is issued. A block is therefore programmed
    /// in order however the queue was reordered, and collection never races with a queued write.
    #[inline(always)]
    fn begin(&mut self, transaction: &Transaction, batch: &mut Vec<Transaction>) {
        let added = batch.len();
        add_to_batch(&mut self.counters, transaction, batch);
        if let (FlashOp::Program, Ftl::Striped(ftl)) = (transaction.op, &mut self.ftl) {
            batch[added].row = ftl.write_row(transaction);
            ftl.write(transaction);
        }
    }
}

/// Whether two planes of one [`Die`] can be in one command.
fn share_a_die(folded_dies: Option<u16>, plane: u16, other: u16) -> bool {
    folded_dies.is_none_or(|dies| plane % dies == other % dies)
}

#[inline]
fn add_to_batch(counters: &mut Counters, transaction: &Transaction, batch: &mut Vec<Transaction>) {
    *match (transaction.op, transaction.purpose) {
        (FlashOp::Read, _) => &mut counters.pages_read,
        (FlashOp::Erase, _) => &mut counters.erases,
        (_, Purpose::Collection) => &mut counters.pages_moved,
        (_, Purpose::MapWrite) => &mut counters.translation_writes,
        _ => &mut counters.host_pages_written,
    } += 1;
    counters.translation_reads += u64::from(transaction.purpose == Purpose::MapRead);
    counters.multi_plane_commands += u64::from(batch.len() == 1);
    batch.push(*transaction);
}

impl Die {
    fn levels(&mut self, op: FlashOp) -> &mut Levels {
        match op {
            FlashOp::Read => &mut self.reads,
            _ => &mut self.writes,
        }
    }
}

/// What the die could do next, and the levels that the read and the write are from.
#[inline(always)]
fn candidates<'a>(
    stages: &DieStages,
    ftl: &'a Ftl,
    now: Nanos,
    index: usize,
    die: &'a Die,
) -> (Candidates<'a>, [Option<usize>; 2]) {
    let read = stages.next_level(index, FlashOp::Read, &die.reads);
    let write = stages.next_level(index, FlashOp::Program, &die.writes);
    let candidates = Candidates {
        now,
        die: index,
        read: read.and_then(|level| die.reads[level].front()),
        write: write.and_then(|level| die.writes[level].front()),
        collection: ftl.collection(index),
        valid_by_flow: ftl.valid_by_flow(),
    };
    (candidates, [read, write])
}
