// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The firmware's part in each command: its time, and the wait for a buffer.
//!
//! One processor handles the commands in turn, which limits their rate. A further delay is not
//! shared, and only adds to latency. A command then waits until it has what it needs to start.

use std::collections::VecDeque;

use super::stalls::Stalls;
use crate::profile::Settings;
use crate::time::{Draws, Lane};
use crate::{Command, Nanos, Op};

/// The host's page. A command names its first one itself, and the rest in a list.
const PAGE_BYTES: u32 = 4096;

pub(super) struct Firmware {
    read_time: Nanos,
    write_time: Nanos,
    flush_time: Nanos,
    discard_time: Nanos,
    discard_us_per_byte: f64,
    stalls: Stalls,
    latency: Nanos,
    jitter_ns: f64,
    long_write_us: f64,
    write_us_per_byte: f64,
    draws: Draws,
    in_order: bool,
    busy_until: Nanos,
    last_ready: Nanos,
    /// When each command has been handled.
    ready: Lane,
    /// The commands that have not started, oldest first. The second queue is of reads that may
    /// pass the rest.
    waiting: [VecDeque<Waiting>; 2],
    /// How many of each queue's first commands have been handled.
    handled: [usize; 2],
    spare_reads: u32,
    /// When each flush has had its own time, and when the last of them has.
    flushed: Lane,
    last_flushed: Nanos,
}

#[derive(Clone, Copy)]
struct Waiting {
    command: u32,
    op: Op,
}

impl Firmware {
    /// `None` if every command starts as it is fetched.
    pub(super) fn new(settings: &Settings, seed: u64) -> Option<Self> {
        let firmware = &settings.firmware;
        (settings.packs() || *firmware != Default::default()).then(|| Self {
            read_time: Nanos::from_micros(firmware.read_us),
            write_time: Nanos::from_micros(firmware.write_us),
            flush_time: Nanos::from_micros(firmware.flush_us),
            discard_time: Nanos::from_micros(firmware.write_us + firmware.discard_us),
            discard_us_per_byte: firmware.discard_us_per_mib / f64::from(1 << 20),
            stalls: Stalls::new(settings, seed),
            flushed: Lane::default(),
            last_flushed: Nanos::ZERO,
            latency: Nanos::from_micros(firmware.latency_us),
            jitter_ns: firmware.jitter_us * 1e3,
            long_write_us: firmware.long_write_us,
            write_us_per_byte: firmware.write_us_per_kib / 1024.0,
            draws: Draws::default(),
            in_order: firmware.in_order,
            busy_until: Nanos::ZERO,
            last_ready: Nanos::ZERO,
            ready: Lane::default(),
            waiting: Default::default(),
            handled: [0; 2],
            spare_reads: match firmware.reads {
                0 => u32::MAX,
                reads => reads,
            },
        })
    }

    pub(super) fn next_event(&self) -> Nanos {
        self.ready.next().min(self.flushed.next())
    }

    pub(super) fn accept(&mut self, now: Nanos, command: u32, Command { op, bytes, .. }: Command) {
        let own_time = match op {
            Op::Read => self.read_time,
            Op::Discard => {
                self.discard_time + Nanos::from_micros(self.discard_us_per_byte * f64::from(bytes))
            }
            _ => self.write_time,
        };
        self.busy_until = self.stalls.past(self.busy_until.max(now)) + own_time;
        let jitter = Nanos((self.jitter_ns * self.draws.next()) as u64);
        let mut delay = self.latency + jitter;
        if op.is_write() && bytes > PAGE_BYTES {
            let rest = self.write_us_per_byte * f64::from(bytes - PAGE_BYTES);
            delay += Nanos::from_micros(self.long_write_us + rest);
        }
        self.last_ready = self.last_ready.max(self.busy_until + delay);
        let queue = usize::from(op == Op::Read && !self.in_order);
        self.ready.push(self.last_ready, queue as u32);
        self.waiting[queue].push_back(Waiting { command, op });
    }

    /// Whether any command has been handled by `now`, and waits to start.
    #[inline]
    pub(super) fn has_handled(&mut self, now: Nanos) -> bool {
        while let Some(queue) = self.ready.pop(now) {
            self.handled[queue as usize] += 1;
        }
        self.handled != [0; 2]
    }

    /// The next command that can start. One that cannot holds up the rest of its queue.
    #[inline]
    pub(super) fn release(&mut self, room_to_write: bool) -> Option<u32> {
        let can_start = |waiting: &Waiting| match waiting.op {
            Op::Read => self.spare_reads > 0,
            op => room_to_write || !op.is_write(),
        };
        let queue =
            (0..2).find(|&queue| self.handled[queue] > 0 && can_start(&self.waiting[queue][0]))?;
        let Waiting { command, op } = self.waiting[queue].pop_front()?;
        self.handled[queue] -= 1;
        self.spare_reads -= u32::from(op == Op::Read);
        Some(command)
    }

    /// Whether a flush that starts now must also wait for [`Firmware::flush_ended`].
    pub(super) fn times_flush(&mut self, now: Nanos, command: u32) -> bool {
        let is_timed = self.flush_time > Nanos::ZERO;
        if is_timed {
            self.last_flushed = self.last_flushed.max(now) + self.flush_time;
            self.flushed.push(self.last_flushed, command);
        }
        is_timed
    }

    #[inline]
    pub(super) fn flush_ended(&mut self, now: Nanos) -> Option<u32> {
        self.flushed.pop(now)
    }

    pub(super) fn read_ended(&mut self) {
        self.spare_reads += 1;
    }
}
