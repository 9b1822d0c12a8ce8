// SPDX-License-Identifier: GPL-2.0

//! The hooks of `elevator_mq_ops` that see requests.
//!
//! Each is to be called only by blk-mq, as the hook of its name, for an elevator of `P`.

use core::mem::MaybeUninit;
use core::ptr;

use kernel::prelude::*;
use kernel::sync::rcu;
use sched_core::{Description, Events, Nanos, Policy};

use crate::admission;
use crate::bindings::{self, blk_mq_hw_ctx};
use crate::cgroup::Group;
use crate::compat::{self, private_words};
use crate::elevator::{Elevator, Inserted};
use crate::hardware_queue::{Cleared, HardwareQueue};
use crate::lock::IrqLock;
use crate::request::{age_of_ticket, kind_of, put_ticket, take_ticket, Request, Way};
use crate::ring::link_alone;
use crate::submission::{bio_merge, limit_depth};
use crate::timer;

/// Fills in a zeroed table.
pub(crate) fn describe<P: Policy>(ops: &mut bindings::elevator_mq_ops) {
    compat::describe::<Elevator<P>>(ops);
    ops.init_hctx = Some(init_hctx::<P>);
    ops.exit_hctx = Some(exit_hctx);
    ops.limit_depth = Some(limit_depth::<P>);
    ops.bio_merge = Some(bio_merge::<P>);
    ops.prepare_request = Some(prepare_request::<P>);
    ops.has_work = Some(has_work::<P>);
    ops.dispatch_request = Some(dispatch_request::<P>);
    ops.finish_request = Some(finish_request::<P>);
}

impl<P: Policy> compat::Requests for Elevator<P> {
    #[inline]
    unsafe fn insert(hctx: *mut blk_mq_hw_ctx, list: *mut bindings::list_head, at_head: bool) {
        // SAFETY: The caller guarantees it.
        unsafe { insert_requests::<P>(hctx, list, at_head) }
    }

    #[inline]
    unsafe fn completed(request: *mut bindings::request, now: u64) {
        // SAFETY: The caller guarantees it.
        unsafe { completed_request::<P>(request, now) }
    }
}

/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn init_hctx<P: Policy>(hctx: *mut blk_mq_hw_ctx, index: c_uint) -> c_int {
    // SAFETY: This follows `init_sched`, and the queue is still frozen.
    let own = unsafe { Elevator::<P>::of_queue((*hctx).queue) }.hardware_queue(index);
    // SAFETY: The field is the elevator's.
    unsafe { (*hctx).sched_data = ptr::from_ref(own).cast_mut().cast() };
    0
}

/// Being there is enough: blk-mq then clears `sched_data`, for the next elevator.
///
/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn exit_hctx(_hctx: *mut blk_mq_hw_ctx, _index: c_uint) {}

/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn prepare_request<P: Policy>(request: *mut bindings::request) {
    // Requests are recycled, perhaps from another elevator.
    // SAFETY: This is `prepare_request`.
    unsafe { take_ticket(request) };
    // SAFETY: The request is live.
    if unsafe { (*request).cmd_flags } & bindings::FAIRIO_REQ_PREFLUSH != 0 {
        // SAFETY: This is `prepare_request`.
        unsafe { prepare_flush::<P>(request) };
    }
}

/// A flush is never inserted, so this is where the policy hears of it. The request has no bio yet:
/// it is the task's, unless it commits a journal or a thin pool.
///
/// # Safety
///
/// `request` must be that of a running `prepare_request`, for an elevator of `P`.
#[inline(never)]
unsafe fn prepare_flush<P: Policy>(request: *mut bindings::request) {
    // SAFETY: The request is live.
    let (flags, queue) = unsafe { ((*request).cmd_flags, (*request).q) };
    // SAFETY: The request holds a usage reference.
    let elevator = unsafe { Elevator::<P>::of_queue(queue) };
    let mut kind = kind_of(flags);
    // All whom a worker serves wait for its flush, as they do for a journal's.
    kind.shared |= admission::worker_serves_many(elevator);
    let origin = {
        let _rcu = rcu::read_lock();
        // SAFETY: The RCU read lock is held, and keeps the `blkg` live. The queue is in use.
        let own = || unsafe { Group::of_blkg(bindings::fairio_helper_current_blkg(queue)) };
        let group = (!kind.shared).then(own).flatten();
        // SAFETY: It can be called in any context.
        elevator.origin(group, unsafe { bindings::fairio_helper_cpu() })
    };
    let flush = Description {
        kind,
        bytes: 0,
        arrived: timer::now(),
    };
    if let Some(ticket) = elevator.bypass(origin, flush) {
        // SAFETY: This is `prepare_request`.
        unsafe { put_ticket(request, ticket, Way::Bypassed, flush.arrived) };
    }
}

/// Moves the requests of `list` to those that `hctx` sends before it asks the policy.
///
/// # Safety
///
/// `hctx` must be live, and `list` the caller's, of requests for that disk. The caller must run
/// the queue.
unsafe fn send_first(hctx: *mut blk_mq_hw_ctx, list: *mut bindings::list_head) {
    // SAFETY: `hctx` is live, so its lock is initialised.
    let _guard = unsafe { IrqLock::from_raw(&raw mut (*hctx).__bindgen_anon_1.lock) }.lock();
    // SAFETY: `list` is ours, and the lock protects `dispatch`.
    unsafe {
        bindings::fairio_helper_list_splice_init(list, &raw mut (*hctx).__bindgen_anon_1.dispatch)
    };
}

/// # Safety
///
/// See the module's documentation.
#[inline]
unsafe fn insert_requests<P: Policy>(
    hctx: *mut blk_mq_hw_ctx,
    list: *mut bindings::list_head,
    at_head: bool,
) {
    if at_head {
        // A requeued request has been paid for, and keeps its ticket. The other kind is the data
        // of a flush sequence, which every flush on this hardware queue waits for.
        // SAFETY: These are the arguments of this hook, whose caller runs the queue.
        unsafe { send_first(hctx, list) };
        return;
    }

    // SAFETY: `hctx` is live.
    let (queue, hctx_flags) = unsafe { ((*hctx).queue, (*hctx).flags) };
    // Once queued, a request can complete on another CPU and let the elevator be switched. That
    // waits for this.
    let _rcu = rcu::read_lock();
    // SAFETY: The requests hold usage references, and the elevator's exit waits for RCU readers.
    let (elevator, own) = unsafe { (Elevator::<P>::of_queue(queue), HardwareQueue::of(hctx)) };
    let (mut now, mut cpu) = (0, 0);
    // SAFETY: `list` is the list that this hook was given, which is never empty.
    let is_unplugged = unsafe { bindings::fairio_helper_arrival(list, &mut now, &mut cpu) };
    // What must wait for the driver waits in its flow, where it can be merged and overtaken.
    // SAFETY: `hctx` is live.
    let has_room = !own.has_cleared() && unsafe { bindings::fairio_helper_driver_keeps_up(hctx) };
    // SAFETY: The request that is being inserted holds a usage reference.
    let is_swamped = |flow| unsafe { admission::is_swamped(elevator, flow, hctx) };
    let overflows = |flow| admission::submitter_is_awaited(elevator) && is_swamped(flow);
    let mut cleared = Cleared::EMPTY;
    let mut urgent = MaybeUninit::<bindings::list_head>::uninit();
    let urgent = urgent.as_mut_ptr();
    // SAFETY: `urgent` is on this stack.
    unsafe { link_alone(urgent) };
    let mut any_is_urgent = false;
    // SAFETY: `list` is the list that this hook was given.
    while let Some((request, flush)) = unsafe { Request::take_first(list, Nanos(now)) } {
        if let Some(ticket) = flush {
            elevator.end_passed(ticket, Way::Bypassed, Nanos(now));
        }
        match elevator.insert(&own.near, cpu, request, has_room, overflows) {
            Inserted::Queued => {}
            Inserted::Cleared(request, ticket) => cleared.push(request, ticket, Nanos(now)),
            Inserted::Urgent(request, ticket, way) => {
                // SAFETY: `urgent` is a valid list, and ours.
                unsafe { request.into_bypassed(ticket, way, urgent) };
                any_is_urgent = true;
            }
        }
    }
    own.add(cleared);
    if any_is_urgent {
        // SAFETY: `hctx` is live and `urgent` is ours. The caller runs the queue.
        unsafe { send_first(hctx, urgent) };
    }

    // Without a plug, blk-mq goes on to wake kblockd, which costs more than the whole request.
    if is_unplugged
        && hctx_flags & bindings::BLK_MQ_F_BLOCKING as c_ulong == 0
        && (any_is_urgent || own.has_cleared() || elevator.has_queued_work(own))
    {
        // SAFETY: With no plug and not at the head, the caller is `blk_mq_submit_bio`, at the point
        // where it calls the driver itself if there is no elevator. We hold no lock but RCU's, and
        // the driver does not sleep, so `REQ_NOWAIT` is kept.
        unsafe { bindings::blk_mq_run_hw_queue(hctx, false) };
    }
}

/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn has_work<P: Policy>(hctx: *mut blk_mq_hw_ctx) -> bool {
    // SAFETY: This is inside a run of `hctx`.
    let own = unsafe { HardwareQueue::of(hctx) };
    // SAFETY: As above.
    own.has_cleared() || unsafe { Elevator::<P>::of_queue((*hctx).queue) }.has_queued_work(own)
}

/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn dispatch_request<P: Policy>(
    hctx: *mut blk_mq_hw_ctx,
) -> *mut bindings::request {
    // SAFETY: This is inside a run of `hctx`.
    let own = unsafe { HardwareQueue::of(hctx) };
    match own.take() {
        Some(request) => request.as_ptr(),
        // SAFETY: As above.
        None => unsafe { Elevator::<P>::of_queue((*hctx).queue) }.next_request(own.near.get()),
    }
}

/// Runs also from interrupts. blk-mq has read the clock for it anyway.
///
/// # Safety
///
/// See the module's documentation.
#[inline(never)]
unsafe fn completed_request<P: Policy>(request: *mut bindings::request, now: u64) {
    // SAFETY: The request has ended, and `finish_request` comes next.
    let latency_us = unsafe { age_of_ticket(request, Nanos(now)) };
    // SAFETY: As above.
    let Some((ticket, way)) = (unsafe { take_ticket(request) }) else {
        return;
    };
    // SAFETY: The request is still live, and holds a usage reference.
    let (elevator, hctx) = unsafe { (Elevator::<P>::of_queue((*request).q), (*request).mq_hctx) };
    elevator.record(ticket.flow).note_latency(latency_us);
    // Asking again for a run that is about to start costs more than all the rest of this.
    // SAFETY: `hctx` is live.
    let run_is_queued = || unsafe { bindings::fairio_helper_run_is_queued(hctx) };
    if elevator.end(ticket, way, Nanos(now)) && !run_is_queued() {
        // SAFETY: `hctx` is live. This only queues work, so any context will do.
        unsafe { bindings::blk_mq_delay_run_hw_queue(hctx, 0) };
    }
}

/// Runs for every request, also if it was freed without having completed.
///
/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn finish_request<P: Policy>(request: *mut bindings::request) {
    // SAFETY: The request is live, and `elv.priv` is the elevator's.
    if !unsafe { (*private_words(request))[0] }.is_null() {
        // SAFETY: The request has ended.
        unsafe { completed_request::<P>(request, timer::now().0) };
    }
}
