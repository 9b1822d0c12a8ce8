// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `flin-plus`: a die serves the work whose delay would cost most, for the time that it takes.
//!
//! FLIN evens out the slowdowns of the transactions in one queue, but a flow is judged by the mean
//! latency of its commands. So this keeps one account for each flow, across all dies, and derives
//! from it a *price* for each second that one of the flow's commands waits. The price rises steeply
//! with the flow's slowdown. A transaction's *urgency* is that price, divided among the pages that
//! its command still needs. Three choices then follow from urgency: which read and which write are
//! next, which of the two goes first, and whether a read is worth a suspension.
//!
//! No die is ever left idle to even things out. Priority levels and the sharing of collection are
//! FLIN's.

mod account;
mod alone;
mod ledger;
mod select;

use super::{flin, DieStages, Priority};
use crate::error::{Error, Result};
use crate::profile::Settings;

/// A way in which `flin-plus` differs from `flin`. Each can be measured alone.
#[derive(Clone, Copy, Debug, PartialEq)]
enum Departure {
    /// A queue is served by urgency, and not by classes of intensity.
    Order,
    /// Urgency, and not proportional wait, decides between a read and a write.
    Choice,
    /// A read suspends only if it gains more than the writes lose.
    Suspension,
    /// A command that is nearly done is more urgent than a long one.
    Size,
    /// Urgency grows with the wait.
    Age,
    /// The estimate of a slowdown heeds how much other flows were really in the way.
    Blame,
}

const DEPARTURES: [(&str, Departure); 6] = [
    ("order", Departure::Order),
    ("choice", Departure::Choice),
    ("suspension", Departure::Suspension),
    ("size", Departure::Size),
    ("age", Departure::Age),
    ("blame", Departure::Blame),
];

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Options {
    /// The power of its slowdown by which a flow's price rises. More is fairer, and less is faster.
    pub strictness: i32,
    departures: [bool; DEPARTURES.len()],
}

impl Default for Options {
    fn default() -> Self {
        Self {
            strictness: 8,
            departures: [true; DEPARTURES.len()],
        }
    }
}

impl Options {
    /// Turns the departures in a list such as `size+age` on or off, and the rest the other way.
    pub(super) fn choose(&mut self, list: &str, on: bool) -> Result<()> {
        self.departures.fill(!on);
        for name in list.split('+') {
            let Some(&(_, departure)) = DEPARTURES.iter().find(|known| known.0 == name) else {
                let names = DEPARTURES.map(|known| known.0).join(", ");
                return Err(Error::new(format!("expected some of {names}, joined by +")));
            };
            self.departures[departure as usize] = on;
        }
        Ok(())
    }

    fn has(&self, departure: Departure) -> bool {
        self.departures[departure as usize]
    }

    pub(super) fn build(&self, settings: &Settings, flows: &[Priority]) -> DieStages {
        let flin = flin::Options::default().build(settings, flows);
        DieStages {
            insert: flin.insert.filter(|_| !self.has(Departure::Order)),
            arbitrate: flin.arbitrate,
            select: Box::new(select::ByUrgency::new(
                *self,
                settings,
                flows.len(),
                flin.select,
            )),
        }
    }
}
