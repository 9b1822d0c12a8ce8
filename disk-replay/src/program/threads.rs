// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The threads of a running program.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use fastrand::Rng;

use super::file::{Instance, Program, Step};
use crate::error::{Error, Result};
use crate::{Command, Nanos, Op};

/// What a program does next.
pub(crate) enum Turn {
    Send {
        command: Command,
        thread: u32,
        /// The thread moves to a new cgroup first.
        moves: bool,
    },
    /// Until then, or until a request completes.
    Sleep(Nanos),
    End,
}

/// How far a program came. Its steps differ too much for its bytes to show that.
#[derive(Clone, Debug)]
pub(crate) struct Progress {
    /// For each step, the requests done and the time that they took.
    steps: Vec<(u64, Nanos)>,
    /// The means stand for the pauses that were drawn, which steadies the figures.
    thought: Nanos,
}

impl Progress {
    /// The time that this much takes at the pace of `alone`, and the time that it took.
    pub(crate) fn against(&self, alone: &Self) -> (f64, f64) {
        let (mut worth, mut spent) = (self.thought.seconds(), self.thought.seconds());
        for (&(done, time), &(done_alone, time_alone)) in self.steps.iter().zip(&alone.steps) {
            if done_alone > 0 {
                worth += time_alone.seconds() * done as f64 / done_alone as f64;
                spent += time.seconds();
            }
        }
        (worth, spent)
    }
}

struct Thread {
    step: usize,
    sent: u64,
    done: u64,
    /// When its transaction was due.
    began: Nanos,
    /// Up to when its time is in the [`Progress`].
    counted: Nanos,
    /// When its latest request was done.
    answered: Nanos,
    position: u64,
    is_awake: bool,
    rng: Rng,
}

pub(crate) struct Threads<'a> {
    program: &'a Program,
    is_short: bool,
    end: Nanos,
    region: Range<u64>,
    threads: Vec<Thread>,
    /// The threads that have something to send, by when.
    wakes: BinaryHeap<Reverse<(Nanos, u32)>>,
    /// When the latest paced transaction was due. Its generator is apart, so that every scheduler
    /// meets the same arrivals.
    arrivals: (Nanos, Rng),
    progress: Progress,
}

fn exponential(rng: &mut Rng, mean: Nanos) -> Nanos {
    Nanos((-(1.0 - rng.f64()).ln() * mean.0 as f64) as u64)
}

impl Thread {
    fn has_room(&self, step: &Step) -> bool {
        self.sent < step.count && self.sent - self.done < step.depth.into()
    }

    fn command(&mut self, step: &Step, region: &Range<u64>) -> Command {
        if step.op == Op::Flush {
            return Command::FLUSH;
        }
        let bytes = u64::from(step.bytes);
        let places = (region.end - region.start) / bytes;
        let place = match step.is_sequential {
            true => self.position.div_ceil(bytes) % places,
            false => self.rng.u64(..places),
        };
        if step.is_sequential {
            self.position = (place + 1) * bytes;
        }
        Command {
            op: step.op,
            offset: region.start + place * bytes,
            bytes: step.bytes,
        }
    }
}

impl<'a> Threads<'a> {
    /// The program works within `region`, and for no longer than `limit`.
    pub(crate) fn new(
        instance: &'a Instance,
        region: Range<u64>,
        limit: Option<Nanos>,
        seed: u64,
    ) -> Result<Self> {
        let (program, Range { start, end }) = (&*instance.program, instance.during.clone());
        let room = region.end - region.start;
        if let Some(step) = program.steps.iter().find(|step| room < step.bytes.into()) {
            let cause = format!(
                "a request of {} bytes exceeds the {room} that it has of the device",
                step.bytes
            );
            return Err(Error::at(&instance.name, cause));
        }
        let mut rng = Rng::with_seed(seed);
        let mut all = Self {
            program,
            is_short: program.is_short(),
            end: limit.map_or(end, |limit| end.min(start + limit)),
            region,
            threads: Vec::new(),
            wakes: BinaryHeap::new(),
            arrivals: (start, rng.fork()),
            progress: Progress {
                steps: vec![(0, Nanos::ZERO); program.steps.len()],
                thought: Nanos::ZERO,
            },
        };
        for number in 0..program.threads {
            let began = all.next_transaction(start);
            all.wakes.push(Reverse((began, number)));
            all.threads.push(Thread {
                step: 0,
                sent: 0,
                done: 0,
                began,
                counted: began,
                answered: start,
                position: room / u64::from(program.threads) * u64::from(number),
                is_awake: true,
                rng: rng.fork(),
            });
        }
        Ok(all)
    }

    /// When the transaction is due that a thread takes up, which is `free` then.
    fn next_transaction(&mut self, free: Nanos) -> Nanos {
        let (latest, rng) = &mut self.arrivals;
        self.program.every.map_or(free, |gap| {
            *latest += exponential(rng, gap);
            *latest
        })
    }

    pub(crate) fn next(&mut self, now: Nanos) -> Turn {
        let (at, number) = match self.wakes.peek() {
            _ if now >= self.end => return Turn::End,
            Some(&Reverse(wake)) => wake,
            None => return Turn::Sleep(self.end),
        };
        if at > now {
            return Turn::Sleep(at.min(self.end));
        }
        let thread = &mut self.threads[number as usize];
        let step = &self.program.steps[thread.step];
        let moves = self.program.new_cgroups && thread.step == 0 && thread.sent == 0;
        thread.sent += 1;
        if !thread.has_room(step) {
            thread.is_awake = false;
            self.wakes.pop();
        }
        Turn::Send {
            command: thread.command(step, &self.region),
            thread: number,
            moves,
        }
    }

    /// A request that was sent at `sent` is done. Returns the wait that this ends, if any: that of
    /// a short program's transaction, or of any other's request.
    pub(crate) fn complete(&mut self, number: u32, sent: Nanos, now: Nanos) -> Option<Nanos> {
        let thread = &mut self.threads[number as usize];
        let step = &self.program.steps[thread.step];
        let (done, spent) = &mut self.progress.steps[thread.step];
        (*done, *spent) = (*done + 1, *spent + (now - thread.counted));
        (thread.done, thread.answered) = (thread.done + 1, now);
        let (mut wait, mut wake) = ((!self.is_short).then(|| now - sent), now);
        if thread.done == step.count {
            wake += exponential(&mut thread.rng, step.think);
            self.progress.thought += step.think;
            thread.step = (thread.step + 1) % self.program.steps.len();
            (thread.sent, thread.done) = (0, 0);
            if thread.step == 0 {
                wait = wait.or(Some(now - thread.began));
                let began = self.next_transaction(wake);
                self.threads[number as usize].began = began;
                wake = wake.max(began);
            }
        }
        let thread = &mut self.threads[number as usize];
        thread.counted = wake;
        if !thread.is_awake && thread.has_room(&self.program.steps[thread.step]) {
            thread.is_awake = true;
            self.wakes.push(Reverse((wake, number)));
        }
        wait
    }

    /// Once it has ended: the longest that an unfinished transaction had waited.
    pub(crate) fn longest_unfinished(&self) -> Nanos {
        let waited = |thread: &Thread| self.end.max(thread.answered) - thread.began;
        let waits = self.threads.iter().filter(|_| self.is_short).map(waited);
        waits.max().unwrap_or_default()
    }

    /// A paced program has none to show: its arrivals set its throughput.
    pub(crate) fn progress(&self) -> Option<Progress> {
        self.program.every.is_none().then(|| self.progress.clone())
    }
}
