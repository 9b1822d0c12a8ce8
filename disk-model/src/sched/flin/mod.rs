// SPDX-License-Identifier: GPL-2.0 OR MIT

//! FLIN (Tavakkol et al., ISCA 2018): evens out the slowdowns of flows, in three stages.

mod arbitrate;
mod channels;
mod insert;
mod intensity;
mod jump;
mod select;

use super::baseline::ReadsFirst;
use super::{DieStages, Priority};
use crate::profile::Settings;
use crate::transaction::{FlashOp, Timing};
use crate::Nanos;
pub(super) use arbitrate::WeightedRoundRobin;

/// The defaults are the paper's. The last four are not in the paper, and are off.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Options {
    /// A stage that is off is replaced by `sprinkler`'s.
    pub stages: [bool; 3],
    pub epoch: Nanos,
    /// α_C: the rates of reading and writing, in bytes a second, that make a flow intense.
    pub intense_rate: [f64; 2],
    /// F_thr: the fairness below which the most slowed intense flow jumps the queue.
    pub fairness_threshold: f64,
    /// GC_FLIN: the free pages in a plane below which writes bring collection with them.
    pub collect_below_pages: u32,
    /// As in MQSim: a flow is classed at each die, against that die's part of the rates.
    pub intensity_per_die: bool,
    pub jump: jump::Limits,
    /// The estimate of the turnaround alone includes the wait for the channel.
    pub heeds_channels: bool,
    /// Stage 3 measures a wait against the turnaround alone, and not the service time.
    pub wait_over_alone: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            stages: [true; 3],
            epoch: Nanos(10_000_000),
            intense_rate: [32e6, 256e3],
            fairness_threshold: 0.6,
            collect_below_pages: 1024,
            intensity_per_die: false,
            jump: jump::Limits::default(),
            heeds_channels: false,
            wait_over_alone: false,
        }
    }
}

impl Options {
    pub(super) fn build(&self, settings: &Settings, flows: &[Priority]) -> DieStages {
        let dies = settings.dies() as usize;
        DieStages {
            insert: match self.stages[0] {
                true => Some(Box::new(insert::FairInsert::new(self, settings, flows))),
                false => None,
            },
            arbitrate: match self.stages[1] {
                true => Some(Box::new(WeightedRoundRobin::new(dies, flows))),
                false => None,
            },
            select: match self.stages[2] {
                true => Box::new(select::WaitBalance::new(self, dies, Timing::new(settings))),
                false => Box::new(ReadsFirst::SPRINKLER),
            },
        }
    }
}

/// 0 for reads and 1 for writes.
fn direction(op: FlashOp) -> usize {
    usize::from(op != FlashOp::Read)
}
