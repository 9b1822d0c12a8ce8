// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Channels and dies in time.
//!
//! A command holds the channel while it goes in, with its data if it programs. The die then works
//! alone. A page that was read holds the channel again to come out, and its die until then.

use std::collections::VecDeque;

use strength_reduce::StrengthReducedU32;

use super::die::{Die, Dispatcher, Phase};
use super::slc::SlcCache;
use crate::ftl::Ftl;
use crate::profile::{ChannelFirst, Settings};
use crate::sched::Running;
use crate::time::Lane;
use crate::transaction::{FlashOp, Purpose, Transaction};
use crate::Nanos;

#[derive(Default)]
struct Channel {
    free_at: Nanos,
    /// It has an event at `free_at`. It has none when nothing waits for the channel.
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
    die_count: StrengthReducedU32,
    /// For each die, its channel and its bit there.
    wiring: Vec<(usize, u64)>,
    channels: Vec<Channel>,
    /// When dies finish reading, and when they finish programming or erasing.
    sensed: Lane,
    changed: Lane,
    /// When channels finish taking a page out, and when they finish putting a command in.
    unloaded: Lane,
    commanded: Lane,
    first: ChannelFirst,
    slc: Option<SlcCache>,
}

impl Flash {
    pub(super) fn new(settings: &Settings, dispatcher: Dispatcher) -> Self {
        let dies = settings.dies() as usize;
        let channels = settings.geometry.channels as usize;
        Self {
            dispatcher,
            finished: Vec::new(),
            dies: (0..dies).map(|_| Die::default()).collect(),
            die_count: StrengthReducedU32::new(settings.dies()),
            wiring: (0..dies)
                .map(|die| (die % channels, 1 << (die / channels)))
                .collect(),
            channels: (0..channels).map(|_| Channel::default()).collect(),
            sensed: Lane::default(),
            changed: Lane::default(),
            unloaded: Lane::default(),
            commanded: Lane::default(),
            first: settings.channel.first,
            slc: SlcCache::new(settings),
        }
    }

    pub(super) fn next_event(&self) -> Nanos {
        let dies = self.sensed.next().min(self.changed.next());
        dies.min(self.unloaded.next().min(self.commanded.next()))
    }

    /// The die of a plane or a page, both of which count across the dies first.
    pub(super) fn die_of(&self, number: u32) -> usize {
        (number % self.die_count) as usize
    }

    /// Whether a die has done a read, whose data has still to leave.
    pub(super) fn is_unloading(&self, die: usize) -> bool {
        self.dies[die].phase == Phase::Unloading
    }

    /// Whether a die has nothing queued, and its array is done with its last command.
    pub(super) fn is_free(&self, die: usize) -> bool {
        let die = &self.dies[die];
        die.queued == 0 && die.suspended.is_empty() && !matches!(die.phase, Phase::Array(_))
    }

    /// Queues a transaction, and returns the channel that should now be [`Flash::serve`]d.
    #[inline(always)]
    pub(super) fn enqueue(&mut self, now: Nanos, mut new: Transaction) -> usize {
        (new.plane, new.row) = match &self.dispatcher.ftl {
            Ftl::Striped(ftl) if new.op == FlashOp::Read => {
                (ftl.plane_of(new.page), ftl.read_row(new.page))
            }
            Ftl::Striped(ftl) => (ftl.plane_of(new.page), 0),
            Ftl::Packed(ftl) => ftl.plane_and_row(new.page),
        };
        new.enqueued = now;
        new.service = self.dispatcher.timing.service(new.op, new.bytes);
        let index = self.die_of(new.plane.into());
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

    /// Ends one piece of work that is due at `now`, if there is one. Returns the channel that should
    /// be [`Flash::serve`]d once the controller has had its say, whether an array has stopped, and the
    /// command that a page was read for. Any other transaction that has ended is in `finished`.
    #[inline(always)]
    pub(super) fn step(&mut self, now: Nanos) -> Option<(usize, bool, Option<u32>)> {
        if let Some(index) = self.sensed.pop(now) {
            let (index, channel) = (index as usize, self.wiring[index as usize].0);
            self.dies[index].phase = Phase::Unloading;
            for _ in &self.dies[index].batch {
                self.channels[channel].loaded.push_back(index);
            }
            return Some((channel, true, None));
        }
        if let Some(index) = self.changed.pop(now) {
            for page in &self.dies[index as usize].batch {
                self.dispatcher.ended(now, index as usize, page);
            }
            self.finished.append(&mut self.dies[index as usize].batch);
            self.release(index as usize);
            return Some((self.wiring[index as usize].0, true, None));
        }
        let channel = self.unloaded.pop(now).or_else(|| self.commanded.pop(now))? as usize;
        self.channels[channel].armed = false;
        let mut read_for = None;
        if let Some(index) = self.channels[channel].unloading.take() {
            let batch = &mut self.dies[index].batch;
            if let Some(page) = batch.last() {
                self.dispatcher.ended(now, index, page);
                match page.purpose {
                    Purpose::HostRead { command } => read_for = Some(command),
                    _ => self.finished.push(*page),
                }
                batch.pop();
            }
            if batch.is_empty() {
                self.release(index);
            }
        }
        Some((channel, false, read_for))
    }

    /// Gives a free channel its next work, or sees that a busy one will be looked at again.
    #[inline(always)]
    pub(super) fn serve(&mut self, now: Nanos, index: usize) {
        let channel = &self.channels[index];
        if channel.armed {
            return;
        }
        if channel.free_at <= now {
            let data_first = self.first == ChannelFirst::Data && !channel.loaded.is_empty();
            if data_first || channel.ready == 0 || !self.start_command(now, index) {
                self.start_unloading(now, index);
            }
        }
        let channel = &mut self.channels[index];
        if channel.unloading.is_some() {
            channel.armed = true;
            self.unloaded.push(channel.free_at, index as u32);
        } else if channel.ready != 0 || !channel.loaded.is_empty() {
            channel.armed = true;
            self.commanded.push(channel.free_at, index as u32);
        }
    }

    #[inline(always)]
    fn release(&mut self, index: usize) {
        let die = &mut self.dies[index];
        die.phase = Phase::Idle;
        let has_work = (die.queued > 0)
            | !die.suspended.is_empty()
            | self.dispatcher.ftl.collection(index).step.is_some();
        let (channel, bit) = self.wiring[index];
        self.channels[channel].ready |= bit * u64::from(has_work);
    }

    #[inline]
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

    #[inline(never)]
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
        let die = &mut self.dies[index];
        self.dispatcher.reorder(now, index, die);
        let mut suspending = Nanos::ZERO;
        match die.phase {
            Phase::Array(FlashOp::Read) | Phase::Unloading => return None,
            Phase::Array(op) => {
                suspending = self.dispatcher.timing.suspend(op);
                let running = Running {
                    transaction: &die.batch[0],
                    remaining: die.until - now,
                    is_suspended: false,
                };
                if running.remaining <= suspending
                    || !self.dispatcher.read_preempts(now, index, die, &running)
                {
                    return None;
                }
                die.suspended_remaining = running.remaining;
                self.changed.cancel(index as u32);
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
                    is_suspended: true,
                };
                if !self.dispatcher.read_preempts(now, index, die, &running) {
                    std::mem::swap(&mut die.batch, &mut die.suspended);
                    let remaining = std::mem::take(&mut die.suspended_remaining);
                    let occupied = self.dispatcher.timing.command(1);
                    self.run_array(index, now + occupied + remaining);
                    return Some(occupied);
                }
                self.dispatcher.load_read(now, index, die);
            }
        }
        let (op, timing) = (die.batch[0].op, &self.dispatcher.timing);
        let mut occupied = timing.command(die.batch.len());
        let mut array = timing.array_for(op, &die.batch);
        if op == FlashOp::Program {
            occupied += timing.transfer(die.batch.iter().map(|page| page.bytes).sum());
            if let Some(slc) = &mut self.slc {
                array = slc.program(now + occupied, die.batch.len(), array);
            }
        }
        self.run_array(index, now + suspending + occupied + array);
        Some(occupied)
    }

    #[inline(always)]
    fn run_array(&mut self, index: usize, until: Nanos) {
        let die = &mut self.dies[index];
        die.phase = Phase::Array(die.batch[0].op);
        die.until = until;
        match die.batch[0].op {
            FlashOp::Read => self.sensed.push(until, index as u32),
            _ => self.changed.push(until, index as u32),
        }
    }
}
