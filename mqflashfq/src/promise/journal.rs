// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Time that the journal loses is lost by the flows that are syncing.
//!
//! A filesystem's commit is sent by a thread of the root cgroup, so a task in `fsync` has no request
//! of its own for most of its wait. The block layer is not told who waits. So a flow is taken to,
//! from a synchronous write of its own for as long as the journal then stays busy. That is for a few
//! commits at most, unless the task that wrote is still blocked.
//!
//! Those commits also count as the flow's pressure on the disk. So flows that share a commit are not
//! alone, and one that only starts commits is billed for the time that they cost another.

use sched_core::Nanos;

use crate::lane::Lane;

/// A flow and the journal that are both idle for this long have nothing more to do with each other.
const GAP: Nanos = Nanos::from_millis(5);
/// A task waits for the commit that is under way and for the next, and each ends with a flush. A
/// journal that is still busy after this many is usually so for others.
const COMMITS: u64 = 3;
/// A task in `fsync` is blocked for no longer than this, and runs for no longer between two waits.
const LONGEST_SYNC: Nanos = Nanos::from_millis(3_000);
const LONGEST_RUN: Nanos = Nanos::from_millis(40);

/// One flow's wait for the journal.
#[derive(Default)]
pub(super) struct Syncing {
    /// What is left of [`GAP`] and [`COMMITS`].
    gap: Nanos,
    commits: u64,
    /// What is left of [`LONGEST_SYNC`] and [`LONGEST_RUN`].
    sync: Nanos,
    run: Nanos,
    is_stalled: bool,
    is_waiting: bool,
    /// When the journal last made progress that the flow was waiting for.
    progress: Nanos,
    /// The cost that the journal had in the disk × time, if those commits may carry the flow's changes.
    pub(super) occupancy: u64,
}

impl Syncing {
    /// Counts the journal's time in the last `span` as `lane`'s, if that was waiting for it.
    pub(super) fn observe(
        &mut self,
        lane: &mut Lane,
        journal: &Lane,
        span: Nanos,
        is_writer_blocked: impl FnOnce() -> bool,
    ) {
        if lane.meter.sent_a_sync_write {
            (self.gap, self.commits) = (GAP, COMMITS);
            (self.sync, self.run) = (LONGEST_SYNC, LONGEST_RUN);
        }
        (self.is_waiting, self.is_stalled, self.occupancy) = (false, false, 0);
        if self.gap.0 == 0 || self.commits == 0 {
            self.sync = self.sync.since(span);
            if !self.may_be_in_sync() || !is_writer_blocked() {
                self.run = self.run.since(span);
                return;
            }
            self.run = LONGEST_RUN;
            self.is_stalled = !lane.is_busy() && journal.meter.in_disk.0 == 0;
        } else {
            self.occupancy = journal.meter.occupancy;
        }
        let idle = span.since(lane.meter.busy());
        let waited = idle.min(journal.meter.in_disk);
        lane.meter.in_disk = lane.meter.in_disk.plus(waited);
        if !lane.meter.sent_a_sync_write {
            self.gap = self.gap.since(idle.since(waited));
            self.commits = self.commits.saturating_sub(journal.meter.sent.syncs);
        }
        self.is_waiting = journal.is_busy() && !lane.is_busy();
        if waited.0 > 0 {
            self.progress = journal.last_progress;
        }
    }

    /// Whether the task that wrote may still be in `fsync`, though the journal is idle.
    pub(super) fn may_be_in_sync(&self) -> bool {
        self.sync.0 > 0 && self.run.0 > 0
    }

    /// Whether that task is blocked, and neither it nor the journal has a request.
    pub(super) fn is_stalled(&self) -> bool {
        self.is_stalled
    }

    pub(super) fn is_waiting(&self) -> bool {
        self.is_waiting
    }

    pub(super) fn progress(&self) -> Nanos {
        self.progress
    }
}
