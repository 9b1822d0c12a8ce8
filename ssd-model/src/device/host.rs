// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The host interface: submission queues and the PCIe link.

use std::collections::VecDeque;

use crate::profile::Settings;
use crate::time::Lane;
use crate::{Command, Nanos};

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

pub(crate) struct Submissions {
    queues: Vec<Queue>,
    waiting: usize,
    inside_limit: u32,
}

impl Submissions {
    pub(super) fn new(settings: &Settings, queues: usize) -> Self {
        Self {
            queues: (0..queues).map(|_| Queue::default()).collect(),
            waiting: 0,
            inside_limit: settings.host.commands_per_queue,
        }
    }

    pub(super) fn count(&self) -> usize {
        self.queues.len()
    }

    /// Every queue once, beginning with `first`, which may be one past the last.
    pub(crate) fn rotation(&self, first: usize) -> impl Iterator<Item = usize> {
        (first..self.queues.len()).chain(0..first)
    }

    pub(crate) fn can_fetch(&self, queue: usize) -> bool {
        let queue = &self.queues[queue];
        !queue.waiting.is_empty() && queue.inside < self.inside_limit
    }

    pub(crate) fn is_idle(&self, queue: usize) -> bool {
        let queue = &self.queues[queue];
        queue.waiting.is_empty() && queue.inside == 0
    }

    pub(crate) fn waiting(&mut self, queue: usize) -> &mut VecDeque<Submitted> {
        &mut self.queues[queue].waiting
    }

    pub(super) fn any_waiting(&self) -> bool {
        self.waiting > 0
    }

    pub(super) fn push(&mut self, queue: usize, command: Command, tag: u64) {
        self.waiting += 1;
        self.queues[queue].waiting.push_back(Submitted {
            command,
            tag,
            prefetched: false,
        });
    }

    pub(super) fn take(&mut self, queue: usize, position: usize) -> Option<Submitted> {
        let queue = &mut self.queues[queue];
        let taken = match position {
            0 => queue.waiting.pop_front(),
            _ => queue.waiting.remove(position),
        }?;
        queue.inside += 1;
        self.waiting -= 1;
        Some(taken)
    }

    pub(super) fn completed(&mut self, queue: usize) {
        self.queues[queue].inside -= 1;
    }
}

/// One direction of the PCIe link. It carries transfers in order.
pub(super) struct Link {
    ns_per_byte: f64,
    payload_bytes: u32,
    overhead_bytes: u32,
    free_at: Nanos,
    /// When each transfer ends, and the command that it belongs to.
    pub arrivals: Lane,
}

impl Link {
    pub(super) fn new(settings: &Settings) -> Self {
        let host = &settings.host;
        Self {
            ns_per_byte: 1.0 / (f64::from(host.pcie_lanes) * host.pcie_lane_gb_per_s),
            payload_bytes: host.pcie_payload_bytes,
            overhead_bytes: host.pcie_overhead_bytes,
            free_at: Nanos::ZERO,
            arrivals: Lane::default(),
        }
    }

    pub(super) fn send(&mut self, now: Nanos, bytes: u32, command: u32) {
        let packets = bytes.div_ceil(self.payload_bytes);
        let on_wire = f64::from(bytes) + f64::from(packets) * f64::from(self.overhead_bytes);
        self.free_at = self.free_at.max(now) + Nanos((on_wire * self.ns_per_byte) as u64);
        self.arrivals.push(self.free_at, command);
    }
}
