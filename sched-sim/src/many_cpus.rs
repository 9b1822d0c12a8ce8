// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A machine with more CPUs than this one, which counts the cache lines that move between them.
//!
//! The CPUs take turns on one thread. After each event the scheduler's memory is compared with what
//! it was, and a line that changed or was locked has *moved* if another CPU wrote it last. Lines
//! that are only read are not seen, nor are the requests themselves.

use std::cell::RefCell;
use std::collections::{BTreeSet, VecDeque};
use std::fs::File;
use std::io;
use std::ops::Range;
use std::os::unix::fs::FileExt;

use sched_core::{
    Description, Disk, Events, FlowId, Flows, Host, Kind, Nanos, Operation, Policy, Queues,
    MAX_FLOWS,
};

use crate::scheduler::{Job, Jobs, Scheduler};
use crate::{HardwareQueue, Receipt};

const LINE: usize = 64;
/// The disk does a million requests a second, and none in less than this.
const INTERVAL: Nanos = Nanos::from_micros(1);
const LATENCY: Nanos = Nanos::from_micros(100);
const CHOICE: usize = 128;

/// The CPU and the cgroup of a request's thread.
type Thread = (u32, FlowId);

/// What a run did.
#[derive(Debug, Default)]
pub struct Moves {
    /// The requests that completed, by the index of their cgroup's flow.
    pub requests: Vec<u64>,
    /// The moves of all lines.
    pub all: u64,
    /// The moves of the line that moved most.
    pub hottest: u64,
}

impl Moves {
    /// `count` for each request.
    pub fn per_request(&self, count: u64) -> f64 {
        count as f64 / self.requests.iter().sum::<u64>() as f64
    }
}

/// A scheduler that notes which locks are taken, since a lock ends as it began.
struct Watched<P: Policy> {
    scheduler: Box<Scheduler<P, Thread>>,
    locked: RefCell<Vec<usize>>,
}

impl<P: Policy> Host<P> for Watched<P> {
    type Request = Job<Thread>;
    type Queue = Jobs<Thread>;

    fn policy(&self) -> &P {
        self.scheduler.policy()
    }

    fn flows(&self) -> Flows<'_> {
        self.scheduler.flows()
    }

    fn flow(&self, flow: FlowId) -> &P::Flow {
        self.scheduler.flow(flow)
    }

    fn lock_flow<R>(
        &self,
        flow: FlowId,
        action: impl FnOnce(&mut Queues<Self::Queue>, &mut P::FlowState) -> R,
    ) -> R {
        let address = self.scheduler.lock_address(Some(flow));
        self.locked.borrow_mut().push(address);
        self.scheduler.lock_flow(flow, action)
    }

    fn lock_disk<R>(
        &self,
        action: impl FnOnce(&mut P::State, &mut [P::Entry; MAX_FLOWS]) -> R,
    ) -> R {
        let address = self.scheduler.lock_address(None);
        self.locked.borrow_mut().push(address);
        self.scheduler.lock_disk(action)
    }

    fn wake_at(&self, deadline: Nanos) {
        self.scheduler.wake_at(deadline);
    }
}

/// Lines that lie together, as they last were.
struct Region {
    first: usize,
    bytes: Vec<u8>,
    /// The last writer of each line, and its moves.
    lines: Vec<(Option<u32>, u64)>,
}

/// Reading its own memory as a file needs no `unsafe`, and padding is no hazard.
struct Watcher {
    memory: File,
    regions: Vec<Region>,
    fresh: Vec<u8>,
}

impl Watcher {
    fn new(ranges: impl Iterator<Item = Range<usize>>) -> io::Result<Self> {
        let lines: BTreeSet<usize> = ranges
            .flat_map(|range| range.start / LINE..range.end.div_ceil(LINE))
            .collect();
        let (memory, mut regions) = (File::open("/proc/self/mem")?, Vec::new());
        for run in Vec::from_iter(lines).chunk_by(|a, b| a + 1 == *b) {
            let mut bytes = vec![0; run.len() * LINE];
            memory.read_exact_at(&mut bytes, (run[0] * LINE) as u64)?;
            regions.push(Region {
                first: run[0],
                bytes,
                lines: vec![(None, 0); run.len()],
            });
        }
        Ok(Self {
            memory,
            regions,
            fresh: Vec::new(),
        })
    }

    fn after_event(&mut self, cpu: u32, locked: &[usize]) -> io::Result<()> {
        for region in &mut self.regions {
            self.fresh.resize(region.bytes.len(), 0);
            (self.memory).read_exact_at(&mut self.fresh, (region.first * LINE) as u64)?;
            let pairs = region.bytes.chunks(LINE).zip(self.fresh.chunks(LINE));
            let changed = pairs.enumerate().filter(|(_, (old, new))| old != new);
            let locks = locked.iter().map(|a| (a / LINE).wrapping_sub(region.first));
            for line in changed.map(|entry| entry.0).chain(locks) {
                if let Some((writer, moves)) = region.lines.get_mut(line) {
                    *moves += u64::from(writer.replace(cpu).is_some_and(|last| last != cpu));
                }
            }
            region.bytes.copy_from_slice(&self.fresh);
        }
        Ok(())
    }
}

/// Threads that each keep some reads outstanding from one CPU, with a hardware queue for each CPU.
pub struct ManyCpus<P: Policy> {
    host: Watched<P>,
    queues: Vec<HardwareQueue<Job<Thread>>>,
    cgroups: BTreeSet<FlowId>,
    /// With the CPU whose queue each went through.
    in_disk: VecDeque<(Nanos, Thread, (u32, Receipt))>,
    watcher: Option<Watcher>,
    rng: fastrand::Rng,
    now: Nanos,
}

impl<P: Policy> ManyCpus<P> {
    /// An idle machine with `cpus` CPUs.
    pub fn new(cpus: u32) -> Self {
        let disk = Disk {
            depth: 1_023,
            fua: true,
        };
        Self {
            host: Watched {
                scheduler: Box::new(Scheduler::new(disk, cpus)),
                locked: RefCell::default(),
            },
            queues: (0..cpus).map(|_| HardwareQueue::new(disk.depth)).collect(),
            cgroups: BTreeSet::new(),
            in_disk: VecDeque::new(),
            watcher: None,
            rng: fastrand::Rng::with_seed(1),
            now: Nanos::from_millis(1_000),
        }
    }

    /// The scheduler, for its cgroups and settings.
    pub fn scheduler(&self) -> &Scheduler<P, Thread> {
        &self.host.scheduler
    }

    /// Starts a thread of `cgroup` on `cpu`.
    pub fn start(&mut self, cgroup: FlowId, cpu: u32, depth: u32) {
        self.cgroups.insert(cgroup);
        (0..depth).for_each(|_| self.submit((cpu, cgroup)));
    }

    /// Runs for `span`. Only if `watched`, which is slow, are moves counted.
    pub fn run(&mut self, span: Nanos, watched: bool) -> io::Result<Moves> {
        let (flows, end) = (self.host.flows(), self.now.plus(span));
        let lanes = (self.cgroups.iter()).flat_map(|&flow| flows.branches(flow).chain([flow]));
        let ranges = self.host.scheduler.memory(lanes.chain([FlowId::ROOT]));
        self.watcher = watched.then(|| Watcher::new(ranges)).transpose()?;
        let mut moves = Moves {
            requests: vec![0; MAX_FLOWS],
            ..Moves::default()
        };
        while self.now < end {
            self.now = self.now.plus(INTERVAL);
            if self.host.scheduler.take_deadline(self.now) {
                let has_work = self.host.timer(self.now);
                self.after_event(0)?;
                for cpu in 0..self.queues.len() as u32 {
                    self.queues[cpu as usize].timer_fired(has_work);
                    if self.dispatch(cpu) {
                        self.after_event(cpu)?;
                    }
                }
            }
            let is_done = |request: &(Nanos, _, _)| self.now.since(request.0) >= LATENCY;
            // Any that has been there for long enough, so that the CPUs take no fixed turns.
            let done = self
                .in_disk
                .iter()
                .take(CHOICE)
                .filter(|r| is_done(r))
                .count();
            let next = (done > 0).then(|| self.in_disk.remove(self.rng.usize(..done)));
            if let Some((_, thread, (cpu, receipt))) = next.flatten() {
                self.queues[cpu as usize].complete(&self.host, receipt, self.now);
                self.dispatch(cpu);
                self.submit(thread);
                self.after_event(thread.0)?;
                moves.requests[thread.1.index()] += 1;
            }
        }
        for region in self.watcher.iter().flat_map(|watcher| &watcher.regions) {
            for &(_, count) in &region.lines {
                (moves.all, moves.hottest) = (moves.all + count, moves.hottest.max(count));
            }
        }
        Ok(moves)
    }

    fn after_event(&mut self, cpu: u32) -> io::Result<()> {
        let locked = self.host.locked.take();
        match &mut self.watcher {
            Some(watcher) => watcher.after_event(cpu, &locked),
            None => Ok(()),
        }
    }

    fn submit(&mut self, payload: Thread) {
        let description = Description {
            kind: Kind::new(Operation::Read),
            bytes: 4_096,
            arrived: self.now,
        };
        let job = Job {
            description,
            payload,
        };
        self.queues[payload.0 as usize].insert(&self.host, payload.1, payload.0, job);
        self.dispatch(payload.0);
    }

    /// Returns whether there was a request.
    fn dispatch(&mut self, cpu: u32) -> bool {
        let before = self.in_disk.len();
        while let Some((job, receipt)) = self.queues[cpu as usize].next(&self.host, self.now) {
            (self.in_disk).push_back((self.now, job.payload, (cpu, receipt)));
        }
        self.in_disk.len() > before
    }
}
