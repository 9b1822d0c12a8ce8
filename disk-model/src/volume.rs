// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A cloud volume: token buckets behind a network.
//!
//! Requests pass the buckets in the order that they came, and then cross the network. Nothing
//! that comes later changes that, so each one's end is known as it is submitted.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use fastrand::Rng;

use crate::profile::{VolumeSettings, MIB};
use crate::{Command, Completion, Nanos, Op};

/// Tokens come at a steady rate, up to a limit. Times are in seconds.
struct Bucket {
    rate: f64,
    size: f64,
    tokens: f64,
    counted_at: f64,
}

impl Bucket {
    /// When it will have so many. A request larger than the bucket waits for the rest too.
    fn has(&self, tokens: f64, from: f64) -> f64 {
        from + (tokens - self.tokens_at(from)).max(0.0) / self.rate
    }

    fn take(&mut self, tokens: f64, at: f64) {
        self.tokens = (self.tokens_at(at) - tokens).max(0.0);
        self.counted_at = at;
    }

    fn tokens_at(&self, at: f64) -> f64 {
        (self.tokens + (at - self.counted_at) * self.rate).min(self.size)
    }
}

pub(crate) struct Volume {
    settings: VolumeSettings,
    /// Of requests, of bytes, and of credits if it has them.
    buckets: Vec<Bucket>,
    now: Nanos,
    /// When the latest request passed the buckets, in seconds.
    passed_at: f64,
    rng: Rng,
    /// The time, queue and tag of each completion to come.
    ends: BinaryHeap<Reverse<(Nanos, usize, u64)>>,
}

impl Volume {
    pub(crate) fn new(settings: &VolumeSettings, seed: u64) -> Self {
        let (volume, credits) = (&settings.volume, &settings.credits);
        let bucket = |rate: f64, size: f64, part: f64| Bucket {
            rate,
            size,
            tokens: size * part,
            counted_at: 0.0,
        };
        let limit = |rate: f64| bucket(rate, rate * volume.burst_ms / 1e3, 1.0);
        let mut buckets = vec![limit(volume.iops), limit(volume.mib_per_s * MIB)];
        if credits.most > 0.0 {
            buckets.push(bucket(credits.per_s, credits.most, credits.initial));
        }
        Self {
            settings: settings.clone(),
            buckets,
            now: Nanos::ZERO,
            passed_at: 0.0,
            rng: Rng::with_seed(seed),
            ends: BinaryHeap::new(),
        }
    }

    pub(crate) fn submit(&mut self, now: Nanos, queue: usize, command: Command, tag: u64) {
        self.now = self.now.max(now);
        // What a volume has acknowledged is durable, so the host's kernel answers a flush itself.
        let end = match command.op {
            Op::Flush => self.now + Nanos(1000),
            _ => self.pass(&command) + self.round_trip(command.op),
        };
        self.ends.push(Reverse((end, queue, tag)));
    }

    pub(crate) fn poll(&mut self, until: Nanos) -> Option<Completion> {
        self.next_event().filter(|&at| at <= until)?;
        let Reverse((at, queue, tag)) = self.ends.pop()?;
        self.now = self.now.max(at);
        Some(Completion { at, queue, tag })
    }

    pub(crate) fn next_event(&self) -> Option<Nanos> {
        self.ends.peek().map(|end| end.0 .0)
    }

    /// When the command has its tokens.
    fn pass(&mut self, command: &Command) -> Nanos {
        let [requests, bytes] = self.settings.charge(command);
        let charges = [requests, bytes, requests];
        let from = self.passed_at.max(self.now.seconds());
        let times = self
            .buckets
            .iter()
            .zip(charges)
            .map(|(bucket, tokens)| bucket.has(tokens, from));
        self.passed_at = times.fold(from, f64::max);
        for (bucket, tokens) in self.buckets.iter_mut().zip(charges) {
            bucket.take(tokens, self.passed_at);
        }
        self.now.max(Nanos::from_micros(self.passed_at * 1e6))
    }

    fn round_trip(&mut self, op: Op) -> Nanos {
        let network = &self.settings.network;
        let least_us = match op {
            Op::Read => network.read_us,
            _ => network.write_us,
        };
        Nanos::from_micros(least_us - network.jitter_us * (1.0 - self.rng.f64()).ln())
    }
}
