// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What each tenant did over time. `fairio record` and `fairio replay` write it, and `report` draws it.

pub(crate) mod record;
pub(crate) mod replayed;

use serde::{Deserialize, Serialize};

pub(crate) const VERSION: u32 = 1;

#[derive(Serialize, Deserialize)]
pub(crate) struct Document {
    pub(crate) version: u32,
    pub(crate) timelines: Vec<Timeline>,
}

/// One disk, or one run of a replay.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Timeline {
    pub(crate) title: String,
    /// Of a live disk, in UTC.
    pub(crate) began: Option<String>,
    pub(crate) tenants: Vec<Tenant>,
}

#[derive(Debug, Default, Serialize, Deserialize)]
pub(crate) struct Tenant {
    pub(crate) name: String,
    /// Intervals in which it did nothing may be left out.
    pub(crate) samples: Vec<Sample>,
    /// Microseconds, and the part of its requests that took no longer. Only a replay gives them.
    pub(crate) distribution: Vec<(f64, f64)>,
}

#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Sample {
    pub(crate) start_s: f64,
    pub(crate) seconds: f64,
    pub(crate) requests: u64,
    /// On a calibrated disk, their cost.
    pub(crate) bytes: u64,
    /// The time for which the scheduler kept some request of it back.
    pub(crate) held_s: f64,
    /// Only a replay gives the mean. A live disk gives the longest to within a factor of two.
    pub(crate) mean_us: Option<f64>,
    pub(crate) longest_us: Option<f64>,
    /// Only a live disk gives these, by its scheduler's estimate.
    pub(crate) lost_s: Option<f64>,
    pub(crate) caused_s: Option<f64>,
}
