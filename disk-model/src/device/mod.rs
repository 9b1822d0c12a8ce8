// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The simulated SSD, driven one event at a time.

mod cache;
mod controller;
mod die;
mod firmware;
mod flash;
mod link;
mod packer;
mod room;

use std::collections::VecDeque;

use crate::error::{Error, Result};
use crate::ftl::Ftl;
use crate::sched::Fetch;
use crate::submissions::Submissions;
use crate::{Command, Completion, Counters, Nanos, Op, Priority, Profile, Scheduler};
use controller::Controller;
use die::Dispatcher;
use flash::Flash;

/// The most submission queues of a device, and so the most flows in a run.
pub const MAX_FLOWS: usize = io_readers::MAX_FLOWS;

/// An NVMe SSD that keeps time and no data. Each submission queue is one flow.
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
    controller: Controller,
    queues: Submissions,
    fetch: Box<dyn Fetch>,
    fetch_watches_dies: bool,
    /// When to look at the submission queues next.
    fetch_at: Nanos,
    next_step: Nanos,
    completions: VecDeque<Completion>,
    capacity_bytes: u64,
}

impl Device {
    /// A device with a submission queue for each of `queues`. The seed lays out the data that the
    /// profile says it starts with; nothing else is random.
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
        let settings = &profile.settings;
        let ftl = Ftl::new(settings, queues.len(), seed);
        let dispatcher = Dispatcher::new(settings, ftl, scheduler.die_stages(settings, queues));
        let fetch = scheduler.fetch_stage(settings, queues.len());
        Ok(Self {
            controller: Controller::new(
                settings,
                Flash::new(settings, dispatcher),
                fetch.watches_dies(),
            ),
            queues: Submissions::new(settings, queues.len()),
            fetch_watches_dies: fetch.watches_dies(),
            fetch,
            fetch_at: Nanos::MAX,
            next_step: Nanos::MAX,
            completions: VecDeque::new(),
            capacity_bytes: profile.capacity_bytes(),
        })
    }

    /// Adds a command to a queue at `now`, or at the device's own time if that is later.
    /// `tag` comes back in the [`Completion`].
    pub fn submit(&mut self, now: Nanos, queue: usize, command: Command, tag: u64) -> Result<()> {
        self.check(queue, &command)?;
        while self.has_step(now) {
            self.step();
        }
        self.controller.now = self.controller.now.max(now);
        self.queues.push(queue, command, tag);
        self.fetch_commands();
        self.settle();
        Ok(())
    }

    /// Runs to the next completion, but not past `until`.
    pub fn poll(&mut self, until: Nanos) -> Option<Completion> {
        while self.completions.is_empty() && self.has_step(until) {
            self.step();
        }
        self.completions
            .pop_front_if(|completion| completion.at <= until)
    }

    /// The earliest time at which [`Device::poll`] has anything to do, unless the device is idle.
    /// Not every event completes a command.
    pub fn next_event(&self) -> Option<Nanos> {
        let uncollected = self.completions.front().map(|completion| completion.at);
        uncollected.or(Some(self.next_step).filter(|&at| at != Nanos::MAX))
    }

    /// What the flash has done so far.
    pub fn counters(&self) -> Counters {
        self.controller.flash.dispatcher.counters
    }

    fn check(&self, queue: usize, command: &Command) -> Result<()> {
        let transfers = !matches!(command.op, Op::Flush | Op::Discard);
        let cause = if queue >= self.queues.count() {
            format!("there is no queue {queue}")
        } else if command.end() > self.capacity_bytes {
            format!("the device has {} bytes", self.capacity_bytes)
        } else if transfers && !(1..=Command::MAX_TRANSFER_BYTES).contains(&command.bytes) {
            format!("a transfer has 1 to {} bytes", Command::MAX_TRANSFER_BYTES)
        } else {
            return Ok(());
        };
        Err(Error::at(format!("{command:?}"), cause))
    }

    /// Starts what can start, and notes when the next event is.
    #[inline]
    fn settle(&mut self) {
        let controller = &mut self.controller;
        controller.settle();
        let link = controller
            .to_host
            .arrivals
            .next()
            .min(controller.to_device.arrivals.next());
        let front = self.fetch_at.min(controller.firmware_at);
        self.next_step = link.min(controller.flash.next_event()).min(front);
    }

    fn has_step(&self, until: Nanos) -> bool {
        self.next_step <= until && self.next_step != Nanos::MAX
    }

    #[inline]
    fn step(&mut self) {
        let now = self.next_step;
        self.controller.now = now;
        if let Some(freed) = self.controller.step_flash() {
            if self.fetch_watches_dies && freed {
                self.fetch_commands();
            }
        } else if let Some(id) = self.controller.to_host.arrivals.pop(now) {
            self.complete(now, id);
        } else if let Some(id) = self.controller.to_device.arrivals.pop(now) {
            self.controller.data_arrived(id);
        } else if self.fetch_at <= now {
            self.fetch_commands();
        }
        self.settle();
    }

    fn complete(&mut self, at: Nanos, id: u32) {
        let active = self.controller.retire(id);
        self.queues.completed(active.queue);
        self.completions.push_back(Completion {
            at,
            queue: active.queue,
            tag: active.tag,
        });
        if self.queues.any_waiting() {
            // Just after, so that a flow that answers a completion at once is never seen idle.
            self.fetch_at = self.fetch_at.min(at + Nanos(1));
        }
    }

    fn fetch_commands(&mut self) {
        self.fetch_at = Nanos::MAX;
        while self.queues.any_waiting() && self.controller.has_room() {
            let now = self.controller.now;
            let Some((queue, position)) =
                self.fetch.pick(now, &mut self.queues, &mut self.controller)
            else {
                self.fetch_at = self.fetch.retry_at();
                return;
            };
            if let Some(submitted) = self.queues.take(queue, position) {
                self.controller.accept(queue, submitted);
            }
        }
    }
}
