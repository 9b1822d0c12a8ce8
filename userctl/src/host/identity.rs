// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What results and captures say of the device that they are from.

use anyhow::Result;
use serde::{Deserialize, Serialize};

use super::device::BlockDevice;
use super::disk::Disk;

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Device {
    pub(crate) name: String,
    pub(crate) model: Option<String>,
    pub(crate) firmware: Option<String>,
    pub(crate) emulated: bool,
}

impl Device {
    pub(crate) fn of(device: &BlockDevice) -> Result<Self> {
        let disks = device.disks()?;
        Ok(Self {
            name: device.name(),
            model: disks.iter().find_map(Disk::model),
            firmware: disks.iter().find_map(Disk::firmware),
            emulated: disks.iter().any(Disk::is_emulated),
        })
    }

    pub(crate) fn describe(&self) -> String {
        let emulated = self.emulated.then_some("emulated");
        let details: Vec<_> = self.model.as_deref().into_iter().chain(emulated).collect();
        if details.is_empty() {
            self.name.clone()
        } else {
            format!("{} ({})", self.name, details.join(", "))
        }
    }
}
