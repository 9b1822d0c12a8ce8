// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which price a flow is charged: that of its survey, that of a like flow's, or a guess.
//!
//! The planner takes a *look* at each flow's load every so often, to see whether that still fits.

use sched_core::Nanos;

use super::arithmetic::{add, percent, scale};
use super::load::{Load, Mix, WELL_KNOWN};
use super::prices::{Known, Price, PriceList, Source};
use super::tenant::{Tenant, WHOLE};

/// A flow's load is judged once it has either of these: so many requests in so much time. An
/// unknown one is judged sooner, since it has no promise until then.
const LOOKS: &[(u64, Nanos)] = &[
    (64, Nanos::from_millis(100)),
    (8, Nanos::from_millis(400)),
    (2, Nanos::from_millis(1_000)),
];
const FIRST_LOOKS: &[(u64, Nanos)] = &[(16, Nanos::from_millis(20)), (1, Nanos::from_millis(100))];
const CHANGED_PERCENT: u64 = 50;
/// So many requests, at this percentage of their speed alone, show that the price is wrong.
const FASTER: (u64, u64) = (24, 120);
/// A cache is taken to be at most this many times as fast as the flash behind it.
const CACHE_SPEEDUP: u64 = 12;
/// What others left in a cache slows a mix for longer than a survey lasts, and what they left to collect
/// slows any writer. So up to this percentage is taken off such a price, as long as that comes to no more
/// than the second of the disk's time.
const BENEFIT: (u64, u64) = (15, 1);

/// For a load that is new, and must wait for its survey.
#[derive(Clone, Copy)]
struct Guess {
    price: Price,
    /// The percentage of that which a cache may be hiding.
    doubt: u64,
}

#[derive(Default)]
pub(super) struct Appraisal {
    guess: Option<Guess>,
    /// The least that its requests took in the disk, over a look.
    fastest: Option<Price>,
    look: Look,
    mix: Mix,
    /// The last look was at a load that the known price is not for.
    was_misfit: bool,
    /// The last look was faster than that price allows.
    was_faster: bool,
}

/// Sums since the last look.
#[derive(Default)]
struct Look {
    load: Load,
    done: u64,
    held: Nanos,
    shut_out: Nanos,
    busy: Nanos,
    span: Nanos,
}

impl Guess {
    /// It errs on the low side, since a flow that is charged too much has no remedy. Alone, the requests
    /// would not have been `in_disk` for longer than they were, unless a cache hid what they cost.
    fn new(
        load: &Load,
        own: Option<Price>,
        in_disk: Option<Price>,
        prices: &PriceList,
        reference: Price,
    ) -> Self {
        let reading = prices.best(load, Load::read_percent);
        let writing = prices.best(load, Load::write_percent);
        let best = match load.writes_often() {
            // That says nothing of what a flush takes.
            true => writing
                .filter(|_| !load.syncs())
                .map(|price| price.max(reading.unwrap_or(price))),
            false => reading.map(|price| price.min(reference)),
        };
        let so_far = own.or(best).unwrap_or(reference);
        let bound = in_disk.map_or(so_far, |in_disk| in_disk.min(so_far));
        let price = match load.writes_often() {
            true => bound.max(writing.unwrap_or(so_far)),
            false => bound,
        };
        let doubt = match load.may_linger() {
            true => writing.map_or(u64::MAX, |_| load.amplification()),
            false => 0,
        };
        Self { price, doubt }
    }
}

impl Tenant {
    /// What it pays, where `reference` is the price of the heaviest flow.
    pub(super) fn charge(&self, reference: Price, disk_collects: bool) -> Price {
        let known = match (self.appraisal.guess, &self.known) {
            (Some(guess), _) => return guess.price.snapped_to(reference),
            (None, None) => return reference,
            (None, Some(known)) => known,
        };
        let price = known.price.snapped_to(reference);
        let may_be_dear = known.load.mixes() || (disk_collects && known.load.writes_often());
        if price == reference || !may_be_dear {
            return price;
        }
        let benefit = scale(WHOLE, BENEFIT.1, self.due).min(BENEFIT.0);
        price.percent(100u64.saturating_sub(benefit))
    }

    /// The most that the disk may need for its requests, as a percentage of its price, if that may be
    /// more.
    pub(super) fn doubt(&self) -> Option<u64> {
        let (price, most) = match (self.appraisal.guess, &self.known) {
            (Some(guess), _) => (guess.price, guess.doubt),
            (None, Some(known)) if known.source == Source::Glimpse => (known.price, u64::MAX),
            _ => return None,
        };
        let cached = (self.appraisal.fastest).map_or(price, |fastest| fastest.min(price));
        let hidden = cached.percent_of(price).saturating_mul(CACHE_SPEEDUP);
        Some(hidden.min(most)).filter(|&doubt| doubt > 100)
    }

    pub(super) fn has_guess(&self) -> bool {
        self.appraisal.guess.is_some()
    }

    /// It has no price, or one for another load.
    pub(super) fn needs_a_price(&self) -> bool {
        self.known.is_none() || self.has_guess()
    }

    fn is_unjudged(&self) -> bool {
        self.known.is_none() && !self.has_guess()
    }

    /// It has shown what it does, but too slowly to be judged yet. Waiting for the surveys to end
    /// would put the flows that suffer most last in line.
    pub(super) fn is_at_first_look(&self) -> bool {
        let has_shown = self.appraisal.look.done > 0 || self.lane.meter.done > 0;
        self.is_unjudged() && has_shown
    }

    /// Adds the last `span` to its look, and judges that once it is long enough.
    pub(super) fn watch_load(&mut self, span: Nanos, prices: &PriceList, reference: Price) {
        // A newcomer was not resting before it came.
        let is_first = self.is_unjudged() && self.appraisal.look.span.0 == 0;
        let (sample, meter, look) = (self.sample(), &self.lane.meter, &mut self.appraisal.look);
        look.span = look.span.plus(if is_first { meter.busy } else { span });
        look.load.include(&sample);
        look.busy = look.busy.plus(meter.busy);
        look.held = look.held.plus(meter.held);
        look.shut_out = look.shut_out.plus(meter.shut_out);
        add(&mut look.done, meter.done);
        let looks = match self.known {
            Some(_) => LOOKS,
            None => FIRST_LOOKS,
        };
        let is_enough = |&(requests, time): &(u64, Nanos)| {
            look.load.requests() >= requests && look.span >= time
        };
        if looks.iter().any(is_enough) {
            let look = core::mem::take(look);
            self.judge(look, prices, reference);
        }
    }

    /// No flow is faster in company than alone, unless a cache takes its writes for a while, or the look
    /// fell between two collections.
    fn check_speed(&mut self, look: &Look) {
        let Some(known) = self.known.as_mut().filter(|_| !self.may_linger) else {
            return;
        };
        let is_reader = !known.load.has_writes() && !look.load.has_writes();
        let is_faster = look.load.requests() >= FASTER.0
            && !known.allows_for_collection
            && self.price.time(look.done) > percent(look.busy.0, FASTER.1);
        // One look may hold a burst, as when a throttled disk makes up for a pause.
        let was_faster = core::mem::replace(&mut self.appraisal.was_faster, is_faster);
        if was_faster && is_faster {
            self.is_overpriced = true;
            if is_reader {
                // Its next survey may be long in coming.
                known.price = known.price.min(Price::of(look.busy, look.done));
            }
        }
    }

    /// Notices when the load is no longer the one that the price is for, and borrows a price where
    /// it can.
    fn judge(&mut self, mut look: Look, prices: &PriceList, reference: Price) {
        // The rest of a held flow's requests may be waiting for tags, out of sight.
        let may_hide = look.held.0 > look.busy.0 / 2 || look.load.hides_depth();
        if let Some(known) = self.known.as_ref().filter(|_| may_hide) {
            look.load.deepen_to(&known.load);
        }
        let in_disk = (look.done > 0).then(|| Price::of(look.busy.since(look.shut_out), look.done));
        let appraisal = &mut self.appraisal;
        appraisal.fastest = in_disk.into_iter().chain(appraisal.fastest).min();
        appraisal.mix.include(&look.load);
        let load = look.load.with_mix(appraisal.mix);
        self.may_linger = load.may_linger();
        // It cannot have lost more time than it was busy.
        self.suspect = (look.span.since(look.busy).0 < self.due_of(look.span.0)).then_some(load);
        self.check_speed(&look);
        let appraisal = &mut self.appraisal;
        match &mut self.known {
            Some(known) if load.is_like(&known.load, known.price, CHANGED_PERCENT) => {
                // A lender's load must stay as it was, or the borrower would come to fit any.
                if known.source != Source::Loan && known.load.requests() < WELL_KNOWN {
                    known.load.include(&look.load);
                }
                (appraisal.was_misfit, appraisal.guess) = (false, None);
            }
            Some(_) if !appraisal.was_misfit => appraisal.was_misfit = true,
            known => match prices.find(&load) {
                Some(loan) => self.learn(loan),
                None => {
                    let own = known.map(|known| known.price);
                    appraisal.guess = Some(Guess::new(&load, own, in_disk, prices, reference));
                }
            },
        }
    }

    pub(super) fn learn(&mut self, known: Known) {
        if self.known.is_none() {
            self.account.forgive();
        }
        self.known = Some(known);
        (self.appraisal.was_misfit, self.appraisal.guess) = (false, None);
        (self.appraisal.was_faster, self.is_overpriced) = (false, false);
        self.unchecked_since = self.visited;
    }

    /// Takes the latest price of a like load. Like flows then have one price, whatever its error.
    pub(super) fn borrow(&mut self, lender: &Known) {
        if let Some(loan) = self.suspect.and_then(|own| lender.lend_to(&own)) {
            self.learn(loan);
        }
    }
}
