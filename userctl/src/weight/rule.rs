// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Recovers the weight that a person asked for from what systemd, runc or crun made of it.
//!
//! Each of them rescales a weight for one of `io.weight` and `io.bfq.weight`, and none of their
//! mappings keeps ratios.

use std::fmt;

use serde::Serialize;

use super::file::WeightFile;
use super::Weight;

/// Where a cgroup's `io.fair.weight` came from.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Origin {
    Default,
    IoWeight,
    BfqWeight,
    /// `io.weight`, less a container runtime's scaling.
    Container,
    Direct,
}

impl fmt::Display for Origin {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(match self {
            Self::Default => "default",
            Self::IoWeight => "io.weight",
            Self::BfqWeight => "io.bfq.weight",
            Self::Container => "io.weight, unscaled",
            Self::Direct => "set directly",
        })
    }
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
    1 + (weight - 10) * 9999 / 990
}

/// The container weight that `mapping` turns into `written`.
fn undo(mapping: fn(u32) -> u32, written: u32) -> Option<u32> {
    (10..=1000).find(|&weight| mapping(weight) == written)
}

fn asked_of_runtime(io: u32, bfq: u32) -> (u32, Origin) {
    // As after 'systemctl set-property' on the container's scope.
    let by_systemd = bfq == systemd_to_bfq(io) && io != crun_to_systemd(bfq);
    if bfq != UNSET {
        return match by_systemd {
            true => (io, Origin::IoWeight),
            false => (bfq, Origin::BfqWeight),
        };
    }
    match undo(runtime_to_io, io).or_else(|| undo(crun_to_systemd, io)) {
        Some(weight) if weight != io => (weight, Origin::Container),
        _ => (io, Origin::IoWeight),
    }
}

fn asked(io: Weight, bfq: Weight, is_container: &dyn Fn() -> bool) -> (Weight, Origin) {
    let (weight, origin) = match (io.get(), bfq.get()) {
        (UNSET, UNSET) => (UNSET, Origin::Default),
        (UNSET, bfq) => (bfq, Origin::BfqWeight),
        (io, bfq) if is_container() => asked_of_runtime(io, bfq),
        (io, _) => (io, Origin::IoWeight),
    };
    (Weight::clamped(weight), origin)
}

/// What `io.fair.weight` should hold. A file that does not exist is given as its default.
pub(super) fn wanted(
    io: &WeightFile,
    bfq: &WeightFile,
    is_container: &dyn Fn() -> bool,
) -> (WeightFile, Origin) {
    let (default, mut origin) = asked(io.default, bfq.default, is_container);
    let mut wanted = WeightFile {
        default,
        ..WeightFile::default()
    };
    for device in io.devices.keys().chain(bfq.devices.keys()) {
        let line = |file: &WeightFile| file.devices.get(device).copied().unwrap_or_default();
        // The runtimes pass a device's weight on as it is.
        let (weight, line_origin) = asked(line(io), line(bfq), &|| false);
        wanted.devices.insert(device.clone(), weight);
        if origin == Origin::Default {
            origin = line_origin;
        }
    }
    (wanted, origin)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn recovered(io: u32, bfq: u32, is_container: bool) -> u32 {
        asked(Weight(io), Weight(bfq), &|| is_container).0.get()
    }

    #[test]
    fn the_mappings_are_those_of_the_programs() {
        assert_eq!([50, 200, 300].map(systemd_to_bfq), [50, 109, 118]);
        assert_eq!(
            [10, 100, 400, 1000].map(runtime_to_io),
            [1, 910, 3940, 10_000]
        );
    }

    #[test]
    fn every_weight_of_systemd_comes_back_with_bfq_and_without() {
        for weight in 1..=10_000 {
            assert_eq!(recovered(weight, systemd_to_bfq(weight), false), weight);
            assert_eq!(recovered(weight, UNSET, false), weight);
        }
    }

    #[test]
    fn every_weight_of_a_container_comes_back() {
        for weight in 10..=1000 {
            assert_eq!(recovered(UNSET, weight, true), weight);
            assert_eq!(recovered(runtime_to_io(weight), UNSET, true), weight);
            assert_eq!(recovered(crun_to_systemd(weight), weight, true), weight);
        }
    }

    #[test]
    fn systemd_can_reweigh_a_container() {
        assert_eq!(recovered(400, systemd_to_bfq(400), true), 400);
    }

    #[test]
    fn device_lines_come_from_either_file() {
        let io = "default 100\n8:0 300".parse().unwrap();
        let bfq = "default 100\n8:0 118\n8:16 50".parse().unwrap();
        let (file, origin) = wanted(&io, &bfq, &|| false);
        assert_eq!(file.lines(), ["default 100", "8:0 300", "8:16 50"]);
        assert_eq!(origin, Origin::IoWeight);
    }
}
