// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the operator can set.

use core::fmt;

use sched_core::{
    parse_number, Cost, CostTable, Description, Direction, Flows, InvalidValue, Relaxed, Tunable,
    Weight,
};

pub(crate) struct Settings {
    /// 1 keeps the promise, and 0 shares by cost.
    pub(crate) isolate: Tunable,
    /// 1 keeps the promise's accounts, and holds nothing.
    pub(crate) observe: Tunable,
    /// The paper's C: the batch of a flow of average weight.
    pub(crate) base_batch: Tunable,
    /// The paper's Tmout.
    pub(crate) idle_timeout_us: Tunable,
    pub(crate) timer_period_us: Tunable,
    /// The service, summed over all flows, that a flow too slow for its share stays behind by.
    pub(crate) max_lag: Tunable,
    pub(crate) max_wait_ms: Tunable,
    /// The throughput that twice the depth must add. More favours exact shares, and less the total.
    pub(crate) min_gain_percent: Tunable,
    /// Zero has it found by measurement.
    pub(crate) fixed_depth: Tunable,
    pub(crate) read_weight: Tunable,
    pub(crate) write_weight: Tunable,
    pub(crate) read_cost: CostTable,
    pub(crate) write_cost: CostTable,
    pub(crate) flow_per_cpu: Relaxed<bool>,
}

impl Default for Settings {
    fn default() -> Self {
        Self {
            isolate: Tunable::new(1, 0..=1),
            observe: Tunable::new(0, 0..=1),
            base_batch: Tunable::new(16 << 10, 1..=16 << 20),
            idle_timeout_us: Tunable::new(1_000, 0..=100_000),
            timer_period_us: Tunable::new(200, 50..=100_000),
            max_lag: Tunable::new(2 << 20, 0..=Cost::MAX.0.into()),
            max_wait_ms: Tunable::max_wait_ms(),
            min_gain_percent: Tunable::new(3, 1..=90),
            fixed_depth: Tunable::new(0, 0..=65_536),
            read_weight: Tunable::new(100, 1..=10_000),
            write_weight: Tunable::new(100, 1..=10_000),
            read_cost: CostTable::default(),
            write_cost: CostTable::default(),
            flow_per_cpu: Relaxed::new(false),
        }
    }
}

impl Settings {
    #[inline]
    pub(crate) fn by_cost(&self) -> bool {
        self.isolate.get() == 0 && self.holds()
    }

    #[inline]
    pub(crate) fn holds(&self) -> bool {
        self.observe.get() == 0
    }

    #[inline]
    pub(crate) fn cost(&self, request: &Description) -> Cost {
        let table = match request.kind.direction() {
            Direction::Read => &self.read_cost,
            Direction::Write => &self.write_cost,
        };
        table.cost(request.charged_bytes())
    }

    /// The batches of all active flows together. A flow's own is its share of this.
    #[inline]
    pub(crate) fn round(&self, flows: Flows<'_>) -> Cost {
        let active = flows.active().max(1);
        Cost::saturating(self.base_batch.get().saturating_mul(active.into()))
    }

    pub(crate) fn show_flow(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        out.write_str(if self.flow_per_cpu.get() {
            "cpu"
        } else {
            "cgroup"
        })
    }

    pub(crate) fn store_flow(&self, text: &str) -> Result<(), InvalidValue> {
        self.flow_per_cpu.set(match text.trim_ascii() {
            "cpu" => true,
            "cgroup" => false,
            _ => return Err(InvalidValue),
        });
        Ok(())
    }
}

/// Writes `default 100`, then `CPU WEIGHT` for each CPU with another weight.
pub(crate) fn show_cpu_weights(flows: Flows<'_>, out: &mut dyn fmt::Write) -> fmt::Result {
    write!(out, "default {}", Weight::DEFAULT.get())?;
    (0..flows.cpus())
        .map(|cpu| (cpu, flows.weight(flows.cpu(cpu))))
        .filter(|&(_, weight)| weight != Weight::DEFAULT)
        .try_for_each(|(cpu, weight)| write!(out, "\n{cpu} {}", weight.get()))
}

/// Takes `CPU WEIGHT`.
pub(crate) fn store_cpu_weight(flows: Flows<'_>, text: &str) -> Result<(), InvalidValue> {
    let (cpu, weight) = text.trim_ascii().split_once(' ').ok_or(InvalidValue)?;
    let cpu = parse_number(cpu)?;
    if cpu >= flows.cpus().into() {
        return Err(InvalidValue);
    }
    flows.set_weight(flows.cpu(cpu as u32), weight.parse()?);
    Ok(())
}
