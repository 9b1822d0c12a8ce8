// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio's `json` and `json+` output.

use std::collections::BTreeMap;

use anyhow::{anyhow, ensure, Context, Result};
use serde::Deserialize;

use super::disks::Disk;
use super::{Entry, Run, Transfer};
use crate::fit::flush::FlushTimes;
use crate::fit::point::{is_on, option, JobOptions};
use crate::text;

/// Each job gets a copy of the global options. This bounds the bytes of all copies.
const MAX_COPIED_BYTES: usize = 256 << 20;
const BYTES_PER_OPTION: usize = 128;

#[derive(Deserialize)]
struct Report {
    #[serde(rename = "global options", default)]
    globals: JobOptions,
    #[serde(alias = "client_stats")]
    jobs: Vec<Job>,
    timestamp: Option<f64>,
    timestamp_ms: Option<f64>,
    #[serde(default)]
    disk_util: Vec<DiskUtil>,
}

#[derive(Deserialize)]
struct DiskUtil {
    name: String,
    #[serde(default)]
    read_ios: f64,
    #[serde(default)]
    write_ios: f64,
    #[serde(default)]
    read_merges: f64,
    #[serde(default)]
    write_merges: f64,
    aggr_read_ios: Option<f64>,
}

#[derive(Deserialize)]
struct Job {
    jobname: String,
    groupid: u32,
    #[serde(default)]
    job_start: u64,
    /// Since fio began, rounded up.
    #[serde(rename = "elapsed", default)]
    elapsed_s: f64,
    #[serde(default)]
    hostname: String,
    #[serde(default)]
    error: i32,
    #[serde(rename = "job options", default)]
    options: JobOptions,
    #[serde(default)]
    read: Direction,
    #[serde(default)]
    write: Direction,
    #[serde(default)]
    trim: Direction,
    #[serde(default)]
    sync: Flushes,
    #[serde(default)]
    usr_cpu: f64,
    #[serde(default)]
    sys_cpu: f64,
}

#[derive(Default, Deserialize)]
struct Direction {
    iops: f64,
    #[serde(rename = "bw")]
    kib_per_s: f64,
    bw_bytes: Option<f64>,
    #[serde(rename = "runtime", default)]
    runtime_ms: f64,
    #[serde(default)]
    slat_ns: Latency,
    lat_ns: Latency,
    clat_ns: Latency,
}

#[derive(Default, Deserialize)]
struct Flushes {
    #[serde(default)]
    lat_ns: Latency,
}

#[derive(Default, Deserialize)]
struct Latency {
    mean: f64,
    #[serde(default)]
    percentile: BTreeMap<String, f64>,
}

impl Latency {
    fn p99_us(&self) -> Option<f64> {
        self.percentile.get("99.000000").map(|nanos| nanos / 1e3)
    }
}

impl Report {
    /// Whether both are of one run, as with `--status-interval`. Each then counts from its start.
    fn continues(&self, earlier: &Self) -> bool {
        let pairs = || self.jobs.iter().zip(&earlier.jobs);
        let is_alike = |(a, b): (&Job, &Job)| a.jobname == b.jobname && a.options == b.options;
        let has_same_jobs = self.jobs.len() == earlier.jobs.len() && pairs().all(is_alike);
        if !has_same_jobs || self.globals != earlier.globals {
            return false;
        }
        let printed_ms = |report: &Self| report.timestamp_ms.or(report.timestamp.map(|s| s * 1e3));
        if let Some((a, b)) = pairs().find(|(a, b)| a.job_start != 0 && b.job_start != 0) {
            // It moves on once, when the ramp ends.
            let began_since =
                printed_ms(earlier).is_some_and(|then| a.job_start as f64 > then - 1e3);
            if a.job_start == b.job_start || !began_since {
                return a.job_start == b.job_start;
            }
        }
        // Before fio 3.36 there is no `job_start`. But a new run cannot be older than the last report.
        let age_ms = |job: &Job| {
            let runtimes = [&job.read, &job.write, &job.trim].map(|way| way.runtime_ms);
            let elapsed_ms = (job.elapsed_s - 1.0) * 1e3;
            runtimes.into_iter().fold(elapsed_ms, f64::max)
        };
        let age_ms = self.jobs.iter().map(age_ms).fold(0.0, f64::max);
        let times = printed_ms(self).zip(printed_ms(earlier));
        times.is_some_and(|(now, then)| (0.0..age_ms).contains(&(now - then)))
    }

    fn copied_bytes(&self) -> usize {
        let size = |(name, value): (&String, &String)| name.len() + value.len() + BYTES_PER_OPTION;
        self.jobs.len() * self.globals.iter().map(size).sum::<usize>()
    }

    fn into_run(self) -> Run {
        let jobs = self.jobs.into_iter();
        let jobs = jobs.filter(|job| job.jobname != "All clients");
        let disk = |disk: DiskUtil| Disk {
            name: disk.name,
            requests: [
                disk.read_ios + disk.read_merges,
                disk.write_ios + disk.write_merges,
            ],
            has_members: disk.aggr_read_ios.is_some(),
        };
        Run {
            entries: jobs.map(|job| entry(&self.globals, job)).collect(),
            disks: self.disk_util.into_iter().map(disk).collect(),
        }
    }
}

/// Where the report begins whose version comes after `before`. A tool such as jq may have moved
/// that key from the first place.
fn opening_brace(before: &str) -> Option<usize> {
    let before = before.trim_end();
    let mut braces = before.rmatch_indices('{').map(|(at, _)| at);
    braces.find(|&at| at + 1 == before.len() || at == 0 || before[..at].ends_with('\n'))
}

/// Each run in the output, among whatever else fio or a shell put there.
pub(super) fn runs(mut output: &str) -> Result<Vec<Run>> {
    const KEY: &str = "\"fio version\"";
    let mut reports: Vec<Report> = Vec::new();
    while let Some(key) = output.find(KEY) {
        let mut end = key + KEY.len();
        if let Some(start) = opening_brace(&output[..key]) {
            let mut json = serde_json::Deserializer::from_str(&output[start..]).into_iter();
            let report = json.next().transpose();
            let report: Option<Report> = report
                .map_err(|cause| anyhow!(text::abridged(cause)))
                .context("its JSON is cut short, or is not that of fio 3")?;
            if let Some(report) = report {
                reports.pop_if(|last| report.continues(last));
                reports.push(report);
            }
            end = end.max(start + json.byte_offset());
        }
        output = &output[end..];
    }
    ensure!(
        reports.iter().map(Report::copied_bytes).sum::<usize>() <= MAX_COPIED_BYTES,
        "it has too many global options for so many jobs"
    );
    Ok(reports.into_iter().map(Report::into_run).collect())
}

fn entry(globals: &JobOptions, job: Job) -> Entry {
    let mut options = globals.clone();
    options.extend(job.options);
    let is_unified = option(&options, &["unified_rw_reporting"])
        .is_some_and(|how| ["", "1", "mixed"].contains(&how));
    let is_whole = is_on(&options, &["lat_percentiles"]);
    Entry {
        name: job.jobname,
        group: job.groupid,
        host: job.hostname,
        options,
        transfers: [job.read, job.write, job.trim].map(|way| transfer(way, is_whole)),
        flushes: (job.sync.lat_ns.mean > 0.0).then(|| FlushTimes {
            mean_us: job.sync.lat_ns.mean / 1e3,
            p99_us: job.sync.lat_ns.p99_us(),
        }),
        cpu_percent: job.usr_cpu + job.sys_cpu,
        fault: match job.error {
            0 => is_unified.then_some("unified_rw_reporting hides what was read and written"),
            _ => Some("fio ended it with an error"),
        },
    }
}

/// With `lat_percentiles`, older versions put those of the whole latency under `clat_ns`.
fn transfer(direction: Direction, has_whole_percentiles: bool) -> Transfer {
    let clat_p99_us = direction.clat_ns.p99_us();
    let misplaced = clat_p99_us.filter(|_| has_whole_percentiles);
    Transfer {
        iops: direction.iops,
        bytes_per_s: direction.bw_bytes.unwrap_or(direction.kib_per_s * 1024.0),
        slat_us: direction.slat_ns.mean / 1e3,
        clat_us: direction.clat_ns.mean / 1e3,
        lat_us: direction.lat_ns.mean / 1e3,
        clat_p99_us,
        lat_p99_us: direction.lat_ns.p99_us().or(misplaced),
        runtime_ms: direction.runtime_ms,
    }
}
