// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sharing while no flow is short: each has a window, the cost that it may have in the disk.
//!
//! A window is a running account. It grows by the flow's share of what was handed out, and shrinks
//! by what the flow sent, so the flows that fill their windows are served exactly by their shares.
//! What is handed out is as much as those flows sent, and more or less to keep the disk at its depth.

use sched_core::{Cost, FlowId, Nanos};

use super::arithmetic::{add, credit, percent, scale, signed, smooth};
use super::catch_up::CatchUp;
use super::tenant::{Tenant, WHOLE};
use crate::lane::Grant;

/// A window takes up a difference over this many periods, or round trips if those are longer.
const RESPONSE: u64 = 4;
/// A window may always grow to twice what its flow would complete alone in this time.
const HEADROOM: Nanos = Nanos::from_millis(2);
/// Whatever the depth, a flow is handed this much of its due: the second if it has little to spare.
const FLOOR_PERCENT: (u64, u64) = (90, 102);
/// What it was handed above that counts for so many periods, or for the time of so many of its requests.
const FLOOR_MEMORY: (u64, u64) = (16, 8);
const MOST_CACHED: Nanos = Nanos::from_millis(20);
const GAIN_ONE: u64 = 1 << 16;

#[derive(Default)]
pub(super) struct Window {
    /// Below zero the flow has sent ahead, as one with a small share does with each request.
    balance: i64,
    /// What it has lately been handed above its floor.
    above_floor: u64,
    /// It could not use all that it was handed in this period.
    pub(super) lapsed: bool,
    /// The time that the disk still needs for what the flow wrote during another's commit.
    cached: Nanos,
}

/// Means over a few periods.
#[derive(Default)]
pub(super) struct Windows {
    in_disk: u64,
    sent: u64,
}

impl Tenant {
    pub(super) fn was_held(&self) -> bool {
        self.lane.meter.held.0 > 0
    }

    fn cached_after(&self, span: Nanos) -> Nanos {
        let meter = &self.lane.meter;
        let may_linger = meter.sent_a_write && !self.syncs();
        let sent = self.price.time(if may_linger { meter.sent } else { 0 });
        self.window.cached.plus(Nanos(sent)).since(span)
    }
}

/// What the flows did with their windows, from one visit to each.
#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    pub(super) done: u64,
    pub(super) completions: u64,
    /// Cost × time, of all flows and of those that were held.
    pub(super) occupancy: u64,
    pub(super) held_occupancy: u64,
    /// The largest request of a flow that was held.
    pub(super) largest: Cost,
    /// Some flow sent requests, and was not held.
    pub(super) any_free: bool,
    /// Of the flows that are too shallow for their weight, the one that needs the least depth.
    pub(super) shallowest: Option<(u64, FlowId)>,
    /// Some flow that syncs is still waiting for what it wrote before this period.
    is_in_commit: bool,
    sent: u64,
    /// The sent cost and the shares of the flows that were held, and of the one furthest ahead.
    held: (u64, u64),
    leader: Option<(u64, u64)>,
}

impl Traffic {
    pub(super) fn include(&mut self, flow: FlowId, tenant: &Tenant, depth: u64, span: Nanos) {
        let (meter, share) = (&tenant.lane.meter, tenant.weight);
        add(&mut self.done, meter.done);
        add(&mut self.completions, meter.completions);
        add(&mut self.occupancy, meter.occupancy);
        add(&mut self.sent, meter.sent);
        self.is_in_commit |= tenant.syncs() && tenant.is_busy() && !meter.sent_a_sync_write;
        if tenant.was_held() {
            add(&mut self.held_occupancy, meter.occupancy);
            add(&mut self.held.0, meter.sent);
            add(&mut self.held.1, share);
            self.largest = self.largest.max(tenant.lane.last_cost);
        } else {
            self.any_free |= meter.demand.requests > 0;
            if meter.sent > self.leader.map_or(0, |lead| scale(lead.0, share, lead.1)) {
                self.leader = Some((meter.sent, share));
            }
        }
        let slowed = || percent(span.0, 90).max(percent(tenant.price.time(meter.done), 110));
        if tenant.window.lapsed && meter.busy.0 > slowed() {
            // The depth at which it would have its share. Far less than now is bound to cost much.
            let fair = scale(scale(meter.occupancy, 1, span.0), WHOLE, tenant.share);
            if fair > depth / 4 && self.shallowest.is_none_or(|other| fair < other.0) {
                self.shallowest = Some((fair, flow));
            }
        }
    }

    pub(super) fn any_held(&self) -> bool {
        self.held.1 > 0
    }
}

/// What is handed out for one period.
#[derive(Clone, Copy)]
pub(super) struct Handout {
    /// So much cost for so many shares.
    cost: u64,
    shares: u64,
    /// The part of a difference that a window takes up at once.
    gain: u64,
    depth: u64,
    span: Nanos,
    is_in_commit: bool,
}

impl Windows {
    /// Starts `tenant` again from its share, after other grants were in force.
    pub(super) fn resume(tenant: &mut Tenant, depth: u64) -> Grant {
        let mut window = scale(depth, tenant.share, WHOLE);
        if !tenant.was_held() {
            let own = (tenant.lane.in_flight_cost).max(tenant.price.cost(HEADROOM.0));
            window = window.max(own.min(tenant.full_window()).saturating_mul(2));
        }
        tenant.window.balance = signed(window.saturating_mul(1 << 8));
        Grant {
            window,
            budget: window.saturating_mul(RESPONSE),
        }
    }

    /// What makes the disk hold `depth`, or else has all keep to the pace of `pacer`.
    pub(super) fn step(
        &mut self,
        traffic: &Traffic,
        depth: u64,
        pacer: Option<&Tenant>,
        span: Nanos,
    ) -> Handout {
        let in_disk = scale(traffic.occupancy, 1, span.0);
        smooth(&mut self.in_disk, in_disk.saturating_mul(8));
        smooth(&mut self.sent, traffic.sent.saturating_mul(8));
        let round_trips = scale(self.sent, GAIN_ONE, self.in_disk).max(GAIN_ONE);

        let (cost, shares) = match traffic.leader {
            _ if traffic.any_held() => traffic.held,
            Some((sent, share)) => (scale(sent, WHOLE, share), WHOLE),
            None => (0, WHOLE),
        };
        let correction = |gap: u64| scale(gap, round_trips, GAIN_ONE);
        let cost = cost
            .saturating_add(correction(depth.saturating_sub(in_disk)))
            .saturating_sub(correction(in_disk.saturating_sub(depth)));
        let (cost, shares) = match pacer.filter(|pacer| !pacer.was_held()) {
            Some(pacer) => (pacer.lane.meter.sent, pacer.weight),
            None => (cost, shares),
        };
        Handout {
            cost,
            shares,
            gain: scale(GAIN_ONE / RESPONSE, GAIN_ONE, round_trips).max(1),
            depth,
            span,
            is_in_commit: traffic.is_in_commit,
        }
    }
}

impl Handout {
    /// Moves the window of `tenant` on.
    pub(super) fn grant(&self, tenant: &mut Tenant, catch_up: &CatchUp) -> Grant {
        let (meter, span) = (&tenant.lane.meter, self.span.0);
        let floor = match tenant.has_promise() || tenant.has_guess() {
            false => 0,
            true if catch_up.is_near(tenant.position(Nanos(0))) => FLOOR_PERCENT.1,
            true => FLOOR_PERCENT.0,
        };
        let floor = tenant.price.cost(tenant.due_of(percent(span, floor)));
        let got = scale(self.cost, tenant.weight, self.shares);
        // Handouts come in lumps, so the floor is first met from what the last ones were above it.
        // Like flows must remember that for as long as each other, or one would be topped up more.
        let memory = (span.saturating_mul(FLOOR_MEMORY.0))
            .max(tenant.request_time().saturating_mul(FLOOR_MEMORY.1));
        let most = scale(floor, memory, span).max(floor);
        let handed = tenant.window.above_floor.saturating_add(got).min(most);
        let got = got.saturating_add(floor.saturating_sub(handed));
        let step = |cost: u64| signed(scale(cost, self.gain, GAIN_ONE >> 8));
        let wanted = (tenant.window.balance)
            .saturating_add(step(got))
            .saturating_sub(step(meter.sent));
        let largest = (self.depth.max(scale(meter.occupancy, 1, span)))
            .min(self.depth.max(tenant.full_window()))
            .max(tenant.price.cost(HEADROOM.0))
            .saturating_mul(2);
        let largest =
            signed(largest.saturating_mul(1 << 8)).max(step(meter.sent).saturating_mul(2));
        let cached = match self.is_in_commit {
            true => tenant.cached_after(self.span),
            false => Nanos(0),
        };
        tenant.window = Window {
            cached,
            balance: wanted.min(largest),
            above_floor: handed.saturating_sub(floor),
            lapsed: wanted > largest.saturating_sub(largest / 16) && !tenant.was_held(),
        };
        let window = credit(tenant.window.balance).div_ceil(1 << 8);
        // A window does not feel a cache fill. The commit does, later and all at once.
        let budget = match cached > MOST_CACHED {
            true => 0,
            false => scale(window, GAIN_ONE, self.gain),
        };
        Grant { window, budget }
    }
}
