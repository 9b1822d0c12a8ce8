// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the readers hand to the collector, and what it hands on.

use super::{Events, Format};
use crate::error::{excerpt, Error, Result};
use crate::{Command, Nanos, Op};

/// One request of a trace.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Record {
    /// On the trace's own clock.
    pub time: Nanos,
    /// Its offset is within the volume.
    pub command: Command,
    /// Volumes are numbered from 0 as they first appear.
    pub volume: u16,
}

/// Takes the requests of a trace.
pub trait Sink {
    /// Flows are numbered from 0 as they first appear. Times need not be in order.
    fn record(&mut self, flow: usize, record: Record) -> Result<()>;
    /// Forgets all records so far.
    fn restart(&mut self);
}

/// A request as a reader found it.
#[derive(Clone, Copy)]
pub(super) struct Request {
    pub time: Nanos,
    pub op: Op,
    pub offset: u64,
    pub bytes: u64,
    pub volume: u16,
    pub process: Option<u32>,
    pub cpu: Option<u32>,
    pub cgroup: Option<u64>,
}

impl Request {
    pub(super) fn new(time: Nanos, op: Op, offset: u64, bytes: u64, volume: u16) -> Self {
        Self {
            time,
            op,
            offset,
            bytes,
            volume,
            process: None,
            cpu: None,
            cgroup: None,
        }
    }
}

/// The block layer's events that matter. A trace is read by the last kind in this order that it
/// has, since that is nearest to what the programs asked for, unless the user chooses.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Action {
    /// It is no request, and says that one was merged into another.
    Merge,
    /// It is no request, and only cancels the next dispatch.
    Requeue,
    /// Requests that pass the scheduler by have none.
    Insert,
    Complete,
    Start,
    Dispatch,
    Queue,
}

impl From<Events> for Action {
    fn from(events: Events) -> Self {
        match events {
            Events::Queued => Self::Queue,
            Events::Dispatched => Self::Dispatch,
            Events::Completed => Self::Complete,
        }
    }
}

impl Action {
    pub(super) fn from_letter(letter: &str) -> Option<Self> {
        // A merge at the front.
        if letter == "F" {
            return Some(Self::Merge);
        }
        let all = [
            Self::Queue,
            Self::Dispatch,
            Self::Complete,
            Self::Insert,
            Self::Requeue,
            Self::Merge,
        ];
        all.into_iter().find(|action| action.letter() == letter)
    }

    /// blktrace's, where it has one.
    pub(super) fn letter(self) -> &'static str {
        match self {
            Self::Merge => "M",
            Self::Requeue => "R",
            Self::Insert => "I",
            Self::Complete => "C",
            Self::Start => "block_io_start",
            Self::Dispatch => "D",
            Self::Queue => "Q",
        }
    }
}

/// A request's operation, as the block layer traces it.
#[derive(Clone, Copy, Default)]
pub(super) struct Flags {
    /// `None` for what the model has no operation for, such as a pass-through command.
    pub op: Option<Op>,
    pub flush_first: bool,
}

impl Flags {
    /// Reads the RWBS field. An `F` before the operation is a flush, and one after it is FUA.
    pub(super) fn from_rwbs(rwbs: &str) -> Result<Self> {
        if rwbs.is_empty() || !rwbs.chars().all(|letter| letter.is_ascii_uppercase()) {
            return Err(Error::new(format!(
                "the operation is {}, not letters such as WS",
                excerpt(rwbs)
            )));
        }
        let rest = rwbs.strip_prefix('F').unwrap_or(rwbs);
        let barrier = rest.contains('B');
        let op = match rest.chars().next() {
            Some('W') if rest.contains('Z') => None,
            Some('W') if rest.contains('F') || barrier => Some(Op::WriteFua),
            Some('W') => Some(Op::Write),
            Some('R') => Some(Op::Read),
            Some('D') => Some(Op::Discard),
            None | Some('N' | 'F' | 'Z' | 'B' | 'E' | 'S') => None,
            Some(_) => {
                return Err(Error::new(format!(
                    "the operation {} is unknown",
                    excerpt(rwbs)
                )))
            }
        };
        Ok(Self {
            op,
            flush_first: rest.len() < rwbs.len() || barrier,
        })
    }
}

/// What a file was read as.
#[derive(Clone, PartialEq)]
pub(super) struct Source {
    pub format: Format,
    pub units: String,
    pub timed: bool,
}

/// What is known of a trace once it is read.
#[non_exhaustive]
pub struct Summary {
    /// What it was read as.
    pub format: Format,
    /// The units that were taken, in words.
    pub units: String,
    /// Whether its requests have times.
    pub timed: bool,
    /// For the block layer's events, the kind that was counted, such as "Q".
    pub events: Option<&'static str>,
    /// By the number of the flow.
    pub flow_names: Vec<String>,
    /// The earliest request's time.
    pub first: Nanos,
    /// The latest request's time.
    pub last: Nanos,
    /// What was cut off, dropped or left out.
    pub warnings: Vec<String>,
}
