// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One flow's slowdown as the device can see it, and the price of delaying the flow further.
//!
//! There are two estimates, because the device is not told what kind of flow it has. One that keeps
//! its own times would have sent the same commands alone, so its latency is set against a replay of
//! them on dies of its own. One that keeps a depth would have sent more, and the replay flatters
//! it. Its slowdown is rather the work that went ahead of it ÷ its own part of that work. A flow
//! counts as keeping a depth as far as the number of its commands holds steady.

use super::{Departure, Options};
use crate::Nanos;

/// Seconds in which the past fades to 1/e.
const MEMORY: f64 = 10.0;
/// Every account opens with these seconds of latency at no slowdown, so that a flow's first few
/// commands cannot swing its price.
const OPENING: f64 = 0.01;
/// Steadiness is mean² ÷ mean square of the depth. To this power, only a nearly constant depth counts.
const STEADINESS_POWER: i32 = 32;
/// A delay grows as it spreads through a flow's own backlog, but by no more than about this.
/// Beyond it, the replay is missing something that is no other flow's fault, such as collection.
const MOST_SPREADING: f64 = 32.0;

/// Sums are in seconds, and fade.
#[derive(Clone, Default)]
pub(super) struct Account {
    /// Commands with work at the dies.
    depth: u32,
    /// The integrals of 1, `depth` and `depth`² since the first command, up to `integrated_to`.
    /// By Little's law the second is the commands' latency, with that of those still waiting.
    elapsed: f64,
    latency: f64,
    depth_squared: f64,
    integrated_to: Nanos,
    /// The commands' latency in the replay.
    pub latency_alone: f64,
    /// The dies' time that its transactions have waited through or used: its own, and other flows'.
    pub behind_itself: f64,
    pub behind_others: f64,
    priced_at: Nanos,
    pub price: f64,
}

impl Account {
    pub(super) fn is_active(&self) -> bool {
        self.depth > 0
    }

    pub(super) fn command_began(&mut self, now: Nanos) {
        self.integrate(now);
        self.depth += 1;
    }

    pub(super) fn command_ended(&mut self, now: Nanos) {
        self.integrate(now);
        self.depth -= 1;
    }

    pub(super) fn needs_price(&self, now: Nanos, period: Nanos) -> bool {
        self.price == 0.0 || now - self.priced_at >= period
    }

    pub(super) fn reprice(&mut self, now: Nanos, options: &Options) {
        self.integrate(now);
        let fade = (-(now - self.priced_at).seconds() / MEMORY).exp();
        for sum in [
            &mut self.elapsed,
            &mut self.latency,
            &mut self.depth_squared,
            &mut self.latency_alone,
            &mut self.behind_itself,
            &mut self.behind_others,
        ] {
            *sum *= fade;
        }
        self.priced_at = now;
        // A second adds more to the slowdown of a flow that has little latency in all. The root is
        // between least total slowdown, which would divide by it whole, and equal slowdowns.
        let slowdown = self.slowdown(options);
        let alone = (self.latency + OPENING) / slowdown;
        self.price = slowdown.powi(options.strictness) / alone.sqrt();
    }

    fn slowdown(&self, options: &Options) -> f64 {
        let timed = (self.latency + OPENING) / (self.latency_alone + OPENING);
        if !options.has(Departure::Blame) {
            return timed;
        }
        let blame = self.behind_others / (self.behind_itself + OPENING);
        let timed = timed.min(1.0 + MOST_SPREADING * blame);
        let squares = (self.depth_squared * self.elapsed).max(f64::MIN_POSITIVE);
        let steadiness = (self.latency.powi(2) / squares).min(1.0);
        timed * ((1.0 + blame) / timed).powf(steadiness.powi(STEADINESS_POWER))
    }

    fn integrate(&mut self, now: Nanos) {
        let seconds = (now - self.integrated_to).seconds();
        let depth = f64::from(self.depth);
        self.latency += depth * seconds;
        self.depth_squared += depth * depth * seconds;
        if self.latency > 0.0 {
            self.elapsed += seconds;
        }
        self.integrated_to = now;
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Has 100 s of latency in 1 s, as one burst or at a steady depth, against 10 s in the replay.
    fn slowdown(depth: u32, behind_others: f64) -> f64 {
        let mut account = Account {
            latency_alone: 10.0,
            behind_itself: 50.0,
            behind_others,
            ..Account::default()
        };
        (0..depth).for_each(|_| account.command_began(Nanos::ZERO));
        let end = Nanos(100_000_000_000 / u64::from(depth));
        (0..depth).for_each(|_| account.command_ended(end));
        account.integrate(Nanos(1_000_000_000));
        (account.slowdown(&Options::default()) * 10.0).round() / 10.0
    }

    #[test]
    fn bursts_are_set_against_the_replay_and_a_steady_depth_against_its_own_work() {
        assert_eq!([slowdown(400, 50.0), slowdown(100, 50.0)], [10.0, 2.0]);
    }

    #[test]
    fn a_flow_that_never_waits_for_another_is_not_slowed() {
        assert_eq!([slowdown(400, 0.0), slowdown(100, 0.0)], [1.0, 1.0]);
    }
}
