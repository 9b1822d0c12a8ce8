// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The schedulers inside the device. A request meets four stages, each behind a trait:
//!
//! 1. [`Fetch`] takes commands from the submission queues.
//! 2. [`Insert`] places a transaction in its die's read or write queue.
//! 3. [`Arbitrate`] picks the priority level whose turn it is.
//! 4. [`Select`] has a free die read, write or collect, and suspends a busy one.
//!
//! A last stage that orders the queues by what it knows of whole flows is also a [`Watch`].

mod baseline;
mod budget;
mod cars;
mod classes;
mod custom;
mod flin;
mod plus;
mod spec;

use std::collections::VecDeque;

use crate::ftl::Collection;
use crate::submissions::Submissions;
use crate::transaction::{FlashOp, Transaction};
use crate::{Command, Nanos};
pub(crate) use baseline::RoundRobin;
pub use custom::{Setup, Stages};
pub use spec::Scheduler;

/// The number of priority levels.
pub const LEVELS: usize = 4;

/// The size that Linux gives a submission queue, and so as far as a fetch stage need look.
const QUEUE_ENTRIES: usize = 1024;

/// A flow's priority level, from 0 (lowest) to 3. FLIN and `ooo-priority` heed it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Priority(u8);

impl Priority {
    /// `None` if there is no such level.
    pub fn new(level: u8) -> Option<Self> {
        (usize::from(level) < LEVELS).then_some(Self(level))
    }

    /// From 0 to 3.
    pub fn level(self) -> u8 {
        self.0
    }
}

impl Default for Priority {
    fn default() -> Self {
        Self(1)
    }
}

/// A die's reads or writes, by priority level.
pub type Levels = [VecDeque<Transaction>; LEVELS];

/// What the fetch stage may ask of the rest of the device.
pub trait BackEnd {
    /// Whether the command's mapping entries are cached. If not, `prefetch` starts to load them.
    fn translated(&mut self, flow: usize, command: &Command, prefetch: bool) -> bool;
    /// The die that the command needs first, unless it needs none or that is not yet known.
    fn die_for(&self, command: &Command) -> Option<usize>;
    /// Whether a die has done a read, whose data has still to leave.
    fn is_unloading(&self, die: usize) -> bool;
    /// Whether a die's array is done, and it has no work queued or on its way.
    fn is_free(&self, die: usize) -> bool;
    /// The time that the command is expected to take from the dies, collection included.
    fn cost(&self, command: &Command) -> Nanos;
}

/// Takes commands from the submission queues.
pub trait Fetch: Send {
    /// The queue and position of the command to take now, if any.
    fn pick(
        &mut self,
        now: Nanos,
        queues: &mut Submissions,
        back_end: &mut dyn BackEnd,
    ) -> Option<(usize, usize)>;

    /// When to ask again about commands that were left, should nothing else happen first.
    fn retry_at(&self) -> Nanos {
        Nanos::MAX
    }

    /// Whether to ask again whenever a die falls free.
    fn watches_dies(&self) -> bool {
        false
    }
}

/// Places a transaction in its die's queue of reads, or of writes.
pub trait Insert: Send {
    /// Queues a transaction at a die that is busy for `busy` yet.
    fn insert(
        &mut self,
        die: usize,
        busy: Nanos,
        queue: &mut VecDeque<Transaction>,
        new: Transaction,
    );

    /// A queued transaction has gone to the flash.
    fn departed(&mut self, _now: Nanos, _die: usize, _transaction: &Transaction) {}
}

/// Picks the priority level whose turn it is at a die.
pub trait Arbitrate: Send {
    /// The level, below [`LEVELS`], at which a flow's transactions are queued.
    fn level_of(&self, flow: u16) -> usize;

    /// The level whose head goes next, unless all are empty.
    fn next(&self, die: usize, op: FlashOp, levels: &Levels) -> Option<usize>;

    /// The head of that level has gone to the flash.
    fn served(&mut self, _die: usize, _op: FlashOp, _level: usize) {}
}

/// The work that waits at a die.
#[non_exhaustive]
pub struct Candidates<'a> {
    /// The device's time.
    pub now: Nanos,
    /// The die's number.
    pub die: usize,
    /// The read whose turn it is.
    pub read: Option<&'a Transaction>,
    /// The write whose turn it is.
    pub write: Option<&'a Transaction>,
    /// What the die has to collect.
    pub collection: Collection,
    /// The valid units in the whole device, by the flow that wrote them.
    pub valid_by_flow: &'a [u64],
}

/// Which of the [`Candidates`] a die takes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Choice {
    /// The read.
    Read,
    /// The write.
    Write,
    /// One step of collection.
    Collect,
}

/// A program or erase that a read could interrupt.
#[non_exhaustive]
pub struct Running<'a> {
    /// The first of its command.
    pub transaction: &'a Transaction,
    /// The time that it still needs.
    pub remaining: Nanos,
    /// It has already given way to an earlier read.
    pub is_suspended: bool,
}

/// Has a free die read, write or collect, and suspends a busy one.
pub trait Select: Send {
    /// What a free die does next. It is never a write while collection is urgent. After
    /// `None`, the die is idle until its next transaction arrives.
    fn choose(&mut self, candidates: &Candidates) -> Option<Choice>;

    /// Whether the candidate read goes ahead of the rest of `running`.
    fn suspends(&self, candidates: &Candidates, running: &Running) -> bool;

    /// Itself, if it is also a [`Watch`].
    fn watch(&mut self) -> Option<&mut dyn Watch> {
        None
    }
}

/// Sees each queued transaction's whole way through its die.
pub trait Watch {
    /// The die is busy for `busy` yet.
    fn arrived(&mut self, die: usize, busy: Nanos, new: &Transaction);
    /// It has left the queue for the flash.
    fn began(&mut self, die: usize, transaction: &Transaction);
    /// Also told of collection and of translation reads, which are never queued.
    fn ended(&mut self, now: Nanos, die: usize, transaction: &Transaction);
    /// The die is about to choose among the heads of these queues.
    fn reorder(&mut self, now: Nanos, die: usize, reads: &mut Levels, writes: &mut Levels);
}

/// The stages that work on transactions.
pub(crate) struct DieStages {
    /// Without it, a transaction goes to the tail.
    pub insert: Option<Box<dyn Insert>>,
    /// Without it, all flows have one level.
    pub arbitrate: Option<Box<dyn Arbitrate>>,
    pub select: Box<dyn Select>,
}
