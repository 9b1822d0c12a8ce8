// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio replay --on`: what is said and shown around a replay on real storage.

use std::collections::BTreeMap;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{ensure, Context, Result};
use indicatif::{HumanBytes, HumanDuration, ProgressBar, ProgressStyle};
use serde::{Deserialize, Serialize};
use ssd_model::replay::real::{Scratch, Storage, NOMINAL_BYTES_PER_S};
use ssd_model::replay::{Options, Report, Workload};

use crate::output;
use crate::progress::Progress;

const GIB: f64 = (1u64 << 30) as f64;
const MAX_ROUNDS: usize = 1000;

#[derive(clap::Args)]
#[command(next_help_heading = "On a real disk")]
pub(super) struct Real {
    /// Replay on the disk that holds this folder, in a scratch file that is gone afterwards. It
    /// needs no root and no module
    #[arg(long, value_name = "FOLDER",
        conflicts_with_all = ["device", "changes", "show_device", "scheduler", "baseline", "priority", "load"])]
    pub(super) on: Option<PathBuf>,
    /// The size of the scratch file
    #[arg(long, value_name = "GIB", default_value = "2", value_parser = gibibytes, requires = "on")]
    scratch_gib: u64,
    /// How often to make every run, alone and together
    #[arg(long, value_name = "COUNT", default_value = "3", value_parser = rounds, requires = "on")]
    rounds: NonZeroUsize,
    /// Stop rather than have the runs write more than this
    #[arg(long, value_name = "GIB", default_value = "200", value_parser = gibibytes, requires = "on")]
    write_limit_gib: u64,
}

/// What the JSON says of the disk.
#[derive(Serialize, Deserialize)]
pub(crate) struct Measured {
    pub(crate) folder: String,
    pub(crate) scratch_bytes: u64,
    pub(crate) rounds: usize,
    /// By the runs, beyond filling the file.
    pub(crate) bytes_written: u64,
    /// One for each workload, in the order of the runs.
    #[serde(default)]
    pub(crate) loads: Vec<Load>,
}

/// What `fairio fit` needs to run a workload again.
#[derive(Serialize, Deserialize)]
pub(crate) struct Load {
    pub(crate) scenario: Option<String>,
    /// Each job's options, unless it has traces or programs.
    pub(crate) jobs: Option<Vec<BTreeMap<String, String>>>,
}

/// A filled scratch file, and the runs that are still to be made on it.
pub(super) struct Session {
    pub(super) measured: Measured,
    storage: Storage,
    rounds: NonZeroUsize,
    progress: Progress,
}

/// In bytes.
fn gibibytes(text: &str) -> Result<u64> {
    let gib = text
        .parse::<f64>()
        .ok()
        .filter(|gib| (0.0..=1e9).contains(gib));
    Ok((gib.context("expected a number of GiB, as in 2 or 0.5")? * GIB) as u64)
}

fn rounds(text: &str) -> Result<NonZeroUsize> {
    let rounds = text
        .parse::<NonZeroUsize>()
        .ok()
        .filter(|rounds| rounds.get() <= MAX_ROUNDS);
    rounds.with_context(|| format!("expected 1 to {MAX_ROUNDS}"))
}

impl Real {
    /// Says what the workloads will write, and only then fills the file.
    pub(super) fn prepare<'a>(
        &self,
        folder: &Path,
        workloads: impl Iterator<Item = &'a Workload>,
        options: &Options,
    ) -> Result<Session> {
        let scratch = Scratch::create(folder, self.scratch_gib)?;
        let (mut runs, mut writes) = (Vec::new(), 0u64);
        for workload in workloads {
            let forecast =
                super::with_hint_if_slow(|| scratch.forecast(workload, options, self.rounds))?;
            runs.extend(forecast.runs);
            writes = writes.saturating_add(forecast.bytes_written);
        }
        let measured = Measured {
            folder: folder.display().to_string(),
            scratch_bytes: scratch.bytes(),
            rounds: self.rounds.get(),
            bytes_written: 0,
            loads: Vec::new(),
        };
        self.announce(&measured, &runs, writes)?;

        let style = ProgressStyle::with_template("filling {bytes} of {total_bytes} {wide_bar}")?;
        let bar = ProgressBar::new(scratch.bytes()).with_style(style);
        let storage = scratch.fill(self.write_limit_gib, |bytes| bar.set_position(bytes));
        bar.finish_and_clear();
        Ok(Session {
            measured,
            storage: storage?,
            rounds: self.rounds,
            progress: Progress::new(runs.into_iter().map(Some).collect()),
        })
    }

    fn announce(&self, measured: &Measured, runs: &[Duration], writes: u64) -> Result<()> {
        let [size, speed, expected, limit] = [
            measured.scratch_bytes,
            NOMINAL_BYTES_PER_S,
            writes,
            self.write_limit_gib,
        ]
        .map(HumanBytes);
        ensure!(
            writes <= self.write_limit_gib,
            "at {speed} a second the runs would write {expected}, and the limit is {limit}; \
             cut them short with --duration, or raise --write-limit-gib"
        );
        let writing = match writes {
            0 => "write nothing".to_owned(),
            _ => format!(
                "write {expected}. On a faster disk they stop at {limit} (--write-limit-gib)"
            ),
        };
        let time = runs
            .iter()
            .copied()
            .fold(Duration::ZERO, Duration::saturating_add);
        output::note(format_args!(
            "Writing {size} to a scratch file in {}, which is gone when this ends.\n\
             At {speed} a second, the {} runs then take {} and {writing}.",
            output::printable(&measured.folder),
            runs.len(),
            HumanDuration(time),
        ));
        Ok(())
    }
}

impl Session {
    pub(super) fn replay(
        &mut self,
        scenario: Option<&str>,
        workload: &Workload,
        options: &Options,
    ) -> Result<Report> {
        let (storage, progress) = (&mut self.storage, &mut self.progress);
        let (starting, started) = mpsc::channel::<String>();
        // Another thread draws, as a slow terminal must not hold up the one that measures.
        let report = thread::scope(|scope| {
            scope.spawn(move || show(progress, &started));
            storage.replay(workload, options, self.rounds, move |run| {
                let label = scenario.map_or(run.to_owned(), |name| format!("{name}, {run}"));
                // Without a display the runs go on.
                let _ = starting.send(label);
            })
        });
        self.measured.bytes_written = self.storage.bytes_written();
        self.measured.loads.push(Load {
            scenario: scenario.map(str::to_owned),
            jobs: workload.job_options().map(<[_]>::to_vec),
        });
        Ok(report?)
    }
}

fn show(progress: &mut Progress, started: &mpsc::Receiver<String>) {
    let mut step = None;
    loop {
        match started.recv_timeout(Duration::from_millis(250)) {
            Ok(label) => {
                drop(step.take());
                step = Some(progress.step(&label));
            }
            Err(RecvTimeoutError::Timeout) => step.iter().for_each(|step| step.tick()),
            Err(RecvTimeoutError::Disconnected) => return,
        }
    }
}

impl Measured {
    pub(crate) fn describe(&self) -> String {
        let (folder, size) = (
            output::printable(&self.folder),
            HumanBytes(self.scratch_bytes),
        );
        format!("{folder}, through a scratch file of {size}")
    }
}
