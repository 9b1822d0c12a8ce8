// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The results of a replay, with the metrics of the FLIN paper.

use serde::{Serialize, Serializer};

use super::engine::{Outcome, Task};
use super::measure::Measured;
use super::{InputReport, Spread, TenantReport};
use crate::trace::Counts;
use crate::{Counters, Nanos};

/// The results of every scheduler on one workload and device.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Report {
    /// How each input was read.
    pub inputs: Vec<InputReport>,
    /// The drive began with no data, so it collects no garbage until it has been filled.
    pub empty_drive: bool,
    /// The device's scheduler in the common baseline.
    pub baseline: String,
    /// What was cut off, dropped, left out or folded.
    pub warnings: Vec<String>,
    /// One for each scheduler, in the order given.
    pub runs: Vec<Run>,
}

/// The flows together under one scheduler. With several phases, the sums are means over them.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Run {
    /// The device's scheduler.
    pub scheduler: String,
    /// The host's scheduler, or `none`.
    pub host: String,
    /// The least slowdown ÷ the greatest. 1 is fair.
    pub fairness: f64,
    /// The greatest slowdown.
    pub max_slowdown: f64,
    /// The standard deviation of the slowdowns.
    pub slowdown_stdev: f64,
    /// The sum of 1 ÷ slowdown, which the CARS paper calls weighted fairness.
    pub weighted_speedup: f64,
    /// The four figures above, against the common baseline. Compare schedulers by these: one that
    /// slows a lone flow gains nothing here.
    pub common: Slowdowns,
    /// The least `kept` ÷ `due` of any tenant.
    pub worst_of_due: Option<f64>,
    /// The sum of `kept`. Taking turns gives 1.
    pub kept_sum: f64,
    /// See [`Counters::write_amplification`].
    pub write_amplification: Option<f64>,
    /// Bytes programmed ÷ bytes that the host wrote, as drives report it.
    pub byte_amplification: Option<f64>,
    /// The time up to the last completion.
    pub duration_s: f64,
    /// What the flash did in that time.
    pub flash: Counters,
    /// One for each `stonewall` or `wait_for` in a row, and one more.
    pub phases: Vec<Phase>,
    /// Each flow's results.
    pub flows: Vec<FlowReport>,
    /// Each cgroup's results.
    pub tenants: Vec<TenantReport>,
    /// On a real disk, how the rounds differed. The figures above are of the middle one.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub spread: Option<Spread>,
}

/// The flows that start once the same number of others have run in turn. The figures are those
/// of [`Run`].
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Phase {
    /// From 1.
    pub phase: usize,
    /// When the first request that was measured started.
    pub start_s: Option<f64>,
    /// When the last one completed.
    pub end_s: Option<f64>,
    /// Against the common baseline.
    pub common: Slowdowns,
    /// The least `kept` ÷ `due` of any tenant.
    pub worst_of_due: Option<f64>,
    /// The sum of `kept`.
    pub kept_sum: f64,
}

/// What the flows' slowdowns add up to. The fields are those of [`Run`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct Slowdowns {
    /// The least ÷ the greatest.
    pub fairness: f64,
    /// The greatest.
    pub max_slowdown: f64,
    /// The standard deviation.
    pub slowdown_stdev: f64,
    /// The sum of 1 ÷ slowdown.
    pub weighted_speedup: f64,
}

/// No request takes no time, so such a latency was not measured.
fn null_if_zero<S: Serializer>(micros: &f64, serializer: S) -> Result<S::Ok, S::Error> {
    Some(*micros)
        .filter(|&micros| micros > 0.0)
        .serialize(serializer)
}

/// One flow among the others. Flushes count toward none of its rates and latencies. Without
/// requests its latencies are 0 here, and `null` in JSON.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct FlowReport {
    /// The job, file, process, cgroup, CPU or volume.
    pub name: String,
    /// The [`Phase`] in which it starts.
    pub phase: usize,
    /// Reads, writes and discards.
    pub requests: u64,
    /// Requests by kind.
    #[serde(flatten)]
    pub counts: Counts,
    /// Requests a second, from the flow's first request to its last completion.
    pub iops: f64,
    /// Bytes read and written a second, over the same time.
    pub bytes_per_s: f64,
    /// Mean latency.
    #[serde(serialize_with = "null_if_zero")]
    pub mean_us: f64,
    /// Mean latency of reads.
    pub read_mean_us: Option<f64>,
    /// Mean latency of writes.
    pub write_mean_us: Option<f64>,
    /// Median latency. Percentiles are within 1%.
    #[serde(serialize_with = "null_if_zero")]
    pub p50_us: f64,
    /// The 99th percentile.
    #[serde(serialize_with = "null_if_zero")]
    pub p99_us: f64,
    /// The 99.9th percentile.
    #[serde(serialize_with = "null_if_zero")]
    pub p999_us: f64,
    /// The longest latency.
    #[serde(serialize_with = "null_if_zero")]
    pub max_us: f64,
    /// Requests a second with the device to itself, under the same scheduler.
    pub alone_iops: f64,
    /// Mean latency with the device to itself, under the same scheduler.
    #[serde(serialize_with = "null_if_zero")]
    pub alone_mean_us: f64,
    /// `mean_us` ÷ `alone_mean_us`, unless the flow has no requests.
    pub slowdown: Option<f64>,
    /// Mean latency with the device to itself, in the common baseline.
    #[serde(serialize_with = "null_if_zero")]
    pub baseline_mean_us: f64,
    /// `mean_us` ÷ `baseline_mean_us`.
    pub common_slowdown: Option<f64>,
    /// The mean time of its pages at the dies, ramp included. Cached writes are not among them.
    pub transaction_mean_us: Option<f64>,
    /// That ÷ the same in the common baseline, which is how FLIN's paper measures a slowdown.
    pub transaction_slowdown: Option<f64>,
}

impl FlowReport {
    pub(super) fn new(
        name: &str,
        shared: &Measured,
        alone: &Measured,
        baseline: &Measured,
    ) -> Self {
        let slowdown = |alone: &Measured| {
            (shared.mean_us > 0.0 && alone.mean_us > 0.0).then(|| shared.mean_us / alone.mean_us)
        };
        let [p50_us, p99_us, p999_us, max_us] = shared.tail_us;
        Self {
            name: name.to_owned(),
            phase: 1,
            requests: shared.requests,
            counts: shared.counts,
            iops: shared.iops(),
            bytes_per_s: shared.bytes_per_s(),
            mean_us: shared.mean_us,
            read_mean_us: shared.read_mean_us,
            write_mean_us: shared.write_mean_us,
            p50_us,
            p99_us,
            p999_us,
            max_us,
            alone_iops: alone.iops(),
            alone_mean_us: alone.mean_us,
            slowdown: slowdown(alone),
            baseline_mean_us: baseline.mean_us,
            common_slowdown: slowdown(baseline),
            transaction_mean_us: shared.transaction_mean_us,
            transaction_slowdown: (shared.transaction_mean_us)
                .zip(baseline.transaction_mean_us)
                .map(|(shared, alone)| shared / alone),
        }
    }
}

impl Slowdowns {
    /// The flows are those of so many `phases`.
    fn of(slowdowns: impl Iterator<Item = Option<f64>>, phases: usize) -> Self {
        let slowdowns: Vec<f64> = slowdowns.flatten().collect();
        let least = slowdowns.iter().copied().reduce(f64::min).unwrap_or(1.0);
        let greatest = slowdowns.iter().copied().reduce(f64::max).unwrap_or(1.0);
        let count = slowdowns.len().max(1) as f64;
        let mean = slowdowns.iter().sum::<f64>() / count;
        let squares: f64 = slowdowns
            .iter()
            .map(|slowdown| (slowdown - mean).powi(2))
            .sum();
        Self {
            fairness: least / greatest,
            max_slowdown: greatest,
            slowdown_stdev: (squares / count).sqrt(),
            weighted_speedup: slowdowns
                .iter()
                .map(|slowdown| slowdown.recip())
                .sum::<f64>()
                / phases as f64,
        }
    }
}

impl Phase {
    fn new(phase: usize, shared: &Outcome, flows: &[FlowReport], tenants: &[TenantReport]) -> Self {
        let flows = || {
            flows
                .iter()
                .zip(&shared.flows)
                .filter(|flow| flow.0.phase == phase)
        };
        let spans = || flows().filter_map(|flow| flow.1.span);
        let tenants = || tenants.iter().filter(|tenant| tenant.phase == phase);
        let of_due = |tenant: &TenantReport| Some(tenant.kept? / tenant.due);
        Self {
            phase,
            start_s: spans().map(|span| span.0).min().map(Nanos::seconds),
            end_s: spans().map(|span| span.1).max().map(Nanos::seconds),
            common: Slowdowns::of(flows().map(|flow| flow.0.common_slowdown), 1),
            worst_of_due: tenants().filter_map(of_due).reduce(f64::min),
            kept_sum: tenants().filter_map(|tenant| tenant.kept).sum(),
        }
    }
}

impl Run {
    pub(super) fn new(
        task: &Task,
        shared: &Outcome,
        flows: Vec<FlowReport>,
        tenants: Vec<TenantReport>,
    ) -> Self {
        let count = flows.iter().map(|flow| flow.phase).max().unwrap_or(1);
        let phase = |phase| Phase::new(phase, shared, &flows, &tenants);
        let phases: Vec<_> = (1..=count).map(phase).collect();
        let own = Slowdowns::of(flows.iter().map(|flow| flow.slowdown), count);
        Self {
            scheduler: task.scheduler.to_string(),
            host: task.host.to_string(),
            fairness: own.fairness,
            max_slowdown: own.max_slowdown,
            slowdown_stdev: own.slowdown_stdev,
            weighted_speedup: own.weighted_speedup,
            common: Slowdowns::of(flows.iter().map(|flow| flow.common_slowdown), count),
            worst_of_due: phases
                .iter()
                .filter_map(|phase| phase.worst_of_due)
                .reduce(f64::min),
            kept_sum: phases.iter().map(|phase| phase.kept_sum).sum::<f64>() / count as f64,
            write_amplification: shared.flash.write_amplification(),
            byte_amplification: shared.byte_amplification,
            duration_s: shared.duration.seconds(),
            flash: shared.flash,
            phases,
            flows,
            tenants,
            spread: None,
        }
    }
}
