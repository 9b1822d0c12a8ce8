// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The part of the page that shows the results of `fairio replay`.

use std::iter;

use anyhow::Result;
use serde::Deserialize;
use ssd_model::replay::score::{Verdict, Waits};
use ssd_model::replay::{real, Spread};

use super::charts::{self, Row};
use super::page::Page;
use crate::bench::scores::{self, Score};
use crate::bench::summary;
use crate::bench::table::figure;
use crate::capture::summary::Capture;
use crate::output::inert;
use crate::replay::real::Measured;
use crate::replay::spread;

/// As much of `fairio replay --json` as is drawn.
#[derive(Deserialize)]
pub(super) struct Replay {
    device: String,
    device_changes: Vec<String>,
    real: Option<Measured>,
    #[serde(default)]
    pacing: Option<String>,
    #[serde(default)]
    captures: Vec<Capture>,
    warnings: Vec<String>,
    runs: Vec<Run>,
}

#[derive(Deserialize)]
struct Run {
    /// The built-in scenario that took part, if any.
    scenario: Option<String>,
    scheduler: String,
    host: String,
    fairness: f64,
    flows: Vec<Flow>,
    /// The first release had none of the rest.
    #[serde(default)]
    tenants: Vec<Tenant>,
    worst_of_due: Option<f64>,
    kept_sum: Option<f64>,
    spread: Option<Spread>,
}

#[derive(Deserialize)]
struct Tenant {
    name: String,
    flows: Vec<String>,
    due: f64,
    kept: Option<f64>,
    demand: Option<f64>,
    waits: Option<Waits>,
    none_waits: Option<Waits>,
    verdict: Option<Verdict>,
}

#[derive(Deserialize)]
struct Flow {
    name: String,
    requests: u64,
    iops: f64,
    bytes_per_s: f64,
    mean_us: Option<f64>,
    p99_us: Option<f64>,
    max_us: Option<f64>,
    slowdown: Option<f64>,
    common_slowdown: Option<f64>,
}

impl Replay {
    pub(super) fn dues(&self) -> impl Iterator<Item = f64> + '_ {
        let tenants = self.runs.iter().flat_map(|run| &run.tenants);
        tenants.map(|tenant| tenant.due)
    }

    fn device(&self) -> String {
        let words = iter::once(&self.device).chain(&self.device_changes);
        words.map(String::as_str).collect::<Vec<_>>().join(", ")
    }
}

impl Run {
    fn label(&self) -> String {
        match self.host.as_str() {
            host if self.scheduler == real::SCHEDULER => format!("measured {host}"),
            "none" => format!("simulated {}", self.scheduler),
            host => format!("simulated {host} on {}", self.scheduler),
        }
    }
}

pub(super) fn add(page: &mut Page, replay: &Replay) -> Result<()> {
    let title = match &replay.real {
        Some(real) => format!("Replay on the real disk of {}", real.describe()),
        None => format!("Replay on the simulated disk {}", replay.device()),
    };
    page.text("h2", &title);
    for remark in replay.pacing.iter().chain(&replay.warnings) {
        page.text("p", remark);
    }
    let scenarios = replay.runs.chunk_by(|a, b| a.scenario == b.scenario);
    let scenarios: Vec<_> = scenarios.collect();
    if scenarios.len() > 1 {
        page.text("p", summary::KEPT);
        page.table(1, &summary_rows(&scenarios));
    }
    for runs in scenarios {
        if let Some(name) = &runs[0].scenario {
            page.text("h2", name);
        }
        add_kept(page, runs)?;
        add_latencies(page, runs, &replay.captures)?;
    }
    Ok(())
}

/// Draws each workload that ran on a real disk beside the same flows on each simulated one.
pub(super) fn add_beside(page: &mut Page, replays: &[&Replay]) -> Result<()> {
    let names =
        |run: &Run| -> Vec<String> { run.flows.iter().map(|flow| flow.name.clone()).collect() };
    let (real, models): (Vec<&Replay>, Vec<&Replay>) =
        replays.iter().partition(|replay| replay.real.is_some());
    for replay in real {
        for measured in replay.runs.chunk_by(|a, b| a.scenario == b.scenario) {
            let mut runs: Vec<_> = measured.iter().map(|run| (run.label(), run)).collect();
            let flows = names(&measured[0]);
            for model in &models {
                let same = model
                    .runs
                    .iter()
                    .filter(|run| run.scenario == measured[0].scenario && names(run) == flows);
                runs.extend(same.map(|run| (format!("{}: {}", model.device, run.label()), run)));
            }
            if runs.len() == measured.len() {
                continue;
            }
            let subject = measured[0].scenario.as_deref().unwrap_or("The replay");
            page.text(
                "h2",
                &format!("{subject} on {}, beside the model", replay.device),
            );
            page.legend(&flows);
            let mut chart = |title, unit, value: fn(&Flow) -> Option<f64>| {
                let values = |run: &Run| {
                    run.flows
                        .iter()
                        .map(|flow| value(flow).unwrap_or(f64::NAN))
                        .collect()
                };
                let rows: Vec<Row> = runs
                    .iter()
                    .map(|(label, run)| (label.clone(), values(run)))
                    .collect();
                charts::bars(unit, &rows).map(|svg| page.chart(title, &svg))
            };
            chart("Throughput", "MB/s", |flow| Some(flow.bytes_per_s / 1e6))?;
            chart("Mean latency", "ms", |flow| Some(flow.mean_us? / 1e3))?;
            chart("99th percentile of latency", "ms", |flow| {
                Some(flow.p99_us? / 1e3)
            })?;
        }
    }
    Ok(())
}

fn summary_rows(scenarios: &[&[Run]]) -> Vec<Vec<String>> {
    let labels = scenarios[0].iter().map(Run::label);
    let mut rows = vec![iter::once("scenario".to_owned()).chain(labels).collect()];
    for runs in scenarios {
        let cell = |run: &Run| {
            let flag = scores::flag(run.tenants.iter().map(|tenant| tenant.verdict));
            Some(summary::kept_cell(run.worst_of_due, run.kept_sum)? + &flag)
        };
        let cells = iter::once(runs[0].scenario.clone()).chain(runs.iter().map(cell));
        rows.push(cells.map(Option::unwrap_or_default).collect());
    }
    rows
}

fn add_kept(page: &mut Page, runs: &[Run]) -> Result<()> {
    let names: Vec<_> = runs[0]
        .tenants
        .iter()
        .map(|tenant| tenant.name.clone())
        .collect();
    if names.is_empty() {
        return Ok(());
    }
    let (mut bars, mut rows) = (Vec::new(), Vec::new());
    for run in runs {
        let bar = |tenant: &Tenant| (tenant.kept.unwrap_or(f64::NAN), tenant.due);
        bars.push((run.label(), run.tenants.iter().map(bar).collect()));
        rows.extend(run.tenants.iter().map(|tenant| Score {
            scheduler: run.label(),
            tenant: &tenant.name,
            due: tenant.due,
            kept: tenant.kept,
            waits: tenant.waits,
            none_waits: tenant.none_waits,
            verdict: tenant.verdict,
        }));
    }
    page.legend(&names);
    page.chart(charts::KEPT, &charts::kept(&bars)?);
    page.table(2, &scores::rows(rows.into_iter()));
    let spreads = runs.iter().filter_map(|run| {
        let names = run.tenants.iter().map(|tenant| tenant.name.as_str());
        Some((run.label(), names.collect(), run.spread.as_ref()?))
    });
    if let Some(rows) = spread::rows(spreads) {
        page.table(2, &rows);
    }
    Ok(())
}

fn add_latencies(page: &mut Page, runs: &[Run], captures: &[Capture]) -> Result<()> {
    let first = runs[0].flows.iter();
    let names: Vec<_> = first.map(|flow| flow.name.clone()).collect();
    page.legend(&names);

    let by_run = |value: fn(&Flow) -> f64| -> Vec<Row> {
        let row = |run: &Run| (run.label(), run.flows.iter().map(value).collect());
        runs.iter().map(row).collect()
    };
    let measured = captures.iter().map(|capture| {
        let mean_ms = |name: &String| {
            let flow = capture.flows.iter().find(|flow| flow.name == *name);
            flow.map_or(f64::NAN, |flow| flow.mean_us / 1e3)
        };
        (
            format!("measured {}", capture.scheduler),
            names.iter().map(mean_ms).collect(),
        )
    });
    let simulated = by_run(|flow| flow.mean_us.unwrap_or(f64::NAN) / 1e3);
    let latencies: Vec<_> = measured.chain(simulated).collect();
    page.chart("Mean latency", &charts::bars("ms", &latencies)?);
    let slowdowns = by_run(|flow| flow.slowdown.unwrap_or(f64::NAN));
    page.chart(
        "Slowdown",
        &charts::bars("latency shared ÷ latency alone", &slowdowns)?,
    );
    for capture in captures {
        let (title, dropped) = (capture.title(), capture.dropped_events);
        let caveat = "That is another device than the simulated one.";
        page.text(
            "p",
            &format!("As {title}, with {dropped} events dropped. {caveat}"),
        );
        page.table(1, &capture.rows());
    }
    page.table(2, &rows(runs));
    Ok(())
}

fn rows(runs: &[Run]) -> Vec<Vec<String>> {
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
    for run in runs {
        rows.extend(run.flows.iter().map(|flow| {
            let figures = [Some(flow.iops), flow.mean_us, flow.p99_us].into_iter();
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

/// A row for each flow of each run. The due, what was kept and the waits are those of its tenant.
pub(super) fn csv(replays: &[&Replay]) -> Result<String> {
    const HEADING: &str = "device,scenario,scheduler,host,flow,tenant,requests,iops,bytes_per_s,\
        mean_us,p99_us,max_us,slowdown,common_slowdown,due,kept,fairness";
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(HEADING.split(',').chain(scores::CSV_HEADING.split(',')))?;
    for replay in replays {
        let device = replay.device();
        for run in &replay.runs {
            for flow in &run.flows {
                let mut tenants = run.tenants.iter();
                let tenant = tenants.find(|tenant| tenant.flows.contains(&flow.name));
                let names = [
                    device.as_str(),
                    run.scenario.as_deref().unwrap_or_default(),
                    &run.scheduler,
                    &run.host,
                    &flow.name,
                    tenant.map_or("", |tenant| &tenant.name),
                ];
                writer.serialize((
                    names.map(inert),
                    (flow.requests, flow.iops, flow.bytes_per_s),
                    (flow.mean_us, flow.p99_us, flow.max_us),
                    (flow.slowdown, flow.common_slowdown),
                    tenant.map(|tenant| tenant.due),
                    tenant.and_then(|tenant| tenant.kept),
                    run.fairness,
                    scores::csv_cells(
                        tenant.and_then(|tenant| tenant.demand),
                        tenant.map_or([None; 2], |tenant| [tenant.waits, tenant.none_waits]),
                        tenant.and_then(|tenant| tenant.verdict),
                    ),
                ))?;
            }
        }
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
