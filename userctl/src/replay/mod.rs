// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio replay`: runs traces and job files on the simulated SSD.

mod inputs;
mod table;

use std::fs;
use std::num::NonZeroUsize;
use std::path::PathBuf;

use anyhow::{Context, Result};
use serde::Serialize;
use ssd_model::replay::{self, HostScheduler, Options, Report, Workload};
use ssd_model::trace::Format;
use ssd_model::{Priority, Profile, Scheduler};

use crate::capture::summary::Capture;
use crate::output;
use crate::trace::Reading;

/// Of the JSON.
pub(crate) const VERSION: u32 = 1;
const EXAMPLES: &str = "\
Examples:
  fairio replay db.fio backup.csv.gz --scheduler ooo,flin,cars
  fairio replay tenants.fio --device cached --host none,mqflashfq --json
  fairio replay --device small --show-device > mine.toml";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// fio job files, captures and traces. A trace can be the prefix or folder of blktrace's per-CPU files,
    /// or - for standard input
    #[arg(value_name = "INPUT", required_unless_present = "show_device")]
    inputs: Vec<PathBuf>,
    /// A preset (flin-paper, cars-paper, small, cached, tabs-paper) or a TOML profile
    #[arg(short, long, default_value = "flin-paper")]
    device: String,
    /// Change a setting of the device, as in initial.state=steady
    #[arg(long = "set", value_name = "SECTION.KEY=VALUE")]
    changes: Vec<String>,
    /// Print the device's whole profile, and replay nothing
    #[arg(long, conflicts_with_all = ["inputs", "json"])]
    show_device: bool,
    /// Schedulers inside the device: fcfs, ooo, sprinkler, sprinkler-fair, flin, cars, cars+flin.
    /// Options follow colons, as in flin:stages=13 [default: ooo, and for a capture ooo,flin,cars]
    #[arg(short, long, value_name = "LIST", value_delimiter = ',')]
    scheduler: Vec<Scheduler>,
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
    /// Replay traces this many times faster than they were recorded
    #[arg(long, value_name = "FACTOR", default_value_t = 1.0)]
    speed: f64,
    /// Ignore the traces' times, and keep this many requests of each flow outstanding
    #[arg(long, value_name = "REQUESTS", conflicts_with = "speed")]
    depth: Option<u32>,
    /// Ignore a capture's times, and keep each cgroup's recorded mean queue depth
    #[arg(long, conflicts_with_all = ["speed", "depth"])]
    recorded_depth: bool,
    /// Seeds the jobs' random choices and the device's initial data
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// Simulations to run at once [default: one for each core, as far as memory allows]
    #[arg(short = 'j', long)]
    threads: Option<NonZeroUsize>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// The report, with what it takes to make it again.
#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    device: &'a str,
    device_changes: &'a [String],
    seed: u64,
    speed: f64,
    depth: Option<u32>,
    /// What paces the requests of traces, if there are any.
    pacing: Option<String>,
    /// What was measured, for each input that is a capture.
    captures: &'a [Capture],
    #[serde(flatten)]
    report: &'a Report,
}

fn assignment(text: &str) -> Result<(String, u32)> {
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

impl Args {
    fn pacing(&self, report: &Report) -> Option<String> {
        let is_timed = |format| format != Format::Iolog2;
        let pacing = match self.depth {
            _ if self.recorded_depth => "each flow keeps its recorded mean queue depth".to_owned(),
            Some(depth) => format!("each flow keeps {depth} outstanding"),
            None if self.speed == 1.0 => "the recorded times are kept".to_owned(),
            None => format!("the recorded times are kept, at {}× the speed", self.speed),
        };
        let mut formats = report.inputs.iter().filter_map(|input| input.format);
        formats
            .any(is_timed)
            .then(|| format!("pacing of traces: {pacing}"))
    }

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

    fn workload(&self) -> Result<(Workload, Vec<Capture>)> {
        let mut captures = Vec::new();
        let mut workload = Workload::default();
        for input in &self.inputs {
            captures.extend(inputs::add(
                &mut workload,
                input,
                &self.reading,
                self.recorded_depth,
            )?);
        }
        for (flow, level) in &self.priority {
            let priority = u8::try_from(*level).ok().and_then(Priority::new);
            workload.set_priority(flow, priority.context("a priority level is from 0 to 3")?)?;
        }
        for (flow, weight) in &self.weight {
            workload.set_weight(flow, *weight)?;
        }
        Ok((workload, captures))
    }

    fn options(&self, device: &Profile) -> Options {
        let mut options = Options::default();
        options.seed = self.seed;
        options.speed = self.speed;
        options.depth = self.depth;
        options.hosts.clone_from(&self.host);
        let fitting =
            available_memory_bytes().map_or(u64::MAX, |bytes| bytes / device.table_bytes());
        options.threads = match self.threads {
            Some(threads) => threads.get(),
            None => fitting.clamp(1, options.threads as u64) as usize,
        };
        options
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    let device = Profile::load(&args.device)?.with(&args.changes)?;
    if args.show_device {
        return output::print(device.to_toml());
    }
    let (workload, captures) = args.workload()?;
    let schedulers = args.schedulers(&captures)?;
    let report = replay::run(&workload, &device, &schedulers, &args.options(&device))?;
    let pacing = args.pacing(&report);
    for warning in &report.warnings {
        output::warn(output::printable(warning));
    }
    if !args.json {
        for capture in &captures {
            output::print(capture.render() + "\n")?;
        }
        return output::print(table::render(&args.device, pacing.as_deref(), &report));
    }
    output::print(output::json(&Document {
        version: VERSION,
        device: &args.device,
        device_changes: &args.changes,
        seed: args.seed,
        speed: args.speed,
        depth: args.depth,
        pacing,
        captures: &captures,
        report: &report,
    })?)
}
