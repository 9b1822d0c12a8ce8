// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `fairio replay` can write beside its summary: a timeline, and a log of every request.

use std::fs::File;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, PoisonError};

use anyhow::{Context, Result};
use io_readers::Error;
use ssd_model::replay::{Observer, Request, RunObserver};
use ssd_model::{Nanos, Op};

use crate::output;
use crate::timeline::replayed::Builder;
use crate::timeline::{Document, Timeline, VERSION};

const HEADING: &str =
    "scenario,host,scheduler,flow,operation,offset,bytes,start_ns,dispatched_ns,end_ns\n";

#[derive(clap::Args)]
#[command(next_help_heading = "Details")]
pub(super) struct DetailArgs {
    /// Write each flow's throughput, holds and latency over time, and its latencies up to p99.99,
    /// for 'fairio report'
    #[arg(long, value_name = "FILE")]
    timeline: Option<PathBuf>,
    /// Write a row of CSV for each request of the runs in which the flows are together
    #[arg(long, value_name = "FILE")]
    log: Option<PathBuf>,
}

/// What a run has left, by its place among the runs. Its rows of the log wait in a file of their own.
type Finished = ((usize, String), Timeline, Option<File>);

#[derive(Debug, Default)]
pub(super) struct Details {
    /// The folder of the log, if there is one.
    spool: Option<PathBuf>,
    /// How many scenarios came before this one, and its name.
    scenario: Mutex<(usize, String)>,
    finished: Mutex<Vec<Finished>>,
}

struct Run<'a> {
    details: &'a Details,
    place: usize,
    title: String,
    builder: Builder,
    /// The first cells of each flow's rows.
    names: Vec<[String; 4]>,
    log: Option<std::io::Result<csv::Writer<File>>>,
}

fn lock<T>(mutex: &Mutex<T>) -> std::sync::MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl DetailArgs {
    /// Refuses now what could not be written afterwards.
    pub(super) fn prepare(&self, inputs: &[PathBuf]) -> Result<Option<Arc<Details>>> {
        for path in self.timeline.iter().chain(&self.log) {
            output::check(path)?;
            output::check_apart(path, inputs.iter())?;
        }
        anyhow::ensure!(
            self.log.is_none() || self.log != self.timeline,
            "--log and --timeline name one file"
        );
        let details = || Details {
            spool: self.log.as_deref().map(output::folder_for_scratch),
            ..Details::default()
        };
        Ok(self
            .timeline
            .as_ref()
            .or(self.log.as_ref())
            .map(|_| Arc::new(details())))
    }

    pub(super) fn save(&self, details: &Details) -> Result<()> {
        let mut finished = std::mem::take(&mut *lock(&details.finished));
        finished.sort_by(|a, b| a.0.cmp(&b.0));
        let (timelines, logs): (_, Vec<_>) = finished.into_iter().map(|run| (run.1, run.2)).unzip();
        if let Some(path) = &self.log {
            save_log(path, logs.into_iter().flatten().collect())?;
        }
        let Some(path) = &self.timeline else {
            return Ok(());
        };
        let document = Document {
            version: VERSION,
            timelines,
        };
        output::save(path, &serde_json::to_string(&document)?)
    }
}

fn save_log(path: &Path, parts: Vec<File>) -> Result<()> {
    use std::io::{Read, Seek};
    let mut whole: Box<dyn Read> = Box::new(HEADING.as_bytes());
    for mut part in parts {
        part.rewind()
            .context("cannot read the log's scratch file")?;
        whole = Box::new(whole.chain(part));
    }
    output::save_from(path, &mut whole)
}

impl Details {
    pub(super) fn begin_scenario(&self, name: Option<&str>) {
        let mut scenario = lock(&self.scenario);
        *scenario = (scenario.0 + 1, name.unwrap_or_default().to_owned());
    }
}

impl Observer for Details {
    fn begin(&self, host: &str, scheduler: &str, flows: &[&str]) -> Box<dyn RunObserver + '_> {
        let (place, scenario) = lock(&self.scenario).clone();
        let names = |flow: &&str| [&scenario, host, scheduler, flow].map(output::inert);
        let log = |dir| tempfile::tempfile_in(dir).map(csv::Writer::from_writer);
        let title = format!("{scenario}: {host} on {scheduler}");
        Box::new(Run {
            details: self,
            place,
            title: title.trim_start_matches(": ").to_owned(),
            builder: Builder::new(flows),
            names: flows.iter().map(names).collect(),
            log: self.spool.as_ref().map(log),
        })
    }
}

fn log_error(cause: impl std::fmt::Display) -> Error {
    Error::at("cannot write the log", cause)
}

impl RunObserver for Run<'_> {
    fn queued(&mut self, flow: usize, now: Nanos) {
        self.builder.queued(flow, now);
    }

    fn dispatched(&mut self, flow: usize, now: Nanos) {
        self.builder.dispatched(flow, now);
    }

    fn ended(&mut self, request: &Request) -> io_readers::Result<()> {
        self.builder.ended(request);
        let Some(log) = &mut self.log else {
            return Ok(());
        };
        let command = &request.command;
        let operation = match command.op {
            Op::Read => "read",
            Op::Write => "write",
            Op::WriteFua => "fua",
            Op::Flush => "flush",
            Op::Discard => "discard",
        };
        let times = [request.start.0, request.dispatched.0, request.end.0];
        let row = (
            &self.names[request.flow],
            operation,
            command.offset,
            command.bytes,
            times,
        );
        log.as_mut()
            .map_err(log_error)?
            .serialize(row)
            .map_err(log_error)
    }

    fn finish(self: Box<Self>) -> io_readers::Result<()> {
        let log = self.log.transpose().map_err(log_error)?;
        let log = log
            .map(csv::Writer::into_inner)
            .transpose()
            .map_err(log_error)?;
        let timeline = Timeline {
            title: self.title.clone(),
            began: None,
            tenants: self.builder.finish(),
        };
        lock(&self.details.finished).push(((self.place, self.title), timeline, log));
        Ok(())
    }
}
