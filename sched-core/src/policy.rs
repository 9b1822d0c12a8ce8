// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The interface of a scheduling policy.

use core::ffi::CStr;

use crate::{Attribute, Description, FlowId, Host, Kind, Nanos, Relaxed, Ticket};

/// What a policy is told about its disk.
#[derive(Clone, Copy, Debug)]
pub struct Disk {
    /// The most requests that the driver accepts at once.
    pub depth: u32,
    /// Whether writes can carry the FUA flag.
    pub fua: bool,
}

/// The flows that a request could belong to.
#[derive(Clone, Copy, Debug)]
pub struct Origin {
    /// The flow of the cgroup that owns it.
    pub cgroup: FlowId,
    /// The flow of the CPU that submitted it.
    pub cpu: FlowId,
}

impl Origin {
    /// The cgroup's flow, except that shared requests go to the root. Otherwise a cgroup with a low
    /// weight could hold up the others.
    #[inline]
    pub fn owner(self, kind: Kind) -> FlowId {
        if kind.shared {
            FlowId::ROOT
        } else {
            self.cgroup
        }
    }
}

/// A request on its way to the disk.
pub struct Dispatch<R> {
    /// The request.
    pub request: R,
    /// What to hand to [`Policy::complete`].
    pub ticket: Ticket,
}

/// A scheduling policy for one disk.
///
/// Any CPU may call any method at any time, from interrupt context too, so a policy never sleeps or
/// allocates. It reads no clock: `now` comes with each event, and may be a little behind that of an
/// earlier event. What it cannot keep in atomics it keeps behind the [`Host`]'s locks.
///
/// The host calls [`dispatch`](Self::dispatch) until it returns `None` after each arrival, after
/// each completion that returns `true`, and after the timer. So a policy that holds a request must
/// have a completion or its timer still to come.
pub trait Policy: Sized + Send + Sync + 'static {
    /// The name in `queue/scheduler`.
    const NAME: &'static CStr;
    /// The files in `queue/iosched/`.
    const ATTRIBUTES: &'static [Attribute<Self>];

    /// Whether it shares the disk between cgroups.
    const WEIGHTED: bool = true;

    /// Per-flow state that needs no lock.
    type Flow: Default + Send + Sync;
    /// Per-flow state behind the flow's lock.
    type FlowState: Default + Send + Unpin;
    /// State behind the disk's lock.
    type State: Default + Send + Unpin;
    /// Per-flow state behind the disk's lock.
    type Entry: Default + Send + Unpin;

    /// A policy with default settings.
    fn new(disk: Disk) -> Self;

    /// Something to tell the operator when the policy is attached to its disk.
    fn notice(&self) -> Option<&'static str> {
        None
    }

    /// The flow that a request waits in.
    #[inline]
    fn classify(&self, origin: Origin, kind: Kind) -> FlowId {
        origin.owner(kind)
    }

    /// The same for a request of the idle I/O class.
    #[inline]
    fn classify_idle(&self, origin: Origin, kind: Kind) -> FlowId {
        self.classify(origin, kind)
    }

    /// Whether a flow's requests go to its [branches](crate::Flows::branch).
    #[inline]
    fn uses_branches(&self) -> bool {
        false
    }

    /// A flow with so many requests queued has its writeback wait outside, if it has company.
    /// `None` leaves that to the allowance of tags.
    #[inline]
    fn writeback_queue(&self) -> Option<u32> {
        None
    }

    /// Whether it holds requests at all. If not, no submitter is to be kept out either.
    #[inline]
    fn holds(&self) -> bool {
        true
    }

    /// Queues `request` in `flow`.
    fn arrive<H: Host<Self>>(&self, host: &H, flow: FlowId, request: H::Request, now: Nanos);

    /// [`arrive`](Self::arrive), for a host that keeps a `near` for each of its hardware queues.
    ///
    /// This sets `near`, and the host then goes by [`has_work_near`](Self::has_work_near) and
    /// dispatches with it. So the policy need not tell the other CPUs of the request. If no such
    /// dispatch comes, its timer must make up for that.
    #[inline]
    fn arrive_near<H: Host<Self>>(
        &self,
        host: &H,
        near: &Relaxed<FlowId>,
        flow: FlowId,
        request: H::Request,
        now: Nanos,
    ) {
        self.arrive(host, flow, request, now);
        near.set(flow);
    }

    /// The driver has room, and `flow` seems to have nothing queued. With a ticket, `request` counts
    /// as having arrived and been dispatched, at a fraction of the cost. Without one it arrives.
    #[inline]
    fn clear<H: Host<Self>>(
        &self,
        _host: &H,
        _flow: FlowId,
        _request: Description,
    ) -> Option<Ticket> {
        None
    }

    /// As [`clear`](Self::clear), for a request that other flows may come to wait for, and whatever
    /// `flow` has queued. The host then asks for the [`delay`](Self::delay).
    #[inline]
    fn lend<H: Host<Self>>(
        &self,
        _host: &H,
        _flow: FlowId,
        _request: Description,
    ) -> Option<Ticket> {
        None
    }

    /// Whether [`lend`](Self::lend) would now give a ticket.
    #[inline]
    fn would_lend<H: Host<Self>>(&self, _host: &H, _flow: FlowId) -> bool {
        false
    }

    /// A request of `flow` was lent or went by [`bypass`](Self::bypass). Returns until when the task
    /// that sent it should sleep, once it holds nothing that others need.
    #[inline]
    fn delay<H: Host<Self>>(&self, _host: &H, _flow: FlowId, _now: Nanos) -> Option<Nanos> {
        None
    }

    /// `false` only if [`dispatch`](Self::dispatch) has nothing to give, but for what
    /// [`arrive_near`](Self::arrive_near) kept to one hardware queue. It should take no lock.
    fn has_work<H: Host<Self>>(&self, host: &H) -> bool;

    /// `false` only if [`dispatch`](Self::dispatch) has nothing to give with this `near`.
    #[inline]
    fn has_work_near<H: Host<Self>>(&self, host: &H, _near: FlowId) -> bool {
        self.has_work(host)
    }

    /// The next request for the disk. Where the choice is free, `near` is the flow whose memory is
    /// closest to the calling CPU.
    fn dispatch<H: Host<Self>>(
        &self,
        host: &H,
        near: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>>;

    /// A dispatched request is done. Returns whether the host must dispatch now.
    fn complete<H: Host<Self>>(&self, host: &H, ticket: Ticket, now: Nanos) -> bool;

    /// A request of `flow` should not wait, because others may be waiting for it. With a ticket it
    /// goes to the disk at once, and [`bypass_ended`](Self::bypass_ended) follows. Without one it
    /// arrives as any other, unless it is a flush, which no scheduler can hold.
    #[inline]
    fn bypass<H: Host<Self>>(
        &self,
        _host: &H,
        _flow: FlowId,
        _request: Description,
    ) -> Option<Ticket> {
        None
    }

    /// A request with a ticket from [`bypass`](Self::bypass) is done. Returns whether the host must
    /// dispatch now.
    #[inline]
    fn bypass_ended<H: Host<Self>>(&self, _host: &H, _ticket: Ticket, _now: Nanos) -> bool {
        false
    }

    /// The timer fired, perhaps early. Every earlier [`Host::wake_at`] is forgotten.
    fn timer<H: Host<Self>>(&self, host: &H, now: Nanos);
}
