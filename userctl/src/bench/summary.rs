// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Several scenarios side by side, with a column for each scheduler.

use std::iter;

use super::results::{Results, Run, ScenarioResult};
use super::scores;
use crate::output::columns;

pub(crate) const KEPT: &str = "The worst tenant's part of its due, and the sum of what all kept";

pub(crate) struct Summary {
    pub(crate) title: &'static str,
    /// A heading, and a row for each scenario.
    pub(crate) rows: Vec<Vec<String>>,
}

pub(crate) fn kept_cell(worst_of_due: Option<f64>, kept_sum: Option<f64>) -> Option<String> {
    Some(format!("{:.0}%, {:.2}", worst_of_due? * 100.0, kept_sum?))
}

/// Those that have two or more scenarios to compare.
pub(crate) fn all(results: &Results) -> impl Iterator<Item = Summary> {
    let kept = summary(results, KEPT, |_, run| {
        let flag = scores::flag(run.flows.iter().map(|flow| flow.verdict));
        Some(kept_cell(run.worst_of_due, run.kept_sum)? + &flag)
    });
    let sweep = summary(results, "IOPS by the number of cores", |scenario, run| {
        scenario.cores.map(|_| format!("{:.0}", run.iops))
    });
    kept.into_iter().chain(sweep)
}

pub(super) fn render(results: &Results) -> String {
    let render = |Summary { title, rows }| format!("{title}\n\n{}\n", columns(1, &rows));
    all(results).map(render).collect()
}

fn summary(
    results: &Results,
    title: &'static str,
    cell: fn(&ScenarioResult, &Run) -> Option<String>,
) -> Option<Summary> {
    let row = |scenario: &ScenarioResult| {
        let cells = scenario.runs.iter().map(|run| cell(scenario, run));
        iter::once(Some(scenario.name.clone()))
            .chain(cells)
            .collect()
    };
    let titles = results.scenarios.first()?.runs.iter().map(Run::title);
    let heading = iter::once("scenario").chain(titles).map(str::to_owned);
    let mut rows = vec![heading.collect()];
    rows.extend(results.scenarios.iter().filter_map(row));
    (rows.len() > 2).then_some(Summary { title, rows })
}
