// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The submission queues, which the device fills and a scheduler's fetch stage chooses from.

use std::collections::VecDeque;

use crate::profile::Settings;
use crate::Command;

pub(crate) struct Submitted {
    pub command: Command,
    pub tag: u64,
    /// The fetch stage has asked for its mapping entries.
    pub prefetched: bool,
}

#[derive(Default)]
struct Queue {
    waiting: VecDeque<Submitted>,
    /// Commands fetched and not yet completed.
    inside: u32,
}

/// The submission queues, one for each flow.
pub struct Submissions {
    queues: Vec<Queue>,
    waiting: usize,
    inside_limit: u32,
}

impl Submissions {
    pub(crate) fn new(settings: &Settings, queues: usize) -> Self {
        Self {
            queues: (0..queues).map(|_| Queue::default()).collect(),
            waiting: 0,
            inside_limit: settings.host.commands_per_queue,
        }
    }

    /// Every queue once, beginning with `first`, which may be one past the last.
    pub fn rotation(&self, first: usize) -> impl Iterator<Item = usize> {
        (first..self.queues.len()).chain(0..first)
    }

    /// Whether a queue has a command waiting, and may have another inside the device.
    pub fn can_fetch(&self, queue: usize) -> bool {
        let queue = &self.queues[queue];
        !queue.waiting.is_empty() && queue.inside < self.inside_limit
    }

    /// The commands that wait in a queue, oldest first.
    pub fn commands(&self, queue: usize) -> impl Iterator<Item = &Command> {
        self.queues[queue].waiting.iter().map(|it| &it.command)
    }

    /// Whether a queue has no command, waiting or inside the device.
    pub fn is_idle(&self, queue: usize) -> bool {
        let queue = &self.queues[queue];
        queue.waiting.is_empty() && queue.inside == 0
    }

    pub(crate) fn waiting(&mut self, queue: usize) -> &mut VecDeque<Submitted> {
        &mut self.queues[queue].waiting
    }

    pub(crate) fn any_waiting(&self) -> bool {
        self.waiting > 0
    }

    /// Lets a new command straight into the device, if none waits and its queue may have another there.
    #[inline]
    pub(crate) fn passes(&mut self, queue: usize) -> bool {
        let inside = &mut self.queues[queue].inside;
        let passes = self.waiting == 0 && *inside < self.inside_limit;
        *inside += u32::from(passes);
        passes
    }

    pub(crate) fn push(&mut self, queue: usize, command: Command, tag: u64) {
        self.waiting += 1;
        self.queues[queue].waiting.push_back(Submitted {
            command,
            tag,
            prefetched: false,
        });
    }

    pub(crate) fn take(&mut self, queue: usize, position: usize) -> Option<Submitted> {
        let queue = &mut self.queues[queue];
        let taken = match position {
            0 => queue.waiting.pop_front(),
            _ => queue.waiting.remove(position),
        }?;
        queue.inside += 1;
        self.waiting -= 1;
        Some(taken)
    }

    pub(crate) fn completed(&mut self, queue: usize) {
        self.queues[queue].inside -= 1;
    }
}
