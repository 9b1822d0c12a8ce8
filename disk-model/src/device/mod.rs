// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A simulated disk, driven one event at a time.

mod cache;
mod controller;
mod die;
mod firmware;
mod flash;
mod link;
mod packer;
mod read_cache;
mod room;
mod slc;
mod ssd;
mod stalls;

use crate::error::{Error, Result};
use crate::profile::Model;
use crate::volume::Volume;
use crate::{Command, Completion, Counters, Nanos, Op, Priority, Profile, Scheduler};
use ssd::Ssd;

/// The most submission queues of a device, and so the most flows in a run.
pub const MAX_FLOWS: usize = io_readers::MAX_FLOWS;

/// An NVMe SSD or a cloud volume, which keeps time and no data. Each submission queue is one flow.
///
/// ```
/// use disk_model::{Command, Device, Nanos, Op, Priority, Profile};
///
/// let profile = Profile::load("flin-paper")?;
/// let mut device = Device::new(&profile, &"flin".parse()?, &[Priority::default()], 0)?;
/// let read = Command { op: Op::Read, offset: 0, bytes: 8192 };
/// device.submit(Nanos::ZERO, 0, read, 7)?;
/// assert_eq!(device.poll(Nanos(50_000)), None);
/// let done = device.poll(Nanos::MAX).unwrap();
/// assert_eq!((done.tag, done.at.0 / 1000), (7, 102));
/// # Ok::<(), disk_model::Error>(())
/// ```
pub struct Device {
    kind: Kind,
    queues: usize,
    capacity_bytes: u64,
}

#[expect(
    clippy::large_enum_variant,
    reason = "a run has one device, and the SSD is its hot path"
)]
enum Kind {
    Ssd(Ssd),
    Volume(Volume),
}

impl Device {
    /// A device with a submission queue for each of `queues`. The seed lays out the data that the
    /// profile says it starts with, and draws whatever it says is random.
    pub fn new(
        profile: &Profile,
        scheduler: &Scheduler,
        queues: &[Priority],
        seed: u64,
    ) -> Result<Self> {
        if !(1..=MAX_FLOWS).contains(&queues.len()) {
            return Err(Error::new(format!(
                "a device has 1 to {MAX_FLOWS} queues, not {}",
                queues.len()
            )));
        }
        let kind = match &profile.model {
            Model::Ssd(settings) => Kind::Ssd(Ssd::new(settings, scheduler, queues, seed)),
            Model::Volume(settings) if *scheduler == Scheduler::default() => {
                Kind::Volume(Volume::new(settings, seed))
            }
            Model::Volume(_) => {
                return Err(Error::new(format!(
                    "{scheduler} schedules flash, and a cloud volume has none"
                )));
            }
        };
        Ok(Self {
            kind,
            queues: queues.len(),
            capacity_bytes: profile.capacity_bytes(),
        })
    }

    /// Adds a command to a queue at `now`, or at the device's own time if that is later.
    /// `tag` comes back in the [`Completion`].
    #[inline]
    pub fn submit(&mut self, now: Nanos, queue: usize, command: Command, tag: u64) -> Result<()> {
        self.check(queue, command)?;
        match &mut self.kind {
            Kind::Ssd(ssd) => ssd.submit(now, queue, command, tag),
            Kind::Volume(volume) => volume.submit(now, queue, command, tag),
        }
        Ok(())
    }

    /// Runs to the next completion, but not past `until`.
    #[inline]
    pub fn poll(&mut self, until: Nanos) -> Option<Completion> {
        match &mut self.kind {
            Kind::Ssd(ssd) => ssd.poll(until),
            Kind::Volume(volume) => volume.poll(until),
        }
    }

    /// The earliest time at which [`Device::poll`] has anything to do, unless the device is idle.
    /// Not every event completes a command.
    pub fn next_event(&self) -> Option<Nanos> {
        match &self.kind {
            Kind::Ssd(ssd) => ssd.next_event(),
            Kind::Volume(volume) => volume.next_event(),
        }
    }

    /// What the flash has done so far. A volume has none.
    pub fn counters(&self) -> Counters {
        match &self.kind {
            Kind::Ssd(ssd) => ssd.counters(),
            Kind::Volume(_) => Counters::default(),
        }
    }

    /// The mean time so far from a page's reaching its die to its end there, of the pages that a
    /// queue's commands waited for. `None` if there were none.
    pub fn mean_turnaround(&self, queue: usize) -> Option<Nanos> {
        match &self.kind {
            Kind::Ssd(ssd) => ssd.mean_turnaround(queue),
            Kind::Volume(_) => None,
        }
    }

    /// The messages borrow copies, so that the arguments can stay in registers.
    #[inline]
    fn check(&self, queue: usize, command: Command) -> Result<()> {
        let transfers = !matches!(command.op, Op::Flush | Op::Discard);
        let cause = if queue >= self.queues {
            format!("there is no queue {}", { queue })
        } else if command.end() > self.capacity_bytes {
            format!("the device has {} bytes", self.capacity_bytes)
        } else if transfers && !(1..=Command::MAX_TRANSFER_BYTES).contains(&command.bytes) {
            format!("a transfer has 1 to {} bytes", Command::MAX_TRANSFER_BYTES)
        } else {
            return Ok(());
        };
        Err(Error::at(format!("{:?}", { command }), cause))
    }
}
