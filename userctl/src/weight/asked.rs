// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The weights that `fairio kubernetes` asks for. They go through a file, since the follower may be
//! the node's own service. While the file is there, all other cgroups follow `cpu.weight`.

use std::collections::BTreeMap;
use std::fs;
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::Weight;
use crate::{host, stored};

const VERSION: u32 = 1;

#[derive(Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Asked {
    version: u32,
    /// By the cgroup's folder.
    weights: BTreeMap<PathBuf, Weight>,
}

impl Default for Asked {
    fn default() -> Self {
        Self {
            version: VERSION,
            weights: BTreeMap::new(),
        }
    }
}

fn path() -> PathBuf {
    Path::new(host::RUN_DIR).join("kubernetes.toml")
}

impl Asked {
    pub(crate) fn read() -> Option<Self> {
        stored::read_toml(&path(), VERSION).ok()
    }

    pub(crate) fn save(&self) -> Result<()> {
        stored::write_toml(&path(), self)
    }

    pub(crate) fn remove() -> Result<()> {
        match fs::remove_file(path()) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome.with_context(|| format!("cannot remove {}", path().display())),
        }
    }

    pub(crate) fn set(&mut self, dir: &Path, weight: Option<Weight>) {
        self.weights.extend(weight.map(|it| (dir.to_owned(), it)));
    }

    pub(super) fn of(&self, dir: &Path) -> Option<Weight> {
        self.weights.get(dir).copied()
    }

    /// The cgroups for which the two ask different things.
    pub(super) fn differences<'a>(&'a self, other: &'a Self) -> impl Iterator<Item = &'a PathBuf> {
        let dirs = self.weights.keys().chain(other.weights.keys());
        dirs.filter(|dir| self.of(dir) != other.of(dir))
    }
}
