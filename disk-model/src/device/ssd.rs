// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The simulated SSD, driven one event at a time.
//!
//! A plain read's way is inlined into [`Ssd::run`] and [`Ssd::submit`], and the rest is kept out of them.
//! That spares copying a transaction from call to call.

use std::collections::VecDeque;

use super::controller::Controller;
use super::die::Dispatcher;
use super::flash::Flash;
use crate::ftl::Ftl;
use crate::profile::Settings;
use crate::sched::{Fetch, RoundRobin};
use crate::submissions::Submissions;
use crate::{Command, Completion, Counters, Nanos, Priority, Scheduler};

pub(super) struct Ssd {
    controller: Controller,
    queues: Submissions,
    /// Without it, the queues are served by `round_robin`.
    fetch: Option<Box<dyn Fetch>>,
    round_robin: RoundRobin,
    fetch_watches_dies: bool,
    /// When to look at the submission queues next.
    fetch_at: Nanos,
    next_step: Nanos,
    completions: VecDeque<Completion>,
}

impl Ssd {
    pub(super) fn new(
        settings: &Settings,
        scheduler: &Scheduler,
        queues: &[Priority],
        seed: u64,
    ) -> Self {
        let ftl = Ftl::new(settings, queues.len(), seed);
        let (fetch, die_stages) = scheduler.stages(settings, queues);
        let dispatcher = Dispatcher::new(settings, ftl, die_stages, queues.len());
        let fetch_watches_dies = fetch.as_ref().is_some_and(|it| it.watches_dies());
        Self {
            controller: Controller::new(
                settings,
                Flash::new(settings, dispatcher),
                fetch_watches_dies,
                seed,
            ),
            queues: Submissions::new(settings, queues.len()),
            fetch_watches_dies,
            fetch,
            round_robin: RoundRobin::default(),
            fetch_at: Nanos::MAX,
            next_step: Nanos::MAX,
            completions: VecDeque::new(),
        }
    }

    #[inline]
    pub(super) fn submit(&mut self, now: Nanos, queue: usize, command: Command, tag: u64) {
        while self.has_step(now) {
            let done = self.run(now);
            self.completions.extend(done);
        }
        self.controller.now = self.controller.now.max(now);
        if self.fetch.is_none() && self.controller.has_room() && self.queues.passes(queue) {
            self.round_robin.served(queue);
            self.fetch_at = Nanos::MAX;
            self.controller.accept(queue, command, tag);
        } else {
            self.queues.push(queue, command, tag);
            self.fetch_commands();
        }
        self.settle();
    }

    #[inline]
    pub(super) fn poll(&mut self, until: Nanos) -> Option<Completion> {
        if self.completions.is_empty() {
            return self.run(until);
        }
        self.completions
            .pop_front_if(|completion| completion.at <= until)
    }

    pub(super) fn next_event(&self) -> Option<Nanos> {
        let uncollected = self.completions.front().map(|completion| completion.at);
        uncollected.or(Some(self.next_step).filter(|&at| at != Nanos::MAX))
    }

    pub(super) fn counters(&self) -> Counters {
        let dispatcher = &self.controller.flash.dispatcher;
        let mut counters = dispatcher.counters;
        if counters.erases > 0 {
            (counters.least_block_erases, counters.most_block_erases) = dispatcher.ftl.wear();
        }
        counters
    }

    pub(super) fn mean_turnaround(&self, queue: usize) -> Option<Nanos> {
        self.controller.flash.dispatcher.mean_turnaround(queue)
    }

    /// Starts what can start, and notes when the next event is.
    #[inline(always)]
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

    /// Runs to the next completion, but not past `until`.
    #[inline(never)]
    fn run(&mut self, until: Nanos) -> Option<Completion> {
        while self.has_step(until) {
            if let Some(completion) = self.step() {
                return Some(completion);
            }
        }
        None
    }

    #[inline(always)]
    fn step(&mut self) -> Option<Completion> {
        let (now, mut completion) = (self.next_step, None);
        self.controller.now = now;
        if let Some(freed) = self.controller.step_flash() {
            if self.fetch_watches_dies && freed {
                self.fetch_commands();
            }
        } else if let Some(id) = self.controller.to_host.arrivals.pop(now) {
            completion = Some(self.complete(now, id));
        } else if let Some(id) = self.controller.to_device.arrivals.pop(now) {
            self.controller.data_arrived(id);
        } else if self.fetch_at <= now {
            self.fetch_commands();
        }
        self.settle();
        completion
    }

    #[inline]
    fn complete(&mut self, at: Nanos, id: u32) -> Completion {
        let active = self.controller.retire(id);
        self.queues.completed(active.queue);
        if self.queues.any_waiting() {
            // Just after, so that a flow that answers a completion at once is never seen idle.
            self.fetch_at = self.fetch_at.min(at + Nanos(1));
        }
        Completion {
            at,
            queue: active.queue,
            tag: active.tag,
        }
    }

    #[inline(never)]
    fn fetch_commands(&mut self) {
        self.fetch_at = Nanos::MAX;
        let fetch = self.fetch.as_deref_mut().unwrap_or(&mut self.round_robin);
        while self.queues.any_waiting() && self.controller.has_room() {
            let now = self.controller.now;
            let Some((queue, position)) = fetch.pick(now, &mut self.queues, &mut self.controller)
            else {
                self.fetch_at = fetch.retry_at();
                return;
            };
            let submitted = self.queues.take(queue, position);
            let submitted = submitted.expect("the fetch stage picks a command that is waiting");
            self.controller
                .accept(queue, submitted.command, submitted.tag);
        }
    }
}
