// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Lets a caller see each request of the runs in which the flows are together.

use std::fmt::Debug;

use disk_model::{Command, Nanos};
use io_readers::Result;

/// Runs go side by side, so each gets a [`RunObserver`] of its own.
pub trait Observer: Debug + Send + Sync {
    /// A run begins under these schedulers. Flows are known by their places in `flows`.
    fn begin(&self, host: &str, scheduler: &str, flows: &[&str]) -> Box<dyn RunObserver + '_>;
}

/// A request that has ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request {
    /// The flow that sent it.
    pub flow: usize,
    /// What it asked of the disk.
    pub command: Command,
    /// When it was due. Its latency counts from here.
    pub start: Nanos,
    /// When the host's scheduler let it go.
    pub dispatched: Nanos,
    /// When it ended.
    pub end: Nanos,
}

/// Events come in the order of their times.
pub trait RunObserver {
    /// A request of `flow` reached the host's scheduler.
    fn queued(&mut self, flow: usize, now: Nanos);
    /// The host's scheduler let one go.
    fn dispatched(&mut self, flow: usize, now: Nanos);
    /// An error ends the replay.
    fn ended(&mut self, request: &Request) -> Result<()>;
    /// The run is over.
    fn finish(self: Box<Self>) -> Result<()>;
}
