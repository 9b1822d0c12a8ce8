// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Borrows a device and a corner of the cgroup tree, and gives them back as they were.

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{process, thread};

use anyhow::{Context, Result};

use super::contender::Contender;
use super::scenario::{Flow, Scenario};
use crate::capture::recorder::Recorder;
use crate::fio::target::Target;
use crate::fio::{self, Measured};
use crate::host::disk::{Disk, SchedulerState};
use crate::host::iocost::{self, IoCostState};
use crate::host::lock::Lock;
use crate::host::{cgroup, sysfs};
use crate::progress::Step;
use crate::{interrupt, output};

const CONTROLLERS: [&str; 2] = ["io", "memory"];

pub(crate) struct Testbed {
    target: Target,
    loans: Vec<Loan>,
    /// What the root cgroup handed to its children before.
    root_controllers: String,
}

struct Loan {
    disk: Disk,
    scheduler: SchedulerState,
    iocost: IoCostState,
    _lock: Lock,
}

/// The cgroups of one run.
struct Cgroups {
    name: PathBuf,
}

impl Testbed {
    pub(crate) fn borrow(target: Target) -> Result<Self> {
        cgroup::require_io_controller()?;
        interrupt::defer()?;
        let loan = |disk: Disk| {
            Ok(Loan {
                _lock: disk.lock()?,
                scheduler: disk.save_scheduler()?,
                iocost: iocost::save(&disk),
                disk,
            })
        };
        let mut disks = BTreeSet::new();
        for device in target.devices() {
            disks.extend(device.disks()?);
        }
        Ok(Self {
            loans: disks.into_iter().map(loan).collect::<Result<_>>()?,
            root_controllers: sysfs::read(root_control())?,
            target,
        })
    }

    /// Puts every disk under `contender`, and returns the tunables in force.
    pub(crate) fn install(&self, contender: &Contender) -> Result<BTreeMap<String, String>> {
        let mut settings = BTreeMap::new();
        for loan in &self.loans {
            interrupt::check()?;
            contender.install(&loan.disk)?;
            settings = contender.settings(&loan.disk);
        }
        Ok(settings)
    }

    /// Runs `flows` of the scenario together, under the contender that was last installed.
    pub(super) fn run(
        &self,
        scenario: &Scenario,
        flows: &[Flow],
        contender: &Contender,
        capture: Option<&Path>,
        step: &Step,
    ) -> Result<Vec<Measured>> {
        // Writeback is charged to a cgroup only if it has the memory controller too.
        let caches = matches!(self.target, Target::Folder(_)) || !scenario.memory_high.is_empty();
        let controllers = &CONTROLLERS[..if caches { 2 } else { 1 }];
        let cgroups = Cgroups::create(scenario, contender, controllers)?;
        if let Some(limit) = contender.limit()? {
            for loan in &self.loans {
                limit.apply(&loan.disk, &cgroups.dir(), &scenario.weights)?;
            }
        }
        let mut jobs = Vec::new();
        for flow in flows {
            let cgroup = cgroups.dir().join(&flow.cgroup);
            jobs.extend(flow.jobs.iter().map(|job| (job.clone(), cgroup.clone())));
        }
        let recorder = capture.map(|dir| Recorder::start(&self.target.devices()[0], dir));
        let recorder = recorder.transpose()?;
        let mut measured = fio::run(&jobs, &self.target, step)?.into_iter();
        if let Some(recorder) = recorder {
            recorder.finish(Some(&cgroups.dir()))?;
        }
        let of_flow = |flow: &Flow| measured.by_ref().take(flow.jobs.len()).sum();
        Ok(flows.iter().map(of_flow).collect())
    }
}

impl Drop for Testbed {
    fn drop(&mut self) {
        for loan in &self.loans {
            let scheduler = loan.disk.restore_scheduler(&loan.scheduler);
            if let Err(error) = scheduler.and(iocost::restore(&loan.disk, &loan.iocost)) {
                let name = loan.disk.name();
                output::warn(format_args!("{name} is not as it was: {error:#}"));
            }
        }
        for controller in CONTROLLERS {
            if !self
                .root_controllers
                .split(' ')
                .any(|had| had == controller)
            {
                // The kernel refuses if someone else has come to rely on it, and rightly.
                let _ = sysfs::write(root_control(), &format!("-{controller}"));
            }
        }
    }
}

fn root_control() -> PathBuf {
    Path::new(cgroup::ROOT).join(cgroup::SUBTREE_CONTROL)
}

impl Cgroups {
    fn create(scenario: &Scenario, contender: &Contender, controllers: &[&str]) -> Result<Self> {
        let make = |dir: &Path| {
            let control = dir.with_file_name(cgroup::SUBTREE_CONTROL);
            for controller in controllers {
                sysfs::write(&control, &format!("+{controller}"))
                    .with_context(|| format!("cgroup v2 lacks the {controller} controller"))?;
            }
            fs::create_dir(dir).with_context(|| format!("cannot make cgroup {}", dir.display()))
        };
        let name = PathBuf::from(format!("fairio-bench.{}", process::id()));
        make(&Path::new(cgroup::ROOT).join(&name))?;
        let cgroups = Self { name };
        for (path, &weight) in &scenario.weights {
            let dir = cgroups.dir().join(path);
            make(&dir)?;
            if let Some(limit) = scenario.memory_high.get(path) {
                sysfs::write(dir.join("memory.high"), limit)?;
            }
            if let Some(file) = contender.weight_file() {
                let all = scenario.weights.iter();
                let siblings = all.filter(|(other, _)| other.parent() == path.parent());
                let heaviest = siblings.fold(weight, |most, (_, &other)| most.max(other));
                let value = contender.scale(weight, heaviest);
                sysfs::write(dir.join(file), &value.to_string())?;
            }
        }
        Ok(cgroups)
    }

    fn dir(&self) -> PathBuf {
        Path::new(cgroup::ROOT).join(&self.name)
    }

    fn remove(&self) -> std::io::Result<()> {
        let dirs = cgroup::subtree(&self.dir());
        dirs.iter().rev().try_for_each(fs::remove_dir)
    }
}

impl Drop for Cgroups {
    fn drop(&mut self) {
        // fio's jobs outlive a fio that was killed, and die only once their I/O is done.
        for _ in 0..300 {
            if self.remove().is_ok() {
                return;
            }
            let _ = sysfs::write(self.dir().join("cgroup.kill"), "1");
            thread::sleep(Duration::from_millis(100));
        }
        let dir = self.dir();
        output::warn(format_args!("cannot remove cgroup {}", dir.display()));
    }
}
