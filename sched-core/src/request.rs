// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a policy knows of a request, and the queues that requests wait in.

use crate::{Cost, FlowId, Nanos, Sectors};

/// What a request asks of the disk.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operation {
    /// Moves data from the disk.
    Read,
    /// Moves data to the disk.
    Write,
    /// Moves no data: discard, write-zeroes, zone management.
    Command,
}

/// Which of a flow's two queues a request waits in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Direction {
    /// Reads.
    Read,
    /// Everything else.
    Write,
}

/// What a policy notes at dispatch, and gets back at completion.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Ticket {
    /// The flow that the request waited in.
    pub flow: FlowId,
    /// What that flow was charged.
    pub cost: Cost,
}

/// What is known of a request before it is allocated.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Kind {
    /// What it asks of the disk.
    pub operation: Operation,
    /// A task waits for it. Writeback is not synchronous.
    pub sync: bool,
    /// It must reach the medium before it completes.
    pub fua: bool,
    /// Other tenants may be waiting for it: filesystem metadata, the journal, swap.
    pub shared: bool,
}

impl Kind {
    /// An ordinary synchronous request.
    pub const fn new(operation: Operation) -> Self {
        Self {
            operation,
            sync: true,
            fua: false,
            shared: false,
        }
    }

    /// The queue that it waits in.
    #[inline]
    pub fn direction(self) -> Direction {
        match self.operation {
            Operation::Read => Direction::Read,
            Operation::Write | Operation::Command => Direction::Write,
        }
    }
}

/// A request as it stands. It may grow while it waits, by merging.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Description {
    /// Its operation and flags.
    pub kind: Kind,
    /// The length of the range that it covers.
    pub bytes: u32,
    /// When it reached the scheduler.
    pub arrived: Nanos,
}

impl Description {
    /// The size to charge for. A command may cover gigabytes and still be quick, so it is capped.
    #[inline]
    pub fn charged_bytes(&self) -> u32 {
        match self.kind.operation {
            Operation::Read | Operation::Write => self.bytes,
            Operation::Command => self.bytes.clamp(4 << 10, 128 << 10),
        }
    }

    /// The size to charge for, in sectors.
    #[inline]
    pub fn sectors(&self) -> Sectors {
        Sectors::covering(self.charged_bytes())
    }
}

/// A host's request. A policy can neither make nor copy one, so it cannot repeat one.
pub trait Request {
    /// The request as it stands.
    fn describe(&self) -> Description;
}

/// A host's FIFO of requests. Pushing cannot fail.
pub trait Queue: Default {
    /// What it holds.
    type Request: Request;

    /// Appends `request`.
    fn push(&mut self, request: Self::Request);
    /// Takes the oldest request.
    fn pop(&mut self) -> Option<Self::Request>;
    /// Describes the oldest request.
    fn peek(&self) -> Option<Description>;
    /// Whether it holds nothing.
    fn is_empty(&self) -> bool;
}

/// A flow's waiting requests.
#[derive(Default)]
pub struct Queues<Q> {
    reads: Q,
    writes: Q,
}

impl<Q: Queue> Queues<Q> {
    /// The queue for `direction`.
    #[inline]
    pub fn of(&mut self, direction: Direction) -> &mut Q {
        match direction {
            Direction::Read => &mut self.reads,
            Direction::Write => &mut self.writes,
        }
    }

    /// Appends `request` to the queue for its direction.
    #[inline]
    pub fn push(&mut self, request: Q::Request) {
        self.of(request.describe().kind.direction()).push(request);
    }

    /// Whether both queues are empty.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.reads.is_empty() && self.writes.is_empty()
    }

    /// Describes the request that has waited longest.
    #[inline]
    pub fn peek_oldest(&self) -> Option<Description> {
        match (self.reads.peek(), self.writes.peek()) {
            (Some(read), Some(write)) if write.arrived < read.arrived => Some(write),
            (read, write) => read.or(write),
        }
    }

    /// Takes the request that has waited longest.
    #[inline]
    pub fn pop_oldest(&mut self) -> Option<Q::Request> {
        let direction = self.peek_oldest()?.kind.direction();
        self.of(direction).pop()
    }
}
