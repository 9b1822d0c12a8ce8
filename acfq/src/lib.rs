// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A+CFQ: CFQ with service counted in sectors, and with anticipation.
//!
//! After J. Kim, E. Lee and S. H. Noh, "I/O Schedulers for Proportionality and Stability on
//! Flash-Based SSDs in Multi-Tenant Environments", IEEE Access, section IV-B.
//!
//! The flow with the least virtual time, sectors ÷ weight, gets the disk for a slice in proportion
//! to its weight. An SSD empties a queue so quickly that CFQ would end most slices early. So by the
//! paper's Algorithm 1 an idle flow keeps its slice for its own average time between dispatches.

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

use core::ffi::CStr;

use sched_core::turns::{Activity, Cell, Discipline, Grant, Heap, Outcome, Seat, Seats, Turns};
use sched_core::{
    counter, tunable, Attribute, FlowId, Flows, Nanos, Sectors, Share, Tunable, VirtualTime,
};

/// The A+CFQ policy for one disk.
pub type Acfq = Turns<Anticipating>;

/// A+CFQ's order of turns.
pub struct Anticipating {
    /// The slice of a flow of average weight.
    slice_sectors: Tunable,
    /// As CFQ's time slice: a slow flow does not keep the disk for all of its sectors.
    slice_timeout_us: Tunable,
    /// Without a limit, a flow that sends one request a second would be waited for that long.
    max_anticipation_us: Tunable,
}

impl Default for Anticipating {
    fn default() -> Self {
        Self {
            slice_sectors: Tunable::new(512, 1..=1 << 20),
            slice_timeout_us: Tunable::new(100_000, 100..=1_000_000),
            max_anticipation_us: Tunable::new(4_000, 0..=100_000),
        }
    }
}

fn cell(seat: &mut Seat<Cell>) -> &mut Cell {
    &mut seat.entry
}

impl Discipline for Anticipating {
    const NAME: &'static CStr = c"acfq";
    const ATTRIBUTES: &'static [Attribute<Acfq>] = &[
        tunable!(c"slice_sectors", discipline.slice_sectors),
        tunable!(c"slice_timeout_us", discipline.slice_timeout_us),
        tunable!(c"max_anticipation_us", discipline.max_anticipation_us),
        tunable!(c"max_wait_ms", max_wait_ms),
        counter!(c"turns_timed_out", timed_out),
        counter!(c"turns_idle", idle),
        counter!(c"turns_exhausted", exhausted),
    ];

    type Line = Heap;
    type Entry = Cell;

    fn enqueue(&self, line: &mut Heap, seats: &mut Seats<Self>, flow: FlowId, _share: Share) {
        let key = flow.of(seats).start();
        line.push(seats, cell, Cell { key, flow });
    }

    fn select(
        &self,
        line: &mut Heap,
        seats: &mut Seats<Self>,
        flows: Flows<'_>,
        clock: &mut VirtualTime,
    ) -> Option<Grant> {
        let Cell { key, flow } = line.pop(seats, cell)?;
        *clock = clock.later(key);
        let round = (self.slice_sectors.get() as u32).saturating_mul(flows.active());
        Some(Grant {
            flow,
            budget: Sectors(flows.share(flow).of(round)).min(Sectors::MAX),
            time: Nanos::from_micros(self.slice_timeout_us.get()),
        })
    }

    fn expire(&self, _: &mut Heap, _: &mut Cell, _: Outcome, _: &mut VirtualTime) {}

    /// The paper's Avg_Disp, for a flow that usually returns within the limit.
    fn anticipation(&self, activity: &Activity) -> Nanos {
        let limit = Nanos::from_micros(self.max_anticipation_us.get());
        if activity.think_time() >= limit {
            return Nanos(0);
        }
        activity.dispatch_gap().unwrap_or(limit).min(limit)
    }
}
