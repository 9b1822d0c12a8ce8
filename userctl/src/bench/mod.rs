// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio bench`: runs scenarios under several schedulers, and compares the shares.

mod adjust;
mod baseline;
pub(crate) mod built_in;
pub(crate) mod contender;
mod judge;
mod latency;
mod limit;
pub(crate) mod list;
mod metrics;
mod place;
pub(crate) mod results;
pub(crate) mod scenario;
pub(crate) mod scores;
pub(crate) mod summary;
pub(crate) mod table;
pub(crate) mod testbed;

use std::collections::BTreeMap;
use std::iter;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};

use self::baseline::Baselines;
use self::contender::Contender;
use self::results::{Results, Run, ScenarioResult};
use self::scenario::Scenario;
use self::testbed::Testbed;
use crate::capture::recorder;
use crate::fio::job::Job;
use crate::host::identity::Device;
use crate::profile::Profile;
use crate::progress::{Progress, Step};
use crate::{fio, host, interrupt, output, stored};

const EXAMPLES: &str = "\
Examples:
  fairio bench nvme0n1
  fairio bench nvme0n1 isolation-reads -s none,bfq,mqflashfq
  fairio bench /srv filesystem -s none,bfq,mqflashfq
  fairio bench nvme0n1 hog light -s none,bfq,mqflashfq --output results.json
  fairio bench nvme0n1 mine.fio -s bfq,bfq:slice_idle=0 --runtime 60 --json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The block device to measure, or a folder in which to make files
    #[arg(value_name = "DEVICE|FOLDER")]
    device: PathBuf,

    /// Built-in scenarios (see 'fairio scenarios') or fio job files
    #[arg(default_value = "weights", value_name = "SCENARIO")]
    scenarios: Vec<PathBuf>,

    /// Schedulers or io.cost, each as [LABEL=]NAME[:TUNABLE=VALUE]... [default: all that the kernel has]
    #[arg(short, long, value_delimiter = ',', value_name = "LIST")]
    schedulers: Vec<Contender>,

    /// Seconds to run before measuring [default: the job file's]
    #[arg(long, value_name = "SECONDS")]
    ramp: Option<u32>,

    /// Seconds to measure for [default: the job file's]
    #[arg(long, value_name = "SECONDS", value_parser = clap::value_parser!(u32).range(1..))]
    runtime: Option<u32>,

    /// Divide every queue depth above 2 by this, for a disk with little parallelism
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u32).range(1..))]
    divide_depths: Option<u32>,

    /// In a folder, the size of the file of a job that gives none [default: 1024, or what fits]
    #[arg(long, value_name = "MIB", value_parser = clap::value_parser!(u32).range(1..))]
    file_mib: Option<u32>,

    /// Run each flow alone first, to find what it keeps beside the others
    #[arg(long)]
    baseline: bool,

    /// Take what flows get alone from these earlier results, where they have it
    #[arg(long, value_name = "FILE")]
    baseline_from: Option<PathBuf>,

    /// Give the schedulers this profile from 'fairio calibrate', and count shares in its costs
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,

    /// Record each run for 'fairio replay', in a numbered folder under this one
    #[arg(long, value_name = "DIR")]
    capture: Option<PathBuf>,

    /// Print JSON instead of tables
    #[arg(long)]
    json: bool,

    /// Also keep the JSON in a file, which is updated after each run
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Let a scenario write to this device although it holds data
    #[arg(long, value_name = "DEVICE")]
    overwrite: Option<PathBuf>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let scenarios = load_scenarios(&args)?;
    let profile = args.profile.as_deref().map(Profile::read).transpose()?;
    let costs = profile.as_ref().map(Profile::costs).transpose()?;
    args.capture.as_deref().map(recorder::check).transpose()?;
    if let Some(path) = &args.output {
        output::check(path)?;
        output::check_apart(path, args.scenarios.iter().chain(&args.profile))?;
    }
    let read = |path| stored::read_json::<Results>(path, results::VERSION);
    let earlier = args.baseline_from.as_deref().map(read).transpose()?;
    let fio = fio::version()?;
    let (target, filesystem) = place::choose(&args, &scenarios)?;
    let mut results = Results {
        version: results::VERSION,
        kernel: host::kernel_release()?,
        fio,
        device: Device::of(&target.devices()[0])?,
        filesystem,
        profile: profile.clone(),
        baselines: BTreeMap::new(),
        baseline_loads: BTreeMap::new(),
        scenarios: Vec::new(),
    };
    if let Some(earlier) = earlier {
        ensure!(
            earlier.place() == results.place(),
            "--baseline-from: those results are of {}, not {}",
            earlier.place(),
            results.place()
        );
        results.baselines = earlier.baselines;
        results.baseline_loads = earlier.baseline_loads;
        baseline::infer_loads(&scenarios, &results.baselines, &mut results.baseline_loads);
    }
    let testbed = Testbed::borrow(target)?;
    let contenders = try_contenders(&testbed, &args.schedulers)?;

    let baselines = Baselines::missing(&scenarios, &results.baseline_loads);
    let shared = scenarios
        .iter()
        .flat_map(|scenario| iter::repeat_n(scenario.duration(), contenders.len()));
    let mut progress = Progress::new(baselines.durations().chain(shared).collect());
    baselines.measure(
        &testbed,
        &mut progress,
        &mut results.baselines,
        &mut results.baseline_loads,
    )?;
    for (index, scenario) in scenarios.iter().enumerate() {
        let alone = baseline::of(scenario, &results.baselines);
        let loads = baseline::of(scenario, &results.baseline_loads);
        let entitled = judge::entitlements(scenario, &loads);
        let ramps = scenario.jobs().map(|job| job.seconds("ramp_time"));
        results.scenarios.push(ScenarioResult {
            name: scenario.name.clone(),
            jobs: scenario.jobs().map(Job::to_string).collect(),
            cores: scenario.cores,
            ramp_s: ramps.reduce(f64::max),
            runs: Vec::new(),
        });
        for (number, contender) in (index * contenders.len() + 1..).zip(&contenders) {
            let folder = format!("{number}-{}-{}", scenario.name, contender.name());
            let capture = args.capture.as_ref().map(|dir| dir.join(folder));
            let label = format!("{} under {}", scenario.name, contender.title());
            let tunables = testbed.install(&contender.calibrated(profile.as_ref()))?;
            let measured = testbed
                .run(
                    scenario,
                    &scenario.flows,
                    contender,
                    capture.as_deref(),
                    &progress.step(&label),
                )
                .context(label)?;
            let name = contender.to_string();
            let run = Run {
                label: contender.label.clone(),
                ..metrics::score(scenario, name, tunables, &measured, &alone, costs.as_ref())
            };
            results.scenarios[index].runs.push(run);
            judge::judge(&mut results.scenarios[index].runs, &entitled, &loads);
            if let Some(path) = &args.output {
                output::save(path, &output::json(&results)?)?;
            }
        }
        if !args.json {
            output::print(table::render(&results, &results.scenarios[index]))?;
        }
    }
    if args.json {
        return output::print(output::json(&results)?);
    }
    output::print(summary::render(&results))
}

/// Each flow's bytes a second, when they all run under `contender`.
pub(crate) fn rates(
    testbed: &Testbed,
    scenario: &Scenario,
    contender: &Contender,
    step: &Step,
) -> Result<Vec<f64>> {
    testbed.install(contender)?;
    let measured = testbed.run(scenario, &scenario.flows, contender, None, step)?;
    Ok(measured.iter().map(metrics::bytes_per_s).collect())
}

fn load_scenarios(args: &Args) -> Result<Vec<Scenario>> {
    let mut scenarios = Vec::new();
    for name in args
        .scenarios
        .iter()
        .flat_map(|name| built_in::members(name))
    {
        if built_in::is_only_simulated(&name) && !args.scenarios.contains(&name) {
            output::note(format_args!(
                "left out, as fio cannot express it: {}",
                name.display()
            ));
            continue;
        }
        let scenario = load_scenario(&name, args)?;
        if scenario.sweeps_cores {
            scenarios.extend(scenario.sweep(&adjust::usable_cpus()?));
        } else {
            scenarios.push(scenario);
        }
    }
    Ok(scenarios)
}

fn load_scenario(name: &Path, args: &Args) -> Result<Scenario> {
    let mut scenario = Scenario::load(name)?;
    scenario.set_times(args.ramp, args.runtime);
    if let Some(divisor) = args.divide_depths {
        scenario.divide_depths(divisor)?;
    }
    scenario.wants_baseline |= args.baseline || args.baseline_from.is_some();
    if let Some(target) = scenario
        .jobs()
        .find_map(|job| fio::target::OPTIONS.iter().find_map(|key| job.get(key)))
    {
        let (name, device) = (name.display(), args.device.display());
        output::warn(format_args!("{name} names {target}; its jobs use {device}"));
    }
    Ok(scenario)
}

/// Finds a mistyped name or tunable now, not after the runs before it.
fn try_contenders(testbed: &Testbed, named: &[Contender]) -> Result<Vec<Contender>> {
    for contender in named {
        testbed.install(contender)?;
    }
    if !named.is_empty() {
        return Ok(named.to_vec());
    }
    let (present, missing): (Vec<_>, Vec<_>) =
        Contender::all().partition(|contender| testbed.install(contender).is_ok());
    interrupt::check()?;
    if !missing.is_empty() {
        let names: Vec<_> = missing.iter().map(Contender::to_string).collect();
        output::note(format_args!("not available here: {}", names.join(", ")));
    }
    Ok(present)
}
