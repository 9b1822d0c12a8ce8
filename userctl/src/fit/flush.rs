// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The time of the flushes of a log: one task that writes, and waits for a flush.

use anyhow::{Context, Result};
use ssd_model::{Command, Device, Nanos, Op, Priority, Profile};

const MOST_FLUSHES: u64 = 1_000;
const MOST_BYTES: u64 = 64 << 20;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct FlushTimes {
    pub(super) mean_us: f64,
    pub(super) p99_us: Option<f64>,
}

/// The model's, with `writes` of `bytes` each before every flush. A replay does not time flushes.
pub(super) fn simulate(profile: &Profile, writes: u64, bytes: u32) -> Result<FlushTimes> {
    let mut device = Device::new(profile, &"ooo".parse()?, &[Priority::default()], 0)?;
    let mut now = Nanos::ZERO;
    let mut micros_for = |command: Command| -> Result<f64> {
        let start = now;
        device.submit(start, 0, command, 0)?;
        now = device.poll(Nanos::MAX).context("a command was lost")?.at;
        Ok((now - start).seconds() * 1e6)
    };
    let size = u64::from(bytes);
    let writes = writes.min(MOST_BYTES / size).max(1);
    let places = (profile.capacity_bytes() / size).max(1);
    let mut times = Vec::new();
    for flush in 0..(MOST_BYTES / (writes * size)).clamp(1, MOST_FLUSHES) {
        for write in flush * writes..(flush + 1) * writes {
            let (op, offset) = (Op::Write, write % places * size);
            micros_for(Command { op, offset, bytes })?;
        }
        times.push(micros_for(Command::FLUSH)?);
    }
    times.sort_by(f64::total_cmp);
    Ok(FlushTimes {
        mean_us: times.iter().sum::<f64>() / times.len() as f64,
        p99_us: Some(times[times.len() * 99 / 100]),
    })
}
