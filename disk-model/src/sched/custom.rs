// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stages from outside this crate, in place of a built-in scheduler's.

use std::fmt;
use std::panic::RefUnwindSafe;
use std::sync::Arc;

use super::{Arbitrate, Candidates, Choice, DieStages, Fetch, Insert, Priority, Running};
use super::{Select, Watch};

/// The device that stages are made for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Setup<'a> {
    /// Dies are numbered from 0 to below this.
    pub dies: usize,
    /// The priority of each flow. A flow's number is its place here.
    pub flows: &'a [Priority],
}

/// The stages to replace. One that is `None` stays as it was.
#[derive(Default)]
pub struct Stages {
    /// Takes commands from the submission queues.
    pub fetch: Option<Box<dyn Fetch>>,
    /// Places a transaction in its die's queue.
    pub insert: Option<Box<dyn Insert>>,
    /// Picks the priority level whose turn it is.
    pub arbitrate: Option<Box<dyn Arbitrate>>,
    /// Has a die read, write or collect.
    pub select: Option<Box<dyn Select>>,
}

/// Makes fresh stages for each run.
#[derive(Clone)]
pub(super) struct Maker(pub Arc<dyn Fn(Setup) -> Stages + Send + Sync + RefUnwindSafe>);

impl Maker {
    pub(super) fn replace(
        &self,
        setup: Setup,
        fetch: &mut Option<Box<dyn Fetch>>,
        rest: &mut DieStages,
    ) {
        let own = self.0(setup);
        *fetch = own.fetch.or(fetch.take());
        rest.insert = own.insert.or(rest.insert.take());
        rest.arbitrate = own.arbitrate.or(rest.arbitrate.take());
        if let Some(own) = own.select {
            rest.select = Box::new(KeepsCollecting(own));
        }
    }
}

impl PartialEq for Maker {
    fn eq(&self, other: &Self) -> bool {
        Arc::ptr_eq(&self.0, &other.0)
    }
}

impl fmt::Debug for Maker {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str("Maker")
    }
}

/// Turns a write into collection where the write would use up the reserve of free blocks.
struct KeepsCollecting(Box<dyn Select>);

impl Select for KeepsCollecting {
    fn choose(&mut self, candidates: &Candidates) -> Option<Choice> {
        match self.0.choose(candidates) {
            Some(Choice::Write) if candidates.collection.urgent => Some(Choice::Collect),
            choice => choice,
        }
    }

    fn suspends(&self, candidates: &Candidates, running: &Running) -> bool {
        self.0.suspends(candidates, running)
    }

    fn watch(&mut self) -> Option<&mut dyn Watch> {
        self.0.watch()
    }
}
