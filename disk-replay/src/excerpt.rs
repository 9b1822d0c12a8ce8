// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How a trace is laid over simulated time: where it starts, how fast it goes, and its loops.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::ops::Range;

use io_readers::job::Planned;

use super::source::Source;
use super::spool::Cursor;
use super::workload::Trace;
use super::{layout, Options, Pace};
use crate::error::{Error, Result};
use crate::trace::Record;
use crate::{Nanos, Profile};

/// Visits the requests of all the trace's flows in order of time, until `stop` says so, and
/// returns the time of that request.
fn scan(trace: &Trace, mut stop: impl FnMut(&Record) -> bool) -> Result<Option<Nanos>> {
    let mut flows = Vec::new();
    let mut order = BinaryHeap::new();
    for flow in 0..trace.summary.flow_names.len() {
        let mut cursor = trace.spool.cursor(flow);
        if let Some(record) = cursor.next()? {
            order.push(Reverse((record.time, flows.len())));
            flows.push((record, cursor));
        }
    }
    while let Some(Reverse((time, flow))) = order.pop() {
        let (record, cursor) = &mut flows[flow];
        if stop(record) {
            return Ok(Some(time));
        }
        if let Some(next) = cursor.next()? {
            *record = next;
            order.push(Reverse((next.time, flow)));
        }
    }
    Ok(None)
}

/// A trace as a ring: after its last request comes a mean gap, and then its first.
#[derive(Clone, Copy)]
pub(super) struct Excerpt {
    /// The recorded time that becomes time zero.
    from: Nanos,
    /// The recorded time once round the ring.
    period: Nanos,
    pub speed: f64,
    /// The simulated time at which it ends. Without one it goes round once.
    duration: Option<Nanos>,
}

impl Excerpt {
    pub(super) fn new(trace: &Trace, device: Option<&Profile>, options: &Options) -> Result<Self> {
        let span = trace.summary.last - trace.summary.first;
        let requests = trace.spool.records();
        let mut skipped = (requests as f64 * options.start) as u64;
        let from = scan(trace, |_| {
            let reached = skipped == 0;
            skipped = skipped.saturating_sub(1);
            reached
        })?;
        let mut excerpt = Self {
            from: from.unwrap_or(trace.summary.first),
            period: span + Nanos(span.0 / requests.saturating_sub(1).max(1)),
            speed: 1.0,
            duration: options.duration,
        };
        let common = options.load.map_or(Pace::Speed(options.speed), Pace::Load);
        excerpt.speed = match trace.pace.unwrap_or(common) {
            Pace::Speed(speed) => speed,
            Pace::Load(load) => {
                let cause =
                    "a load is a part of a simulated device's time; give a real disk a speed";
                excerpt.speed_for(load, trace, device.ok_or_else(|| Error::new(cause))?)?
            }
        };
        if excerpt.duration.is_none() && span.0 as f64 / excerpt.speed > u64::MAX as f64 / 2.0 {
            return Err(Error::new(
                "at this speed the trace would last for centuries",
            ));
        }
        Ok(excerpt)
    }

    /// The speed at which the part that is replayed has the load. Traces are bursty, so the mean
    /// rate of the whole would not do for a part.
    fn speed_for(&self, load: f64, trace: &Trace, device: &Profile) -> Result<f64> {
        let (mut whole, mut before) = (0.0, 0.0);
        scan(trace, |record| {
            whole += device.demand(&record.command);
            if record.time < self.from {
                before = whole;
            }
            false
        })?;
        if whole == 0.0 || self.period == Nanos::ZERO {
            return Err(Error::new(
                "a load needs reads or writes at different times, and this trace has none",
            ));
        }
        let Some(duration) = self.duration else {
            return Ok(load * self.period.seconds() / whole);
        };
        let reach = before + load * duration.seconds();
        let (rounds, mut left) = ((reach / whole).floor(), reach % whole);
        let end = scan(trace, |record| {
            left -= device.demand(&record.command);
            left < 0.0
        })?;
        let end = end.unwrap_or(trace.summary.last);
        let recorded =
            rounds * self.period.0 as f64 + (end - self.from).0 as f64 - (self.from - end).0 as f64;
        if recorded <= 0.0 {
            return Err(Error::new(
                "its first burst alone exceeds that load; raise the load or the duration",
            ));
        }
        Ok(recorded / duration.0 as f64)
    }

    /// One flow of the trace. Unless `timed`, every request is due at once.
    pub(super) fn replay<'a>(
        self,
        trace: &'a Trace,
        flow: usize,
        regions: &'a [Range<u64>],
        timed: bool,
    ) -> Result<Recorded<'a>> {
        if timed && self.duration.is_some() && self.period == Nanos::ZERO {
            return Err(Error::at(
                &trace.name,
                "all its requests have one time, so it can loop only at a fixed depth",
            ));
        }
        Ok(Recorded {
            excerpt: self,
            trace,
            flow,
            cursor: trace.spool.cursor(flow),
            regions,
            round: 0,
            stretch: if timed { 1.0 / self.speed } else { 0.0 },
        })
    }
}

pub(super) struct Recorded<'a> {
    excerpt: Excerpt,
    trace: &'a Trace,
    flow: usize,
    cursor: Cursor<'a>,
    regions: &'a [Range<u64>],
    /// How often the end of the trace has been passed.
    round: u64,
    /// Simulated time for each unit of recorded time.
    stretch: f64,
}

impl Recorded<'_> {
    fn next_record(&mut self) -> Result<Option<Record>> {
        let Excerpt { from, duration, .. } = self.excerpt;
        while let Some(record) = self.cursor.next()? {
            if self.round > 0 || record.time >= from {
                let is_repeat = self.round > 0 && record.time >= from;
                return Ok((duration.is_some() || !is_repeat).then_some(record));
            }
        }
        self.round += 1;
        self.cursor = self.trace.spool.cursor(self.flow);
        let first = self.cursor.next()?;
        Ok(first.filter(|first| duration.is_some() || (self.round == 1 && first.time < from)))
    }
}

impl Source for Recorded<'_> {
    fn next(&mut self, now: Nanos) -> Result<Option<Planned>> {
        let Some(record) = self.next_record()? else {
            return Ok(None);
        };
        let Excerpt { from, period, .. } = self.excerpt;
        let recorded = u128::from(period.0) * u128::from(self.round) + u128::from(record.time.0)
            - u128::from(from.0);
        let at = Nanos(if self.stretch == 1.0 {
            recorded.try_into().unwrap_or(u64::MAX)
        } else {
            (recorded as f64 * self.stretch) as u64
        });
        // A flow that keeps its times sends all that was due, however far behind the device is.
        let clock = if self.stretch == 0.0 { now } else { at };
        if self.excerpt.duration.is_some_and(|end| clock >= end) {
            return Ok(None);
        }
        Ok(Some(Planned {
            at,
            pause: None,
            command: layout::place(record.command, &self.regions[usize::from(record.volume)])?,
        }))
    }
}
