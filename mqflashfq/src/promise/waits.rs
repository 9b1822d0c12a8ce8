// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How long a flow may be shut out. After that it gets a request through, whatever the plan.

use sched_core::Nanos;

use super::arithmetic::times;
use super::stretches::PAUSES;
use super::survey::Survey;
use super::tenant::Tenant;

/// For a flow with over half the disk: this, or the time of so many of its requests.
const HEAVY: (Nanos, u64) = (Nanos::from_millis(18), 5);
/// Each of those makes another's survey less exact, so there it may wait this long if they are slow.
const HEAVY_IN_A_SURVEY: (Nanos, u64) = (Nanos::from_millis(200), 12);
/// For any other, unless the flows are so many that this would fill the disk.
const LIGHT: Nanos = Nanos::from_millis(800);
const LIGHT_PER_FLOW: Nanos = Nanos::from_millis(50);

impl Tenant {
    /// Its longest wait among so many `flows`, while rounds last for `round`.
    pub(super) fn longest_wait(&self, flows: u32, round: Nanos) -> Nanos {
        let light = LIGHT.max(times(LIGHT_PER_FLOW, flows.into()));
        match self.is_heavy() {
            true => self.heavy_wait().min(light),
            // A single write can set off a collection, which is what long rounds are to make rare.
            false if self.may_linger => light.max(round.plus(Nanos(round.0 / 2))),
            false => light,
        }
    }

    /// The same during another's `survey`, on a disk with this `wave`.
    pub(super) fn longest_wait_for(&self, survey: &Survey, wave: Nanos) -> Nanos {
        if !self.is_heavy() {
            // A single large write would spoil it, and it is short.
            return Nanos(u64::MAX);
        }
        let mut disturbance = times(Nanos(self.request_time()), HEAVY_IN_A_SURVEY.1);
        if self.may_linger {
            // However small, its write may set off a collection, and a log's flush must wait for it.
            let commits = times(survey.commit_time(), HEAVY_IN_A_SURVEY.1);
            disturbance = disturbance.max(times(wave, PAUSES)).max(commits);
        }
        (times(HEAVY.0, survey.settling.slowness).max(disturbance))
            .min(HEAVY_IN_A_SURVEY.0)
            .max(self.heavy_wait())
    }

    fn heavy_wait(&self) -> Nanos {
        HEAVY.0.max(times(Nanos(self.request_time()), HEAVY.1))
    }
}
