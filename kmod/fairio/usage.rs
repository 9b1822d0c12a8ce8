// SPDX-License-Identifier: GPL-2.0

//! What a cgroup has had of a disk, and how long its requests took.

use sched_core::{Cost, Nanos, Relaxed};

use crate::bindings;
use crate::counters::Counters;

/// Bucket `k` counts times under 16 µs × 2ᵏ, and the last one all the rest.
pub(crate) const BUCKETS: usize = 20;
const FIRST_BUCKET_US: u32 = 16;

/// Where a [`Record`] has each thing.
const WAITS: usize = 0;
const LATENCIES: usize = BUCKETS;
const INHERITED: usize = 2 * BUCKETS;
const COUNTERS: usize = INHERITED + 3;

/// One cgroup's requests, their cost and their wait.
pub(crate) struct Usage(Counters<3>);

pub(crate) struct Totals {
    pub(crate) requests: u64,
    pub(crate) cost: u64,
    pub(crate) waited: Nanos,
}

impl Usage {
    /// # Safety
    ///
    /// `gfp` must suit the calling context.
    pub(crate) unsafe fn new(gfp: bindings::gfp_t) -> Option<Self> {
        // SAFETY: `gfp` suits the context.
        unsafe { Counters::new(gfp) }.map(Self)
    }

    /// Counts a dispatch.
    #[inline]
    pub(crate) fn charge(&self, cost: Cost, waited: Nanos) {
        self.0.add(0, 1);
        self.0.add(1, cost.0.into());
        if waited.0 > 0 {
            self.0.add(2, waited.0);
        }
    }

    /// With those of the removed cgroups that its `record` has inherited.
    pub(crate) fn totals(&self, record: Option<&Record>) -> Totals {
        let [.., requests, cost, waited] = record.map_or([0; COUNTERS], |it| it.counters.sums());
        let own = self.0.sums();
        Totals {
            requests: own[0].wrapping_add(requests),
            cost: own[1].wrapping_add(cost),
            waited: Nanos(own[2].wrapping_add(waited)),
        }
    }

    pub(crate) fn pass_to(&self, heir: &Record) {
        for (index, sum) in (INHERITED..).zip(self.0.sums()) {
            heir.counters.add(index, sum);
        }
    }
}

/// The memory for a [`Record`], which is allocated with a cgroup's other data.
pub(crate) type Spare = Counters<COUNTERS>;

/// What is kept for a cgroup's flow. A completion no longer knows its cgroup, so this belongs to the
/// flow, and its memory stays for the next cgroup that has it.
#[derive(Default)]
pub(crate) struct Record {
    pub(crate) cgroup: Relaxed<u64>,
    counters: Spare,
}

#[inline]
fn bucket(micros: u32) -> usize {
    let octaves = u32::BITS.wrapping_sub((micros / FIRST_BUCKET_US).leading_zeros());
    (octaves as usize).min(BUCKETS - 1)
}

impl Record {
    pub(crate) fn open(&self, cgroup: u64, spare: Spare) {
        self.cgroup.set(cgroup);
        self.counters.adopt(spare);
    }

    #[inline]
    pub(crate) fn note_wait(&self, waited: Nanos) {
        let micros = u32::try_from(waited.as_micros()).unwrap_or(u32::MAX);
        self.counters.add(WAITS.wrapping_add(bucket(micros)), 1);
    }

    #[inline]
    pub(crate) fn note_latency(&self, micros: u32) {
        self.counters.add(LATENCIES.wrapping_add(bucket(micros)), 1);
    }

    /// Calls `action` with the counts of the waits in the scheduler, and of the disk's latencies.
    pub(crate) fn histograms(&self, action: impl FnOnce(&[u64], &[u64])) {
        let sums = self.counters.sums();
        action(&sums[WAITS..LATENCIES], &sums[LATENCIES..INHERITED]);
    }

    pub(crate) fn pass_to(&self, heir: &Self) {
        self.counters.pass_to(&heir.counters);
    }
}
