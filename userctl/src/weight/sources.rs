// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Gathers what the cgroup files, systemd and the container runtimes say of a cgroup's weight.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};

use super::asked::Asked;
use super::file::WeightFile;
use super::owner::{self, Name};
use super::rule::Evidence;
use super::runtime::Records;
use super::Weight;
use crate::host::device::BlockDevice;
use crate::host::systemd::Scope;
use crate::host::{self, cgroup, sysfs};

/// An attribute of the cgroup: a version, and the last weight that its runtime had on record.
const LAST_RECORDED: &str = "trusted.fairio.recorded";

/// kubelet gives its tree a `cpu.weight` of about 39 for each CPU, against 100 for the node's
/// services. With this much at most, they keep a quarter of the disk.
const ALL_PODS: Weight = Weight(300);

pub(crate) struct Sources {
    pub(super) records: Records,
    pub(super) asked: Option<Asked>,
    pub(crate) follows_cpu: bool,
}

/// Tells the other commands how `fairio follow` was last started.
fn cpu_mode_file() -> PathBuf {
    Path::new(host::RUN_DIR).join("cpu-weight")
}

pub(super) fn set_follows_cpu(follows: bool) -> Result<()> {
    let path = cpu_mode_file();
    let outcome = match follows {
        true => fs::create_dir_all(host::RUN_DIR).and_then(|()| fs::write(&path, "")),
        false => fs::remove_file(&path),
    };
    match outcome {
        Err(error) if !follows && error.kind() == ErrorKind::NotFound => Ok(()),
        outcome => outcome.with_context(|| format!("cannot change {}", path.display())),
    }
}

impl Sources {
    pub(crate) fn read() -> Self {
        let mut sources = Self {
            records: Records::under(Path::new("/run")),
            asked: None,
            follows_cpu: false,
        };
        sources.reread_modes();
        sources
    }

    /// Returns what was asked for until now.
    pub(super) fn reread_modes(&mut self) -> Option<Asked> {
        let old = std::mem::replace(&mut self.asked, Asked::read());
        self.follows_cpu = self.asked.is_some() || cpu_mode_file().exists();
        old
    }

    pub(super) fn on(&self, dir: &Path) -> Evidence {
        let read = |file| WeightFile::read(&dir.join(file)).ok();
        // An idle cgroup's cpu.weight may read 0.
        let cpu = || sysfs::read(dir.join(cgroup::CPU_WEIGHT)).ok()?.parse().ok();
        let cpu = self.follows_cpu.then(cpu).flatten().map(Weight::clamped);
        let mut record = self.records.of(dir);
        if let Some(record) = &mut record {
            record.weight = record.weight.or_else(|| last_recorded(dir));
            record.devices = by_disk(&record.devices);
        }
        let name = Name::of(dir);
        let is_container = record.is_some() || name != Name::Other;
        Evidence {
            io: read(cgroup::IO_WEIGHT).unwrap_or_default(),
            bfq: read(cgroup::BFQ_WEIGHT),
            cpu: cpu.map(|cpu| {
                if owner::holds_all_pods(dir) {
                    cpu.min(ALL_PODS)
                } else {
                    cpu
                }
            }),
            asked: self.asked.as_ref().and_then(|asked| asked.of(dir)),
            name,
            scope: is_container.then(|| Scope::at(dir)).flatten(),
            record,
        }
    }
}

/// A container may name a partition or a volume, but weights belong to the disks beneath.
fn by_disk(weights: &BTreeMap<String, Weight>) -> BTreeMap<String, Weight> {
    let mut by_disk = BTreeMap::new();
    for (number, &weight) in weights {
        let numbers = number.split_once(':').and_then(|(major, minor)| {
            Some(nix::sys::stat::makedev(
                major.parse().ok()?,
                minor.parse().ok()?,
            ))
        });
        let disks = numbers.and_then(|number| BlockDevice::numbered(number)?.disks().ok());
        let disks = disks.iter().flatten();
        by_disk.extend(disks.filter_map(|disk| Some((disk.device().number()?, weight))));
    }
    by_disk
}

fn last_recorded(dir: &Path) -> Option<Weight> {
    let text = String::from_utf8(xattr::get(dir, LAST_RECORDED).ok()??).ok()?;
    text.strip_prefix("1 ")?.parse().ok()
}

/// Keeps the recorded weight with the cgroup, for when the runtime has forgotten it.
pub(super) fn remember(dir: &Path, evidence: &Evidence) -> Result<()> {
    match evidence.record.as_ref().and_then(|record| record.weight) {
        Some(weight) if Some(weight) != last_recorded(dir) => {
            xattr::set(dir, LAST_RECORDED, format!("1 {weight}").as_bytes())
                .with_context(|| format!("cannot set {LAST_RECORDED} on {}", dir.display()))
        }
        _ => Ok(()),
    }
}
