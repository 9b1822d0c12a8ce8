// SPDX-License-Identifier: GPL-2.0 OR MIT

//! IDLE and SCHED, and the bandwidths that steer α.
//!
//! The paper measures each type's maximum bandwidth beforehand. If that was not done, SCHED opens
//! with a probe: FUA writes are held for a fifth of an epoch, and the second half of that shows what
//! reads get alone. Reads are never held, so the writes' maximum is inferred: in IDLE they had
//! whatever fraction of the disk the reads did not.

use sched_core::{Nanos, Relaxed};

use crate::alpha::{scale, Alpha, Standing};
use crate::settings::{PerType, Settings};

/// If reads lost next to nothing in IDLE, the writes' maximum is taken as this many times their rate.
const GREATEST_HEADROOM: u64 = 16;

/// Running totals of what was dispatched.
#[derive(Clone, Copy, Default)]
pub(crate) struct Totals {
    pub(crate) now: Nanos,
    pub(crate) requests: PerType<u64>,
    pub(crate) bytes: PerType<u64>,
}

impl Totals {
    fn requests_since(&self, start: &Self) -> PerType<u64> {
        PerType {
            read: self.requests.read.wrapping_sub(start.requests.read),
            fua: self.requests.fua.wrapping_sub(start.requests.fua),
        }
    }

    fn has_both_since(&self, start: &Self) -> bool {
        let PerType { read, fua } = self.requests_since(start);
        read > 0 && fua > 0
    }

    fn kbps_since(&self, start: &Self) -> PerType<u64> {
        let micros = self.now.since(start.now).as_micros();
        let rate = |now: u64, then: u64| scale(now.wrapping_sub(then) >> 10, 1_000_000, micros);
        PerType {
            read: rate(self.bytes.read, start.bytes.read),
            fua: rate(self.bytes.fua, start.bytes.fua),
        }
    }
}

/// What can be read without the disk's lock.
#[derive(Default)]
pub(crate) struct Status {
    pub(crate) scheduling: Relaxed<bool>,
    pub(crate) alpha: Relaxed<u64>,
    pub(crate) measured_kbps: PerType<Relaxed<u64>>,
    pub(crate) fair_kbps: PerType<Relaxed<u64>>,
    pub(crate) estimated_max_kbps: PerType<Relaxed<u64>>,
    /// When the present stage is over, and in IDLE also the total of requests to look again at.
    pub(crate) stage_ends: Relaxed<Nanos>,
    pub(crate) enough_requests: Relaxed<u64>,
}

#[derive(Clone, Copy, Default, PartialEq)]
enum Stage {
    #[default]
    Idle,
    Draining,
    Probing,
    Epoch,
}

#[derive(Default)]
pub(crate) struct Phases {
    stage: Stage,
    stage_start: Totals,
    /// When IDLE had counted half of its threshold.
    halfway: Option<Totals>,
    sched_start: Nanos,
    /// The paper's I_read and I_fua, and the bandwidths that went with them.
    issued: PerType<u64>,
    idle_kbps: PerType<u64>,
    alpha: Alpha,
    /// Whether a type was short of its part in the last epoch.
    was_off: bool,
}

impl Phases {
    /// The FUA writes that a read lets through, or `None` if they are not held.
    pub(crate) fn throttle(&self) -> Option<Alpha> {
        match self.stage {
            Stage::Idle => None,
            Stage::Draining | Stage::Probing => Some(Alpha(0)),
            Stage::Epoch => Some(self.alpha),
        }
    }

    fn stage_ends(&self, settings: &Settings) -> Nanos {
        let epoch = Nanos::from_millis(settings.epoch_ms.get());
        self.stage_start.now.plus(match self.stage {
            Stage::Idle => Nanos::from_millis(settings.reset_period_ms.get()),
            Stage::Draining | Stage::Probing => Nanos(epoch.0 / 10),
            Stage::Epoch => epoch,
        })
    }

    /// Moves on to the next stage if it is time.
    pub(crate) fn advance(&mut self, totals: Totals, settings: &Settings, status: &Status) {
        let issued = totals.requests_since(&self.stage_start);
        let is_over = totals.now >= self.stage_ends(settings);
        let (count, threshold) = (
            issued.read.saturating_add(issued.fua),
            settings.threshold.get(),
        );
        if count > threshold / 2 {
            self.halfway.get_or_insert(totals);
        }
        if is_over || (count > threshold && self.stage == Stage::Idle) {
            let measured = totals.kbps_since(&self.stage_start);
            let has_both = totals.has_both_since(&self.stage_start);
            self.stage = match self.stage {
                Stage::Idle if is_over || !has_both => Stage::Idle,
                Stage::Idle => self.start_sched(totals, settings, status),
                Stage::Draining => Stage::Probing,
                Stage::Probing => {
                    status.estimated_max_kbps.set(self.estimate(measured.read));
                    status.fair_kbps.set(self.fair_kbps(settings, status));
                    Stage::Epoch
                }
                // With one type gone there is nothing to balance, and nothing to keep a timer for.
                Stage::Epoch if !has_both => Stage::Idle,
                Stage::Epoch => self.end_epoch(totals.now, measured, settings, status),
            };
            (self.stage_start, self.halfway) = (totals, None);
        }
        let PerType { read, fua } = self.stage_start.requests;
        let next_mark = self.halfway.map_or(threshold / 2, |_| threshold);
        let enough = read.wrapping_add(fua).saturating_add(next_mark);
        status.enough_requests.set(enough);
        status.stage_ends.set(self.stage_ends(settings));
        status.scheduling.set(self.stage != Stage::Idle);
        status.alpha.set(self.alpha.0);
    }

    fn start_sched(&mut self, totals: Totals, settings: &Settings, status: &Status) -> Stage {
        // Until the writes have queued up in the disk, reads run as if alone. So the first half of
        // the count overstates them.
        let settled = self.halfway.filter(|half| totals.has_both_since(half));
        let start = settled.unwrap_or(self.stage_start);
        (self.sched_start, self.was_off) = (totals.now, false);
        self.issued = totals.requests_since(&start);
        self.idle_kbps = totals.kbps_since(&start);
        self.alpha = Alpha::initial(self.issued);
        status.measured_kbps.set(self.idle_kbps);
        let read_max = settings.max_kbps.read.get();
        if read_max == 0 {
            return Stage::Draining;
        }
        status.estimated_max_kbps.set(self.estimate(read_max));
        status.fair_kbps.set(self.fair_kbps(settings, status));
        Stage::Epoch
    }

    fn estimate(&self, reads_alone: u64) -> PerType<u64> {
        let PerType { read, fua } = self.idle_kbps;
        let read_max = reads_alone.max(read);
        let lost = read_max
            .saturating_sub(read)
            .max(read_max / GREATEST_HEADROOM);
        PerType {
            read: read_max,
            fua: scale(fua, read_max, lost),
        }
    }

    /// Equation 1.
    fn fair_kbps(&self, settings: &Settings, status: &Status) -> PerType<u64> {
        let total = self.issued.read.saturating_add(self.issued.fua);
        let estimated = status.estimated_max_kbps.get();
        let fair = |set: u64, estimated: u64, issued: u64| {
            scale(if set > 0 { set } else { estimated }, issued, total)
        };
        PerType {
            read: fair(
                settings.max_kbps.read.get(),
                estimated.read,
                self.issued.read,
            ),
            fua: fair(settings.max_kbps.fua.get(), estimated.fua, self.issued.fua),
        }
    }

    fn end_epoch(
        &mut self,
        now: Nanos,
        measured: PerType<u64>,
        settings: &Settings,
        status: &Status,
    ) -> Stage {
        let fair = self.fair_kbps(settings, status);
        status.fair_kbps.set(fair);
        status.measured_kbps.set(measured);
        let percent = settings.feedback_percent.get();
        if let Some(standing) = Standing::of(measured, fair).filter(|_| percent > 0) {
            // An epoch that was far off was changing as it went, so its step needs a second.
            let was_off = core::mem::replace(&mut self.was_off, standing.is_off(percent));
            if was_off || self.was_off {
                self.alpha = self.alpha.evened(standing);
            }
        }
        if now.since(self.sched_start) >= Nanos::from_millis(settings.sched_phase_ms.get()) {
            Stage::Idle
        } else {
            Stage::Epoch
        }
    }
}
