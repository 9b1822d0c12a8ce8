// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio replay`: runs traces, job files and programs on a simulated disk or a real one.

mod details;
pub(crate) mod inputs;
pub(crate) mod pacing;
pub(crate) mod real;
pub(crate) mod spread;
pub(crate) mod table;

use std::fs;
use std::io::{self, IsTerminal};
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{ensure, Context, Result};
use serde::Serialize;
use ssd_model::replay::{self, HostScheduler, InputReport, Options, Report, Run, Workload};
use ssd_model::{Profile, Scheduler};

use self::inputs::Scenario;
use self::pacing::Pacing;
use self::real::{Measured, Real};
use crate::capture::summary::Capture;
use crate::output;
use crate::trace::Reading;

/// Of the JSON.
pub(crate) const VERSION: u32 = 1;
const EXAMPLES: &str = "\
Examples:
  fairio replay backup --on /srv --host none,mqflashfq
  fairio replay db.fio backup.csv.gz --scheduler ooo,flin,cars
  fairio replay isolation --device cached --host none,mqflashfq
  fairio replay programs --device sn640 --host none,mqflashfq
  fairio replay tenants.fio --device cached --host none,mqflashfq --json
  fairio replay db.csv backup.csv --load 0.02 --load backup.csv=0.4 --duration 3
  fairio replay --device small --show-device > mine.toml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// fio job files, programs in TOML, captures and traces. A trace can be the prefix or folder of blktrace's per-CPU files,
    /// or - for standard input. The built-in scenarios that 'fairio scenarios' lists run one after
    /// another, each beside the other inputs
    #[arg(value_name = "INPUT", required_unless_present = "show_device")]
    inputs: Vec<PathBuf>,
    /// A preset (sn640, 980pro, flin-paper, cars-paper, mqsim-default, small, cached, tabs-paper),
    /// a cloud volume (aws-gp3, aws-gp2, aws-io2, gcp-hyperdisk, azure-p30) or a TOML profile
    #[arg(short, long, default_value = "flin-paper")]
    device: String,
    /// Change a setting of the device, as in initial.state=steady
    #[arg(long = "set", value_name = "SECTION.KEY=VALUE")]
    changes: Vec<String>,
    /// Print the device's whole profile, and replay nothing
    #[arg(long, conflicts_with_all = ["inputs", "json"])]
    show_device: bool,
    /// Schedulers inside the device: fcfs, ooo, ooo-priority, sprinkler, sprinkler-fair, flin, flin-plus,
    /// cars, cars+flin. Options follow colons, as in flin:stages=13 [default: ooo, and for a capture ooo,flin,cars]
    #[arg(short, long, value_name = "LIST", value_delimiter = ',')]
    scheduler: Vec<Scheduler>,
    /// The device's scheduler in the common baseline, where each flow runs alone with no scheduler
    /// in the host
    #[arg(long, value_name = "SCHEDULER", default_value = "ooo")]
    baseline: Scheduler,
    /// Schedulers in the host: none, mqflashfq, hbfq, acfq, tabs. Tunables follow colons
    #[arg(
        long,
        value_name = "LIST",
        value_delimiter = ',',
        default_value = "none"
    )]
    host: Vec<HostScheduler>,
    #[command(flatten)]
    reading: Reading,
    /// A flow's priority level in FLIN, from 0 to 3 (the highest) [default: 1]
    #[arg(long, value_name = "FLOW=LEVEL", value_parser = assignment)]
    priority: Vec<(String, u32)>,
    /// A flow's weight in the host's scheduler, from 1 to 10000 [default: 100]
    #[arg(long, value_name = "FLOW=WEIGHT", value_parser = assignment)]
    weight: Vec<(String, u32)>,
    #[command(flatten)]
    pacing: Pacing,
    /// Seeds the jobs' random choices and the device's initial data
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Simulations to run at once [default: one for each core, as far as memory allows]
    #[arg(short = 'j', long)]
    threads: Option<NonZeroUsize>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    details: details::DetailArgs,
    #[command(flatten)]
    real: Real,
}

/// The report, with what it takes to make it again.
#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    device: &'a str,
    device_changes: &'a [String],
    /// If the device is real. `device` is then its folder.
    #[serde(skip_serializing_if = "Option::is_none")]
    real: Option<&'a Measured>,
    seed: u64,
    speed: f64,
    load: Option<f64>,
    duration_s: Option<f64>,
    start: f64,
    depth: Option<u32>,
    /// What paces the requests of traces, if there are any.
    pacing: Option<String>,
    /// What was measured, for each input that is a capture.
    captures: &'a [Capture],
    inputs: Vec<&'a InputReport>,
    empty_drive: bool,
    baseline: &'a str,
    warnings: Vec<&'a String>,
    runs: Vec<ScenarioRun<'a>>,
}

#[derive(Serialize)]
struct ScenarioRun<'a> {
    /// The built-in scenario that took part, if any.
    scenario: Option<&'a str>,
    #[serde(flatten)]
    run: &'a Run,
}

/// One workload under all the schedulers.
struct Replayed {
    scenario: Option<String>,
    captures: Vec<Capture>,
    report: Report,
}

pub(crate) fn assignment(text: &str) -> Result<(String, u32)> {
    let (flow, value) = text
        .rsplit_once('=')
        .context("expected a flow's name, = and a number")?;
    Ok((flow.to_owned(), value.parse()?))
}

fn available_memory_bytes() -> Option<u64> {
    let meminfo = fs::read_to_string("/proc/meminfo").ok()?;
    let line = meminfo
        .lines()
        .find_map(|line| line.strip_prefix("MemAvailable:"))?;
    let kib: u64 = line.trim_end_matches("kB").trim().parse().ok()?;
    Some(kib << 10)
}

/// As many as were asked for, or else one for each core whose device fits in memory.
pub(crate) fn threads(asked: Option<NonZeroUsize>, device: &Profile) -> usize {
    let fitting = available_memory_bytes().map_or(u64::MAX, |bytes| bytes / device.table_bytes());
    let cores = Options::default().threads as u64;
    asked.map_or(fitting.clamp(1, cores) as usize, NonZeroUsize::get)
}

/// Job files are written for real disks, and often ask for hours.
fn with_hint_if_slow<T>(work: impl FnOnce() -> T) -> T {
    let (_working, done) = mpsc::channel::<()>();
    if io::stderr().is_terminal() {
        thread::spawn(move || {
            if done.recv_timeout(Duration::from_secs(20)) == Err(RecvTimeoutError::Timeout) {
                output::warn("still simulating; --duration SECONDS cuts each job and trace short");
            }
        });
    }
    work()
}

impl Args {
    fn schedulers(&self, captures: &[Capture]) -> Result<Vec<Scheduler>> {
        if !self.scheduler.is_empty() {
            return Ok(self.scheduler.clone());
        }
        let names = if captures.is_empty() {
            "ooo"
        } else {
            "ooo,flin,cars"
        };
        names.split(',').map(|name| Ok(name.parse()?)).collect()
    }

    fn workload(
        &self,
        scenario: Option<&Scenario>,
        files: &[&Path],
    ) -> Result<(Workload, Vec<Capture>)> {
        let mut captures = Vec::new();
        let mut workload = Workload::default();
        if let Some(scenario) = scenario {
            scenario.add_to(&mut workload)?;
        }
        for input in files {
            captures.extend(inputs::add(
                &mut workload,
                input,
                &self.reading,
                self.pacing.recorded_depth,
            )?);
        }
        inputs::rank(&mut workload, &self.priority, &self.weight)?;
        self.pacing.apply_to_traces(&mut workload)?;
        Ok((workload, captures))
    }

    fn options(&self, device: &Profile) -> Options {
        let mut options = Options::default();
        options.seed = self.seed;
        self.pacing.apply_to_all(&mut options);
        options.baseline = self.baseline.clone();
        options.hosts.clone_from(&self.host);
        options.threads = threads(self.threads, device);
        options
    }

    fn document<'a>(
        &'a self,
        options: &Options,
        real: Option<&'a Measured>,
        first: &'a Replayed,
        all: &'a [Replayed],
    ) -> Document<'a> {
        let reports = || all.iter().map(|replayed| &replayed.report);
        let runs = all.iter().flat_map(|replayed| {
            let scenario = replayed.scenario.as_deref();
            let runs = replayed.report.runs.iter();
            runs.map(move |run| ScenarioRun { scenario, run })
        });
        Document {
            version: VERSION,
            device: real.map_or(&self.device, |real| &real.folder),
            real,
            device_changes: &self.changes,
            seed: self.seed,
            speed: options.speed,
            load: options.load,
            duration_s: options.duration.map(pacing::seconds),
            start: options.start,
            depth: options.depth,
            pacing: self.pacing.describe(&first.report.inputs),
            captures: &first.captures,
            inputs: reports().flat_map(|report| &report.inputs).collect(),
            empty_drive: first.report.empty_drive,
            baseline: &first.report.baseline,
            warnings: reports().flat_map(|report| &report.warnings).collect(),
            runs: runs.collect(),
        }
    }

    fn print_tables(
        &self,
        replayed: &Replayed,
        real: Option<&Measured>,
        is_first: bool,
    ) -> Result<()> {
        let report = &replayed.report;
        if is_first {
            for capture in &replayed.captures {
                output::print(capture.render() + "\n")?;
            }
            output::print(match real {
                Some(real) => format!("real disk: {}\n", real.describe()),
                None => table::device_lines(&self.device, report.empty_drive),
            })?;
        }
        let pacing = self.pacing.describe(&report.inputs);
        output::print(table::render(pacing.as_deref(), report) + "\n")
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    let device = Profile::load(&args.device)?.with(&args.changes)?;
    if args.show_device {
        return output::print(device.to_toml());
    }
    let (scenarios, files) = inputs::sort(&args.inputs);
    ensure!(
        scenarios.len() <= 1 || !files.contains(&Path::new("-")),
        "standard input can run beside only one scenario; save it to a file"
    );
    let scenarios = scenarios
        .iter()
        .map(Some)
        .chain(scenarios.is_empty().then_some(None));
    let workloads: Result<Vec<_>> = scenarios
        .map(|scenario| Ok((scenario, args.workload(scenario, &files)?)))
        .collect();
    let mut options = args.options(&device);
    let details = args.details.prepare(&args.inputs)?;
    options.observer = details.clone().map(|details| details as _);
    let workloads = workloads?;
    let each = workloads.iter().map(|(_, (workload, _))| workload);
    let session = args
        .real
        .on
        .as_ref()
        .map(|folder| args.real.prepare(folder, each, &options));
    let mut session = session.transpose()?;
    let mut all = Vec::new();
    for (scenario, (workload, captures)) in workloads {
        let scenario = scenario.map(|scenario| scenario.name.clone());
        let schedulers = args.schedulers(&captures)?;
        details
            .iter()
            .for_each(|it| it.begin_scenario(scenario.as_deref()));
        let report = match &mut session {
            Some(session) => session.replay(scenario.as_deref(), &workload, &options)?,
            None => with_hint_if_slow(|| replay::run(&workload, &device, &schedulers, &options))?,
        };
        let replayed = Replayed {
            scenario,
            report,
            captures,
        };
        for warning in &replayed.report.warnings {
            output::warn(output::printable(warning));
        }
        if !args.json {
            let real = session.as_ref().map(|session| &session.measured);
            args.print_tables(&replayed, real, all.is_empty())?;
        }
        all.push(replayed);
    }
    details.iter().try_for_each(|it| args.details.save(it))?;
    let first = all.first().context("there is nothing to replay")?;
    let real = session.as_ref().map(|session| &session.measured);
    if args.json {
        return output::print(output::json(&args.document(&options, real, first, &all))?);
    }
    output::print(match real {
        Some(_) => table::ROUNDS_NOTE.to_owned(),
        None => table::baseline_note(&first.report.baseline),
    })?;
    if all.len() > 1 {
        let named = all
            .iter()
            .filter_map(|one| Some((one.scenario.as_deref()?, &one.report)));
        output::print(format_args!("\n{}", table::overview(named)))?;
    }
    Ok(())
}
