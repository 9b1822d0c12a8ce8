// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether a tenant waits longer than with no scheduler, and whether it was promised not to.

use serde::{Deserialize, Serialize};

use super::Entitlement;

/// A tail varies this much from run to run, and by the two slacks where it is short.
const MARGIN: f64 = 1.25;
const P99_SLACK_US: f64 = 5_000.0;
const LONGEST_SLACK_US: f64 = 25_000.0;
/// With this share a tenant loses no more than [`MARGIN`] by giving the others theirs.
const MOST_OF_THE_WEIGHT: f64 = 1.0 / MARGIN;

/// How long a tenant's requests or transactions took.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Waits {
    /// The mean.
    pub mean_us: f64,
    /// The 99th percentile.
    pub p99_us: f64,
    /// The longest.
    pub longest_us: f64,
}

/// A tenant's waits against those with no scheduler.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum Verdict {
    /// They are within the margins.
    NoWorse,
    /// They are longer, as they must be if others are to get their due.
    Yields,
    /// They are longer, though it has most of the weight, or asks for less than its share, or the
    /// disk has room for all.
    WorseOff,
}

impl Waits {
    /// Judges these against the waits under `none`. See [`has_room_for_all`].
    pub fn verdict(&self, none: &Self, tenant: &Entitlement, is_roomy: bool) -> Verdict {
        if self.p99_us <= none.p99_us * MARGIN + P99_SLACK_US
            && self.longest_us <= none.longest_us * MARGIN + LONGEST_SLACK_US
        {
            Verdict::NoWorse
        } else if tenant.share >= MOST_OF_THE_WEIGHT || tenant.due >= 1.0 || is_roomy {
            Verdict::WorseOff
        } else {
            Verdict::Yields
        }
    }
}

/// Whether no scheduler is needed: with none, each tenant goes nearly as fast as alone, or clearly
/// faster than its share of the time would let it.
///
/// A tenant's speed is its mean wait alone ÷ its mean wait under `none`. Throughput would not do,
/// as a paced tenant keeps all of that while it suffers.
pub fn has_room_for_all(speeds: impl IntoIterator<Item = (f64, Entitlement)>) -> bool {
    let mut speeds = speeds.into_iter();
    speeds.all(|(speed, tenant)| speed >= f64::min(0.95, 1.2 * tenant.share))
}

#[cfg(test)]
mod tests {
    use super::*;

    fn waits(p99_ms: f64, longest_ms: f64) -> Waits {
        Waits {
            mean_us: 1.0,
            p99_us: p99_ms * 1e3,
            longest_us: longest_ms * 1e3,
        }
    }

    #[test]
    fn longer_waits_count_against_the_scheduler_only_where_it_promised() {
        let verdict = |got: Waits, due, share, is_roomy| {
            got.verdict(&waits(4.0, 20.0), &Entitlement { due, share }, is_roomy)
        };
        assert_eq!(verdict(waits(10.0, 50.0), 1.0, 0.9, true), Verdict::NoWorse);
        for got in [waits(10.1, 50.0), waits(10.0, 50.1)] {
            assert_eq!(verdict(got, 0.5, 0.5, false), Verdict::Yields);
            assert_eq!(verdict(got, 0.9, 0.9, false), Verdict::WorseOff);
            assert_eq!(verdict(got, 1.0, 0.1, false), Verdict::WorseOff);
            assert_eq!(verdict(got, 0.5, 0.5, true), Verdict::WorseOff);
        }
    }

    #[test]
    fn one_slowed_tenant_means_that_there_is_no_room() {
        let half = Entitlement {
            due: 0.5,
            share: 0.5,
        };
        assert!(has_room_for_all([(0.7, half), (1.0, half)]));
        assert!(!has_room_for_all([(0.5, half), (1.0, half)]));
    }
}
