// SPDX-License-Identifier: GPL-2.0

//! Requests that are not held, since other tenants may be waiting for what they own.

use kernel::sync::rcu;
use sched_core::{
    Direction, Events, FlowId, Host, Nanos, Operation, Policy, Request as _, Ticket, Waiters,
};

use crate::bindings;
use crate::cgroup::Group;
use crate::debt::delay_task;
use crate::elevator::{Elevator, Inserted};
use crate::request::{is_buffered_write, is_swap, Request, Way};

/// Direct writes can stand before a flow's writeback. So many are looked past.
const LOOK_AHEAD: usize = 32;

/// Whether `bio` reads into a cache that another of the disk's tenants could be using.
///
/// # Safety
///
/// `bio` must be null, or live and not yet with the driver.
#[inline]
pub(crate) unsafe fn may_be_awaited<P: Policy>(
    elevator: &Elevator<P>,
    operation: Operation,
    bio: *mut bindings::bio,
) -> bool {
    // SAFETY: The caller guarantees it, and so the bio's pages are live.
    let fills_cache = || unsafe { bindings::fairio_helper_fills_cache(bio) };
    operation == Operation::Read && elevator.flows().active() > 1 && fills_cache()
}

impl<P: Policy> Elevator<P> {
    /// Sends a read into a cache on credit. If the policy refuses, it comes back.
    #[inline(never)]
    pub(crate) fn send_on_credit(
        &self,
        flow: FlowId,
        cpu: u32,
        request: Request,
    ) -> Result<Inserted, Request> {
        if let Some(ticket) = self.lend(flow, request.describe()) {
            self.count(request.group(), ticket, Nanos(0));
            self.collect(&request, self.origin(request.group(), cpu).cgroup, ticket);
            return Ok(Inserted::Cleared(request, ticket));
        }
        // SAFETY: It can be called in any context.
        let stops_commits = unsafe { bindings::fairio_helper_has_journal_handle() };
        match stops_commits.then(|| self.let_pass(&request, cpu)) {
            Some(Some((ticket, way))) => Ok(Inserted::Urgent(request, ticket, way)),
            _ => Err(request),
        }
    }

    /// A shared request passes if the policy says so. Any other is an overflow, and has to.
    #[cold]
    #[inline(never)]
    pub(crate) fn let_pass(&self, request: &Request, cpu: u32) -> Option<(Ticket, Way)> {
        let (mut origin, mut description) = (self.origin(request.group(), cpu), request.describe());
        let is_shared = description.kind.shared;
        if is_swap(request.flags()) && origin.cgroup == FlowId::ROOT {
            // These pages are no tenant's, so whoever needs the memory pays. They are not the journal's.
            origin.cgroup = self.current_flow().unwrap_or(FlowId::ROOT);
            description.kind.shared = false;
        }
        let (flow, cost) = (origin.cgroup, description.sectors().into());
        let (ticket, way) = match (self.bypass(origin, description), is_shared) {
            (ticket, true) if is_swap(request.flags()) => (ticket?, Way::Overflowed),
            (ticket, true) => (ticket?, Way::Bypassed),
            (Some(ticket), false) => (ticket, Way::Overflowed),
            (None, false) => (Ticket { flow, cost }, Way::OverflowedUnseen),
        };
        if way != Way::Bypassed {
            self.overflow.start();
        }
        self.count(request.group(), ticket, Nanos(0));
        self.collect(request, flow, ticket);
        Some((ticket, way))
    }

    /// The flow of this task's cgroup.
    pub(crate) fn current_flow(&self) -> Option<FlowId> {
        let _rcu = rcu::read_lock();
        // SAFETY: The RCU read lock keeps the `blkg` live. An elevator is only reached while its
        // queue is in use.
        unsafe { Group::of_blkg(bindings::fairio_helper_current_blkg(self.queue())) }
            .map(Group::flow)
    }

    /// Delays whoever ran up the debt of a request that has passed at the expense of `cgroup`.
    fn collect(&self, request: &Request, cgroup: FlowId, ticket: Ticket) {
        let description = request.describe();
        let now = description.arrived;
        let Some(until) = self.policy().delay(self, ticket.flow, now) else {
            return;
        };
        if is_swap(request.flags()) && !self.policy().would_lend(self, ticket.flow) {
            self.overdraft.note(cgroup, until);
        }
        let reason = match description.kind.operation {
            _ if is_swap(request.flags()) => c"swap",
            _ if description.kind.shared => c"metadata",
            Operation::Read => c"page-cache",
            _ => c"overflow",
        };
        (self.subject(cgroup)).debt(reason, description.bytes, until.since(now));
        // Reclaim writes out other tenants' pages, and is not to blame for those.
        if self.current_flow() == Some(cgroup) {
            delay_task(until);
        }
    }

    /// See [`Host::waiters`].
    pub(crate) fn find_waiters(&self, flow: FlowId) -> Waiters {
        let mut found = bindings::fairio_waiters {
            groups: [core::ptr::null_mut(); 4],
            has_unknown: false,
            is_freezing: false,
        };
        self.lock_flow(flow, |queues, _| {
            let _rcu = rcu::read_lock();
            let writes = queues.of(Direction::Write);
            writes.any_of_oldest(LOOK_AHEAD, |request| {
                is_buffered_write(request.flags())
                    // SAFETY: The request is queued, so its bios and their pages are live. The flow's
                    // lock is safe from interrupts, and the RCU read lock is held.
                    && unsafe {
                        bindings::fairio_helper_find_waiters(
                            request.bio(),
                            self.queue(),
                            &mut found,
                        )
                    }
            });
            // SAFETY: RCU keeps each `blkg` live, and a queued request keeps their queue in use.
            let flow_of = |blkg| unsafe { Group::of_blkg(blkg) }.map(Group::flow);
            Waiters {
                flows: found.groups.map(flow_of),
                has_unknown: found.has_unknown,
                block_everyone: found.is_freezing,
            }
        })
    }
}
