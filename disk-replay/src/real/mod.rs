// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Replay on real storage: direct I/O through io_uring, on a scratch file that has no name.
//!
//! [`Scratch::create`] checks the folder and writes nothing, [`Scratch::forecast`] tells what a
//! workload would write, [`Scratch::fill`] makes the [`Storage`], and [`Storage::replay`] measures.

mod buffers;
mod cpu;
mod rehearsal;
#[allow(unsafe_code)]
mod ring;
mod rounds;
mod scratch;

use std::num::NonZeroUsize;
use std::slice;
use std::time::Duration;

use self::buffers::Pool;
use self::cpu::Usage;
use self::rehearsal::Rehearsal;
pub use self::rehearsal::NOMINAL_BYTES_PER_S;
use self::ring::{Ring, Tally};
pub use self::scratch::Scratch;
use crate::compare::{self, Comparison};
use crate::engine::{self, Outcome, Task};
use crate::error::{Error, Result};
use crate::plan::Plan;
use crate::{Options, Report, Run, Workload};

/// What stands for the device's scheduler in the results, since a real disk does not tell.
pub const SCHEDULER: &str = "disk";

/// What a replay would take on a disk that moves [`NOMINAL_BYTES_PER_S`].
#[derive(Clone, Debug, Default)]
#[non_exhaustive]
pub struct Forecast {
    /// The length of each run, in the order in which they are made.
    pub runs: Vec<Duration>,
    /// By all of them.
    pub bytes_written: u64,
}

/// A scratch file that has been filled, so that every read reaches the disk.
pub struct Storage {
    scratch: Scratch,
    pool: Pool,
    write_limit: u64,
    bytes_written: u64,
}

/// Every other round goes backwards, so that a steady drift favours no task.
fn order(round: usize, tasks: usize) -> impl Iterator<Item = usize> {
    (0..tasks).map(move |step| match round % 2 {
        0 => step,
        _ => tasks - 1 - step,
    })
}

/// Time on a real disk is dear, so flows run alone only with no scheduler.
fn frugal(options: &Options) -> Options {
    Options {
        baseline_only: true,
        ..options.clone()
    }
}

fn describe(plan: &Plan, task: &Task) -> String {
    let flows = &plan.workload.flows;
    match task.flows[..] {
        _ if task.flows.len() == flows.len() => format!("all under {}", task.host),
        [only] => format!("{} alone", flows[only].name),
        _ => format!("the cgroup of {} alone", flows[task.flows[0]].name),
    }
}

impl Scratch {
    /// Runs the workload on an imaginary disk of this size. Bad input fails here, before any write.
    pub fn forecast(
        &self,
        workload: &Workload,
        options: &Options,
        rounds: NonZeroUsize,
    ) -> Result<Forecast> {
        let options = Options {
            observer: None,
            ..frugal(options)
        };
        let mut plan = Plan::new(workload, self.shape(), &options)?;
        let rehearse =
            |plan: &Plan, task: &Task| engine::run(plan, task, &mut Rehearsal::default());
        let mut forecast = Forecast::default();
        let mut count = |outcome: &Outcome| {
            forecast.runs.push(Duration::from_nanos(outcome.duration.0));
            forecast.bytes_written = forecast.bytes_written.saturating_add(outcome.bytes_written);
        };
        plan.lifetimes =
            compare::lifetimes(&plan, |task| rehearse(&plan, task).inspect(&mut count))?;
        let comparison = Comparison::new(&plan, slice::from_ref(&options.baseline));
        let outcomes = crate::in_parallel(comparison.tasks(), options.threads, |task| {
            rehearse(&plan, task)
        })?;
        for round in 0..rounds.get() {
            order(round, outcomes.len()).for_each(|task| count(&outcomes[task]));
        }
        Ok(forecast)
    }

    /// Writes the whole file, and tells `progress` the bytes so far. The replays on it then fail
    /// rather than write more than `write_limit` bytes between them.
    pub fn fill(self, write_limit: u64, progress: impl FnMut(u64)) -> Result<Storage> {
        self.write_all(progress)?;
        Ok(Storage {
            scratch: self,
            pool: Pool::default(),
            write_limit,
            bytes_written: 0,
        })
    }
}

impl Storage {
    /// What the replays have written, beyond the filling.
    pub fn bytes_written(&self) -> u64 {
        self.bytes_written
    }

    /// Replays a workload under each of `options.hosts`, in real time on this thread. Each round
    /// makes every run, alone and together, and is scored by itself. `starting` is told of each run.
    pub fn replay(
        &mut self,
        workload: &Workload,
        options: &Options,
        rounds: NonZeroUsize,
        mut starting: impl FnMut(&str),
    ) -> Result<Report> {
        let options = frugal(options);
        let mut plan = Plan::new(workload, self.scratch.shape(), &options)?;
        let mut doubts = Doubts::default();
        plan.lifetimes = compare::lifetimes(&plan, |task| {
            starting("to see when exitall ends each job");
            self.run(&plan, task, &mut doubts)
        })?;
        let comparison = Comparison::new(&plan, slice::from_ref(&options.baseline));
        let tasks = comparison.tasks();
        let mut by_host: Vec<Vec<Run>> = vec![Vec::new(); options.hosts.len()];
        for round in 0..rounds.get() {
            let mut outcomes = Vec::new();
            for place in order(round, tasks.len()) {
                starting(&format!(
                    "round {}: {}",
                    round + 1,
                    describe(&plan, &tasks[place])
                ));
                outcomes.push((place, self.run(&plan, &tasks[place], &mut doubts)?));
            }
            outcomes.sort_by_key(|outcome| outcome.0);
            let outcomes: Vec<_> = outcomes.into_iter().map(|outcome| outcome.1).collect();
            for (rounds, mut run) in by_host.iter_mut().zip(comparison.runs(&outcomes)) {
                run.scheduler = SCHEDULER.to_owned();
                rounds.push(run);
            }
        }
        let mut warnings = plan.warnings.clone();
        warnings.extend(doubts.warnings(self.scratch.alignment));
        Ok(Report {
            inputs: plan.inputs(),
            empty_drive: false,
            baseline: SCHEDULER.to_owned(),
            warnings,
            runs: by_host
                .into_iter()
                .filter_map(self::rounds::middle)
                .collect(),
        })
    }

    fn run(&mut self, plan: &Plan, task: &Task, doubts: &mut Doubts) -> Result<Outcome> {
        let (scratch, allowance) = (&self.scratch, self.write_limit - self.bytes_written);
        let mut ring = Ring::new(scratch, &mut self.pool, allowance)?;
        let (outcome, usage) = Usage::of(|| engine::run(plan, task, &mut ring));
        let tally = ring.tally;
        self.bytes_written += tally.bytes_written;
        let outcome = outcome.map_err(|cause| Error::at(describe(plan, task), cause))?;
        // Otherwise the next run would pay for what this one left in the disk's cache.
        if tally.bytes_written > 0 {
            scratch.sync()?;
        }
        doubts.runs.push((describe(plan, task), usage, tally));
        Ok(outcome)
    }
}

/// What may have kept each run from measuring the disk alone.
#[derive(Default)]
struct Doubts {
    runs: Vec<(String, Usage, Tally)>,
}

impl Doubts {
    fn warnings(&self, alignment: u32) -> impl Iterator<Item = String> {
        let any = |count: fn(&Tally) -> u64| self.runs.iter().any(|run| count(&run.2) > 0);
        let usages: Vec<_> = self
            .runs
            .iter()
            .map(|run| (run.0.as_str(), run.1))
            .collect();
        let widened = any(|tally| tally.widened).then(|| {
            format!("some requests were widened to multiples of {alignment} bytes, as direct I/O needs here")
        });
        let discards = any(|tally| tally.discards).then(|| {
            "discards were not sent, and took no time: later reads would find holes, and not the disk".to_owned()
        });
        cpu::warnings(&usages)
            .into_iter()
            .chain(widened)
            .chain(discards)
    }
}
