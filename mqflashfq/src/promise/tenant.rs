// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the planner knows of one flow.

use sched_core::Nanos;

use super::account::Account;
use super::arithmetic::{add, percent, scale};
use super::journal::Syncing;
use super::lanes::Spread;
use super::prices::{Load, Price, PriceList};
use super::windows::Window;
use crate::lane::Lane;

/// All of the disk, as a `due` or a `share`.
pub(super) const WHOLE: u64 = 1 << 24;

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
/// More requests than this add nothing to what is known of a load.
const WELL_KNOWN: u64 = 1_024;
/// A cache is taken to be at most this many times as fast as the flash behind it.
const CACHE_SPEEDUP: u64 = 12;
/// Completions come in clumps. Their worth is spread over this long before time counts as lost.
const CLUMP: Nanos = Nanos::from_millis(300);

/// A flow's entry behind the disk's lock.
#[derive(Default)]
pub struct Tenant {
    /// Its lane at this visit, with the meter since the last.
    pub(super) lane: Lane,
    pub(super) visited: Nanos,
    pub(super) has_more_outside: bool,
    /// What it is promised, and what it gets of a full disk once others' leavings are shared out.
    pub(super) due: u64,
    pub(super) share: u64,
    /// The same against the others, should it turn hungry.
    pub(super) weight: u64,
    /// Its price if that is known, and the load that it is for.
    pub(super) known: Option<(Price, Load)>,
    /// For a load that is new, and must wait for its survey.
    pub(super) guess: Option<Price>,
    /// The price that it is charged: one of those, or another flow's.
    pub(super) price: Price,
    /// Since when `known` has gone without a survey of this flow.
    pub(super) unchecked_since: Nanos,
    /// Its load at the last look, if it was then busy enough to have been short of its due.
    pub(super) suspect: Option<Load>,
    /// Its requests do not complete, and waiting for them would stop the disk.
    pub(super) is_stuck: bool,
    /// It is held for a survey.
    pub(super) is_making_way: bool,
    pub(super) syncing: Syncing,
    pub(super) account: Account,
    pub(super) window: Window,
    pub(super) spread: Spread,
    pub(super) is_overpriced: bool,
    /// Its price may be that of a cache, which its survey did not fill.
    pub(super) was_glimpsed: bool,
    /// Its load at the last look was one that leaves writes in a cache.
    may_linger: bool,
    /// The least that its requests took in the disk, over a look.
    fastest: Option<Price>,
    look: Look,
    /// The looks in a row at which the load was not the one that `known` is for.
    misfits: u8,
    /// Time that completions were worth beyond the period that they fell in.
    carried: u64,
}

#[derive(Default)]
struct Look {
    load: Load,
    done: u64,
    held: Nanos,
    shut_out: Nanos,
    busy: Nanos,
    span: Nanos,
}

impl Tenant {
    /// Its due of `amount`.
    pub(super) fn due_of(&self, amount: u64) -> u64 {
        scale(amount, self.due, WHOLE)
    }

    /// Whether it has a request anywhere, or waits for the journal's.
    pub(super) fn is_busy(&self) -> bool {
        self.lane.is_busy() || self.syncing.is_waiting()
    }

    pub(super) fn syncs(&self) -> bool {
        self.known.is_some_and(|known| known.1.syncs())
    }

    /// The most that the disk may need for its requests, as a percentage of its price, if that may be
    /// more.
    pub(super) fn doubt(&self) -> Option<u64> {
        let price = match self.guess {
            Some(guess) => Some(guess).filter(|_| self.may_linger),
            None => self
                .known
                .filter(|_| self.was_glimpsed)
                .map(|known| known.0),
        }?;
        let cached = self.fastest.map_or(price, |fastest| fastest.min(price));
        Some(cached.percent_of(price).saturating_mul(CACHE_SPEEDUP)).filter(|&most| most > 100)
    }

    /// Its load since the last visit.
    pub(super) fn sample(&self) -> Load {
        Load::of(&self.lane, self.has_more_outside)
    }

    /// How long it has been waiting for a completion.
    pub(super) fn pause(&self) -> Nanos {
        self.lane.pause().max(self.syncing.pause())
    }

    /// The time that it lost since the last visit. Without a price, only being held is sure to be.
    pub(super) fn lost(&mut self) -> Nanos {
        let meter = &self.lane.meter;
        if self.known.is_none() {
            return meter.held;
        }
        let kept = self.carried.saturating_add(self.price.time(meter.done));
        let one_request = self.price.time(self.lane.last_cost.0.into());
        self.carried = kept
            .saturating_sub(meter.busy.0)
            .min(one_request.max(CLUMP.0));
        meter.busy.since(Nanos(kept))
    }

    /// Notices when the load is no longer the one that the price is for, and borrows a price where
    /// it can.
    pub(super) fn watch_load(&mut self, span: Nanos, prices: &PriceList, reference: Price) {
        let (sample, look) = (self.sample(), &mut self.look);
        look.load.include(&sample);
        look.busy = look.busy.plus(self.lane.meter.busy);
        look.span = look.span.plus(span);
        look.held = look.held.plus(self.lane.meter.held);
        look.shut_out = look.shut_out.plus(self.lane.meter.shut_out);
        add(&mut look.done, self.lane.meter.done);
        let looks = if self.known.is_some() {
            LOOKS
        } else {
            FIRST_LOOKS
        };
        let is_enough = |&(requests, time): &(u64, Nanos)| {
            look.load.requests() >= requests && look.span >= time
        };
        if !looks.iter().any(is_enough) {
            return;
        }
        let Look {
            mut load,
            done,
            held,
            shut_out,
            busy,
            span,
        } = core::mem::take(look);
        // The rest of a held flow's requests may be waiting for tags, out of sight.
        if let Some((_, priced)) = self
            .known
            .filter(|_| held.0 > busy.0 / 2 || load.hides_depth())
        {
            load.deepen_to(&priced);
        }
        let in_disk = (done > 0).then(|| Price::of(busy.since(shut_out), done));
        self.fastest = in_disk.into_iter().chain(self.fastest).min();
        self.may_linger = load.may_linger();
        // It cannot have lost more time than it was busy.
        self.suspect = (span.since(busy).0 < self.due_of(span.0)).then_some(load);
        // No flow is faster in company than alone, unless a cache takes its writes for a while.
        self.is_overpriced |= self.known.is_some()
            && load.requests() >= FASTER.0
            && !load.may_linger()
            && self.price.time(done) > percent(busy.0, FASTER.1);
        match &mut self.known {
            Some((_, priced)) if priced.is_like(&load, CHANGED_PERCENT) => {
                if priced.requests() < WELL_KNOWN {
                    priced.include(&load);
                }
                (self.misfits, self.guess) = (0, None);
            }
            Some(_) if self.misfits == 0 => self.misfits = 1,
            _ => match prices.find(load) {
                Some((lender, price)) => self.learn(price, lender),
                None => {
                    let so_far = self.known.map_or(reference, |known| known.0);
                    (self.misfits, self.guess) = (2, Some(prices.guess(&load, so_far, in_disk)));
                }
            },
        }
    }

    /// It has shown what it does, but too slowly to be judged yet. Waiting for the surveys to end
    /// would put the flows that suffer most last in line.
    pub(super) fn is_at_first_look(&self) -> bool {
        self.known.is_none() && self.guess.is_none() && self.look.done > 0
    }

    pub(super) fn learn(&mut self, price: Price, load: Load) {
        if self.known.is_none() {
            self.account.forgive();
        }
        (self.known, self.misfits, self.guess) = (Some((price, load)), 0, None);
        (self.unchecked_since, self.is_overpriced) = (self.visited, false);
        self.was_glimpsed = false;
    }

    /// Takes a price that was found for a like load, if it needs one.
    pub(super) fn borrow(&mut self, load: &Load, price: Price) {
        if self.needs_a_price() && self.suspect.is_some_and(|own| own.may_borrow_from(load)) {
            self.learn(price, *load);
        }
    }

    /// It has no price, or one for another load.
    pub(super) fn needs_a_price(&self) -> bool {
        self.known.is_none() || self.misfits > 1
    }
}
