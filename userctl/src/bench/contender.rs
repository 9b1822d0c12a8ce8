// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One way to share the disk: a scheduler or a cgroup controller, and its tunables.

use std::collections::BTreeMap;
use std::fmt;
use std::str::FromStr;

use anyhow::{ensure, Context, Error, Result};

use super::limit::Limit;
use crate::host::disk::Disk;
use crate::host::{cgroup, iocost, OUR_SCHEDULERS};
use crate::profile::Profile;
use crate::weight::Weight;

const IO_COST: &str = "io.cost";
/// Ends the name of a tunable that an older module may lack.
const IF_PRESENT: char = '?';
const BFQ_MAX_WEIGHT: u32 = 1000;

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Contender {
    /// What the user calls it, where the tunables would fill a table.
    pub(super) label: Option<String>,
    name: String,
    tunables: Vec<(String, String)>,
}

impl Contender {
    pub(crate) fn plain(name: &str) -> Self {
        Self {
            label: None,
            name: name.to_owned(),
            tunables: Vec::new(),
        }
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn title(&self) -> String {
        self.label.clone().unwrap_or_else(|| self.to_string())
    }

    /// Linux's own, then ours.
    pub(super) fn all() -> impl Iterator<Item = Self> {
        let peers = ["none", "mq-deadline", "kyber", "bfq", IO_COST];
        peers.into_iter().chain(OUR_SCHEDULERS).map(Self::plain)
    }

    /// Adds the tunables of a profile, where the user has not set them.
    pub(super) fn calibrated(&self, profile: Option<&Profile>) -> Self {
        let from_profile = profile
            .iter()
            .flat_map(|profile| profile.tunables(&self.name));
        Self {
            tunables: from_profile.chain(self.tunables.clone()).collect(),
            ..self.clone()
        }
    }

    /// Puts `disk` under this contender alone, in a fresh state.
    pub(super) fn install(&self, disk: &Disk) -> Result<()> {
        iocost::disable(disk)?;
        disk.set_scheduler("none")?;
        if self.name == IO_COST {
            return iocost::enable(disk, &self.tunables);
        }
        if let Some(limit) = self.limit()? {
            return limit.check();
        }
        disk.set_scheduler(&self.name)?;
        if self.name == "bfq" {
            // Otherwise BFQ raises the weight of whatever has just started.
            disk.set_tunable("low_latency", "0")?;
        }
        let mut tunables = self.tunables.iter();
        tunables.try_for_each(|(name, value)| match name.strip_suffix(IF_PRESENT) {
            Some(name) if !disk.tunables().contains_key(name) => Ok(()),
            present => disk.set_tunable(present.unwrap_or(name), value),
        })
    }

    /// Every tunable in force on `disk`, once installed.
    pub(super) fn settings(&self, disk: &Disk) -> BTreeMap<String, String> {
        match self.name.as_str() {
            IO_COST => iocost::tunables(disk),
            name if Limit::is_named(name) => self.tunables.iter().cloned().collect(),
            _ => disk.tunables(),
        }
    }

    pub(super) fn limit(&self) -> Result<Option<Limit>> {
        Limit::new(&self.name, &self.tunables)
    }

    /// The cgroup file that this contender takes weights from.
    pub(super) fn weight_file(&self) -> Option<&'static str> {
        match self.name.as_str() {
            "bfq" => Some(cgroup::BFQ_WEIGHT),
            IO_COST => Some(cgroup::IO_WEIGHT),
            name => OUR_SCHEDULERS
                .contains(&name)
                .then_some(cgroup::FAIR_WEIGHT),
        }
    }

    /// What to write there for `weight`. BFQ's range is narrower, so siblings shrink together.
    pub(super) fn scale(&self, weight: Weight, heaviest_sibling: Weight) -> u32 {
        let heaviest = heaviest_sibling.get();
        if self.name == "bfq" && heaviest > BFQ_MAX_WEIGHT {
            ((weight.get() * BFQ_MAX_WEIGHT + heaviest / 2) / heaviest).max(1)
        } else {
            weight.get()
        }
    }
}

impl FromStr for Contender {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut parts = text.trim().split(':');
        let first = parts.next().unwrap_or_default();
        let mut contender = match first.split_once('=') {
            Some((label, name)) if !label.is_empty() => Self {
                label: Some(label.to_owned()),
                ..Self::plain(name)
            },
            _ => Self::plain(first),
        };
        ensure!(!contender.name.is_empty(), "a scheduler's name is missing");
        for part in parts {
            let setting = part.split_once('=');
            let (name, value) = setting.with_context(|| format!("'{part}' is not NAME=VALUE"))?;
            contender.tunables.push((name.to_owned(), value.to_owned()));
        }
        Ok(contender)
    }
}

impl fmt::Display for Contender {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&self.name)?;
        let mut tunables = self.tunables.iter();
        tunables.try_for_each(|(name, value)| write!(formatter, ":{name}={value}"))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn tunables_follow_the_name() {
        let text = "mqflashfq:read_cost=1 2 3:x=0";
        let contender: Contender = text.parse().unwrap();
        assert_eq!(contender.tunables[0].1, "1 2 3");
        assert_eq!(contender.to_string(), text);
        assert!("bfq:slice_idle".parse::<Contender>().is_err());
    }

    #[test]
    fn a_label_comes_before_the_name() {
        let contender: Contender = "tuned=io.cost:rlat=2500".parse().unwrap();
        assert_eq!(contender.title(), "tuned");
        assert_eq!(contender.to_string(), "io.cost:rlat=2500");
    }

    #[test]
    fn only_bfq_has_its_weights_scaled() {
        let [light, heavy]: [Weight; 2] = ["2000", "8000"].map(|text| text.parse().unwrap());
        assert_eq!(Contender::plain("bfq").scale(light, heavy), 250);
        assert_eq!(Contender::plain("hbfq").scale(light, heavy), 2000);
    }
}
