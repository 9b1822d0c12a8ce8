// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Stage 1, fairness-aware queue insertion: Algorithm 1 and Eq. 3 to 5.

use std::collections::VecDeque;
use std::ops::Range;

use super::channels::AloneChannels;
use super::intensity::Intensity;
use super::{direction, jump, Options};
use crate::profile::Settings;
use crate::sched::{Insert, Priority};
use crate::transaction::Transaction;
use crate::Nanos;

/// One flow's history in one queue.
#[derive(Default)]
struct History {
    flow: u16,
    queued: u32,
    /// When its latest transaction would finish if the flow ran alone.
    alone_finish: Nanos,
    departed: u64,
    slowdown_sum: f64,
}

/// The least and greatest of some slowdowns.
#[derive(Clone, Copy)]
struct Spread {
    least: f64,
    greatest: f64,
}

impl Spread {
    const EMPTY: Self = Self {
        least: f64::INFINITY,
        greatest: 0.0,
    };

    fn with(self, slowdown: f64) -> Self {
        self.join(Self {
            least: slowdown,
            greatest: slowdown,
        })
    }

    fn join(self, other: Self) -> Self {
        Self {
            least: self.least.min(other.least),
            greatest: self.greatest.max(other.greatest),
        }
    }

    /// Eq. 2.
    fn fairness(self) -> f64 {
        self.least / self.greatest
    }
}

pub(super) struct FairInsert {
    /// One for the device, or one for each die.
    intensities: Vec<Intensity>,
    jump: jump::Limits,
    channels: Option<AloneChannels>,
    fairness_threshold: f64,
    /// Flows of different levels share a queue only when stage 2 is off.
    levels: Vec<Priority>,
    /// By die and direction, the flows that have been there.
    histories: Vec<[Vec<History>; 2]>,
    /// Scratch space for the first pass: the slowdowns ahead of each position.
    ahead: Vec<Spread>,
}

impl FairInsert {
    pub(super) fn new(options: &Options, settings: &Settings, flows: &[Priority]) -> Self {
        let dies = settings.dies() as usize;
        let level = |&priority| {
            if options.stages[1] {
                priority
            } else {
                Priority::default()
            }
        };
        let parts = if options.intensity_per_die { dies } else { 1 };
        Self {
            intensities: (0..parts)
                .map(|_| Intensity::new(options, flows.len(), parts))
                .collect(),
            jump: options.jump,
            channels: options
                .heeds_channels
                .then(|| AloneChannels::new(settings, flows.len())),
            fairness_threshold: options.fairness_threshold,
            levels: flows.iter().map(level).collect(),
            histories: (0..dies).map(|_| Default::default()).collect(),
            ahead: Vec::new(),
        }
    }

    fn part_of(&self, die: usize) -> usize {
        die.min(self.intensities.len() - 1)
    }

    fn history(&mut self, die: usize, of: &Transaction) -> &mut History {
        let histories = &mut self.histories[die][direction(of.op)];
        let index = histories.binary_search_by_key(&of.flow, |history| history.flow);
        let index = index.unwrap_or_else(|index| {
            let flow = of.flow;
            histories.insert(
                index,
                History {
                    flow,
                    ..History::default()
                },
            );
            index
        });
        &mut histories[index]
    }

    /// Eq. 3 and 4. The subtraction saturates, which is the floor that Eq. 4 lacks.
    fn estimate_alone(&mut self, die: usize, new: &Transaction) -> Nanos {
        let channels = self.channels.as_mut();
        let for_channel = channels.map_or(Nanos::ZERO, |channels| channels.wait(die, new));
        let history = self.history(die, new);
        let wait = match history.queued {
            0 => for_channel,
            _ => for_channel.max(history.alone_finish - new.enqueued),
        };
        history.queued += 1;
        history.alone_finish = new.enqueued + wait + new.service;
        wait + new.service
    }

    /// Lines 18 and 19: the intense flows are treated unfairly, and this one worst.
    fn is_worst_off(&self, die: usize, new: &Transaction) -> bool {
        let mut spread = Spread::EMPTY;
        let mut own = 0.0;
        for history in &self.histories[die][direction(new.op)] {
            let is_peer = self.intensities[self.part_of(die)].is_high(history.flow, new.op)
                && self.levels[usize::from(history.flow)] == self.levels[usize::from(new.flow)];
            if is_peer && history.departed > 0 {
                let mean = history.slowdown_sum / history.departed as f64;
                spread = spread.with(mean);
                if history.flow == new.flow {
                    own = mean;
                }
            }
        }
        own == spread.greatest && spread.fairness() < self.fairness_threshold
    }

    /// Section 5.3: the position in `region`, or just after it, that leaves the slowdowns of the
    /// region closest together. A tie goes to the position nearest the tail.
    fn fairest_position(
        &mut self,
        queue: &VecDeque<Transaction>,
        region: Range<usize>,
        busy: Nanos,
        new: &Transaction,
    ) -> usize {
        if region.is_empty() {
            return region.end;
        }
        // Eq. 5: what is waited so far, and then everything ahead.
        let slowdown =
            |of: &Transaction, start: Nanos| (start + of.service - of.enqueued).ratio(of.alone);
        let mut start = new.enqueued + busy;
        queue
            .range(..region.start)
            .for_each(|earlier| start += earlier.service);

        self.ahead.clear();
        let mut spread = Spread::EMPTY;
        for queued in queue.range(region.clone()) {
            self.ahead.push(spread);
            spread = spread.with(slowdown(queued, start));
            start += queued.service;
        }

        let mut best = (spread.with(slowdown(new, start)).fairness(), region.end);
        let mut behind = Spread::EMPTY;
        for (position, ahead) in region.zip(&self.ahead).rev() {
            let passed = &queue[position];
            start = start - passed.service;
            behind = behind.with(slowdown(passed, start + new.service));
            let fairness = ahead.join(behind).with(slowdown(new, start)).fairness();
            if fairness > best.0 {
                best = (fairness, position);
            }
        }
        best.1
    }
}

impl Insert for FairInsert {
    fn insert(
        &mut self,
        die: usize,
        busy: Nanos,
        queue: &mut VecDeque<Transaction>,
        mut new: Transaction,
    ) {
        let part = self.part_of(die);
        self.intensities[part].count(&new);
        new.alone = self.estimate_alone(die, &new);
        let is_low = |of: &Transaction| !self.intensities[part].is_high(of.flow, of.op);
        let after_last_low = queue.iter().rposition(is_low).map_or(0, |last| last + 1);
        let position = if is_low(&new) {
            self.fairest_position(queue, 0..after_last_low, busy, &new)
        } else if after_last_low == queue.len() {
            after_last_low
        } else if self.is_worst_off(die, &new) {
            new.has_jumped = true;
            after_last_low.max(self.jump.foremost(queue, new.flow))
        } else {
            self.fairest_position(queue, after_last_low..queue.len(), busy, &new)
        };
        queue.insert(position, new);
    }

    fn departed(&mut self, now: Nanos, die: usize, transaction: &Transaction) {
        let turnaround = now - transaction.enqueued + transaction.service;
        let history = self.history(die, transaction);
        history.queued -= 1;
        history.departed += 1;
        history.slowdown_sum += turnaround.ratio(transaction.alone);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transaction::{FlashOp, Purpose};

    const SERVICE: Nanos = Nanos(100_000);
    const SECOND_EPOCH: Nanos = Nanos(10_000_000);

    fn read(flow: u16, enqueued: Nanos) -> Transaction {
        Transaction {
            enqueued,
            service: SERVICE,
            ..Transaction::new(FlashOp::Read, Purpose::MapRead, flow, 0, 8192)
        }
    }

    fn settings() -> Settings {
        crate::Profile::load("flin-paper")
            .unwrap()
            .ssd()
            .unwrap()
            .clone()
    }

    /// A stage that has seen flows 0 and 1 read intensely in the first epoch, and flow 2 not.
    fn stage() -> FairInsert {
        let mut stage =
            FairInsert::new(&Options::default(), &settings(), &[Priority::default(); 3]);
        (0..100).for_each(|index| stage.intensities[0].count(&read(index % 2, Nanos::ZERO)));
        stage
    }

    fn order(stage: &mut FairInsert, arrivals: &[u16]) -> Vec<u16> {
        let mut queue = VecDeque::new();
        for &flow in arrivals {
            stage.insert(0, Nanos::ZERO, &mut queue, read(flow, SECOND_EPOCH));
        }
        queue.iter().map(|transaction| transaction.flow).collect()
    }

    #[test]
    fn a_light_flow_passes_all_intense_ones() {
        assert_eq!(order(&mut stage(), &[0, 0, 0, 2]), [2, 0, 0, 0]);
    }

    #[test]
    fn an_intense_flow_goes_where_slowdowns_are_closest() {
        // At the head, the slowdowns are 1, 2, 3/2, 4/3, 5/4. Second, they are 1, 2, 3/2, …
        // as well, and the tie goes to the later place. Any later, its own is 3 or more.
        assert_eq!(order(&mut stage(), &[0, 0, 0, 0, 1]), [0, 1, 0, 0, 0]);
    }

    #[test]
    fn the_most_slowed_flow_jumps_the_intense_part() {
        let mut stage = stage();
        for (flow, waited) in [(0, Nanos::ZERO), (1, SERVICE * 9)] {
            let mut queue = VecDeque::new();
            stage.insert(0, Nanos::ZERO, &mut queue, read(flow, Nanos::ZERO));
            stage.departed(waited, 0, &queue[0]);
        }
        assert_eq!(order(&mut stage, &[2, 0, 0, 1, 1]), [2, 1, 1, 0, 0]);
        stage.jump.most_passed = 1;
        assert_eq!(order(&mut stage, &[0, 0, 0, 1]), [0, 0, 1, 0]);
    }

    #[test]
    fn counted_by_die_a_flow_is_intense_only_where_it_reads() {
        let options = Options {
            intensity_per_die: true,
            ..Options::default()
        };
        let mut stage = FairInsert::new(&options, &settings(), &[Priority::default()]);
        for (die, at) in [(0, Nanos::ZERO); 10]
            .into_iter()
            .chain([0, 1].map(|die| (die, SECOND_EPOCH)))
        {
            stage.insert(die, Nanos::ZERO, &mut VecDeque::new(), read(0, at));
        }
        let is_high = |die: usize| stage.intensities[die].is_high(0, FlashOp::Read);
        assert_eq!([0, 1].map(is_high), [true, false]);
    }

    #[test]
    fn alone_a_flow_can_still_wait_for_its_channel() {
        for (heeds_channels, transfer) in [(false, 0), (true, 3 * 8192)] {
            let options = Options {
                heeds_channels,
                ..Options::default()
            };
            let mut stage = FairInsert::new(&options, &settings(), &[Priority::default(); 2]);
            // Dies 0 and 8 share a channel.
            let waits = [(0, 0), (0, 1), (1, 16), (0, 8)].map(|(flow, die)| {
                (stage.estimate_alone(die, &read(flow, Nanos::ZERO)) - SERVICE).0
            });
            assert_eq!(waits, [0, 0, 0, transfer]);
        }
    }

    #[test]
    fn a_flow_is_light_again_after_an_idle_epoch() {
        let mut stage = stage();
        stage.intensities[0].count(&read(2, SECOND_EPOCH * 2));
        assert!(!stage.intensities[0].is_high(0, FlashOp::Read));
    }
}
