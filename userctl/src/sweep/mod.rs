// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio sweep`: replays one workload under every combination of settings, schedulers and seeds.

mod figures;
mod grid;
mod table;

use std::collections::BTreeSet;
use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{ensure, Context, Result};
use clap::builder::PossibleValuesParser;
use ssd_model::replay::{self, HostScheduler, Options, Report, Workload};
use ssd_model::Scheduler;

use self::grid::{Axis, Point};
use self::table::{Cell, Results};
use crate::mixes::{check_distinct, check_outputs, progress_bar};
use crate::output;
use crate::replay::pacing::Pacing;
use crate::replay::{assignment, inputs, threads};
use crate::trace::Reading;

const MAX_RUNS: usize = 100_000;
const EXAMPLES: &str = "\
Examples:
  fairio sweep hog --duration 0.2 --vary geometry.channels=2,4,8 -s ooo,flin --csv sweep.csv
  fairio sweep db.csv backup.csv --vary load=10%,20%,40% --duration 3 --seeds 10 --show p99_us
  fairio sweep backup -d sn640,980pro --host none,mqflashfq --duration 1 --show worst_of_due";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// What runs together, as for replay. One of them can be a built-in scenario
    #[arg(value_name = "INPUT", required = true)]
    inputs: Vec<PathBuf>,
    /// Try each value of a device's SECTION.KEY, or of the traces' speed, load or depth
    #[arg(long, value_name = "KEY=LIST", value_parser = Axis::parse)]
    vary: Vec<Axis>,
    /// Presets or TOML profiles
    #[arg(
        short,
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "flin-paper"
    )]
    device: Vec<String>,
    /// Change a setting of every device, as in initial.state=steady
    #[arg(long = "set", value_name = "SECTION.KEY=VALUE")]
    changes: Vec<String>,
    /// Schedulers inside the device, as for replay
    #[arg(
        short,
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "ooo"
    )]
    scheduler: Vec<Scheduler>,
    /// Schedulers in the host. Each runs with each of the device's
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "none"
    )]
    host: Vec<HostScheduler>,
    /// The device's scheduler in the common baseline, where each flow runs alone
    #[arg(long, value_name = "SCHEDULER", default_value = "ooo")]
    baseline: Scheduler,
    /// Runs of each combination. Each has a seed of its own, and starts at another place in each trace
    #[arg(long, value_name = "COUNT", default_value_t = 5, value_parser = clap::value_parser!(u32).range(1..=1000))]
    seeds: u32,
    /// The first seed
    #[arg(long, default_value_t = 0)]
    seed: u64,
    #[command(flatten)]
    reading: Reading,
    /// A flow's priority level in the device, from 0 to 3 (the highest) [default: 1]
    #[arg(long, value_name = "FLOW=LEVEL", value_parser = assignment)]
    priority: Vec<(String, u32)>,
    /// A flow's weight in the host's scheduler, from 1 to 10000 [default: 100]
    #[arg(long, value_name = "FLOW=WEIGHT", value_parser = assignment)]
    weight: Vec<(String, u32)>,
    #[command(flatten)]
    pacing: Pacing,
    /// Simulations to run at once [default: one for each core, as far as memory allows]
    #[arg(short = 'j', long)]
    threads: Option<NonZeroUsize>,
    /// The metrics to print. The CSV files have them all
    #[arg(long, value_name = "LIST", value_delimiter = ',', default_value = "fairness,weighted_speedup,max_slowdown", value_parser = PossibleValuesParser::new(figures::names()))]
    show: Vec<String>,
    /// Write a row for each metric of each combination, with its confidence interval
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a row for each metric of each single run
    #[arg(long, value_name = "FILE")]
    each_seed: Option<PathBuf>,
}

impl Args {
    fn check(&self) -> Result<()> {
        check_distinct(self.device.iter().cloned())?;
        check_distinct(self.scheduler.iter().map(Scheduler::to_string))?;
        check_distinct(self.host.iter().map(HostScheduler::to_string))?;
        check_distinct(self.vary.iter().map(|axis| axis.key.clone()))?;
        self.vary
            .iter()
            .try_for_each(|it| check_distinct(it.values()))?;
        let devices = self.device.iter().map(AsRef::as_ref);
        let inputs = self.inputs.iter().map(PathBuf::as_path).chain(devices);
        check_outputs(inputs, self.csv.iter().chain(&self.each_seed))
    }

    fn workload(&self) -> Result<Workload> {
        let (scenarios, files) = inputs::sort(&self.inputs);
        ensure!(
            scenarios.len() <= 1,
            "a sweep takes one scenario, not {}",
            scenarios.len()
        );
        let mut workload = Workload::default();
        scenarios
            .iter()
            .try_for_each(|it| it.add_to(&mut workload))?;
        for file in files {
            inputs::add(
                &mut workload,
                file,
                &self.reading,
                self.pacing.recorded_depth,
            )?;
        }
        inputs::rank(&mut workload, &self.priority, &self.weight)?;
        self.pacing.apply_to_traces(&mut workload)?;
        Ok(workload)
    }

    fn points(&self) -> Result<Vec<Point>> {
        let mut options = Options::default();
        self.pacing.apply_to_all(&mut options);
        options.hosts.clone_from(&self.host);
        options.baseline = self.baseline.clone();
        options.baseline_only = true;
        ensure!(
            (0.0..1.0).contains(&options.start),
            "--start is from 0 to below 1"
        );
        grid::points(&self.device, &self.changes, &self.vary, &options)
    }

    /// For each seed, a report for each point.
    fn replay(&self, workload: &Workload, points: &[Point]) -> Result<Vec<Report>> {
        let count = points.len() * self.seeds as usize;
        let runs = count * self.scheduler.len() * self.host.len();
        ensure!(
            runs <= MAX_RUNS,
            "that is {runs} runs, and the limit is {MAX_RUNS}"
        );
        // The seed changes last, so that a point which cannot run is soon found.
        let of_seed = |index| points.iter().map(move |point| (point, index));
        let tasks: Vec<(&Point, u32)> = (0..self.seeds).flat_map(of_seed).collect();
        let fitting = points.iter().map(|it| threads(self.threads, &it.device));
        let threads = fitting.min().unwrap_or(1);
        let bar = progress_bar(count)?;
        let reports = replay::in_parallel(&tasks, threads, |&(point, index)| {
            let mut options = point.options.clone();
            options.seed = self.seed.wrapping_add(index.into());
            // A trace has no chance in it, so its intervals would otherwise have no width.
            options.start = (options.start + f64::from(index) / f64::from(self.seeds)).fract();
            options.threads = (threads / count).max(1);
            let label = format!("{}, seed {}", point.labels.join(", "), options.seed);
            let label = output::printable(&label);
            let report = replay::run(workload, &point.device, &self.scheduler, &options);
            let report = report.with_context(|| label.clone())?;
            bar.inc(1);
            if !io::stderr().is_terminal() {
                output::note(format_args!("[{}/{count}] {label}", bar.position()));
            }
            Ok(report)
        });
        bar.finish_and_clear();
        reports
    }

    fn results<'a>(&self, points: &[Point], reports: &'a [Report]) -> Results<'a> {
        let mut cells = Vec::new();
        for (place, point) in points.iter().enumerate() {
            for (index, run) in reports[place].runs.iter().enumerate() {
                let own = reports[place..].iter().step_by(points.len());
                let runs: Vec<_> = own.map(|report| &report.runs[index]).collect();
                cells.push(Cell {
                    labels: [
                        &point.labels,
                        &[run.host.clone(), run.scheduler.clone()][..],
                    ]
                    .concat(),
                    series: figures::series(&runs),
                });
            }
        }
        let axes = self.vary.iter().map(|axis| axis.key.as_str());
        let keys = ["device"]
            .into_iter()
            .chain(axes)
            .chain(["host", "scheduler"]);
        Results {
            keys: keys.map(str::to_owned).collect(),
            seeds: (0..self.seeds)
                .map(|it| self.seed.wrapping_add(it.into()))
                .collect(),
            cells,
        }
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    args.check()?;
    let points = args.points()?;
    let reports = args.replay(&args.workload()?, &points)?;
    let mut warnings: BTreeSet<_> = reports.iter().flat_map(|it| it.warnings.clone()).collect();
    if reports
        .iter()
        .all(|it| it.inputs.iter().all(|input| input.format.is_none()))
    {
        let idle = args.vary.iter().filter(|axis| !axis.key.contains('.'));
        warnings.extend(idle.map(|it| format!("{} is for traces, and there are none", it.key)));
    }
    for warning in warnings {
        output::warn(output::printable(&warning));
    }
    let results = args.results(&points, &reports);
    // Each is tried, so that a full disk or a closed pipe loses only its own copy.
    let summary = (args.csv.iter()).try_for_each(|it| output::save(it, &results.summary_csv()?));
    let each =
        (args.each_seed.iter()).try_for_each(|it| output::save(it, &results.each_seed_csv()?));
    let printed = output::print(results.render(&args.show));
    summary.and(each).and(printed)
}
