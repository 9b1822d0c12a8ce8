// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the planner learns of the disk: how fast it is, how its cache empties, and whether it pauses.
//!
//! A cache completes writes before the disk has done them, and whoever comes next pays. So what a
//! flow wrote is taken to weigh on the disk until the cache can have emptied. That is its *backlog*.
//! The estimate errs on the slow side. This only keeps a writer under suspicion for longer, since it
//! is billed nothing unless someone loses time.

use super::arithmetic::{add, millis, percent, scale, times};
use super::pace::Pace;
use super::prices::Price;
use crate::lane::Lane;

/// Rates are in cost for this time. No cache hides two such stretches of writing.
const STRETCH: u64 = millis(250);
/// A cache is taken to hold this, to fill at most so many times as fast as it empties, and to empty
/// at no less than this rate. Below that a light writer would never be clear of suspicion.
const CACHE: u64 = 64 << 20;
const CACHE_SPEED: u64 = 16;
const SLOWEST: u64 = 4 << 20;
/// It is taken to empty at this percentage of the best rate that writes have kept up.
const DRAIN: u64 = 60;
/// While a victim waits and the disk completes nothing, a backlog does not fall below this.
const STUBBORN: u64 = 1 << 20;
/// A hold lasts for most of this, which leaves a request time to complete within a quarter of a second.
const HORIZON: u64 = millis(170);
/// A hold lasts for this percentage of the horizon at most. Unless the disk collects, it is also no
/// longer than this time, or than it takes so many queues like the present one to empty.
const HOLD: u64 = 75;
const LONGEST_HOLD: (u64, u64) = (millis(200), 3);
/// Turns must outlast the disk's pauses and its slowest requests so many times, up to a limit.
const PAUSES: u64 = 16;
const REQUESTS: u64 = 64;
const LONGEST_HORIZON: u64 = millis(1_600);
/// A silence that is this much longer than a flush explains is garbage collection.
const PAUSE: u64 = millis(50);
const PAUSE_MEMORY: u64 = millis(30_000);
/// Speed is taken over this long.
const SPRINT: u64 = millis(8);

/// Sums over the flows' readings of one period.
#[derive(Default)]
pub(super) struct Traffic {
    pub(super) completions: u64,
    pub(super) done: u64,
    pub(super) in_flight: u64,
    pub(super) occupancy: u64,
    pub(super) written: u64,
    pub(super) backlog: u64,
    /// The largest of the flows' usual requests.
    pub(super) largest: u64,
    /// Some request is waiting for the cache to empty.
    pub(super) is_syncing: bool,
    /// Some victim's request is overdue.
    pub(super) is_stalled: bool,
}

/// What one flow has completed since its speed was last taken.
#[derive(Default)]
pub(super) struct Sprint {
    time: u64,
    cost: u64,
    requests: u64,
}

#[derive(Default)]
pub(super) struct Disk {
    /// The best rate that any flow has touched, and that all writes have kept up.
    peak: u64,
    sustained: u64,
    pub(super) pace: Pace,
    /// The time that has passed of this stretch, and what was written in it and in the last.
    elapsed: u64,
    written: (u64, u64),
    /// The part of every backlog that is left after this period, as a fraction.
    left: (u64, u64),
    /// How long no request has completed, how much of that a flush explains, and the worst lately.
    silence: u64,
    excuse: u64,
    pub(super) pause: u64,
    last_pause: u64,
    /// The time since any request completed.
    pub(super) idle: u64,
    slowest_request: u64,
    /// The time that all requests in the disk take.
    queue: u64,
}

impl Disk {
    pub(super) fn note_speed(&mut self, sprint: &mut Sprint, lane: &Lane) {
        add(&mut sprint.time, lane.meter.in_disk.0);
        add(&mut sprint.cost, lane.meter.done);
        add(&mut sprint.requests, lane.meter.completions);
        if sprint.time >= SPRINT && sprint.requests >= times(lane.in_flight.max(2).into(), 2) {
            self.peak = self.peak.max(scale(sprint.cost, STRETCH, sprint.time));
            *sprint = Sprint::default();
        }
    }

    pub(super) fn step(&mut self, traffic: &Traffic, span: u64) {
        add(&mut self.written.0, traffic.written);
        add(&mut self.elapsed, span);
        if self.elapsed >= STRETCH {
            let written = scale(self.written.0, STRETCH, self.elapsed);
            self.sustained = percent(self.sustained, 98).max(written.min(self.written.1));
            (self.elapsed, self.written) = (0, (0, written));
        }
        let (backlog, fade) = (traffic.backlog, self.drain_rate().max(traffic.backlog));
        let left = backlog
            .saturating_sub(scale(fade, span, STRETCH))
            .min(CACHE);
        // Collection explains a silence just as well, and anyone may have set it off.
        let is_silent = traffic.is_stalled && traffic.completions == 0 && self.pause == 0;
        let least = if is_silent { STUBBORN } else { 0 };
        self.left = (left.max(least.min(backlog)), backlog);
        self.slowest_request = scale(traffic.largest, STRETCH, self.peak);
        self.queue = scale(traffic.occupancy, STRETCH, self.peak);
        let in_use = if traffic.in_flight > 0 { span } else { 0 };
        self.pace.note(in_use, traffic.done, traffic.completions);
        self.note_silence(traffic, span);
    }

    fn note_silence(&mut self, traffic: &Traffic, span: u64) {
        let fade = |pause| scale(pause, PAUSE_MEMORY.saturating_sub(span), PAUSE_MEMORY);
        (self.pause, self.last_pause) = (fade(self.pause), fade(self.last_pause));
        self.idle = if traffic.completions == 0 {
            self.idle.saturating_add(span)
        } else {
            0
        };
        if traffic.in_flight > 0 && traffic.completions == 0 && traffic.backlog > 0 {
            if traffic.is_syncing {
                let slowest = (self.peak / CACHE_SPEED).max(SLOWEST);
                self.excuse = self
                    .excuse
                    .max(scale(traffic.backlog, STRETCH, slowest).saturating_mul(2));
            }
            return add(&mut self.silence, span);
        }
        let silence = core::mem::take(&mut self.silence);
        if silence > PAUSE.saturating_add(core::mem::take(&mut self.excuse)) {
            // Collection recurs. One long wait may be for a cache that was filled unseen.
            let pause = silence.min(LONGEST_HORIZON / PAUSES);
            self.pause = self.pause.max(pause.min(self.last_pause));
            self.last_pause = pause;
        }
    }

    fn drain_rate(&self) -> u64 {
        // A disk that collects goes on working for a write long after its cache has let go of it.
        let by_peak = scale(self.peak / CACHE_SPEED, HORIZON, self.horizon_by_pauses());
        by_peak.max(percent(self.sustained, DRAIN)).max(SLOWEST)
    }

    /// The time for which writing `cost` may keep the disk at work.
    pub(super) fn drain_time(&self, cost: u64) -> u64 {
        scale(cost, STRETCH, self.drain_rate())
    }

    /// What is left of one flow's `backlog` after the last period.
    pub(super) fn drain(&self, backlog: u64) -> u64 {
        scale(backlog, self.left.0, self.left.1)
    }

    /// The cost that the disk completes in `time`, at its best.
    pub(super) fn capacity(&self, time: u64) -> u64 {
        scale(self.peak, time, STRETCH)
    }

    /// The same for writes, at the rate that they have been seen to keep up.
    pub(super) fn sustained_capacity(&self, time: u64) -> u64 {
        scale(self.sustained, time, STRETCH)
    }

    /// Whether anything was written in this stretch or the last.
    pub(super) fn has_writers(&self) -> bool {
        self.written != (0, 0)
    }

    pub(super) fn least_price(&self) -> Price {
        Price::of(STRETCH, self.peak)
    }

    fn horizon_by_pauses(&self) -> u64 {
        HORIZON.max(times(self.pause, PAUSES))
    }

    /// After being shut out for this long a flow gets a `request` through, which takes that time. Others'
    /// slow requests are no reason to hold a quick one for longer.
    pub(super) fn longest_hold(&self, request: u64) -> u64 {
        let by_pauses = percent(self.horizon_by_pauses(), HOLD);
        let most = LONGEST_HOLD.0.max(times(self.queue, LONGEST_HOLD.1));
        let horizon = self.horizon_for(request.min(self.slowest_request));
        percent(horizon, HOLD).min(most.max(by_pauses))
    }

    /// The time within which every flow has its turn. It bounds holds, credit and debt.
    pub(super) fn horizon(&self) -> u64 {
        self.horizon_for(self.slowest_request)
    }

    fn horizon_for(&self, request: u64) -> u64 {
        let by_requests = times(request, REQUESTS).min(LONGEST_HORIZON);
        self.horizon_by_pauses().max(by_requests)
    }
}
