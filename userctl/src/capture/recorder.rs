// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs blktrace with the kernel's cgroup tagging on, and learns the cgroups' names meanwhile.

use std::collections::BTreeMap;
use std::fs::{self, File};
use std::os::unix::fs::MetadataExt;
use std::os::unix::process::CommandExt;
use std::path::{Path, PathBuf};
use std::process::{Child, ExitStatus, Stdio};
use std::thread;
use std::time::Duration;

use anyhow::{bail, ensure, Context, Result};
use nix::sys::signal::{kill, Signal};
use nix::unistd::Pid;
use ssd_model::trace::Timings;

use super::summary::{self, Capture, CapturedFlow};
use crate::host::device::BlockDevice;
use crate::host::identity::Device;
use crate::host::lock::{self, Lock};
use crate::host::{self, cgroup, sysfs};
use crate::{interrupt, output};

const CGROUP_OPTION: &str = "/sys/kernel/tracing/options/blk_cgroup";
const LOG: &str = "blktrace.log";

pub(crate) struct Recorder {
    blktrace: Child,
    dir: PathBuf,
    capture: Capture,
    /// By ID, which is the inode number of the cgroup's folder.
    cgroups: BTreeMap<u64, PathBuf>,
    _tagging: Tagging,
}

/// Keeps the option on. It is one switch for the whole machine.
struct Tagging {
    was: String,
    _lock: Lock,
}

impl Tagging {
    fn turn_on() -> Result<Self> {
        let lock = lock::try_take("capture")?;
        let lock = lock.context("another capture is running; wait for it to end")?;
        let was = sysfs::read(CGROUP_OPTION)
            .context("tracefs is missing; run 'mount -t tracefs none /sys/kernel/tracing'")?;
        sysfs::write(CGROUP_OPTION, "1")?;
        Ok(Self { was, _lock: lock })
    }
}

impl Drop for Tagging {
    fn drop(&mut self) {
        if let Err(error) = sysfs::write(CGROUP_OPTION, &self.was) {
            output::warn(format_args!("{error:#}"));
        }
    }
}

/// Fails unless a capture could be made in `dir` without replacing anything.
pub(crate) fn check(dir: &Path) -> Result<()> {
    ensure!(
        host::find_program("blktrace").is_some(),
        "blktrace is missing; install its package"
    );
    ensure!(
        sysfs::names(dir).is_empty(),
        "{} is not empty; name a new folder",
        dir.display()
    );
    output::check_folder(dir)
}

impl Recorder {
    /// Returns once events are being recorded.
    pub(crate) fn start(device: &BlockDevice, dir: &Path) -> Result<Self> {
        check(dir)?;
        let mut schedulers = Vec::new();
        for disk in device.disks()? {
            schedulers.push(disk.scheduler()?);
            warn_of_fua(disk.device());
        }
        schedulers.dedup();
        let capture = Capture {
            version: summary::VERSION,
            kernel: host::kernel_release()?,
            device: Device::of(device)?,
            scheduler: schedulers.join(" and "),
            dropped_events: 0,
            flows: Vec::new(),
        };
        let tagging = Tagging::turn_on()?;
        fs::create_dir_all(dir).with_context(|| format!("cannot make {}", dir.display()))?;
        let log = File::create_new(dir.join(LOG))?;
        let blktrace = host::program("blktrace")
            .args([
                "-a", "queue", "-a", "issue", "-a", "complete", "-b", "1024", "-n", "8", "-d",
            ])
            .arg(device.node())
            .current_dir(dir)
            .stdin(Stdio::null())
            .stdout(log.try_clone()?)
            .stderr(log)
            .process_group(0)
            .spawn()
            .context("cannot run blktrace")?;
        let mut recorder = Self {
            blktrace,
            dir: dir.to_owned(),
            capture,
            cgroups: BTreeMap::new(),
            _tagging: tagging,
        };
        // blktrace gives no sign of starting, but does so right after it has made its files.
        while sysfs::names(dir) == [LOG] {
            interrupt::check()?;
            recorder.poll()?;
            thread::sleep(Duration::from_millis(100));
        }
        thread::sleep(Duration::from_millis(500));
        Ok(recorder)
    }

    /// Notes the cgroups that exist now, and fails if blktrace has.
    pub(crate) fn poll(&mut self) -> Result<()> {
        for dir in cgroup::subtree(Path::new(cgroup::ROOT)) {
            if let Ok(folder) = fs::metadata(&dir) {
                self.cgroups.insert(folder.ino(), dir);
            }
        }
        match self.blktrace.try_wait()? {
            Some(status) => bail!("blktrace ended early ({status}): {}", self.log()),
            None => Ok(()),
        }
    }

    fn log(&self) -> String {
        sysfs::read(self.dir.join(LOG)).unwrap_or_default()
    }

    /// Asked in this way, blktrace writes out its buffers and releases the device.
    fn stop(&mut self) -> Result<ExitStatus> {
        if self.blktrace.try_wait()?.is_none() {
            kill(
                Pid::from_raw(self.blktrace.id().try_into()?),
                Signal::SIGINT,
            )?;
        }
        Ok(self.blktrace.wait()?)
    }

    /// Ends the capture and saves its summary. Cgroups under `base` are named relative to it.
    pub(crate) fn finish(mut self, base: Option<&Path>) -> Result<Capture> {
        self.poll()?;
        let status = self.stop()?;
        ensure!(
            status.success(),
            "blktrace failed ({status}): {}",
            self.log()
        );
        let name = |dir: &PathBuf| match base.and_then(|base| dir.strip_prefix(base).ok()) {
            Some(relative) => relative.display().to_string(),
            None => cgroup::name(dir),
        };
        let flow =
            |timings| CapturedFlow::new(timings, self.cgroups.get(&timings.cgroup).map(name));
        let timings = Timings::of_path(&self.dir)?;
        let capture = Capture {
            dropped_events: dropped_events(&self.log()).context("blktrace gave no totals")?,
            flows: timings.iter().map(flow).collect(),
            ..self.capture.clone()
        };
        output::replace(&self.dir.join(summary::FILE), &output::json(&capture)?)?;
        if capture.dropped_events > 0 {
            output::warn(format_args!(
                "blktrace dropped {} events, so the counts are low and the latencies unsure; \
                 capture to a faster place, such as /dev/shm",
                capture.dropped_events
            ));
        }
        Ok(capture)
    }
}

impl Drop for Recorder {
    fn drop(&mut self) {
        if let Err(error) = self.stop() {
            output::warn(format_args!("cannot stop blktrace: {error:#}"));
        }
    }
}

/// Once, since a benchmark makes a capture for each run.
fn warn_of_fua(disk: &BlockDevice) {
    static WARNED: std::sync::Once = std::sync::Once::new();
    if sysfs::read(disk.path("queue/fua")).is_ok_and(|fua| fua == "1") {
        WARNED.call_once(|| {
            output::warn(format_args!(
                "Linux 7.2 and 7.3 hide FUA writes from blktrace, so the capture may lack those that {} \
                 gets from O_DSYNC writers and journals",
                disk.name()
            ));
        });
    }
}

fn dropped_events(log: &str) -> Option<u64> {
    let (_, rest) = log.split_once("(dropped ")?;
    rest.split_once(')')?.0.parse().ok()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn drops_are_read_from_blktraces_totals() {
        let log =
            "=== sda ===\n  CPU  0: 9 events, 1 KiB data\n  Total: 9 events (dropped 12), 1 KiB";
        assert_eq!(dropped_events(log), Some(12));
    }
}
