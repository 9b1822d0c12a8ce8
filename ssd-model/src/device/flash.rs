// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Channels and dies in time.
//!
//! A command holds the channel while it goes in, with its data if it programs. The die then works
//! alone. A page that was read holds the channel again to come out, and its die until then.

use std::collections::VecDeque;

use super::die::{Die, Dispatcher, Phase};
use crate::profile::{ChannelFirst, Settings};
use crate::sched::Running;
use crate::time::Timers;
use crate::transaction::{FlashOp, Transaction};
use crate::Nanos;

#[derive(Default)]
struct Channel {
    free_at: Nanos,
    /// Its timer is set for `free_at`. It is not when nothing waits for the channel.
    armed: bool,
    /// The die whose page is on the channel.
    unloading: Option<usize>,
    /// A die for each page that waits to come out.
    loaded: VecDeque<usize>,
    /// A bit for each of its dies that may have a command to start.
    ready: u64,
    /// Where the round-robin search of `ready` begins.
    turn: u32,
}

pub(super) struct Flash {
    pub dispatcher: Dispatcher,
    /// Transactions that have ended, for the controller.
    pub finished: Vec<Transaction>,
    dies: Vec<Die>,
    /// For each die, its channel and its bit there.
    wiring: Vec<(usize, u64)>,
    channels: Vec<Channel>,
    /// Each die has one, and each channel. They are apart because the channels' move more often.
    die_timers: Timers,
    channel_timers: Timers,
    first: ChannelFirst,
}

impl Flash {
    pub(super) fn new(settings: &Settings, dispatcher: Dispatcher) -> Self {
        let dies = settings.dies() as usize;
        let channels = settings.geometry.channels as usize;
        Self {
            dispatcher,
            finished: Vec::new(),
            dies: (0..dies).map(|_| Die::default()).collect(),
            wiring: (0..dies)
                .map(|die| (die % channels, 1 << (die / channels)))
                .collect(),
            channels: (0..channels).map(|_| Channel::default()).collect(),
            die_timers: Timers::new(dies),
            channel_timers: Timers::new(channels),
            first: settings.channel.first,
        }
    }

    pub(super) fn next_event(&self) -> Nanos {
        self.die_timers.first().0.min(self.channel_timers.first().0)
    }

    /// Whether a die has nothing queued, and its array is done with its last command.
    pub(super) fn is_free(&self, die: usize) -> bool {
        let die = &self.dies[die];
        die.queued == 0 && die.suspended.is_empty() && !matches!(die.phase, Phase::Array(_))
    }

    /// Queues a transaction, and returns the channel that should now be [`Flash::serve`]d.
    pub(super) fn enqueue(&mut self, now: Nanos, mut new: Transaction) -> usize {
        let ftl = &self.dispatcher.ftl;
        new.plane = ftl.plane_of(new.page);
        new.enqueued = now;
        new.service = self.dispatcher.timing.service(new.op, new.bytes);
        if new.op == FlashOp::Read {
            new.row = ftl.read_row(new.page);
        }
        let index = ftl.die_of(new.plane);
        let die = &mut self.dies[index];
        self.dispatcher.enqueue(index, die, new);
        let (channel, bit) = self.wiring[index];
        let may_start = match die.phase {
            Phase::Idle => true,
            Phase::Array(FlashOp::Read) | Phase::Unloading => false,
            Phase::Array(_) => new.op == FlashOp::Read,
        };
        self.channels[channel].ready |= bit * u64::from(may_start);
        channel
    }

    /// Ends the work that is due at `now`. Returns the channel that should be [`Flash::serve`]d
    /// once the controller has had its say, and whether an array has stopped.
    pub(super) fn step(&mut self, now: Nanos) -> (usize, bool) {
        let (at, index) = self.die_timers.first();
        if at <= now {
            self.die_timers.set(index, Nanos::MAX);
            let channel = self.wiring[index].0;
            let die = &mut self.dies[index];
            if die.phase == Phase::Array(FlashOp::Read) {
                die.phase = Phase::Unloading;
                for _ in &die.batch {
                    self.channels[channel].loaded.push_back(index);
                }
            } else {
                self.finished.append(&mut die.batch);
                self.release(index);
            }
            return (channel, true);
        }
        let channel = self.channel_timers.first().1;
        self.channel_timers.set(channel, Nanos::MAX);
        self.channels[channel].armed = false;
        if let Some(index) = self.channels[channel].unloading.take() {
            let batch = &mut self.dies[index].batch;
            self.finished.extend(batch.pop());
            if batch.is_empty() {
                self.release(index);
            }
        }
        (channel, false)
    }

    /// Gives a free channel its next work, or sees that a busy one will be looked at again.
    pub(super) fn serve(&mut self, now: Nanos, index: usize) {
        let channel = &self.channels[index];
        if channel.armed {
            return;
        }
        if channel.free_at <= now {
            let data_first = self.first == ChannelFirst::Data && !channel.loaded.is_empty();
            if data_first || !self.start_command(now, index) {
                self.start_unloading(now, index);
            }
        }
        let channel = &mut self.channels[index];
        if channel.unloading.is_some() || channel.ready != 0 || !channel.loaded.is_empty() {
            channel.armed = true;
            self.channel_timers.set(index, channel.free_at);
        }
    }

    fn release(&mut self, index: usize) {
        let die = &mut self.dies[index];
        die.phase = Phase::Idle;
        let has_work = die.queued > 0
            || !die.suspended.is_empty()
            || self.dispatcher.ftl.collection(index).step.is_some();
        let (channel, bit) = self.wiring[index];
        self.channels[channel].ready |= bit * u64::from(has_work);
    }

    fn start_unloading(&mut self, now: Nanos, channel: usize) {
        let channel = &mut self.channels[channel];
        channel.unloading = channel.loaded.pop_front();
        if let Some(page) = channel
            .unloading
            .and_then(|die| self.dies[die].batch.last())
        {
            channel.free_at = now + self.dispatcher.timing.transfer(page.bytes);
        }
    }

    fn start_command(&mut self, now: Nanos, index: usize) -> bool {
        while self.channels[index].ready != 0 {
            let channel = &mut self.channels[index];
            let way = (channel.ready.rotate_right(channel.turn).trailing_zeros() + channel.turn)
                % u64::BITS;
            channel.ready &= !(1 << way);
            if let Some(occupied) = self.start_die(now, way as usize * self.channels.len() + index)
            {
                self.channels[index].free_at = now + occupied;
                self.channels[index].turn = way + 1;
                return true;
            }
        }
        false
    }

    /// Starts a die's next command if it has one, and returns how long that holds the channel.
    fn start_die(&mut self, now: Nanos, index: usize) -> Option<Nanos> {
        let timing = self.dispatcher.timing;
        let die = &mut self.dies[index];
        let mut suspending = Nanos::ZERO;
        match die.phase {
            Phase::Array(FlashOp::Read) | Phase::Unloading => return None,
            Phase::Array(op) => {
                suspending = timing.suspend(op);
                let running = Running {
                    transaction: &die.batch[0],
                    remaining: die.until - now,
                };
                if running.remaining <= suspending
                    || !self.dispatcher.read_preempts(now, index, die, &running)
                {
                    return None;
                }
                die.suspended_remaining = running.remaining;
                std::mem::swap(&mut die.batch, &mut die.suspended);
                self.dispatcher.counters.suspensions += 1;
                self.dispatcher.load_read(now, index, die);
            }
            Phase::Idle if die.suspended.is_empty() => {
                if !self.dispatcher.load(now, index, die) {
                    return None;
                }
            }
            Phase::Idle => {
                let running = Running {
                    transaction: &die.suspended[0],
                    remaining: die.suspended_remaining,
                };
                if !self.dispatcher.read_preempts(now, index, die, &running) {
                    std::mem::swap(&mut die.batch, &mut die.suspended);
                    let remaining = std::mem::take(&mut die.suspended_remaining);
                    self.run_array(index, now + timing.command(1) + remaining);
                    return Some(timing.command(1));
                }
                self.dispatcher.load_read(now, index, die);
            }
        }
        let op = die.batch[0].op;
        let mut occupied = timing.command(die.batch.len());
        if op == FlashOp::Program {
            occupied += timing.transfer(die.batch.iter().map(|page| page.bytes).sum());
        }
        self.run_array(index, now + suspending + occupied + timing.array(op));
        Some(occupied)
    }

    fn run_array(&mut self, index: usize, until: Nanos) {
        let die = &mut self.dies[index];
        die.phase = Phase::Array(die.batch[0].op);
        die.until = until;
        self.die_timers.set(index, until);
    }
}
