// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What flows get with the disk to themselves. One run serves all that issue the same I/O.

use std::slice;
use std::time::Duration;

use anyhow::{Context, Result};

use super::contender::Contender;
use super::metrics;
use super::scenario::{Flow, Scenario};
use super::testbed::Testbed;
use crate::progress::Progress;

pub(super) struct Baselines<'a>(Vec<Baseline<'a>>);

struct Baseline<'a> {
    scenario: &'a Scenario,
    flow: &'a Flow,
    bytes_per_s: f64,
}

impl<'a> Baselines<'a> {
    pub(super) fn of(scenarios: &'a [Scenario]) -> Self {
        let mut baselines = Self(Vec::new());
        for scenario in scenarios.iter().filter(|scenario| scenario.wants_baseline) {
            for flow in &scenario.flows {
                if baselines.find(flow).is_none() {
                    baselines.0.push(Baseline {
                        scenario,
                        flow,
                        bytes_per_s: 0.0,
                    });
                }
            }
        }
        baselines
    }

    fn find(&self, flow: &Flow) -> Option<&Baseline<'a>> {
        self.0.iter().find(|baseline| baseline.flow.is_like(flow))
    }

    pub(super) fn durations(&self) -> impl Iterator<Item = Option<Duration>> + '_ {
        self.0.iter().map(|baseline| baseline.scenario.duration())
    }

    /// Runs each alone under `none`.
    pub(super) fn measure(&mut self, testbed: &Testbed, progress: &mut Progress) -> Result<()> {
        let none = Contender::plain("none");
        for baseline in &mut self.0 {
            let Baseline { scenario, flow, .. } = *baseline;
            let label = format!("{} of {} alone", flow.cgroup.display(), scenario.name);
            testbed.install(&none)?;
            let step = progress.step(&label);
            let measured = testbed.run(scenario, slice::from_ref(flow), &none, None, &step);
            baseline.bytes_per_s = measured
                .context(label)?
                .iter()
                .map(metrics::bytes_per_s)
                .sum();
        }
        Ok(())
    }

    /// Each flow's bytes a second alone, or nothing if the scenario wants no baseline.
    pub(super) fn rates(&self, scenario: &Scenario) -> Vec<f64> {
        let flows = scenario.flows.iter().filter(|_| scenario.wants_baseline);
        let found = flows.filter_map(|flow| self.find(flow));
        found.map(|baseline| baseline.bytes_per_s).collect()
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn scenarios_share_the_runs_of_like_flows() {
        let scenarios = ["fua-1w1r", "weights", "fua-1w3r"]
            .map(|name| Scenario::load(Path::new(name)).unwrap());
        let mut baselines = Baselines::of(&scenarios);
        assert_eq!(baselines.durations().count(), 2);
        baselines.0[1].bytes_per_s = 5.0;
        assert!(baselines.rates(&scenarios[1]).is_empty());
        assert_eq!(baselines.rates(&scenarios[2]), [0.0, 5.0, 5.0, 5.0]);
    }
}
