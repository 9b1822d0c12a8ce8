// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The files that `fairio` keeps, all of which start with a version.

#[cfg(test)]
mod released;

use std::fs;
use std::path::Path;

use anyhow::{ensure, Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{output, text};

/// Results are read whole, and take several times their size in memory.
const MAX_RESULTS_MIB: u64 = 128;

/// Read before the rest, since a newer file may have any shape.
#[derive(Deserialize)]
struct Header {
    version: u32,
}

impl Header {
    fn check(&self, known: u32) -> Result<()> {
        ensure!(
            self.version <= known,
            "it has version {}, and this fairio reads up to {known}; upgrade fairio",
            self.version
        );
        Ok(())
    }
}

pub(crate) fn read_toml<T: DeserializeOwned>(path: &Path, version: u32) -> Result<T> {
    let text = text::read(path)?;
    let parse = || -> Result<T> {
        toml::from_str::<Header>(&text)?.check(version)?;
        Ok(toml::from_str(&text)?)
    };
    parse().with_context(|| format!("cannot use {}", path.display()))
}

/// The text of a file of results.
pub(crate) fn read_results(path: &Path) -> Result<String> {
    let bytes = fs::metadata(path).map_or(0, |metadata| metadata.len());
    ensure!(
        bytes <= MAX_RESULTS_MIB << 20,
        "cannot use {}: the limit for results is {MAX_RESULTS_MIB} MiB",
        path.display()
    );
    text::read(path)
}

pub(crate) fn read_json<T: DeserializeOwned>(path: &Path, version: u32) -> Result<T> {
    parse_json(path, &read_results(path)?, version)
}

/// `text` is the contents of `path`.
pub(crate) fn parse_json<T: DeserializeOwned>(path: &Path, text: &str, version: u32) -> Result<T> {
    let parse = || -> Result<T> {
        serde_json::from_str::<Header>(text)?.check(version)?;
        Ok(serde_json::from_str(text)?)
    };
    parse().with_context(|| format!("cannot use {}", path.display()))
}

pub(crate) fn write_toml(path: &Path, contents: &impl Serialize) -> Result<()> {
    if let Some(dir) = path.parent() {
        fs::create_dir_all(dir).with_context(|| format!("cannot make {}", dir.display()))?;
    }
    output::replace(path, &toml::to_string(contents)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_newer_version_is_named_before_its_shape_is_judged() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, "version = 2\nnovel = true").unwrap();
        let error = read_toml::<Vec<u8>>(file.path(), 1).unwrap_err();
        assert!(format!("{error:#}").contains("version 2, and this fairio reads up to 1"));
    }
}
