// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Makes a job's requests, one at a time.

use std::ops::Range;

use fastrand::Rng;

use super::spec::{Spec, READ, WRITE};
use crate::error::{Error, Result};
use crate::replay::{Planned, Source};
use crate::{Command, Nanos, Op};

#[derive(Clone)]
pub(crate) struct Generator {
    spec: Spec,
    rng: Rng,
    /// The job's part of the device.
    start: u64,
    size: u64,
    /// By direction: what random offsets are multiples of, where a sequential request goes, and
    /// when the rate allows one.
    alignment: [u64; 3],
    position: [u64; 3],
    due: [Nanos; 3],
    bytes_left: u64,
    requests_left: u64,
    counted_from: Nanos,
    stop: Nanos,
    since_think: u32,
    writes_since_flush: u32,
}

impl Generator {
    /// One clone of a job whose file lies at `file` on the device.
    pub(crate) fn new(spec: &Spec, clone: u32, file: Range<u64>, seed: u64) -> Result<Self> {
        let file_bytes = file.end - file.start;
        let increment = spec
            .offset_increment
            .of(file_bytes)
            .saturating_mul(clone.into());
        let offset = spec.offset.of(file_bytes).saturating_add(increment);
        let room = file_bytes.saturating_sub(offset);
        let wanted = spec.size.map_or(room, |size| size.of(file_bytes));
        let size = wanted.min(room);
        let directions = spec.direction.map_or(READ..=WRITE, |only| only..=only);
        let longest = directions
            .map(|direction| spec.lengths[direction].bounds().1)
            .max();
        if let Some(longest) = longest.filter(|&longest| u64::from(longest) > size) {
            let cause = format!("the job has {size} bytes of the device after its offset, and a request of {longest}");
            return Err(Error::at(&spec.place, cause));
        }
        let per_loop = spec.io_size.map_or(wanted, |io_size| io_size.of(wanted));
        let counted_from = spec.start_delay + spec.ramp;
        Ok(Self {
            spec: spec.clone(),
            rng: Rng::with_seed(seed ^ spec.seed),
            start: file.start + offset,
            size,
            alignment: std::array::from_fn(|direction| {
                let shortest = spec.lengths[direction].bounds().0;
                spec.alignment[direction].unwrap_or(shortest).into()
            }),
            position: [0; 3],
            due: [spec.start_delay; 3],
            bytes_left: if spec.time_based {
                u64::MAX
            } else {
                per_loop.saturating_mul(spec.loops.into())
            },
            requests_left: spec
                .request_limit
                .map_or(u64::MAX, |limit| limit.saturating_mul(spec.loops.into())),
            counted_from,
            stop: spec
                .runtime
                .map_or(Nanos(u64::MAX / 2), |runtime| counted_from + runtime),
            since_think: 0,
            writes_since_flush: 0,
        })
    }

    fn direction(&mut self, now: Nanos) -> usize {
        match (self.spec.direction, self.spec.read_percent) {
            (Some(only), _) => only,
            (None, 0) => WRITE,
            (None, 100) => READ,
            (None, percent) => {
                let (drawn, other) = if self.rng.u32(..100) < percent {
                    (READ, WRITE)
                } else {
                    (WRITE, READ)
                };
                // As in fio, rates override the mix: the other goes while this one must wait.
                if self.due[drawn] > now.max(self.due[other]) {
                    other
                } else {
                    drawn
                }
            }
        }
    }

    fn offset(&mut self, direction: usize, bytes: u32) -> u64 {
        let last = self.size - u64::from(bytes);
        let percent = self.spec.random_percent[direction];
        let offset = if self.spec.random && (percent == 100 || self.rng.u32(..100) < percent) {
            let alignment = self.alignment[direction];
            self.rng.u64(..=last / alignment) * alignment
        } else if self.position[direction] > last {
            0
        } else {
            self.position[direction]
        };
        self.position[direction] = offset + u64::from(bytes);
        self.start + offset
    }

    fn pace(&mut self, direction: usize, bytes: u32) {
        let seconds = match (
            self.spec.bytes_per_second[direction],
            self.spec.requests_per_second[direction],
        ) {
            (0, 0) => return,
            (0, requests) => 1.0 / requests as f64,
            (rate, _) => f64::from(bytes) / rate as f64,
        };
        let spread = if self.spec.poisson {
            -(1.0 - self.rng.f64()).ln()
        } else {
            1.0
        };
        self.due[direction] += Nanos::from_micros(seconds * spread * 1e6);
    }

    fn flush(&mut self, at: Nanos, pause: Option<Nanos>) -> Planned {
        self.writes_since_flush = 0;
        Planned {
            at,
            pause,
            command: Command::FLUSH,
        }
    }
}

impl Source for Generator {
    fn next(&mut self, now: Nanos) -> Result<Option<Planned>> {
        if self.spec.flush_every > 0 && self.writes_since_flush >= self.spec.flush_every {
            return Ok(Some(self.flush(now, None)));
        }
        let direction = self.direction(now);
        let at = self.due[direction].max(now);
        if at >= self.stop || self.bytes_left == 0 || self.requests_left == 0 {
            self.requests_left = 0;
            let flush = self.spec.flush_at_end && self.writes_since_flush > 0;
            return Ok(flush.then(|| self.flush(now, Some(Nanos::ZERO))));
        }
        let bytes = self.spec.lengths[direction].draw(&mut self.rng);
        let op = match direction {
            READ => Op::Read,
            WRITE if self.spec.fua => Op::WriteFua,
            WRITE => Op::Write,
            _ => Op::Discard,
        };
        let command = Command {
            op,
            offset: self.offset(direction, bytes),
            bytes,
        };
        self.pace(direction, bytes);
        if at >= self.counted_from {
            self.bytes_left = self.bytes_left.saturating_sub(bytes.into());
            self.requests_left -= 1;
        }
        self.writes_since_flush = self.writes_since_flush.saturating_add(op.is_write().into());
        let mut pause = None;
        if self.spec.think > Nanos::ZERO {
            pause = (self.since_think == self.spec.think_every).then_some(self.spec.think);
            self.since_think = self.since_think % self.spec.think_every + 1;
        }
        Ok(Some(Planned { at, pause, command }))
    }
}
