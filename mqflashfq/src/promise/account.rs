// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A flow's account of the time that it kept.
//!
//! Its *position* is how far it is ahead of the promise: the time that it kept, less its due of the
//! time that passed, ÷ its due. It is the paper's virtual time, measured from the clock.

use sched_core::Nanos;

use super::arithmetic::{credit, scale, signed};
use super::prices::Price;
use super::tenant::{Tenant, WHOLE};

/// A tiny share pays for one period's excess for no longer than this, unless that was a single request.
const LONGEST_OVERSHOOT: Nanos = Nanos::from_millis(500);
const LONGEST_DEBT: Nanos = Nanos::from_millis(10_000);

#[derive(Default)]
pub(super) struct Account {
    /// The time kept, less the time owed.
    lead: i64,
    /// The part of the time kept in which it asked for nothing. That is no reason to hold it.
    rested: u64,
    /// The cost that a survey left in the disk. A small share would take seconds to pay for it.
    excused: u64,
    /// It has a price, and has not been booked since.
    is_new: bool,
}

impl Account {
    pub(super) fn excuse(&mut self, in_flight: u64) {
        self.excused = in_flight;
    }

    /// For a flow's first price: it starts level with the worst off. It was not held to its share before,
    /// and a small share would take seconds to pay for those few milliseconds.
    pub(super) fn forgive(&mut self) {
        (self.rested, self.is_new) = (0, true);
    }
}

impl Tenant {
    fn lead_at(&self, position: i64) -> i64 {
        signed(self.due_of(position.unsigned_abs())).saturating_mul(position.signum())
    }

    /// The time that it will have kept by what it has in the disk.
    fn coming(&self) -> i64 {
        let in_flight = (self.lane.in_flight_cost).saturating_sub(self.account.excused);
        signed(self.price.time(in_flight))
    }

    /// Its lead once that completes.
    fn reach(&self) -> i64 {
        self.account.lead.saturating_add(self.coming())
    }

    /// A flow can make up `slack` before the planner looks again, so no one waits for that.
    pub(super) fn position(&self, slack: Nanos) -> i64 {
        let lead = self.reach().saturating_add(signed(slack.0));
        signed(scale(lead.unsigned_abs(), WHOLE, self.due)).saturating_mul(lead.signum())
    }

    /// A debt that was run up at too high a price shrinks with it.
    pub(super) fn reprice(&mut self, price: Price) {
        let before = core::mem::replace(&mut self.price, price);
        if price < before && self.account.lead > 0 {
            self.account.lead = signed(price.time(before.cost(credit(self.account.lead))));
        }
    }

    pub(super) fn has_promise(&self) -> bool {
        self.known.is_some() && !self.account.is_new && !self.is_stuck
    }

    /// The time that it may use before it reaches `horizon`.
    pub(super) fn allowance(&self, horizon: i64) -> u64 {
        let used = self.reach().saturating_sub(signed(self.account.rested));
        credit(self.lead_at(horizon).saturating_sub(used))
    }

    /// Books a `span` of which it was `owed` its due. Positions beyond `memory` are forgotten.
    pub(super) fn book(&mut self, span: Nanos, owed: u64, memory: i64, worst: i64) {
        let meter = &self.lane.meter;
        let idle = span.since(meter.busy).0;
        let done = meter.done.saturating_sub(self.account.excused);
        let kept = idle.saturating_add(self.price.time(done));
        // It neither gains nor loses while it completes what is excused.
        let owed = if done < meter.done {
            0
        } else {
            self.due_of(owed)
        };
        let lead = (self.account.lead).saturating_add(signed(kept).saturating_sub(signed(owed)));

        // What it sent before it could be stopped is paid for even beyond that.
        let overshoot =
            (self.price.time(done).min(self.due_of(LONGEST_OVERSHOOT.0))).max(self.request_time());
        let most = self.lead_at(memory).saturating_add(signed(overshoot));
        // Rest pays off such a debt no faster than waiting does.
        let debt = (self.account.lead).saturating_sub(signed(self.due_of(idle)));
        let most = most.max(debt.min(self.lead_at(signed(LONGEST_DEBT.0))));
        let level = self.lead_at(worst.min(0));
        let least = match self.has_promise() {
            true => self
                .lead_at(memory.saturating_mul(-2))
                .saturating_sub(self.coming())
                .min(self.account.lead),
            false => level,
        };
        let forgiven = credit(lead.saturating_sub(most));
        let lead = match self.account.is_new {
            true => self.lead_at(worst.min(memory)),
            false => lead.min(most).max(least),
        };
        let rested = self.account.rested.saturating_add(idle);
        self.account = Account {
            lead,
            is_new: false,
            excused: self.account.excused.saturating_sub(meter.done),
            rested: (rested.saturating_sub(forgiven)).min(credit(lead.saturating_sub(level))),
        };
    }
}
