// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A scenario's results as text.

use super::results::{FlowResult, LatencyResult, Results, Run, ScenarioResult};
use crate::output::{columns, printable};

pub(crate) const MIB: f64 = 1024.0 * 1024.0;

pub(crate) fn percent(fraction: f64) -> String {
    format!("{:.1}%", fraction * 100.0)
}

/// Three digits of a figure, or all of its whole ones.
pub(crate) fn figure(value: Option<f64>) -> String {
    match value {
        None => "-".to_owned(),
        Some(value) if value < 10.0 => format!("{value:.2}"),
        Some(value) if value < 100.0 => format!("{value:.1}"),
        Some(value) => format!("{value:.0}"),
    }
}

pub(super) fn render(results: &Results, scenario: &ScenarioResult) -> String {
    let device = results.device.describe();
    let mut title = format!("{} on {device}, Linux {}", scenario.name, results.kernel);
    if results.profile.is_some() {
        title += "; shares are of calibrated cost";
    }
    let flows = columns(2, &flow_rows(scenario));
    let runs = columns(1, &run_rows(scenario));
    format!("{}\n\n{flows}\n{runs}\n", printable(&title))
}

/// A heading, and a row for each flow under each scheduler.
pub(crate) fn flow_rows(scenario: &ScenarioResult) -> Vec<Vec<String>> {
    let heading = "scheduler,cgroup,weight,wanted,share,IOPS,MiB/s,min,max,mean ms,stddev,p99,max,\
                   slowdown";
    let rows = scenario.runs.iter().flat_map(|run| {
        let flows = run.flows.iter();
        flows.map(|flow| flow_row(&run.scheduler, flow))
    });
    table(heading, rows.collect())
}

/// A heading, and a row for each scheduler.
pub(crate) fn run_rows(scenario: &ScenarioResult) -> Vec<Vec<String>> {
    let heading = "scheduler,share error,IOPS,MiB/s,variation,fairness";
    table(heading, scenario.runs.iter().map(run_row).collect())
}

/// Puts the heading on top. The last column needs a baseline, and goes if it is empty.
fn table(heading: &str, mut rows: Vec<Vec<String>>) -> Vec<Vec<String>> {
    let last_is_empty = rows.iter().all(|row| row.last() == Some(&figure(None)));
    rows.insert(0, heading.split(',').map(str::to_owned).collect());
    if last_is_empty {
        for row in &mut rows {
            row.pop();
        }
    }
    rows
}

fn flow_row(scheduler: &str, flow: &FlowResult) -> Vec<String> {
    let mib = |bytes: Option<f64>| figure(bytes.map(|bytes| bytes / MIB));
    let millis = |micros: fn(&LatencyResult) -> f64| {
        let millis = flow
            .latency_us
            .as_ref()
            .map(|latency| micros(latency) / 1e3);
        match millis {
            Some(millis) if millis < 1.0 => format!("{millis:.3}"),
            _ => figure(millis),
        }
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
        millis(|latency| latency.mean),
        millis(|latency| latency.stddev),
        millis(|latency| latency.p99),
        millis(|latency| latency.max),
        figure(flow.slowdown),
    ]
}

fn run_row(run: &Run) -> Vec<String> {
    vec![
        run.scheduler.clone(),
        percent(run.share_error),
        format!("{:.0}", run.iops),
        figure(Some(run.bytes_per_s / MIB)),
        figure(run.proportionality_variation),
        figure(run.fairness_factor),
    ]
}
