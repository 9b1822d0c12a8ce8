// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sets a scenario's runs against the flows' dues, their runs alone, and the run under `none`.

use std::ops::{Add, Range};
use std::path::PathBuf;

use ssd_model::replay::score::{self, Claim, Entitlement, Waits};

use super::results::{BaselineLoad, FlowResult, Run};
use super::scenario::{Flow, Scenario};
use crate::fio::job::Job;

/// When a job runs, in seconds. One that does not say is taken to be there throughout.
fn span(job: &Job, horizon: f64) -> Range<f64> {
    let end = job.duration().map_or(horizon, |end| end.as_secs_f64());
    job.seconds("startdelay")..end
}

/// Without `loads`, every flow counts as busy.
pub(super) fn entitlements(scenario: &Scenario, loads: &[BaselineLoad]) -> Vec<Entitlement> {
    let ends = scenario.jobs().map(|job| span(job, 0.0));
    let horizon = ends.fold(0.0, |latest, span| {
        span.end.max(span.start + 1.0).max(latest)
    });
    let claim = |(index, flow): (usize, &Flow)| {
        let names = flow.cgroup.iter().map(|name| name.to_string_lossy().into());
        let ramp_end = |job: &Job| job.seconds("startdelay") + job.seconds("ramp_time");
        Claim {
            cgroup: names.collect(),
            demand: loads.get(index).map_or(1.0, |load| load.demand),
            present: flow.jobs.iter().map(|job| span(job, horizon)).collect(),
            measured_from: flow.jobs.iter().map(ramp_end).fold(horizon, f64::min),
        }
    };
    let claims: Vec<_> = scenario.flows.iter().enumerate().map(claim).collect();
    score::entitlements(&claims, |cgroup| {
        scenario.weights[&PathBuf::from_iter(cgroup)].get()
    })
}

/// The worse of a flow's requests and its syncs.
fn waits(flow: &FlowResult) -> Option<Waits> {
    let both = flow.latency_us.iter().chain(&flow.sync_latency_us);
    let both = both.map(|latency| Waits {
        mean_us: latency.mean,
        p99_us: latency.p99,
        longest_us: latency.max,
    });
    both.reduce(|a, b| Waits {
        mean_us: a.mean_us.max(b.mean_us),
        p99_us: a.p99_us.max(b.p99_us),
        longest_us: a.longest_us.max(b.longest_us),
    })
}

/// A flow that did nothing alone keeps no figure, and gets no verdict.
pub(super) fn judge(runs: &mut [Run], entitled: &[Entitlement], loads: &[BaselineLoad]) {
    for run in runs.iter_mut() {
        for (index, (flow, entitled)) in run.flows.iter_mut().zip(entitled).enumerate() {
            let alone = flow.alone_bytes_per_s.filter(|&alone| alone > 0.0);
            flow.kept = alone.map(|alone| flow.bytes_per_s / alone);
            flow.demand = loads.get(index).map(|load| load.demand);
            flow.due = entitled.due;
            flow.waits = waits(flow);
        }
        let flows = run.flows.iter();
        let of_due = flows.clone().filter_map(|flow| Some(flow.kept? / flow.due));
        run.worst_of_due = of_due.reduce(f64::min);
        run.kept_sum = flows.filter_map(|flow| flow.kept).reduce(Add::add);
    }
    let Some(none) = runs.iter().find(|run| run.is_unscheduled()) else {
        return;
    };
    let speed = |(index, (flow, &entitled)): (usize, (&FlowResult, _))| {
        let by_waits = || Some(loads.get(index)?.mean_wait_us? / flow.waits?.mean_us);
        (by_waits().or(flow.kept).unwrap_or(0.0), entitled)
    };
    let is_roomy = score::has_room_for_all(none.flows.iter().zip(entitled).enumerate().map(speed));
    let none: Vec<_> = none.flows.iter().map(|flow| flow.waits).collect();
    for run in runs {
        let is_scheduled = !run.is_unscheduled();
        for ((flow, &none), entitled) in run.flows.iter_mut().zip(&none).zip(entitled) {
            flow.none_waits = none;
            let compared = flow.waits.zip(none);
            let compared = compared.filter(|_| is_scheduled && flow.kept.is_some());
            flow.verdict = compared.map(|(got, none)| got.verdict(&none, entitled, is_roomy));
        }
    }
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeMap;

    use ssd_model::replay::score::Verdict;

    use super::*;
    use crate::bench::results::ScenarioResult;
    use crate::bench::{metrics, table};
    use crate::fio::report::{Latency, Transfer};
    use crate::fio::Measured;

    /// A flow whose reads all take `micros`.
    fn reader(iops: f64, micros: u64) -> Measured {
        let latency_ns = Latency {
            count: 1,
            mean: micros as f64 * 1e3,
            max: micros * 1000,
            ..Latency::default()
        };
        Measured {
            reads: vec![Transfer {
                iops,
                io_bytes: 1.0,
                runtime_ms: 1000,
                latency_ns,
                ..Transfer::default()
            }],
            ..Measured::default()
        }
    }

    #[test]
    fn a_light_flow_takes_little_and_is_flagged_if_it_waits() {
        let text = "[db]\ncgroup=sys/db\ncgroup_weight=1000\n[backup]\ncgroup=sys/backup\n\
                    [user]\nthinktime=200ms\n";
        let scenario = Scenario::parse("test", text).unwrap();
        let alone = [reader(9000.0, 100), reader(1000.0, 9000), reader(5.0, 100)];
        let loads = scenario.flows.iter().zip(&alone);
        let loads: Vec<_> = loads.map(|(flow, got)| metrics::load(flow, got)).collect();
        let run = |name: &str, measured: [Measured; 3]| {
            let rates = [9000.0, 1000.0, 5.0];
            metrics::score(
                &scenario,
                name.into(),
                BTreeMap::new(),
                &measured,
                &rates,
                None,
            )
        };
        let mut runs = vec![
            run(
                "ours",
                [
                    reader(4500.0, 200),
                    reader(90.0, 99_000),
                    reader(5.0, 99_000),
                ],
            ),
            run(
                "none",
                [reader(100.0, 9000), reader(990.0, 9000), reader(5.0, 9000)],
            ),
        ];
        judge(&mut runs, &entitlements(&scenario, &loads), &loads);
        let flows = &runs[0].flows;
        let dues = [0, 1, 2].map(|flow| (flows[flow].due * 1e3).round());
        assert_eq!(dues, [909.0, 91.0, 1000.0]);
        assert_eq!((runs[0].worst_of_due.unwrap() * 100.0).round(), 55.0);
        assert_eq!(
            [0, 1, 2].map(|flow| flows[flow].verdict.unwrap()),
            [Verdict::NoWorse, Verdict::Yields, Verdict::WorseOff]
        );
        let result = ScenarioResult {
            name: String::new(),
            jobs: String::new(),
            cores: None,
            ramp_s: Some(3.0),
            runs,
        };
        let row = table::score_rows(&result).unwrap()[3].join(" ");
        assert_eq!(
            row,
            "ours user 100.0% 100.0% 100.0% 99.0 9.00 99.0 9.00 WORSE OFF"
        );
        assert!(table::caveats(&result).any(|caveat| caveat.contains("ramp of 3 s")));
    }

    #[test]
    fn a_late_job_competes_only_while_it_runs() {
        let text = "[db]\ncgroup_weight=300\nstartdelay=3\nruntime=1\n[hog]\nruntime=5\n";
        let entitled = entitlements(&Scenario::parse("test", text).unwrap(), &[]);
        assert_eq!(
            [0, 1].map(|flow| (entitled[flow].due * 100.0).round()),
            [75.0, 85.0]
        );
    }
}
