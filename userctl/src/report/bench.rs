// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The part of the page, and the CSV, that shows the results of `fairio bench`.

use anyhow::Result;

use super::charts::{self, Panel, Row};
use super::page::Page;
use crate::bench::results::{FlowResult, LatencyResult, Results, Run, ScenarioResult};
use crate::bench::table::{self, MIB};
use crate::bench::{scores, summary};
use crate::output::inert;

pub(super) fn add(page: &mut Page, results: &Results) -> Result<()> {
    for summary in summary::all(results) {
        page.text("h2", &format!("Summary for {}", results.place()));
        page.text("p", summary.title);
        page.table(1, &summary.rows);
    }
    add_sweep(page, results)?;
    let mut scenarios = results.scenarios.iter();
    scenarios.try_for_each(|scenario| add_scenario(page, results, scenario))
}

fn add_sweep(page: &mut Page, results: &Results) -> Result<()> {
    let steps = results.scenarios.iter().filter(|step| step.cores.is_some());
    let Some(first) = steps.clone().next() else {
        return Ok(());
    };
    let row = |step: &ScenarioResult| {
        let thousands = step.runs.iter().map(|run| run.iops / 1e3);
        (step.name.clone(), thousands.collect())
    };
    let rows: Vec<Row> = steps.map(row).collect();
    let chart = charts::bars("thousands of requests a second", &rows)?;
    page.chart("Throughput by the number of cores", &chart);
    let schedulers = first.runs.iter().map(|run| run.title().to_owned());
    page.legend(&schedulers.collect::<Vec<_>>());
    Ok(())
}

fn add_scenario(page: &mut Page, results: &Results, scenario: &ScenarioResult) -> Result<()> {
    let runs = &scenario.runs;
    page.text("h2", &format!("{} on {}", scenario.name, results.place()));
    page.text("p", &circumstances(results));
    let Some(first) = runs.first() else {
        page.text("p", "No run of this scenario was completed.");
        return Ok(());
    };
    let names: Vec<_> = first.flows.iter().map(|flow| flow.cgroup.clone()).collect();
    page.legend(&names);

    if first.kept_sum.is_some() {
        let kept = by_run(runs, |flow| (flow.kept.unwrap_or(f64::NAN), flow.due));
        page.chart(charts::KEPT, &charts::kept(&kept)?);
    }
    if let Some(rows) = table::score_rows(scenario) {
        page.table(2, &rows);
        table::caveats(scenario).for_each(|caveat| page.text("p", &caveat));
    }
    let wanted = first.flows.iter().map(|flow| flow.wanted_share).collect();
    let mut shares = vec![("wanted".to_owned(), wanted)];
    shares.extend(by_run(runs, |flow| flow.share));
    page.chart(
        "Wanted and measured share",
        &charts::shares(&names, &shares)?,
    );
    page.table(1, &table::run_rows(scenario));

    if first
        .flows
        .iter()
        .any(|flow| !flow.bytes_by_second.is_empty())
    {
        let timelines: Vec<Panel> = by_run(runs, |flow| {
            let seconds = flow.bytes_by_second.iter().zip(1..);
            seconds
                .map(|(bytes, second)| (f64::from(second), bytes / MIB))
                .collect()
        });
        page.chart("Throughput over time", &charts::timelines(&timelines)?);
    }
    let latencies = by_run(runs, |flow| distribution(&flow.latency_us));
    page.chart("Latency", &charts::distributions(latencies)?);
    let mut flows = runs.iter().flat_map(|run| &run.flows);
    if flows.any(|flow| flow.sync_latency_us.is_some()) {
        let syncs = by_run(runs, |flow| distribution(&flow.sync_latency_us));
        page.chart("Sync latency", &charts::distributions(syncs)?);
    }
    if first
        .flows
        .iter()
        .any(|flow| flow.alone_bytes_per_s.is_some())
    {
        let slowdowns: Vec<Row> = by_run(runs, |flow| flow.slowdown.unwrap_or(f64::INFINITY));
        let axis = "throughput alone ÷ throughput shared";
        page.chart("Slowdown", &charts::bars(axis, &slowdowns)?);
    }
    page.folded("Figures for each flow", |page| {
        page.table(2, &table::flow_rows(scenario))
    });
    page.folded("Scheduler settings", |page| page.table(3, &settings(runs)));
    page.folded("fio jobs", |page| page.text("pre", &scenario.jobs));
    Ok(())
}

fn distribution(latency: &Option<LatencyResult>) -> Vec<(f64, f64)> {
    let percentiles = latency.iter().flat_map(|latency| &latency.percentiles);
    percentiles
        .map(|&(percent, micros)| (micros, percent))
        .collect()
}

fn by_run<T>(runs: &[Run], of_flow: impl Fn(&FlowResult) -> T) -> Vec<(String, Vec<T>)> {
    let of_run = |run: &Run| {
        (
            run.title().to_owned(),
            run.flows.iter().map(&of_flow).collect(),
        )
    };
    runs.iter().map(of_run).collect()
}

fn circumstances(results: &Results) -> String {
    let mut text = format!("Linux {}, {}", results.kernel, results.fio);
    if let Some(firmware) = &results.device.firmware {
        text += &format!(", firmware {firmware}");
    }
    text += match results.profile {
        Some(_) => ". Shares are of calibrated cost.",
        None => ". Shares are of bytes.",
    };
    if results.device.emulated {
        text += " The disk is emulated, and a physical one may behave otherwise.";
    }
    text
}

fn settings(runs: &[Run]) -> Vec<Vec<String>> {
    let mut rows = vec![["scheduler", "tunable", "value"]
        .map(str::to_owned)
        .to_vec()];
    for run in runs {
        let row = |(name, value): (&String, &String)| {
            vec![run.title().to_owned(), name.clone(), value.clone()]
        };
        rows.extend(run.tunables.iter().map(row));
    }
    rows
}

/// A row for each flow of each run.
pub(super) fn csv<'a>(all: impl Iterator<Item = &'a Results>) -> Result<String> {
    const HEADING: &str = "kernel,device,scenario,scheduler,cgroup,weight,wanted_share,share,iops,\
        bytes_per_s,latency_mean_us,latency_stddev_us,latency_p99_us,latency_max_us,slowdown,\
        due,kept,sync_mean_us,sync_p99_us";
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(HEADING.split(',').chain(scores::CSV_HEADING.split(',')))?;
    for results in all {
        for scenario in &results.scenarios {
            for run in &scenario.runs {
                let device = results.place();
                let names = [&results.kernel, &device, &scenario.name, &run.scheduler];
                for flow in &run.flows {
                    let names = names
                        .into_iter()
                        .chain([&flow.cgroup])
                        .map(|name| inert(name));
                    let cells: Vec<_> = names.chain(csv_figures(flow)).collect();
                    let waits = [flow.waits, flow.none_waits];
                    writer
                        .serialize((cells, scores::csv_cells(flow.demand, waits, flow.verdict)))?;
                }
            }
        }
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

fn csv_figures(flow: &FlowResult) -> [String; 14] {
    let latency = |micros: fn(&LatencyResult) -> f64| flow.latency_us.as_ref().map(micros);
    let syncs = flow.sync_latency_us.as_ref();
    let figures = [
        Some(flow.weight.get().into()),
        Some(flow.wanted_share),
        Some(flow.share),
        Some(flow.iops),
        Some(flow.bytes_per_s),
        latency(|latency| latency.mean),
        latency(|latency| latency.stddev),
        latency(|latency| latency.p99),
        latency(|latency| latency.max),
        flow.slowdown,
        Some(flow.due),
        flow.kept,
        syncs.map(|latency| latency.mean),
        syncs.map(|latency| latency.p99),
    ];
    figures.map(|figure| figure.map(|figure| figure.to_string()).unwrap_or_default())
}
