// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A flow's account of the time that it kept.
//!
//! Its *position* is how far it is ahead of the promise: the time that it kept, less its due of the
//! time that passed, ÷ its due. It is the paper's virtual time, measured from the clock.

use sched_core::Nanos;

use super::arithmetic::{credit, scale, signed};
use super::prices::Price;
use super::tenant::{Tenant, WHOLE};

const LONGEST_DEBT: Nanos = Nanos::from_millis(10_000);

#[derive(Default)]
pub(super) struct Account {
    /// The time kept, less the time owed.
    lead: i64,
    /// The part of the time kept in which it asked for nothing. That is no reason to hold it.
    rested: u64,
}

impl Account {
    /// For a flow's first price. It was not held to its share before, and a small share would take
    /// seconds to pay for those few milliseconds.
    pub(super) fn forgive(&mut self) {
        (self.lead, self.rested) = (self.lead.min(0), 0);
    }
}

impl Tenant {
    fn lead_at(&self, position: i64) -> i64 {
        signed(self.due_of(position.unsigned_abs())).saturating_mul(position.signum())
    }

    /// Its lead once what it has in the disk completes.
    fn reach(&self) -> i64 {
        let in_flight = signed(self.price.time(self.lane.in_flight_cost));
        self.account.lead.saturating_add(in_flight)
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
        self.known.is_some() && !self.is_stuck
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
        let kept = idle.saturating_add(self.price.time(meter.done));
        let owed = self.due_of(owed);
        let lead = (self.account.lead).saturating_add(signed(kept).saturating_sub(signed(owed)));

        // What it sent before it could be stopped is paid for even beyond that.
        let overshoot = self
            .price
            .time(u64::from(self.lane.last_cost.0).max(meter.done));
        let most = self.lead_at(memory).saturating_add(signed(overshoot));
        // Rest pays off such a debt no faster than waiting does.
        let debt = (self.account.lead).saturating_sub(signed(self.due_of(idle)));
        let most = most.max(debt.min(self.lead_at(signed(LONGEST_DEBT.0))));
        let level = self.lead_at(worst.min(0));
        let least = match self.has_promise() {
            true => self
                .lead_at(memory.saturating_mul(-2))
                .min(self.account.lead),
            false => level,
        };
        let forgiven = credit(lead.saturating_sub(most));
        let lead = lead.min(most).max(least);
        let rested = self.account.rested.saturating_add(idle);
        self.account = Account {
            lead,
            rested: (rested.saturating_sub(forgiven)).min(credit(lead.saturating_sub(level))),
        };
    }
}
