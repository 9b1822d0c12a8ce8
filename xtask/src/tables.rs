// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A page asks for a stored table with the lines `<!-- table NAME -->` and `<!-- end -->`.

use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};

use crate::results::Table;

const END: &str = "<!-- end -->";

fn has_a_word(cell: &str) -> bool {
    let mut pairs = cell.as_bytes().windows(2);
    pairs.any(|pair| pair.iter().all(u8::is_ascii_alphabetic))
}

fn markdown(table: &Table) -> String {
    let line = |row: &csv::StringRecord| {
        let cells: Vec<_> = row.iter().map(|cell| cell.replace('|', r"\|")).collect();
        format!("| {} |\n", cells.join(" | "))
    };
    let (heading, rows) = (&table.rows[0], &table.rows[1..]);
    let alignment = |column| match rows.iter().any(|row| has_a_word(&row[column])) {
        true => "---|",
        false => "--:|",
    };
    format!(
        "{}|{}\n{}\nMeasured with `{}`{}, at commit {}.\n",
        line(heading),
        (0..heading.len()).map(alignment).collect::<String>(),
        rows.iter().map(line).collect::<String>(),
        table.commands.join("`, then `"),
        table
            .on
            .as_ref()
            .map_or(String::new(), |on| format!(" on {on}")),
        table.commit,
    )
}

fn drawn(page: &str, read: impl Fn(&str) -> Result<Table>) -> Result<String> {
    let (mut text, mut open) = (String::new(), None);
    for line in page.lines() {
        let name = line
            .strip_prefix("<!-- table ")
            .and_then(|it| it.strip_suffix(" -->"));
        if let Some(name) = name {
            ensure!(open.is_none(), "the table before {name} has no '{END}'");
            text += &format!("{line}\n{}", markdown(&read(name)?));
            open = Some(name);
        } else if open.is_none() || line == END {
            text += &format!("{line}\n");
            open = None;
        }
    }
    ensure!(open.is_none(), "the last table has no '{END}'");
    Ok(text)
}

fn pages(path: &Path, found: &mut Vec<PathBuf>) -> Result<()> {
    if path.is_dir() {
        fs::read_dir(path)?.try_for_each(|entry| pages(&entry?.path(), found))?;
    } else if path.extension().is_some_and(|kind| kind == "md") {
        found.push(path.to_owned());
    }
    Ok(())
}

pub(crate) fn draw_all(only_check: bool) -> Result<()> {
    let mut all = vec![crate::repository().join("README.md")];
    pages(&crate::repository().join("docs"), &mut all)?;
    let mut stale = Vec::new();
    for path in &all {
        let (name, old) = (
            path.strip_prefix(crate::repository())?.display(),
            fs::read_to_string(path)?,
        );
        let new = drawn(&old, Table::read).with_context(|| name.to_string())?;
        if new != old && only_check {
            stale.push(name.to_string());
        } else if new != old {
            eprintln!("==> updating {name}");
            fs::write(path, new)?;
        }
    }
    ensure!(
        stale.is_empty(),
        "tables differ from their stored results in {}; run scripts/tables",
        stale.join(", ")
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_is_between_the_marks_is_drawn_again() {
        let read = |_: &str| {
            Table::parse(
                "# command: run\n# on: a disk\n# commit: abc\nname,ms\n\"ab|c\",\"1,200\"\n",
            )
        };
        assert_eq!(
            drawn("top\n<!-- table a -->\nold\n<!-- end -->\nend\n", read).unwrap(),
            "top\n<!-- table a -->\n| name | ms |\n|---|--:|\n| ab\\|c | 1,200 |\n\n\
             Measured with `run` on a disk, at commit abc.\n<!-- end -->\nend\n"
        );
        assert!(drawn("<!-- table a -->\n", read).is_err());
    }
}
