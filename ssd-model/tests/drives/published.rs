// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Two drives as others measured them, with fio through SPDK. docs/measurements/real-drives.md has the credits.

use ssd_model::replay::FlowReport;
use ssd_model::Profile;

use crate::common::alone;

/// The pattern, the KiB of a request, the depth, IOPS, and the 99th percentile in microseconds.
pub(crate) type Point = (&'static str, u32, u32, f64, f64);

pub(crate) const SN640: [Point; 15] = [
    ("randread", 4, 1, 13_710.0, 81.0),
    ("randread", 4, 4, 52_568.0, 126.0),
    ("randread", 4, 16, 176_319.0, 192.0),
    ("randread", 4, 64, 378_222.0, 522.0),
    ("randread", 4, 256, 459_425.0, 1_597.0),
    ("randwrite", 4, 1, 102_373.0, 13.0),
    ("randwrite", 4, 4, 265_166.0, 60.0),
    ("randwrite", 4, 16, 267_269.0, 350.0),
    ("randwrite", 4, 64, 265_177.0, 1_253.0),
    ("randwrite", 4, 256, 267_079.0, 3_162.0),
    ("randwrite", 8, 1, 73_425.0, 20.0),
    ("randwrite", 16, 1, 54_670.0, 25.0),
    ("randwrite", 64, 1, 18_874.0, 189.0),
    ("randwrite", 128, 1, 9_461.0, 514.0),
    ("randwrite", 128, 16, 9_460.0, 4_047.0),
];

/// The reads are of the 1 TB model, and the writes of the 2 TB model.
pub(crate) const PRO_980: [Point; 12] = [
    ("randread", 4, 1, 16_583.0, 69.0),
    ("randread", 4, 4, 64_776.0, 99.0),
    ("randread", 4, 16, 233_552.0, 132.0),
    ("randread", 4, 64, 589_959.0, 322.0),
    ("randread", 4, 256, 783_333.0, 1_012.0),
    ("write", 4, 1, 110_518.0, 9.0),
    ("write", 4, 4, 427_571.0, 10.0),
    ("write", 4, 16, 739_298.0, 24.0),
    ("write", 4, 64, 739_018.0, 94.0),
    ("write", 4, 256, 738_937.0, 354.0),
    ("write", 128, 1, 18_840.0, 55.0),
    ("write", 128, 16, 23_515.0, 684.0),
];

/// Measures for `millis`, after a ramp that fills the cache.
pub(crate) fn simulate(drive: &Profile, point: &Point, millis: u32) -> FlowReport {
    let (pattern, kib, depth, ..) = point;
    let load = format!("rw={pattern} bs={kib}k iodepth={depth} size=40g");
    alone(
        drive,
        &format!("{load} ramp_time=20ms time_based runtime={millis}ms"),
    )
}
