// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Learns a flow's price, from a brief turn with the disk to itself.
//!
//! This is the paper's calibration, done while running and for the loads that are there. The others
//! drain, the flow is let in, the disk settles, and then the flow's rate is measured.

use sched_core::{FlowId, Nanos};

use super::arithmetic::{scale, times};
use super::depth::INITIAL;
use super::load::Load;
use super::prices::{least_window, Known, Price, Source};
use super::settling::{Leftovers, Settling};
use super::stretches::{self, Mark, Stretches, LEAST_COMPLETIONS};
use super::tenant::Tenant;
use crate::lane::Grant;

/// A survey goes on across the rests of a flow that sends in bursts.
const LONGEST_REST: Nanos = Nanos::from_millis(100);
/// The others have this long to drain, and the flow as long again.
const LONGEST: Nanos = Nanos::from_millis(3_000);
/// A rate may never be steady, and then it is measured for this long. A flow gets its due of
/// [`LONGEST`] on top, in case the disk is still collecting. A mix gains less from that.
const MEASURING: Nanos = Nanos::from_millis(300);
const MEASURING_A_MIX: Nanos = Nanos::from_millis(400);

pub(super) struct Survey {
    pub(super) flow: FlowId,
    /// Its load in company, and with the disk to itself. In company, a lack of tags can hide its depth.
    load: Load,
    load_alone: Load,
    pub(super) began: Nanos,
    /// When the others had drained, and the flow was let in.
    opened: Option<Nanos>,
    /// For a writer, on a disk that is known to collect.
    shortest_stretch: Option<Nanos>,
    /// The time that the largest of those requests takes, which others still sent.
    pub(super) intrusion: Nanos,
    last_step: Nanos,
    last_busy: Nanos,
    window: u64,
    window_set: Mark,
    pub(super) settling: Settling,
    stretches: Stretches,
}

/// How a survey ended.
#[derive(Clone, Copy)]
pub(super) enum Outcome {
    Priced(Known),
    /// The flow must wait for another turn.
    Postponed,
    /// The flow went quiet, or its requests never came back.
    Abandoned,
}

impl Outcome {
    /// The price, if it is good enough for other flows to go by.
    pub(super) fn finding(&self) -> Option<&Known> {
        match self {
            Self::Priced(known) if known.source == Source::Survey => Some(known),
            _ => None,
        }
    }
}

impl Survey {
    pub(super) fn new(
        flow: FlowId,
        load: Load,
        shortest_stretch: Option<Nanos>,
        settling: Settling,
        now: Nanos,
    ) -> Self {
        Self {
            flow,
            load,
            load_alone: Load::default(),
            began: now,
            opened: None,
            shortest_stretch,
            intrusion: Nanos(0),
            last_step: now,
            last_busy: now,
            window: INITIAL,
            window_set: Mark::default(),
            settling,
            stretches: Stretches::default(),
        }
    }

    /// All that is known of the flow's load.
    pub(super) fn load(&self) -> Load {
        let mut load = self.load.with_depth_of(&self.load_alone);
        if self.stretches.has_several() && self.was_continuous() {
            // It may only have been starting up when it was judged.
            load.deepen_to(&self.load_alone);
        }
        load.with_requests_of(&self.load_alone)
    }

    fn allows_for_collection(&self) -> bool {
        self.shortest_stretch.is_some()
    }

    fn was_continuous(&self) -> bool {
        let busy = self.stretches.total.busy;
        let open_for = self.last_step.since(self.opened.unwrap_or(self.began));
        times(open_for.since(busy), 8) <= busy
    }

    /// The longest pause that neither the flow's requests nor the others' explain.
    pub(super) fn wave(&self) -> Nanos {
        self.stretches.wave().since(self.intrusion)
    }

    /// The mean time of the flow's write and flush, if it is a log.
    pub(super) fn commit_time(&self) -> Nanos {
        let total = self.stretches.total;
        match self.load.syncs() {
            true => Nanos(scale(total.busy.0, 2, total.completions.max(2))),
            false => Nanos(0),
        }
    }

    /// The time that the flash still needs for what the flow wrote, if that is its `price`.
    pub(super) fn backlog(&self, price: Price) -> Nanos {
        let total = self.stretches.total;
        Nanos(price.time(total.done)).since(total.busy)
    }

    /// Whether `flow` sends only what it must not be denied.
    pub(super) fn has_stopped(&self, flow: FlowId) -> bool {
        flow != self.flow && self.opened.is_some()
    }

    pub(super) fn leftovers(&self, flow: FlowId, other: &Tenant, now: Nanos) -> Leftovers {
        let is_old = other.pause() >= now.since(self.began) || other.lane.in_flight > 1;
        match flow != self.flow && other.lane.in_flight > 0 && is_old && !other.is_stuck {
            true if other.may_linger => Leftovers::CachedWrites,
            true => Leftovers::Requests,
            false => Leftovers::None,
        }
    }

    /// The subject waits for the others too, since a disk that serves reads first would never drain.
    pub(super) fn grant(&self, flow: FlowId) -> Grant {
        match flow == self.flow && self.opened.is_some() {
            true => Grant {
                window: if self.settling.is_probing {
                    1
                } else {
                    self.window.max(least_window(self.allows_for_collection()))
                },
                ..Grant::OPEN
            },
            false => Grant::CLOSED,
        }
    }

    /// Takes one period's readings of the subject. Returns the outcome when there is one.
    pub(super) fn step(
        &mut self,
        tenant: &Tenant,
        leftovers: Leftovers,
        now: Nanos,
    ) -> Option<Outcome> {
        self.last_step = now;
        if tenant.is_busy() || tenant.lane.meter.busy.0 > 0 {
            self.last_busy = now;
        }
        let (rest, has_shown) = (
            now.since(self.last_busy),
            self.stretches.total.completions > 0,
        );
        if tenant.is_stuck || (rest > stretches::SHORTEST && !has_shown) {
            return Some(Outcome::Abandoned);
        }
        let Some(opened) = self.opened else {
            match leftovers != Leftovers::None && now.since(self.began) < LONGEST {
                true => self.settling.wait_for(leftovers, now),
                false => self.opened = Some(now),
            }
            return None;
        };
        let open_for = now.since(opened);
        if rest > LONGEST_REST {
            // It sends too seldom to be steady, and this is all that there is to know.
            return Some(self.outcome(self.stretches.price_so_far()));
        }
        match self.settling.is_probing {
            true => self.load_alone = self.load_alone.with_requests_of(&tenant.sample()),
            false => self.load_alone.include(&tenant.sample()),
        }
        if !self.load.has_writes() {
            if self.load_alone.writes_often() {
                return Some(Outcome::Postponed);
            }
            self.settling.gauge(tenant);
        }
        self.stretches.record(tenant, &self.load_alone);
        if (self.settling).probe(&mut self.stretches, tenant, now) {
            self.window_set = self.stretches.latest;
            return None;
        }
        self.widen(tenant);
        self.measure(tenant, open_for, now)
    }

    /// The window follows the rate, which follows the window until the disk is full.
    fn widen(&mut self, tenant: &Tenant) {
        let latest = self.stretches.latest;
        if latest
            .completions
            .saturating_sub(self.window_set.completions)
            > tenant.lane.in_flight.into()
        {
            let price = latest.price_since(self.window_set);
            self.window = self.load.window(price, tenant.lane.last_cost);
            self.window_set = latest;
        }
    }

    fn measure(&mut self, tenant: &Tenant, open_for: Nanos, now: Nanos) -> Option<Outcome> {
        let (longest, stretches) = (self.longest_measuring(tenant), &mut self.stretches);
        let is_late = open_for >= LONGEST;
        // The first few pay for what others left in the cache.
        if (self.settling).goes_on(self.load_alone.total_bytes(), open_for, now)
            || (stretches.start.completions < LEAST_COMPLETIONS && !is_late)
        {
            stretches.start_again(now);
            return None;
        }
        if is_late && stretches.completions() == 0 {
            return Some(Outcome::Abandoned);
        }
        let measuring = now.since(stretches.first_began);
        let is_last =
            is_late || (measuring >= longest && stretches.completions() >= LEAST_COMPLETIONS);
        let shortest = self.shortest_stretch.unwrap_or_default();
        if !is_last && !stretches.is_full(tenant, &self.load, shortest, now) {
            return None;
        }
        let price = stretches.end(&self.load, is_last, now)?;
        Some(self.outcome(price))
    }

    fn longest_measuring(&self, tenant: &Tenant) -> Nanos {
        let with_due_of = |more: Nanos| MEASURING.plus(Nanos(tenant.due_of(more.0)));
        let longest = match (self.load.fills_a_cache(), self.load.mixes()) {
            // It may set off the collection itself.
            (true, _) => LONGEST,
            (_, true) => with_due_of(MEASURING_A_MIX),
            _ => with_due_of(LONGEST),
        };
        longest.max(times(self.shortest_stretch.unwrap_or_default(), 2))
    }

    fn outcome(&self, price: Price) -> Outcome {
        let load = self.load();
        Outcome::Priced(Known {
            price,
            load,
            source: match self.was_continuous() || !load.may_linger() {
                true => Source::Survey,
                false => Source::Glimpse,
            },
            allows_for_collection: self.allows_for_collection(),
            took: self.last_step.since(self.began),
        })
    }
}
