// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `capture.json`: what blktrace's files beside it cannot tell, and the latencies that they hold.

use std::num::NonZeroU16;
use std::path::Path;

use anyhow::Result;
use serde::{Deserialize, Serialize};
use ssd_model::trace::Timings;

use crate::host::identity::Device;
use crate::{output, stored};

pub(super) const VERSION: u32 = 1;
pub(super) const FILE: &str = "capture.json";

#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct Capture {
    pub(super) version: u32,
    pub(crate) kernel: String,
    pub(crate) device: Device,
    pub(crate) scheduler: String,
    pub(crate) dropped_events: u64,
    pub(crate) flows: Vec<CapturedFlow>,
}

/// One cgroup's requests, timed from entering the block layer to completion.
#[derive(Clone, Serialize, Deserialize)]
pub(crate) struct CapturedFlow {
    cgroup_id: u64,
    pub(crate) name: String,
    pub(crate) requests: u64,
    pub(crate) iops: f64,
    pub(crate) bytes_per_s: f64,
    pub(crate) mean_us: f64,
    pub(crate) p99_us: f64,
    pub(crate) p999_us: f64,
    mean_depth: f64,
}

/// What the trace reader calls a cgroup's flow.
fn unnamed(cgroup_id: u64) -> String {
    match cgroup_id {
        0 => "no-cgroup".to_owned(),
        id => format!("cgroup-{id}"),
    }
}

impl CapturedFlow {
    pub(super) fn new(timings: &Timings, name: Option<String>) -> Self {
        let rate = |amount: u64| amount as f64 / timings.seconds.max(1e-9);
        Self {
            cgroup_id: timings.cgroup,
            name: name.unwrap_or_else(|| unnamed(timings.cgroup)),
            requests: timings.requests,
            iops: rate(timings.requests),
            bytes_per_s: rate(timings.bytes),
            mean_us: timings.mean_us,
            p99_us: timings.p99_us,
            p999_us: timings.p999_us,
            // Little's law.
            mean_depth: rate(timings.requests) * timings.mean_us / 1e6,
        }
    }

    pub(crate) fn depth(&self) -> NonZeroU16 {
        NonZeroU16::new(self.mean_depth.round() as u16).unwrap_or(NonZeroU16::MIN)
    }
}

impl Capture {
    /// The summary of the capture at `path`, if that is a capture's folder.
    pub(crate) fn at(path: &Path) -> Result<Option<Self>> {
        let file = path.join(FILE);
        file.exists()
            .then(|| stored::read_json(&file, VERSION))
            .transpose()
    }

    /// The flow that the trace reader calls `name`.
    pub(crate) fn flow(&self, name: &str) -> Option<&CapturedFlow> {
        self.flows
            .iter()
            .find(|flow| unnamed(flow.cgroup_id) == name)
    }

    pub(crate) fn title(&self) -> String {
        let (device, kernel) = (self.device.describe(), &self.kernel);
        format!(
            "measured under {} on {device}, Linux {kernel}",
            self.scheduler
        )
    }

    /// A heading, and a row for each flow.
    pub(crate) fn rows(&self) -> Vec<Vec<String>> {
        let heading = [
            "flow",
            "requests",
            "IOPS",
            "MB/s",
            "mean µs",
            "p99 µs",
            "p99.9 µs",
            "depth",
        ];
        let mut rows = vec![heading.map(str::to_owned).to_vec()];
        rows.extend(self.flows.iter().map(|flow| {
            vec![
                flow.name.clone(),
                flow.requests.to_string(),
                format!("{:.0}", flow.iops),
                format!("{:.1}", flow.bytes_per_s / 1e6),
                format!("{:.1}", flow.mean_us),
                format!("{:.0}", flow.p99_us),
                format!("{:.0}", flow.p999_us),
                format!("{:.1}", flow.mean_depth),
            ]
        }));
        rows
    }

    pub(crate) fn render(&self) -> String {
        let (title, dropped) = (output::printable(&self.title()), self.dropped_events);
        let table = output::columns(1, &self.rows());
        format!("{title}; {dropped} events dropped\n\n{table}")
    }
}
