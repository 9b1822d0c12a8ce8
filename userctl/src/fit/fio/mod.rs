// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Points from what fio printed. Each group of jobs that ran together is one.

mod disks;
mod json;
mod text;

use anyhow::{ensure, Result};

use self::disks::{Disk, Evidence};
use super::flush::FlushTimes;
use super::point::{is_on, option, processes, Figures, JobOptions, Measure, Point};
use super::Found;

/// Reports of jobs in one file. The text has a line that announces each as well.
const MAX_JOBS: usize = 100_000;
const SECTOR_BYTES: f64 = 512.0;
const PAGE_BYTES: f64 = 4096.0;
const SYNCHRONOUS_ENGINES: [&str; 5] = ["sync", "psync", "vsync", "pvsync", "pvsync2"];
/// With these a job rightly keeps fewer requests in flight than its depth.
const PACING: [&str; 6] = [
    "rate",
    "rate_iops",
    "thinktime",
    "fsync",
    "fdatasync",
    "flow",
];

/// The last report of one run of fio.
#[derive(Default)]
struct Run {
    entries: Vec<Entry>,
    disks: Vec<Disk>,
}

/// What fio says of one job, or of one process of it.
#[derive(Default)]
struct Entry {
    name: String,
    group: u32,
    /// The machine, if fio ran as a client of several.
    host: String,
    options: JobOptions,
    /// Reads, writes and discards.
    transfers: [Transfer; 3],
    flushes: Option<FlushTimes>,
    cpu_percent: f64,
    /// Why the entry cannot be used, if the output shows that.
    fault: Option<&'static str>,
}

#[derive(Clone, Copy, Default)]
struct Transfer {
    iops: f64,
    bytes_per_s: f64,
    /// The mean times to submit and to complete, and of both. Each can be turned off, and is then 0.
    slat_us: f64,
    clat_us: f64,
    lat_us: f64,
    clat_p99_us: Option<f64>,
    lat_p99_us: Option<f64>,
    runtime_ms: f64,
}

impl Transfer {
    fn requests(&self) -> f64 {
        self.iops * self.runtime_ms / 1e3
    }

    fn mean_us(&self) -> f64 {
        match self.lat_us > 0.0 {
            true => self.lat_us,
            false => self.slat_us + self.clat_us,
        }
    }

    /// Of the whole latency. By default fio's percentiles leave out the time to submit.
    fn p99_us(&self) -> Option<f64> {
        let measured = |p99_us: Option<f64>| p99_us.filter(|&p99_us| p99_us > 0.0);
        let estimate = measured(self.clat_p99_us).map(|p99_us| p99_us + self.slat_us);
        measured(self.lat_p99_us).or(estimate)
    }
}

pub(super) fn points(output: &str) -> Result<Vec<Found>> {
    let marks = ["\"groupid\"", ": (groupid=", ": (g="];
    ensure!(
        marks
            .iter()
            .all(|mark| output.matches(mark).count() <= MAX_JOBS),
        "the limit is {MAX_JOBS} reports of jobs in a file"
    );
    let runs = match json::runs(output)? {
        runs if runs.is_empty() => text::runs(output)?,
        runs => runs,
    };
    ensure!(
        runs.iter().any(|run| !run.entries.is_empty()),
        "it holds no results of fio 3 or of 'fairio bench'; run fio with --output-format=json"
    );
    let ran_together = |a: &Entry, b: &Entry| {
        let waited = is_on(&b.options, &["stonewall", "wait_for_previous"]);
        a.group == b.group || (is_on(&b.options, &["new_group"]) && !waited)
    };
    let mut found = Vec::new();
    for run in &runs {
        let evidence = Evidence::new(&run.disks, &run.entries);
        let groups = run.entries.chunk_by(ran_together);
        found.extend(groups.map(|group| point(group, &evidence)));
    }
    Ok(found)
}

fn point(group: &[Entry], evidence: &Evidence) -> Found {
    let mut point = Point::default();
    if let Some(cause) = evidence.against(group) {
        return Err(format!("{}: {cause}", group[0].name));
    }
    if !overlap(group) {
        let name = &group[0].name;
        return Err(format!("{name}: its jobs did not start and end together"));
    }
    for clones in group.chunk_by(|a, b| a.name == b.name && a.options == b.options) {
        let (entry, job) = (&clones[0], point.jobs.len());
        let options = options_as_run(clones);
        check(clones, &options).map_err(|cause| format!("{}: {cause}", entry.name))?;
        let transfers = || clones.iter().flat_map(|clone| &clone.transfers);
        let iops: f64 = transfers().map(|transfer| transfer.iops).sum();
        let bytes = |way: usize| {
            clones
                .iter()
                .map(|clone| clone.transfers[way].bytes_per_s)
                .sum()
        };
        let tails: Option<Vec<f64>> = clones.iter().map(Entry::p99_us).collect();
        point.jobs.push(options);
        point.measures.push(Measure {
            name: entry.name.clone(),
            jobs: job..job + 1,
            figures: Figures {
                iops,
                p99_us: tails.map(|tails| tails.iter().sum::<f64>() / tails.len() as f64),
                // With the other engines the wait for a flush shows in the next write, in part.
                flushes: entry.flushes.filter(|_| is_synchronous(&entry.options)),
            },
            bytes_per_s: [bytes(0), bytes(1)],
            mean_us: in_flight(clones) / iops * 1e6,
        });
    }
    Ok(point)
}

/// Whether the jobs shared the drive for nearly all of their time.
fn overlap(group: &[Entry]) -> bool {
    let longest = group.iter().map(Entry::runtime_ms).fold(0.0, f64::max);
    fn start(entry: &Entry) -> [Option<&String>; 2] {
        ["startdelay", "wait_for"].map(|name| entry.options.get(name))
    }
    let is_in_step =
        |entry: &Entry| entry.runtime_ms() >= 0.8 * longest && start(entry) == start(&group[0]);
    group.iter().all(is_in_step)
}

impl Entry {
    fn runtime_ms(&self) -> f64 {
        let times = self.transfers.iter().map(|transfer| transfer.runtime_ms);
        times.fold(0.0, f64::max)
    }

    /// fio gives no percentile over reads and writes together.
    fn p99_us(&self) -> Option<f64> {
        let mut busy = self.transfers.iter().filter(|transfer| transfer.iops > 0.0);
        let only = busy.next().filter(|_| busy.next().is_none())?;
        only.p99_us()
    }
}

/// By Little's law.
fn in_flight(clones: &[Entry]) -> f64 {
    let transfers = clones.iter().flat_map(|clone| &clone.transfers);
    transfers
        .map(|transfer| transfer.iops * transfer.mean_us() / 1e6)
        .sum()
}

fn is_synchronous(options: &JobOptions) -> bool {
    SYNCHRONOUS_ENGINES.contains(&option(options, &["ioengine"]).unwrap_or("psync"))
}

fn options_as_run(clones: &[Entry]) -> JobOptions {
    let mut options = clones[0].options.clone();
    if clones.len() > 1 {
        options.insert("numjobs".into(), clones.len().to_string());
    }
    if is_synchronous(&options) {
        options.remove("iodepth");
    } else if option(&options, &["ioengine"]).is_some_and(|engine| engine.contains("spdk")) {
        // It is named by its path.
        options.insert("ioengine".into(), "spdk".into());
    }
    // fio's JSON merges all [global] sections, so a later one's size can stand for this job's.
    let busiest = clones[0]
        .transfers
        .iter()
        .max_by(|a, b| a.iops.total_cmp(&b.iops));
    let measured = busiest.map_or(0.0, |transfer| transfer.bytes_per_s / transfer.iops);
    let stated = size_in_bytes(option(&options, &["bs", "blocksize"]).unwrap_or("4k"));
    let is_fixed = option(&options, &["bssplit", "bsrange", "blocksize_range"]).is_none();
    if let Some(stated) = stated.filter(|_| is_fixed && measured > 0.0) {
        let bytes = match (measured / stated - 1.0).abs() < 0.1 {
            // Only the page cache takes such a size, and it writes whole pages.
            true if stated % SECTOR_BYTES != 0.0 => (stated / PAGE_BYTES).ceil() * PAGE_BYTES,
            true => stated,
            false => (measured / SECTOR_BYTES).round().max(1.0) * SECTOR_BYTES,
        };
        let size = if bytes % 1024.0 == 0.0 {
            format!("{}k", bytes / 1024.0)
        } else {
            bytes.to_string()
        };
        options.remove("blocksize");
        options.insert("bs".into(), size);
    }
    options
}

/// Of a plain size, such as `4096`, `4k` or `16.0KiB`.
fn size_in_bytes(text: &str) -> Option<f64> {
    let digits = text.trim_end_matches(char::is_alphabetic);
    let power = match text[digits.len()..]
        .chars()
        .next()
        .map(|unit| unit.to_ascii_lowercase())
    {
        None | Some('b') => 0,
        Some(unit) => "kmg".find(unit)? as i32 + 1,
    };
    Some(digits.parse::<f64>().ok()? * 1024f64.powi(power))
}

/// Whether the figures are the drive's, for the load that the options describe.
fn check(clones: &[Entry], options: &JobOptions) -> std::result::Result<(), String> {
    let entry = &clones[0];
    let engine = option(options, &["ioengine"]).unwrap_or_default();
    let polls = engine == "spdk" || is_on(options, &["hipri", "sqthread_poll"]);
    let own_depth = option(options, &["iodepth"]).and_then(|depth| depth.parse().ok());
    let depth = own_depth.unwrap_or(1.0) * processes(options) as f64;
    let in_flight = in_flight(clones);
    let pattern = option(options, &["rw", "readwrite"]).unwrap_or("read");
    let has_strays = match pattern.trim_start_matches("rand") {
        "read" => entry.transfers[1].iops > 0.0,
        "write" => entry.transfers[0].iops > 0.0,
        _ => false,
    };
    Err(
        if let Some(fault) = clones.iter().find_map(|clone| clone.fault) {
            fault.into()
        } else if entry.transfers.iter().all(|transfer| transfer.iops == 0.0) {
            "it completed nothing".into()
        } else if engine.ends_with("null") {
            "its ioengine uses no drive".into()
        } else if has_strays || in_flight > 1.25 * depth {
            "its figures include other I/O than its options give; run it without group_reporting or verify".into()
        } else if entry.cpu_percent >= 90.0 && !polls {
            format!(
                "fio was {:.0}% busy, so the CPU was the limit",
                entry.cpu_percent
            )
        } else if in_flight > 0.0 && in_flight < 0.6 * depth && !is_on(options, &PACING) {
            format!("it kept {in_flight:.1} requests in flight of {depth}, so the drive was not the limit")
        } else {
            return Ok(());
        },
    )
}
