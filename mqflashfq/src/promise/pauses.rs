// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How long one flow's writes go on disturbing the others: the disk pauses to collect garbage, and its
//! cache takes time to empty.
//!
//! Rounds may grow to several such times. And a writer's price is good only if it was measured over
//! several pauses.

use sched_core::Nanos;

use super::arithmetic::{percent, scale, times};
use super::settling::LONGEST_RECOVERY;
use super::stretches::PAUSES;
use super::tenant::Tenant;

pub(super) const SHORTEST_ROUND: Nanos = Nanos::from_millis(20);
const ROUND_IN_PAUSES: u64 = 24;
const ROUND_IN_BACKLOGS: u64 = 2;
const LONGEST_ROUND: Nanos = Nanos::from_millis(1_920);
/// A shorter wave is the program of a page, and not the collection of a block.
const SHORTEST_WAVE: Nanos = Nanos::from_millis(10);
const FADING: Nanos = Nanos::from_millis(10_000);

#[derive(Default)]
pub(super) struct Pauses {
    /// The longest that the disk has lately kept its only flow waiting for a completion.
    pause: Nanos,
    alone_for: Nanos,
    /// The same as writers' surveys found it, or zero. Deep flows in company may never show it.
    pub(super) wave: Nanos,
    /// The time that a full cache takes to empty, as writers' surveys found it.
    pub(super) backlog: Nanos,
}

/// From one visit to each flow.
#[derive(Clone, Copy, Default)]
pub(super) struct Waiters {
    /// The flows that wait for the disk, and the pause of one of them.
    count: u32,
    pause: Nanos,
}

impl Waiters {
    pub(super) fn include(&mut self, tenant: &Tenant) {
        if tenant.lane.in_flight > 0 || tenant.syncing.is_waiting() {
            (self.count, self.pause) = (self.count.saturating_add(1), tenant.pause());
        }
    }
}

impl Pauses {
    pub(super) fn step(&mut self, waiters: &Waiters, span: Nanos) {
        self.alone_for = match waiters.count {
            0 | 1 => self.alone_for.plus(span),
            _ => Nanos(0),
        };
        let fading = Nanos(scale(self.pause.0, span.0, FADING.0));
        self.pause = (self.pause.since(fading)).max(waiters.pause.min(self.alone_for));
    }

    /// Takes what a writer's survey found. A brief one can fall between two waves.
    pub(super) fn note_wave(&mut self, wave: Nanos) {
        let wave = wave.max(Nanos(self.wave.0 / 2));
        self.wave = if wave >= SHORTEST_WAVE {
            wave
        } else {
            Nanos(0)
        };
    }

    /// The same for what that survey left in the cache, which it may have found full already.
    pub(super) fn note_backlog(&mut self, backlog: Nanos) {
        let before = Nanos(percent(self.backlog.0, 75));
        self.backlog = backlog.min(LONGEST_RECOVERY).max(before);
    }

    pub(super) fn disk_collects(&self) -> bool {
        self.wave.0 > 0
    }

    pub(super) fn longest_round(&self) -> Nanos {
        times(self.pause.max(self.wave), ROUND_IN_PAUSES)
            .max(times(self.backlog, ROUND_IN_BACKLOGS))
            .clamp(SHORTEST_ROUND, LONGEST_ROUND)
    }

    /// The least time over which to measure the writes of `tenant`. Its part of a round is time that it
    /// would have had anyway.
    pub(super) fn shortest_stretch(&self, tenant: &Tenant) -> Option<Nanos> {
        let waves = if tenant.has_large_due() { PAUSES } else { 0 };
        let turn = Nanos(tenant.due_of(self.longest_round().0));
        (self.disk_collects()).then(|| turn.max(times(self.wave, waves)))
    }
}
