// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The three choices that follow from urgency.

use std::collections::VecDeque;

use super::ledger::{is_unqueued, Ledger};
use super::{Departure, Options};
use crate::profile::Settings;
use crate::sched::{Candidates, Choice, Levels, Running, Select, Watch};
use crate::transaction::{Timing, Transaction};
use crate::Nanos;

pub(super) struct ByUrgency {
    options: Options,
    timing: Timing,
    ledger: Ledger,
    /// FLIN's third stage, which still decides how much collection goes ahead of a write.
    flin: Box<dyn Select>,
    /// By die, the urgency of all its queued writes.
    queued_writes: Vec<f64>,
}

impl ByUrgency {
    pub(super) fn new(
        options: Options,
        settings: &Settings,
        flows: usize,
        flin: Box<dyn Select>,
    ) -> Self {
        Self {
            options,
            timing: Timing::new(settings),
            ledger: Ledger::new(options, settings, flows),
            flin,
            queued_writes: vec![0.0; settings.dies() as usize],
        }
    }

    /// Brings the most urgent transaction to the head, and returns the urgency of all.
    fn promote(&self, now: Nanos, queue: &mut VecDeque<Transaction>) -> f64 {
        let (mut sum, mut greatest, mut position) = (0.0, 0.0, 0);
        for (index, transaction) in queue.iter().enumerate() {
            let urgency = self.ledger.urgency(now, transaction);
            sum += urgency;
            if urgency > greatest {
                (greatest, position) = (urgency, index);
            }
        }
        if position > 0 && self.options.has(Departure::Order) {
            if let Some(most_urgent) = queue.remove(position) {
                queue.push_front(most_urgent);
            }
        }
        sum
    }

    /// Smith's rule: the greater urgency for each second of the die goes first.
    fn read_wins(&self, now: Nanos, read: &Transaction, write: &Transaction) -> bool {
        self.ledger.urgency(now, read) * write.service.seconds()
            >= self.ledger.urgency(now, write) * read.service.seconds()
    }
}

impl Watch for ByUrgency {
    fn arrived(&mut self, die: usize, busy: Nanos, new: &Transaction) {
        self.ledger.arrived(die, busy, new);
    }

    fn began(&mut self, die: usize, transaction: &Transaction) {
        self.ledger.began(die, transaction);
    }

    fn ended(&mut self, now: Nanos, die: usize, transaction: &Transaction) {
        self.ledger.ended(now, die, transaction);
    }

    fn reorder(&mut self, now: Nanos, die: usize, reads: &mut Levels, writes: &mut Levels) {
        self.ledger.update_prices(now);
        for queue in reads.iter_mut().filter(|queue| queue.len() > 1) {
            self.promote(now, queue);
        }
        let writes = writes.iter_mut().map(|queue| self.promote(now, queue));
        self.queued_writes[die] = writes.sum();
    }
}

impl Select for ByUrgency {
    fn choose(&mut self, candidates: &Candidates) -> Option<Choice> {
        match (candidates.read, candidates.write) {
            (Some(read), Some(write)) if self.options.has(Departure::Choice) => {
                if self.read_wins(candidates.now, read, write) {
                    return Some(Choice::Read);
                }
                self.flin.choose(&Candidates {
                    read: None,
                    ..*candidates
                })
            }
            _ => self.flin.choose(candidates),
        }
    }

    fn suspends(&self, candidates: &Candidates, running: &Running) -> bool {
        let now = candidates.now;
        let Some(read) = candidates
            .read
            .filter(|_| self.options.has(Departure::Suspension))
        else {
            return self.flin.suspends(candidates, running);
        };
        if is_unqueued(read) {
            return true;
        }
        if candidates
            .write
            .is_some_and(|write| !self.read_wins(now, read, write))
        {
            return false;
        }
        // Collection has the claim of the write that it is done for, and none of its own.
        let interrupted = match is_unqueued(running.transaction) {
            true => candidates.write,
            false => Some(running.transaction),
        };
        let interrupted = interrupted.map_or(0.0, |write| self.ledger.urgency(now, write));
        // The die does nothing while it suspends, so every write behind loses that time for good.
        let wasted = match running.is_suspended {
            true => Nanos::ZERO,
            false => self.timing.suspend(running.transaction.op),
        };
        let gain = self.ledger.urgency(now, read) * (running.remaining - wasted).seconds();
        let loss = interrupted * (wasted + read.service).seconds()
            + self.queued_writes[candidates.die] * wasted.seconds();
        gain > loss
    }

    fn watch(&mut self) -> Option<&mut dyn Watch> {
        Some(self)
    }
}
