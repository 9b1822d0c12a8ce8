// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tenants, a scheduler and a disk, in virtual time.

use std::collections::BTreeMap;

use sched_core::{Description, Disk, FlowId, Host, Kind, Nanos, Operation, Policy, Weight};

use crate::disk::Servers;
use crate::{DiskModel, HardwareQueue, Job, Receipt, Scheduler};

/// A program that keeps `depth` requests outstanding.
#[derive(Clone, Copy, Debug)]
pub struct Tenant {
    /// Its requests outstanding.
    pub depth: u32,
    /// The size of each.
    pub bytes: u32,
    /// What they are.
    pub kind: Kind,
    /// The mean time from a completion to the next request. It varies by half either way.
    pub think: Nanos,
    /// Where it runs.
    pub cpu: u32,
}

impl Tenant {
    /// Reads 4 KiB at a time, as fast as it can.
    pub const fn reader(depth: u32) -> Self {
        Self {
            depth,
            bytes: 4096,
            kind: Kind::new(Operation::Read),
            think: Nanos::from_micros(20),
            cpu: 0,
        }
    }
}

/// What a tenant completed in one [`Rig::run`].
#[derive(Clone, Copy, Debug, Default)]
pub struct Served {
    /// Requests.
    pub requests: u64,
    /// Their bytes.
    pub bytes: u64,
    /// The sum of their latencies.
    pub total_latency: Nanos,
    /// The greatest of them.
    pub max_latency: Nanos,
}

impl Served {
    /// The mean latency.
    pub fn mean_latency(&self) -> Nanos {
        Nanos(self.total_latency.0 / self.requests.max(1))
    }
}

enum Event {
    Submit { tenant: usize },
    Complete(Job<usize>, Receipt),
}

struct Running {
    tenant: Tenant,
    cgroup: FlowId,
    stopped: bool,
}

/// Dispatches exactly when [`Policy`] says that a host must, so a missed wake-up shows as a stall.
pub struct Rig<P: Policy> {
    /// The scheduler under test. A job's payload is the number of its tenant.
    pub scheduler: Scheduler<P, usize>,
    servers: Servers,
    tenants: Vec<Running>,
    /// By time, then by the order of posting.
    events: BTreeMap<(Nanos, u64), Event>,
    posted: u64,
    now: Nanos,
    queue: HardwareQueue<Job<usize>>,
    outstanding: u64,
    rng: fastrand::Rng,
}

impl<P: Policy> Rig<P> {
    /// A rig with no tenants. The same `seed` gives the same run.
    pub fn new(model: DiskModel, seed: u64) -> Self {
        let disk = Disk {
            depth: model.accepts,
            fua: true,
        };
        Self {
            scheduler: Scheduler::new(disk, 4),
            servers: Servers::new(model),
            tenants: Vec::new(),
            events: BTreeMap::new(),
            posted: 0,
            now: Nanos::from_millis(1_000),
            queue: HardwareQueue::new(disk.depth),
            outstanding: 0,
            rng: fastrand::Rng::with_seed(seed),
        }
    }

    /// Makes a cgroup.
    ///
    /// # Panics
    ///
    /// If the weight is out of range, or the scheduler has no room.
    pub fn cgroup(&self, parent: FlowId, weight: u64) -> FlowId {
        let weight = Weight::new(weight).expect("a weight is from 1 to 10,000");
        let flow = self.scheduler.flows().add(parent, weight);
        flow.expect("the scheduler has room for a flow")
    }

    /// Starts `tenant` in `cgroup`. Tenants are numbered from zero in the order of starting.
    pub fn start(&mut self, cgroup: FlowId, tenant: Tenant) {
        let number = self.tenants.len();
        for _ in 0..tenant.depth {
            self.post(self.now, Event::Submit { tenant: number });
        }
        self.tenants.push(Running {
            tenant,
            cgroup,
            stopped: false,
        });
    }

    /// Has a tenant send nothing more.
    pub fn stop(&mut self, tenant: usize) {
        self.tenants[tenant].stopped = true;
    }

    /// Changes how long the disk takes, as garbage collection would.
    pub fn set_service(&mut self, service: Nanos) {
        self.servers.model.service = service;
    }

    /// Lets `span` pass with no CPU running, as a virtual machine's busy host does.
    pub fn stall(&mut self, span: Nanos) {
        self.now = self.now.plus(span);
    }

    /// Requests that were submitted and have not completed.
    pub fn outstanding(&self) -> u64 {
        self.outstanding
    }

    /// Runs for `span`, and returns what each tenant completed.
    pub fn run(&mut self, span: Nanos) -> Vec<Served> {
        let end = self.now.plus(span);
        let mut served = vec![Served::default(); self.tenants.len()];
        loop {
            let event = self.events.first_key_value().map(|(key, _)| key.0);
            let next = event.into_iter().chain(self.scheduler.deadline()).min();
            let Some(time) = next.filter(|&time| time <= end) else {
                break;
            };
            self.now = self.now.max(time);
            match self.events.first_entry().filter(|_| event == next) {
                Some(entry) => {
                    let event = entry.remove();
                    self.handle(event, &mut served)
                }
                None => self.queue.timer_fired(self.scheduler.run_timer(self.now)),
            }
            self.dispatch();
        }
        self.now = end;
        served
    }

    fn post(&mut self, time: Nanos, event: Event) {
        self.posted += 1;
        self.events.insert((time, self.posted), event);
    }

    fn handle(&mut self, event: Event, served: &mut [Served]) {
        match event {
            Event::Submit { tenant } if self.tenants[tenant].stopped => {}
            Event::Submit { tenant: payload } => {
                let Running { tenant, cgroup, .. } = self.tenants[payload];
                let description = Description {
                    kind: tenant.kind,
                    bytes: tenant.bytes,
                    arrived: self.now,
                };
                let job = Job {
                    description,
                    payload,
                };
                self.queue.insert(&self.scheduler, cgroup, tenant.cpu, job);
                self.outstanding += 1;
            }
            Event::Complete(job, receipt) => {
                let (tenant, latency) = (job.payload, self.now.since(job.description.arrived));
                let served = &mut served[tenant];
                served.requests += 1;
                served.bytes += u64::from(job.description.bytes);
                served.total_latency = served.total_latency.plus(latency);
                served.max_latency = served.max_latency.max(latency);
                let think = self.tenants[tenant].tenant.think.0;
                let think = Nanos(self.rng.u64(think / 2..=think + think / 2));
                self.post(self.now.plus(think), Event::Submit { tenant });
                self.outstanding -= 1;
                self.queue.complete(&self.scheduler, receipt, self.now);
            }
        }
    }

    fn dispatch(&mut self) {
        while let Some((request, receipt)) = self.queue.next(&self.scheduler, self.now) {
            let done = self
                .servers
                .start(&request.description, self.now, &mut self.rng);
            self.post(done, Event::Complete(request, receipt));
        }
    }
}
