// SPDX-License-Identifier: GPL-2.0 OR MIT

//! From fio's figures to shares, latencies and the papers' measures of fairness.

use std::collections::BTreeMap;
use std::{iter, slice};

use sched_core::CostTable;

use super::latency::pool;
use super::results::{BaselineLoad, FlowResult, Run};
use super::scenario::{Flow, Scenario};
use crate::fio::report::{Latency, Second, Transfer};
use crate::fio::Measured;
use crate::profile::Costs;

/// A run's figures, yet to be [judged](super::judge). `alone` holds each flow's bytes a second without the others, or nothing.
pub(super) fn score(
    scenario: &Scenario,
    scheduler: String,
    tunables: BTreeMap<String, String>,
    measured: &[Measured],
    alone: &[f64],
    costs: Option<&Costs>,
) -> Run {
    let seconds = common_seconds(measured);
    let served: Vec<_> = measured.iter().map(|flow| service(flow, costs)).collect();
    let steadily = measured
        .iter()
        .map(|flow| steady_service(flow, seconds, costs));
    let steadily: Vec<_> = steadily.collect();
    let (total, steady_total) = (served.iter().sum(), steadily.iter().sum());
    let flows = scenario.flows.iter().zip(measured).enumerate();
    let flows: Vec<_> = flows
        .map(|(index, (flow, measured))| {
            let seconds = first_seconds(measured, common_seconds(slice::from_ref(measured)));
            let bytes_by_second: Vec<_> = seconds.map(|bytes| bytes.read + bytes.written).collect();
            let alone = alone.get(index).copied();
            FlowResult {
                cgroup: flow.cgroup.display().to_string(),
                weight: scenario.weights[&flow.cgroup],
                demand: None,
                due: 0.0,
                kept: None,
                wanted_share: scenario.wanted_share(flow),
                share: ratio(served[index], total).unwrap_or(0.0),
                steady_share: ratio(steadily[index], steady_total),
                iops: transfers(measured).map(|transfer| transfer.iops).sum(),
                bytes_per_s: bytes_per_s(measured),
                read_bytes_per_s: rate(&measured.reads),
                write_bytes_per_s: rate(&measured.writes),
                min_bytes_per_s: bytes_by_second.iter().copied().reduce(f64::min),
                max_bytes_per_s: bytes_by_second.iter().copied().reduce(f64::max),
                bytes_by_second,
                alone_bytes_per_s: alone,
                slowdown: alone.and_then(|alone| ratio(alone, bytes_per_s(measured))),
                latency_us: pool(transfers(measured).map(|each| &each.latency_ns).collect()),
                sync_latency_us: pool(measured.syncs.iter().collect()),
                waits: None,
                none_waits: None,
                verdict: None,
            }
        })
        .collect();
    let error = |flow: &FlowResult| (flow.share / flow.wanted_share - 1.0).abs();
    let steady_error =
        |flow: &FlowResult| Some((flow.steady_share? / flow.wanted_share - 1.0).abs());
    Run {
        scheduler,
        label: None,
        worst_of_due: None,
        kept_sum: None,
        tunables,
        iops: flows.iter().map(|flow| flow.iops).sum(),
        bytes_per_s: measured.iter().map(bytes_per_s).sum(),
        share_error: flows.iter().map(error).fold(0.0, f64::max),
        steady_share_error: flows.iter().filter_map(steady_error).reduce(f64::max),
        proportionality_variation: proportionality_variation(&flows),
        fairness_factor: fairness_factor(&flows, |flow| flow.bytes_per_s),
        steady_fairness_factor: fairness_factor(&flows, |flow| {
            flow.bytes_by_second.iter().take(seconds).sum()
        }),
        flows,
    }
}

/// What a flow's run alone shows of its demand.
///
/// The mean number of its requests outstanding is a bound on the part of the time that it has one.
/// A job that is never told to pause is always busy: its gaps are fio's own, and too short to use.
pub(super) fn load(flow: &Flow, alone: &Measured) -> BaselineLoad {
    let requests = transfers(alone).map(|each| each.iops * each.latency_ns.mean / 1e9);
    let runtime_ms = transfers(alone)
        .map(|each| each.runtime_ms)
        .max()
        .unwrap_or(0);
    let syncing_ms = |syncs: &Latency| syncs.count as f64 * syncs.mean / 1e6;
    let syncs = ratio(alone.syncs.iter().map(syncing_ms).sum(), runtime_ms as f64);
    let latencies = transfers(alone).map(|each| &each.latency_ns).collect();
    let means = pool(latencies)
        .into_iter()
        .chain(pool(alone.syncs.iter().collect()));
    BaselineLoad {
        demand: match flow.pauses() {
            true => requests.chain(syncs).sum::<f64>().min(1.0),
            false => 1.0,
        },
        mean_wait_us: means.map(|latency| latency.mean).reduce(f64::max),
    }
}

pub(super) fn bytes_per_s(measured: &Measured) -> f64 {
    rate(&measured.reads) + rate(&measured.writes)
}

/// What shares are of: cost a second, or else bytes.
fn service(measured: &Measured, costs: Option<&Costs>) -> f64 {
    cost_per_s(&measured.reads, costs.map(|costs| &costs.read))
        + cost_per_s(&measured.writes, costs.map(|costs| &costs.write))
}

/// The service in the first `seconds`. fio's own figures include the time that a job's queue takes
/// to drain at the end, which is longer for large requests.
fn steady_service(measured: &Measured, seconds: usize, costs: Option<&Costs>) -> f64 {
    let per_byte =
        |transfers, table| ratio(cost_per_s(transfers, table), rate(transfers)).unwrap_or(0.0);
    let read = per_byte(&measured.reads, costs.map(|costs| &costs.read));
    let written = per_byte(&measured.writes, costs.map(|costs| &costs.write));
    let cost = |bytes: Second| bytes.read * read + bytes.written * written;
    first_seconds(measured, seconds).map(cost).sum()
}

/// Exact for a job with one size of request. Otherwise its mean size stands for all.
fn cost_per_s(transfers: &[Transfer], table: Option<&CostTable>) -> f64 {
    let Some(table) = table else {
        return rate(transfers);
    };
    let cost = |transfer: &Transfer| {
        transfer.iops * f64::from(table.cost(transfer.mean_bytes().round() as u32).0)
    };
    transfers.iter().map(cost).sum()
}

fn rate(transfers: &[Transfer]) -> f64 {
    let rates = transfers.iter().map(Transfer::bytes_per_s);
    // An empty sum is minus zero.
    rates.sum::<f64>() + 0.0
}

fn transfers(measured: &Measured) -> impl Iterator<Item = &Transfer> {
    measured.reads.iter().chain(&measured.writes)
}

fn ratio(dividend: f64, divisor: f64) -> Option<f64> {
    (divisor > 0.0).then(|| dividend / divisor)
}

/// The seconds in which every flow ran, but for the last, whose entry fio may not have lived to log.
fn common_seconds(flows: &[Measured]) -> usize {
    let runtime_ms = |flow| transfers(flow).map(|each| each.runtime_ms).max();
    // A flow that completed nothing has no runtime.
    let runtimes = flows.iter().filter_map(runtime_ms).filter(|&ms| ms > 0);
    (runtimes.min().unwrap_or(0) / 1000).saturating_sub(1) as usize
}

fn first_seconds(measured: &Measured, seconds: usize) -> impl Iterator<Item = Second> + '_ {
    let logged = measured.bytes_by_second.iter().copied();
    logged.chain(iter::repeat(Second::default())).take(seconds)
}

/// PV of the H+BFQ paper: the mean distance between wanted and measured throughput, both as
/// multiples of the lightest flow's.
fn proportionality_variation(flows: &[FlowResult]) -> Option<f64> {
    let by_share = |a: &&FlowResult, b: &&FlowResult| a.wanted_share.total_cmp(&b.wanted_share);
    let lightest = flows.iter().min_by(by_share)?;
    let distance = |flow: &FlowResult| {
        let measured = ratio(flow.share, lightest.share)?;
        Some((flow.wanted_share / lightest.wanted_share - measured).abs())
    };
    Some(flows.iter().map(distance).sum::<Option<f64>>()? / flows.len() as f64)
}

/// F of the TABS paper (Eq. 2), or its inverse if that is less. It needs a baseline, and flows
/// that only read beside flows that only write. As there, each flow counts as one issuer.
fn fairness_factor(flows: &[FlowResult], got: impl Fn(&FlowResult) -> f64) -> Option<f64> {
    let (writers, readers): (Vec<_>, Vec<_>) =
        flows.iter().partition(|flow| flow.write_bytes_per_s > 0.0);
    if writers.iter().any(|flow| flow.read_bytes_per_s > 0.0) {
        return None;
    }
    let part_of_fair_bandwidth = |flows: &[&FlowResult]| {
        let alone: Option<Vec<_>> = flows.iter().map(|flow| flow.alone_bytes_per_s).collect();
        let most = alone?.into_iter().reduce(f64::max)?;
        ratio(
            flows.iter().copied().map(&got).sum(),
            most * flows.len() as f64,
        )
    };
    let reads = part_of_fair_bandwidth(&readers)?;
    let writes = part_of_fair_bandwidth(&writers)?;
    ratio(reads.min(writes), reads.max(writes))
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;
    use crate::bench::judge;

    /// Scores a built-in scenario whose flows read and write at the given rates.
    fn run(name: &str, rates: &[(f64, f64)], alone: &[f64]) -> Run {
        let transfer = |io_bytes| {
            vec![Transfer {
                iops: 1.0,
                io_bytes,
                ..Transfer::default()
            }]
        };
        let measured = rates.iter().map(|&(read, write)| Measured {
            reads: transfer(read),
            writes: transfer(write),
            ..Measured::default()
        });
        let scenario = Scenario::load(Path::new(name)).unwrap();
        let measured: Vec<_> = measured.collect();
        let mut run = score(
            &scenario,
            String::new(),
            BTreeMap::new(),
            &measured,
            alone,
            None,
        );
        let entitled = judge::entitlements(&scenario, &[]);
        judge::judge(slice::from_mut(&mut run), &entitled, &[]);
        run
    }

    #[test]
    fn equal_throughput_at_weights_of_1_2_4_5() {
        let run = run("weights", &[(10.0, 0.0); 4], &[]);
        assert!((run.share_error - 2.0).abs() < 1e-9);
        assert!((run.proportionality_variation.unwrap() - 2.0).abs() < 1e-9);
        assert_eq!(run.fairness_factor, None);
    }

    #[test]
    fn the_steady_share_leaves_out_the_seconds_in_which_a_queue_drains() {
        let flow = |runtime_ms, read| Measured {
            reads: vec![Transfer {
                iops: 1.0,
                io_bytes: 1.0,
                runtime_ms,
                ..Transfer::default()
            }],
            bytes_by_second: [read, read, 9.0]
                .map(|read| Second { read, written: 0.0 })
                .into(),
            ..Measured::default()
        };
        let scenario = Scenario::load(Path::new("hog")).unwrap();
        let measured = [flow(9000, 100.0), flow(3500, 500.0)];
        let run = score(
            &scenario,
            String::new(),
            BTreeMap::new(),
            &measured,
            &[],
            None,
        );
        assert!((run.share_error - 2.0).abs() < 1e-9);
        assert!(run.steady_share_error.unwrap() < 1e-9);
        // Each flow still has all of its own timeline.
        assert_eq!(run.flows[0].bytes_by_second.len(), 8);
        assert_eq!(run.flows[1].bytes_by_second.len(), 2);
    }

    #[test]
    fn what_is_kept_is_of_the_throughput_alone() {
        let run = run("shallow", &[(50.0, 0.0), (300.0, 0.0)], &[100.0, 400.0]);
        assert_eq!(run.flows[0].kept, Some(0.5));
        assert_eq!(run.flows[0].due, 5.0 / 6.0);
        assert_eq!((run.worst_of_due, run.kept_sum), (Some(0.6), Some(1.25)));
    }

    #[test]
    fn a_starved_flow_leaves_no_figure_infinite() {
        let run = run("hog", &[(0.0, 0.0), (10.0, 0.0)], &[10.0, 10.0]);
        assert_eq!(run.share_error, 1.0);
        assert_eq!(run.proportionality_variation, None);
        assert_eq!(run.flows[0].slowdown, None);
        assert_eq!(run.worst_of_due, Some(0.0));
    }

    #[test]
    fn the_fairness_factor_compares_each_type_with_its_fair_bandwidth() {
        let factor = |write, read| {
            let rates = [(0.0, write), (read, 0.0), (read, 0.0)];
            run("fua-1w2r", &rates, &[273.0, 1530.0, 1530.0]).fairness_factor
        };
        assert_eq!(factor(91.0, 510.0), Some(1.0));
        assert_eq!(factor(182.0, 255.0), Some(0.25));
        assert_eq!(factor(45.5, 510.0), Some(0.5));
    }

    #[test]
    fn the_steady_fairness_factor_is_of_the_whole_seconds() {
        let drained = || {
            vec![Transfer {
                iops: 1.0,
                io_bytes: 1.0,
                runtime_ms: 2000,
                ..Transfer::default()
            }]
        };
        let writer = Measured {
            writes: drained(),
            bytes_by_second: vec![Second {
                read: 0.0,
                written: 40.0,
            }],
            ..Measured::default()
        };
        let reader = Measured {
            reads: drained(),
            bytes_by_second: vec![Second {
                read: 500.0,
                written: 0.0,
            }],
            ..Measured::default()
        };
        let scenario = Scenario::load(Path::new("fua-1w1r")).unwrap();
        let (measured, alone) = ([writer, reader], [100.0, 1000.0]);
        let run = score(
            &scenario,
            String::new(),
            BTreeMap::new(),
            &measured,
            &alone,
            None,
        );
        assert_eq!(run.steady_fairness_factor, Some(0.8));
    }
}
