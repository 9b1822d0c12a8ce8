// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The paper's Algorithm 2: a flow's next budget.

use sched_core::turns::{Expiry, Outcome};
use sched_core::{Sectors, Tunable};

pub(crate) struct Budgets {
    /// Default_budget.
    pub(crate) default: Tunable,
    /// Min_budget is Default_budget ÷ this.
    pub(crate) min_divisor: Tunable,
    /// If not zero, what follows an exhausted budget in place of Default_budget ÷ N.
    pub(crate) exhausted: Tunable,
    /// If zero, an exhausted budget is refilled to the full, as in BFQ.
    pub(crate) history: Tunable,
}

impl Default for Budgets {
    fn default() -> Self {
        let most = u64::from(Sectors::MAX.0);
        Self {
            default: Tunable::new(16_384, 1..=most),
            min_divisor: Tunable::new(32, 1..=1_024),
            exhausted: Tunable::new(0, 0..=most),
            history: Tunable::new(1, 0..=1),
        }
    }
}

impl Budgets {
    fn default_over(&self, divisor: u64) -> Sectors {
        Sectors(self.default.get().checked_div(divisor).unwrap_or(0).max(1) as u32)
    }

    /// The budget to use, given the `stored` one. That is zero for a new flow, and may be from
    /// before the tunables changed.
    pub(crate) fn current(&self, stored: Sectors) -> Sectors {
        let most = Sectors(self.default.get().max(self.exhausted.get()) as u32);
        match stored {
            Sectors(0) => self.default_over(1),
            _ => stored.min(most),
        }
    }

    pub(crate) fn next(&self, budget: Sectors, outcome: Outcome) -> Sectors {
        let (full, least) = (
            self.default_over(1),
            self.default_over(self.min_divisor.get()),
        );
        let left = budget.minus(outcome.served);
        match (outcome.expiry, self.exhausted.get()) {
            (Expiry::TimedOut | Expiry::Idle, _) if left <= least => full,
            (Expiry::TimedOut | Expiry::Idle, _) => left,
            (Expiry::Exhausted, _) if self.history.get() == 0 => full,
            (Expiry::Exhausted, 0) => self.default_over(outcome.contenders.into()).max(least),
            (Expiry::Exhausted, fixed) => Sectors(fixed as u32),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(budgets: &Budgets, budget: u32, served: u32, expiry: Expiry, contenders: u32) -> u32 {
        let served = Sectors(served);
        let outcome = Outcome {
            expiry,
            served,
            contenders,
        };
        budgets.next(Sectors(budget), outcome).0
    }

    #[test]
    fn line_13_keeps_what_is_left() {
        for expiry in [Expiry::TimedOut, Expiry::Idle] {
            assert_eq!(after(&Budgets::default(), 16_384, 4_000, expiry, 4), 12_384);
            assert_eq!(after(&Budgets::default(), 1_000, 487, expiry, 4), 513);
        }
    }

    #[test]
    fn line_15_refills_at_the_minimum() {
        for expiry in [Expiry::TimedOut, Expiry::Idle] {
            assert_eq!(after(&Budgets::default(), 1_000, 488, expiry, 4), 16_384);
        }
    }

    #[test]
    fn line_17_divides_an_exhausted_budget_down_to_the_minimum() {
        for (contenders, expected) in [(1, 16_384), (4, 4_096), (32, 512), (100, 512)] {
            let next = after(
                &Budgets::default(),
                16_384,
                16_384,
                Expiry::Exhausted,
                contenders,
            );
            assert_eq!(next, expected);
        }
    }

    #[test]
    fn an_exhausted_budget_can_be_fixed_or_refilled() {
        let budgets = Budgets::default();
        assert_eq!(budgets.exhausted.store("256"), Ok(()));
        assert_eq!(after(&budgets, 4_096, 4_096, Expiry::Exhausted, 4), 256);
        assert_eq!(budgets.history.store("0"), Ok(()));
        assert_eq!(after(&budgets, 4_096, 4_096, Expiry::Exhausted, 4), 16_384);
    }
}
