// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What calibration found out about one model of disk.

use std::path::{Path, PathBuf};

use anyhow::{anyhow, Context, Result};
use sched_core::CostTable;
use serde::{Deserialize, Serialize};

use crate::host::{self, disk::Disk};
use crate::stored;

pub(super) const VERSION: u32 = 1;
pub(super) const SIZES_KIB: [u32; 9] = [4, 8, 16, 32, 64, 128, 256, 512, 1024];

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Profile {
    pub(super) version: u32,
    pub(super) model: String,
    pub(super) firmware: String,
    /// For each of [`SIZES_KIB`]. A 16 KiB write costs 16384.
    pub(super) read_cost: [u32; SIZES_KIB.len()],
    pub(super) write_cost: [u32; SIZES_KIB.len()],
    pub(super) read_max_kbps: u64,
    pub(super) fua_max_kbps: u64,
    /// The figures of an `io.cost.model` line.
    pub(super) io_cost_model: String,
}

/// A profile's costs, as the scheduler reckons with them.
#[derive(Default)]
pub(crate) struct Costs {
    pub(crate) read: CostTable,
    pub(crate) write: CostTable,
}

/// The model and firmware that key a disk's profile. A disk with no model goes by its name.
pub(super) fn key(disk: &Disk) -> (String, String) {
    let model = disk.model().unwrap_or_else(|| disk.name());
    (model, disk.firmware().unwrap_or_default())
}

fn words(costs: &[u32]) -> String {
    let words: Vec<_> = costs.iter().map(u32::to_string).collect();
    words.join(" ")
}

impl Profile {
    pub(crate) fn path(disk: &Disk) -> PathBuf {
        let (model, firmware) = key(disk);
        let is_odd = |character: char| !character.is_ascii_alphanumeric() && character != '.';
        let name = format!("{model} {firmware}").trim().replace(is_odd, "_");
        Path::new(host::CONFIG_DIR).join(format!("profiles/{name}.toml"))
    }

    /// The disk's profile, if it has been calibrated, and where that is kept.
    pub(crate) fn of(disk: &Disk) -> Result<Option<(PathBuf, Self)>> {
        let path = Self::path(disk);
        let profile = path.exists().then(|| Self::read(&path)).transpose()?;
        Ok(profile.map(|profile| (path, profile)))
    }

    pub(crate) fn read(path: &Path) -> Result<Self> {
        let profile: Self = stored::read_toml(path, VERSION)?;
        let checked = profile.costs();
        checked.with_context(|| format!("cannot use {}", path.display()))?;
        Ok(profile)
    }

    pub(crate) fn costs(&self) -> Result<Costs> {
        let costs = Costs::default();
        let reads = costs.read.store(&words(&self.read_cost));
        reads
            .and(costs.write.store(&words(&self.write_cost)))
            .map_err(|_| anyhow!("a cost must be from 1 to {}", sched_core::Cost::MAX.0))?;
        Ok(costs)
    }

    /// The files under `queue/iosched/` that pass the profile to `scheduler`, and their contents.
    pub(crate) fn tunables(&self, scheduler: &str) -> Vec<(String, String)> {
        let tunables = match scheduler {
            "mqflashfq" => vec![
                ("read_cost", words(&self.read_cost)),
                ("write_cost", words(&self.write_cost)),
            ],
            "tabs" => vec![
                ("read_max_kbps", self.read_max_kbps.to_string()),
                ("fua_max_kbps", self.fua_max_kbps.to_string()),
            ],
            _ => Vec::new(),
        };
        let owned = |(name, value): (&str, String)| (name.to_owned(), value);
        tunables.into_iter().map(owned).collect()
    }
}
