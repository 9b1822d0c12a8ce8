// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What goes into a device and what comes out.

pub use io_readers::{Command, Op};

use crate::Nanos;

/// A command that has finished.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Completion {
    /// When the host learns of it.
    pub at: Nanos,
    /// The queue that it was submitted to.
    pub queue: usize,
    /// The tag that it was submitted with.
    pub tag: u64,
}

/// What the flash has done so far.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, serde::Serialize)]
#[non_exhaustive]
pub struct Counters {
    /// Pages read, for any purpose.
    pub pages_read: u64,
    /// Pages programmed with data from the host.
    pub host_pages_written: u64,
    /// Pages programmed by garbage collection.
    pub pages_moved: u64,
    /// Translation pages read on a miss in the cached mapping table.
    pub translation_reads: u64,
    /// Translation pages programmed.
    pub translation_writes: u64,
    /// Blocks erased.
    pub erases: u64,
    /// The erases of the block that has had the fewest.
    pub least_block_erases: u32,
    /// The erases of the block that has had the most.
    pub most_block_erases: u32,
    /// Reads that the read cache served.
    pub read_cache_hits: u64,
    /// Programs and erases that were suspended for a read.
    pub suspensions: u64,
    /// Flash commands that worked on several planes.
    pub multi_plane_commands: u64,
}

impl Counters {
    /// All pages programmed ÷ those with data from the host, if there were any.
    pub fn write_amplification(&self) -> Option<f64> {
        let all = self.host_pages_written + self.pages_moved + self.translation_writes;
        (self.host_pages_written > 0).then(|| all as f64 / self.host_pages_written as f64)
    }
}
