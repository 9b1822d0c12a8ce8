// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Section 5.1: classes each flow's reads and writes by their rate in the last epoch.

use super::{direction, Options};
use crate::transaction::{FlashOp, Transaction};
use crate::Nanos;

#[derive(Clone, Copy, Default)]
struct Rate {
    bytes: u64,
    intense: bool,
}

pub(super) struct Intensity {
    epoch: Nanos,
    epoch_end: Nanos,
    intense_bytes: [f64; 2],
    flows: Vec<[Rate; 2]>,
}

impl Intensity {
    /// For a part of the device that is one of so many `parts`.
    pub(super) fn new(options: &Options, flows: usize, parts: usize) -> Self {
        Self {
            epoch: options.epoch,
            epoch_end: options.epoch,
            intense_bytes: options
                .intense_rate
                .map(|rate| rate * options.epoch.seconds() / parts as f64),
            flows: vec![Default::default(); flows],
        }
    }

    /// Counts an arrival. Epochs are closed here, not by a timer, so idle time costs nothing.
    pub(super) fn count(&mut self, new: &Transaction) {
        if new.enqueued >= self.epoch_end {
            let empty_epochs = (new.enqueued - self.epoch_end).0 / self.epoch.0;
            for flow in &mut self.flows {
                for (rate, threshold) in flow.iter_mut().zip(self.intense_bytes) {
                    rate.intense = empty_epochs == 0 && rate.bytes as f64 >= threshold;
                    rate.bytes = 0;
                }
            }
            self.epoch_end += self.epoch * (empty_epochs + 1);
        }
        self.flows[usize::from(new.flow)][direction(new.op)].bytes += u64::from(new.bytes);
    }

    pub(super) fn is_high(&self, flow: u16, op: FlashOp) -> bool {
        self.flows[usize::from(flow)][direction(op)].intense
    }
}
