// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs flows together and each alone, and compares.
//!
//! ```
//! use ssd_model::job::JobFile;
//! use ssd_model::replay::{self, Options, Workload};
//! use ssd_model::Profile;
//!
//! let jobs = "[global]\nrw=randread\nruntime=50ms\n[deep]\niodepth=256\n[light]\n";
//! let mut workload = Workload::default();
//! workload.add_jobs(&JobFile::parse("example", jobs)?)?;
//! let schedulers = ["ooo".parse()?, "flin".parse()?];
//! let device = Profile::load("flin-paper")?;
//! let report = replay::run(&workload, &device, &schedulers, &Options::default())?;
//! assert!(report.runs[1].fairness > report.runs[0].fairness);
//! # Ok::<(), ssd_model::Error>(())
//! ```

mod host;
mod layout;
mod measure;
mod plan;
mod report;
mod simulate;
mod spool;
mod workload;

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::OnceLock;
use std::thread;

use crate::error::{Error, Result};
use crate::{Profile, Scheduler};
pub use host::HostScheduler;
use plan::Plan;
pub(crate) use plan::{Planned, Source};
pub use report::{FlowReport, Report, Run};
use simulate::{simulate, Task};
pub use workload::{InputReport, Workload};

/// How to replay. The results depend on all of these but `threads`.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    /// Seeds the jobs' random choices and the data that the device starts with.
    pub seed: u64,
    /// How many times faster than recorded a trace's requests arrive.
    pub speed: f64,
    /// Ignore a trace's times, and keep this many of each flow's requests outstanding.
    pub depth: Option<u32>,
    /// The host's schedulers. Each runs with each of the device's.
    pub hosts: Vec<HostScheduler>,
    /// Simulations to run at once. Each has a device of its own.
    pub threads: usize,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            seed: 0,
            speed: 1.0,
            depth: None,
            hosts: vec![HostScheduler::default()],
            threads: thread::available_parallelism().map_or(1, usize::from),
        }
    }
}

/// Replays a workload under each scheduler.
pub fn run(
    workload: &Workload,
    device: &Profile,
    schedulers: &[Scheduler],
    options: &Options,
) -> Result<Report> {
    if !(1e-6..=1e9).contains(&options.speed) {
        return Err(Error::new("the speed must be from 0.000001 to 1000000000"));
    }
    if options
        .depth
        .is_some_and(|depth| !(1..=65_536).contains(&depth))
    {
        return Err(Error::new("the depth must be from 1 to 65536"));
    }
    let plan = Plan::new(workload, device, options)?;
    let count = workload.flows.len();
    let pairs = options
        .hosts
        .iter()
        .flat_map(|host| schedulers.iter().map(move |scheduler| (host, scheduler)));
    // The shared runs are the longest, so they go first. A single flow is already alone.
    let mut tasks: Vec<_> = pairs
        .clone()
        .map(|(host, scheduler)| Task {
            host,
            scheduler,
            flows: 0..count,
        })
        .collect();
    let shared_runs = tasks.len();
    for (host, scheduler) in pairs.filter(|_| count > 1) {
        tasks.extend((0..count).map(|flow| Task {
            host,
            scheduler,
            flows: flow..flow + 1,
        }));
    }
    let outcomes = in_parallel(&tasks, options.threads, |task| simulate(&plan, task))?;
    let (shared, alone) = outcomes.split_at(shared_runs);
    let alone = if count > 1 { alone } else { shared };
    let runs = tasks.iter().zip(shared).zip(alone.chunks(count.max(1)));
    let runs = runs.map(|((task, shared), alone)| {
        let flows = workload.flows.iter().zip(&shared.flows).zip(alone);
        let flows = flows
            .map(|((flow, shared), alone)| FlowReport::new(&flow.name, shared, &alone.flows[0]));
        Run::new(task, shared, flows.collect())
    });
    Ok(Report {
        inputs: workload.inputs.clone(),
        runs: runs.collect(),
        warnings: plan.warnings,
    })
}

/// The results in the order of the tasks, or the first error. No task starts after one has failed.
fn in_parallel<T: Sync, R: Send + Sync>(
    tasks: &[T],
    threads: usize,
    work: impl Fn(&T) -> Result<R> + Sync,
) -> Result<Vec<R>> {
    let results: Vec<OnceLock<Result<R>>> = tasks.iter().map(|_| OnceLock::new()).collect();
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
