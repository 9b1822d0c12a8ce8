// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which runs a replay needs, and how their outcomes are set against each other.

use std::collections::BTreeMap;

use super::engine::{Outcome, Task};
use super::evidence::Evidence;
use super::host::{HostScheduler, NO_HOST};
use super::plan::Plan;
use super::report::{FlowReport, Run};
use crate::error::Result;
use crate::{Nanos, Scheduler};

/// Runs, each listed once however many figures need it.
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
                is_observed: false,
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
pub(super) fn lifetimes(
    plan: &Plan,
    run: impl FnOnce(&Task) -> Result<Outcome>,
) -> Result<Vec<Option<Nanos>>> {
    if plan.workload.jobs.iter().all(|job| job.spec.exit.is_none()) {
        return Ok(Vec::new());
    }
    Ok(run(&Task::baseline(plan))?.lifetimes)
}

/// Where among the tasks the outcomes are that one pair of schedulers is judged by.
struct Places {
    shared: usize,
    /// The same with no scheduler in the host.
    none: usize,
    flows_alone: Vec<usize>,
    tenants_alone: Vec<usize>,
}

/// Each host scheduler with each of the device's.
pub(super) struct Comparison<'a> {
    plan: &'a Plan<'a>,
    tasks: Vec<Task<'a>>,
    /// Each flow alone in the common baseline.
    common: Vec<usize>,
    pairs: Vec<Places>,
}

impl<'a> Comparison<'a> {
    pub(super) fn new(plan: &'a Plan<'a>, schedulers: &'a [Scheduler]) -> Self {
        let options = plan.options;
        let everyone: Vec<usize> = (0..plan.workload.flows.len()).collect();
        let pairs = options
            .hosts
            .iter()
            .flat_map(|host| schedulers.iter().map(move |scheduler| (host, scheduler)));

        // The shared runs are the longest, so they go first.
        let mut tasks = Tasks {
            everyone: everyone.clone(),
            phases: plan.workload.phases(),
            list: Vec::new(),
            places: BTreeMap::new(),
        };
        let shared: Vec<[usize; 2]> = pairs
            .clone()
            .map(|(host, scheduler)| {
                [host, &NO_HOST].map(|host| tasks.add(host, scheduler, &everyone))
            })
            .collect();
        for &[place, _] in &shared {
            tasks.list[place].is_observed = true;
        }
        let common = tasks.each_alone(&NO_HOST, &options.baseline, &everyone);
        let places = |(pair, [shared, none]): (_, [usize; 2])| {
            let (host, scheduler) = match options.baseline_only {
                true => (&NO_HOST, &options.baseline),
                false => pair,
            };
            Places {
                shared,
                none,
                flows_alone: tasks.each_alone(host, scheduler, &everyone),
                tenants_alone: (plan.tenants.iter())
                    .map(|tenant| tasks.alone(&NO_HOST, scheduler, &tenant.flows))
                    .collect(),
            }
        };
        Self {
            plan,
            pairs: pairs.zip(shared).map(places).collect(),
            tasks: tasks.list,
            common,
        }
    }

    pub(super) fn tasks(&self) -> &[Task<'a>] {
        &self.tasks
    }

    /// A run for each pair of schedulers, given the outcome of each task.
    pub(super) fn runs(&self, outcomes: &[Outcome]) -> Vec<Run> {
        let workload = self.plan.workload;
        let run = |places: &Places| {
            let shared = &outcomes[places.shared];
            let flows = workload.flows.iter().enumerate().map(|(index, flow)| {
                let [alone, common] = [&places.flows_alone, &self.common]
                    .map(|places| outcomes[places[index]].flow(index));
                FlowReport {
                    phase: workload.phase_of(index) + 1,
                    ..FlowReport::new(&flow.name, &shared.flows[index], alone, common)
                }
            });
            let alone = places.tenants_alone.iter().map(|&place| &outcomes[place]);
            let evidence = Evidence {
                shared,
                none: &outcomes[places.none],
                alone: alone.collect(),
            };
            let tenants = evidence.reports(self.plan);
            Run::new(&self.tasks[places.shared], shared, flows.collect(), tenants)
        };
        self.pairs.iter().map(run).collect()
    }
}
