// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How long a cgroup's requests waited in the scheduler, and took in the disk, from `io.fair.latency`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use super::counters::{lines, text_field};
use crate::host::{cgroup, sysfs};

const BUCKETS: usize = 20;
const FIRST_BOUND_US: u64 = 16;

/// Each bucket reaches twice as far as the one before. The last has no end.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Histogram(pub(crate) [u64; BUCKETS]);

impl Histogram {
    /// The microseconds at which a bucket ends. For the last, that is only a name.
    pub(crate) fn bound_us(bucket: usize) -> u64 {
        FIRST_BOUND_US << bucket
    }

    fn parse(counts: &str) -> Option<Self> {
        let counts: Option<Vec<u64>> = counts.split(',').map(|count| count.parse().ok()).collect();
        counts?.try_into().ok().map(Self)
    }

    pub(crate) fn count(&self) -> u64 {
        self.0.iter().sum()
    }

    /// The end of the bucket that holds this part of the requests, if there were any.
    pub(crate) fn quantile_us(&self, part: f64) -> Option<u64> {
        let wanted = ((self.count() as f64 * part).ceil() as u64).max(1);
        let mut sum = 0;
        let reached = self.0.iter().position(|count| {
            sum += count;
            sum >= wanted
        });
        reached.map(Self::bound_us)
    }

    pub(crate) fn longest_us(&self) -> Option<u64> {
        self.0
            .iter()
            .rposition(|&count| count > 0)
            .map(Self::bound_us)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Tails {
    pub(crate) wait: Histogram,
    pub(crate) disk: Histogram,
}

impl Tails {
    pub(super) fn combine(&self, other: &Self, operation: fn(u64, u64) -> u64) -> Self {
        let combine = |own: &Histogram, other: &Histogram| {
            Histogram(std::array::from_fn(|at| operation(own.0[at], other.0[at])))
        };
        Self {
            wait: combine(&self.wait, &other.wait),
            disk: combine(&self.disk, &other.disk),
        }
    }
}

/// By `MAJ:MIN`. Older modules give none.
pub(crate) fn read(dir: &Path) -> BTreeMap<String, Tails> {
    let text = sysfs::read(dir.join(cgroup::FAIR_LATENCY)).unwrap_or_default();
    let tails = |(device, line): (&str, &str)| {
        let histogram = |key| Histogram::parse(text_field(line, key)?);
        let (wait, disk) = (histogram("wait")?, histogram("disk")?);
        Some((device.to_owned(), Tails { wait, disk }))
    };
    lines(&text).filter_map(tails).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_long_hold_does_not_look_like_many_short_ones() {
        let histogram = Histogram::parse("0,0,0,0,0,0,499,0,0,0,0,0,0,0,0,1,0,0,0,0").unwrap();
        assert_eq!(histogram.quantile_us(0.99), Some(1_024));
        assert_eq!(histogram.longest_us(), Some(524_288));
        assert_eq!(Histogram::default().quantile_us(0.99), None);
    }
}
