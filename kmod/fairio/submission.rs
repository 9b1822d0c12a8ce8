// SPDX-License-Identifier: GPL-2.0

//! The hooks of `elevator_mq_ops` that come before a bio has a request: merging and admission.
//!
//! Each is to be called only by blk-mq, as the hook of its name, for an elevator of `P`.

use kernel::prelude::*;
use kernel::sync::rcu;
use sched_core::{Host, Policy};

use crate::admission::{self, admit, is_in_doubt, Admission, Applicant, SHALLOW_DEPTH};
use crate::bindings::{self, request_queue};
use crate::cgroup::Group;
use crate::compat;
use crate::elevator::Elevator;
use crate::passing::may_be_awaited;
use crate::priority::Priority;
use crate::request::{is_buffered_write, is_swap, kind_of};
use crate::swap;

/// # Safety
///
/// See the module's documentation.
pub(crate) unsafe extern "C" fn limit_depth<P: Policy>(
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
    let may_sleep = data.flags & bindings::BLK_MQ_REQ_NOWAIT == 0;
    // SAFETY: An allocation holds a usage reference. Without a NOWAIT flag it would itself sleep for
    // a tag at this point.
    if is_swap(flags) && may_sleep && unsafe { swap::pace(Elevator::<P>::of_queue(data.q)) } {
        // `hctx` may have gone offline meanwhile, and only a single allocation checks for that.
        data.nr_tags = 1;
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
pub(crate) unsafe extern "C" fn bio_merge<P: Policy>(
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
    // Its pages are locked already, so it must wait neither at the gate nor in a held request.
    // SAFETY: `bio` is the submitter's.
    if unsafe { may_be_awaited(elevator, kind_of(flags).operation, bio) }
        && elevator.policy().would_lend(elevator, flow)
    {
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
    let is_in_batch = || unsafe { bindings::fairio_helper_in_batch() };
    if merged || !is_in_doubt(elevator, flow, flags) || is_in_batch() {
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
