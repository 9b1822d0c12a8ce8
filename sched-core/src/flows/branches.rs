// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A queue for each CPU, for a flow that many of them feed at once.
//!
//! Otherwise those CPUs would pass one lock around. The flow is then a *trunk*, and its requests
//! wait in *branches*. A branch has a [`FlowId`] and counts of its own, but no place in the weight
//! tree: what it does is done by its trunk. The policy decides when a flow branches.

use crate::{FlowId, Flows, Relaxed, MAX_FLOWS};

/// Beyond this many, CPUs share branches.
const MOST_BRANCHES: u32 = 64;
/// Branches take only the end of the table, which cgroups fill last.
const FIRST_BRANCH: usize = MAX_FLOWS / 4 * 3;

/// A node's part in this.
#[derive(Default)]
pub(crate) struct Branching {
    /// The root if there is none. The rest follow it in the table.
    first: Relaxed<FlowId>,
    /// Then the node's parent is its trunk.
    is_branch: Relaxed<bool>,
    last_cpu: Relaxed<FlowId>,
    hops: Relaxed<u64>,
}

fn run_of(first: usize, count: u32) -> impl Iterator<Item = FlowId> {
    (first..first.saturating_add(count as usize)).map(|index| FlowId::wrapping(index as u64))
}

impl Flows<'_> {
    #[inline]
    fn branches_per_trunk(self) -> u32 {
        self.cpus().min(MOST_BRANCHES)
    }

    /// Where a request of `flow` waits, if it comes from the CPU whose flow is `cpu`.
    #[inline]
    pub fn route(self, flow: FlowId, cpu: FlowId) -> FlowId {
        let own = &self.node(flow).branching;
        let first = own.first.get();
        if first != FlowId::ROOT {
            let offset = cpu.index().checked_rem(self.branches_per_trunk() as usize);
            return FlowId::wrapping(first.index().wrapping_add(offset.unwrap_or(0)) as u64);
        }
        // A race loses a hop, which does not matter.
        if own.last_cpu.get() != cpu {
            own.last_cpu.set(cpu);
            own.hops.set(own.hops.get().wrapping_add(1));
        }
        flow
    }

    /// The requests of `flow` that came from another CPU than the one before.
    #[inline]
    pub fn hops(self, flow: FlowId) -> u64 {
        self.node(flow).branching.hops.get()
    }

    /// Returns [`Flows::hops`], and starts it again.
    #[inline]
    pub fn take_hops(self, flow: FlowId) -> u64 {
        self.node(flow).branching.hops.swap(0)
    }

    /// `flow` itself, unless it is a branch.
    #[inline]
    pub fn trunk(self, flow: FlowId) -> FlowId {
        let node = self.node(flow);
        match node.branching.is_branch.get() {
            true => node.parent.get(),
            false => flow,
        }
    }

    /// Whether `flow` is a trunk.
    #[inline]
    pub fn has_branches(self, flow: FlowId) -> bool {
        self.node(flow).branching.first.get() != FlowId::ROOT
    }

    /// The branches of `flow`, if it has any.
    #[inline]
    pub fn branches(self, flow: FlowId) -> impl Iterator<Item = FlowId> {
        match self.node(flow).branching.first.get() {
            FlowId::ROOT => run_of(0, 0),
            first => run_of(first.index(), self.branches_per_trunk()),
        }
    }

    /// Gives `flow` branches, if the table has room. The caller holds the disk's lock.
    pub fn branch(self, flow: FlowId) {
        let (count, taken) = (self.branches_per_trunk(), &self.tree.taken);
        let last = FlowId::IDLE.index().saturating_sub(count as usize);
        let mut runs = (FIRST_BRANCH..=last).step_by(count.max(1) as usize);
        let is_free = |&first: &usize| run_of(first, count).all(|flow| !taken.contains(flow));
        let Some(first) = runs.find(is_free).filter(|_| !self.has_branches(flow)) else {
            return;
        };
        // A new cgroup may get to one of them first.
        let won = run_of(first, count)
            .take_while(|&f| taken.insert(f))
            .count() as u32;
        if won < count {
            return run_of(first, won).for_each(|branch| _ = taken.remove(branch));
        }
        for branch in run_of(first, count) {
            self.node(branch).parent.set(flow);
            self.node(branch).branching.is_branch.set(true);
        }
        let first = FlowId::wrapping(first as u64);
        self.node(flow).branching.first.set(first);
    }

    /// Gives back the branches of `flow`. What waits in them is served as a removed cgroup's
    /// requests are. The caller holds the disk's lock.
    pub fn prune(self, flow: FlowId) {
        let branches = self.branches(flow);
        self.node(flow).branching.first.set(FlowId::ROOT);
        for branch in branches {
            self.node(branch).branching.is_branch.set(false);
            self.vacate(branch);
        }
    }
}
