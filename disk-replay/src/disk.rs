// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a replay needs of a disk, whether it is simulated or real.

use crate::error::Result;
use crate::{Command, Counters, Device, Nanos, Profile};

/// A disk for the length of one run. Its time starts at zero.
pub(crate) trait Disk {
    /// `queue` is the flow's place among those of the run. The tag comes back from [`Disk::poll`].
    fn submit(&mut self, now: Nanos, queue: usize, command: Command, tag: usize) -> Result<()>;

    /// Waits for a completion, but not past `until`. With nothing outstanding, that is finite.
    fn poll(&mut self, until: Nanos) -> Result<Polled>;

    /// What its flash has done, if it can tell.
    fn counters(&self) -> Counters {
        Counters::default()
    }

    /// See [`Device::mean_turnaround`].
    fn mean_turnaround(&self, _queue: usize) -> Option<Nanos> {
        None
    }
}

pub(crate) struct Polled {
    /// A real clock can be past the time that was asked for.
    pub now: Nanos,
    /// The tag of the request that completed, if any.
    pub tag: Option<usize>,
}

/// What is known of a disk before it runs.
#[derive(Clone, Copy)]
pub(crate) struct Shape<'a> {
    pub capacity_bytes: u64,
    /// Regions begin at multiples of this.
    pub page_bytes: u32,
    pub has_write_cache: bool,
    pub commands_per_queue: u32,
    /// If the disk is simulated.
    pub profile: Option<&'a Profile>,
}

impl<'a> From<&'a Profile> for Shape<'a> {
    fn from(profile: &'a Profile) -> Self {
        Self {
            capacity_bytes: profile.capacity_bytes(),
            page_bytes: profile.page_bytes(),
            has_write_cache: profile.has_write_cache(),
            commands_per_queue: profile.commands_per_queue(),
            profile: Some(profile),
        }
    }
}

impl Disk for Device {
    #[inline]
    fn submit(&mut self, now: Nanos, queue: usize, command: Command, tag: usize) -> Result<()> {
        Device::submit(self, now, queue, command, tag as u64)
    }

    #[inline]
    fn poll(&mut self, until: Nanos) -> Result<Polled> {
        let completion = Device::poll(self, until);
        Ok(Polled {
            now: completion.map_or(until, |completion| completion.at),
            tag: completion.map(|completion| completion.tag as usize),
        })
    }

    fn counters(&self) -> Counters {
        Device::counters(self)
    }

    fn mean_turnaround(&self, queue: usize) -> Option<Nanos> {
        Device::mean_turnaround(self, queue)
    }
}
