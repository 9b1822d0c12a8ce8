// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One flow's way to the disk: what it may send, and a meter of what it did.
//!
//! This is all that a request touches while the promise is kept. It is behind the flow's own lock.

use sched_core::{Cost, Description, Direction, Kind, Nanos};

/// What a flow may do until the planner's next visit.
#[derive(Clone, Copy)]
pub(crate) struct Grant {
    /// It sends while it has less than this cost in the disk,
    pub(crate) window: u64,
    /// and until it has sent this cost.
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

/// What a flow asked of the disk.
#[derive(Clone, Copy, Default)]
pub(crate) struct Demand {
    pub(crate) requests: u64,
    pub(crate) writes: u64,
    pub(crate) flushes: u64,
    pub(crate) bytes: u64,
}

impl Demand {
    pub(crate) fn include(&mut self, more: &Self) {
        self.requests = self.requests.saturating_add(more.requests);
        self.writes = self.writes.saturating_add(more.writes);
        self.flushes = self.flushes.saturating_add(more.flushes);
        self.bytes = self.bytes.saturating_add(more.bytes);
    }

    #[inline]
    fn add(&mut self, kind: Kind, bytes: u32) {
        self.requests = self.requests.wrapping_add(1);
        self.writes = (self.writes).wrapping_add((kind.direction() == Direction::Write).into());
        self.bytes = self.bytes.wrapping_add(bytes.into());
    }
}

/// What a flow did since the planner's last visit.
#[derive(Clone, Copy, Default)]
pub(crate) struct Meter {
    pub(crate) demand: Demand,
    /// The cost sent to the disk.
    pub(crate) sent: u64,
    pub(crate) sent_a_write: bool,
    pub(crate) sent_a_sync_write: bool,
    /// The cost that the disk completed, and in how many requests.
    pub(crate) done: u64,
    pub(crate) completions: u64,
    /// The time for which it had a request anywhere.
    pub(crate) busy: Nanos,
    /// The time for which its grant kept a request back, and the part of that with none in the disk.
    pub(crate) held: Nanos,
    pub(crate) shut_out: Nanos,
    /// The cost that it had in the disk, or let through to the driver, × time.
    pub(crate) occupancy: u64,
}

#[derive(Clone, Copy, Default)]
pub(crate) struct Lane {
    pub(crate) grant: Grant,
    pub(crate) meter: Meter,
    pub(crate) queued: u32,
    /// Requests in the disk, bypasses included, and their cost.
    pub(crate) in_flight: u32,
    pub(crate) in_flight_cost: u64,
    pub(crate) last_cost: Cost,
    /// When it last had a completion, or sent a request with none in the disk.
    pub(crate) last_progress: Nanos,
    /// The least time from an empty lane to a completion, or zero if there was none.
    pub(crate) quickest: Nanos,
    was_empty: bool,
    metered_until: Nanos,
}

// The meter is emptied every few milliseconds, and each request is added before it is subtracted.
// So nothing here wraps but `occupancy` of a lone flow, which no one reads.
impl Lane {
    #[inline]
    pub(crate) fn may_send(&self) -> bool {
        self.in_flight_cost < self.grant.window && self.grant.budget > 0
    }

    #[inline]
    pub(crate) fn is_ready(&self) -> bool {
        self.queued > 0 && self.may_send()
    }

    #[inline]
    pub(crate) fn is_busy(&self) -> bool {
        self.queued > 0 || self.in_flight > 0
    }

    /// The lane as it is at `now`. The meter starts again.
    pub(crate) fn read(&mut self, now: Nanos) -> Self {
        self.advance(now);
        let meter = core::mem::take(&mut self.meter);
        Self { meter, ..*self }
    }

    /// How long it has been waiting for a completion.
    pub(crate) fn pause(&self) -> Nanos {
        match self.in_flight {
            0 => Nanos(0),
            _ => self.metered_until.since(self.last_progress),
        }
    }

    /// Meters the time up to `now`. It comes before every change.
    #[inline]
    pub(crate) fn advance(&mut self, now: Nanos) {
        if now <= self.metered_until {
            return;
        }
        let span = now.since(core::mem::replace(&mut self.metered_until, now));
        if !self.is_busy() {
            return;
        }
        let mut occupancy = self.in_flight_cost;
        if self.is_ready() {
            let waiting = u64::from(self.queued).wrapping_mul(self.last_cost.0.into());
            occupancy = occupancy.wrapping_add(waiting);
            // It waits for the driver, but the last of its requests would wait for the grant too.
            if occupancy.saturating_sub(self.last_cost.0.into()) >= self.grant.window {
                self.meter.held = self.meter.held.plus(span);
            }
            occupancy = occupancy.min(self.grant.window);
        } else if self.queued > 0 {
            self.meter.held = self.meter.held.plus(span);
            if self.in_flight == 0 {
                self.meter.shut_out = self.meter.shut_out.plus(span);
            }
        }
        let meter = &mut self.meter;
        meter.busy = meter.busy.plus(span);
        meter.occupancy = meter.occupancy.wrapping_add(occupancy.wrapping_mul(span.0));
    }

    #[inline]
    pub(crate) fn arrive(&mut self, request: &Description) {
        self.queued = self.queued.wrapping_add(1);
        self.meter.demand.add(request.kind, request.charged_bytes());
    }

    /// A queued request goes to the disk.
    #[inline]
    pub(crate) fn send(&mut self, kind: Kind, cost: Cost, now: Nanos) {
        self.queued = self.queued.wrapping_sub(1);
        self.last_cost = cost;
        self.start(kind, cost, now);
    }

    /// A request goes to the disk as it arrives.
    #[inline]
    pub(crate) fn clear(&mut self, request: &Description, cost: Cost, now: Nanos) {
        self.meter.demand.add(request.kind, request.charged_bytes());
        self.last_cost = cost;
        self.start(request.kind, cost, now);
    }

    /// A request goes to the disk whatever the grant, and is charged to it.
    pub(crate) fn bypass(&mut self, request: &Description, cost: Cost, now: Nanos) {
        let demand = &mut self.meter.demand;
        demand.add(request.kind, request.charged_bytes());
        demand.flushes = demand.flushes.wrapping_add((request.bytes == 0).into());
        self.start(request.kind, cost, now);
    }

    #[inline]
    fn start(&mut self, kind: Kind, cost: Cost, now: Nanos) {
        if kind.direction() == Direction::Write {
            self.meter.sent_a_write = true;
            self.meter.sent_a_sync_write |= kind.sync;
        }
        if self.in_flight == 0 {
            self.last_progress = now;
            self.was_empty = true;
        }
        let cost = u64::from(cost.0);
        self.in_flight = self.in_flight.wrapping_add(1);
        self.in_flight_cost = self.in_flight_cost.wrapping_add(cost);
        self.grant.budget = self.grant.budget.saturating_sub(cost);
        self.meter.sent = self.meter.sent.wrapping_add(cost);
    }

    #[inline]
    pub(crate) fn complete(&mut self, cost: Cost, now: Nanos) {
        let cost = u64::from(cost.0);
        self.in_flight = self.in_flight.wrapping_sub(1);
        self.in_flight_cost = self.in_flight_cost.wrapping_sub(cost);
        self.meter.done = self.meter.done.wrapping_add(cost);
        self.meter.completions = self.meter.completions.wrapping_add(1);
        let waited = now.since(core::mem::replace(&mut self.last_progress, now));
        if core::mem::take(&mut self.was_empty) && (waited < self.quickest || self.quickest.0 == 0)
        {
            self.quickest = waited;
        }
    }
}
