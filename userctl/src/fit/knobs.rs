// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The settings that a fit may change, and what the points can tell about them.

use anyhow::Result;
use ssd_model::Profile;
use toml::{Table, Value};

use super::point::Point;

/// How a setting changes in a drive that is slower in every way.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Time,
    Rate,
    Shape,
    Count,
}

/// The points that a setting bears on.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Bearing {
    Reads,
    Writes,
    /// Those whose flushes were timed.
    Flushes,
    All,
}

const DIES: &str = "geometry.chips_per_channel";
const LINK: &str = "host.pcie_lane_gb_per_s";
const CHANNEL: &str = "channel.ns_per_byte";
const PLANES: &str = "flash.multi_plane";
pub(super) const VOLATILE: &str = "write_cache.protected=false";
const PROGRAM: &str = "flash.program_us";
const IOPS: &str = "volume.iops";
const BANDWIDTH: &str = "volume.mib_per_s";

/// Each key, with its least and greatest value.
const SETTINGS: [(&str, Kind, Bearing, f64, f64); 25] = [
    ("flash.read_us", Kind::Time, Bearing::Reads, 0.1, 1e6),
    ("flash.read_spread", Kind::Shape, Bearing::Reads, 0.01, 0.9),
    ("firmware.read_us", Kind::Time, Bearing::Reads, 0.01, 1e6),
    ("firmware.reads", Kind::Count, Bearing::Reads, 1.0, 4096.0),
    (PROGRAM, Kind::Time, Bearing::Writes, 1.0, 1e6),
    (
        "flash.program_variation",
        Kind::Shape,
        Bearing::Flushes,
        0.01,
        0.9,
    ),
    ("firmware.write_us", Kind::Time, Bearing::Writes, 0.01, 1e6),
    (
        "journal.bytes_per_write",
        Kind::Count,
        Bearing::Writes,
        1.0,
        65_536.0,
    ),
    ("journal.commit_us", Kind::Time, Bearing::Writes, 0.01, 1e6),
    (
        "journal.commit_tail",
        Kind::Shape,
        Bearing::Writes,
        0.5,
        3.5,
    ),
    (
        "host.pcie_write_overhead_bytes",
        Kind::Count,
        Bearing::Writes,
        1.0,
        256.0,
    ),
    (
        "firmware.long_write_us",
        Kind::Time,
        Bearing::Writes,
        0.01,
        1e6,
    ),
    (
        "firmware.write_us_per_kib",
        Kind::Time,
        Bearing::Writes,
        0.001,
        1e3,
    ),
    ("firmware.flush_us", Kind::Time, Bearing::Flushes, 0.01, 1e6),
    (DIES, Kind::Count, Bearing::All, 1.0, 32.0),
    (CHANNEL, Kind::Time, Bearing::All, 0.01, 1e4),
    (LINK, Kind::Rate, Bearing::All, 0.001, 1e3),
    ("firmware.latency_us", Kind::Time, Bearing::All, 0.01, 1e6),
    ("firmware.jitter_us", Kind::Time, Bearing::All, 0.01, 1e6),
    ("firmware.stall_ms", Kind::Shape, Bearing::All, 0.01, 1e5),
    (IOPS, Kind::Rate, Bearing::All, 1.0, 1e8),
    (BANDWIDTH, Kind::Rate, Bearing::All, 0.01, 1e6),
    ("network.read_us", Kind::Time, Bearing::Reads, 0.1, 1e6),
    ("network.write_us", Kind::Time, Bearing::Writes, 0.1, 1e6),
    ("network.jitter_us", Kind::Time, Bearing::All, 0.01, 1e6),
];

pub(super) struct Knob {
    key: &'static str,
    pub(super) kind: Kind,
    bearing: Bearing,
    least: f64,
    most: f64,
    pub(super) start: f64,
    /// If it limits a rate, the value at which that is just the highest one measured.
    pub(super) tight: Option<f64>,
}

impl Bearing {
    fn on(self, point: &Point) -> bool {
        match self {
            Self::Reads => point.bytes_per_s()[0] > 0.0,
            Self::Writes => point.bytes_per_s()[1] > 0.0,
            Self::Flushes => point.flush_times().is_some(),
            Self::All => true,
        }
    }
}

impl Knob {
    pub(super) fn bears_on(&self, point: &Point) -> bool {
        match self.bearing {
            // Only flushes show it, but it changes every write.
            Bearing::Flushes => Bearing::Writes.on(point),
            bearing => bearing.on(point),
        }
    }

    /// The nearest value that a profile should hold.
    pub(super) fn settle(&self, value: f64) -> f64 {
        let value = value.clamp(self.least, self.most);
        match self.kind {
            Kind::Count => value.round(),
            _ => format!("{value:.3e}").parse().unwrap_or(value),
        }
    }
}

/// A value for each knob, and whether each switch is thrown.
#[derive(Clone, PartialEq)]
pub(super) struct Trial {
    pub(super) values: Vec<f64>,
    pub(super) thrown: Vec<bool>,
}

pub(super) struct Knobs<'a> {
    base: &'a Profile,
    /// The user's own settings.
    pub(super) changes: &'a [String],
    table: Table,
    pub(super) list: Vec<Knob>,
    /// Changes that are made or not.
    pub(super) switches: Vec<String>,
    unshown: Vec<String>,
}

fn is_among(changes: &[String], key: &str) -> bool {
    let mut keys = changes.iter().filter_map(|change| change.split('=').next());
    keys.any(|given| given.trim() == key)
}

/// Whether it is flash that does not read ahead.
pub(super) fn lacks_read_ahead(device: &Profile) -> Result<bool> {
    let knobs = Knobs::new(device, &[], &[])?;
    Ok(knobs.get(IOPS).is_none() && knobs.number("read_ahead.kib") == 0.0)
}

impl<'a> Knobs<'a> {
    /// A setting that is off in `base`, or is among `changes`, stays as it is.
    pub(super) fn new(base: &'a Profile, changes: &'a [String], points: &[Point]) -> Result<Self> {
        let is_given = |key: &str| is_among(changes, key);
        let mut knobs = Self {
            base,
            changes,
            table: base.to_toml().parse()?,
            list: Vec::new(),
            switches: Vec::new(),
            unshown: Vec::new(),
        };
        for (key, kind, bearing, least, most) in SETTINGS {
            let start = knobs.number(key);
            let is_fixed = is_given(key) || (key == DIES && is_given("geometry.blocks_per_plane"));
            if start > 0.0 && !is_fixed && points.iter().any(|point| bearing.on(point)) {
                let tight = knobs.tight(key, points).filter(|value| value.is_normal());
                knobs.list.push(Knob {
                    key,
                    kind,
                    bearing,
                    least,
                    most,
                    start,
                    tight,
                });
            }
        }

        let [reads, writes] =
            [Bearing::Reads, Bearing::Writes].map(|way| points.iter().any(|point| way.on(point)));
        let mixes = points
            .iter()
            .any(|point| Bearing::Reads.on(point) && Bearing::Writes.on(point));
        let flushes = points.iter().any(Point::flushes);
        let is_flash = knobs.get(IOPS).is_none();
        for (key, is_shown, needed) in [
            ("firmware.in_order", mixes, "reads beside writes"),
            ("write_cache.protected", flushes, "flushes"),
        ] {
            let is_on = knobs.get(key).and_then(Value::as_bool).unwrap_or(false);
            match (is_given(key) || !is_flash, is_shown) {
                (true, _) => {}
                (false, true) => knobs.switches.push(format!("{key}={}", !is_on)),
                (false, false) => knobs.unshown.push(format!(
                    "no point has {needed}, so {key}={is_on} is assumed"
                )),
            }
        }
        if writes && is_flash && !is_given("write_cache.size_mib") {
            knobs.switches.push("write_cache.size_mib=0".into());
        }
        let has_large = |point: &Point| point.bytes_per_s()[0] / point.iops() > 30_000.0;
        let is_random = |way| points.iter().any(|point| point.is_random(way));
        for (is_shown, what) in [
            (reads, "reads"),
            (writes, "writes"),
            (!reads || is_random(0), "random reads"),
            (!writes || is_random(1), "random writes"),
            (!reads || points.iter().any(has_large), "large reads"),
        ] {
            if !is_shown {
                knobs
                    .unshown
                    .push(format!("no point has {what}, so their speed is a guess"));
            }
        }
        Ok(knobs)
    }

    /// The start, with the other rule for which planes can work together.
    pub(super) fn with_other_planes(&self) -> Result<Option<Profile>> {
        let other = match self.get(PLANES).and_then(Value::as_str) {
            _ if is_among(self.changes, PLANES) || self.get(IOPS).is_some() => return Ok(None),
            Some("any-page") => "same-page",
            _ => "any-page",
        };
        Ok(Some(self.base.with(&[format!("{PLANES}={other}")])?))
    }

    /// What the profile says without a measurement behind it.
    pub(super) fn assumptions(&self) -> &[String] {
        &self.unshown
    }

    pub(super) fn profile(&self, trial: &Trial) -> Result<Profile> {
        let mut changes = Vec::new();
        for (knob, value) in self.list.iter().zip(&trial.values) {
            changes.push(format!("{}={value}", knob.key));
            if knob.key == DIES {
                // The capacity stays.
                let blocks = self.number("geometry.blocks_per_plane") * knob.start / value;
                changes.push(format!("geometry.blocks_per_plane={}", blocks.ceil()));
            }
        }
        let thrown = self
            .switches
            .iter()
            .zip(&trial.thrown)
            .filter(|(_, &thrown)| thrown);
        changes.extend(thrown.map(|(change, _)| change.clone()));
        Ok(self.base.with(&changes)?)
    }

    fn get(&self, key: &str) -> Option<&Value> {
        let (section, name) = key.split_once('.')?;
        self.table.get(section)?.get(name)
    }

    fn number(&self, key: &str) -> f64 {
        match self.get(key) {
            Some(&Value::Float(number)) => number,
            Some(&Value::Integer(number)) => number as f64,
            _ => 0.0,
        }
    }

    fn tight(&self, key: &str, points: &[Point]) -> Option<f64> {
        let highest = |rate: &dyn Fn(&Point) -> f64| points.iter().map(rate).fold(0.0, f64::max);
        let bytes = |way: usize| highest(&|point| point.bytes_per_s()[way]);
        let iops = |way: usize| {
            highest(&|point| {
                let bytes = point.bytes_per_s();
                if bytes[1 - way] == 0.0 {
                    point.iops()
                } else {
                    0.0
                }
            })
        };
        let geometry = |name: &str| self.number(&format!("geometry.{name}"));
        let (either, channels) = (bytes(0).max(bytes(1)), geometry("channels"));
        let dies = channels * self.number(DIES) * geometry("dies_per_chip");
        let packing =
            1.0 + self.number("host.pcie_overhead_bytes") / self.number("host.pcie_payload_bytes");
        Some(match key {
            "firmware.read_us" => 1e6 / iops(0),
            "firmware.write_us" => 1e6 / iops(1),
            PROGRAM => 1e6 * dies * geometry("planes_per_die") * geometry("page_bytes") / bytes(1),
            CHANNEL => 1e9 * channels / either,
            LINK => either * packing / 1e9 / self.number("host.pcie_lanes"),
            IOPS => highest(&Point::iops),
            BANDWIDTH => highest(&|point| point.bytes_per_s().iter().sum()) / f64::from(1 << 20),
            _ => return None,
        })
    }
}
