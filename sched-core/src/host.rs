// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a policy runs on.

use crate::{
    Description, Dispatch, FlowId, Flows, Kind, Nanos, Origin, Policy, Queue, Queues, Relaxed,
    Request, Role, Ticket, MAX_FLOWS,
};

/// The tasks that wait for some flow's writeback.
#[derive(Clone, Copy, Debug, Default)]
pub struct Waiters {
    /// The flows of the first few.
    pub flows: [Option<FlowId>; 4],
    /// More tasks wait behind those.
    pub has_unknown: bool,
    /// One of them is freezing the filesystem, so all its writers wait too.
    pub block_everyone: bool,
}

/// Storage, locks and a timer for one disk's policy.
///
/// The disk's lock is taken before a flow's, and only one flow's is held at a time.
pub trait Host<P: Policy>: Sized {
    /// The host's own request.
    type Request: Request;
    /// The host's own FIFO.
    type Queue: Queue<Request = Self::Request>;

    /// The policy.
    fn policy(&self) -> &P;

    /// The weight tree.
    fn flows(&self) -> Flows<'_>;

    /// The lock-free state of `flow`.
    fn flow(&self, flow: FlowId) -> &P::Flow;

    /// Calls `action` under the lock of `flow`.
    fn lock_flow<R>(
        &self,
        flow: FlowId,
        action: impl FnOnce(&mut Queues<Self::Queue>, &mut P::FlowState) -> R,
    ) -> R;

    /// Calls `action` under the lock of the disk.
    fn lock_disk<R>(
        &self,
        action: impl FnOnce(&mut P::State, &mut [P::Entry; MAX_FLOWS]) -> R,
    ) -> R;

    /// Has [`Policy::timer`] called at `deadline`, unless it is due sooner. Locks may be held.
    fn wake_at(&self, deadline: Nanos);

    /// Whether some submitter waits because the requests queued and in flight hold all the tags.
    /// It may take time in proportion to the number of CPUs.
    #[inline]
    fn is_out_of_tags(&self) -> bool {
        false
    }

    /// Whether some submitter waits outside, so that `flow` has more requests than it shows.
    #[inline]
    fn has_more_outside(&self, _flow: FlowId) -> bool {
        false
    }

    /// Whether the task that sent the last synchronous write of `flow` is blocked in the kernel, as
    /// one in `fsync` is. It takes about a hundred instructions.
    #[inline]
    fn is_writer_blocked(&self, _flow: FlowId) -> bool {
        false
    }

    /// Who is in `sync` or its like, and waits for the writeback that `flow` has queued. It takes
    /// the lock of `flow`, and a few hundred instructions.
    #[inline]
    fn waiters(&self, _flow: FlowId) -> Waiters {
        Waiters::default()
    }

    /// The role of `flow` has changed. `funds` is the time that it is owed, in nanoseconds.
    #[inline]
    fn note_role(&self, _flow: FlowId, _old: Role, _new: Role, _funds: i64) {}
}

/// How a host reports events. These keep the weight tree's counts in step with the policy.
pub trait Events<P: Policy>: Host<P> {
    /// Where a request waits: the flow that the policy names, or this CPU's branch of it.
    #[inline]
    fn flow_for(&self, origin: Origin, kind: Kind) -> FlowId {
        let flow = self.policy().classify(origin, kind);
        match self.policy().uses_branches() {
            true => self.flows().route(flow, origin.cpu),
            false => flow,
        }
    }

    /// `request` reached the scheduler. `flow` is from [`Events::flow_for`].
    #[inline]
    fn arrive(&self, flow: FlowId, request: Self::Request, now: Nanos) {
        self.flows().count_arrival(flow, now);
        self.policy().arrive(self, flow, request, now);
    }

    /// The same, on the hardware queue that `near` belongs to. See [`Policy::arrive_near`].
    #[inline]
    fn arrive_near(
        &self,
        near: &Relaxed<FlowId>,
        flow: FlowId,
        request: Self::Request,
        now: Nanos,
    ) {
        self.flows().count_arrival(flow, now);
        self.policy().arrive_near(self, near, flow, request, now);
    }

    /// `request` could go to the driver at once. See [`Policy::clear`].
    #[inline]
    fn clear(&self, flow: FlowId, request: Description) -> Option<Ticket> {
        // A flow that comes back must be active, and have a share, before the policy can judge it.
        if self.flows().queued(flow) > 0 || !self.flows().is_active(flow) {
            return None;
        }
        let ticket = self.policy().clear(self, flow, request)?;
        self.flows().count_clearance(ticket, request.arrived);
        Some(ticket)
    }

    /// Other flows may come to wait for `request`. See [`Policy::lend`].
    fn lend(&self, flow: FlowId, request: Description) -> Option<Ticket> {
        let flow = self.flows().trunk(flow);
        self.flows().count_bypass(flow, request.arrived);
        let ticket = self.policy().lend(self, flow, request)?;
        self.flows().count_clearance(ticket, request.arrived);
        Some(ticket)
    }

    /// A flush, or a request that is [`shared`](Kind::shared). See [`Policy::bypass`].
    fn bypass(&self, origin: Origin, request: Description) -> Option<Ticket> {
        let policy = self.policy();
        if request.kind.shared && origin.cgroup == FlowId::ROOT {
            return policy.bypass(self, FlowId::JOURNAL, request);
        }
        let own = Kind {
            shared: false,
            ..request.kind
        };
        let ticket = policy.bypass(self, policy.classify(origin, own), request)?;
        self.flows().count_bypass(ticket.flow, request.arrived);
        Some(ticket)
    }

    /// A request with a ticket from [`Events::bypass`] is done. Returns whether to dispatch now.
    fn bypass_ended(&self, ticket: Ticket, now: Nanos) -> bool {
        self.policy().bypass_ended(self, ticket, now)
    }

    /// The driver can take a request.
    #[inline]
    fn dispatch(&self, near: FlowId, now: Nanos) -> Option<Dispatch<Self::Request>> {
        let dispatch = self.policy().dispatch(self, near, now)?;
        self.flows().count_dispatch(dispatch.ticket);
        Some(dispatch)
    }

    /// A dispatched request is done. Returns whether to dispatch now.
    #[inline]
    fn complete(&self, ticket: Ticket, now: Nanos) -> bool {
        self.flows().count_completion(ticket.flow);
        self.policy().complete(self, ticket, now)
    }

    /// The timer fired. Returns whether to dispatch now.
    #[inline]
    fn timer(&self, now: Nanos) -> bool {
        self.policy().timer(self, now);
        self.policy().has_work(self)
    }
}

impl<P: Policy, H: Host<P>> Events<P> for H {}
