// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The contents of `io.weight`, `io.bfq.weight` and `io.fair.weight`, which share a syntax.

use std::collections::BTreeMap;
use std::path::Path;
use std::str::FromStr;

use anyhow::{Error, Result};

use super::Weight;
use crate::host::sysfs;

#[derive(Clone, Debug, Default, PartialEq)]
pub(crate) struct WeightFile {
    pub(crate) default: Weight,
    /// By `MAJ:MIN`.
    pub(crate) devices: BTreeMap<String, Weight>,
}

impl WeightFile {
    pub(super) fn read(path: &Path) -> Result<Self> {
        sysfs::read(path)?.parse()
    }

    pub(crate) fn on(&self, device: &str) -> Weight {
        self.devices.get(device).copied().unwrap_or(self.default)
    }

    pub(crate) fn lines(&self) -> Vec<String> {
        let devices = self.devices.iter();
        let mut lines = vec![format!("default {}", self.default)];
        lines.extend(devices.map(|(device, weight)| format!("{device} {weight}")));
        lines
    }

    /// The writes that turn a file with these contents into `wanted`.
    pub(super) fn changes_to(&self, wanted: &Self) -> Vec<String> {
        let present = self.lines();
        let mut changes = wanted.lines();
        changes.retain(|line| !present.contains(line));
        let devices = self.devices.keys();
        let gone = devices.filter(|device| !wanted.devices.contains_key(*device));
        changes.extend(gone.map(|device| format!("{device} default")));
        changes
    }
}

impl FromStr for WeightFile {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let mut file = Self::default();
        for line in text.lines() {
            match line.split_once(' ').unwrap_or(("default", line)) {
                ("default", weight) => file.default = weight.parse()?,
                (device, weight) => {
                    file.devices.insert(device.to_owned(), weight.parse()?);
                }
            }
        }
        Ok(file)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_differs_is_written() {
        let present: WeightFile = "default 100\n8:0 50\n8:16 60".parse().unwrap();
        let wanted = "default 100\n8:16 70\n259:0 5".parse().unwrap();
        let changes = present.changes_to(&wanted);
        assert_eq!(changes, ["259:0 5", "8:16 70", "8:0 default"]);
    }
}
