// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Points from the results of `fairio replay --on`: the runs under `none`, and the jobs alone.

use std::ops::Range;
use std::path::Path;

use anyhow::{ensure, Context, Result};
use serde::de::IgnoredAny;
use serde::Deserialize;

use super::point::{processes, Figures, JobOptions, Measure, Point};
use super::Found;
use crate::replay::real::{Load, Measured};
use crate::replay::VERSION;
use crate::stored;

#[derive(Deserialize)]
struct Results {
    real: Option<Measured>,
    runs: Vec<Run>,
}

#[derive(Deserialize)]
struct Run {
    scenario: Option<String>,
    host: String,
    flows: Vec<Flow>,
}

#[derive(Deserialize)]
struct Flow {
    name: String,
    phase: usize,
    iops: f64,
    bytes_read: u64,
    bytes_written: u64,
    bytes_per_s: f64,
    mean_us: Option<f64>,
    p99_us: Option<f64>,
    alone_iops: f64,
    alone_mean_us: Option<f64>,
}

pub(super) fn recognises(text: &str) -> bool {
    #[derive(Deserialize)]
    struct Marked {
        #[serde(rename = "empty_drive")]
        _empty_drive: IgnoredAny,
    }
    serde_json::from_str::<Marked>(text).is_ok()
}

pub(super) fn points(path: &Path, text: &str) -> Result<Vec<Found>> {
    #[derive(Deserialize)]
    struct Place {
        real: Option<IgnoredAny>,
    }
    let simulated = || {
        format!(
            "{} is of a simulated disk; use 'replay --on'",
            path.display()
        )
    };
    (stored::parse_json::<Place>(path, text, VERSION)?.real).with_context(simulated)?;
    let results: Results = stored::parse_json(path, text, VERSION)?;
    let mut found = Vec::new();
    for load in results.real.iter().flat_map(|real| &real.loads) {
        let name = load.scenario.as_deref().unwrap_or("its inputs");
        match together(load, &results.runs) {
            Ok((point, flows)) => {
                let alone = alone(&point, flows);
                found.push(Ok(point));
                for point in alone {
                    if found.iter().flatten().all(|it| it.jobs != point.jobs) {
                        found.push(Ok(point));
                    }
                }
            }
            Err(cause) => found.push(Err(format!("{name}: {cause}"))),
        }
    }
    Ok(found)
}

fn together<'a>(load: &Load, runs: &'a [Run]) -> Result<(Point, &'a [Flow])> {
    let mut jobs = load.jobs.clone().context("only fio jobs can be fitted")?;
    let is_unscheduled = |run: &&Run| run.scenario == load.scenario && run.host == "none";
    let flows = &(runs.iter().find(is_unscheduled))
        .context("it has no run under none")?
        .flows;
    let is_one_phase = flows.iter().all(|flow| flow.phase == 1);
    ensure!(is_one_phase, "its jobs did not run together");
    let (mut rest, mut measures) = (&flows[..], Vec::new());
    for (index, job) in jobs.iter_mut().enumerate() {
        // A replay knows no other kind of I/O.
        job.insert("direct".into(), "1".into());
        let own = rest.split_off(..processes(job).max(1));
        let own = own.context("its flows are not those of its jobs")?;
        measures.push(measure(load, index..index + 1, own));
    }
    let point = Point {
        jobs,
        measures,
        ..Point::default()
    };
    Ok((point, flows))
}

fn measure(load: &Load, jobs: Range<usize>, flows: &[Flow]) -> Measure {
    let sum = |figure: &dyn Fn(&Flow) -> f64| flows.iter().map(figure).sum::<f64>();
    let mean = |figure: fn(&Flow) -> Option<f64>| {
        Some(flows.iter().map(figure).sum::<Option<f64>>()? / flows.len() as f64)
    };
    let bytes = [
        sum(&|it| it.bytes_read as f64),
        sum(&|it| it.bytes_written as f64),
    ];
    let rate = sum(&|it| it.bytes_per_s) / (bytes[0] + bytes[1]).max(1.0);
    let names = load.scenario.iter().chain(flows.first().map(|it| &it.name));
    Measure {
        name: names.cloned().collect::<Vec<_>>().join("/"),
        jobs,
        figures: Figures {
            iops: sum(&|it| it.iops),
            p99_us: mean(|it| it.p99_us),
            flushes: None,
        },
        bytes_per_s: bytes.map(|bytes| bytes * rate),
        mean_us: mean(|it| it.mean_us).unwrap_or_default(),
    }
}

/// Each flow ran by itself too, so a job with clones is one of them here.
fn alone(together: &Point, flows: &[Flow]) -> Vec<Point> {
    let mut first = 0;
    let point = |(job, shared): (&JobOptions, &Measure)| {
        let flow = flows.get(first)?;
        first += processes(job).max(1);
        let mut job = job.clone();
        job.retain(|name, _| !["numjobs", "cgroup", "cgroup_weight"].contains(&name.as_str()));
        let speedup = flow.alone_iops / shared.figures.iops;
        let measure = Measure {
            name: format!("{} alone", shared.name),
            jobs: 0..1,
            figures: Figures {
                iops: flow.alone_iops,
                p99_us: None,
                flushes: None,
            },
            bytes_per_s: shared.bytes_per_s.map(|rate| rate * speedup),
            mean_us: flow.alone_mean_us?,
        };
        Some(Point {
            jobs: vec![job],
            measures: vec![measure],
            ..Point::default()
        })
    };
    let each = together.jobs.iter().zip(&together.measures);
    each.filter(|_| flows.len() > 1).filter_map(point).collect()
}
