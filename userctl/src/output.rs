// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Results go to stdout or a file, and everything else to stderr.

mod file;

use std::fmt::Display;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use anyhow::Result;
use serde::Serialize;

pub(crate) use self::file::{
    check, check_apart, check_folder, folder_for_scratch, replace, save, save_from,
};

/// Prints a result. Unlike `print!` it does not panic on a closed pipe.
pub(crate) fn print(text: impl Display) -> Result<()> {
    let mut stdout = io::stdout().lock();
    write!(stdout, "{text}")?;
    Ok(stdout.flush()?)
}

pub(crate) fn json(value: &impl Serialize) -> Result<String> {
    Ok(serde_json::to_string_pretty(value)? + "\n")
}

/// Tells the user something. A terminal that has hung up must not stop a clean-up.
pub(crate) fn note(text: impl Display) {
    let _ = writeln!(io::stderr(), "{text}");
}

pub(crate) fn warn(text: impl Display) {
    note(format_args!("warning: {text}"));
}

/// Keeps a spreadsheet from taking a name for a formula.
pub(crate) fn inert(name: &str) -> String {
    let is_formula = name.trim_start().starts_with(['=', '+', '-', '@']);
    let prefix = if is_formula || name.starts_with(['\t', '\r']) {
        "'"
    } else {
        ""
    };
    format!("{prefix}{name}")
}

/// Keeps a tenant from filling a service's log.
#[derive(Default)]
pub(crate) struct Rationed {
    since: Option<Instant>,
    count: usize,
}

impl Rationed {
    pub(crate) fn note(&mut self, text: &str) {
        const MOST: usize = 20;
        const PERIOD: Duration = Duration::from_secs(60);
        if self.since.is_none_or(|since| since.elapsed() > PERIOD) {
            (self.since, self.count) = (Some(Instant::now()), 0);
        }
        self.count += 1;
        match self.count {
            ..=MOST => note(printable(text)),
            count if count == MOST + 1 => warn("no more warnings for up to a minute"),
            _ => {}
        }
    }

    pub(crate) fn warn(&mut self, error: &anyhow::Error) {
        self.note(&format!("warning: {error:#}"));
    }
}

/// Spells out the control characters in a name that someone else chose.
pub(crate) fn printable(text: &str) -> String {
    let mut printable = String::new();
    for character in text.chars() {
        if character.is_control() {
            printable.extend(character.escape_default());
        } else {
            printable.push(character);
        }
    }
    printable
}

/// Lines up rows in columns: `labels` of them to the left, and the rest, figures, to the right.
pub(crate) fn columns(labels: usize, rows: &[Vec<String>]) -> String {
    let width = |column: usize| {
        let cells = rows.iter().filter_map(|row| row.get(column));
        let widths = cells.map(|cell| printable(cell).chars().count());
        widths.max().unwrap_or(0)
    };
    let count = rows.iter().map(Vec::len).max().unwrap_or(0);
    let widths: Vec<_> = (0..count).map(width).collect();
    let mut text = String::new();
    for row in rows {
        let mut line = String::new();
        for (column, (cell, &width)) in row.iter().zip(&widths).enumerate() {
            let cell = printable(cell);
            line += &if column < labels {
                format!("{cell:<width$}  ")
            } else {
                format!("{cell:>width$}  ")
            };
        }
        text += line.trim_end();
        text.push('\n');
    }
    text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn columns_line_up_and_defuse_escape_sequences() {
        let rows = [["a\x1b[2J", "1"], ["é", "200"]].map(|row| row.map(String::from).to_vec());
        assert_eq!(columns(1, &rows), "a\\u{1b}[2J    1\né           200\n");
    }
}
