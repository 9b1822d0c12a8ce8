// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs flows together and each alone, and compares: on a simulated device, or on a [`real`] disk.
//!
//! ```
//! use disk_model::Profile;
//! use disk_replay::{Options, Workload};
//! use io_readers::job::JobFile;
//!
//! let jobs = "[global]\nrw=randread\nruntime=50ms\n[deep]\niodepth=256\n[light]\n";
//! let mut workload = Workload::default();
//! workload.add_jobs(&JobFile::parse("example", jobs)?)?;
//! let schedulers = ["ooo".parse()?, "flin".parse()?];
//! let device = Profile::load("flin-paper")?;
//! let report = disk_replay::run(&workload, &device, &schedulers, &Options::default())?;
//! assert!(report.runs[1].fairness > report.runs[0].fairness);
//! # Ok::<(), disk_model::Error>(())
//! ```

#![deny(unsafe_code)]

mod compare;
mod disk;
mod engine;
mod evidence;
mod excerpt;
mod host;
mod jobs;
mod layout;
mod measure;
mod observer;
mod order;
mod pace;
mod plan;
mod program;
pub mod real;
mod report;
pub mod score;
mod source;
mod spool;
mod spread;
mod tenant;
mod timers;
mod watch;
mod workload;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::thread;

use disk_model::{Command, Counters, Device, Nanos, Op, Priority, Profile, Scheduler, MAX_FLOWS};
use io_readers::{error, trace, Error, Result};

use compare::Comparison;
use engine::{Outcome, Task};
pub use evidence::TenantReport;
pub use host::HostScheduler;
pub use observer::{Observer, Request, RunObserver};
pub use pace::Pace;
use plan::Plan;
pub use program::ProgramFile;
pub use report::{FlowReport, Phase, Report, Run, Slowdowns};
pub use spread::{FlowSpread, Range, Spread, TenantSpread};
pub use workload::{InputReport, Workload};

/// How to replay. The results depend on all of these but `threads` and `observer`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Seeds the jobs' random choices and the data that the device starts with.
    pub seed: u64,
    /// How many times faster than recorded a trace's requests arrive.
    pub speed: f64,
    /// Instead of `speed`, give each trace this [`Pace::Load`].
    pub load: Option<f64>,
    /// Loop each trace, or cut it short, so that it lasts this long. No job ramps up or runs for longer.
    pub duration: Option<Nanos>,
    /// The part of each trace's requests, from 0 to below 1, that is moved from its start to its end.
    pub start: f64,
    /// Ignore a trace's times, and keep this many of each flow's requests outstanding.
    pub depth: Option<u32>,
    /// The host's schedulers. Each runs with each of the device's.
    pub hosts: Vec<HostScheduler>,
    /// The device's scheduler in the common baseline, where each flow runs alone with no scheduler
    /// in the host.
    pub baseline: Scheduler,
    /// Take every figure against the common baseline, which saves the other runs alone.
    pub baseline_only: bool,
    /// Simulations to run at once. Each has a device of its own.
    pub threads: usize,
    /// Is told of each request in the runs of all flows together.
    pub observer: Option<Arc<dyn Observer>>,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            speed: 1.0,
            load: None,
            duration: None,
            start: 0.0,
            depth: None,
            hosts: vec![HostScheduler::default()],
            baseline: Scheduler::default(),
            baseline_only: false,
            threads: thread::available_parallelism().map_or(1, usize::from),
            observer: None,
        }
    }
}

impl Options {
    fn check(&self) -> Result<()> {
        Pace::Speed(self.speed).check()?;
        self.load.map(Pace::Load).map(Pace::check).transpose()?;
        let is_too_deep = |depth| !(1..=65_536).contains(&depth);
        let is_too_long = |duration: Nanos| !(1e-6..=1e9).contains(&duration.seconds());
        let cause = if self.depth.is_some_and(is_too_deep) {
            "the depth must be from 1 to 65536"
        } else if self.duration.is_some_and(is_too_long) {
            "the duration must be from 0.000001 to 1000000000 seconds"
        } else if !(0.0..1.0).contains(&self.start) {
            "the start is a part of the trace, from 0 to below 1"
        } else {
            return Ok(());
        };
        Err(Error::new(cause))
    }
}

/// Replays a workload under each scheduler.
pub fn run(
    workload: &Workload,
    device: &Profile,
    schedulers: &[Scheduler],
    options: &Options,
) -> Result<Report> {
    let mut plan = Plan::new(workload, device.into(), options)?;
    plan.lifetimes = compare::lifetimes(&plan, |task| simulate(&plan, device, task))?;
    let comparison = Comparison::new(&plan, schedulers);
    let outcomes = in_parallel(comparison.tasks(), options.threads, |task| {
        simulate(&plan, device, task)
    })?;
    Ok(Report {
        inputs: plan.inputs(),
        empty_drive: device.starts_empty(),
        baseline: options.baseline.to_string(),
        runs: comparison.runs(&outcomes),
        warnings: plan.warnings,
    })
}

/// The flows together under `options.baseline`, with no scheduler in the host. None is run alone,
/// so every slowdown is 1 and no tenant is reported.
pub fn together(workload: &Workload, device: &Profile, options: &Options) -> Result<Run> {
    let plan = Plan::new(workload, device.into(), options)?;
    let task = Task::baseline(&plan);
    let outcome = simulate(&plan, device, &task)?;
    let flows = workload.flows.iter().zip(&outcome.flows);
    let flows = flows.map(|(flow, got)| FlowReport::new(&flow.name, got, got, got));
    Ok(Run::new(&task, &outcome, flows.collect(), Vec::new()))
}

/// One task on a fresh device.
fn simulate(plan: &Plan, profile: &Profile, task: &Task) -> Result<Outcome> {
    let members = task.flows.iter().map(|&flow| &plan.workload.flows[flow]);
    let priorities: Vec<_> = members.map(|flow| flow.priority).collect();
    let mut device = Device::new(profile, task.scheduler, &priorities, plan.options.seed)?;
    engine::run(plan, task, &mut device)
}

/// Does tasks on several threads. Returns the results in the order of the tasks, or the first
/// error. No task starts after one has failed.
pub fn in_parallel<T: Sync, R: Send + Sync, E: Send + Sync>(
    tasks: &[T],
    threads: usize,
    work: impl Fn(&T) -> std::result::Result<R, E> + Sync,
) -> std::result::Result<Vec<R>, E> {
    let results: Vec<OnceLock<_>> = tasks.iter().map(|_| OnceLock::new()).collect();
    let next = AtomicUsize::new(0);
    let worker = || loop {
        let index = next.fetch_add(1, Ordering::Relaxed);
        let Some(task) = tasks.get(index) else {
            break;
        };
        if results[index].get_or_init(|| work(task)).is_err() {
            next.store(tasks.len(), Ordering::Relaxed);
        }
    };
    thread::scope(|scope| {
        for _ in 1..threads.min(tasks.len()) {
            scope.spawn(worker);
        }
        worker();
    });
    results
        .into_iter()
        .filter_map(OnceLock::into_inner)
        .collect()
}
