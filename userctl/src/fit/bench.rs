// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Points from the results of `fairio bench`: the runs under `none`, and the flows alone.

use std::ops::Range;
use std::path::Path;

use anyhow::{ensure, Context, Result};
use io_readers::job::{Job, JobFile};
use serde::de::IgnoredAny;
use serde::Deserialize;

use super::point::{is_on, Figures, JobOptions, Measure, Point};
use super::Found;
use crate::bench::results::{self, FlowResult, Results, Run, ScenarioResult};
use crate::{output, stored};

pub(super) fn recognises(text: &str) -> bool {
    #[derive(Deserialize)]
    struct Marked {
        #[serde(rename = "scenarios")]
        _scenarios: IgnoredAny,
    }
    serde_json::from_str::<Marked>(text).is_ok()
}

pub(super) fn points(path: &Path, text: &str) -> Result<Vec<Found>> {
    let results: Results = stored::parse_json(path, text, results::VERSION)?;
    let name = output::printable(&path.display().to_string());
    if results.device.emulated {
        output::note(format_args!("note: {name} is of an emulated disk"));
    }
    if results.filesystem.is_some() {
        output::note(format_args!(
            "note: {name} includes the time of a filesystem"
        ));
    }
    let mut found = Vec::new();
    for scenario in &results.scenarios {
        add(scenario, &mut found).with_context(|| format!("cannot use {}", path.display()))?;
    }
    Ok(found)
}

fn add(scenario: &ScenarioResult, found: &mut Vec<Found>) -> Result<()> {
    // A bench stores its jobs with their includes filled in.
    let is_include = |line: &str| {
        let start = line.trim_start_matches(|c: char| !c.is_ascii_graphic());
        start.starts_with("include")
    };
    ensure!(
        !scenario.jobs.lines().any(is_include),
        "its jobs include another file"
    );
    let file = JobFile::parse(&scenario.name, &scenario.jobs)?;
    let options = |job: &Job| -> Result<JobOptions> {
        let options = job.resolved()?.into_iter();
        Ok(options
            .map(|option| (option.name, option.value.unwrap_or_default()))
            .collect())
    };
    let jobs = file.jobs.iter().map(options).collect::<Result<Vec<_>>>()?;
    if jobs
        .iter()
        .skip(1)
        .any(|job| is_on(job, &["stonewall", "wait_for"]))
    {
        found.push(Err(format!(
            "{}: its jobs did not run together",
            scenario.name
        )));
        return Ok(());
    }
    // The results do not say which job is whose, unless each flow has one.
    let is_one_each = |run: &&Run| run.flows.len() == jobs.len();
    let name = |flow: &FlowResult| format!("{}/{}", scenario.name, flow.cgroup);

    let unscheduled = scenario.runs.iter().find(|run| run.scheduler == "none");
    found.push(match unscheduled {
        None => Err(format!("{}: it has no run under none", scenario.name)),
        Some(run) => Ok(Point {
            measures: match is_one_each(&run) {
                true => (0..)
                    .zip(&run.flows)
                    .map(|(job, flow)| measure(name(flow), job..job + 1, flow))
                    .collect(),
                false => vec![total(&scenario.name, jobs.len(), run)],
            },
            jobs: jobs.clone(),
            ..Point::default()
        }),
    });

    let run = scenario.runs.iter().find(is_one_each);
    for (job, flow) in jobs.iter().zip(run.iter().flat_map(|run| &run.flows)) {
        let jobs = vec![job.clone()];
        let is_known = found.iter().flatten().any(|point| point.jobs == jobs);
        let alone = flow.alone_bytes_per_s.filter(|_| flow.bytes_per_s > 0.0);
        if let Some(speedup) = alone
            .map(|alone| alone / flow.bytes_per_s)
            .filter(|_| !is_known)
        {
            let shared = measure(name(flow) + " alone", 0..1, flow);
            let measures = vec![Measure {
                figures: Figures {
                    iops: flow.iops * speedup,
                    p99_us: None,
                    flushes: None,
                },
                bytes_per_s: shared.bytes_per_s.map(|rate| rate * speedup),
                mean_us: shared.mean_us / speedup,
                ..shared
            }];
            found.push(Ok(Point {
                jobs,
                measures,
                ..Point::default()
            }));
        }
    }
    Ok(())
}

fn measure(name: String, jobs: Range<usize>, flow: &FlowResult) -> Measure {
    let latency = flow.latency_us.as_ref();
    Measure {
        name,
        jobs,
        figures: Figures {
            iops: flow.iops,
            p99_us: latency.map(|latency| latency.p99),
            flushes: None,
        },
        bytes_per_s: [flow.read_bytes_per_s, flow.write_bytes_per_s],
        mean_us: latency.map_or(0.0, |latency| latency.mean),
    }
}

fn total(name: &str, jobs: usize, run: &Run) -> Measure {
    let sum = |figure: fn(&FlowResult) -> f64| run.flows.iter().map(figure).sum();
    let latencies = run.flows.iter().flat_map(|flow| &flow.latency_us);
    Measure {
        name: name.to_owned(),
        jobs: 0..jobs,
        figures: Figures {
            iops: run.iops,
            p99_us: None,
            flushes: None,
        },
        bytes_per_s: [
            sum(|flow| flow.read_bytes_per_s),
            sum(|flow| flow.write_bytes_per_s),
        ],
        mean_us: latencies.map(|latency| latency.mean).fold(0.0, f64::max),
    }
}
