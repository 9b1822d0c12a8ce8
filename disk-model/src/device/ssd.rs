// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The simulated SSD, driven one event at a time.

use std::collections::VecDeque;

use super::controller::Controller;
use super::die::Dispatcher;
use super::flash::Flash;
use crate::ftl::Ftl;
use crate::profile::Settings;
use crate::sched::Fetch;
use crate::submissions::Submissions;
use crate::{Command, Completion, Counters, Nanos, Priority, Scheduler};

pub(super) struct Ssd {
    controller: Controller,
    queues: Submissions,
    fetch: Box<dyn Fetch>,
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
        let dispatcher = Dispatcher::new(settings, ftl, die_stages);
        Self {
            controller: Controller::new(
                settings,
                Flash::new(settings, dispatcher),
                fetch.watches_dies(),
                seed,
            ),
            queues: Submissions::new(settings, queues.len()),
            fetch_watches_dies: fetch.watches_dies(),
            fetch,
            fetch_at: Nanos::MAX,
            next_step: Nanos::MAX,
            completions: VecDeque::new(),
        }
    }

    pub(super) fn submit(&mut self, now: Nanos, queue: usize, command: Command, tag: u64) {
        while self.has_step(now) {
            self.step();
        }
        self.controller.now = self.controller.now.max(now);
        self.queues.push(queue, command, tag);
        self.fetch_commands();
        self.settle();
    }

    pub(super) fn poll(&mut self, until: Nanos) -> Option<Completion> {
        while self.completions.is_empty() && self.has_step(until) {
            self.step();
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
            let submitted = self.queues.take(queue, position);
            let submitted = submitted.expect("the fetch stage picks a command that is waiting");
            self.controller.accept(queue, submitted);
        }
    }
}
