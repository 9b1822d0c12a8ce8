// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The keys of a cloud volume's profile.

use serde::Deserialize;

use super::limits::within;
use crate::error::{Error, Result};
use crate::{Command, Op};

pub(crate) const MIB: f64 = (1 << 20) as f64;

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct VolumeSettings {
    pub volume: Limits,
    pub network: Network,
    #[serde(default)]
    pub credits: Credits,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Limits {
    pub size_gib: u32,
    pub iops: f64,
    pub mib_per_s: f64,
    pub request_kib: u32,
    pub burst_ms: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Network {
    pub read_us: f64,
    pub write_us: f64,
    pub jitter_us: f64,
}

#[derive(Clone, Debug, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub(crate) struct Credits {
    pub most: f64,
    pub per_s: f64,
    pub initial: f64,
}

impl Default for Credits {
    fn default() -> Self {
        Self {
            most: 0.0,
            per_s: 0.0,
            initial: 1.0,
        }
    }
}

impl VolumeSettings {
    /// What a command counts as: so many requests, and so many bytes.
    pub(crate) fn charge(&self, command: &Command) -> [f64; 2] {
        match (command.op, self.volume.request_kib) {
            (Op::Flush, _) => [0.0; 2],
            (Op::Discard, _) => [1.0, 0.0],
            (_, 0) => [1, command.bytes].map(f64::from),
            (_, kib) => [command.bytes.div_ceil(kib << 10), command.bytes].map(f64::from),
        }
    }

    /// The seconds of the tighter limit that a command takes, while credits last.
    pub(super) fn demand(&self, command: &Command) -> f64 {
        let [requests, bytes] = self.charge(command);
        (requests / self.volume.iops).max(bytes / MIB / self.volume.mib_per_s)
    }

    pub(super) fn check(&self) -> Result<()> {
        within! { self;
            volume.size_gib: 1, 65_536;
            volume.iops: 1.0, 1e8;
            volume.mib_per_s: 0.01, 1e6;
            volume.request_kib: 0, 1 << 20;
            volume.burst_ms: 0.0, 1e7;
            network.read_us: 1.0, 1e6;
            network.write_us: 1.0, 1e6;
            network.jitter_us: 0.0, 1e6;
            credits.most: 0.0, 1e12;
            credits.per_s: 0.0, 1e8;
            credits.initial: 0.0, 1.0;
        }
        if self.credits.most > 0.0 && self.credits.per_s < 1.0 {
            return Err(Error::new(
                "credits.most needs a credits.per_s of at least 1",
            ));
        }
        Ok(())
    }
}
