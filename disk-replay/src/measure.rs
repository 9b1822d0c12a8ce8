// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What one flow got in one simulation.

use std::ops::Range;

use hdrhistogram::Histogram;

use crate::trace::Counts;
use crate::{Command, Nanos, Op};

pub(super) struct Meter {
    /// Requests that start earlier are of its ramp.
    pub measured_from: Nanos,
    present: Option<Range<Nanos>>,
    counts: Counts,
    /// Sums of latency in nanoseconds: of reads, of writes and of discards.
    latency: [u128; 3],
    histogram: Histogram<u64>,
    longest: Nanos,
    first_start: Nanos,
    last_end: Nanos,
}

/// Flushes count toward none of the rates and latencies.
#[derive(Clone, Debug)]
pub(super) struct Measured {
    pub counts: Counts,
    pub requests: u64,
    pub seconds: f64,
    /// From the start of its first request to the end of its last, if it made any.
    pub span: Option<(Nanos, Nanos)>,
    /// The same with the requests of its ramp.
    pub present: Option<Range<Nanos>>,
    pub measured_from: Nanos,
    pub mean_us: f64,
    pub read_mean_us: Option<f64>,
    pub write_mean_us: Option<f64>,
    pub transaction_mean_us: Option<f64>,
    /// The median, the 99th and 99.9th percentiles, and the longest.
    pub tail_us: [f64; 4],
}

impl Measured {
    pub(super) fn iops(&self) -> f64 {
        self.rate(self.requests)
    }

    pub(super) fn bytes_per_s(&self) -> f64 {
        self.rate(self.counts.bytes_read + self.counts.bytes_written)
    }

    fn rate(&self, amount: u64) -> f64 {
        if self.seconds > 0.0 {
            amount as f64 / self.seconds
        } else {
            0.0
        }
    }
}

impl Meter {
    pub(super) fn new() -> Self {
        Self {
            measured_from: Nanos::MAX,
            present: None,
            counts: Counts::default(),
            latency: [0; 3],
            histogram: Histogram::new(2).expect("two significant figures are in range"),
            longest: Nanos::ZERO,
            first_start: Nanos::MAX,
            last_end: Nanos::ZERO,
        }
    }

    pub(super) fn record(&mut self, command: &Command, start: Nanos, end: Nanos) {
        let earliest = self.present.as_ref().map_or(start, |span| span.start);
        self.present = Some(earliest.min(start)..end);
        if start < self.measured_from {
            return;
        }
        self.counts.add(command);
        self.first_start = self.first_start.min(start);
        self.last_end = end;
        let kind = match command.op {
            Op::Read => 0,
            Op::Write | Op::WriteFua => 1,
            Op::Discard => 2,
            Op::Flush => return,
        };
        let latency = end - start;
        self.latency[kind] += u128::from(latency.0);
        self.longest = self.longest.max(latency);
        if self.histogram.record(latency.0).is_err() {
            self.histogram.saturating_record(latency.0);
        }
    }

    pub(super) fn finish(&self, turnaround: Option<Nanos>) -> Measured {
        let counts = self.counts;
        let requests = counts.reads + counts.writes + counts.discards;
        let mean_us = |sum: u128, count: u64| (count > 0).then(|| sum as f64 / count as f64 / 1e3);
        let quantile_us = |quantile| {
            self.histogram
                .value_at_quantile(quantile)
                .min(self.longest.0) as f64
                / 1e3
        };
        Measured {
            counts,
            requests,
            seconds: (self.last_end - self.first_start).seconds(),
            span: (self.first_start <= self.last_end).then_some((self.first_start, self.last_end)),
            present: self.present.clone(),
            measured_from: self.measured_from,
            mean_us: mean_us(self.latency.iter().sum(), requests).unwrap_or(0.0),
            read_mean_us: mean_us(self.latency[0], counts.reads),
            write_mean_us: mean_us(self.latency[1], counts.writes),
            transaction_mean_us: turnaround.map(|mean| mean.0 as f64 / 1e3),
            tail_us: [0.5, 0.99, 0.999, 1.0].map(quantile_us),
        }
    }
}
