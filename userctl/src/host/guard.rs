// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Keeps writes away from a device that may hold someone's data.

use std::fs::{File, OpenOptions};
use std::io::ErrorKind;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use anyhow::{bail, ensure, Context, Result};
use nix::fcntl::OFlag;

use super::device::BlockDevice;
use super::sysfs;

/// Leave to write to a device. While it lives, nothing else can mount or claim the device.
pub(crate) struct WritePermit {
    _claim: Option<File>,
}

impl WritePermit {
    /// Grants leave if `device` is unused and blank, or if `overwrite` names it.
    pub(crate) fn request(device: &BlockDevice, overwrite: Option<&Path>) -> Result<Self> {
        let node = device.node();
        let claim = match OpenOptions::new()
            .read(true)
            .custom_flags(OFlag::O_EXCL.bits())
            .open(&node)
        {
            Ok(file) => Some(file),
            Err(error) if error.kind() == ErrorKind::ResourceBusy => None,
            Err(error) => return Err(error).context(format!("cannot open {}", node.display())),
        };
        if let Some(named) = overwrite {
            ensure!(
                BlockDevice::find(named)? == *device,
                "--overwrite names {}, but the writes would go to {}",
                named.display(),
                node.display()
            );
        } else if let Some(objection) = objection(device, claim.is_some()) {
            bail!(
                "will not write to {node}: {objection}. To destroy the data on it, add \
                 --overwrite {node}",
                node = node.display()
            );
        }
        Ok(Self { _claim: claim })
    }
}

fn objection(device: &BlockDevice, claimed: bool) -> Option<String> {
    let holders = sysfs::names(device.path("holders"));
    let partitions = device.partitions();
    if !holders.is_empty() {
        Some(format!("it is held by {}", holders.join(", ")))
    } else if !claimed {
        Some("it is mounted or otherwise in use".to_owned())
    } else if !partitions.is_empty() {
        Some(format!("it has partitions ({})", partitions.join(", ")))
    } else if let Some(name) = loop_device_on(device) {
        Some(format!("it is held by {name}"))
    } else {
        signature(&device.node())
    }
}

/// A loop device uses its backing device without claiming it.
fn loop_device_on(device: &BlockDevice) -> Option<String> {
    sysfs::names("/sys/block").into_iter().find(|name| {
        sysfs::read(format!("/sys/block/{name}/loop/backing_file"))
            .and_then(|backing| BlockDevice::find(Path::new(&backing)))
            .is_ok_and(|backing| backing == *device)
    })
}

/// What blkid finds on the device. A probe that fails counts as a find.
fn signature(node: &Path) -> Option<String> {
    const NOTHING_FOUND: i32 = 2;
    let probe = super::program("blkid")
        .args(["--probe", "--no-part-details", "--output", "value"])
        .args(["--match-tag", "TYPE", "--match-tag", "PTTYPE"])
        .arg(node)
        .output();
    let output = match probe {
        Ok(output) => output,
        Err(error) => return Some(format!("blkid cannot be run to check it ({error})")),
    };
    let found = String::from_utf8_lossy(&output.stdout);
    let complaint = String::from_utf8_lossy(&output.stderr);
    match (output.status.code(), found.lines().next()) {
        (Some(NOTHING_FOUND), _) if complaint.is_empty() => None,
        (_, Some(kind)) => Some(format!("it has a signature of type {kind}")),
        _ => Some(format!("blkid cannot clear it ({})", complaint.trim())),
    }
}
