// SPDX-License-Identifier: GPL-2.0 OR MIT

//! From weights to shares.
//!
//! A flow's nominal share is the product, along its path, of weight ÷ the weights of the active
//! siblings. A cgroup's own requests count as one more child, of the default weight.
//!
//! ```text
//!             root              nominal   if b uses only 5%
//!           /      \
//!       p 100      q 100   q      50%          50%
//!       /   \              a      25%          45%
//!   a 100   b 100          b      25%          25%
//! ```
//!
//! Policies compare flows on one flat scale. Left at that, what `b` cannot use would go to `a` and
//! `q` as 25:50, and `p` would get less than `q`. So a flow that is *sated*, one that let part of
//! its share lapse, is counted at what it used, and the rest goes to the nearest *hungry* flows.
//! It keeps its nominal share, and is charged less by as much as the others' shares grew, so it can
//! take its share back at any moment.

use core::sync::atomic::Ordering::SeqCst;

use crate::units::scale;
use crate::{Cost, FlowId, FlowSet, Flows, Nanos, Node, Relaxed, Share, VirtualTime, Weight};

/// Use is measured over this long.
const PERIOD: Nanos = Nanos::from_millis(100);
/// A flow is active for this long after a request.
const ACTIVE_FOR: Nanos = Nanos::from_millis(500);
/// A rebalance visits every active flow. Spacing them by this per flow bounds their CPU time.
const SPACING_PER_FLOW_US: u64 = 20;
/// The use of a flow that would have taken more.
const HUNGRY: u64 = u64::MAX;

/// When shares were last worked out, and how far the next rebalance has got.
#[derive(Default)]
pub(crate) struct Clock {
    period_start: Relaxed<Nanos>,
    not_before: Relaxed<Nanos>,
    /// The flows that were active when it began. Later ones make the tree stale again.
    members: FlowSet,
    /// The [`PASSES`] that are left, and the index of the flow that is next.
    passes: Relaxed<u32>,
    next: Relaxed<u32>,
    /// The cost dispatched in the last period.
    served: Relaxed<u64>,
    /// What the hungry flows have between them, by their weights and with what they inherit.
    nominal: Relaxed<u64>,
    enlarged: Relaxed<u64>,
}

/// A rebalance takes every active flow through each of these in turn.
const PASSES: [fn(Flows<'_>, FlowId); 7] = [
    |flows, flow| flows.collect_service(flow),
    |flows, flow| flows.judge_use(flow),
    |flows, flow| flows.clear_sums(flow),
    |flows, flow| flows.count(flow, ACTIVE_WEIGHT),
    |flows, flow| flows.set_due(flow),
    |flows, flow| flows.pass_on_leavings(flow),
    |flows, flow| flows.set_share(flow),
];
/// The first of them are made only at the end of a period.
const PERIOD_PASSES: usize = 2;

/// A node's part in a rebalance.
#[derive(Default)]
pub(crate) struct Balance {
    /// Cost dispatched in this period.
    pub(crate) served: Relaxed<u64>,
    last_served: Relaxed<u64>,
    forfeited: Relaxed<bool>,
    /// The fraction of all service that the flow had in the last period, or [`HUNGRY`].
    used: Relaxed<u64>,
    /// The part of its cost that the flow is charged.
    price: Relaxed<Share>,
    // Sums over the children, which mean nothing outside a rebalance.
    active_weight: Relaxed<u64>,
    hungry_weight: Relaxed<u64>,
    sated_use: Relaxed<u64>,
}

impl Balance {
    pub(crate) fn reset(&self) {
        self.served.set(0);
        self.forfeited.set(false);
        self.used.set(HUNGRY);
        self.price.set(Share::WHOLE);
    }
}

type Sum = fn(&Node) -> &Relaxed<u64>;
const ACTIVE_WEIGHT: Sum = |node| &node.balance.active_weight;
const HUNGRY_WEIGHT: Sum = |node| &node.balance.hungry_weight;

impl<'a> Flows<'a> {
    /// Notes that `flow` let part of its share lapse, for want of requests.
    #[inline]
    pub fn forfeit(self, flow: FlowId) {
        self.node(flow).balance.forfeited.set(true);
    }

    /// Notes that `flow` still waits for the disk, if only for a flush. That keeps it active.
    #[inline]
    pub fn note_waiting(self, flow: FlowId, now: Nanos) {
        self.node(flow).last_arrival.set(now);
    }

    /// Where `flow` stands once it has been served `cost` from `time`.
    #[inline]
    pub fn advance(self, flow: FlowId, time: VirtualTime, cost: Cost) -> VirtualTime {
        let node = self.node(flow);
        let charged = node.balance.price.get().of(cost.0).max(1);
        time.after(Cost(charged), node.share.get())
    }

    /// The service that `flow` has earned while a flow with the whole disk would get `amount`.
    /// Only its ratio to other flows' means anything. It is what [`Flows::advance`] goes by.
    #[inline]
    pub fn earnings(self, flow: FlowId, amount: u64) -> u64 {
        let node = self.node(flow);
        scale(
            amount,
            node.share.get().0.into(),
            node.balance.price.get().0.into(),
        )
    }

    /// Brings shares up to date if that is due, and returns whether it was.
    ///
    /// A policy that uses shares calls this often, under the disk's lock.
    #[inline]
    pub fn rebalance(self, now: Nanos) -> bool {
        let is_due = self.begin_rebalance(now);
        if is_due {
            self.continue_rebalance(u32::MAX);
        }
        is_due
    }

    /// The same in parts, for a policy that bounds its time under the lock. Returns whether a
    /// rebalance is under way.
    #[inline]
    pub fn begin_rebalance(self, now: Nanos) -> bool {
        let clock = &self.tree.clock;
        if clock.passes.get() > 0 {
            return true;
        }
        let passes = if now.since(clock.period_start.get()) >= PERIOD {
            clock.period_start.set(now);
            PASSES.len()
        } else if self.tree.stale.load(SeqCst) && now >= clock.not_before.get() {
            PASSES.len().saturating_sub(PERIOD_PASSES)
        } else {
            return false;
        };
        let spacing = u64::from(self.active()).saturating_mul(SPACING_PER_FLOW_US);
        clock.not_before.set(now.plus(Nanos::from_micros(spacing)));
        self.tree.stale.store(false, SeqCst);
        clock.members.copy_from(&self.tree.active);
        clock.passes.set(passes as u32);
        clock.served.set(0);
        clock.nominal.set(Share::ONE);
        clock.enlarged.set(Share::ONE);
        true
    }

    /// Takes up to `steps` flows through a pass. Returns the steps left if that ends the rebalance.
    pub fn continue_rebalance(self, mut steps: u32) -> Option<u32> {
        let clock = &self.tree.clock;
        let mut next = clock.next.get() as usize;
        let done = PASSES.len().saturating_sub(clock.passes.get() as usize);
        for (index, pass) in PASSES.iter().enumerate().skip(done) {
            while let Some(flow) = clock.members.first_from(next) {
                let Some(left) = steps.checked_sub(1) else {
                    clock.passes.set(PASSES.len().saturating_sub(index) as u32);
                    clock.next.set(next as u32);
                    return None;
                };
                if flow != FlowId::IDLE || index < PERIOD_PASSES {
                    pass(self, flow);
                }
                (steps, next) = (left, flow.index().saturating_add(1));
            }
            next = 0;
        }
        clock.passes.set(0);
        clock.next.set(0);
        Some(steps)
    }

    fn collect_service(self, flow: FlowId) {
        let served = self.with_branches(flow).map(|n| n.balance.served.swap(0));
        let served = served.fold(0, u64::saturating_add);
        self.node(flow).balance.last_served.set(served);
        self.tree.clock.served.add(served);
    }

    fn judge_use(self, flow: FlowId) {
        let (clock, balance) = (&self.tree.clock, &self.node(flow).balance);
        let served = balance.last_served.get();
        let absent = !self.with_branches(flow).any(Node::has_requests);
        let sated = balance.forfeited.swap(false) || (absent && served == 0);
        // In units of 1,024, so that the product fits 64 bits at any speed.
        let used = scale(Share::ONE, served >> 10, (clock.served.get() >> 10).max(1));
        balance.used.set(if sated { used } else { HUNGRY });
        let is_old =
            |node: &Node| clock.period_start.get().since(node.last_arrival.get()) >= ACTIVE_FOR;
        if absent && self.with_branches(flow).all(is_old) {
            self.deactivate(flow);
            clock.members.remove(flow);
        }
    }

    fn clear_sums(self, flow: FlowId) {
        for node in self.upwards(flow) {
            node.balance.active_weight.set(0);
            node.balance.hungry_weight.set(0);
            node.balance.sated_use.set(0);
        }
    }

    fn set_due(self, flow: FlowId) {
        let node = self.node(flow);
        node.due.set(self.portion(flow, ACTIVE_WEIGHT));
        // Dispatches go on meanwhile, so a hungry flow keeps its share until it has a new one.
        if node.balance.used.get() != HUNGRY {
            node.share.set(node.due.get());
        }
        if node.balance.used.get() >= u64::from(node.share.get().0) {
            node.balance.used.set(HUNGRY);
            self.count(flow, HUNGRY_WEIGHT);
        }
    }

    fn pass_on_leavings(self, flow: FlowId) {
        let (clock, node) = (&self.tree.clock, self.node(flow));
        let used = node.balance.used.get();
        if used == HUNGRY {
            return;
        }
        let less = |sum: &Relaxed<u64>, part: u64| sum.set(sum.get().saturating_sub(part));
        less(&clock.nominal, node.share.get().0.into());
        less(&clock.enlarged, used);
        if let Some(heir) = self.upwards(flow).find(|n| HUNGRY_WEIGHT(n).get() > 0) {
            heir.balance.sated_use.add(used);
        }
    }

    fn set_share(self, flow: FlowId) {
        let (clock, node, mut price) = (&self.tree.clock, self.node(flow), Share::WHOLE);
        if node.balance.used.get() == HUNGRY {
            node.share.set(self.portion(flow, HUNGRY_WEIGHT));
        } else if HUNGRY_WEIGHT(self.node(FlowId::ROOT)).get() > 0 {
            price = Share::ratio(clock.nominal.get(), clock.enlarged.get());
        }
        node.balance.price.set(price);
    }

    /// The node of `flow`, and those of its ancestors.
    fn upwards(self, flow: FlowId) -> impl Iterator<Item = &'a Node> {
        core::iter::once(self.node(flow)).chain(self.path(flow).map(|step| step.1))
    }

    /// Adds `flow`, and each ancestor that was not yet counted, to its parent's `sum`.
    fn count(self, flow: FlowId, sum: Sum) {
        let own = (Weight::DEFAULT, self.node(flow));
        let above = self.path(flow).map(|(c, parent)| (c.weight.get(), parent));
        for (weight, parent) in core::iter::once(own).chain(above) {
            let counted_already = sum(parent).get() > 0;
            sum(parent).add(weight.get().into());
            if counted_already {
                break;
            }
        }
    }

    /// Each level hands down (what it got − what its sated children use) × weight ÷ `sum`. Walking
    /// upwards, that makes the flow's share `slope` × the root's − `offset`.
    fn portion(self, flow: FlowId, sum: Sum) -> Share {
        let own = (Weight::DEFAULT, self.node(flow));
        let above = self.path(flow).map(|(c, parent)| (c.weight.get(), parent));
        let (mut slope, mut offset) = (Share::ONE, 0u64);
        for (weight, parent) in core::iter::once(own).chain(above) {
            slope = scale(slope, weight.get().into(), sum(parent).get());
            let withheld = scale(slope, parent.balance.sated_use.get(), Share::ONE);
            offset = offset.saturating_add(withheld);
        }
        Share::from_fixed(slope.saturating_sub(offset))
    }
}
