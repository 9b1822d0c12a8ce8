// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How far the most slowed flow jumps the queue. In the paper it passes every intense transaction.

use std::collections::VecDeque;

use crate::transaction::Transaction;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(in crate::sched) struct Limits {
    /// As in MQSim: it stops behind the flow's own transactions, and any that have jumped.
    pub in_order: bool,
    pub most_passed: usize,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            in_order: false,
            most_passed: usize::MAX,
        }
    }
}

impl Limits {
    /// The position nearest the head that a transaction of `flow` may take.
    pub(super) fn foremost(&self, queue: &VecDeque<Transaction>, flow: u16) -> usize {
        let is_barrier = |queued: &Transaction| queued.flow == flow || queued.has_jumped;
        let barrier = self.in_order.then(|| queue.iter().rposition(is_barrier));
        let behind_barrier = barrier.flatten().map_or(0, |last| last + 1);
        behind_barrier.max(queue.len().saturating_sub(self.most_passed))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transaction::{FlashOp, Purpose};

    #[test]
    fn in_order_a_jump_stops_behind_its_own_flow_and_earlier_jumps() {
        let queued = |(flow, has_jumped)| Transaction {
            has_jumped,
            ..Transaction::new(FlashOp::Read, Purpose::MapRead, flow, 0, 0)
        };
        let queue = [(0, true), (1, false), (0, false)].map(queued).into();
        for (in_order, expected) in [(false, [0, 0]), (true, [2, 1])] {
            let limits = Limits {
                in_order,
                ..Limits::default()
            };
            assert_eq!([1, 2].map(|flow| limits.foremost(&queue, flow)), expected);
        }
    }
}
