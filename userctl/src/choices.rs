// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A file that names a scheduler for each of some disks, and its tunables.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::{Deserialize, Serialize};

use crate::host::disk::Tunables;
use crate::host::{self, disk::Disk};
use crate::stored;

/// Version 2 added `tunables`. A file without any is still written as version 1.
const VERSION: u32 = 2;

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
struct Contents {
    version: u32,
    /// By [`Disk::id`].
    #[serde(default)]
    schedulers: BTreeMap<String, String>,
    #[serde(default, skip_serializing_if = "BTreeMap::is_empty")]
    tunables: BTreeMap<String, BTreeMap<String, Setting>>,
}

/// People write a number without quotes.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(untagged, expecting = "expected a number, or text in quotes")]
enum Setting {
    Number(u64),
    Text(String),
}

pub(crate) struct Choices {
    path: PathBuf,
    on_disk: Contents,
    contents: Contents,
}

/// A line of the file, with a disk that it names. A multipath namespace's paths share a line.
pub(crate) struct Entry {
    pub(crate) id: String,
    pub(crate) scheduler: String,
    /// None if the machine has no such disk now.
    pub(crate) disk: Option<Disk>,
}

impl Entry {
    pub(crate) fn is_attached(&self) -> bool {
        self.disk.as_ref().is_some_and(Disk::is_ours)
    }
}

impl Choices {
    /// The schedulers that disks get whenever they appear.
    pub(crate) fn persisted() -> Result<Self> {
        Self::load(Path::new(host::CONFIG_DIR).join("disks.toml"))
    }

    /// The schedulers that disks had before they were attached.
    pub(super) fn replaced() -> Result<Self> {
        Self::load(Path::new(host::RUN_DIR).join("replaced.toml"))
    }

    /// The disks that `fairio kubernetes` is to give back.
    pub(super) fn borrowed() -> Result<Self> {
        Self::load(Path::new(host::RUN_DIR).join("borrowed.toml"))
    }

    /// Waits for other writers of both files. udev attaches disks side by side.
    pub(super) fn lock() -> Result<host::lock::Lock> {
        host::lock::wait_for("attach")
    }

    fn load(path: PathBuf) -> Result<Self> {
        let contents = match path.exists() {
            true => stored::read_toml(&path, VERSION)?,
            false => Contents {
                version: 1,
                schedulers: BTreeMap::new(),
                tunables: BTreeMap::new(),
            },
        };
        Ok(Self {
            path,
            on_disk: contents.clone(),
            contents,
        })
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn get(&self, disk: &Disk) -> Option<&str> {
        self.contents.schedulers.get(&disk.id()).map(String::as_str)
    }

    pub(super) fn tunables(&self, disk: &Disk) -> Tunables {
        let text = |(name, setting): (&String, &Setting)| match setting {
            Setting::Number(number) => (name.clone(), number.to_string()),
            Setting::Text(text) => (name.clone(), text.clone()),
        };
        let settings = self.contents.tunables.get(&disk.id());
        settings.into_iter().flatten().map(text).collect()
    }

    pub(super) fn set_tunables(&mut self, disk: &Disk, tunables: Tunables) {
        let setting = |(name, text): (String, String)| {
            (
                name,
                text.parse::<u32>()
                    .map_or(Setting::Text(text), |it| Setting::Number(it.into())),
            )
        };
        let all = &mut self.contents.tunables;
        all.insert(disk.id(), tunables.into_iter().map(setting).collect());
        all.retain(|_, settings| !settings.is_empty());
    }

    pub(crate) fn disks(&self) -> Vec<Entry> {
        let present: Vec<_> = Disk::all()
            .into_iter()
            .map(|disk| (disk.id(), disk))
            .collect();
        let mut entries = Vec::new();
        for (id, scheduler) in &self.contents.schedulers {
            let named = present.iter().filter(|(its, _)| its == id);
            let mut disks: Vec<_> = named.map(|(_, disk)| Some(disk.clone())).collect();
            if disks.is_empty() {
                disks.push(None);
            }
            entries.extend(disks.into_iter().map(|disk| Entry {
                id: id.clone(),
                scheduler: scheduler.clone(),
                disk,
            }));
        }
        entries
    }

    pub(super) fn set(&mut self, disk: &Disk, scheduler: &str) {
        self.contents
            .schedulers
            .insert(disk.id(), scheduler.to_owned());
    }

    pub(super) fn remove(&mut self, disk: &Disk) {
        self.contents.schedulers.remove(&disk.id());
        self.contents.tunables.remove(&disk.id());
    }

    pub(super) fn clear(&mut self) {
        self.contents.schedulers.clear();
        self.contents.tunables.clear();
    }

    /// Leaves the file, and any comments in it, alone unless something has changed.
    pub(super) fn save(&self) -> Result<()> {
        if self.contents == self.on_disk {
            return Ok(());
        }
        let contents = Contents {
            version: if self.contents.tunables.is_empty() {
                1
            } else {
                VERSION
            },
            ..self.contents.clone()
        };
        stored::write_toml(&self.path, &contents)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_first_releases_file_opens_whole() {
        let path = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/released/disks.toml");
        let choices = Choices::load(path).unwrap();
        let lines = choices.contents.schedulers.iter();
        let lines: Vec<_> = lines
            .map(|(id, name)| (id.as_str(), name.as_str()))
            .collect();
        let nvme = "nvme.1b36-6469736b30-51454d55204e564d65204374726c-00000001";
        assert_eq!(lines, [("nullb0", "mqflashfq"), (nvme, "hbfq")]);
    }
}
