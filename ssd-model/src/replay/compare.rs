// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which simulations a replay needs, and how their outcomes are set against each other.

use std::collections::BTreeMap;

use super::plan::Plan;
use super::report::{FlowReport, Run};
use super::simulate::{simulate, Task};
use super::tenant::Evidence;
use super::{in_parallel, HostScheduler};
use crate::error::Result;
use crate::{Nanos, Scheduler};

/// Simulations, each listed once however many figures need it.
struct Tasks<'a> {
    everyone: Vec<usize>,
    /// The flows of each phase.
    phases: Vec<Vec<usize>>,
    list: Vec<Task<'a>>,
    places: BTreeMap<(String, String, Vec<usize>), usize>,
}

impl<'a> Tasks<'a> {
    /// Where the outcome will be.
    fn add(&mut self, host: &'a HostScheduler, scheduler: &'a Scheduler, flows: &[usize]) -> usize {
        let key = (host.to_string(), scheduler.to_string(), flows.to_vec());
        *self.places.entry(key).or_insert_with(|| {
            self.list.push(Task {
                host,
                scheduler,
                flows: flows.to_vec(),
            });
            self.list.len() - 1
        })
    }

    /// Flows that have a phase to themselves are alone already, and there they meet the drive as
    /// the earlier phases left it.
    fn alone(
        &mut self,
        host: &'a HostScheduler,
        scheduler: &'a Scheduler,
        flows: &[usize],
    ) -> usize {
        match self.phases.iter().any(|phase| phase == flows) {
            true => self.add(host, scheduler, &self.everyone.clone()),
            false => self.add(host, scheduler, flows),
        }
    }

    fn each_alone(
        &mut self,
        host: &'a HostScheduler,
        scheduler: &'a Scheduler,
        flows: &[usize],
    ) -> Vec<usize> {
        let alone = flows.chunks(1);
        alone
            .map(|flow| self.alone(host, scheduler, flow))
            .collect()
    }
}

/// By flow, how long it runs before another's `exitall` ends it. Such a job often has no end of
/// its own.
pub(super) fn lifetimes(plan: &Plan) -> Result<Vec<Option<Nanos>>> {
    if plan.workload.jobs.iter().all(|job| job.spec.exit.is_none()) {
        return Ok(Vec::new());
    }
    let task = Task {
        host: &HostScheduler::default(),
        scheduler: &plan.options.baseline,
        flows: (0..plan.workload.flows.len()).collect(),
    };
    Ok(simulate(plan, &task)?.lifetimes)
}

/// A run for each host scheduler with each of the device's.
pub(super) fn runs(plan: &Plan, schedulers: &[Scheduler]) -> Result<Vec<Run>> {
    let Plan {
        workload, options, ..
    } = *plan;
    let no_host = HostScheduler::default();
    let everyone: Vec<usize> = (0..workload.flows.len()).collect();
    let pairs = options
        .hosts
        .iter()
        .flat_map(|host| schedulers.iter().map(move |scheduler| (host, scheduler)));

    // The shared runs are the longest, so they go first.
    let mut tasks = Tasks {
        everyone: everyone.clone(),
        phases: workload.phases(),
        list: Vec::new(),
        places: BTreeMap::new(),
    };
    let shared: Vec<[usize; 2]> = pairs
        .clone()
        .map(|(host, scheduler)| [host, &no_host].map(|host| tasks.add(host, scheduler, &everyone)))
        .collect();
    let common = tasks.each_alone(&no_host, &options.baseline, &everyone);
    let alone: Vec<(Vec<usize>, Vec<usize>)> = pairs
        .map(|pair| {
            let (host, scheduler) = match options.baseline_only {
                true => (&no_host, &options.baseline),
                false => pair,
            };
            let flows = tasks.each_alone(host, scheduler, &everyone);
            let tenants = plan
                .tenants
                .iter()
                .map(|tenant| tasks.alone(&no_host, scheduler, &tenant.flows));
            (flows, tenants.collect())
        })
        .collect();

    let outcomes = in_parallel(&tasks.list, options.threads, |task| simulate(plan, task))?;
    let run = |(&[place, none], (flows_alone, tenants_alone)): (
        &[usize; 2],
        &(Vec<usize>, Vec<usize>),
    )| {
        let shared = &outcomes[place];
        let flows = workload.flows.iter().enumerate().map(|(index, flow)| {
            let [alone, common] =
                [flows_alone, &common].map(|places| outcomes[places[index]].flow(index));
            FlowReport {
                phase: workload.phase_of(index) + 1,
                ..FlowReport::new(&flow.name, &shared.flows[index], alone, common)
            }
        });
        let evidence = Evidence {
            shared,
            none: &outcomes[none],
            alone: tenants_alone
                .iter()
                .map(|&place| &outcomes[place])
                .collect(),
        };
        Run::new(
            &tasks.list[place],
            shared,
            flows.collect(),
            evidence.reports(plan),
        )
    };
    Ok(shared.iter().zip(&alone).map(run).collect())
}
