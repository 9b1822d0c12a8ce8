// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One flow's way to the disk: what it may send, and a meter of what it did.
//!
//! This is all that a request touches while the promise is kept. It is behind the flow's own lock.

use sched_core::{Cost, Description, Nanos, Operation};

/// What a flow may do until the planner's next visit.
#[derive(Clone, Copy)]
pub(crate) struct Grant {
    /// It sends while it has less than this cost in the disk,
    pub(crate) window: u64,
    /// and until its meter shows this cost as sent.
    pub(crate) budget: u64,
}

impl Grant {
    pub(crate) const OPEN: Self = Self {
        window: u64::MAX,
        budget: u64::MAX,
    };
    pub(crate) const CLOSED: Self = Self {
        window: 0,
        budget: 0,
    };
    pub(crate) const ONE_REQUEST: Self = Self {
        window: 1,
        budget: 1,
    };
}

impl Default for Grant {
    fn default() -> Self {
        Self::OPEN
    }
}

/// What a flow sent to the disk. The requests that are not counted apart are reads.
#[derive(Clone, Copy, Default)]
pub(crate) struct Sent {
    pub(crate) requests: u64,
    pub(crate) cost: u64,
    /// Writes that a cache may take, and their cost.
    pub(crate) writes: u64,
    pub(crate) written: u64,
    /// Flushes and FUA writes, which wait for the medium.
    pub(crate) syncs: u64,
    /// Discards and their like, whose size says little of their time.
    pub(crate) commands: u64,
}

impl Sent {
    /// Combines each count with that of `other`.
    pub(crate) fn merge(&mut self, other: &Self, combine: impl Fn(u64, u64) -> u64) {
        *self = Self {
            requests: combine(self.requests, other.requests),
            cost: combine(self.cost, other.cost),
            writes: combine(self.writes, other.writes),
            written: combine(self.written, other.written),
            syncs: combine(self.syncs, other.syncs),
            commands: combine(self.commands, other.commands),
        };
    }
}

/// What a flow did since the planner's last visit.
#[derive(Clone, Copy, Default)]
pub(crate) struct Meter {
    pub(crate) sent: Sent,
    pub(crate) sent_a_sync_write: bool,
    /// The cost that the disk completed, and in how many requests.
    pub(crate) done: u64,
    pub(crate) completions: u64,
    /// The time for which it had a request in the disk, and that for which it had only queued ones.
    pub(crate) in_disk: Nanos,
    pub(crate) shut_out: Nanos,
    /// The time for which its grant kept a request back.
    pub(crate) held: Nanos,
    /// That of the last request that was its only one in the disk, or zero.
    pub(crate) latency: Nanos,
    /// The cost that it had in the disk × time.
    pub(crate) occupancy: u64,
}

impl Meter {
    /// The time for which it had a request anywhere.
    pub(crate) fn busy(&self) -> Nanos {
        self.in_disk.plus(self.shut_out)
    }
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Lane {
    pub(crate) grant: Grant,
    pub(crate) meter: Meter,
    pub(crate) queued: u32,
    /// Requests in the disk, bypasses included, and their cost.
    pub(crate) in_flight: u32,
    pub(crate) in_flight_cost: u64,
    /// When it last had a completion, or sent a request with none in the disk.
    pub(crate) last_progress: Nanos,
    /// The request in the disk found the lane empty, and has had no other beside it.
    is_single: bool,
    metered_until: Nanos,
}

// The meter is emptied every few milliseconds, and each request is added before it is subtracted.
// So nothing here wraps but `occupancy` of a lone flow, which no one reads.
impl Lane {
    #[inline]
    pub(crate) fn may_send(&self) -> bool {
        self.in_flight_cost < self.grant.window && self.meter.sent.cost < self.grant.budget
    }

    #[inline]
    pub(crate) fn is_ready(&self) -> bool {
        self.queued > 0 && self.may_send()
    }

    #[inline]
    pub(crate) fn is_busy(&self) -> bool {
        self.queued > 0 || self.in_flight > 0
    }

    pub(crate) fn requests(&self) -> u64 {
        self.queued.saturating_add(self.in_flight).into()
    }

    /// The lane as it is at `now`. The meter starts again.
    pub(crate) fn read(&mut self, now: Nanos) -> Self {
        self.advance(now);
        let meter = core::mem::take(&mut self.meter);
        self.grant.budget = self.grant.budget.saturating_sub(meter.sent.cost);
        Self { meter, ..*self }
    }

    /// Meters the time up to `now`. It comes before every change.
    #[inline]
    pub(crate) fn advance(&mut self, now: Nanos) {
        if now <= self.metered_until {
            return;
        }
        let span = now
            .0
            .wrapping_sub(core::mem::replace(&mut self.metered_until, now).0);
        let add = |sum: &mut u64, more: u64| *sum = sum.wrapping_add(more);
        if self.in_flight > 0 {
            add(&mut self.meter.in_disk.0, span);
            let occupancy = self.in_flight_cost.wrapping_mul(span);
            add(&mut self.meter.occupancy, occupancy);
        }
        if self.queued > 0 {
            if self.in_flight == 0 {
                add(&mut self.meter.shut_out.0, span);
            }
            if !self.may_send() {
                add(&mut self.meter.held.0, span);
            }
        }
    }

    #[inline]
    pub(crate) fn arrive(&mut self) {
        self.queued = self.queued.wrapping_add(1);
    }

    /// A queued request goes to the disk.
    #[inline]
    pub(crate) fn send(&mut self, request: &Description, cost: Cost, now: Nanos) {
        self.queued = self.queued.wrapping_sub(1);
        self.start(request, cost, now);
    }

    /// A request goes to the disk without having been queued.
    #[inline]
    pub(crate) fn start(&mut self, request: &Description, cost: Cost, now: Nanos) {
        let (kind, cost, sent) = (request.kind, u64::from(cost.0), &mut self.meter.sent);
        let add = |sum: &mut u64, more: u64| *sum = sum.wrapping_add(more);
        add(&mut sent.requests, 1);
        add(&mut sent.cost, cost);
        if kind.operation != Operation::Read {
            self.meter.sent_a_sync_write |= kind.sync;
            if kind.fua || request.bytes == 0 {
                add(&mut sent.syncs, 1);
            } else if kind.operation == Operation::Command {
                add(&mut sent.commands, 1);
            } else {
                add(&mut sent.writes, 1);
                add(&mut sent.written, cost);
            }
        }
        self.is_single = self.in_flight == 0;
        if self.is_single {
            self.last_progress = now;
        }
        self.in_flight = self.in_flight.wrapping_add(1);
        add(&mut self.in_flight_cost, cost);
    }

    #[inline]
    pub(crate) fn complete(&mut self, cost: Cost, now: Nanos) {
        let cost = u64::from(cost.0);
        self.in_flight = self.in_flight.wrapping_sub(1);
        self.in_flight_cost = self.in_flight_cost.wrapping_sub(cost);
        self.meter.done = self.meter.done.wrapping_add(cost);
        self.meter.completions = self.meter.completions.wrapping_add(1);
        if self.is_single {
            self.meter.latency = now.since(self.last_progress);
        }
        self.last_progress = now;
    }
}
