// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stage 3, wait-balancing transaction selection: Algorithm 2 and Eq. 6 to 10.

use rustc_hash::FxHashMap;

use super::Options;
use crate::sched::{Candidates, Choice, Running, Select};
use crate::transaction::{FlashOp, Purpose, Timing, Transaction};
use crate::Nanos;

#[derive(Default)]
struct Die {
    /// NumWrites: by flow, since the die last erased.
    writes: FxHashMap<u16, u64>,
    /// By flow, the moves and erases still to be done before its next write.
    owed: FxHashMap<u16, u32>,
}

pub(super) struct WaitBalance {
    collect_below_pages: u32,
    wait_over_alone: bool,
    timing: Timing,
    dies: Vec<Die>,
}

impl WaitBalance {
    pub(super) fn new(options: &Options, dies: usize, timing: Timing) -> Self {
        Self {
            collect_below_pages: options.collect_below_pages,
            wait_over_alone: options.wait_over_alone,
            timing,
            dies: (0..dies).map(|_| Die::default()).collect(),
        }
    }

    /// Eq. 6 and 7: the wait of a transaction that starts at `start`, in units of its own service.
    fn proportional_wait(&self, transaction: &Transaction, start: Nanos) -> f64 {
        let unit = match self.wait_over_alone {
            true => transaction.alone.max(transaction.service),
            false => transaction.service,
        };
        (start - transaction.enqueued).ratio(unit)
    }

    /// The moves, and the erase that follows the last of them, that go ahead of `write`.
    fn owed(&self, candidates: &Candidates, write: &Transaction) -> u32 {
        let collection = candidates.collection;
        let all = collection.moves + 1;
        if collection.urgent {
            // Eq. 10 can give every flow nothing, and collection must keep up all the same.
            return all;
        }
        if collection.step.is_none() || collection.free_pages >= self.collect_below_pages {
            return 0;
        }
        let die = &self.dies[candidates.die];
        if let Some(&owed) = die.owed.get(&write.flow) {
            return owed.min(all);
        }
        // Eq. 10.
        let share = |own: u64, total: u64| own as f64 / total.max(1) as f64;
        let own_writes = die.writes.get(&write.flow).copied().unwrap_or(0);
        let valid = candidates.valid_by_flow;
        let moves = share(own_writes, die.writes.values().sum())
            * share(valid[usize::from(write.flow)], valid.iter().sum())
            * f64::from(collection.moves);
        match moves.round() as u32 {
            moves if moves == collection.moves => all,
            moves => moves,
        }
    }

    /// Eq. 9.
    fn collection_time(&self, candidates: &Candidates, owed: u32) -> Nanos {
        let moves = owed.min(candidates.collection.moves);
        let one_move =
            self.timing.page_service(FlashOp::Read) + self.timing.page_service(FlashOp::Program);
        one_move * moves.into() + self.timing.array(FlashOp::Erase) * (owed - moves).into()
    }

    /// Line 8, with Eq. 8: each is judged by its wait if the other went first.
    fn read_wins(
        &self,
        candidates: &Candidates,
        read: &Transaction,
        write: &Transaction,
        owed: u32,
    ) -> bool {
        let after_collection = candidates.now + self.collection_time(candidates, owed);
        self.proportional_wait(read, after_collection + write.service)
            > self.proportional_wait(write, after_collection + read.service)
    }

    fn collect(&mut self, candidates: &Candidates) -> Option<Choice> {
        if candidates.collection.step? == FlashOp::Erase {
            self.dies[candidates.die].writes.clear();
        }
        Some(Choice::Collect)
    }
}

impl Select for WaitBalance {
    fn choose(&mut self, candidates: &Candidates) -> Option<Choice> {
        let Some(write) = candidates.write else {
            // The second optimisation: collect when both slots are empty.
            return match candidates.read {
                Some(_) => Some(Choice::Read),
                None => self.collect(candidates),
            };
        };
        let owed = self.owed(candidates, write);
        if candidates
            .read
            .is_some_and(|read| self.read_wins(candidates, read, write, owed))
        {
            return Some(Choice::Read);
        }
        let die = &mut self.dies[candidates.die];
        if owed == 0 {
            die.owed.remove(&write.flow);
            *die.writes.entry(write.flow).or_default() += 1;
            return Some(Choice::Write);
        }
        let finishes_one = candidates.collection.step != Some(FlashOp::Read);
        die.owed.insert(write.flow, owed - u32::from(finishes_one));
        self.collect(candidates)
    }

    fn suspends(&self, candidates: &Candidates, running: &Running) -> bool {
        let Some(read) = candidates.read else {
            return false;
        };
        if running.transaction.purpose == Purpose::Collection {
            // Collection has the claim of the write that it is done for, and none of its own.
            return candidates.write.is_none_or(|write| {
                self.read_wins(candidates, read, write, self.owed(candidates, write))
            });
        }
        // The first optimisation. Time spent suspended counts as the write's wait.
        let write = running.transaction;
        let finish = candidates.now + running.remaining;
        self.proportional_wait(read, finish)
            > self.proportional_wait(write, finish + read.service - write.service)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::ftl::Collection;
    use crate::Profile;

    fn stage() -> WaitBalance {
        let timing = Timing::new(Profile::load("flin-paper").unwrap().ssd().unwrap());
        WaitBalance::new(&Options::default(), 1, timing)
    }

    fn queued(op: FlashOp, flow: u16, enqueued: Nanos) -> Transaction {
        Transaction {
            enqueued,
            service: stage().timing.page_service(op),
            ..Transaction::new(op, Purpose::MapWrite, flow, 0, 8192)
        }
    }

    fn at<'a>(now: Nanos, read: Option<&'a Transaction>, write: &'a Transaction) -> Candidates<'a> {
        Candidates {
            now,
            die: 0,
            read,
            write: Some(write),
            collection: Collection::default(),
            valid_by_flow: &[600, 400],
        }
    }

    #[test]
    fn a_write_wins_once_it_has_waited_longer_in_proportion() {
        // A fresh read would wait 1325 ÷ 100 of its service; a write needs 17.5 ms to match it.
        let write = queued(FlashOp::Program, 0, Nanos::ZERO);
        for (now, expected) in [(17_000_000, Choice::Read), (18_000_000, Choice::Write)] {
            let read = queued(FlashOp::Read, 1, Nanos(now));
            assert_eq!(
                stage().choose(&at(Nanos(now), Some(&read), &write)),
                Some(expected)
            );
        }
    }

    #[test]
    fn a_write_brings_its_flows_share_of_the_moves() {
        for (flow, urgent, expected) in [(0, false, 90), (1, false, 20), (1, true, 201)] {
            let mut stage = stage();
            stage.dies[0].writes.extend([(0, 30), (1, 10)]);
            let write = queued(FlashOp::Program, flow, Nanos::ZERO);
            let mut candidates = at(Nanos::ZERO, None, &write);
            candidates.collection = Collection {
                step: Some(FlashOp::Program),
                plane: 0,
                moves: 200,
                free_pages: 1000,
                urgent,
            };
            assert_eq!(stage.owed(&candidates, &write), expected);
            if !urgent {
                let collects = |_: &u32| stage.choose(&candidates) == Some(Choice::Collect);
                assert_eq!((0..1000).take_while(collects).count() as u32, expected);
            }
        }
    }
}
