// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio mixes`: replays a list of mixes under several schedulers, and sums them up.

mod list;
pub(crate) mod results;
pub(crate) mod table;

use std::collections::BTreeSet;
use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};
use indicatif::{ProgressBar, ProgressStyle};
use ssd_model::replay::{self, HostScheduler, Options, Report};
use ssd_model::{Nanos, Profile, Scheduler};

use self::list::Mix;
use self::results::{MixResult, Results, RunResult};
use crate::output;
use crate::replay::{pacing, threads};
use crate::trace::Reading;

const EXAMPLES: &str = "\
A list is TOML, with paths relative to it:
  version = 1
  [[mix]]
  name = \"night\"
  inputs = [{ path = \"db.csv\", load = 0.02 }, { path = \"backup.csv\", speed = 50 }]

Examples:
  fairio mixes list.toml --duration 3 --scheduler sprinkler,flin,flin-plus
  fairio mixes list.toml --duration 3 --csv flows.csv --html charts.html";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The list of mixes
    list: PathBuf,
    /// Where the list's relative paths start [default: the list's folder]
    #[arg(long, value_name = "FOLDER")]
    traces: Option<PathBuf>,
    /// Run only the mixes of these names
    #[arg(long, value_name = "LIST", value_delimiter = ',')]
    only: Vec<String>,
    /// A preset or a TOML profile, as for replay
    #[arg(short, long, default_value = "flin-paper")]
    device: String,
    /// Change a setting of the device, as in initial.state=steady
    #[arg(long = "set", value_name = "SECTION.KEY=VALUE")]
    changes: Vec<String>,
    /// Schedulers inside the device, as for replay. The rest are compared with the first
    #[arg(
        short,
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "sprinkler-fair,sprinkler,flin,flin-plus,cars"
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
    /// Loop each trace, or cut it short, so that it lasts this long [default: once through]
    #[arg(long, value_name = "SECONDS", value_parser = pacing::duration)]
    duration: Option<Nanos>,
    /// Runs of each mix. They begin evenly spaced through each trace, and have seeds of their own
    #[arg(long, value_name = "COUNT", default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..=1000))]
    excerpts: u32,
    #[command(flatten)]
    reading: Reading,
    /// The seed of the first excerpt
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Simulations to run at once [default: one for each core, as far as memory allows]
    #[arg(short = 'j', long)]
    threads: Option<NonZeroUsize>,
    /// Write a row for each flow of each run to this file
    #[arg(long, value_name = "FILE")]
    csv: Option<PathBuf>,
    /// Write a page of charts to this file
    #[arg(long, value_name = "FILE")]
    html: Option<PathBuf>,
    /// Print JSON, which 'fairio report' can draw later
    #[arg(long)]
    json: bool,
}

pub(crate) fn progress_bar(length: usize) -> Result<ProgressBar> {
    let style = ProgressStyle::with_template("[{pos}/{len}] {wide_bar} about {eta} to go")?;
    Ok(ProgressBar::new(length as u64).with_style(style))
}

pub(crate) fn check_distinct(names: impl Iterator<Item = String>) -> Result<()> {
    let mut seen = BTreeSet::new();
    for name in names {
        ensure!(!seen.contains(&name), "{name} is listed twice");
        seen.insert(name);
    }
    Ok(())
}

/// A long run must not end in finding that its results have nowhere to go.
pub(crate) fn check_outputs<'a>(
    inputs: impl Iterator<Item = &'a Path>,
    outputs: impl Iterator<Item = &'a PathBuf>,
) -> Result<()> {
    let real = |path: &Path| path.canonicalize().or_else(|_| std::path::absolute(path));
    let mut taken: Vec<_> = inputs.map(real).collect::<io::Result<_>>()?;
    for path in outputs {
        let (name, path) = (path.display(), real(path)?);
        let can_be_made = path.parent().is_some_and(Path::is_dir) && !path.is_dir();
        ensure!(
            can_be_made,
            "cannot write {name}: it is not a file in a folder that exists"
        );
        ensure!(
            !taken.contains(&path),
            "{name} is already an input or an output"
        );
        taken.push(path);
    }
    Ok(())
}

impl Args {
    fn mixes(&self) -> Result<Vec<Mix>> {
        let mut mixes = list::read(&self.list, self.traces.as_deref())?;
        for name in &self.only {
            let is_listed = mixes.iter().any(|mix| mix.name == *name);
            ensure!(is_listed, "no mix is named {name:?}");
        }
        mixes.retain(|mix| self.only.is_empty() || self.only.contains(&mix.name));
        Ok(mixes)
    }

    /// Excerpts count from 1.
    fn options(&self, excerpt: u32, threads: usize) -> Options {
        let mut options = Options::default();
        options.seed = self.seed.wrapping_add((excerpt - 1).into());
        options.start = f64::from(excerpt - 1) / f64::from(self.excerpts);
        options.duration = self.duration;
        options.hosts.clone_from(&self.host);
        options.baseline = self.baseline.clone();
        options.baseline_only = true;
        options.threads = threads;
        options
    }

    /// A report for each excerpt of each mix.
    fn replay(&self, mixes: &[Mix], device: &Profile) -> Result<Vec<Report>> {
        let threads = threads(self.threads, device);
        let tasks: Vec<(&Mix, u32)> = mixes
            .iter()
            .flat_map(|mix| (1..=self.excerpts).map(move |excerpt| (mix, excerpt)))
            .collect();
        let threads_each = (threads / tasks.len()).max(1);
        // Reading every mix first finds a mistake in the last before the first has run.
        replay::in_parallel(mixes, threads, |mix| {
            let read = mix.workload(&self.reading).map(drop);
            read.with_context(|| format!("mix {}", mix.name))
        })?;
        let bar = progress_bar(tasks.len())?;
        let reports = replay::in_parallel(&tasks, threads, |&(mix, excerpt)| {
            let label = output::printable(&format!("mix {}, excerpt {excerpt}", mix.name));
            let workload = mix.workload(&self.reading)?;
            let options = self.options(excerpt, threads_each);
            let report = replay::run(&workload, device, &self.scheduler, &options);
            let report = report.with_context(|| label.clone())?;
            bar.inc(1);
            if !io::stderr().is_terminal() {
                output::note(format_args!("[{}/{}] {label}", bar.position(), tasks.len()));
            }
            Ok(report)
        });
        bar.finish_and_clear();
        reports
    }

    fn results(&self, mixes: &[Mix], reports: &[Report]) -> Results {
        let of_list = mixes.iter().flat_map(Mix::warnings);
        let of_mix = |(mix, reports): (&Mix, &[Report])| MixResult {
            name: mix.name.clone(),
            runs: (reports.iter().zip(1..))
                .flat_map(|(report, excerpt)| {
                    report
                        .runs
                        .iter()
                        .map(move |run| RunResult::new(excerpt, run))
                })
                .collect(),
        };
        let by_mix = mixes.iter().zip(reports.chunks(self.excerpts as usize));
        let mixes: Vec<_> = by_mix.map(of_mix).collect();
        let warnings = reports.iter().flat_map(|report| report.warnings.clone());
        let warnings = warnings.chain(of_list);
        Results {
            version: results::VERSION,
            device: self.device.clone(),
            device_changes: self.changes.clone(),
            empty_drive: reports.iter().any(|report| report.empty_drive),
            baseline: self.baseline.to_string(),
            duration_s: self.duration.map(pacing::seconds),
            excerpts: self.excerpts,
            seed: self.seed,
            warnings: warnings.collect::<BTreeSet<_>>().into_iter().collect(),
            summary: results::summarise(&mixes, self.excerpts),
            mixes,
        }
    }
}

/// Makes a file's text of the results.
type Format = fn(&Results) -> Result<String>;

pub(crate) fn run(args: Args, csv: Format, page: Format) -> Result<()> {
    let device = Profile::load(&args.device)?.with(&args.changes)?;
    check_distinct(args.scheduler.iter().map(Scheduler::to_string))?;
    check_distinct(args.host.iter().map(HostScheduler::to_string))?;
    let mixes = args.mixes()?;
    let inputs = mixes.iter().flat_map(Mix::paths).chain([&*args.list]);
    check_outputs(inputs, args.csv.iter().chain(&args.html))?;
    let early: BTreeSet<_> = mixes.iter().flat_map(Mix::warnings).collect();
    for warning in &early {
        output::warn(output::printable(warning));
    }
    let results = args.results(&mixes, &args.replay(&mixes, &device)?);
    for warning in results.warnings.iter().filter(|it| !early.contains(*it)) {
        output::warn(output::printable(warning));
    }
    // Each is tried, so that a full disk or a closed pipe loses only its own copy.
    let save = |path: &Option<PathBuf>, make: Format| {
        path.iter()
            .try_for_each(|path| output::save(path, &make(&results)?))
    };
    let csv = save(&args.csv, csv);
    let html = save(&args.html, page);
    let printed = output::print(match args.json {
        true => output::json(&results)?,
        false => table::render(&results),
    });
    csv.and(html).and(printed)
}
