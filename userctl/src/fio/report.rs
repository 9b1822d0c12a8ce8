// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What fio measured, from its JSON output and its bandwidth logs.

use std::collections::BTreeMap;

use anyhow::{Context, Result};
use serde::Deserialize;

#[derive(Deserialize)]
pub(super) struct Report {
    pub(super) jobs: Vec<JobReport>,
}

/// One process of fio. A job with `numjobs` has several.
#[derive(Deserialize)]
pub(super) struct JobReport {
    /// The job's `description`, which is its index.
    pub(super) desc: String,
    pub(super) read: Transfer,
    pub(super) write: Transfer,
    pub(super) trim: Transfer,
}

/// One process's I/O in one direction, after the ramp.
#[derive(Default, Deserialize)]
pub(crate) struct Transfer {
    pub(crate) iops: f64,
    pub(crate) io_bytes: f64,
    #[serde(rename = "runtime")]
    pub(crate) runtime_ms: u64,
    #[serde(rename = "lat_ns")]
    pub(crate) latency_ns: Latency,
}

/// From submission to completion, so that a wait for a tag counts.
#[derive(Default, Deserialize)]
pub(crate) struct Latency {
    #[serde(rename = "N")]
    pub(crate) count: u64,
    pub(crate) mean: f64,
    pub(crate) stddev: f64,
    pub(crate) max: u64,
    /// How many requests took about how long.
    #[serde(default)]
    pub(crate) bins: BTreeMap<u64, u64>,
}

impl Transfer {
    /// fio's own figure also counts what was queued when the ramp ended, which flatters a deep
    /// queue. Its IOPS do not, so this is IOPS times the mean size.
    pub(crate) fn bytes_per_s(&self) -> f64 {
        self.iops * self.mean_bytes()
    }

    /// Where the ramp ends, fio's count of latencies can be a request or two off its count of bytes.
    /// Costs go up in steps, so a size of whole sectors is preferred to one that is just past it.
    pub(crate) fn mean_bytes(&self) -> f64 {
        let mean = |off: i64| {
            self.io_bytes / self.latency_ns.count.saturating_add_signed(off).max(1) as f64
        };
        let mut near = [0, 1, -1, 2, -2].map(mean).into_iter();
        near.find(|bytes| bytes % 512.0 == 0.0).unwrap_or(mean(0))
    }
}

impl Report {
    pub(super) fn parse(output: &str) -> Result<Self> {
        // fio puts its notes before the JSON.
        let start = output.find("{\n").context("fio wrote no results")?;
        let mut json = serde_json::Deserializer::from_str(&output[start..]);
        Self::deserialize(&mut json).context("cannot read fio's results")
    }
}

/// The bytes of one second. Discards count as written.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Second {
    pub(crate) read: f64,
    pub(crate) written: f64,
}

/// Adds a log with an entry a second to `bytes`. fio leaves out seconds without I/O.
pub(super) fn add_bandwidth_log(log: &str, bytes: &mut Vec<Second>) -> Result<()> {
    for line in log.lines() {
        let mut fields = line.split(',').map(|field| field.trim().parse::<u32>());
        let [Some(Ok(end_ms)), Some(Ok(kib_per_s)), Some(Ok(direction))] =
            [(); 3].map(|()| fields.next())
        else {
            anyhow::bail!("cannot read '{line}' in fio's bandwidth log");
        };
        let Some(second) = ((end_ms as usize + 500) / 1000).checked_sub(1) else {
            continue;
        };
        if bytes.len() <= second {
            bytes.resize(second + 1, Second::default());
        }
        let Second { read, written } = &mut bytes[second];
        *(if direction == 0 { read } else { written }) += f64::from(kib_per_s) * 1024.0;
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn requests_from_the_ramp_do_not_count() {
        let json = r#"{"iops": 100, "io_bytes": 614400, "runtime": 1000,
            "lat_ns": {"N": 150, "mean": 1, "stddev": 0, "max": 1}}"#;
        let transfer: Transfer = serde_json::from_str(json).unwrap();
        assert_eq!(transfer.bytes_per_s(), 409_600.0);
    }

    #[test]
    fn a_latency_more_or_less_does_not_change_the_size() {
        let mean = |io_bytes, count| {
            let latency_ns = Latency {
                count,
                ..Latency::default()
            };
            Transfer {
                io_bytes,
                latency_ns,
                ..Transfer::default()
            }
            .mean_bytes()
        };
        for count in [5_999, 6_000, 6_001] {
            assert_eq!(mean(6_000.0 * 16_384.0, count), 16_384.0);
        }
        assert_eq!(mean(100_100.0, 100), 1_001.0);
    }

    #[test]
    fn a_second_without_io_counts_as_zero() {
        let mut bytes = Vec::new();
        let log = "1000, 4, 0, 0, 0\n1000, 1, 1, 0, 0\n3002, 8, 0, 0, 0\n";
        add_bandwidth_log(log, &mut bytes).unwrap();
        let seconds = [(4096.0, 1024.0), (0.0, 0.0), (8192.0, 0.0)];
        assert_eq!(
            bytes,
            seconds.map(|(read, written)| Second { read, written })
        );
    }
}
