// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Scheduler names and options, and the stages that they stand for.

use std::fmt::{self, Display};
use std::ops::RangeInclusive;
use std::panic::RefUnwindSafe;
use std::str::FromStr;
use std::sync::Arc;

use super::baseline::{OldestFirst, ReadsFirst};
use super::budget::{self, Budgets};
use super::cars::{self, Cars};
use super::classes::UrgentFirst;
use super::custom::{Maker, Setup, Stages};
use super::{flin, plus, DieStages, Fetch, Priority, Select};
use crate::error::{Error, Result};
use crate::profile::Settings;
use crate::Nanos;

const NAMES: &str =
    "fcfs, ooo, ooo-priority, sprinkler, sprinkler-fair, flin, flin-plus, cars, cars+flin";

#[derive(Clone, Copy, Debug, PartialEq)]
enum Front {
    RoundRobin,
    Budgets(budget::Options),
    Cars(cars::Options),
}

#[derive(Clone, Copy, Debug, PartialEq)]
enum Back {
    Fcfs,
    OutOfOrder { by_priority: bool, yields: bool },
    Sprinkler,
    Flin(flin::Options),
    Plus(plus::Options),
}

/// A scheduler inside the device, parsed from a name such as `ooo`, `flin:stages=13` or
/// `cars+flin:dispatch=8`.
#[derive(Clone, Debug, PartialEq)]
pub struct Scheduler {
    name: String,
    front: Front,
    back: Back,
    replacements: Vec<Maker>,
}

impl Scheduler {
    /// This scheduler with some [stages](crate::stages) of your own, which `make` makes afresh for
    /// each device. A replay tells schedulers apart by `name`, so give each its own.
    pub fn replacing(
        mut self,
        name: &str,
        make: impl Fn(Setup) -> Stages + Send + Sync + RefUnwindSafe + 'static,
    ) -> Self {
        name.clone_into(&mut self.name);
        self.replacements.push(Maker(Arc::new(make)));
        self
    }

    pub(crate) fn stages(
        &self,
        settings: &Settings,
        flows: &[Priority],
    ) -> (Option<Box<dyn Fetch>>, DieStages) {
        let mut fetch = self.fetch_stage(settings, flows.len());
        let mut rest = self.die_stages(settings, flows);
        let dies = settings.dies() as usize;
        for maker in &self.replacements {
            maker.replace(Setup { dies, flows }, &mut fetch, &mut rest);
        }
        (fetch, rest)
    }

    fn fetch_stage(&self, settings: &Settings, flows: usize) -> Option<Box<dyn Fetch>> {
        match self.front {
            Front::RoundRobin => None,
            Front::Budgets(options) => Some(Box::new(Budgets::new(options, settings, flows))),
            Front::Cars(options) => Some(Box::new(Cars::new(options))),
        }
    }

    fn die_stages(&self, settings: &Settings, flows: &[Priority]) -> DieStages {
        let select: Box<dyn Select> = match self.back {
            Back::Fcfs => Box::new(OldestFirst),
            Back::OutOfOrder { yields, .. } => Box::new(ReadsFirst {
                yields,
                suspends: false,
            }),
            Back::Sprinkler => Box::new(ReadsFirst::SPRINKLER),
            Back::Flin(options) => return options.build(settings, flows),
            Back::Plus(options) => return options.build(settings, flows),
        };
        DieStages {
            insert: None,
            arbitrate: match self.back {
                Back::OutOfOrder {
                    by_priority: true, ..
                } => Some(Box::new(UrgentFirst(flin::WeightedRoundRobin::new(
                    settings.dies() as usize,
                    flows,
                )))),
                _ => None,
            },
            select,
        }
    }

    fn set(&mut self, option: &str) -> Result<()> {
        let (key, value) = option.split_once('=').unwrap_or((option, ""));
        let millis = || number(value, 0.001..=1e6).map(|ms| Nanos::from_micros(ms * 1e3));
        let switch = || number(value, 0..=1).map(|digit| digit == 1);
        match (key, &mut self.front, &mut self.back) {
            ("slice-ms", Front::Budgets(budgets), _) => budgets.slice = millis()?,
            ("strict", Front::Budgets(budgets), _) => budgets.strict = switch()?,
            ("dispatch", Front::Cars(cars), _) => cars.dispatch = number(value, 1..=65_536)?,
            ("throttle", Front::Cars(cars), _) => cars.throttle = number(value, 0..=65_536)?,
            ("window", Front::Cars(cars), _) => cars.window = number(value, 1..=65_536)?,
            ("queued", Front::Cars(cars), _) => cars.heeds_queued = switch()?,
            ("yield", _, Back::OutOfOrder { yields, .. }) => *yields = switch()?,
            ("strictness", _, Back::Plus(plus)) => plus.strictness = number(value, 0..=16)?,
            ("only", _, Back::Plus(plus)) => plus.choose(value, true)?,
            ("without", _, Back::Plus(plus)) => plus.choose(value, false)?,
            ("per-die", _, Back::Flin(flin)) => flin.intensity_per_die = switch()?,
            ("in-order", _, Back::Flin(flin)) => flin.jump.in_order = switch()?,
            ("jump", _, Back::Flin(flin)) => flin.jump.most_passed = number(value, 0..=65_536)?,
            ("channels", _, Back::Flin(flin)) => flin.heeds_channels = switch()?,
            ("over-alone", _, Back::Flin(flin)) => flin.wait_over_alone = switch()?,
            ("epoch-ms", _, Back::Flin(flin)) => flin.epoch = millis()?,
            ("read-mb-per-s", _, Back::Flin(flin)) => {
                flin.intense_rate[0] = number(value, 0.0..=1e6)? * 1e6;
            }
            ("write-mb-per-s", _, Back::Flin(flin)) => {
                flin.intense_rate[1] = number(value, 0.0..=1e6)? * 1e6;
            }
            ("fairness", _, Back::Flin(flin)) => {
                flin.fairness_threshold = number(value, 0.0..=1.0)?
            }
            ("gc-pages", _, Back::Flin(flin)) => {
                flin.collect_below_pages = number(value, 0..=u32::MAX)?
            }
            ("stages", _, Back::Flin(flin)) => {
                if !value.chars().all(|stage| "123".contains(stage)) {
                    return Err(Error::new("expected some of the digits 1, 2 and 3"));
                }
                flin.stages = ['1', '2', '3'].map(|stage| value.contains(stage));
            }
            _ => {
                return Err(Error::new(
                    "no such option (flin has stages, epoch-ms, read-mb-per-s, write-mb-per-s, \
                     fairness, gc-pages, per-die, in-order, jump, channels and over-alone; \
                     flin-plus has strictness, only and without; cars has dispatch, throttle, \
                     window and queued; sprinkler-fair has slice-ms and strict; ooo has yield)",
                ));
            }
        }
        Ok(())
    }
}

fn number<T: FromStr + PartialOrd + Display>(text: &str, range: RangeInclusive<T>) -> Result<T> {
    let value = text.parse().ok().filter(|value| range.contains(value));
    value.ok_or_else(|| {
        Error::new(format!(
            "expected a number from {} to {}",
            range.start(),
            range.end()
        ))
    })
}

/// `ooo`, the plain device.
impl Default for Scheduler {
    fn default() -> Self {
        Self {
            name: "ooo".to_owned(),
            front: Front::RoundRobin,
            back: Back::OutOfOrder {
                by_priority: false,
                yields: false,
            },
            replacements: Vec::new(),
        }
    }
}

impl FromStr for Scheduler {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut parts = text.trim().split(':');
        let name = parts.next().unwrap_or_default();
        let cars = Front::Cars(cars::Options::default());
        let (front, back) = match name.strip_prefix("cars+") {
            Some(back) => (cars, back),
            None if name == "cars" => (cars, "ooo"),
            None if name == "sprinkler-fair" => {
                (Front::Budgets(budget::Options::default()), "sprinkler")
            }
            None => (Front::RoundRobin, name),
        };
        let back = match back {
            "fcfs" => Back::Fcfs,
            "ooo" | "ooo-priority" => Back::OutOfOrder {
                by_priority: back != "ooo",
                yields: false,
            },
            "sprinkler" => Back::Sprinkler,
            "flin-plus" => Back::Plus(plus::Options::default()),
            "flin" => Back::Flin(flin::Options::default()),
            _ => {
                return Err(Error::new(format!(
                    "{name:?} is not a device scheduler ({NAMES})"
                )))
            }
        };
        let name = text.trim().to_owned();
        let mut scheduler = Self {
            name,
            front,
            back,
            replacements: Vec::new(),
        };
        for option in parts {
            scheduler
                .set(option)
                .map_err(|cause| Error::at(option, cause))?;
        }
        Ok(scheduler)
    }
}

impl Display for Scheduler {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.name)
    }
}
