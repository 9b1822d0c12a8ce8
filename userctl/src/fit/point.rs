// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A point: jobs that ran together on the drive, what they got, and what they get in the model.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::Range;

use anyhow::{ensure, Result};
use io_readers::error::excerpt;
use io_readers::job::JobFile;
use ssd_model::replay::{self, FlowReport, Options, Workload};
use ssd_model::Profile;

use super::flush::{self, FlushTimes};

/// Options about how long a job runs, and where. A simulation has its own.
const REPLACED: &str = "name description runtime timeout ramp_time time_based startdelay number_ios
    io_size io_limit loops stonewall wait_for_previous wait_for new_group exitall exit_what steadystate ss
    steadystate_duration ss_dur steadystate_ramp_time ss_ramp filename directory filename_format
    cgroup cgroup_weight";

/// A simulation is long enough for this many requests of up to `WORK_BYTES`, or fewer larger ones.
pub(super) const SEARCH_WORK: f64 = 30_000.0;
const WORK_BYTES: f64 = 24_576.0;
/// Writes are measured once this much has filled the cache.
const RAMP_BYTES: f64 = 48e6;
/// Each run is so many times as long as the one before.
const GROWTH: f64 = 8.0;
/// The first run is cheap at any speed of the device.
const LONGEST_FIRST_RUN_S: f64 = 0.05;
/// A drive reads ahead of a sequential reader. That matters little if the reader's own requests are
/// this large, and it has this much outstanding.
const LARGE_READ_BYTES: f64 = 65_536.0;
const READ_AHEAD_BYTES: f64 = 1e6;

pub(super) type JobOptions = BTreeMap<String, String>;

/// What some jobs got between them.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Figures {
    pub(super) iops: f64,
    pub(super) p99_us: Option<f64>,
    pub(super) flushes: Option<FlushTimes>,
}

#[derive(Debug)]
pub(super) struct Measure {
    pub(super) name: String,
    /// Among the point's.
    pub(super) jobs: Range<usize>,
    pub(super) figures: Figures,
    /// Of reads, and of writes.
    pub(super) bytes_per_s: [f64; 2],
    pub(super) mean_us: f64,
}

#[derive(Debug, Default)]
pub(super) struct Point {
    pub(super) source: String,
    pub(super) jobs: Vec<JobOptions>,
    pub(super) measures: Vec<Measure>,
}

/// The value of an option that has these names.
pub(super) fn option<'a>(job: &'a JobOptions, names: &[&str]) -> Option<&'a str> {
    names
        .iter()
        .find_map(|name| job.get(*name))
        .map(String::as_str)
}

/// Whether any of these options is there, and not turned off.
pub(super) fn is_on(job: &JobOptions, names: &[&str]) -> bool {
    let mut values = names.iter().filter_map(|name| job.get(*name));
    values.any(|value| !["0", "none"].contains(&value.as_str()))
}

pub(super) fn passes_the_kernel_by(job: &JobOptions) -> bool {
    let engine = option(job, &["ioengine"]).unwrap_or_default();
    engine.contains("spdk") || ["xnvme", "io_uring_cmd"].contains(&engine)
}

pub(super) fn is_direct(job: &JobOptions) -> bool {
    passes_the_kernel_by(job) || is_on(job, &["direct"]) || option(job, &["buffered"]) == Some("0")
}

fn pattern(job: &JobOptions) -> &str {
    option(job, &["rw", "readwrite"]).unwrap_or("read")
}

fn writes_per_flush(job: &JobOptions) -> Option<u64> {
    let counts = ["fsync", "fdatasync"].map(|name| job.get(name)?.parse().ok());
    counts
        .into_iter()
        .flatten()
        .filter(|&count| count > 0)
        .min()
}

/// Whether each request waits for the drive, even if it goes through the page cache.
fn reaches_the_drive(job: &JobOptions) -> bool {
    let only_writes = pattern(job).trim_start_matches("rand").starts_with("write");
    let syncs_each = writes_per_flush(job) == Some(1) || is_on(job, &["sync"]);
    is_direct(job) || (only_writes && syncs_each)
}

pub(super) fn processes(job: &JobOptions) -> usize {
    let count = option(job, &["numjobs"]).and_then(|count| count.parse().ok());
    count.unwrap_or(1)
}

impl Point {
    pub(super) fn iops(&self) -> f64 {
        self.measures.iter().map(|part| part.figures.iops).sum()
    }

    /// Of reads, and of writes.
    pub(super) fn bytes_per_s(&self) -> [f64; 2] {
        [0, 1].map(|way| self.measures.iter().map(|part| part.bytes_per_s[way]).sum())
    }

    pub(super) fn flushes(&self) -> bool {
        let flushes = |job| is_on(job, &["fsync", "fdatasync", "sync"]);
        self.bytes_per_s()[1] > 0.0 && self.jobs.iter().any(flushes)
    }

    /// The measures with bytes in direction `way`, and whether any of their jobs is random.
    fn moving(&self, way: usize) -> impl Iterator<Item = (&Measure, bool)> {
        let busy = self
            .measures
            .iter()
            .filter(move |part| part.bytes_per_s[way] > 0.0);
        busy.map(|part| {
            let mut jobs = self.jobs[part.jobs.clone()].iter();
            (part, jobs.any(|job| pattern(job).starts_with("rand")))
        })
    }

    /// Whether it has random reads, for `way` 0, or random writes.
    pub(super) fn is_random(&self, way: usize) -> bool {
        self.moving(way).any(|(_, is_random)| is_random)
    }

    /// Whether it has reads, and a drive would have most of them ready before they are asked for.
    pub(super) fn rests_on_read_ahead(&self) -> bool {
        let is_helped = |(part, is_random): (&Measure, bool)| {
            let bytes = part.bytes_per_s.iter().sum::<f64>() / part.figures.iops;
            let depth = option(&self.jobs[part.jobs.start], &["iodepth"]);
            let depth = depth.and_then(|depth| depth.parse().ok()).unwrap_or(1.0);
            !is_random && (bytes < 0.9 * LARGE_READ_BYTES || bytes * depth < READ_AHEAD_BYTES)
        };
        self.bytes_per_s()[0] > 0.0 && self.moving(0).all(is_helped)
    }

    /// The writes before each flush and their size, if this is one task that does nothing else.
    fn as_log(&self) -> Option<(u64, u32)> {
        let ([job], [part]) = (&self.jobs[..], &self.measures[..]) else {
            return None;
        };
        let [read, written] = part.bytes_per_s;
        let pages = (written / part.figures.iops / 4096.0 - 0.05).ceil();
        let is_log = processes(job) == 1 && read == 0.0 && written > 0.0;
        let bytes = pages.clamp(1.0, 16_384.0) as u32 * 4096;
        Some((writes_per_flush(job).filter(|_| is_log)?, bytes))
    }

    /// The times of its flushes, if they were measured.
    pub(super) fn flush_times(&self) -> Option<FlushTimes> {
        self.measures.first()?.figures.flushes
    }

    /// A few words for a job, such as `randread 4k, depth 32`.
    pub(super) fn describe(&self, measure: &Measure) -> String {
        let [job] = &self.jobs[measure.jobs.clone()] else {
            return format!("{} jobs", measure.jobs.len());
        };
        let pattern = pattern(job);
        let size = match option(job, &["bssplit", "bsrange", "blocksize_range"]) {
            Some(_) => "of mixed sizes",
            None => option(job, &["bs", "blocksize"]).unwrap_or("4k"),
        };
        let depth = option(job, &["iodepth"]).unwrap_or("1");
        let times = match processes(job) {
            1 => String::new(),
            count => format!(" × {count}"),
        };
        let company = if self.measures.len() > 1 {
            ", shared"
        } else {
            ""
        };
        format!("{pattern} {size}, depth {depth}{times}{company}")
    }

    /// This point, or why the model cannot run it.
    pub(super) fn runnable_on(mut self, device: &Profile) -> std::result::Result<Self, String> {
        let is_sane = |part: &Measure| {
            let is_rate = |rate: &f64| (0.0..1e13).contains(rate);
            (1e-3..1e9).contains(&part.figures.iops)
                && part.bytes_per_s.iter().all(is_rate)
                && (0.0..1e9).contains(&part.mean_us)
        };
        if let Some(part) = self.measures.iter().find(|part| !is_sane(part)) {
            return Err(format!("{}: it has no plausible rate", part.name));
        }
        if !self.jobs.iter().all(reaches_the_drive) {
            let name = &self.measures[0].name;
            return Err(format!(
                "{name}: without direct=1 it measured the page cache"
            ));
        }
        let is_log = self.as_log().is_some();
        for part in &mut self.measures {
            let is_time = |micros: &f64| (1e-3..1e9).contains(micros);
            let flushes = part
                .figures
                .flushes
                .filter(|it| is_log && is_time(&it.mean_us));
            part.figures.flushes = flushes.map(|times| FlushTimes {
                p99_us: times.p99_us.filter(is_time),
                ..times
            });
        }
        match self.simulate(device, 100.0) {
            Ok(_) => Ok(self),
            Err(cause) => Err(format!("{}: {cause:#}", self.measures[0].name)),
        }
    }

    /// The model's figures for each measure.
    pub(super) fn simulate(&self, device: &Profile, work: f64) -> Result<Vec<Figures>> {
        let flows = self.run(device, work)?;
        let log = self.flush_times().and(self.as_log());
        let flushes = log.map(|(writes, bytes)| flush::simulate(device, writes, bytes));
        let flushes = flushes.transpose()?;
        let first_flow = |job: usize| self.jobs[..job].iter().map(processes).sum::<usize>();
        let figures = |measure: &Measure| {
            let own = flows.get(first_flow(measure.jobs.start)..first_flow(measure.jobs.end));
            let own = own.unwrap_or_default();
            let sum = |figure: fn(&FlowReport) -> f64| own.iter().map(figure).sum::<f64>();
            Figures {
                iops: sum(|flow| flow.iops),
                p99_us: Some(sum(|flow| flow.p99_us) / own.len().max(1) as f64),
                flushes,
            }
        };
        Ok(self.measures.iter().map(figures).collect())
    }

    /// The seconds of the ramp and of the measurement, on a device as quick as the drive.
    fn times(&self, work: f64) -> [f64; 2] {
        let [read, written] = self.bytes_per_s();
        let slowest_us = self.measures.iter().map(|part| part.mean_us);
        let slowest = slowest_us.fold(0.0, f64::max) / 1e6;
        let runtime = (work / self.iops().max((read + written) / WORK_BYTES)).max(8.0 * slowest);
        let filling = if written > 0.0 {
            RAMP_BYTES / written
        } else {
            0.0
        };
        [filling.min(runtime).max(2.0 * slowest), runtime]
    }

    /// A device that is far quicker than the drive would take as many times longer to simulate. So
    /// the runs start short, and grow only until one has done enough.
    fn run(&self, device: &Profile, work: f64) -> Result<Vec<FlowReport>> {
        let times = self.times(work);
        let mut flows = Vec::new();
        let steps = (times[1] / LONGEST_FIRST_RUN_S).log(GROWTH).ceil() as i32;
        for step in (0..=steps.max(3)).rev() {
            let part = GROWTH.powi(-step);
            let text = self.job_file(times.map(|seconds| seconds * part))?;
            let mut workload = Workload::default();
            workload.add_jobs(&JobFile::parse("its options", &text)?)?;
            flows = replay::together(&workload, device, &Options::default())?.flows;
            let requests: u64 = flows.iter().map(|flow| flow.requests).sum();
            if requests as f64 >= self.iops() * times[1] / 2.0 {
                break;
            }
        }
        Ok(flows)
    }

    fn job_file(&self, times: [f64; 2]) -> Result<String> {
        let mut text = String::new();
        for (index, job) in self.jobs.iter().enumerate() {
            writeln!(text, "[job{index}]")?;
            for (name, value) in job {
                // Anything else would be syntax, and could name a file to be read.
                let is_word = name.chars().all(|c| c.is_ascii_alphanumeric() || c == '_');
                ensure!(
                    is_word && name != "include",
                    "{} is no option of fio",
                    excerpt(name)
                );
                if REPLACED.split_whitespace().all(|replaced| replaced != name) {
                    let equals = if value.is_empty() { "" } else { "=" };
                    writeln!(text, "{name}{equals}{}", value.replace(['\n', '\r'], " "))?;
                }
            }
            let [ramp_us, runtime_us] = times.map(|seconds| (seconds * 1e6).ceil());
            writeln!(text, "ramp_time={ramp_us}us\nruntime={runtime_us}us")?;
            writeln!(text, "time_based")?;
        }
        Ok(text)
    }
}
