// SPDX-License-Identifier: GPL-2.0

//! The hooks of `elevator_mq_ops` that see requests.
//!
//! Each is to be called only by blk-mq, as the hook of its name, for an elevator of `P`.

use core::mem::MaybeUninit;
use core::ptr;

use kernel::prelude::*;
use kernel::sync::rcu;
use sched_core::{Description, Events, Host, Nanos, Policy};

use crate::admission::{self, admit, is_in_doubt, Admission, Applicant, SHALLOW_DEPTH};
use crate::bindings::{self, blk_mq_hw_ctx, request_queue};
use crate::cgroup::Group;
use crate::compat;
use crate::elevator::{Elevator, Inserted};
use crate::hardware_queue::{Cleared, HardwareQueue};
use crate::lock::IrqLock;
use crate::priority::Priority;
use crate::request::{is_buffered_write, kind_of, put_ticket, take_ticket, Request, Way};
use crate::ring::link_alone;
use crate::timer;

/// Fills in a zeroed table.
pub(crate) fn describe<P: Policy>(ops: &mut bindings::elevator_mq_ops) {
    compat::describe::<Elevator<P>>(ops);
    ops.init_hctx = Some(init_hctx::<P>);
    ops.exit_hctx = Some(exit_hctx);
    ops.limit_depth = Some(limit_depth::<P>);
    ops.bio_merge = Some(bio_merge::<P>);
    ops.prepare_request = Some(prepare_request::<P>);
    ops.insert_requests = Some(insert_requests::<P>);
    ops.has_work = Some(has_work::<P>);
    ops.dispatch_request = Some(dispatch_request::<P>);
    ops.completed_request = Some(completed_request::<P>);
    ops.finish_request = Some(finish_request::<P>);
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
unsafe extern "C" fn limit_depth<P: Policy>(
    flags: bindings::blk_opf_t,
    data: *mut bindings::blk_mq_alloc_data,
) {
    // SAFETY: `data` is on the allocating task's stack, and ours for the call.
    let data = unsafe { &mut *data };
    // SAFETY: An allocation holds a usage reference.
    if !unsafe { bindings::fairio_helper_may_merge(data.q, flags) } {
        // SAFETY: These are the arguments of this hook.
        unsafe { admit_unmergeable::<P>(flags, data) };
    }
    // With `nomerges` set nothing tells whose writeback is, but it still leaves tags for the others.
    if is_buffered_write(flags) && !kind_of(flags).shared && data.shallow_depth == 0 {
        // SAFETY: An allocation holds a usage reference.
        data.shallow_depth = admission::most_of(unsafe { compat::scheduler_tags(data.q) });
    }
}

/// Admits a bio that `bio_merge` did not see. It is out of reach here too, so this goes by the rest
/// of the bio if it was split, and otherwise by the task.
///
/// # Safety
///
/// The arguments must be those of a running `limit_depth`, for an elevator of `P`.
#[inline(never)]
unsafe fn admit_unmergeable<P: Policy>(
    flags: bindings::blk_opf_t,
    data: &mut bindings::blk_mq_alloc_data,
) {
    // SAFETY: An allocation holds a usage reference.
    let elevator = unsafe { Elevator::<P>::of_queue(data.q) };
    let (flow, priority) = {
        let _rcu = rcu::read_lock();
        // SAFETY: They can be called in any context.
        let (rest, cpu) = unsafe {
            (
                bindings::fairio_helper_next_bio(),
                bindings::fairio_helper_cpu(),
            )
        };
        // SAFETY: The next bio that this task submits is its own until then. The queue is in use.
        let (group, asked) = match unsafe { Group::of_bio(rest, data.q) } {
            // SAFETY: As above.
            Some(group) => (Some(group), unsafe { Priority::of_bio(rest) }),
            // SAFETY: The RCU read lock is held, and keeps the `blkg` live. The queue is in use.
            None => unsafe {
                (
                    Group::of_blkg(bindings::fairio_helper_current_blkg(data.q)),
                    Priority::new(bindings::fairio_helper_current_ioprio()),
                )
            },
        };
        elevator.classify(elevator.origin(group, cpu), kind_of(flags), asked)
    };
    if !is_in_doubt(elevator, flow, flags) {
        return;
    }
    let applicant = Applicant {
        flow,
        priority,
        flags,
        may_sleep: data.flags & bindings::BLK_MQ_REQ_NOWAIT == 0,
    };
    // SAFETY: An allocation holds a usage reference. Without a NOWAIT flag it would itself sleep for
    // a tag at this point.
    match unsafe { admit(elevator, applicant) } {
        Admission::AtOnce => {}
        // `hctx` may have gone offline meanwhile, and only a single allocation checks for that.
        Admission::AfterSleeping => data.nr_tags = 1,
        // All but sure to fail, upon which io_uring retries from a task that can sleep.
        Admission::Refused => data.shallow_depth = SHALLOW_DEPTH,
    }
}

/// This is the only hook that sees the bio before it takes a tag, so it also admits it. Returns
/// whether the bio has been dealt with.
///
/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn bio_merge<P: Policy>(
    queue: *mut request_queue,
    bio: *mut bindings::bio,
    segments: c_uint,
) -> bool {
    // SAFETY: A submission holds a usage reference.
    let elevator = unsafe { Elevator::<P>::of_queue(queue) };
    // SAFETY: `bio` is the submitter's until it is merged.
    let (flags, group, asked) = unsafe { describe_bio(bio, queue) };
    if group.is_some_and(|group| elevator.finds_no_queue(group, kind_of(flags), asked)) {
        return false;
    }
    // SAFETY: These are the arguments of this hook.
    unsafe { merge_or_admit(elevator, bio, segments) }
}

/// # Safety
///
/// For `'a`, `bio` must be live, and there must be a usage reference on `queue`.
#[inline]
unsafe fn describe_bio<'a>(
    bio: *mut bindings::bio,
    queue: *mut request_queue,
) -> (bindings::blk_opf_t, Option<&'a Group>, Priority) {
    // SAFETY: The caller guarantees it.
    unsafe {
        (
            (*bio).bi_opf,
            Group::of_bio(bio, queue),
            Priority::of_bio(bio),
        )
    }
}

/// # Safety
///
/// `bio` and `segments` must be those of a running `bio_merge`, for the queue of `elevator`.
#[inline(never)]
unsafe fn merge_or_admit<P: Policy>(
    elevator: &Elevator<P>,
    bio: *mut bindings::bio,
    segments: c_uint,
) -> bool {
    let queue = elevator.queue();
    // SAFETY: It can be called in any context.
    let cpu = unsafe { bindings::fairio_helper_cpu() };
    // SAFETY: `bio` is the submitter's until it is merged.
    let (flags, group, asked) = unsafe { describe_bio(bio, queue) };
    let (flow, priority) = elevator.classify(elevator.origin(group, cpu), kind_of(flags), asked);
    if elevator.flows().queued(flow) == 0 {
        return false;
    }
    let merged = elevator.lock_flow(flow, |queues, _| {
        let requests = queues.of(kind_of(flags).direction());
        // SAFETY: These are the arguments of the hook, and the requests are of that queue.
        unsafe { requests.merge(priority, queue, bio, segments) }
    });
    // The rest of a batch has its tags already. Sleep would free them, and some kernels have by now
    // chosen one for this bio.
    // SAFETY: It can be called in any context.
    if merged
        || !is_in_doubt(elevator, flow, flags)
        || unsafe { bindings::fairio_helper_in_batch() }
    {
        return merged;
    }
    let applicant = Applicant {
        flow,
        priority,
        flags,
        may_sleep: flags & bindings::FAIRIO_REQ_NOWAIT == 0,
    };
    // SAFETY: A submission holds a usage reference. Without a NOWAIT flag it would sleep for a tag
    // next.
    match unsafe { admit(elevator, applicant) } {
        Admission::AtOnce => {}
        // SAFETY: It can be called by any task.
        Admission::AfterSleeping => unsafe { bindings::fairio_helper_forgo_batch() },
        Admission::Refused => {
            // SAFETY: `bio` has `REQ_NOWAIT`, and blk-mq leaves it alone once this returns true.
            unsafe { bindings::fairio_helper_would_block(bio) };
            return true;
        }
    }
    false
}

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
/// it is the task's, unless it is a journal's commit.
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
    let origin = {
        let _rcu = rcu::read_lock();
        // SAFETY: The RCU read lock is held, and keeps the `blkg` live. The queue is in use.
        let own = || unsafe { Group::of_blkg(bindings::fairio_helper_current_blkg(queue)) };
        let group = (!kind_of(flags).shared).then(own).flatten();
        // SAFETY: It can be called in any context.
        elevator.origin(group, unsafe { bindings::fairio_helper_cpu() })
    };
    let flush = Description {
        kind: kind_of(flags),
        bytes: 0,
        arrived: timer::now(),
    };
    if let Some(ticket) = elevator.bypass(origin, flush) {
        // SAFETY: This is `prepare_request`.
        unsafe { put_ticket(request, ticket, Way::Bypassed) };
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
unsafe extern "C" fn insert_requests<P: Policy>(
    hctx: *mut blk_mq_hw_ctx,
    list: *mut bindings::list_head,
    flags: bindings::blk_insert_t,
) {
    if flags & bindings::FAIRIO_INSERT_AT_HEAD != 0 {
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
    let overflows = |flow| admission::submitter_is_awaited() && is_swamped(flow);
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
            Inserted::Cleared(request, ticket) => cleared.push(request, ticket),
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
unsafe extern "C" fn completed_request<P: Policy>(request: *mut bindings::request, now: u64) {
    // SAFETY: The request has ended, and `finish_request` comes next.
    let Some((ticket, way)) = (unsafe { take_ticket(request) }) else {
        return;
    };
    // SAFETY: The request is still live, and holds a usage reference.
    let (elevator, hctx) = unsafe { (Elevator::<P>::of_queue((*request).q), (*request).mq_hctx) };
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
    if !unsafe { (*request).elv.priv_[0] }.is_null() {
        // SAFETY: The request has ended.
        unsafe { completed_request::<P>(request, timer::now().0) };
    }
}
