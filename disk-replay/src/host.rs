// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A kernel module's policy in front of the device, as the block layer would run it.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::fmt::{self, Display};
use std::str::FromStr;

use sched_core::{Description, Disk, FlowId, Host, Kind, Operation, Policy, Weight};
use sched_sim::{HardwareQueue, Job, Receipt, Scheduler};

use crate::error::{Error, Result};
use crate::{Command, Nanos, Op};

/// What Linux's NVMe driver accepts on a queue.
const DRIVER_DEPTH: u32 = 1023;

const MOST_CPUS: usize = 1024;

type Build = fn(&[(String, String)], &Tenants) -> Result<Box<dyn Elevator>>;

const POLICIES: &[(&str, Build)] = &[
    ("mqflashfq", build::<mqflashfq::MqFlashFq>),
    ("hbfq", build::<hbfq::Hbfq>),
    ("acfq", build::<acfq::Acfq>),
    ("tabs", build::<tabs_sched::Tabs>),
];

/// A scheduler in the host, parsed from `none` or from a module's name and the settings of its
/// `queue/iosched/` files, as in `mqflashfq:NAME=VALUE`.
#[derive(Clone, Debug)]
pub struct HostScheduler {
    name: Cow<'static, str>,
    build: Option<Build>,
    settings: Vec<(String, String)>,
}

impl HostScheduler {
    /// Adds a setting. Whether the policy takes it shows when that runs, or in [`Self::tunables`].
    pub fn set(&mut self, name: &str, value: &str) {
        self.settings.push((name.to_owned(), value.to_owned()));
    }

    /// What the writable files in `queue/iosched/` would hold.
    pub fn tunables(&self) -> Result<BTreeMap<String, String>> {
        let (root, weights) = (Cgroup::new(), BTreeMap::new());
        let elevator = self.start(&Tenants {
            has_write_cache: true,
            // A setting may name any CPU.
            cgroups: vec![&root; MOST_CPUS],
            weights: &weights,
        })?;
        Ok(elevator.map(|it| it.tunables()).unwrap_or_default())
    }

    /// `None` for `none`.
    pub(super) fn start(&self, tenants: &Tenants) -> Result<Option<Box<dyn Elevator>>> {
        let elevator = self.build.map(|build| build(&self.settings, tenants));
        elevator.transpose().map_err(|cause| Error::at(self, cause))
    }
}

pub(super) static NO_HOST: HostScheduler = HostScheduler {
    name: Cow::Borrowed("none"),
    build: None,
    settings: Vec::new(),
};

impl Default for HostScheduler {
    fn default() -> Self {
        NO_HOST.clone()
    }
}

impl FromStr for HostScheduler {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        if text == "none" {
            return Ok(Self::default());
        }
        let mut parts = text.split(':');
        let name = parts.next().unwrap_or_default();
        let Some(&(_, build)) = POLICIES.iter().find(|policy| policy.0 == name) else {
            let names: Vec<_> = POLICIES.iter().map(|policy| policy.0).collect();
            return Err(Error::new(format!(
                "{text:?} is not a host scheduler (none, {})",
                names.join(", ")
            )));
        };
        let setting = |part: &str| {
            let (key, value) = part
                .split_once('=')
                .ok_or_else(|| Error::at(part, "expected NAME=VALUE"))?;
            Ok((key.to_owned(), value.to_owned()))
        };
        Ok(Self {
            name: text.to_owned().into(),
            build: Some(build),
            settings: parts.map(setting).collect::<Result<_>>()?,
        })
    }
}

impl Display for HostScheduler {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.name)
    }
}

/// A cgroup, as the names from the root down.
pub(super) type Cgroup = Vec<String>;

/// Who shares the disk.
pub(super) struct Tenants<'a> {
    pub has_write_cache: bool,
    /// The cgroup of each flow. Each flow submits from a CPU of its own.
    pub cgroups: Vec<&'a Cgroup>,
    pub weights: &'a BTreeMap<Cgroup, Weight>,
}

/// A thread of a flow. Only a program has more than one.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Sender {
    pub flow: usize,
    pub thread: u32,
}

/// A policy, whichever it is. Requests are known by their tags.
pub(super) trait Elevator {
    fn notice(&self) -> Option<&'static str>;
    fn tunables(&self) -> BTreeMap<String, String>;
    /// The time that the cgroup of `flow` has lost to others, if the policy estimates that.
    fn lost(&self, flow: usize) -> Option<Nanos>;
    /// A thread moves to a new child of its flow's cgroup, and its last one is removed.
    fn renew(&mut self, sender: Sender);
    fn arrive(&mut self, now: Nanos, sender: Sender, command: &Command, tag: usize);
    fn complete(&mut self, now: Nanos, receipt: Receipt);
    fn deadline(&self) -> Nanos;
    fn timer(&mut self, now: Nanos);
    /// To be asked after each of those events, until it answers `None`.
    fn dispatch(&mut self, now: Nanos) -> Option<(usize, Receipt)>;
}

struct Hosted<P: Policy> {
    scheduler: Scheduler<P, usize>,
    cgroups: Vec<FlowId>,
    /// The threads that have a cgroup of their own.
    children: BTreeMap<Sender, FlowId>,
    queue: HardwareQueue<Job<usize>>,
    fua: bool,
}

fn build<P: Policy>(settings: &[(String, String)], tenants: &Tenants) -> Result<Box<dyn Elevator>> {
    // The block layer drops the FUA flag for a disk without a volatile cache.
    let fua = tenants.has_write_cache;
    let scheduler = Scheduler::<P, usize>::new(
        Disk {
            depth: DRIVER_DEPTH,
            fua,
        },
        tenants.cgroups.len() as u32,
    );
    for (name, value) in settings {
        scheduler
            .set(name, value)
            .map_err(|cause| Error::at(name, cause))?;
    }
    let mut made: BTreeMap<&[String], FlowId> = BTreeMap::new();
    let mut cgroups = Vec::new();
    for path in &tenants.cgroups {
        let mut flow = FlowId::ROOT;
        for level in 1..=path.len() {
            let (parent, ancestor) = (flow, &path[..level]);
            let weight = tenants.weights.get(ancestor).copied().unwrap_or_default();
            let found = made
                .get(ancestor)
                .copied()
                .or_else(|| scheduler.flows().add(parent, weight));
            flow = found.ok_or_else(|| {
                Error::at(ancestor.join("/"), "the cgroups are too many or too deep")
            })?;
            made.insert(ancestor, flow);
        }
        cgroups.push(flow);
    }
    Ok(Box::new(Hosted {
        scheduler,
        cgroups,
        children: BTreeMap::new(),
        queue: HardwareQueue::new(DRIVER_DEPTH),
        fua,
    }))
}

impl<P: Policy> Elevator for Hosted<P> {
    fn notice(&self) -> Option<&'static str> {
        self.scheduler.policy().notice()
    }

    fn tunables(&self) -> BTreeMap<String, String> {
        let writable = P::ATTRIBUTES.iter().filter(|it| it.store.is_some());
        let names = writable.filter_map(|it| it.name.to_str().ok());
        let read = |name: &str| Some((name.to_owned(), self.scheduler.get(name).ok()?));
        names.filter_map(read).collect()
    }

    fn lost(&self, flow: usize) -> Option<Nanos> {
        let children = self.children.iter().filter(|child| child.0.flow == flow);
        let cgroups = children.map(|child| *child.1).chain([self.cgroups[flow]]);
        let flows = self.scheduler.flows();
        let has_estimates = cgroups.clone().any(|it| flows.time_due(it).0 > 0);
        has_estimates.then(|| Nanos(cgroups.map(|it| flows.sacrifice(it).lost.0).sum()))
    }

    fn renew(&mut self, sender: Sender) {
        let flows = self.scheduler.flows();
        if let Some(old) = self.children.remove(&sender) {
            flows.remove(old);
        }
        // As in the kernel, a cgroup for which there is no room shares its parent's flow.
        let child = flows.add(self.cgroups[sender.flow], Weight::default());
        self.children.extend(child.map(|child| (sender, child)));
    }

    fn arrive(&mut self, now: Nanos, sender: Sender, command: &Command, tag: usize) {
        let operation = match command.op {
            Op::Read => Operation::Read,
            Op::Write | Op::WriteFua => Operation::Write,
            Op::Flush | Op::Discard => Operation::Command,
        };
        let kind = Kind {
            fua: self.fua && command.op == Op::WriteFua,
            ..Kind::new(operation)
        };
        let description = Description {
            kind,
            bytes: command.bytes,
            arrived: sched_core::Nanos(now.0),
        };
        let job = Job {
            description,
            payload: tag,
        };
        let child = self.children.get(&sender).copied();
        let cgroup = child.unwrap_or(self.cgroups[sender.flow]);
        let (scheduler, cpu) = (&self.scheduler, sender.flow as u32);
        match command.op {
            Op::Flush => self.queue.flush(scheduler, cgroup, cpu, job),
            _ => self.queue.insert(scheduler, cgroup, cpu, job),
        }
    }

    fn complete(&mut self, now: Nanos, receipt: Receipt) {
        (self.queue).complete(&self.scheduler, receipt, sched_core::Nanos(now.0));
    }

    fn deadline(&self) -> Nanos {
        self.scheduler
            .deadline()
            .map_or(Nanos::MAX, |deadline| Nanos(deadline.0))
    }

    fn timer(&mut self, now: Nanos) {
        let has_work = self.scheduler.run_timer(sched_core::Nanos(now.0));
        self.queue.timer_fired(has_work);
    }

    fn dispatch(&mut self, now: Nanos) -> Option<(usize, Receipt)> {
        let (job, receipt) = self.queue.next(&self.scheduler, sched_core::Nanos(now.0))?;
        Some((job.payload, receipt))
    }
}
