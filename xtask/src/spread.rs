// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The range of each figure, over several tables of `scripts/reproduce`.

use std::path::PathBuf;
use std::{fs, io};

use anyhow::{bail, ensure, Context, Result};

/// One experiment, and its list of figures from each run.
struct Row<'a> {
    labels: [&'a str; 3],
    runs: Vec<Vec<&'a str>>,
}

impl Row<'_> {
    fn ranges(&self) -> Result<String> {
        let count = self.runs[0].len();
        let is_even = self.runs.iter().all(|run| run.len() == count);
        ensure!(is_even, "its runs have different numbers of figures");
        let ranges = (0..count).map(|place| range(self.runs.iter().map(|run| run[place])));
        Ok(ranges.collect::<Result<Vec<_>>>()?.join(", "))
    }
}

/// The least and the greatest, as they are written.
fn range<'a>(figures: impl Iterator<Item = &'a str>) -> Result<String> {
    let mut sorted = Vec::new();
    for text in figures {
        let value = text.trim_end_matches('%').parse::<f64>();
        sorted.push((
            value.with_context(|| format!("'{text}' is no figure"))?,
            text,
        ));
    }
    sorted.sort_by(|one, other| one.0.total_cmp(&other.0));
    Ok(match sorted[..] {
        [(_, least), .., (_, greatest)] if least != greatest => format!("{least}–{greatest}"),
        _ => sorted[0].1.to_owned(),
    })
}

fn add<'a>(rows: &mut Vec<Row<'a>>, table: &'a str) -> Result<()> {
    let lines = table.lines().filter_map(|line| line.strip_prefix("| "));
    let lines: Vec<_> = lines.skip(1).collect();
    ensure!(!lines.is_empty(), "it has no table");
    for line in lines {
        let cells: Vec<_> = line.split(" | ").collect();
        let [scheduler, experiment, paper, ours, disk] = cells[..] else {
            bail!("this row has not five cells: {line}");
        };
        // The simulator repeats itself exactly. Its own tables have the spread over seeds.
        if disk.starts_with("simulated") {
            continue;
        }
        let (labels, run) = ([scheduler, experiment, paper], ours.split(", ").collect());
        match rows.iter_mut().find(|row| row.labels == labels) {
            Some(row) => row.runs.push(run),
            None => rows.push(Row {
                labels,
                runs: vec![run],
            }),
        }
    }
    Ok(())
}

pub(crate) fn print(paths: &[PathBuf]) -> Result<()> {
    let cannot_use = |path: &PathBuf| format!("cannot use {}", path.display());
    let read = |path| fs::read_to_string(path).with_context(|| cannot_use(path));
    let tables = paths.iter().map(read).collect::<Result<Vec<_>>>()?;
    let mut rows = Vec::new();
    for (path, table) in paths.iter().zip(&tables) {
        add(&mut rows, table).with_context(|| cannot_use(path))?;
    }
    let mut csv = csv::Writer::from_writer(io::stdout());
    csv.write_record(["scheduler", "experiment", "the paper", "ours", "runs"])?;
    for row in rows {
        let ranges = (row.ranges()).with_context(|| format!("in '{}'", row.labels[1]))?;
        let runs = row.runs.len().to_string();
        csv.write_record(row.labels.into_iter().chain([&*ranges, &*runs]))?;
    }
    Ok(csv.flush()?)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn ranges_of(runs: &[&str]) -> Result<String> {
        let table =
            |ours| format!("| headings |\n|---|\n| TABS | loss | 84% | {ours} | emulated |\n");
        let tables: Vec<_> = runs.iter().map(table).collect();
        let mut rows = Vec::new();
        tables.iter().try_for_each(|it| add(&mut rows, it))?;
        assert_eq!(rows.len(), 1);
        rows[0].ranges()
    }

    #[test]
    fn each_figure_gets_its_own_range_by_value() {
        let ranges = ranges_of(&["104%, 0.30", "97%, 0.30", "99%, 0.30"]);
        assert_eq!(ranges.unwrap(), "97%–104%, 0.30");
    }

    #[test]
    fn a_figure_that_is_missing_is_not_passed_over() {
        let cause = |runs| ranges_of(runs).unwrap_err().to_string();
        assert_eq!(cause(&["1, 2", "1, none"]), "'none' is no figure");
        assert!(cause(&["1, 2", "1"]).contains("different numbers"));
    }
}
