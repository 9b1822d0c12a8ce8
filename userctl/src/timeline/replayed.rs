// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The timeline of a replay's run, in memory that does not grow with the run's length.

use hdrhistogram::Histogram;
use ssd_model::replay::Request;
use ssd_model::Nanos;

use super::{Sample, Tenant};

/// Intervals start this short, and are joined in pairs whenever there would be more than so many.
const FIRST_INTERVAL_NS: u64 = 10_000;
const MOST_INTERVALS: u64 = 400;
/// The points of a distribution: each percent, and then each tenth of the way to the next nine.
const NINES: i32 = 4;

#[derive(Clone, Copy, Default)]
struct Tally {
    requests: u64,
    bytes: u64,
    held: u64,
    latencies: u128,
    longest: u64,
}

impl Tally {
    fn join(self, other: Self) -> Self {
        Self {
            requests: self.requests + other.requests,
            bytes: self.bytes + other.bytes,
            held: self.held + other.held,
            latencies: self.latencies + other.latencies,
            longest: self.longest.max(other.longest),
        }
    }
}

struct Flow {
    name: String,
    tallies: Vec<Tally>,
    latencies: Histogram<u64>,
    queued: u32,
    held_since: u64,
}

impl Flow {
    fn tally(&mut self, interval: u64) -> &mut Tally {
        let index = interval as usize;
        self.tallies
            .resize(self.tallies.len().max(index + 1), Tally::default());
        &mut self.tallies[index]
    }
}

pub(crate) struct Builder {
    interval_ns: u64,
    flows: Vec<Flow>,
}

impl Builder {
    pub(crate) fn new(names: &[&str]) -> Self {
        let flow = |name: &&str| Flow {
            name: (*name).to_owned(),
            tallies: Vec::new(),
            latencies: Histogram::new(2).expect("two significant figures are in range"),
            queued: 0,
            held_since: 0,
        };
        Self {
            interval_ns: FIRST_INTERVAL_NS,
            flows: names.iter().map(flow).collect(),
        }
    }

    /// Makes room for `now`, and returns the length of an interval.
    fn reach(&mut self, now: Nanos) -> u64 {
        while now.0 / self.interval_ns >= MOST_INTERVALS {
            self.interval_ns *= 2;
            for flow in &mut self.flows {
                let join =
                    |pair: &[Tally]| pair.iter().copied().fold(Tally::default(), Tally::join);
                flow.tallies = flow.tallies.chunks(2).map(join).collect();
            }
        }
        self.interval_ns
    }

    pub(crate) fn queued(&mut self, flow: usize, now: Nanos) {
        let flow = &mut self.flows[flow];
        if flow.queued == 0 {
            flow.held_since = now.0;
        }
        flow.queued += 1;
    }

    pub(crate) fn dispatched(&mut self, flow: usize, now: Nanos) {
        let length = self.reach(now);
        let flow = &mut self.flows[flow];
        flow.queued -= 1;
        while flow.held_since < now.0 {
            let interval = flow.held_since / length;
            let until = now.0.min((interval + 1) * length);
            flow.tally(interval).held += until - flow.held_since;
            flow.held_since = until;
        }
    }

    pub(crate) fn ended(&mut self, request: &Request) {
        let (length, latency) = (self.reach(request.end), (request.end - request.start).0);
        let flow = &mut self.flows[request.flow];
        if flow.latencies.record(latency).is_err() {
            flow.latencies.saturating_record(latency);
        }
        let tally = flow.tally(request.end.0 / length);
        *tally = tally.join(Tally {
            requests: 1,
            bytes: request.command.bytes.into(),
            held: 0,
            latencies: latency.into(),
            longest: latency,
        });
    }

    pub(crate) fn finish(self) -> Vec<Tenant> {
        let seconds = self.interval_ns as f64 / 1e9;
        let sample = |(tally, index): (&Tally, u32)| {
            let micros = |nanos: f64| (tally.requests > 0).then_some(nanos / 1e3);
            Sample {
                start_s: f64::from(index) * seconds,
                seconds,
                requests: tally.requests,
                bytes: tally.bytes,
                held_s: tally.held as f64 / 1e9,
                mean_us: micros(tally.latencies as f64 / tally.requests as f64),
                longest_us: micros(tally.longest as f64),
                ..Sample::default()
            }
        };
        let tenant = |flow: Flow| Tenant {
            samples: flow.tallies.iter().zip(0..).map(sample).collect(),
            distribution: distribution(&flow.latencies),
            name: flow.name,
        };
        self.flows.into_iter().map(tenant).collect()
    }
}

fn distribution(latencies: &Histogram<u64>) -> Vec<(f64, f64)> {
    let body = (1..=99).map(|percent| f64::from(percent) / 100.0);
    let tail = (2..NINES).flat_map(|nines| {
        let whole = 10_f64.powi(nines + 1);
        (1..=9).map(move |step| (whole - 10.0 + f64::from(step)) / whole)
    });
    let point = |part| (latencies.value_at_quantile(part) as f64 / 1e3, part);
    let parts = body.chain(tail).filter(|_| !latencies.is_empty());
    parts.map(point).collect()
}
