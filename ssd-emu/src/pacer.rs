// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs the model against a real clock, for several queues at once.
//!
//! Whichever queue looks moves the model on for all. Each queue with requests in the device looks
//! again at the model's next event, so no queue ever has to wake another.

use std::time::Duration;

use ssd_model::{Command, Counters, Device, Nanos, Priority, Profile, Result, Scheduler};

/// What the scheduler inside the device takes for a flow.
#[derive(Clone, Copy)]
pub enum Flows {
    /// Each hardware queue, as in an NVMe disk.
    Queues,
    /// Each of this many equal parts of the disk, by a request's first byte.
    Regions(usize),
}

/// How far real completions were behind the model's.
#[derive(Clone, Copy, Default)]
pub struct Lateness {
    pub requests: u64,
    /// The sum of the latencies that the model gave, in real time.
    pub modelled: Duration,
    /// The sum of what was added to them.
    pub added: Duration,
}

impl Lateness {
    /// The latency that was added, as a fraction of the modelled latency.
    pub fn fraction(&self) -> f64 {
        self.added.as_secs_f64() / self.modelled.as_secs_f64().max(f64::MIN_POSITIVE)
    }

    pub fn since(&self, earlier: &Self) -> Self {
        Self {
            requests: self.requests - earlier.requests,
            modelled: self.modelled - earlier.modelled,
            added: self.added - earlier.added,
        }
    }
}

struct Queue {
    /// By tag.
    submitted: Vec<Duration>,
    /// Tags that the model has completed, and when.
    completed: Vec<(u16, Duration)>,
    in_flight: usize,
}

/// All its times are real, and count from the start of the device.
pub struct Pacer {
    device: Device,
    /// Real time for each unit of the model's.
    scale: f64,
    region_bytes: Option<u64>,
    queues: Vec<Queue>,
    lateness: Lateness,
}

impl Pacer {
    pub fn new(
        profile: &Profile,
        scheduler: &Scheduler,
        seed: u64,
        scale: f64,
        queues: usize,
        flows: Flows,
    ) -> Result<Self> {
        let (flows, region_bytes) = match flows {
            Flows::Queues => (queues, None),
            Flows::Regions(count) => (count, Some(profile.capacity_bytes().div_ceil(count as u64))),
        };
        let queue = |_| Queue {
            submitted: Vec::new(),
            completed: Vec::new(),
            in_flight: 0,
        };
        Ok(Self {
            device: Device::new(profile, scheduler, &vec![Priority::default(); flows], seed)?,
            scale,
            region_bytes,
            queues: (0..queues).map(queue).collect(),
            lateness: Lateness::default(),
        })
    }

    pub fn submit(
        &mut self,
        now: Duration,
        queue: usize,
        tag: u16,
        command: Command,
    ) -> Result<()> {
        let flow = self
            .region_bytes
            .map_or(queue, |bytes| (command.offset / bytes) as usize);
        self.device.submit(
            self.model_time(now),
            flow,
            command,
            (queue as u64) << 16 | u64::from(tag),
        )?;
        let queue = &mut self.queues[queue];
        let slots = queue.submitted.len().max(usize::from(tag) + 1);
        queue.submitted.resize(slots, now);
        queue.submitted[usize::from(tag)] = now;
        queue.in_flight += 1;
        Ok(())
    }

    /// Adds to `done` the queue's tags that are complete at `now`, and returns when it must look
    /// again, unless it has nothing in the device.
    pub fn collect(
        &mut self,
        now: Duration,
        queue: usize,
        done: &mut Vec<u16>,
    ) -> Option<Duration> {
        while let Some(completion) = self.device.poll(self.model_time(now)) {
            let due = self.real_time(completion.at);
            self.queues[(completion.tag >> 16) as usize]
                .completed
                .push((completion.tag as u16, due));
        }
        let queue = &mut self.queues[queue];
        for (tag, due) in queue.completed.drain(..) {
            self.lateness.requests += 1;
            self.lateness.modelled += due.saturating_sub(queue.submitted[usize::from(tag)]);
            self.lateness.added += now.saturating_sub(due);
            queue.in_flight -= 1;
            done.push(tag);
        }
        let waits = queue.in_flight > 0;
        self.device
            .next_event()
            .filter(|_| waits)
            .map(|at| self.real_time(at))
    }

    pub fn lateness(&self) -> Lateness {
        self.lateness
    }

    pub fn counters(&self) -> Counters {
        self.device.counters()
    }

    fn model_time(&self, real: Duration) -> Nanos {
        Nanos((real.as_nanos() as f64 / self.scale) as u64)
    }

    /// Rounded up, so that a wait until then is never too short.
    fn real_time(&self, model: Nanos) -> Duration {
        Duration::from_nanos((model.0 as f64 * self.scale) as u64 + 1)
    }
}

#[cfg(test)]
mod tests {
    use ssd_model::Op;

    use super::*;

    fn pacer(scale: f64) -> Pacer {
        let profile = Profile::load("flin-paper").unwrap();
        Pacer::new(
            &profile,
            &"ooo".parse().unwrap(),
            0,
            scale,
            2,
            Flows::Queues,
        )
        .unwrap()
    }

    fn page(op: Op, page: u64) -> Command {
        Command {
            op,
            offset: page * 8192,
            bytes: 8192,
        }
    }

    #[test]
    fn a_request_completes_at_the_scaled_time() {
        let mut pacer = pacer(10.0);
        let mut now = Duration::from_secs(1);
        pacer.submit(now, 1, 7, page(Op::Read, 0)).unwrap();
        let mut done = Vec::new();
        assert_eq!(pacer.collect(now, 0, &mut done), None);
        while let Some(next) = pacer.collect(now, 1, &mut done) {
            assert!(done.is_empty() && next > now);
            now = next;
        }
        assert_eq!((done, now.as_micros()), (vec![7], 1_001_023));
        assert!(pacer.lateness().fraction() < 1e-5);
    }

    #[test]
    fn a_cloud_volume_is_paced_by_its_limit() {
        let profile = Profile::load("aws-gp3").unwrap();
        let mut pacer =
            Pacer::new(&profile, &Scheduler::default(), 0, 1.0, 1, Flows::Queues).unwrap();
        let (mut now, mut done) = (Duration::ZERO, Vec::new());
        for tag in 0..3000 {
            pacer
                .submit(now, 0, tag, page(Op::Read, tag.into()))
                .unwrap();
        }
        while let Some(next) = pacer.collect(now, 0, &mut done) {
            now = next;
        }
        assert_eq!(done.len(), 3000);
        assert!((990..1000).contains(&now.as_millis()), "{now:?}");
    }

    #[test]
    fn each_queue_gets_its_own_tags_and_lateness_is_counted() {
        let mut pacer = pacer(1.0);
        pacer
            .submit(Duration::ZERO, 0, 1, page(Op::Write, 0))
            .unwrap();
        pacer
            .submit(Duration::ZERO, 1, 2, page(Op::Write, 1))
            .unwrap();
        for (queue, tag) in [(1, 2), (0, 1)] {
            let mut done = Vec::new();
            assert_eq!(
                pacer.collect(Duration::from_micros(2657), queue, &mut done),
                None
            );
            assert_eq!(done, [tag]);
        }
        assert!((pacer.lateness().fraction() - 1.0).abs() < 0.01);
    }
}
