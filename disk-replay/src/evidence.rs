// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Judges the tenants: their due, what they kept and how long they waited.

use std::ops::Range;

use serde::Serialize;

use super::engine::Outcome;
use super::measure::Measured;
use super::plan::Plan;
use super::score::{self, Claim, Entitlement, Verdict, Waits};
use super::tenant::Tenant;
use super::Workload;
use crate::Nanos;

/// One cgroup among the others.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct TenantReport {
    /// The cgroup's path.
    pub name: String,
    /// The phase in which these flows start, from 1. A cgroup is listed once for each.
    pub phase: usize,
    /// The names of its flows.
    pub flows: Vec<String>,
    /// The part of its time that it has a request outstanding when it is alone.
    pub demand: f64,
    /// The part of its throughput alone that it should keep. See [`score::entitlements`].
    pub due: f64,
    /// Its throughput ÷ its throughput alone, unless it does nothing even then.
    pub kept: Option<f64>,
    /// What the host's scheduler takes that to be, from its first request on: what `fairio top` shows.
    pub estimated_kept: Option<f64>,
    /// The sum over its flows, but for programs in the background.
    pub bytes_per_s: f64,
    /// The same with the device to itself, and no scheduler in the host.
    pub alone_bytes_per_s: f64,
    /// From its first request, whatever its ramp, and with flushes.
    pub waits: Option<Waits>,
    /// Whether those are of a short program's transactions, and not of requests.
    pub per_transaction: bool,
    /// The same among the same tenants, with no scheduler in the host.
    pub none_waits: Option<Waits>,
    /// The one against the other, unless this run has no scheduler in the host either.
    pub verdict: Option<Verdict>,
    /// The longest that it had requests outstanding and none ended.
    pub shut_out_us: Option<f64>,
}

/// The simulations that the tenants of one run are judged by.
pub(super) struct Evidence<'a> {
    pub shared: &'a Outcome,
    /// The same with no scheduler in the host.
    pub none: &'a Outcome,
    /// For each tenant, a simulation in which it had the device to itself.
    pub alone: Vec<&'a Outcome>,
}

/// The time that at least one of `spans` covers.
fn covered(spans: impl Iterator<Item = Range<Nanos>>) -> Nanos {
    let mut spans: Vec<_> = spans.collect();
    spans.sort_by_key(|span| span.start);
    let (mut total, mut reached) = (Nanos::ZERO, Nanos::ZERO);
    for span in spans {
        total += span.end - span.start.max(reached);
        reached = reached.max(span.end);
    }
    total
}

impl Tenant {
    fn got<'a>(&'a self, outcome: &'a Outcome) -> impl Iterator<Item = &'a Measured> + Clone {
        self.flows.iter().map(|&flow| outcome.flow(flow))
    }

    /// `busy` is its time with a request outstanding in `alone`.
    fn claim(&self, shared: &Outcome, alone: &Outcome, busy: Nanos) -> Claim {
        let spans = |outcome| self.got(outcome).filter_map(|flow| flow.present.clone());
        let seconds = |span: Range<Nanos>| span.start.seconds()..span.end.seconds();
        let ramps = self.got(shared).map(|flow| flow.measured_from);
        Claim {
            cgroup: self.cgroup.clone(),
            demand: busy.ratio(covered(spans(alone)).max(Nanos(1))).min(1.0),
            present: spans(shared).map(seconds).collect(),
            measured_from: ramps.min().unwrap_or_default().seconds(),
        }
    }

    fn sum(&self, outcome: &Outcome, rate: fn(&Measured) -> f64) -> f64 {
        self.judged
            .iter()
            .map(|&flow| rate(outcome.flow(flow)))
            .sum()
    }

    fn estimated_kept(&self, shared: &Outcome) -> Option<f64> {
        let present = covered(self.got(shared).filter_map(|flow| flow.present.clone()));
        let lost = shared.lost(*self.flows.first()?)?;
        Some(1.0 - lost.ratio(present.max(Nanos(1))).min(1.0))
    }

    fn kept(&self, shared: &Outcome, alone: &Outcome) -> Option<f64> {
        let times = |&flow: &usize| Some(shared.progress(flow)?.against(alone.progress(flow)?));
        if let Some(times) = self.judged.iter().map(times).collect::<Option<Vec<_>>>() {
            let spent: f64 = times.iter().map(|time| time.1).sum();
            return (spent > 0.0).then(|| times.iter().map(|time| time.0).sum::<f64>() / spent);
        }
        let ratio = |rate: fn(&Measured) -> f64| {
            let alone = self.sum(alone, rate);
            (alone > 0.0).then(|| self.sum(shared, rate) / alone)
        };
        // A tenant that only discards moves no bytes.
        ratio(Measured::bytes_per_s).or_else(|| ratio(Measured::iops))
    }
}

impl Evidence<'_> {
    fn claims(&self, tenants: &[Tenant]) -> Vec<Claim> {
        let claim = |(index, tenant): (usize, &Tenant)| {
            let alone = self.alone[index];
            tenant.claim(self.shared, alone, alone.tenants[&index].busy)
        };
        tenants.iter().enumerate().map(claim).collect()
    }

    fn has_room_for_all(&self, entitled: &[Entitlement]) -> bool {
        let speed = |(index, &entitled): (usize, &Entitlement)| {
            let mean = |outcome: &Outcome| Some(outcome.tenants[&index].waits?.mean_us);
            Some((mean(self.alone[index])? / mean(self.none)?, entitled))
        };
        score::has_room_for_all(entitled.iter().enumerate().filter_map(speed))
    }

    pub(super) fn reports(&self, plan: &Plan) -> Vec<TenantReport> {
        let Workload { flows, weights, .. } = plan.workload;
        let claims = self.claims(&plan.tenants);
        let weight = |cgroup: &[String]| weights.get(cgroup).copied().unwrap_or_default().get();
        let entitled = score::entitlements(&claims, weight);
        let is_roomy = self.has_room_for_all(&entitled);
        let is_scheduled = !std::ptr::eq(self.shared, self.none);
        let is_short = |&flow: &usize| {
            let instance = plan.workload.program_of(flow);
            instance.is_some_and(|instance| instance.program.is_short())
        };
        let report = |(index, tenant): (usize, &Tenant)| {
            let (alone, watched) = (self.alone[index], self.shared.tenants[&index]);
            let none_waits = self.none.tenants[&index].waits;
            let compared = watched.waits.zip(none_waits).filter(|_| is_scheduled);
            let names = tenant.flows.iter().map(|&flow| flows[flow].name.clone());
            TenantReport {
                name: match tenant.cgroup[..] {
                    [] => "/".to_owned(),
                    _ => tenant.cgroup.join("/"),
                },
                phase: tenant.phase + 1,
                flows: names.collect(),
                demand: claims[index].demand,
                due: entitled[index].due,
                kept: tenant.kept(self.shared, alone),
                estimated_kept: tenant.estimated_kept(self.shared),
                bytes_per_s: tenant.sum(self.shared, Measured::bytes_per_s),
                alone_bytes_per_s: tenant.sum(alone, Measured::bytes_per_s),
                waits: watched.waits,
                per_transaction: tenant.judged.iter().all(is_short),
                none_waits,
                verdict: compared.map(|(got, none)| got.verdict(&none, &entitled[index], is_roomy)),
                shut_out_us: watched.waits.map(|_| watched.shut_out.0 as f64 / 1e3),
            }
        };
        plan.tenants.iter().enumerate().map(report).collect()
    }
}
