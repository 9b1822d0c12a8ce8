// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Recovers the weight that a person asked for from what systemd, runc or crun made of it.
//!
//! Each of them rescales a weight for one of `io.weight` and `io.bfq.weight`. None of their mappings
//! keeps ratios, and two of them can give the same number for different weights. So a runtime's own
//! record comes first, and the files count where there is none, or someone has written over it.

use std::fmt;

use serde::Serialize;

use super::file::WeightFile;
use super::owner::Name;
use super::runtime::{Record, Runtime};
use super::Weight;
use crate::host::systemd::Scope;

/// Where a cgroup's `io.fair.weight` came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Origin {
    Default,
    IoWeight,
    BfqWeight,
    /// `io.weight`, less the scaling of the runtime that the cgroup's name suggests.
    Container,
    Direct,
    Runc,
    Crun,
    Podman,
    CpuWeight,
    Kubernetes,
}

impl fmt::Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Default => "default",
            Self::IoWeight => "io.weight",
            Self::BfqWeight => "io.bfq.weight",
            Self::Container => "io.weight, unscaled by guess",
            Self::Direct => "set directly",
            Self::Runc => "runc's record",
            Self::Crun => "crun's record",
            Self::Podman => "Podman's bundle",
            Self::CpuWeight => "cpu.weight",
            Self::Kubernetes => "Kubernetes",
        })
    }
}

/// All that is known of one cgroup.
#[derive(Clone, Default)]
pub(super) struct Evidence {
    pub(super) io: WeightFile,
    /// The file exists only while BFQ is loaded.
    pub(super) bfq: Option<WeightFile>,
    /// Given only if it is to be followed.
    pub(super) cpu: Option<Weight>,
    /// By `fairio kubernetes`.
    pub(super) asked: Option<Weight>,
    pub(super) name: Name,
    pub(super) scope: Option<Scope>,
    pub(super) record: Option<Record>,
}

const UNSET: u32 = 100;

/// The `io.bfq.weight` that systemd writes for an `IOWeight=`.
fn systemd_to_bfq(weight: u32) -> u32 {
    weight.min(UNSET) + weight.saturating_sub(UNSET) / 11
}

/// The `IOWeight=` that crun gives systemd, so that systemd writes `weight` for BFQ.
fn crun_to_systemd(weight: u32) -> u32 {
    weight.min(UNSET) + weight.saturating_sub(UNSET) * 11
}

/// The `io.weight` that runc and crun write for a container's weight when BFQ is not loaded.
fn runtime_to_io(weight: u32) -> u32 {
    1 + weight.saturating_sub(10) * 9999 / 990
}

/// The container weight that `mapping` turns into `written`.
fn undo(mapping: fn(u32) -> u32, written: u32) -> Option<u32> {
    (10..=1000).find(|&weight| mapping(weight) == written)
}

impl Evidence {
    /// What `io.fair.weight` should hold.
    pub(super) fn wanted(&self) -> (WeightFile, Origin) {
        let (default, mut origin) = self.default_weight();
        let mut wanted = WeightFile {
            default: Weight::clamped(default),
            ..WeightFile::default()
        };
        // No runtime scales a device's weight. The later of these win.
        let lines = [
            (self.bfq.as_ref().map(|bfq| &bfq.devices), Origin::BfqWeight),
            (Some(&self.io.devices), Origin::IoWeight),
        ];
        let recorded = self.record.iter();
        let recorded = recorded.map(|record| (Some(&record.devices), origin_of(record)));
        let has_no_default = origin == Origin::Default;
        for (devices, source) in lines.into_iter().chain(recorded) {
            for (device, &weight) in devices.into_iter().flatten() {
                wanted.devices.insert(device.clone(), weight);
                if has_no_default {
                    origin = source;
                }
            }
        }
        (wanted, origin)
    }

    fn default_weight(&self) -> (u32, Origin) {
        let (io, bfq) = (self.io(), self.bfq().unwrap_or(UNSET));
        if let Some(recorded) = self.record.as_ref().and_then(|record| self.upheld(record)) {
            return recorded;
        }
        let may_be_scaled = match &self.record {
            Some(record) => record.runtime == Runtime::Crun,
            None => self.name != Name::Other,
        };
        let asked = self.asked.map(|weight| (weight, Origin::Kubernetes));
        match (
            io,
            bfq,
            asked.or(self.cpu.map(|cpu| (cpu, Origin::CpuWeight))),
        ) {
            (UNSET, UNSET, Some((weight, origin))) => (weight.get(), origin),
            (UNSET, UNSET, None) => (UNSET, Origin::Default),
            (UNSET, ..) => (bfq, Origin::BfqWeight),
            _ if may_be_scaled => self.guess(io, bfq),
            _ => (io, Origin::IoWeight),
        }
    }

    fn io(&self) -> u32 {
        self.io.default.get()
    }

    fn bfq(&self) -> Option<u32> {
        self.bfq.as_ref().map(|file| file.default.get())
    }

    /// Whether the files hold the scope's `IOWeight=`.
    fn is_from_systemd(&self) -> bool {
        let setting = self.scope.and_then(|scope| scope.io_weight);
        let is_its = |bfq| bfq == UNSET || bfq == systemd_to_bfq(self.io());
        setting == Some(self.io()) && self.bfq().is_none_or(is_its)
    }

    /// The recorded weight, unless the files show that another was set since.
    fn upheld(&self, record: &Record) -> Option<(u32, Origin)> {
        let weight = record.weight.or(record.first_weight)?.get();
        let io = self.io();
        let stands = if self.is_from_systemd() {
            record.runtime != Runtime::Runc && io == crun_to_systemd(weight)
        } else {
            match self.bfq() {
                Some(bfq) if bfq == weight => true,
                // systemd resets a scope's files when it changes any of its settings.
                Some(UNSET) | None if io == UNSET => {
                    self.scope.is_some() || record.runtime != Runtime::Crun
                }
                Some(UNSET) | None => io == runtime_to_io(weight),
                Some(_) => false,
            }
        };
        stands.then_some((weight, origin_of(record)))
    }

    fn guess(&self, io: u32, bfq: u32) -> (u32, Origin) {
        if bfq != UNSET {
            let by_systemd = bfq == systemd_to_bfq(io) && io != crun_to_systemd(bfq);
            return match by_systemd {
                true => (io, Origin::IoWeight),
                false => (bfq, Origin::BfqWeight),
            };
        }
        let (through_systemd, written) = (undo(crun_to_systemd, io), undo(runtime_to_io, io));
        let is_cruns = self.name == Name::CrunScope || self.record.is_some();
        let weight = match self.scope {
            Some(_) if self.is_from_systemd() => through_systemd.filter(|_| is_cruns),
            None if self.name == Name::CrunScope => through_systemd.or(written),
            _ => written,
        };
        match weight {
            Some(weight) if weight != io => (weight, Origin::Container),
            _ => (io, Origin::IoWeight),
        }
    }
}

fn origin_of(record: &Record) -> Origin {
    match record.runtime {
        Runtime::Runc => Origin::Runc,
        Runtime::Podman => Origin::Podman,
        Runtime::Crun => Origin::Crun,
    }
}

#[cfg(test)]
mod tests;
