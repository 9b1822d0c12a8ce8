// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What else on the machine keeps weights from having their full effect on a disk.

use std::path::Path;

use crate::host::device::BlockDevice;
use crate::host::disk::Disk;
use crate::host::mount::Mount;
use crate::host::{cgroup, iocost, sysfs};

/// A warning for each limit on `disk`, with what to do about it.
pub(crate) fn of(disk: &Disk) -> Vec<String> {
    let mut limits = controllers(disk);
    limits.extend(layers(disk));
    limits
}

fn controllers(disk: &Disk) -> Vec<String> {
    let (name, mut limits) = (disk.name(), Vec::new());
    let Some(number) = disk.device().number() else {
        return limits;
    };
    if iocost::is_enabled(disk) {
        limits.push(format!(
            "io.cost throttles {name} before the scheduler sees its I/O; turn it off with \
             'echo {number} enable=0 > {}/io.cost.qos'",
            cgroup::ROOT
        ));
    }
    let dirs = cgroup::subtree(Path::new(cgroup::ROOT));
    let prefix = format!("{number} ");
    for file in ["io.latency", "io.max"] {
        let names_disk = |text: String| text.lines().any(|line| line.starts_with(&prefix));
        let mut dirs = dirs.iter();
        if let Some(dir) = dirs.find(|dir| sysfs::read(dir.join(file)).is_ok_and(names_disk)) {
            limits.push(format!(
                "{file} is set for {name} in {}, and overrides weights; unset it if they should \
                 decide",
                cgroup::name(dir)
            ));
        }
    }
    limits
}

/// The devices and filesystems above the disk that issue writes in their own name.
fn layers(disk: &Disk) -> Vec<String> {
    let is_above = |device: &BlockDevice| device.stack().contains(disk.device());
    let names = sysfs::names("/sys/block").into_iter();
    let devices = names.filter_map(|name| BlockDevice::find(Path::new(&name)).ok());
    let mut limits = Vec::new();
    for device in devices.filter(is_above) {
        let read = |file| sysfs::read(device.path(file)).unwrap_or_default();
        let level = read("md/level");
        let layer = match level.as_str() {
            "raid4" | "raid5" | "raid6" => &level,
            _ if read("dm/uuid").starts_with("CRYPT-") => "dm-crypt",
            _ => continue,
        };
        limits.push(format!(
            "{layer} ({}) writes from kernel threads, so writes through it count as the root \
             cgroup's; weights hold only for reads",
            device.name()
        ));
    }
    for mount in Mount::all().unwrap_or_default() {
        if !mount.charges_writeback() && mount.devices().iter().any(is_above) {
            limits.push(format!(
                "{} at {} does not charge buffered writes to their cgroup; weights hold only for \
                 reads and direct writes (ext4, XFS, Btrfs and F2FS have no such limit)",
                mount.kind,
                mount.point.display()
            ));
        }
    }
    limits
}
