// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Learns a flow's price, from a brief turn with the disk to itself.
//!
//! This is the paper's calibration, done while running and for the loads that are there. The rate
//! is measured over stretches of growing length, until two in a row agree. Writes make that take
//! longer: they go on disturbing the disk after they complete, and a cache hides their own cost
//! until it is full.

use sched_core::{FlowId, Nanos};

use super::arithmetic::{add, agree, scale, times};
use super::depth::INITIAL;
use super::prices::{Load, Price};
use super::tenant::Tenant;
use crate::lane::Grant;

/// Measuring starts no sooner than this, or than the second after writes.
const SETTLING: Nanos = Nanos::from_millis(2);
const SETTLING_AFTER_WRITES: Nanos = Nanos::from_millis(80);
/// That suits a disk that reads in this time, plus a nanosecond for two bytes.
const USUAL_READ: Nanos = Nanos::from_micros(100);
const LONGEST_SETTLING: Nanos = Nanos::from_millis(800);
const SHORTEST_STRETCH: Nanos = Nanos::from_millis(8);
/// A survey goes on across the rests of a flow that sends in bursts.
const LONGEST_REST: Nanos = Nanos::from_millis(100);
/// A disk that collects garbage takes writes in waves, and a stretch must hold several.
const STRETCH_IN_PAUSES: u64 = 6;
const LEAST_COMPLETIONS: u64 = 4;
/// Reads meet on dies by chance. A stretch holds this many windows of them, or the second in all.
const ENOUGH_READS: (u64, u64) = (4, 256);
/// So many quick reads in a row show that the disk has recovered from writes.
const PROBES: u64 = 12;
/// A disk whose reads are still slow after this is taken to be so always, as a throttled one is.
const LONGEST_RECOVERY: Nanos = Nanos::from_millis(1_500);
/// Percent.
const STEADY: u64 = 5;
/// A rate that is never steady is taken as it is after this many stretches.
const MOST_STRETCHES: u32 = 6;
const LONGEST: Nanos = Nanos::from_millis(3_000);
/// Running totals, up to a completion.
#[derive(Clone, Copy, Default)]
struct Mark {
    busy: Nanos,
    done: u64,
    completions: u64,
}

impl Mark {
    fn price_since(self, earlier: Self) -> Price {
        Price::of(
            self.busy.since(earlier.busy),
            self.done.saturating_sub(earlier.done),
        )
    }
}

pub(super) struct Survey {
    pub(super) flow: FlowId,
    pub(super) load: Load,
    /// The same, as it was with the disk to itself. In company, a lack of tags can hide its depth.
    load_alone: Load,
    pub(super) began: Nanos,
    /// The others still have requests in the disk.
    is_draining: bool,
    /// When the flow was let in.
    opened: Option<Nanos>,
    /// Measuring starts then, and no sooner than `settling` after the flow is let in.
    pub(super) settled: Nanos,
    settling: Nanos,
    /// Others' writes may still be keeping a reader from the flash.
    after_writes: bool,
    /// It sends one request at a time until they have, so that each wait for the flash shows.
    is_probing: bool,
    busy: Nanos,
    last_busy: Nanos,
    window: u64,
    window_set: Mark,
    latest: Mark,
    /// Where the last stretch began, and this one.
    previous: Option<Mark>,
    start: Mark,
    stretch_began: Nanos,
    stretches: u32,
    longest_pause: Nanos,
}

/// How a survey ended.
#[derive(Clone, Copy)]
pub(super) enum Outcome {
    Priced(Load, Price),
    /// The writes paused, or ran out, so this may be only the speed of a cache.
    Glimpsed(Load, Price),
    /// The flow went quiet, or its requests never came back.
    Abandoned,
}

impl Survey {
    /// `last_write` is when the disk was last written to, unless it is known to have recovered.
    pub(super) fn new(
        flow: FlowId,
        load: Load,
        last_write: Option<Nanos>,
        is_cache_full: bool,
        now: Nanos,
    ) -> Self {
        let settled = match (load.has_writes(), last_write) {
            (true, _) if is_cache_full && load.fills_a_cache() => now.plus(SHORTEST_STRETCH),
            // With few writes of its own, it is slow to push what others left out of the cache.
            (true, _) if is_cache_full || load.mixes() => now.plus(times(SETTLING_AFTER_WRITES, 3)),
            (true, _) => now.plus(SETTLING_AFTER_WRITES),
            (false, Some(last)) => last.plus(SETTLING_AFTER_WRITES),
            (false, None) => now,
        };
        // The cache empties while the others drain, and then only its own writes can fill it.
        let settling = match load.fills_a_cache() {
            true => settled.since(now),
            false => SETTLING,
        };
        let after_writes = !load.has_writes() && last_write.is_some();
        Self {
            flow,
            load,
            load_alone: Load::default(),
            began: now,
            is_draining: true,
            opened: None,
            settled: settled.max(now.plus(settling)),
            settling,
            after_writes,
            is_probing: after_writes,
            busy: Nanos(0),
            last_busy: now,
            window: INITIAL,
            window_set: Mark::default(),
            latest: Mark::default(),
            previous: None,
            start: Mark::default(),
            stretch_began: now,
            stretches: 0,
            longest_pause: Nanos(0),
        }
    }

    /// Whether `other` still has requests in the disk from before the survey.
    pub(super) fn waits_for(&self, flow: FlowId, other: &Tenant, now: Nanos) -> bool {
        let is_old = other.pause() >= now.since(self.began) || other.lane.in_flight > 1;
        flow != self.flow && other.lane.in_flight > 0 && is_old && !other.is_stuck
    }

    /// The subject waits for the others too, since a disk that serves reads first would never drain.
    pub(super) fn grant(&self, flow: FlowId) -> Grant {
        match flow == self.flow && !self.is_draining {
            true => Grant {
                window: if self.is_probing { 1 } else { self.window },
                ..Grant::OPEN
            },
            false => Grant::CLOSED,
        }
    }

    /// Takes one period's readings of the subject. Returns the outcome when there is one.
    pub(super) fn step(&mut self, tenant: &Tenant, must_wait: bool, now: Nanos) -> Option<Outcome> {
        let is_late = now.since(self.began) >= LONGEST;
        self.is_draining &= must_wait && !is_late;
        if tenant.is_busy() || tenant.lane.meter.busy.0 > 0 {
            self.last_busy = now;
        }
        let rest = match self.latest.completions {
            0 => SHORTEST_STRETCH,
            _ => LONGEST_REST,
        };
        let quiet = now.since(self.last_busy) > rest;
        if tenant.is_stuck || (quiet && self.latest.completions == 0) {
            return Some(Outcome::Abandoned);
        }
        if quiet {
            // It sends too seldom to be steady, and this is all that there is to know.
            let since = self.previous.unwrap_or(self.start);
            let since = Some(since).filter(|mark| mark.done < self.latest.done);
            let price = Mark {
                busy: self.busy,
                ..self.latest
            }
            .price_since(since.unwrap_or_default());
            return Some(self.outcome(price, now));
        }
        if self.is_draining {
            self.settled = self.settled.max(now.plus(self.settling));
            return None;
        }
        // The first reading is of the time before it was let in.
        match self.opened {
            Some(_) => self.record(tenant),
            None => self.opened = Some(now),
        }
        if self.after_writes && now.since(self.began) >= LONGEST_RECOVERY {
            self.stop_probing(tenant, now);
            self.after_writes = false;
        }
        if self.is_probing {
            self.probe(tenant, now);
            return None;
        }
        // The window follows the rate, which follows the window until the disk is full.
        let price = self.latest.price_since(self.window_set);
        if self.latest.completions
            > self
                .window_set
                .completions
                .saturating_add(tenant.lane.in_flight.into())
        {
            self.window = self.load.window(price, tenant.lane.last_cost);
            self.window_set = self.latest;
        }
        // The first few pay for what others left in the cache.
        if now < self.settled || self.start.completions < LEAST_COMPLETIONS && !is_late {
            self.next_stretch(None, now);
            return None;
        }
        let completions = (self.latest.completions).saturating_sub(self.start.completions);
        let shortest = match self.load.has_writes() {
            true => times(SHORTEST_STRETCH, 2).max(times(self.longest_pause, STRETCH_IN_PAUSES)),
            false => SHORTEST_STRETCH,
        };
        let length = shortest.max(Nanos(now.since(self.settled).0 / 3));
        if is_late && completions == 0 {
            return Some(Outcome::Abandoned);
        }
        let is_short = now.since(self.stretch_began) < length
            || completions < self.least_completions(tenant.lane.in_flight.into());
        if self.is_disturbed(tenant) {
            self.next_stretch(None, now);
            return None;
        }
        if is_short && !is_late {
            return None;
        }
        self.stretches = self.stretches.saturating_add(1);
        let per_unit = |price: Price| price.time(1 << 30);
        let is_steady = self.previous.is_some_and(|previous| {
            let before = per_unit(self.start.price_since(previous));
            agree(
                before,
                per_unit(self.latest.price_since(self.start)),
                STEADY,
            )
        });
        if is_steady || is_late || self.stretches >= MOST_STRETCHES {
            let price = self.latest.price_since(self.previous.unwrap_or(self.start));
            return Some(self.outcome(price, now));
        }
        self.next_stretch(Some(self.start), now);
        None
    }

    fn outcome(&self, price: Price, now: Nanos) -> Outcome {
        let idle = now
            .since(self.opened.unwrap_or(self.began))
            .since(self.busy);
        let load = self.load.with_depth_of(&self.load_alone);
        let was_continuous = self.previous.is_some() && times(idle, 8) <= self.busy;
        match was_continuous || !self.load.may_linger() {
            true => Outcome::Priced(load, price),
            false => Outcome::Glimpsed(load, price),
        }
    }

    fn least_completions(&self, in_flight: u64) -> u64 {
        let reads = match self.load.has_writes() {
            true => 0,
            false => in_flight.saturating_mul(ENOUGH_READS.0).min(ENOUGH_READS.1),
        };
        LEAST_COMPLETIONS.max(in_flight).max(reads)
    }

    fn probe(&mut self, tenant: &Tenant, now: Nanos) {
        let clean = (self.latest.completions).saturating_sub(self.start.completions);
        // A slow disk is as slow to empty its cache.
        let usual = USUAL_READ
            .0
            .saturating_add(u64::from(tenant.lane.last_cost.0) / 2);
        let settling = self.settled.since(self.began).0;
        let settling = scale(settling, tenant.lane.quickest.0, usual).min(LONGEST_SETTLING.0);
        if self.longest_pause > times(tenant.lane.quickest, 2).max(SETTLING) {
            self.next_stretch(None, now);
        } else if clean >= PROBES && now >= self.settled.max(self.began.plus(Nanos(settling))) {
            self.stop_probing(tenant, now);
        }
    }

    fn stop_probing(&mut self, tenant: &Tenant, now: Nanos) {
        (self.is_probing, self.window_set) = (false, self.latest);
        self.settled = now.plus(times(tenant.lane.quickest, 4).max(SETTLING));
    }

    fn record(&mut self, tenant: &Tenant) {
        let (meter, pause) = (&tenant.lane.meter, tenant.pause());
        self.longest_pause = self.longest_pause.max(pause);
        self.busy = self.busy.plus(meter.busy);
        if !self.is_probing {
            self.load_alone.include(&tenant.sample());
        }
        if meter.completions > 0 {
            self.latest.busy = self.busy.since(pause);
            add(&mut self.latest.done, meter.done);
            add(&mut self.latest.completions, meter.completions);
        }
    }

    /// Alone on a disk that has recovered, a reader never waits much longer than it ever has.
    fn is_disturbed(&self, tenant: &Tenant) -> bool {
        self.after_writes && self.longest_pause > times(tenant.lane.quickest, 4).max(SETTLING)
    }

    fn next_stretch(&mut self, previous: Option<Mark>, now: Nanos) {
        (self.previous, self.start, self.stretch_began) = (previous, self.latest, now);
        if !self.load.has_writes() || previous.is_none() {
            self.longest_pause = Nanos(0);
        }
    }
}
