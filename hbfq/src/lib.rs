// SPDX-License-Identifier: GPL-2.0 OR MIT

//! H+BFQ: budget fair queueing that remembers how the last budget was used.
//!
//! After J. Kim, E. Lee and S. H. Noh, "I/O Schedulers for Proportionality and Stability on
//! Flash-Based SSDs in Multi-Tenant Environments", IEEE Access, section V.
//!
//! One flow has the disk until it has spent its budget of sectors, runs out of time, or is idle.
//! B-WF²Q+ picks the next (`line`). BFQ refills a spent budget to the full, so busy flows take long
//! turns and the others' latency swings. H+BFQ gives such a flow less (`budget`).

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::float_arithmetic,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod budget;
mod line;

use core::ffi::CStr;

use sched_core::turns::{Activity, Discipline, Grant, Outcome, Seats, Turns};
use sched_core::{
    counter, tunable, Attribute, FlowId, Flows, Nanos, Sectors, Share, Tunable, VirtualTime,
};

use budget::Budgets;
use line::{Entry, Line};

/// However small its share, a flow gets time for a few requests.
const SHORTEST_TURN: Nanos = Nanos::from_millis(1);

/// The H+BFQ policy for one disk.
pub type Hbfq = Turns<Budgeted>;

/// H+BFQ's order of turns.
pub struct Budgeted {
    budgets: Budgets,
    /// A turn may last its flow's share of this. With one timeout for all, as in BFQ, the lightest
    /// flow on a slow disk gets so few turns that its share is right only over many seconds.
    round_timeout_us: Tunable,
    /// How long a synchronous flow is waited for.
    slice_idle_us: Tunable,
}

impl Default for Budgeted {
    fn default() -> Self {
        Self {
            budgets: Budgets::default(),
            round_timeout_us: Tunable::new(24_000, 1_000..=2_000_000),
            slice_idle_us: Tunable::new(4_000, 0..=100_000),
        }
    }
}

impl Discipline for Budgeted {
    const NAME: &'static CStr = c"hbfq";
    const ATTRIBUTES: &'static [Attribute<Hbfq>] = &[
        tunable!(c"default_budget", discipline.budgets.default),
        tunable!(c"min_budget_divisor", discipline.budgets.min_divisor),
        tunable!(c"exhausted_budget", discipline.budgets.exhausted),
        tunable!(c"history", discipline.budgets.history),
        tunable!(c"round_timeout_us", discipline.round_timeout_us),
        tunable!(c"slice_idle_us", discipline.slice_idle_us),
        tunable!(c"max_wait_ms", max_wait_ms),
        counter!(c"turns_timed_out", timed_out),
        counter!(c"turns_idle", idle),
        counter!(c"turns_exhausted", exhausted),
    ];

    type Line = Line;
    type Entry = Entry;

    fn enqueue(&self, line: &mut Line, seats: &mut Seats<Self>, flow: FlowId, share: Share) {
        let entry = &mut flow.of_mut(seats).entry;
        entry.budget = self.budgets.current(entry.budget);
        line.push(seats, flow, share);
    }

    fn select(
        &self,
        line: &mut Line,
        seats: &mut Seats<Self>,
        flows: Flows<'_>,
        clock: &mut VirtualTime,
    ) -> Option<Grant> {
        let flow = line.pop(seats, clock)?;
        let micros = flows.share(flow).of(self.round_timeout_us.get() as u32);
        Some(Grant {
            flow,
            budget: flow.of(seats).entry.budget,
            time: Nanos::from_micros(micros.into()).max(SHORTEST_TURN),
        })
    }

    fn penalise(&self, line: &Line, sectors: Sectors, clock: &mut VirtualTime) {
        line.advance(clock, sectors);
    }

    fn expire(
        &self,
        line: &mut Line,
        entry: &mut Entry,
        outcome: Outcome,
        clock: &mut VirtualTime,
    ) {
        line.finish(entry, outcome, clock);
        entry.budget = self.budgets.next(entry.budget, outcome);
    }

    /// As in BFQ, a flow that usually thinks for longer is not waited for at all.
    fn anticipation(&self, activity: &Activity) -> Nanos {
        let idle = Nanos::from_micros(self.slice_idle_us.get());
        if activity.think_time() < idle {
            idle
        } else {
            Nanos(0)
        }
    }
}
