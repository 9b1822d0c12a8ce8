// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A *price* is the time that a unit of cost takes when its flow has the disk alone.
//!
//! Prices are remembered by load. So a change of load needs no detecting, and a program that goes
//! through phases finds each one's price again.

use sched_core::Nanos;

use super::arithmetic::{add, millis, scale, times};
use super::load::Load;

/// The unit in which evidence is counted: as many completions as there are requests in the disk.
pub(super) const ROUND_TRIP: u64 = 256;
/// Completions come in lumps, so less than this says nothing.
const ENOUGH: u64 = 3 * ROUND_TRIP;
/// A price is the mean of about this much evidence, and of at least this time.
const MEMORY: (u64, u64) = (32 * ROUND_TRIP, millis(32));
/// What others left in a cache only slows reads down. So a doubtful price goes by the best stretch of
/// this length, and creeps up by this part for each worse one.
const STRETCH: u64 = millis(6);
const CREEP: u64 = 128;
/// A short sample can be off by this part.
pub(super) const ROUGHNESS: u64 = 5;
/// A stretch may be faster than a true price by this part.
const NOISE: u64 = 12;
/// Disks drift. A price is trusted for so many times the time that it was seen for, up to a limit.
const LIFE: (u64, u64) = (256, millis(8_000));
/// A slow disk gives little evidence, and a look this long has to do.
const LONG_LOOK: u64 = millis(250);
const ONE: u64 = 1 << 16;

/// Nanoseconds for each unit of cost, in fixed point. Zero if unknown.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) struct Price(u64);

impl Price {
    pub(super) fn of(time: u64, cost: u64) -> Self {
        Self(scale(time, ONE, cost))
    }

    pub(super) fn is_known(self) -> bool {
        self.0 > 0
    }

    pub(super) fn time(self, cost: u64) -> u64 {
        times(self.0, cost) / ONE
    }

    /// The cost that takes `time`. It has no limit if the price is unknown.
    pub(super) fn cost(self, time: u64) -> u64 {
        times(time, ONE).checked_div(self.0).unwrap_or(u64::MAX)
    }

    /// Whether it is lower than the `best` so far, which may be unknown.
    pub(super) fn beats(self, best: Self) -> bool {
        self < best || !best.is_known()
    }

    /// A little higher, since disks drift.
    pub(super) fn creep(self) -> Self {
        Self(self.0.saturating_add(self.0 / CREEP))
    }

    /// Whether the two differ by no more than a short sample can be off.
    pub(super) fn agrees_with(self, other: Self) -> bool {
        self.0.abs_diff(other.0) < self.0.max(other.0) / ROUGHNESS
    }
}

/// What a write cache may have done to a sighting. A better one replaces all that are worse.
#[derive(Clone, Copy, Default, PartialEq, PartialOrd)]
pub(super) enum Grade {
    /// Others' writes may have been in it, so the price may be too high.
    #[default]
    Doubtful,
    /// They were not. A writer may have found room in it, so its price may be too low.
    Clean,
    /// A writer had filled it, and went at the speed at which it empties.
    Steady,
}

/// What a flow completed, and in what time, while no one else had requests in the disk.
#[derive(Clone, Copy, Default)]
pub(super) struct Sighting {
    pub(super) evidence: u64,
    pub(super) cost: u64,
    pub(super) time: u64,
    pub(super) grade: Grade,
}

impl Sighting {
    pub(super) fn include(&mut self, more: Self) {
        add(&mut self.evidence, more.evidence);
        add(&mut self.time, more.time);
        add(&mut self.cost, more.cost);
        self.grade = more.grade;
    }

    /// Whether it is too long to be fast by luck, on a disk that makes such a `pause`.
    pub(super) fn is_a_stretch(&self, pause: u64) -> bool {
        self.evidence >= times(ENOUGH, 4) && self.time >= STRETCH.max(pause)
    }
}

/// What has been seen of one load.
#[derive(Clone, Copy, Default)]
pub(super) struct Sample {
    load: Load,
    /// The latency of a request that is on its own, and how many of those were seen.
    singles: u8,
    latency: u32,
    /// Unknown until there has once been enough evidence.
    pub(super) price: Price,
    sum: Sighting,
    seen: Nanos,
}

impl Sample {
    /// The least that a like `load` can cost, by this sample, on a disk where nothing is under `least`.
    pub(super) fn price_for(&self, load: Load, least: Price) -> Price {
        let side_by_side = self
            .price
            .0
            .wrapping_shr(load.octaves_deeper_than(self.load).into());
        Price(side_by_side.max(least.0.min(self.price.0)).max(1))
    }

    pub(super) fn is_doubtful(&self) -> bool {
        self.sum.grade == Grade::Doubtful
    }

    fn is_fresh(&self, now: Nanos) -> bool {
        now.since(self.seen).0 < times(self.sum.time, LIFE.0).min(LIFE.1)
    }

    /// It has enough evidence to go against what other flows saw of the same load.
    pub(super) fn is_exact(&self) -> bool {
        self.sum.evidence >= times(ENOUGH, 4) || self.sum.time >= LONG_LOOK
    }

    pub(super) fn is_trusted(&self, now: Nanos) -> bool {
        self.sum.evidence >= ENOUGH && !self.is_doubtful() && self.is_fresh(now)
    }

    /// The mean must span several of the disk's `pause`s too.
    pub(super) fn add(&mut self, more: Sighting, pause: u64, now: Nanos) {
        let is_stale = !self.is_fresh(now);
        let sum = &mut self.sum;
        if more.grade < sum.grade && self.price.is_known() {
            if !is_stale {
                return;
            } else if more.grade == Grade::Doubtful {
                // The old price is the best to be had.
                return self.seen = now;
            }
        }
        let is_stale = is_stale && sum.evidence >= ENOUGH;
        if more.grade != sum.grade {
            *sum = Sighting::default();
        } else if is_stale
            || (sum.evidence >= MEMORY.0 && sum.time >= MEMORY.1.max(times(pause, 16)))
        {
            sum.evidence = if is_stale { 0 } else { sum.evidence / 2 };
            (sum.time, sum.cost) = (sum.time / 2, sum.cost / 2);
        }
        sum.include(more);
        self.seen = now;
        if sum.evidence >= ENOUGH {
            self.price = Price::of(sum.time, sum.cost);
        }
    }

    /// Others' cached writes only slow a flow down, so a `stretch` beside them bounds its price.
    pub(super) fn bound(&mut self, stretch: Sighting, now: Nanos) {
        let (price, old) = (Price::of(stretch.time, stretch.cost).0, self.price.0);
        if self.is_doubtful() || !self.price.is_known() {
            let most = self.price.creep().0;
            self.price = Price(if old == 0 { price } else { price.min(most) });
            self.sum = stretch;
        } else if price < old.saturating_sub(old / NOISE) {
            self.price = Price(price);
            (self.sum.time, self.sum.cost) = (stretch.time, stretch.cost);
        }
        self.seen = if self.is_fresh(now) { self.seen } else { now };
    }

    /// Zero until a few were seen, and more for a mix, which must have shown its slowest kind.
    pub(super) fn latency(&self) -> u64 {
        match self.singles >= if self.load.is_mixed() { 12 } else { 3 } {
            true => self.latency.into(),
            false => 0,
        }
    }

    /// Too low a latency costs throughput, so a mix goes by its slowest requests.
    pub(super) fn add_latency(&mut self, latency: Nanos) {
        let was_known = self.latency() > 0;
        self.singles = self.singles.saturating_add(1).min(16);
        let (count, old) = (u64::from(self.singles), u64::from(self.latency));
        let sum = times(old, count.saturating_sub(1)).saturating_add(latency.0);
        let least = if self.load.is_mixed() { latency.0 } else { 0 };
        self.latency = scale(sum, 1, count).max(least).min(u32::MAX.into()) as u32;
        if !was_known && self.latency() > 0 && self.load.is_deep() {
            // So far its window was a guess, and may have slowed it.
            self.sum = Sighting {
                grade: self.sum.grade,
                ..Sighting::default()
            };
        }
    }
}

/// The `N` loads that were last seen, the latest first.
pub(super) struct Prices<const N: usize>([Sample; N]);

impl<const N: usize> Default for Prices<N> {
    fn default() -> Self {
        Self([Sample::default(); N])
    }
}

impl<const N: usize> Prices<N> {
    fn samples(&self) -> impl Iterator<Item = &Sample> {
        (self.0.iter()).take_while(|sample| sample.load != Load::default())
    }

    pub(super) fn find(&self, load: Load) -> Option<&Sample> {
        self.samples().find(|sample| sample.load == load)
    }

    /// The loads that differ from `load` in nothing but depth.
    pub(super) fn like(&self, load: Load) -> impl Iterator<Item = &Sample> {
        self.samples().filter(move |it| it.load.is_like(load))
    }

    /// `price`, or that of a like load if the two agree. Like flows then pay exactly the same.
    pub(super) fn level(&self, load: Load, price: Price) -> Price {
        let sure = self.like(load).filter(|it| !it.is_doubtful());
        (sure.map(|it| it.price).find(|it| it.agrees_with(price))).unwrap_or(price)
    }

    pub(super) fn update(&mut self, load: Load, change: impl FnOnce(&mut Sample)) {
        let found = self.0.iter().position(|sample| sample.load == load);
        if let Some(later) = self.0.get_mut(..=found.unwrap_or(N.saturating_sub(1))) {
            later.rotate_right(1);
        }
        if let Some(sample) = self.0.first_mut() {
            if found.is_none() {
                *sample = Sample::default();
                sample.load = load;
            }
            change(sample);
        }
    }
}
