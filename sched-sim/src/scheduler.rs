// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A policy with its queues, locks and timer.

use std::collections::VecDeque;
use std::fmt;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::sync::{Mutex, PoisonError};

use sched_core::{
    Attribute, Description, Disk, Dispatch, Events, FlowId, Flows, Host, Kind, Nanos, Node,
    Operation, Origin, Policy, Queue, Queues, Relaxed, Request, Ticket, Tree, MAX_FLOWS,
};

const UNARMED: u64 = u64::MAX;

/// A request that carries the caller's own `T` through the scheduler.
#[derive(Debug)]
pub struct Job<T> {
    /// What the policy sees.
    pub description: Description,
    /// What it does not.
    pub payload: T,
}

impl<T> Request for Job<T> {
    fn describe(&self) -> Description {
        self.description
    }
}

/// A FIFO of jobs.
pub struct Jobs<T>(VecDeque<Job<T>>);

impl<T> Default for Jobs<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Queue for Jobs<T> {
    type Request = Job<T>;

    fn push(&mut self, job: Job<T>) {
        self.0.push_back(job);
    }

    fn pop(&mut self) -> Option<Job<T>> {
        self.0.pop_front()
    }

    fn peek(&self) -> Option<Description> {
        self.0.front().map(Job::describe)
    }

    fn is_empty(&self) -> bool {
        self.0.is_empty()
    }
}

/// Why an attribute could not be read or set.
#[derive(Debug, PartialEq, Eq)]
pub enum SettingError {
    /// The policy has none of that name.
    Unknown,
    /// It is a counter.
    ReadOnly,
    /// The value is malformed or out of range.
    Invalid,
}

impl fmt::Display for SettingError {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        out.write_str(match self {
            Self::Unknown => "the scheduler has no such setting",
            Self::ReadOnly => "it is read-only",
            Self::Invalid => "the value is malformed or out of range",
        })
    }
}

impl std::error::Error for SettingError {}

type Table<T> = Box<[T; MAX_FLOWS]>;

fn table<T>(make: impl FnMut() -> T) -> Table<T> {
    let items: Box<[T]> = std::iter::repeat_with(make).take(MAX_FLOWS).collect();
    items
        .try_into()
        .unwrap_or_else(|_| unreachable!("MAX_FLOWS items were taken"))
}

fn extent<T>(value: &T) -> Range<usize> {
    let start = std::ptr::from_ref(value).addr();
    start..start + size_of::<T>()
}

#[repr(align(64))]
struct Slot<P: Policy, T> {
    shared: P::Flow,
    locked: Mutex<(Queues<Jobs<T>>, P::FlowState)>,
}

/// One disk's policy `P`, scheduling requests that carry a `T`. Threads may share it.
///
/// Drive it with [`Scheduler::submit`], [`Scheduler::run_timer`], and the `dispatch` and `complete`
/// of [`Events`]. [`Policy`] says when to dispatch.
pub struct Scheduler<P: Policy, T> {
    policy: P,
    tree: Tree,
    nodes: Table<Node>,
    slots: Table<Slot<P, T>>,
    disk: Mutex<(P::State, Table<P::Entry>)>,
    deadline: AtomicU64,
    out_of_tags: bool,
}

impl<P: Policy, T> Scheduler<P, T> {
    /// A scheduler with default settings, on a machine with `cpus` CPUs.
    pub fn new(disk: Disk, cpus: u32) -> Self {
        Self {
            policy: P::new(disk),
            tree: Tree::new(cpus),
            nodes: table(Node::default),
            slots: table(|| Slot {
                shared: P::Flow::default(),
                locked: Mutex::default(),
            }),
            disk: Mutex::new((P::State::default(), table(P::Entry::default))),
            deadline: AtomicU64::new(UNARMED),
            out_of_tags: false,
        }
    }

    /// Sets what [`Host::is_out_of_tags`] says. Tags are not otherwise modelled.
    pub fn set_out_of_tags(&mut self, is_out: bool) {
        self.out_of_tags = is_out;
    }

    /// Queues `job` at its time of arrival. `cgroup` is from [`Flows::add`].
    pub fn submit(&self, cgroup: FlowId, cpu: u32, job: Job<T>) {
        let arrived = job.description.arrived;
        self.arrive(self.classify(cgroup, cpu, &job), job, arrived);
    }

    /// The same, as the kernel does it: the caller then dispatches with what `near` holds.
    pub fn submit_near(&self, near: &Relaxed<FlowId>, cgroup: FlowId, cpu: u32, job: Job<T>) {
        let arrived = job.description.arrived;
        self.arrive_near(near, self.classify(cgroup, cpu, &job), job, arrived);
    }

    /// The same while the driver has room: if the policy clears `job`, it comes back for the disk.
    pub fn submit_or_clear(
        &self,
        near: &Relaxed<FlowId>,
        cgroup: FlowId,
        cpu: u32,
        request: Job<T>,
    ) -> Option<Dispatch<Job<T>>> {
        let (flow, description) = (self.classify(cgroup, cpu, &request), request.description);
        if let Some(ticket) = self.clear(flow, description) {
            return Some(Dispatch { request, ticket });
        }
        self.arrive_near(near, flow, request, description.arrived);
        None
    }

    /// Tells the policy of a flush. Its ticket is for [`Events::bypass_ended`].
    pub fn flush(&self, cgroup: FlowId, cpu: u32, now: Nanos) -> Option<Ticket> {
        let cpu = self.flows().cpu(cpu);
        let request = Description {
            kind: Kind::new(Operation::Write),
            bytes: 0,
            arrived: now,
        };
        self.bypass(Origin { cgroup, cpu }, request)
    }

    fn classify(&self, cgroup: FlowId, cpu: u32, job: &Job<T>) -> FlowId {
        let cpu = self.flows().cpu(cpu);
        self.flow_for(Origin { cgroup, cpu }, job.description.kind)
    }

    /// When the timer is due, if it is armed.
    pub fn deadline(&self) -> Option<Nanos> {
        Some(Nanos(self.deadline.load(SeqCst))).filter(|time| time.0 != UNARMED)
    }

    /// Fires the timer if it is due. Returns whether to dispatch now.
    pub fn run_timer(&self, now: Nanos) -> bool {
        self.take_deadline(now) && self.timer(now)
    }

    /// Disarms the timer if it is due, and returns whether it was.
    pub(crate) fn take_deadline(&self, now: Nanos) -> bool {
        let disarm = |deadline: u64| (deadline <= now.0).then_some(UNARMED);
        self.deadline.fetch_update(SeqCst, SeqCst, disarm).is_ok()
    }

    /// The addresses of the disk's own memory, and of that of `flows`.
    pub(crate) fn memory<'a>(
        &'a self,
        flows: impl Iterator<Item = FlowId> + 'a,
    ) -> impl Iterator<Item = Range<usize>> + 'a {
        let own = |flow: FlowId| [extent(flow.of(&self.nodes)), extent(flow.of(&self.slots))];
        flows.flat_map(own).chain([extent(self)])
    }

    /// The address of a flow's lock, or else of the disk's.
    pub(crate) fn lock_address(&self, flow: Option<FlowId>) -> usize {
        let of_flow = |flow: FlowId| extent(&flow.of(&self.slots).locked);
        flow.map_or(extent(&self.disk), of_flow).start
    }

    fn attribute(name: &str) -> Result<&'static Attribute<P>, SettingError> {
        let named = |attribute: &&Attribute<P>| attribute.name.to_bytes() == name.as_bytes();
        P::ATTRIBUTES
            .iter()
            .find(named)
            .ok_or(SettingError::Unknown)
    }

    /// Reads what would be the file `name` in `queue/iosched/`.
    pub fn get(&self, name: &str) -> Result<String, SettingError> {
        let mut text = String::new();
        (Self::attribute(name)?.show)(&self.policy, self.flows(), &mut text)
            .map_err(|_| SettingError::Invalid)?;
        Ok(text)
    }

    /// Writes what would be the file `name` in `queue/iosched/`.
    pub fn set(&self, name: &str, value: &str) -> Result<(), SettingError> {
        let store = Self::attribute(name)?.store.ok_or(SettingError::ReadOnly)?;
        store(&self.policy, self.flows(), value).map_err(|_| SettingError::Invalid)
    }
}

impl<P: Policy, T> Host<P> for Scheduler<P, T> {
    type Request = Job<T>;
    type Queue = Jobs<T>;

    fn policy(&self) -> &P {
        &self.policy
    }

    fn flows(&self) -> Flows<'_> {
        Flows::new(&self.tree, &self.nodes)
    }

    fn flow(&self, flow: FlowId) -> &P::Flow {
        &flow.of(&self.slots).shared
    }

    fn lock_flow<R>(
        &self,
        flow: FlowId,
        action: impl FnOnce(&mut Queues<Jobs<T>>, &mut P::FlowState) -> R,
    ) -> R {
        let locked = flow.of(&self.slots).locked.lock();
        let (queues, state) = &mut *locked.unwrap_or_else(PoisonError::into_inner);
        action(queues, state)
    }

    fn lock_disk<R>(
        &self,
        action: impl FnOnce(&mut P::State, &mut [P::Entry; MAX_FLOWS]) -> R,
    ) -> R {
        let (state, entries) = &mut *self.disk.lock().unwrap_or_else(PoisonError::into_inner);
        action(state, entries)
    }

    fn wake_at(&self, deadline: Nanos) {
        if deadline.0 < self.deadline.load(SeqCst) {
            self.deadline.fetch_min(deadline.0, SeqCst);
        }
    }

    fn is_out_of_tags(&self) -> bool {
        self.out_of_tags
    }
}
