// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A disk's I/O scheduler and that scheduler's tunables.

use std::collections::BTreeMap;
use std::fs;
use std::os::unix::fs::PermissionsExt;

use anyhow::{anyhow, ensure, Context, Result};

use super::device::BlockDevice;
use super::lock::{self, Lock};
use super::{cgroup, sysfs, OUR_SCHEDULERS};

/// Queue settings that a change of scheduler resets.
const RESET_BY_SWITCH: [&str; 3] = ["nr_requests", "async_depth", "wbt_lat_usec"];

/// The tunable with which a scheduler keeps its accounts, and holds nothing.
pub(crate) const OBSERVE: &str = "observe";

/// Values by the names of the files in `queue/iosched/`.
pub(crate) type Tunables = BTreeMap<String, String>;

/// A block device that takes an I/O scheduler.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Disk(BlockDevice);

/// What it takes to put a disk's scheduler back as it was.
pub(crate) struct SchedulerState {
    name: String,
    /// Files under `queue/`, and their contents.
    settings: Vec<(String, String)>,
}

impl BlockDevice {
    /// The disks whose schedulers see this device's I/O.
    pub(crate) fn disks(&self) -> Result<Vec<Disk>> {
        let disks: Vec<_> = self.stack().into_iter().filter_map(Disk::new).collect();
        ensure!(
            !disks.is_empty(),
            "{} takes no I/O scheduler, and lies on no disk that does",
            self.name()
        );
        Ok(disks)
    }
}

impl Disk {
    pub(super) fn new(device: BlockDevice) -> Option<Self> {
        device.path("mq").exists().then_some(Self(device))
    }

    pub(crate) fn all() -> Vec<Self> {
        BlockDevice::whole().filter_map(Self::new).collect()
    }

    /// A name that outlasts a restart, where the disk has one, and else its kernel name.
    pub(crate) fn id(&self) -> String {
        self.0.lasting_name().unwrap_or_else(|| self.name())
    }

    /// Whether one of this project's schedulers is in charge.
    pub(crate) fn is_ours(&self) -> bool {
        let scheduler = self.scheduler();
        scheduler.is_ok_and(|name| OUR_SCHEDULERS.contains(&name.as_str()))
    }

    pub(crate) fn is_observing(&self) -> bool {
        sysfs::read(self.0.path("queue/iosched").join(OBSERVE)).is_ok_and(|value| value == "1")
    }

    pub(crate) fn device(&self) -> &BlockDevice {
        &self.0
    }

    pub(crate) fn name(&self) -> String {
        self.0.name()
    }

    pub(crate) fn model(&self) -> Option<String> {
        sysfs::read(self.0.path("device/model")).ok()
    }

    pub(crate) fn firmware(&self) -> Option<String> {
        let read = |file| sysfs::read(self.0.path(file)).ok();
        read("device/firmware_rev").or_else(|| read("device/rev"))
    }

    /// Whether software plays the disk, as far as its name and model tell.
    pub(crate) fn is_emulated(&self) -> bool {
        let name = self.name();
        let model = self.model().unwrap_or_default();
        let prefixes = ["nullb", "rnullb", "ublkb", "loop", "nbd", "vd", "xvd"];
        prefixes.iter().any(|prefix| name.starts_with(prefix))
            || model.starts_with("QEMU")
            || model == "scsi_debug"
    }

    pub(crate) fn scheduler(&self) -> Result<String> {
        let choices = sysfs::read(self.0.path("queue/scheduler"))?;
        let chosen = choices.split(['[', ']']).nth(1);
        Ok(chosen.unwrap_or(&choices).to_owned())
    }

    /// Switches scheduler, which loads its module, and reads the choice back.
    pub(crate) fn set_scheduler(&self, name: &str) -> Result<()> {
        let file = self.0.path("queue/scheduler");
        // The kernel turns a switch away while it adds or switches any disk with the same tags,
        // such as the controller's next namespace at boot.
        if let Err(error) = sysfs::write_when_free(&file, name) {
            let choices = sysfs::read(&file)?.replace(['[', ']'], "");
            if choices.split(' ').any(|choice| choice == name) {
                return Err(error);
            }
            let advice = if OUR_SCHEDULERS.contains(&name) {
                format!("load {name}.ko, or run 'fairio doctor'")
            } else {
                format!("it has {choices}")
            };
            return Err(anyhow!("the kernel has no scheduler '{name}'; {advice}"));
        }
        let chosen = self.scheduler()?;
        ensure!(
            chosen == name,
            "{} stayed on {chosen} when asked for {name}; dmesg may say why",
            self.name()
        );
        Ok(())
    }

    /// The files of the scheduler that can be written, and their contents.
    pub(crate) fn tunables(&self) -> BTreeMap<String, String> {
        let dir = self.0.path("queue/iosched");
        let tunable = |name: String| {
            let path = dir.join(&name);
            let writable = fs::metadata(&path).ok()?.permissions().mode() & 0o200 != 0;
            writable.then_some((name, sysfs::read(path).ok()?))
        };
        sysfs::names(&dir).into_iter().filter_map(tunable).collect()
    }

    pub(crate) fn set_tunable(&self, name: &str, value: &str) -> Result<()> {
        let scheduler = self.scheduler()?;
        let known: Vec<_> = self.tunables().into_keys().collect();
        ensure!(!known.is_empty(), "{scheduler} has no tunables");
        ensure!(
            known.iter().any(|known| known == name),
            "{scheduler} has no tunable '{name}'; it has {}",
            known.join(", ")
        );
        self.set_queue_file(&format!("iosched/{name}"), value)
            .with_context(|| format!("{scheduler} refused {name}={value}"))
    }

    fn set_queue_file(&self, name: &str, value: &str) -> Result<()> {
        if name == "iosched/low_latency" {
            // In Linux 7.3 this write makes BFQ follow a null pointer (bfq_end_wr_async) if a
            // cgroup that was removed before BFQ was chosen has not been freed yet.
            cgroup::wait_until_freed();
        }
        sysfs::write(self.0.path("queue").join(name), value)
    }

    pub(crate) fn save_scheduler(&self) -> Result<SchedulerState> {
        let queue = RESET_BY_SWITCH.into_iter().filter_map(|name| {
            let value = sysfs::read(self.0.path("queue").join(name)).ok()?;
            Some((name.to_owned(), value))
        });
        let tunables = self.tunables().into_iter();
        let tunables = tunables.map(|(name, value)| (format!("iosched/{name}"), value));
        Ok(SchedulerState {
            name: self.scheduler()?,
            settings: queue.chain(tunables).collect(),
        })
    }

    pub(crate) fn restore_scheduler(&self, state: &SchedulerState) -> Result<()> {
        self.set_scheduler(&state.name)?;
        let mut outcome = Ok(());
        for (name, value) in &state.settings {
            let path = self.0.path("queue").join(name);
            // Writing a default back would make some of them stick as a choice.
            if sysfs::read(path).is_ok_and(|now| now != *value) {
                outcome = outcome.and(self.set_queue_file(name, value));
            }
        }
        outcome
    }

    /// Keeps other `fairio` commands from changing the scheduler until the result is dropped.
    pub(crate) fn lock(&self) -> Result<Lock> {
        let name = self.name();
        lock::try_take(&format!("disk-{name}"))?
            .with_context(|| format!("another fairio command is using {name}; wait for it to end"))
    }
}
