// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs fio and gathers what it measured.

pub(crate) mod job;
pub(crate) mod report;

use std::fs::{self, File};
use std::iter::Sum;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};
use nix::sys::signal::{kill, Signal};
use nix::unistd::Pid;

use self::job::Job;
use self::report::{Report, Second, Transfer};
use crate::host::device::BlockDevice;
use crate::host::guard::WritePermit;
use crate::host::sysfs;
use crate::interrupt;
use crate::progress::Step;

const POLL: Duration = Duration::from_millis(100);
/// How long fio gets to finish its I/O once it has been asked to stop.
const GRACE: Duration = Duration::from_secs(10);

/// Options that would send I/O elsewhere than to the device.
pub(crate) const TARGET_OPTIONS: [&str; 5] = [
    "filename",
    "filename_format",
    "directory",
    "opendir",
    "replay_redirect",
];

/// Options that would change the shape of the results, or put all jobs in one cgroup.
const OVERRIDDEN_OPTIONS: [&str; 21] = [
    "bwavgtime",
    "disable_bw",
    "disable_bw_measurement",
    "disable_clat",
    "disable_lat",
    "disable_slat",
    "group_reporting",
    "gtod_reduce",
    "kb_base",
    "log_alternate_epoch",
    "log_compression",
    "log_max_value",
    "log_store_compressed",
    "log_unix_epoch",
    "log_window_value",
    "nrfiles",
    "per_job_logs",
    "stats",
    "thread",
    "unified_rw_reporting",
    "unlink",
];

/// What the processes of one job did.
#[derive(Default)]
pub(crate) struct Measured {
    pub(crate) reads: Vec<Transfer>,
    /// Discards too.
    pub(crate) writes: Vec<Transfer>,
    pub(crate) bytes_by_second: Vec<Second>,
}

impl Sum for Measured {
    fn sum<I: Iterator<Item = Self>>(jobs: I) -> Self {
        let mut total = Self::default();
        for job in jobs {
            total.reads.extend(job.reads);
            total.writes.extend(job.writes);
            let seconds = total.bytes_by_second.len().max(job.bytes_by_second.len());
            total.bytes_by_second.resize(seconds, Second::default());
            for (sum, bytes) in total.bytes_by_second.iter_mut().zip(job.bytes_by_second) {
                sum.read += bytes.read;
                sum.written += bytes.written;
            }
        }
        total
    }
}

pub(crate) fn version() -> Result<String> {
    let output = Command::new("fio").arg("--version").output();
    let output = output.context("cannot run fio; install the fio package")?;
    Ok(String::from_utf8_lossy(&output.stdout).trim().to_owned())
}

/// Runs `jobs` together on `device`. Without a permit fio itself refuses to write.
pub(crate) fn run(
    jobs: &[Job],
    device: &BlockDevice,
    permit: Option<&WritePermit>,
    step: &Step,
) -> Result<Vec<Measured>> {
    let scratch = tempfile::tempdir().context("cannot make a folder for fio's results")?;
    let dir = scratch.path();
    let prepared = jobs.iter().enumerate();
    let prepared = prepared.map(|(index, job)| prepare(job, index, device, dir).to_string());
    fs::write(dir.join("jobs.fio"), prepared.collect::<String>())?;
    let messages = File::create(dir.join("messages"))?;
    let fio = Command::new("fio")
        .args(["--output-format=json+", "--eta=never", "--output"])
        .arg(dir.join("report"))
        .args(permit.is_none().then_some("--readonly"))
        .arg(dir.join("jobs.fio"))
        .stdin(Stdio::null())
        .stdout(messages.try_clone()?)
        .stderr(messages)
        .process_group(0)
        .spawn()
        .context("cannot run fio; install the fio package")?;
    let status = supervise(fio, step)?;
    ensure!(
        status.success(),
        "fio failed ({status}):\n{}",
        complaints(dir)
    );
    gather(jobs.len(), dir)
}

fn prepare(job: &Job, index: usize, device: &BlockDevice, dir: &Path) -> Job {
    let mut job = job.clone();
    job.remove(&TARGET_OPTIONS);
    job.remove(&OVERRIDDEN_OPTIONS);
    job.set("filename", device.node().display());
    if job.get(&["read_iolog"]).is_some() {
        job.set("replay_redirect", device.node().display());
    }
    job.set("allow_file_create", 0);
    // A mounted device has a permit only if the user named it.
    job.set("allow_mounted_write", 1);
    job.set("description", index);
    job.set("lat_percentiles", 1);
    job.set("write_bw_log", dir.join(index.to_string()).display());
    job.set("log_avg_msec", 1000);
    job
}

fn supervise(mut fio: Child, step: &Step) -> Result<ExitStatus> {
    let mut asked_to_stop: Option<Instant> = None;
    loop {
        if let Some(status) = fio.try_wait()? {
            return interrupt::check().map(|()| status);
        }
        match asked_to_stop {
            None if interrupt::caught().is_some() => {
                kill(Pid::from_raw(fio.id().try_into()?), Signal::SIGTERM)?;
                asked_to_stop = Some(Instant::now());
            }
            Some(when) if when.elapsed() > GRACE => fio.kill()?,
            _ => step.tick(),
        }
        thread::sleep(POLL);
    }
}

fn complaints(dir: &Path) -> String {
    let read = |name| sysfs::read(dir.join(name)).unwrap_or_default();
    let (messages, report) = (read("messages"), read("report"));
    let notes = report.lines().take_while(|&line| line != "{");
    let lines: Vec<_> = messages.lines().chain(notes).take(12).collect();
    lines.join("\n")
}

fn gather(job_count: usize, dir: &Path) -> Result<Vec<Measured>> {
    let mut measured: Vec<_> = (0..job_count).map(|_| Measured::default()).collect();
    for process in Report::parse(&sysfs::read(dir.join("report"))?)?.jobs {
        let index = process.desc.parse::<usize>().ok();
        let job = index.and_then(|index| measured.get_mut(index));
        let job = job.context("fio reported a job that it was not given")?;
        job.reads.push(process.read);
        job.writes.extend([process.write, process.trim]);
    }
    for name in sysfs::names(dir) {
        let index = name
            .split_once("_bw.")
            .map(|(index, _)| index.parse::<usize>());
        if let Some(job) = index.and_then(|index| measured.get_mut(index.ok()?)) {
            report::add_bandwidth_log(&sysfs::read(dir.join(name))?, &mut job.bytes_by_second)?;
        }
    }
    Ok(measured)
}
