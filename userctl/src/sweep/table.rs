// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A sweep's results, as tidy CSV and for the terminal.

use anyhow::Result;

use super::figures::Series;
use crate::bench::table::figure;
use crate::output;

/// Of the CSV files. A new column or metric does not change it.
const VERSION: &str = "1";

/// The figures of one pair of schedulers at one point.
pub(super) struct Cell<'a> {
    /// A value for each of [`Results::keys`].
    pub labels: Vec<String>,
    pub series: Vec<Series<'a>>,
}

pub(super) struct Results<'a> {
    pub keys: Vec<String>,
    pub seeds: Vec<u64>,
    pub cells: Vec<Cell<'a>>,
}

fn number(value: Option<f64>) -> String {
    value.map_or(String::new(), |value| value.to_string())
}

impl Results<'_> {
    /// A row for each figure, with its interval.
    pub(super) fn summary_csv(&self) -> Result<String> {
        self.csv(&["seeds", "mean", "stdev", "ci_low", "ci_high"], |series| {
            let estimate = series.estimate();
            let end = |sign: f64| estimate.margin.map(|margin| estimate.mean + sign * margin);
            let seeds = Some(estimate.seeds as f64);
            let figures = [
                seeds,
                Some(estimate.mean),
                estimate.stdev,
                end(-1.0),
                end(1.0),
            ];
            vec![figures.map(number).into()]
        })
    }

    /// A row for each figure of each seed.
    pub(super) fn each_seed_csv(&self) -> Result<String> {
        self.csv(&["seed", "value"], |series| {
            let values = self.seeds.iter().zip(&series.values);
            values
                .map(|(seed, &it)| vec![seed.to_string(), number(it)])
                .collect()
        })
    }

    fn csv(&self, last: &[&str], rows: impl Fn(&Series) -> Vec<Vec<String>>) -> Result<String> {
        let mut writer = csv::Writer::from_writer(Vec::new());
        let keys = self.keys.iter().map(String::as_str);
        let heading = keys.chain(["flow", "metric"]).chain(last.iter().copied());
        writer.write_record(heading.chain(["version"]).map(output::inert))?;
        for cell in &self.cells {
            for series in &cell.series {
                let labels = cell.labels.iter().map(String::as_str);
                let labels = labels
                    .chain([series.flow, series.metric])
                    .map(output::inert);
                for figures in rows(series) {
                    writer.write_record(labels.clone().chain(figures).chain([VERSION.into()]))?;
                }
            }
        }
        Ok(String::from_utf8(writer.into_inner()?)?)
    }

    /// A row for each cell. Only the labels that vary are shown, and the scheduler, which is last.
    pub(super) fn render(&self, metrics: &[String]) -> String {
        let varies = |&column: &usize| {
            let differs = |pair: &[Cell]| pair[0].labels[column] != pair[1].labels[column];
            column + 1 == self.keys.len() || self.cells.windows(2).any(differs)
        };
        let shown: Vec<usize> = (0..self.keys.len()).filter(varies).collect();
        let mut figures: Vec<(&str, &str)> = Vec::new();
        for metric in metrics {
            let all = self.cells.iter().flat_map(|cell| &cell.series);
            for series in all.filter(|series| series.metric == metric) {
                if !figures.contains(&(series.flow, series.metric)) {
                    figures.push((series.flow, series.metric));
                }
            }
        }
        let name = |(flow, metric): &(&str, &str)| format!("{flow} {metric}").trim().to_owned();
        let heading = shown.iter().map(|&column| self.keys[column].clone());
        let mut rows = vec![heading.chain(figures.iter().map(name)).collect()];
        rows.extend(self.cells.iter().map(|cell| {
            let text = |wanted: &(&str, &str)| {
                let series = cell
                    .series
                    .iter()
                    .find(|it| (it.flow, it.metric) == *wanted);
                series.map_or("-".to_owned(), with_margin)
            };
            let labels = shown.iter().map(|&column| cell.labels[column].clone());
            labels.chain(figures.iter().map(text)).collect()
        }));
        let note = match self.seeds.len() {
            1 => "One seed gives no interval.".to_owned(),
            seeds => format!("Means of {seeds} seeds, ± their 95% confidence intervals."),
        };
        format!("{}\n{note}\n", output::columns(shown.len(), &rows))
    }
}

fn with_margin(series: &Series) -> String {
    let estimate = series.estimate();
    let places = (2.0 - estimate.mean.abs().log10().floor()).clamp(0.0, 3.0) as usize;
    match estimate.margin {
        Some(margin) => format!("{:.places$} ± {margin:.places$}", estimate.mean),
        None => figure(Some(estimate.mean)),
    }
}
