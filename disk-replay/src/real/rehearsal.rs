// SPDX-License-Identifier: GPL-2.0 OR MIT

//! An imaginary disk of round figures, on which a workload shows how much it would write.

use std::collections::VecDeque;

use crate::disk::{Disk, Polled};
use crate::error::Result;
use crate::{Command, Nanos, Op};

/// The speed of the disk that a [`Forecast`](super::Forecast) is for.
pub const NOMINAL_BYTES_PER_S: u64 = 1 << 30;
const LATENCY: Nanos = Nanos(100_000);
/// What a request takes of the disk, however small it is.
const LEAST_BYTES: u32 = 4096;

#[derive(Default)]
pub(super) struct Rehearsal {
    free_at: Nanos,
    ends: VecDeque<(Nanos, usize)>,
}

impl Disk for Rehearsal {
    fn submit(&mut self, now: Nanos, _queue: usize, command: Command, tag: usize) -> Result<()> {
        let bytes = match command.op {
            Op::Discard => LEAST_BYTES,
            _ => command.bytes.max(LEAST_BYTES),
        };
        self.free_at =
            self.free_at.max(now) + Nanos(u64::from(bytes) * 1_000_000_000 / NOMINAL_BYTES_PER_S);
        self.ends.push_back((self.free_at + LATENCY, tag));
        Ok(())
    }

    fn poll(&mut self, until: Nanos) -> Result<Polled> {
        let ended = self.ends.pop_front_if(|end| end.0 <= until);
        Ok(Polled {
            now: ended.map_or(until, |end| end.0),
            tag: ended.map(|end| end.1),
        })
    }
}
