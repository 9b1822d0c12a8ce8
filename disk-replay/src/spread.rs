// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How far the rounds on a real disk differed.

use serde::{Deserialize, Serialize};

/// One figure over the rounds that have it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Range {
    /// The least.
    pub least: f64,
    /// The middle one, or the lower of two.
    pub median: f64,
    /// The greatest.
    pub greatest: f64,
}

/// The figures of a [`Run`](crate::Run) over all rounds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct Spread {
    /// How often the run was made.
    pub rounds: usize,
    /// Of [`Run::worst_of_due`](crate::Run::worst_of_due).
    pub worst_of_due: Option<Range>,
    /// Of [`Run::kept_sum`](crate::Run::kept_sum).
    pub kept_sum: Option<Range>,
    /// In the order of [`Run::flows`](crate::Run::flows).
    pub flows: Vec<FlowSpread>,
    /// In the order of [`Run::tenants`](crate::Run::tenants).
    pub tenants: Vec<TenantSpread>,
}

/// The figures of a [`FlowReport`](crate::FlowReport) over all rounds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct FlowSpread {
    /// Of [`FlowReport::iops`](crate::FlowReport::iops).
    pub iops: Option<Range>,
    /// Of [`FlowReport::mean_us`](crate::FlowReport::mean_us).
    pub mean_us: Option<Range>,
}

/// The figures of a [`TenantReport`](crate::TenantReport) over all rounds.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[non_exhaustive]
pub struct TenantSpread {
    /// Of [`TenantReport::kept`](crate::TenantReport::kept).
    pub kept: Option<Range>,
    /// Of [`TenantReport::bytes_per_s`](crate::TenantReport::bytes_per_s).
    pub bytes_per_s: Option<Range>,
    /// Of [`TenantReport::alone_bytes_per_s`](crate::TenantReport::alone_bytes_per_s), which shows how the disk drifted.
    pub alone_bytes_per_s: Option<Range>,
    /// Of the 99th percentile of its waits.
    pub wait_p99_us: Option<Range>,
    /// The rounds in which its verdict was [`Verdict::WorseOff`](crate::score::Verdict::WorseOff).
    pub worse_off_rounds: usize,
}
