// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a flow's requests would have taken alone, which is the time that it *kept*.
//!
//! Prices are learnt in passing, from the periods in which the flow happens to be alone.

use sched_core::Nanos;

use super::arithmetic::{add, credit, millis, percent, pour, scale, signed, times, within};
use super::load::{Load, Recent};
use super::prices::{Grade, Price, Prices, Sample, Sighting, ROUND_TRIP};
use crate::lane::Lane;

/// A wait that is this much longer than a period, beside others' cached writes, is for those.
pub(super) const STALL: u64 = millis(16);

/// The loads that the disk has seen, of any flow. They serve a flow that has not seen its own.
pub(super) type CommonPrices = Prices<28>;

/// One flow's period.
#[derive(Clone, Copy)]
pub(super) struct Period<'a> {
    pub(super) lane: &'a Lane,
    pub(super) recent: &'a Recent,
    pub(super) span: u64,
    pub(super) now: Nanos,
    pub(super) backlog: u64,
    /// How long the flow has now waited for a completion.
    pub(super) pause: u64,
    /// How long the disk pauses to collect garbage.
    pub(super) disk_pause: u64,
}

impl Period<'_> {
    fn evidence(&self) -> u64 {
        let depth = self.recent.in_disk(self.lane).max(2);
        scale(self.lane.meter.completions, ROUND_TRIP, depth)
    }
}

/// Who else was using the disk in a period.
#[derive(Clone, Copy, Default)]
pub(super) struct Company {
    /// No one, to speak of.
    pub(super) is_alone: bool,
    /// So few that a single request found no queue.
    pub(super) is_quiet: bool,
    /// Others' writes may have been in a cache.
    pub(super) is_doubtful: bool,
}

#[derive(Default)]
pub(super) struct Appraisal {
    prices: Prices<2>,
    /// These five are of its present load. A clean price was not spoilt by others' cached writes.
    pub(super) price: Price,
    pub(super) latency: u64,
    pub(super) is_trusted: bool,
    pub(super) is_clean: bool,
    /// The price is from a long look at this very load, however old.
    pub(super) is_exact: bool,
    /// What its completions were worth, less the time that it was counted as having kept.
    worth: i64,
    /// Its time in the disk since its last completion, if it has been alone for all of that.
    lap: Option<Sighting>,
    /// The load of its latest laps, the cheapest of them, its quickest request, and the laps beside
    /// others' cached writes.
    load: Load,
    cheapest: Price,
    pub(super) quickest: u64,
    stretch: Sighting,
    /// Its latest reads, and the best price that such a stretch has had beside others' writes.
    reads: Sighting,
    ceiling: Price,
    /// How far its writes have fallen behind the cheapest, and whether that shows a full cache.
    overdue: u64,
    is_blocked: bool,
}

impl Appraisal {
    pub(super) fn look_up(
        &mut self,
        recent: &Recent,
        latency: Nanos,
        common: &CommonPrices,
        least: Price,
        now: Nanos,
    ) {
        if core::mem::replace(&mut self.load, recent.load) != recent.load {
            (self.cheapest, self.quickest, self.stretch) = Default::default();
            (self.reads, self.ceiling) = Default::default();
        }
        if latency.0 > 0 && (self.quickest == 0 || latency.0 < self.quickest) {
            self.quickest = latency.0;
        }
        let samples = [self.prices.find(recent.load), common.find(recent.load)];
        let best = |is_good: &dyn Fn(&Sample) -> bool| {
            samples.into_iter().flatten().find(|&it| is_good(it))
        };
        let exact = best(&|it| it.is_exact() && it.is_trusted(now));
        let like = || (self.prices.like(recent.load)).chain(common.like(recent.load));
        let trusted = exact.or_else(|| best(&|it| it.is_trusted(now)));
        let sample = (trusted.or_else(|| best(&|it| it.price.is_known())))
            .or_else(|| like().find(|it| it.price.is_known()));
        self.price = sample.map_or(Price::default(), |it| {
            common.level(recent.load, it.price_for(recent.load, least))
        });
        self.is_clean = sample.is_some_and(|it| !it.is_doubtful());
        let one_at_a_time = Price::of(self.quickest, recent.request);
        if !self.is_clean
            && !recent.has_writes()
            && one_at_a_time.is_known()
            && one_at_a_time < self.price
        {
            // However full a cache is, now and then a read finds nothing in its way.
            self.price = one_at_a_time;
        }
        if self.ceiling.is_known()
            && self.ceiling < self.price
            && !self.ceiling.agrees_with(self.price)
        {
            self.price = self.ceiling;
        }
        self.latency = like().map(Sample::latency).find(|&it| it > 0).unwrap_or(0);
        self.is_trusted = trusted.is_some();
        self.is_exact = best(&Sample::is_exact).is_some();
    }

    /// A request counts as running at its speed alone until its price is used up, and as losing time
    /// from then on. So one that lasts for many periods makes no lump.
    ///
    /// Returns what the flow kept, and what its requests were worth beyond the time that they took.
    pub(super) fn keep(&mut self, period: Period<'_>) -> (u64, u64) {
        let (lane, price) = (period.lane, self.price);
        let coming = price.time(lane.in_flight_cost);
        let earned = (self.worth).saturating_add(signed(price.time(lane.meter.done)));
        // The disk goes on working for writes that its cache has taken.
        let cached = price.time(period.backlog);
        let at_work = credit(earned)
            .min(cached)
            .min(period.span)
            .max(lane.meter.in_disk.0);
        let kept = credit(earned.saturating_add(signed(coming))).min(at_work);
        // Luck evens out over a few requests. More than that is not saved up.
        let luck = (price.time(times(period.recent.request, 4)))
            .max(times(period.span.max(period.disk_pause), 2));
        let left = earned.saturating_sub(signed(kept));
        self.worth = within(left, coming, luck.max(cached));
        (kept, credit(left.saturating_sub(self.worth)))
    }

    /// Others' writes only slow reads down, so the best stretch beside those bounds their price.
    /// That corrects one that was taken too soon, while a cache was still emptying.
    pub(super) fn note_reads(&mut self, period: Period<'_>, company: Company, has_writers: bool) {
        let meter = &period.lane.meter;
        if period.recent.has_writes() || !(has_writers || company.is_alone) {
            return;
        }
        self.reads.include(Sighting {
            evidence: period.evidence(),
            cost: meter.done,
            time: meter.in_disk.0,
            ..Sighting::default()
        });
        if self.reads.is_a_stretch(period.disk_pause) {
            let stretch = core::mem::take(&mut self.reads);
            let price = Price::of(stretch.time, stretch.cost);
            if has_writers && price.beats(self.ceiling) {
                self.ceiling = price;
            } else if company.is_alone && !company.is_doubtful {
                self.ceiling = self.ceiling.creep();
            }
        }
    }

    /// Writes that take half as long again as they can have found the cache full. It stays so until
    /// their flow pauses.
    pub(super) fn note_blocking(&mut self, period: Period<'_>) {
        let (lane, load) = (period.lane, period.recent.load);
        if !self.cheapest.is_known()
            || !load.has_only_writes()
            || lane.meter.in_disk.0 < period.span
        {
            return (self.overdue, self.is_blocked) = (0, false);
        }
        let allowed = |cost| percent(self.cheapest.time(cost), 150);
        let (for_done, for_rest) = (allowed(lane.meter.done), allowed(lane.in_flight_cost));
        pour(&mut self.overdue, period.span, for_done, u64::MAX);
        self.is_blocked |= self.overdue > for_rest.max(period.span);
    }

    /// Notes the latency of a request that was on its own.
    pub(super) fn learn_latency(&mut self, period: Period<'_>, common: &mut CommonPrices) {
        let (load, latency) = (period.recent.load, period.lane.meter.latency);
        if latency.0 > 0 {
            self.prices.update(load, |it| it.add_latency(latency));
            common.update(load, |it| it.add_latency(latency));
        }
    }

    /// The flow was not alone, or not free to send as it would alone.
    pub(super) fn interrupt(&mut self) {
        self.lap = None;
    }

    /// It was both. Time is taken from one completion to another, so that no request is cut in two.
    pub(super) fn learn(
        &mut self,
        period: Period<'_>,
        is_doubtful: bool,
        common: &mut CommonPrices,
    ) {
        let (meter, pause) = (&period.lane.meter, period.pause);
        let grade = match (is_doubtful, self.is_blocked) {
            (true, _) => Grade::Doubtful,
            (false, false) => Grade::Clean,
            (false, true) => Grade::Steady,
        };
        let lap_of = |time| Sighting {
            time,
            grade,
            ..Sighting::default()
        };
        if let Some(lap) = &mut self.lap {
            add(&mut lap.time, meter.in_disk.0);
            lap.grade = if lap.grade == Grade::Doubtful {
                lap.grade
            } else {
                grade
            };
        }
        if meter.completions == 0 {
            // Several requests that start together are not yet a full pipeline.
            let began_now = pause <= period.span && period.lane.in_flight == 1;
            self.lap = self.lap.or(began_now.then(|| lap_of(meter.in_disk.0)));
            return;
        }
        if let Some(lap) = &mut self.lap {
            add(&mut lap.evidence, period.evidence());
            add(&mut lap.cost, meter.done);
            // A lap that is cut short may have caught only a lump of completions, or its stragglers.
            if lap.evidence < ROUND_TRIP && period.recent.load.is_deep() {
                return;
            }
        }
        let Some(mut lap) = self.lap.replace(lap_of(pause.min(meter.in_disk.0))) else {
            return;
        };
        lap.time = lap.time.saturating_sub(pause);
        let is_for_others =
            lap.grade == Grade::Doubtful || (period.disk_pause > 0 && !period.recent.has_writes());
        if lap.time > 0 && !(is_for_others && lap.time > period.span.saturating_add(STALL)) {
            self.note(lap, period, common);
        }
    }

    fn note(&mut self, lap: Sighting, period: Period<'_>, common: &mut CommonPrices) {
        let (load, now, pause) = (period.recent.load, period.now, period.disk_pause);
        let price = Price::of(lap.time, lap.cost);
        if price.beats(self.cheapest) {
            self.cheapest = price;
        }
        let is_known = self.prices.find(load).is_some_and(|it| it.price.is_known());
        let mut update = |change: &dyn Fn(&mut Sample)| {
            self.prices.update(load, change);
            common.update(load, change);
        };
        if lap.grade > Grade::Doubtful || load.has_only_writes() || !is_known {
            return update(&|it| it.add(lap, pause, now));
        }
        self.stretch.include(lap);
        if self.stretch.is_a_stretch(pause) {
            let stretch = core::mem::take(&mut self.stretch);
            update(&|it| it.bound(stretch, now));
        }
    }
}
