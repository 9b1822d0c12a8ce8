// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The files that `fairio` keeps, all of which start with a version.

use std::fs;
use std::path::Path;

use anyhow::{anyhow, ensure, Context, Result};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use crate::{output, text};

/// TOML can take hundreds of times its size to parse.
const MAX_TOML_MIB: u64 = 1;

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

/// The parser's own message quotes the whole line, however long that is.
fn parse_toml<T: DeserializeOwned>(text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let cause = output::printable(&text::abridged(error.message()));
        let Some(before) = error.span().and_then(|span| text.get(..span.start)) else {
            return anyhow!(cause);
        };
        let line = before.matches('\n').count() + 1;
        let column = before.chars().rev().take_while(|&c| c != '\n').count() + 1;
        anyhow!("line {line}, column {column}: {cause}")
    })
}

fn parse_any_json<T: DeserializeOwned>(text: &str) -> Result<T> {
    serde_json::from_str(text).map_err(|error| {
        // A number that is cut in two is a fault of syntax, at the very end.
        let end = (
            text.lines().count(),
            text.lines().last().map_or(0, str::len),
        );
        match error.is_eof() || (error.is_syntax() && (error.line(), error.column()) == end) {
            true => anyhow!("it is cut short ({error})"),
            false => anyhow!(text::abridged(error)),
        }
    })
}

pub(crate) fn read_toml<T: DeserializeOwned>(path: &Path, version: u32) -> Result<T> {
    let text = text::read_up_to(path, MAX_TOML_MIB)?;
    let parse = || -> Result<T> {
        parse_toml::<Header>(&text)?.check(version)?;
        parse_toml(&text)
    };
    parse().with_context(|| format!("cannot use {}", path.display()))
}

pub(crate) fn read_json<T: DeserializeOwned>(path: &Path, version: u32) -> Result<T> {
    parse_json(path, &text::read(path)?, version)
}

/// `text` is the contents of `path`.
pub(crate) fn parse_json<T: DeserializeOwned>(path: &Path, text: &str, version: u32) -> Result<T> {
    let parse = || -> Result<T> {
        parse_any_json::<Header>(text)?.check(version)?;
        parse_any_json(text)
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
