// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The results of `fairio bench`, as `--json` prints them. Keys may be added, but never changed.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use ssd_model::replay::score::{Entitlement, Verdict, Waits};

use super::judge;
use crate::host::identity::Device;
use crate::profile::Profile;
use crate::weight::Weight;

pub(crate) const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(crate) struct Results {
    pub(crate) version: u32,
    pub(crate) kernel: String,
    pub(crate) fio: String,
    pub(crate) device: Device,
    /// The type of filesystem, if the jobs ran in a folder.
    pub(crate) filesystem: Option<String>,
    /// With one, shares are of its costs. Without, they are of bytes.
    pub(crate) profile: Option<Profile>,
    /// The bytes a second of each load alone, by its options.
    #[serde(default)]
    pub(crate) baselines: BTreeMap<String, f64>,
    /// More about the same runs, which earlier releases did not store.
    #[serde(default)]
    pub(crate) baseline_loads: BTreeMap<String, BaselineLoad>,
    pub(crate) scenarios: Vec<ScenarioResult>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct BaselineLoad {
    /// The part of its time that it had a request outstanding.
    pub(crate) demand: f64,
    pub(crate) mean_wait_us: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct ScenarioResult {
    pub(crate) name: String,
    /// The fio jobs, with their global options and the times that were used.
    pub(crate) jobs: String,
    /// The number of cores, if this is a step of a sweep.
    pub(crate) cores: Option<usize>,
    /// The longest `ramp_time`. fio keeps no latency from it.
    pub(crate) ramp_s: Option<f64>,
    pub(crate) runs: Vec<Run>,
}

/// One scenario under one scheduler.
#[derive(Serialize, Deserialize)]
pub(crate) struct Run {
    pub(crate) scheduler: String,
    pub(crate) label: Option<String>,
    pub(crate) tunables: BTreeMap<String, String>,
    pub(crate) iops: f64,
    pub(crate) bytes_per_s: f64,
    /// The least kept ÷ due of any flow.
    pub(crate) worst_of_due: Option<f64>,
    /// Flows that take turns keep 1 between them, and flows that overlap well keep more.
    pub(crate) kept_sum: Option<f64>,
    /// The worst |share ÷ wanted share − 1|.
    pub(crate) share_error: f64,
    pub(crate) steady_share_error: Option<f64>,
    pub(crate) proportionality_variation: Option<f64>,
    pub(crate) fairness_factor: Option<f64>,
    pub(crate) steady_fairness_factor: Option<f64>,
    pub(crate) flows: Vec<FlowResult>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FlowResult {
    pub(crate) cgroup: String,
    pub(crate) weight: Weight,
    /// The part of its time that it has a request outstanding when it is alone.
    pub(crate) demand: Option<f64>,
    /// The part of its throughput alone that the flow should keep.
    #[serde(default)]
    pub(crate) due: f64,
    /// Throughput beside the other flows ÷ throughput alone.
    pub(crate) kept: Option<f64>,
    pub(crate) wanted_share: f64,
    pub(crate) share: f64,
    /// The share in the seconds when every flow ran.
    pub(crate) steady_share: Option<f64>,
    pub(crate) iops: f64,
    pub(crate) bytes_per_s: f64,
    pub(crate) read_bytes_per_s: f64,
    pub(crate) write_bytes_per_s: f64,
    pub(crate) bytes_by_second: Vec<f64>,
    pub(crate) min_bytes_per_s: Option<f64>,
    pub(crate) max_bytes_per_s: Option<f64>,
    /// Throughput without the other flows, under `none`.
    pub(crate) alone_bytes_per_s: Option<f64>,
    pub(crate) slowdown: Option<f64>,
    /// Absent if the flow completed nothing.
    pub(crate) latency_us: Option<LatencyResult>,
    /// Of `fsync` and its like, if the flow called any and fio timed them.
    pub(crate) sync_latency_us: Option<LatencyResult>,
    /// The worse of those two.
    pub(crate) waits: Option<Waits>,
    /// The same in the scenario's run under `none`, if it has one.
    pub(crate) none_waits: Option<Waits>,
    pub(crate) verdict: Option<Verdict>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct LatencyResult {
    pub(crate) mean: f64,
    pub(crate) stddev: f64,
    pub(crate) max: f64,
    pub(crate) p50: f64,
    pub(crate) p99: f64,
    /// Pairs of a percentage, and the latency that so many of the requests kept within.
    pub(crate) percentiles: Vec<(f64, f64)>,
}

impl Results {
    /// What the jobs ran on.
    pub(crate) fn place(&self) -> String {
        let device = self.device.describe();
        match &self.filesystem {
            Some(filesystem) => format!("{filesystem} on {device}"),
            None => device,
        }
    }

    /// Works out what earlier releases did not store. Their flows count as always busy.
    pub(crate) fn complete(&mut self) {
        for scenario in &mut self.scenarios {
            // The ramp came with the dues by demand.
            if scenario.ramp_s.is_none() {
                let first = scenario.runs.iter().take(1).flat_map(|run| &run.flows);
                let busy = |flow: &FlowResult| Entitlement::when_all_are_busy(flow.wanted_share);
                let entitled: Vec<_> = first.map(busy).collect();
                judge::judge(&mut scenario.runs, &entitled, &[]);
            }
        }
    }
}

impl Run {
    pub(crate) fn title(&self) -> &str {
        self.label.as_ref().unwrap_or(&self.scheduler)
    }

    pub(super) fn is_unscheduled(&self) -> bool {
        self.scheduler == "none"
    }
}
