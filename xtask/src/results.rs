// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The files in `docs/measurements/results/`.
//!
//! Each begins with `# command: ...`, which says how to measure it again, and may have a `# on: ...`
//! for the machine and the disk. `# commit: ...` names the code that was measured. Then come the headings and the rows.

use std::fs;
use std::path::PathBuf;

use anyhow::{ensure, Context, Result};

pub(crate) struct Table {
    pub(crate) commands: Vec<String>,
    pub(crate) on: Option<String>,
    pub(crate) commit: String,
    pub(crate) rows: Vec<csv::StringRecord>,
}

fn folder() -> PathBuf {
    crate::repository().join("docs/measurements/results")
}

pub(crate) fn names() -> Result<Vec<String>> {
    let mut names = Vec::new();
    for entry in fs::read_dir(folder())? {
        let name = entry?.file_name();
        names.extend(
            name.to_string_lossy()
                .strip_suffix(".csv")
                .map(str::to_owned),
        );
    }
    names.sort();
    Ok(names)
}

impl Table {
    pub(crate) fn read(name: &str) -> Result<Self> {
        let text = fs::read_to_string(folder().join(format!("{name}.csv")));
        let text = text.with_context(|| {
            format!("no table is called '{name}'; 'cargo xtask measure' lists them")
        })?;
        Self::parse(&text).with_context(|| format!("cannot use {name}.csv"))
    }

    pub(crate) fn parse(text: &str) -> Result<Self> {
        let notes = |key| {
            text.lines()
                .filter_map(move |line| Some(line.strip_prefix(key)?.trim().to_owned()))
        };
        let mut reader = csv::ReaderBuilder::new();
        let reader = reader
            .has_headers(false)
            .comment(Some(b'#'))
            .from_reader(text.as_bytes());
        let table = Self {
            commands: notes("# command:").collect(),
            on: notes("# on:").next(),
            commit: (notes("# commit:").next()).context("it has no '# commit:' line")?,
            rows: reader.into_records().collect::<Result<_, _>>()?,
        };
        ensure!(!table.commands.is_empty(), "it has no '# command:' line");
        ensure!(table.rows.len() > 1, "it has no rows");
        Ok(table)
    }
}

/// `command`, with each word in capitals replaced by its value among the `WORD=VALUE`s.
pub(crate) fn filled_in(command: &str, values: &[String]) -> Result<String> {
    let word = |word: &str| {
        let (before, name) = word.split_at(word.find('=').map_or(0, |at| at + 1));
        if name.is_empty() || !name.chars().all(|letter| letter.is_ascii_uppercase()) {
            return Ok(word.to_owned());
        }
        let value = values
            .iter()
            .find_map(|it| it.strip_prefix(name)?.strip_prefix('='));
        let value = value.with_context(|| format!("'{command}' needs {name}=VALUE"))?;
        Ok(format!("{before}'{}'", value.replace('\'', r"'\''")))
    };
    let words: Result<Vec<_>> = command.split(' ').map(word).collect();
    Ok(words?.join(" "))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_value_stays_one_word_and_a_missing_one_is_named() {
        let values = ["N=5".to_owned(), "TRACES=it's here".to_owned()];
        let filled = filled_in("SETS=N run TRACES", &values).unwrap();
        assert_eq!(filled, r"SETS='5' run 'it'\''s here'");
        let error = filled_in("run DRIVE", &values).unwrap_err();
        assert!(error.to_string().ends_with("needs DRIVE=VALUE"));
    }
}
