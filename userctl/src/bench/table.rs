// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A scenario's results as text.

use super::results::{FlowResult, LatencyResult, Results, Run, ScenarioResult};
use super::scores::{self, Score};
use crate::output::{columns, printable};

pub(crate) const MIB: f64 = 1024.0 * 1024.0;
pub(super) const NOTHING: &str = "-";

pub(crate) fn percent(fraction: f64) -> String {
    format!("{:.1}%", fraction * 100.0)
}

pub(crate) fn percent_if_known(fraction: Option<f64>) -> String {
    fraction.map_or(NOTHING.to_owned(), percent)
}

/// Three digits of a figure, or all of its whole ones.
pub(crate) fn figure(value: Option<f64>) -> String {
    match value {
        None => NOTHING.to_owned(),
        Some(value) if value < 10.0 => format!("{value:.2}"),
        Some(value) if value < 100.0 => format!("{value:.1}"),
        Some(value) => format!("{value:.0}"),
    }
}

/// Microseconds, as milliseconds.
pub(super) fn millis(micros: Option<f64>) -> String {
    match micros.map(|micros| micros / 1e3) {
        Some(millis) if millis < 1.0 => format!("{millis:.3}"),
        millis => figure(millis),
    }
}

pub(super) fn render(results: &Results, scenario: &ScenarioResult) -> String {
    let device = results.place();
    let mut title = format!("{} on {device}, Linux {}", scenario.name, results.kernel);
    if results.profile.is_some() {
        title += "; shares are of calibrated cost";
    }
    let flows = columns(2, &flow_rows(scenario));
    let runs = columns(1, &run_rows(scenario));
    let scores = score_rows(scenario).map(|rows| {
        let caveats = caveats(scenario).map(|caveat| caveat + "\n");
        columns(2, &rows) + &caveats.collect::<String>() + "\n"
    });
    let scores = scores.unwrap_or_default();
    format!("{}\n\n{flows}\n{scores}{runs}\n", printable(&title))
}

/// Each tenant's due and waits, if there was a baseline.
pub(crate) fn score_rows(scenario: &ScenarioResult) -> Option<Vec<Vec<String>>> {
    scenario.runs.first()?.kept_sum?;
    let scores = scenario.runs.iter().flat_map(|run| {
        run.flows.iter().map(|flow| Score {
            scheduler: run.title().to_owned(),
            tenant: &flow.cgroup,
            due: flow.due,
            kept: flow.kept,
            waits: flow.waits,
            none_waits: flow.none_waits,
            verdict: flow.verdict,
        })
    });
    Some(scores::rows(scores))
}

/// What the waits in those rows leave out.
pub(crate) fn caveats(scenario: &ScenarioResult) -> impl Iterator<Item = String> {
    let ramp = scenario
        .ramp_s
        .filter(|&seconds| seconds > 0.0)
        .map(|seconds| {
            format!(
                "fio times no request in the ramp of {seconds} s; with --ramp 0 all waits count."
            )
        });
    let lacks_none = !scenario.runs.iter().any(Run::is_unscheduled);
    let none = "Add none to the schedulers to see who is worse off than without one.";
    ramp.into_iter().chain(lacks_none.then(|| none.to_owned()))
}

/// A heading, and a row for each flow under each scheduler.
pub(crate) fn flow_rows(scenario: &ScenarioResult) -> Vec<Vec<String>> {
    let heading = "scheduler,cgroup,weight,wanted,share,IOPS,MiB/s,min,max,\
                   mean ms,stddev,p99,max,sync ms,sync p99,slowdown";
    let rows = scenario.runs.iter().flat_map(|run| {
        let flows = run.flows.iter();
        flows.map(|flow| flow_row(run.title(), flow))
    });
    table(heading, rows.collect())
}

/// A heading, and a row for each scheduler.
pub(crate) fn run_rows(scenario: &ScenarioResult) -> Vec<Vec<String>> {
    let heading = "scheduler,worst of due,kept sum,share error,IOPS,MiB/s,variation,fairness";
    table(heading, scenario.runs.iter().map(run_row).collect())
}

/// Puts the heading on top, and leaves out the columns in which nothing was measured.
pub(crate) fn table(heading: &str, mut rows: Vec<Vec<String>>) -> Vec<Vec<String>> {
    let heading: Vec<_> = heading.split(',').map(str::to_owned).collect();
    let is_filled = |column: usize| rows.iter().any(|row| row[column] != NOTHING);
    let filled: Vec<_> = (0..heading.len()).map(is_filled).collect();
    rows.insert(0, heading);
    for row in &mut rows {
        let mut filled = filled.iter();
        row.retain(|_| filled.next() == Some(&true));
    }
    rows
}

fn flow_row(scheduler: &str, flow: &FlowResult) -> Vec<String> {
    let mib = |bytes: Option<f64>| figure(bytes.map(|bytes| bytes / MIB));
    let millis = |latency: &Option<LatencyResult>, micros: fn(&LatencyResult) -> f64| {
        millis(latency.as_ref().map(micros))
    };
    vec![
        scheduler.to_owned(),
        flow.cgroup.clone(),
        flow.weight.to_string(),
        percent(flow.wanted_share),
        percent(flow.share),
        format!("{:.0}", flow.iops),
        mib(Some(flow.bytes_per_s)),
        mib(flow.min_bytes_per_s),
        mib(flow.max_bytes_per_s),
        millis(&flow.latency_us, |latency| latency.mean),
        millis(&flow.latency_us, |latency| latency.stddev),
        millis(&flow.latency_us, |latency| latency.p99),
        millis(&flow.latency_us, |latency| latency.max),
        millis(&flow.sync_latency_us, |latency| latency.mean),
        millis(&flow.sync_latency_us, |latency| latency.p99),
        figure(flow.slowdown),
    ]
}

fn run_row(run: &Run) -> Vec<String> {
    vec![
        run.title().to_owned(),
        percent_if_known(run.worst_of_due),
        figure(run.kept_sum),
        percent(run.share_error),
        format!("{:.0}", run.iops),
        figure(Some(run.bytes_per_s / MIB)),
        figure(run.proportionality_variation),
        figure(run.fairness_factor),
    ]
}
