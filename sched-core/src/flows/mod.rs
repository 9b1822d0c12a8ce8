// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One disk's flows: who is whose child, at what weight, and who is using the disk.
//!
//! The root comes first, then a flow for each CPU, then the cgroups, then two of no cgroup. A flow's
//! memory outlives its cgroup and is used again, so a stale [`FlowId`] can misplace a charge but
//! never a pointer.

mod accounts;
mod branches;
mod shares;

use core::ops::Range;
use core::sync::atomic::{AtomicBool, AtomicU32, AtomicU64, Ordering::SeqCst};

use self::accounts::Totals;
pub use self::accounts::{Footprint, Role, Sacrifice};
use self::branches::Branching;
use self::shares::{Balance, Clock};
use crate::{FlowId, FlowSet, Nanos, Relaxed, Share, Ticket, Weight, MAX_FLOWS};

/// Cgroups below this level share their ancestor's flow. It bounds every walk up the tree.
const MAX_LEVEL: usize = 32;
/// Beyond this many, CPUs share flows.
const MAX_CPU_FLOWS: u32 = 1024;
/// Enough to merge in, and to last while a submitter is woken.
const LONG_QUEUE: u32 = 32;
/// A flow with more than its allowance of tags gets its submitters woken this many at a time.
const WAKE_BATCH: u32 = 8;

/// One flow's part of the tree.
#[derive(Default)]
#[repr(align(64))]
pub struct Node {
    arrived: AtomicU32,
    dispatched: AtomicU32,
    /// Those that were in neither count, since they never waited.
    cleared: AtomicU32,
    completed: AtomicU64,
    pub(crate) last_arrival: Relaxed<Nanos>,
    pub(crate) parent: Relaxed<FlowId>,
    /// The cgroups' flows beneath it, at any depth.
    descendants: AtomicU32,
    generation: AtomicU32,
    pub(crate) weight: Relaxed<Weight>,
    pub(crate) share: Relaxed<Share>,
    pub(crate) due: Relaxed<Share>,
    pub(crate) balance: Balance,
    pub(crate) branching: Branching,
    pub(crate) totals: Totals,
}

impl Node {
    pub(crate) fn has_requests(&self) -> bool {
        let completed = self.completed.load(SeqCst) as u32;
        (self.arrived.load(SeqCst)).wrapping_add(self.cleared.load(SeqCst)) != completed
    }
}

/// The part of the tree that belongs to no one flow.
pub struct Tree {
    cpus: u32,
    /// Shares no longer match the weights and the active flows.
    pub(crate) stale: AtomicBool,
    pub(crate) clock: Clock,
    pub(crate) active: FlowSet,
    pub(crate) taken: FlowSet,
}

impl Tree {
    /// A tree of the root and `cpus` flows below it.
    pub fn new(cpus: u32) -> Self {
        Self {
            cpus: cpus.clamp(1, MAX_CPU_FLOWS),
            stale: AtomicBool::new(false),
            clock: Clock::default(),
            active: FlowSet::default(),
            taken: FlowSet::default(),
        }
    }
}

/// A [`Tree`] with its [`Node`]s. They are stored apart because the nodes fit on no stack.
#[derive(Clone, Copy)]
pub struct Flows<'a> {
    pub(crate) tree: &'a Tree,
    nodes: &'a [Node; MAX_FLOWS],
}

impl<'a> Flows<'a> {
    /// A view of `tree` and its `nodes`.
    #[inline]
    pub fn new(tree: &'a Tree, nodes: &'a [Node; MAX_FLOWS]) -> Self {
        Self { tree, nodes }
    }

    #[inline]
    pub(crate) fn node(self, flow: FlowId) -> &'a Node {
        flow.of(self.nodes)
    }

    /// The steps from `flow` up to the root, as (child, parent).
    pub(crate) fn path(self, mut flow: FlowId) -> impl Iterator<Item = (&'a Node, &'a Node)> {
        (0..MAX_LEVEL).map_while(move |_| {
            let child = (flow != FlowId::ROOT).then(|| self.node(flow))?;
            flow = child.parent.get();
            Some((child, self.node(flow)))
        })
    }

    /// The steps from `flow` up to the root: each child's weight, and its parent.
    #[inline]
    pub fn ancestors(self, flow: FlowId) -> impl Iterator<Item = (Weight, FlowId)> + 'a {
        (self.path(flow)).map(|(child, _)| (child.weight.get(), child.parent.get()))
    }

    /// The number of CPU flows.
    pub fn cpus(self) -> u32 {
        self.tree.cpus
    }

    /// The flow of CPU number `cpu`.
    #[inline]
    pub fn cpu(self, cpu: u32) -> FlowId {
        let index = cpu.checked_rem(self.tree.cpus).unwrap_or(0);
        FlowId::wrapping(u64::from(index).wrapping_add(1))
    }

    /// The places in the table that cgroups can have.
    fn places(self) -> Range<u32> {
        self.tree.cpus.wrapping_add(1)..FlowId::IDLE.index() as u32
    }

    /// Whether `parent` may have another child.
    ///
    /// Any cgroup may be a tenant that makes children without end, so each must leave as many flows
    /// free as it holds. These reserves add up along the path. So a tenant is refused before its
    /// slice is, and what it had to leave is there for its siblings.
    fn has_room_under(self, parent: FlowId) -> bool {
        let used = self.node(FlowId::ROOT).descendants.load(SeqCst);
        let Range { start, end } = self.places();
        let free = end.saturating_sub(start).saturating_sub(used);
        let held = self
            .path(parent)
            .map(|step| step.0.descendants.load(SeqCst));
        self.path(parent).count() < MAX_LEVEL && held.fold(0, u32::saturating_add) < free
    }

    /// Makes a flow for a cgroup. `None` if `parent` is too deep, or has had its part of the table.
    pub fn add(self, parent: FlowId, weight: Weight) -> Option<FlowId> {
        if !self.has_room_under(parent) {
            return None;
        }
        let mut places = self.places().map(|index| FlowId::wrapping(index.into()));
        let flow = places.find(|&flow| self.tree.taken.insert(flow))?;
        self.node(flow).parent.set(parent);
        for (_, ancestor) in self.path(flow) {
            ancestor.descendants.fetch_add(1, SeqCst);
        }
        self.node(flow).generation.fetch_add(1, SeqCst);
        self.node(flow).totals.clear();
        self.set_weight(flow, weight);
        Some(flow)
    }

    /// Gives back a flow from [`Flows::add`], after its children. Its requests are still served,
    /// and its totals pass to its parent.
    pub fn remove(self, flow: FlowId) {
        let node = self.node(flow);
        node.totals.pass_to(&self.node(node.parent.get()).totals);
        for (_, ancestor) in self.path(flow) {
            ancestor.descendants.fetch_sub(1, SeqCst);
        }
        self.vacate(flow);
    }

    /// Frees the place of a cgroup's flow, or of a branch.
    pub(crate) fn vacate(self, flow: FlowId) {
        self.node(flow).parent.set(FlowId::ROOT);
        if !self.node(flow).has_requests() {
            self.deactivate(flow);
        }
        self.tree.taken.remove(flow);
    }

    /// Changes each time that [`Flows::add`] gives out `flow`.
    #[inline]
    pub fn generation(self, flow: FlowId) -> u32 {
        self.node(flow).generation.load(SeqCst)
    }

    /// The weight of `flow` among its siblings.
    pub fn weight(self, flow: FlowId) -> Weight {
        self.node(flow).weight.get()
    }

    /// Changes a weight. Shares follow at the next [`Flows::rebalance`].
    pub fn set_weight(self, flow: FlowId, weight: Weight) {
        self.node(flow).weight.set(weight);
        self.tree.stale.store(true, SeqCst);
    }

    /// The fraction of the disk that `flow` is entitled to.
    #[inline]
    pub fn share(self, flow: FlowId) -> Share {
        self.node(flow).share.get()
    }

    /// The share of `flow` by the weights alone, without what others leave unused.
    #[inline]
    pub fn due(self, flow: FlowId) -> Share {
        self.node(flow).due.get()
    }

    /// The requests of all flows that are in the disk, and those that it has completed. This visits
    /// every flow, so that no request has to write a counter of the whole disk.
    pub fn totals(self) -> (u64, u64) {
        self.nodes.iter().fold((0, 0), |sums: (u64, u64), node| {
            let completed = node.completed.load(SeqCst);
            let sent = (node.dispatched.load(SeqCst)).wrapping_add(node.cleared.load(SeqCst));
            let in_flight = sent.wrapping_sub(completed as u32);
            (
                sums.0.wrapping_add(in_flight.into()),
                sums.1.wrapping_add(completed),
            )
        })
    }

    /// The number of flows that have requests, or sent one lately.
    #[inline]
    pub fn active(self) -> u32 {
        self.tree.active.len()
    }

    /// The requests of `flow` that wait in the scheduler.
    #[inline]
    pub fn queued(self, flow: FlowId) -> u32 {
        let node = self.node(flow);
        // In this order a request that passes between the loads cannot make the count negative.
        let dispatched = node.dispatched.load(SeqCst);
        node.arrived.load(SeqCst).wrapping_sub(dispatched)
    }

    /// How many requests `flow` may keep waiting when scheduler tags run short.
    ///
    /// Half of the `tags` are divided by share. The other half are for requests in flight.
    #[inline]
    fn allowance(self, flow: FlowId, tags: u32) -> u32 {
        self.share(self.trunk(flow)).of(tags / 2).max(1)
    }

    /// The requests that `flow` has dispatched, modulo 2³².
    #[inline]
    pub fn dispatched(self, flow: FlowId) -> u32 {
        self.node(flow).dispatched.load(SeqCst)
    }

    /// Whether the next request of `flow` must wait outside the scheduler.
    ///
    /// A flow may exceed its allowance while tags are not `short`. A `patient` submitter may do so
    /// only by a little, since a long queue takes long to give its tags back.
    #[inline]
    pub fn is_full(
        self,
        flow: FlowId,
        tags: u32,
        patient: bool,
        short: impl FnOnce() -> bool,
    ) -> bool {
        let queued = self.queued(flow);
        queued >= self.allowance(flow, tags) && ((patient && queued >= LONG_QUEUE) || short())
    }

    /// The queue at which `flow` is full to a patient submitter, though tags are not short.
    #[inline]
    pub fn long_queue(self, flow: FlowId, tags: u32) -> u32 {
        self.allowance(flow, tags).max(LONG_QUEUE)
    }

    /// Whether `flow` keeps others out, by what came from submitters that could not be held back.
    ///
    /// It may have an equal part of the tags, or a light flow would be swamped by two requests.
    pub fn is_swamped(self, flow: FlowId, tags: u32, short: impl FnOnce() -> bool) -> bool {
        self.active() > 1
            && self.queued(flow).saturating_mul(self.active()) >= tags / 2
            && self.is_full(flow, tags, false, short)
    }

    /// How many submitters that are kept out of `flow` to wake after one of its dispatches.
    ///
    /// Waking costs far more than a request, so it is batched while the queue is long. An empty
    /// queue has no dispatch to come, so then it is all of them.
    pub fn submitters_to_wake(self, flow: FlowId, tags: u32) -> u32 {
        let queued = self.queued(flow);
        let batch_ends = self.dispatched(flow) & (WAKE_BATCH - 1) == 0;
        if queued == 0 {
            u32::MAX
        } else if batch_ends || queued <= self.allowance(flow, tags) / 2 {
            WAKE_BATCH
        } else {
            0
        }
    }

    #[inline]
    pub(crate) fn count_arrival(self, flow: FlowId, now: Nanos) {
        let node = self.node(flow);
        node.last_arrival.set(now);
        node.arrived.fetch_add(1, SeqCst);
        if !self.is_active(flow) {
            self.activate(flow);
        }
    }

    #[inline]
    pub(crate) fn is_active(self, flow: FlowId) -> bool {
        self.tree.active.contains(self.trunk(flow))
    }

    #[inline]
    pub(crate) fn count_clearance(self, ticket: Ticket, now: Nanos) {
        let node = self.node(ticket.flow);
        node.last_arrival.set(now);
        node.cleared.fetch_add(1, SeqCst);
        node.balance.served.add(ticket.cost.0.into());
    }

    /// A request went past the queues. It is in none of the counts.
    #[inline]
    pub(crate) fn count_bypass(self, flow: FlowId, now: Nanos) {
        self.node(flow).last_arrival.set(now);
        if !self.tree.active.contains(flow) {
            self.activate(flow);
        }
    }

    #[inline]
    pub(crate) fn count_dispatch(self, ticket: Ticket) {
        let node = self.node(ticket.flow);
        node.dispatched.fetch_add(1, SeqCst);
        node.balance.served.add(ticket.cost.0.into());
    }

    #[inline]
    pub(crate) fn count_completion(self, flow: FlowId) {
        self.node(flow).completed.fetch_add(1, SeqCst);
    }

    #[cold]
    fn activate(self, flow: FlowId) {
        let flow = self.trunk(flow);
        if self.tree.active.insert(flow) {
            let node = self.node(flow);
            // A guess, until the next rebalance.
            node.share.set(match flow {
                FlowId::IDLE => Share::ratio(0, 1),
                _ => Share::ratio(1, self.active().into()),
            });
            node.due.set(node.share.get());
            node.balance.reset();
            self.tree.stale.store(true, SeqCst);
        }
    }

    pub(crate) fn deactivate(self, flow: FlowId) {
        self.tree.active.remove(flow);
        self.tree.stale.store(true, SeqCst);
        // An arrival may have seen the flow still active. It counts itself before it looks.
        if self.with_branches(flow).any(Node::has_requests) {
            self.activate(flow);
        }
    }

    pub(crate) fn with_branches(self, flow: FlowId) -> impl Iterator<Item = &'a Node> {
        let all = core::iter::once(flow).chain(self.branches(flow));
        all.map(move |flow| self.node(flow))
    }
}
