// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The figures that a sweep takes from each run, and what their spread over seeds says.

use ssd_model::replay::{FlowReport, Run};
use statrs::distribution::{ContinuousCDF, StudentsT};
use statrs::statistics::Statistics;

const CONFIDENCE: f64 = 0.95;

/// A name, and how to find the figure if there is one.
type Metric<T> = (&'static str, fn(&T) -> Option<f64>);

const OF_RUN: [Metric<Run>; 11] = [
    ("fairness", |run| Some(run.common.fairness)),
    ("weighted_speedup", |run| Some(run.common.weighted_speedup)),
    ("max_slowdown", |run| Some(run.common.max_slowdown)),
    ("slowdown_stdev", |run| Some(run.common.slowdown_stdev)),
    ("worst_of_due", |run| run.worst_of_due),
    ("kept_sum", |run| Some(run.kept_sum)),
    ("write_amplification", |run| run.write_amplification),
    ("erases", |run| Some(run.flash.erases as f64)),
    ("least_block_erases", |run| {
        Some(run.flash.least_block_erases.into())
    }),
    ("most_block_erases", |run| {
        Some(run.flash.most_block_erases.into())
    }),
    ("read_cache_hits", |run| {
        Some(run.flash.read_cache_hits as f64)
    }),
];

const OF_FLOW: [Metric<FlowReport>; 10] = [
    ("iops", |flow| Some(flow.iops)),
    ("bytes_per_s", |flow| Some(flow.bytes_per_s)),
    ("mean_us", |flow| measured(flow.mean_us)),
    ("read_mean_us", |flow| flow.read_mean_us),
    ("write_mean_us", |flow| flow.write_mean_us),
    ("p50_us", |flow| measured(flow.p50_us)),
    ("p99_us", |flow| measured(flow.p99_us)),
    ("p999_us", |flow| measured(flow.p999_us)),
    ("max_us", |flow| measured(flow.max_us)),
    ("slowdown", |flow| flow.common_slowdown),
];

/// A flow with no requests has latencies of 0.
fn measured(micros: f64) -> Option<f64> {
    (micros > 0.0).then_some(micros)
}

pub(super) fn names() -> Vec<&'static str> {
    let names = OF_RUN.iter().map(|it| it.0);
    names.chain(OF_FLOW.iter().map(|it| it.0)).collect()
}

/// One figure of one pair of schedulers at one point.
pub(super) struct Series<'a> {
    /// Empty for a figure of the whole run.
    pub flow: &'a str,
    pub metric: &'static str,
    /// By seed.
    pub values: Vec<Option<f64>>,
}

/// `runs` differ only in their seeds. A figure that none of them has is left out.
pub(super) fn series<'a>(runs: &[&'a Run]) -> Vec<Series<'a>> {
    let of_run = OF_RUN.iter().map(|&(metric, find)| Series {
        flow: "",
        metric,
        values: runs.iter().map(|run| find(run)).collect(),
    });
    let flows = runs
        .iter()
        .take(1)
        .flat_map(|run| run.flows.iter().enumerate());
    let of_flows = flows.flat_map(|(index, flow)| {
        OF_FLOW.iter().map(move |&(metric, find)| Series {
            flow: &flow.name,
            metric,
            values: runs.iter().map(|run| find(&run.flows[index])).collect(),
        })
    });
    let is_measured = |series: &Series| series.values.iter().any(Option::is_some);
    of_run.chain(of_flows).filter(is_measured).collect()
}

#[derive(Debug, PartialEq)]
pub(super) struct Estimate {
    pub seeds: usize,
    pub mean: f64,
    /// This and the next need two seeds.
    pub stdev: Option<f64>,
    /// Half the width of the mean's confidence interval, by Student's t.
    pub margin: Option<f64>,
}

impl Series<'_> {
    pub(super) fn estimate(&self) -> Estimate {
        let values: Vec<f64> = self.values.iter().flatten().copied().collect();
        let seeds = values.len();
        let stdev = (seeds > 1).then(|| values.iter().std_dev());
        let student = StudentsT::new(0.0, 1.0, seeds as f64 - 1.0).ok();
        let reach = student.map(|it| it.inverse_cdf((1.0 + CONFIDENCE) / 2.0));
        Estimate {
            seeds,
            mean: values.iter().mean(),
            stdev,
            margin: (stdev.zip(reach)).map(|(stdev, reach)| reach * stdev / (seeds as f64).sqrt()),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn estimate(values: &[Option<f64>]) -> Estimate {
        let (flow, metric, values) = ("", "", values.to_vec());
        Series {
            flow,
            metric,
            values,
        }
        .estimate()
    }

    #[test]
    fn the_interval_is_students_over_the_seeds_that_have_the_figure() {
        // Tables give t = 4.303 for two degrees of freedom.
        let three = estimate(&[Some(1.0), None, Some(2.0), Some(3.0)]);
        assert_eq!((three.seeds, three.mean, three.stdev), (3, 2.0, Some(1.0)));
        assert!((three.margin.unwrap() - 4.303 / 3f64.sqrt()).abs() < 1e-3);
        assert_eq!(estimate(&[Some(1.0)]).margin, None);
    }
}
