// SPDX-License-Identifier: GPL-2.0

//! Who may take a scheduler tag.

use core::num::NonZeroUsize;

use sched_core::{Direction, FlowId, Host, Policy};

use crate::bindings;
use crate::elevator::Elevator;
use crate::gate::Sleep;
use crate::priority::Priority;
use crate::request::{is_buffered_write, kind_of};

/// What a submitter that may not sleep is confined to, when its flow is over its allowance.
pub(crate) const SHALLOW_DEPTH: u32 = 1;

pub(crate) enum Admission {
    AtOnce,
    AfterSleeping,
    /// The flow is full, and the submitter may not sleep.
    Refused,
}

/// A request that is about to be allocated.
#[derive(Clone, Copy)]
pub(crate) struct Applicant {
    pub(crate) flow: FlowId,
    pub(crate) priority: Priority,
    pub(crate) flags: bindings::blk_opf_t,
    pub(crate) may_sleep: bool,
}

/// Whether this task must not be kept at a flow's gate: it submits for every tenant, holds a
/// journal's handle, or is being killed.
#[inline]
pub(crate) fn submitter_is_awaited<P: Policy>(elevator: &Elevator<P>) -> bool {
    // SAFETY: It can be called in any context.
    let is_awaited = unsafe { bindings::fairio_helper_is_awaited() };
    is_awaited || worker_serves_many(elevator)
}

/// Whether this is a work item that has been seen to submit for several tenants.
#[inline]
pub(crate) fn worker_serves_many<P: Policy>(elevator: &Elevator<P>) -> bool {
    current_work().is_some_and(|work| elevator.workers.serves_many(work))
}

#[inline]
pub(crate) fn current_work() -> Option<NonZeroUsize> {
    // SAFETY: It can be called in any context.
    NonZeroUsize::new(unsafe { bindings::fairio_helper_current_work() })
}

/// # Safety
///
/// The caller must hold a usage reference on the queue of `hctx`, which has an elevator.
unsafe fn tags_in_use(hctx: *mut bindings::blk_mq_hw_ctx) -> u32 {
    // SAFETY: Scheduler tags are replaced only while the queue is frozen.
    let bitmap = unsafe { &raw const (*(*hctx).sched_tags).bitmap_tags.sb };
    // SAFETY: As above.
    unsafe { bindings::sbitmap_weight(bitmap) }
}

/// Whether `flow` has so many of the tags of `hctx` that more would keep the other flows out.
///
/// # Safety
///
/// The caller must hold a usage reference on the queue of `hctx`, whose elevator is `elevator`.
#[cold]
pub(crate) unsafe fn is_swamped<P: Policy>(
    elevator: &Elevator<P>,
    flow: FlowId,
    hctx: *mut bindings::blk_mq_hw_ctx,
) -> bool {
    // SAFETY: The caller guarantees it.
    let short = || unsafe { tags_in_use(hctx) } >= elevator.tags() / 2;
    (elevator.flows()).is_swamped(flow, elevator.tags_for(flow), short)
}

/// Whether the request is writeback, and `flow` has all of that which the policy would hold.
#[inline]
fn is_writeback_full<P: Policy>(
    elevator: &Elevator<P>,
    flow: FlowId,
    flags: bindings::blk_opf_t,
) -> bool {
    let (flows, most) = (elevator.flows(), elevator.policy().writeback_queue());
    is_buffered_write(flags)
        && flows.active() > 1
        && most.is_some_and(|most| flows.queued(flow) >= most)
}

/// Whether a request of `flow` may have to wait. If not, there is no need for [`admit`].
#[inline]
pub(crate) fn is_in_doubt<P: Policy>(
    elevator: &Elevator<P>,
    flow: FlowId,
    flags: bindings::blk_opf_t,
) -> bool {
    let is_full = (elevator.flows()).is_full(flow, elevator.tags_for(flow), false, || true)
        || is_writeback_full(elevator, flow, flags)
        || elevator.overflow.is_full();
    is_full && elevator.policy().holds()
}

/// # Safety
///
/// The caller must hold a usage reference on the queue of `elevator`.
unsafe fn is_kept_out<P: Policy>(
    elevator: &Elevator<P>,
    applicant: Applicant,
    patient: bool,
) -> bool {
    let (flows, flow, tags) = (elevator.flows(), applicant.flow, elevator.tags());
    // SAFETY: The queue is in use.
    let hctx = unsafe { bindings::fairio_helper_map_queue(elevator.queue(), applicant.flags) };
    // SAFETY: As above.
    let used = unsafe { tags_in_use(hctx) };
    // The flow's queue is disk-wide. No more of it can be on this hardware queue than `used`.
    let long = flows.long_queue(flow, elevator.tags_for(flow));
    let is_full = (patient && is_writeback_full(elevator, flow, applicant.flags))
        || flows.is_full(
            flow,
            elevator.tags_for(flow),
            patient && used >= long,
            || used >= tags / 2,
        );
    if !is_full {
        return false;
    }
    // A priority would be worth little if the request had to wait for room behind lower ones.
    let direction = kind_of(applicant.flags).direction();
    let has_room = flows.queued(flow) < long.saturating_add(tags / 8) && used < most_of(tags);
    !(has_room
        && elevator.lock_flow(flow, |queues, _| {
            queues.of(direction).gives_way_to(applicant.priority)
        }))
}

/// As many of the `tags` as leave enough for everyone else.
#[inline]
pub(crate) fn most_of(tags: u32) -> u32 {
    (tags / 4).saturating_mul(3).max(SHALLOW_DEPTH)
}

/// Holds a submitter back while its flow is full.
///
/// # Safety
///
/// The caller must hold a usage reference on the queue of `elevator`. If `may_sleep` is true, it
/// must be allowed to.
#[inline(never)]
pub(crate) unsafe fn admit<P: Policy>(elevator: &Elevator<P>, applicant: Applicant) -> Admission {
    // SAFETY: It can be called in any context.
    if kind_of(applicant.flags).shared || unsafe { bindings::fairio_helper_in_reclaim() } {
        return Admission::AtOnce;
    }
    let mut admission = Admission::AtOnce;
    if !submitter_is_awaited(elevator)
        // SAFETY: The queue is in use.
        && unsafe { is_kept_out(elevator, applicant, applicant.may_sleep) }
    {
        if !applicant.may_sleep {
            // A retry would come after the writes that follow it, which a zone does not take.
            // SAFETY: The queue is in use.
            let is_ordered = unsafe { bindings::fairio_helper_is_zoned(elevator.queue()) }
                && kind_of(applicant.flags).direction() == Direction::Write;
            return match is_ordered {
                true => Admission::AtOnce,
                false => Admission::Refused,
            };
        }
        // SAFETY: The queue is in use, and the caller is allowed to sleep.
        unsafe { wait_for_room(elevator, applicant) };
        admission = Admission::AfterSleeping;
    }
    let is_polled = applicant.flags & bindings::FAIRIO_REQ_POLLED != 0;
    if elevator.overflow.is_full()
        && applicant.may_sleep
        && !is_polled
        && submitter_is_awaited(elevator)
    {
        // SAFETY: The caller is allowed to sleep.
        unsafe { elevator.overflow.wait() };
        admission = Admission::AfterSleeping;
    }
    admission
}

/// # Safety
///
/// The caller must hold a usage reference on the queue of `elevator`, and be allowed to sleep.
unsafe fn wait_for_room<P: Policy>(elevator: &Elevator<P>, applicant: Applicant) {
    let (flows, flow) = (elevator.flows(), applicant.flow);
    // Submitters that cannot sleep may keep the queue long for good. So patience ends once those
    // who came first have been served.
    let (ahead, before) = (flows.queued(flow), flows.dispatched(flow));
    let patient = || flows.dispatched(flow).wrapping_sub(before) < ahead;
    // SAFETY: The queue is in use.
    let kept_out = || unsafe { is_kept_out(elevator, applicant, patient()) };
    let closed = || !submitter_is_awaited(elevator) && kept_out();
    if applicant.flags & bindings::FAIRIO_REQ_POLLED != 0 {
        // No interrupt ends the requests that it waits for, and it may be the only one that polls.
        while closed() {
            // SAFETY: The queue is in use, and the caller is allowed to sleep.
            unsafe { bindings::fairio_helper_poll_and_nap(elevator.queue()) };
        }
        return;
    }
    // SAFETY: The caller is allowed to sleep.
    unsafe { elevator.gate(flow).wait_while(Sleep::Killable, &closed) };
    // An empty queue has no dispatch to come, and this submitter may yet queue nothing.
    elevator
        .gate(flow)
        .wake(|| (flows.queued(flow) == 0).into());
}
