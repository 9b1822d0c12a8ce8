// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What else on the machine keeps weights from having their full effect on a disk.

use std::path::Path;

use crate::host::device::BlockDevice;
use crate::host::disk::Disk;
use crate::host::mount::Mount;
use crate::host::{self, cgroup, iocost, sysfs};

pub(crate) const ZFS_HAS_NO_CGROUPS: &str = "ZFS does its I/O from threads of its own, so that \
    counts as the root cgroup's; keep the tenants that need weights on another filesystem";

/// A warning for each limit on `disk`, with what to do about it.
pub(crate) fn of(disk: &Disk) -> Vec<String> {
    let mut limits = controllers(disk);
    limits.extend(layers(disk));
    limits.extend(zfs(disk));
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
    let dirs = cgroup::weighed_tree();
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
    let release = host::kernel_release().unwrap_or_default();
    let mut limits = Vec::new();
    for device in devices.filter(is_above) {
        let read = |file| sysfs::read(device.path(file)).unwrap_or_default();
        if is_zeroing_pool(&read("dm/name"), &read("dm/uuid")) {
            limits.push(format!(
                "the thin pool {} zeroes new blocks as the root cgroup, so first writes take more \
                 than their share; 'lvchange --zero n' avoids that, if tenants may see stale data",
                read("dm/name")
            ));
        }
        let level = read("md/level");
        let layer = match level.as_str() {
            "raid4" | "raid5" | "raid6" => &level,
            _ => match crypt_layer(&read("dm/uuid"), &release) {
                Some(layer) => layer,
                None => continue,
            },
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

/// Only root can ask device-mapper. For other users a pool is taken to have LVM's default.
fn is_zeroing_pool(name: &str, uuid: &str) -> bool {
    if name.is_empty() {
        return false;
    }
    match host::program("dmsetup")
        .args(["table", "--", name])
        .output()
    {
        Ok(table) if table.status.success() => zeroes(&String::from_utf8_lossy(&table.stdout)),
        _ => uuid.ends_with("-tpool"),
    }
}

fn zeroes(table: &str) -> bool {
    let has = |word| table.split_whitespace().any(|it| it == word);
    has("thin-pool") && !has("skip_block_zeroing")
}

/// What a device of cryptsetup's is, if writes through it lose their cgroup on this kernel.
fn crypt_layer(uuid: &str, release: &str) -> Option<&'static str> {
    let kind = uuid.strip_prefix("CRYPT-")?.split('-').next()?;
    let numbers = release.split(|character: char| !character.is_ascii_digit());
    let version: Vec<u32> = numbers
        .take(3)
        .map_while(|number| number.parse().ok())
        .collect();
    // Device-mapper gives them their cgroup back in these, and perhaps in some that are older.
    let keeps_cgroup = matches!(version[..], [(7..), ..] | [6, 12, (117..)]);
    match kind {
        "INTEGRITY" | "SUBDEV" => Some("dm-integrity"),
        "VERITY" => None,
        _ => (!keeps_cgroup).then_some("dm-crypt on this kernel"),
    }
}

/// A pool's mounts name no device, but udev has noted which devices belong to one.
fn zfs(disk: &Disk) -> Option<String> {
    let names = sysfs::names("/sys/class/block").into_iter();
    let devices = names.filter_map(|name| BlockDevice::find(Path::new(&name)).ok());
    let mut members = devices.filter(|device| {
        let notes = device
            .number()
            .map(|number| format!("/run/udev/data/b{number}"));
        let notes = notes
            .and_then(|notes| sysfs::read(notes).ok())
            .unwrap_or_default();
        notes.lines().any(|line| line == "E:ID_FS_TYPE=zfs_member")
    });
    let member = members.find(|device| device.stack().contains(disk.device()))?;
    Some(format!(
        "{} belongs to a pool. {ZFS_HAS_NO_CGROUPS}",
        member.name()
    ))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_pool_that_zeroes_is_a_limit() {
        assert!(zeroes("0 4096 thin-pool 254:0 254:1 128 0 0\n"));
        assert!(!zeroes(
            "0 4096 thin-pool 254:0 254:1 128 0 1 skip_block_zeroing\n"
        ));
        assert!(!zeroes("0 4096 thin 254:2 1\n"));
    }

    #[test]
    fn dm_crypt_is_a_limit_only_on_older_kernels() {
        let on = |release| crypt_layer("CRYPT-LUKS2-3f-root", release);
        assert_eq!(
            ["7.3.4+deb13-amd64", "7.2-rc1", "6.12.117+deb13-amd64"].map(on),
            [None; 3]
        );
        assert!(["6.12.43+deb13-amd64", "6.14.0-1"]
            .map(on)
            .iter()
            .all(Option::is_some));
        assert_eq!(
            crypt_layer("CRYPT-INTEGRITY-data", "7.3.4"),
            Some("dm-integrity")
        );
        assert_eq!(crypt_layer("LVM-3f", "6.12.43"), None);
    }
}
