// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `fairio mixes` stores, and the means and spreads that follow from it.

use serde::{Deserialize, Serialize};
use ssd_model::replay::{FlowReport, Run};

use crate::replay::table::label;

pub(crate) const VERSION: u32 = 1;

/// Every slowdown here is against the common baseline.
#[derive(Serialize, Deserialize)]
pub(crate) struct Results {
    pub(crate) version: u32,
    pub(crate) device: String,
    pub(crate) device_changes: Vec<String>,
    pub(crate) empty_drive: bool,
    pub(crate) baseline: String,
    pub(crate) duration_s: Option<f64>,
    pub(crate) excerpts: u32,
    pub(crate) seed: u64,
    pub(crate) warnings: Vec<String>,
    /// One for each scheduler.
    pub(crate) summary: Vec<Summary>,
    pub(crate) mixes: Vec<MixResult>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct MixResult {
    pub(crate) name: String,
    /// Each excerpt under each scheduler.
    pub(crate) runs: Vec<RunResult>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct RunResult {
    pub(crate) excerpt: u32,
    pub(crate) scheduler: String,
    pub(crate) fairness: f64,
    pub(crate) weighted_speedup: f64,
    pub(crate) max_slowdown: f64,
    pub(crate) slowdown_stdev: f64,
    pub(crate) worst_of_due: Option<f64>,
    pub(crate) kept_sum: f64,
    pub(crate) flows: Vec<FlowResult>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct FlowResult {
    pub(crate) name: String,
    pub(crate) requests: u64,
    pub(crate) iops: f64,
    pub(crate) mean_us: f64,
    pub(crate) p99_us: f64,
    pub(crate) baseline_mean_us: f64,
    pub(crate) slowdown: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) transaction_slowdown: Option<f64>,
}

#[derive(Serialize, Deserialize)]
pub(crate) struct Summary {
    pub(crate) scheduler: String,
    pub(crate) fairness: Spread,
    pub(crate) weighted_speedup: Spread,
    pub(crate) max_slowdown: Spread,
}

/// One figure over all mixes and excerpts.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Spread {
    pub(crate) mean: f64,
    /// The standard deviation of the mixes' means: how much the figure depends on the mix.
    pub(crate) stdev_of_mixes: f64,
    /// The least and greatest of the excerpts' means: how far to trust a difference.
    pub(crate) least_excerpt: f64,
    pub(crate) greatest_excerpt: f64,
}

/// A figure of a run, as it is named, and where its summary is.
pub(crate) struct Figure {
    pub(crate) name: &'static str,
    pub(crate) of_run: fn(&RunResult) -> f64,
    pub(crate) of_summary: fn(&Summary) -> Spread,
}

pub(crate) const FIGURES: [Figure; 3] = [
    Figure {
        name: "fairness",
        of_run: |run| run.fairness,
        of_summary: |summary| summary.fairness,
    },
    Figure {
        name: "weighted speedup",
        of_run: |run| run.weighted_speedup,
        of_summary: |summary| summary.weighted_speedup,
    },
    Figure {
        name: "max slowdown",
        of_run: |run| run.max_slowdown,
        of_summary: |summary| summary.max_slowdown,
    },
];

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0.0), |(sum, count), value| (sum + value, count + 1.0));
    sum / count
}

impl Results {
    /// With the settings that were changed.
    pub(crate) fn described_device(&self) -> String {
        let words = [&self.device].into_iter().chain(&self.device_changes);
        words.map(String::as_str).collect::<Vec<_>>().join(", ")
    }
}

impl RunResult {
    pub(super) fn new(excerpt: u32, run: &Run) -> Self {
        let flow = |flow: &FlowReport| FlowResult {
            name: flow.name.clone(),
            requests: flow.requests,
            iops: flow.iops,
            mean_us: flow.mean_us,
            p99_us: flow.p99_us,
            baseline_mean_us: flow.baseline_mean_us,
            slowdown: flow.common_slowdown,
            transaction_slowdown: flow.transaction_slowdown,
        };
        Self {
            excerpt,
            scheduler: label(run),
            fairness: run.common.fairness,
            weighted_speedup: run.common.weighted_speedup,
            max_slowdown: run.common.max_slowdown,
            slowdown_stdev: run.common.slowdown_stdev,
            worst_of_due: run.worst_of_due,
            kept_sum: run.kept_sum,
            flows: run.flows.iter().map(flow).collect(),
        }
    }
}

impl MixResult {
    fn under<'a>(&'a self, scheduler: &'a str) -> impl Iterator<Item = &'a RunResult> {
        self.runs
            .iter()
            .filter(move |run| run.scheduler == scheduler)
    }

    /// Over the excerpts.
    pub(crate) fn mean(&self, scheduler: &str, figure: &Figure) -> f64 {
        mean(self.under(scheduler).map(figure.of_run))
    }
}

impl Spread {
    fn new(mixes: &[MixResult], excerpts: u32, scheduler: &str, figure: &Figure) -> Self {
        let by_mix = || mixes.iter().map(|mix| mix.mean(scheduler, figure));
        let overall = mean(by_mix());
        let of_excerpt = |excerpt| {
            let runs = mixes.iter().flat_map(|mix| mix.under(scheduler));
            mean(runs.filter(|run| run.excerpt == excerpt).map(figure.of_run))
        };
        let by_excerpt = (1..=excerpts).map(of_excerpt);
        Self {
            mean: overall,
            stdev_of_mixes: mean(by_mix().map(|value| (value - overall).powi(2))).sqrt(),
            least_excerpt: by_excerpt.clone().fold(f64::INFINITY, f64::min),
            greatest_excerpt: by_excerpt.fold(0.0, f64::max),
        }
    }
}

/// For each scheduler, in the order in which they ran.
pub(super) fn summarise(mixes: &[MixResult], excerpts: u32) -> Vec<Summary> {
    let runs = mixes.iter().take(1).flat_map(|mix| &mix.runs);
    let summary = |run: &RunResult| {
        let [fairness, weighted_speedup, max_slowdown] =
            FIGURES.map(|figure| Spread::new(mixes, excerpts, &run.scheduler, &figure));
        Summary {
            scheduler: run.scheduler.clone(),
            fairness,
            weighted_speedup,
            max_slowdown,
        }
    };
    runs.filter(|run| run.excerpt == 1).map(summary).collect()
}
