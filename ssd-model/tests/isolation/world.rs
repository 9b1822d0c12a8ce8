// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tenants that come and go on a simulated drive, under `mqflashfq` or under no scheduler.

use std::cmp::Reverse;
use std::collections::BinaryHeap;

use mqflashfq::MqFlashFq;
use sched_core::{Description, Disk, FlowId, Host, Kind, Nanos as Time, Operation, Weight};
use sched_sim::{HardwareQueue, Job, Receipt, Scheduler};
use slab::Slab;
use ssd_model::{Command, Device, Nanos, Op, Priority, Profile};

/// The most programs in one world.
const QUEUES: usize = 32;
const REST_MS: u64 = 30;
const DRIVER_DEPTH: u32 = 1_023;

/// What one program does. Requests below 128 KiB that read are random, and the rest sequential.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Load {
    pub(crate) kib: u32,
    pub(crate) depth: u32,
    pub(crate) write_percent: u32,
    /// A flush follows each write.
    pub(crate) syncs: bool,
    /// The mean time between requests in microseconds, which is then exponential. 0 is at once.
    pub(crate) pace_us: u64,
    /// Unless 0, it sends so many requests, and rests for [`REST_MS`] once they are done.
    pub(crate) burst: u32,
}

pub(crate) const fn reads(kib: u32, depth: u32) -> Load {
    Load {
        kib,
        depth,
        write_percent: 0,
        syncs: false,
        pace_us: 0,
        burst: 0,
    }
}

pub(crate) const fn writes(kib: u32, depth: u32) -> Load {
    Load {
        write_percent: 100,
        ..reads(kib, depth)
    }
}

/// What a program completed in one [`World::run`].
#[derive(Clone, Debug, Default)]
pub(crate) struct Served {
    pub(crate) per_second: f64,
    pub(crate) latencies_us: Vec<f32>,
    /// The longest that it had a request waiting and none in the drive.
    pub(crate) shut_out_ms: f64,
    /// The part of the time in which it had a request anywhere.
    pub(crate) busy: f64,
}

struct Program {
    load: Load,
    flow: FlowId,
    is_running: bool,
    outstanding: u32,
    in_drive: u32,
    /// Paced requests that are due, and wait for room in the program's queue.
    backlog: u32,
    position: u64,
    shut_out_since: Option<u64>,
    busy_since: u64,
    served: Served,
}

struct Request {
    program: usize,
    command: Command,
    start: u64,
    receipt: Option<Receipt>,
}

pub(crate) struct World {
    pub(crate) scheduler: Scheduler<MqFlashFq, usize>,
    is_scheduled: bool,
    /// The drive is this many times slower than its profile.
    time_scale: u64,
    device: Device,
    region: u64,
    programs: Vec<Program>,
    requests: Slab<Request>,
    paced: BinaryHeap<Reverse<(u64, usize)>>,
    queue: HardwareQueue<Job<usize>>,
    now: u64,
    rng: fastrand::Rng,
}

impl World {
    pub(crate) fn new(drive: &Profile, time_scale: u64, is_scheduled: bool) -> Self {
        let disk = Disk {
            depth: DRIVER_DEPTH,
            fua: true,
        };
        let queues = [Priority::default(); QUEUES];
        Self {
            scheduler: Scheduler::new(disk, 1),
            is_scheduled,
            time_scale,
            device: Device::new(drive, &"ooo".parse().unwrap(), &queues, 1).unwrap(),
            region: (drive.capacity_bytes() / QUEUES as u64) >> 20 << 20,
            programs: Vec::new(),
            requests: Slab::new(),
            paced: BinaryHeap::new(),
            queue: HardwareQueue::new(DRIVER_DEPTH),
            now: 0,
            rng: fastrand::Rng::with_seed(1),
        }
    }

    pub(crate) fn cgroup(&self, parent: FlowId, weight: u64) -> FlowId {
        let weight = Weight::new(weight).unwrap();
        self.scheduler.flows().add(parent, weight).unwrap()
    }

    /// Programs are numbered in the order of starting.
    pub(crate) fn start(&mut self, flow: FlowId, load: Load) {
        let program = self.programs.len();
        self.programs.push(Program {
            load,
            flow,
            is_running: true,
            outstanding: 0,
            in_drive: 0,
            backlog: 0,
            position: 0,
            shut_out_since: None,
            busy_since: 0,
            served: Served::default(),
        });
        if load.pace_us > 0 || load.burst > 0 {
            self.paced.push(Reverse((self.now, program)));
        }
        self.fill(program);
    }

    /// The scheduler's running estimate for each program's cgroup.
    pub(crate) fn lost_seconds(&self) -> Vec<f64> {
        let lost = |program: &Program| self.scheduler.flows().sacrifice(program.flow).lost;
        self.programs
            .iter()
            .map(|program| lost(program).0 as f64 / 1e9)
            .collect()
    }

    pub(crate) fn stop(&mut self, program: usize) {
        self.programs[program].is_running = false;
    }

    pub(crate) fn run(&mut self, seconds: f64) -> Vec<Served> {
        let end = self.now + (seconds * 1e9) as u64;
        while self.now < end {
            let timer = self.scheduler.deadline().map_or(u64::MAX, |time| time.0);
            let paced = self.paced.peek().map_or(u64::MAX, |next| next.0 .0);
            let until = end.min(timer).min(paced).max(self.now);
            if let Some(completion) = self.device.poll(Nanos(until / self.time_scale)) {
                self.now = self.now.max(completion.at.0 * self.time_scale);
                self.complete(completion.tag as usize);
                continue;
            }
            self.now = until;
            if paced <= until {
                self.pace();
            } else {
                self.queue
                    .timer_fired(self.scheduler.run_timer(Time(until)));
                self.dispatch();
            }
        }
        let finish = |program: &mut Program| {
            if program.outstanding > 0 {
                program.served.busy += (end - program.busy_since) as f64;
                program.busy_since = end;
            }
            let mut served = std::mem::take(&mut program.served);
            served.per_second = served.latencies_us.len() as f64 / seconds;
            served.busy /= seconds * 1e9;
            served
        };
        self.programs.iter_mut().map(finish).collect()
    }

    fn pace(&mut self) {
        let Reverse((_, number)) = self.paced.pop().unwrap();
        let program = &mut self.programs[number];
        if program.load.burst > 0 {
            program.backlog = program.load.burst;
            self.fill(number);
        } else if program.is_running {
            let gap = -(1.0 - self.rng.f64()).ln() * program.load.pace_us as f64 * 1e3;
            self.paced.push(Reverse((self.now + gap as u64, number)));
            program.backlog += 1;
            self.fill(number);
        }
    }

    fn fill(&mut self, number: usize) {
        loop {
            let program = &mut self.programs[number];
            let load = program.load;
            let is_due = (load.pace_us == 0 && load.burst == 0) || program.backlog > 0;
            if !program.is_running || program.outstanding == load.depth || !is_due {
                return;
            }
            program.backlog = program.backlog.saturating_sub(1);
            let is_write = self.rng.u32(..100) < load.write_percent;
            let bytes = u64::from(load.kib) << 10;
            program.position = match load.kib < 128 && !load.syncs {
                true => self.rng.u64(..self.region / bytes) * bytes,
                false => (program.position + bytes) % self.region,
            };
            let command = Command {
                op: if is_write { Op::Write } else { Op::Read },
                offset: number as u64 * self.region + program.position,
                bytes: bytes as u32,
            };
            self.submit(number, command);
        }
    }

    fn submit(&mut self, number: usize, command: Command) {
        let program = &mut self.programs[number];
        if program.outstanding == 0 {
            program.busy_since = self.now;
        }
        program.outstanding += 1;
        if program.in_drive == 0 {
            program.shut_out_since.get_or_insert(self.now);
        }
        let description = Description {
            kind: Kind::new(match command.op {
                Op::Read => Operation::Read,
                Op::Write => Operation::Write,
                _ => Operation::Command,
            }),
            bytes: command.bytes,
            arrived: Time(self.now),
        };
        let (scheduler, flow) = (&self.scheduler, program.flow);
        let payload = self.requests.insert(Request {
            program: number,
            command,
            start: self.now,
            receipt: None,
        });
        let job = Job {
            description,
            payload,
        };
        match command.op {
            _ if !self.is_scheduled => self.send(payload, None),
            Op::Flush => self.queue.flush(scheduler, flow, 0, job),
            _ => self.queue.insert(scheduler, flow, 0, job),
        }
        self.dispatch();
    }

    fn dispatch(&mut self) {
        while let Some((job, receipt)) = self.queue.next(&self.scheduler, Time(self.now)) {
            self.send(job.payload, Some(receipt));
        }
    }

    fn send(&mut self, tag: usize, receipt: Option<Receipt>) {
        let request = &mut self.requests[tag];
        request.receipt = receipt;
        let program = &mut self.programs[request.program];
        program.in_drive += 1;
        if let Some(since) = program.shut_out_since.take() {
            let waited = (self.now - since) as f64 / 1e6;
            program.served.shut_out_ms = program.served.shut_out_ms.max(waited);
        }
        (self.device)
            .submit(
                Nanos(self.now / self.time_scale),
                request.program,
                request.command,
                tag as u64,
            )
            .unwrap();
    }

    fn complete(&mut self, tag: usize) {
        let request = self.requests.remove(tag);
        let (scheduler, now) = (&self.scheduler, Time(self.now));
        let is_flush = request.command.op == Op::Flush;
        let program = &mut self.programs[request.program];
        program.outstanding -= 1;
        program.in_drive -= 1;
        if program.outstanding == 0 {
            program.served.busy += (self.now - program.busy_since) as f64;
            if program.load.burst > 0 && program.backlog == 0 {
                let again = self.now + REST_MS * 1_000_000;
                self.paced.push(Reverse((again, request.program)));
            }
        } else if program.in_drive == 0 {
            program.shut_out_since = Some(self.now);
        }
        if !is_flush {
            let latency = (self.now - request.start) as f32 / 1e3;
            program.served.latencies_us.push(latency);
        }
        let syncs = program.load.syncs && request.command.op == Op::Write;
        if let Some(receipt) = request.receipt {
            self.queue.complete(scheduler, receipt, now);
            self.dispatch();
        }
        if syncs {
            let flush = Command {
                op: Op::Flush,
                offset: 0,
                bytes: 0,
            };
            self.submit(request.program, flush);
        }
        self.fill(request.program);
    }
}
