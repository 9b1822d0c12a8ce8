// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The part of the page that shows the results of `fairio replay`.

use anyhow::Result;
use serde::Deserialize;

use super::charts::{self, Row};
use super::page::Page;
use crate::bench::table::figure;
use crate::capture::summary::Capture;

/// As much of `fairio replay --json` as is drawn.
#[derive(Deserialize)]
pub(super) struct Replay {
    device: String,
    device_changes: Vec<String>,
    #[serde(default)]
    pacing: Option<String>,
    #[serde(default)]
    captures: Vec<Capture>,
    warnings: Vec<String>,
    runs: Vec<Run>,
}

#[derive(Deserialize)]
struct Run {
    scheduler: String,
    host: String,
    fairness: f64,
    flows: Vec<Flow>,
}

#[derive(Deserialize)]
struct Flow {
    name: String,
    iops: f64,
    mean_us: f64,
    p99_us: f64,
    slowdown: Option<f64>,
}

impl Run {
    fn label(&self) -> String {
        match self.host.as_str() {
            "none" => format!("simulated {}", self.scheduler),
            host => format!("simulated {host} on {}", self.scheduler),
        }
    }
}

pub(super) fn add(page: &mut Page, replay: &Replay) -> Result<()> {
    let device = [&replay.device].into_iter().chain(&replay.device_changes);
    let device: Vec<_> = device.map(String::as_str).collect();
    page.text(
        "h2",
        &format!("Replay on the simulated SSD {}", device.join(", ")),
    );
    for remark in replay.pacing.iter().chain(&replay.warnings) {
        page.text("p", remark);
    }
    let first = replay.runs.first().into_iter().flat_map(|run| &run.flows);
    let names: Vec<_> = first.map(|flow| flow.name.clone()).collect();
    page.legend(&names);

    let by_run = |value: fn(&Flow) -> f64| -> Vec<Row> {
        let row = |run: &Run| (run.label(), run.flows.iter().map(value).collect());
        replay.runs.iter().map(row).collect()
    };
    let measured = replay.captures.iter().map(|capture| {
        let mean_ms = |name: &String| {
            let flow = capture.flows.iter().find(|flow| flow.name == *name);
            flow.map_or(f64::NAN, |flow| flow.mean_us / 1e3)
        };
        (
            format!("measured {}", capture.scheduler),
            names.iter().map(mean_ms).collect(),
        )
    });
    let latencies: Vec<_> = measured.chain(by_run(|flow| flow.mean_us / 1e3)).collect();
    page.chart("Mean latency", &charts::bars("ms", &latencies)?);
    let slowdowns = by_run(|flow| flow.slowdown.unwrap_or(f64::NAN));
    page.chart(
        "Slowdown",
        &charts::bars("latency shared ÷ latency alone", &slowdowns)?,
    );
    for capture in &replay.captures {
        let (title, dropped) = (capture.title(), capture.dropped_events);
        let caveat = "That is another device than the simulated one.";
        page.text(
            "p",
            &format!("As {title}, with {dropped} events dropped. {caveat}"),
        );
        page.table(1, &capture.rows());
    }
    page.table(2, &rows(replay));
    Ok(())
}

fn rows(replay: &Replay) -> Vec<Vec<String>> {
    let heading = [
        "scheduler",
        "flow",
        "IOPS",
        "mean µs",
        "p99 µs",
        "slowdown",
        "fairness",
    ];
    let mut rows = vec![heading.map(str::to_owned).to_vec()];
    for run in &replay.runs {
        rows.extend(run.flows.iter().map(|flow| {
            let figures = [flow.iops, flow.mean_us, flow.p99_us].map(Some).into_iter();
            let figures = figures
                .chain([flow.slowdown, Some(run.fairness)])
                .map(figure);
            [run.label(), flow.name.clone()]
                .into_iter()
                .chain(figures)
                .collect()
        }));
    }
    rows
}
