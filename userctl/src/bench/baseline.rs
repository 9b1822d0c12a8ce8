// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What flows get with the disk to themselves. One run serves all that issue the same I/O.

use std::collections::{BTreeMap, BTreeSet};
use std::slice;
use std::time::Duration;

use anyhow::{Context, Result};

use super::contender::Contender;
use super::metrics;
use super::results::BaselineLoad;
use super::scenario::{Flow, Scenario};
use super::testbed::Testbed;
use crate::progress::Progress;

/// What is known of flows alone, by [`Scenario::load_of`].
type Known<T> = BTreeMap<String, T>;

/// The flows that have yet to run alone.
pub(super) struct Baselines<'a>(Vec<(&'a Scenario, &'a Flow)>);

impl<'a> Baselines<'a> {
    pub(super) fn missing<T>(scenarios: &'a [Scenario], known: &Known<T>) -> Self {
        let mut seen: BTreeSet<_> = known.keys().cloned().collect();
        let mut missing = Vec::new();
        for scenario in scenarios.iter().filter(|scenario| scenario.wants_baseline) {
            let flows = scenario.flows.iter();
            let new = flows.filter(|flow| seen.insert(scenario.load_of(flow)));
            missing.extend(new.map(|flow| (scenario, flow)));
        }
        Self(missing)
    }

    pub(super) fn durations(&self) -> impl Iterator<Item = Option<Duration>> + '_ {
        self.0.iter().map(|(scenario, _)| scenario.duration())
    }

    /// Runs each alone under `none`.
    pub(super) fn measure(
        self,
        testbed: &Testbed,
        progress: &mut Progress,
        rates: &mut Known<f64>,
        loads: &mut Known<BaselineLoad>,
    ) -> Result<()> {
        let none = Contender::plain("none");
        for (scenario, flow) in self.0 {
            let label = format!("{} of {} alone", flow.cgroup.display(), scenario.name);
            testbed.install(&none)?;
            let step = progress.step(&label);
            let measured = testbed.run(scenario, slice::from_ref(flow), &none, None, &step);
            let alone = measured.context(label)?.into_iter().sum();
            rates.insert(scenario.load_of(flow), metrics::bytes_per_s(&alone));
            loads.insert(scenario.load_of(flow), metrics::load(flow, &alone));
        }
        Ok(())
    }
}

/// What is known of each flow, or nothing if the scenario wants no baseline.
pub(super) fn of<T: Copy>(scenario: &Scenario, known: &Known<T>) -> Vec<T> {
    let flows = scenario.flows.iter().filter(|_| scenario.wants_baseline);
    let found = flows.filter_map(|flow| known.get(&scenario.load_of(flow)));
    found.copied().collect()
}

/// Earlier releases stored only rates. For a flow that never pauses, that is enough.
pub(super) fn infer_loads(
    scenarios: &[Scenario],
    rates: &Known<f64>,
    loads: &mut Known<BaselineLoad>,
) {
    for scenario in scenarios {
        for flow in scenario.flows.iter().filter(|flow| !flow.pauses()) {
            let key = scenario.load_of(flow);
            if rates.contains_key(&key) {
                loads.entry(key).or_insert(BaselineLoad {
                    demand: 1.0,
                    mean_wait_us: None,
                });
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use std::path::Path;

    use super::*;

    #[test]
    fn like_flows_run_alone_once() {
        let mut scenarios = ["fua-1w1r", "weights", "fua-1w3r"]
            .map(|name| Scenario::load(Path::new(name)).unwrap());
        scenarios[2].set_times(Some(10), None);
        let mut known = Known::new();
        let missing = Baselines::missing(&scenarios, &known).0;
        assert_eq!(missing.len(), 2);
        for ((scenario, flow), rate) in missing.into_iter().zip([1.0, 5.0]) {
            known.insert(scenario.load_of(flow), rate);
        }
        assert!(Baselines::missing(&scenarios, &known).0.is_empty());
        assert!(of(&scenarios[1], &known).is_empty());
        assert_eq!(of(&scenarios[2], &known), [1.0, 5.0, 5.0, 5.0]);
    }
}
