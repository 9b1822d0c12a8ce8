// SPDX-License-Identifier: GPL-2.0

//! Delays the tasks whose requests could not be held, at a point where they hold nothing.
//! That is on their way back to user space.

use kernel::prelude::*;
use sched_core::Nanos;

use crate::bindings;
use crate::ffi::allocate;

#[repr(C)]
struct Delay {
    work: bindings::callback_head,
    until: Nanos,
}

/// # Safety
///
/// Only for use as the function of a [`Delay`] that [`delay_task`] has queued.
unsafe extern "C" fn serve(work: *mut bindings::callback_head) {
    // SAFETY: `work` begins a `Delay` from kmalloc, and this is its last use.
    let until = unsafe { KBox::from_raw(work.cast::<Delay>()) }.until;
    // SAFETY: A task's work may sleep.
    unsafe { bindings::fairio_helper_sleep_until(until.0, true) };
    // SAFETY: `delay_task` pinned it. Its exit waits for this function to return.
    unsafe { bindings::fairio_helper_unpin_module() };
}

/// Has this task sleep `until` then. Without memory, or in a kernel that does not let modules do
/// that, it does not.
#[inline(never)]
pub(crate) fn delay_task(until: Nanos) {
    // SAFETY: They can be called in any context.
    if !unsafe { bindings::fairio_helper_is_user_task() && bindings::fairio_helper_pin_module() } {
        return;
    }
    let work = bindings::callback_head {
        next: core::ptr::null_mut(),
        func: Some(serve),
    };
    // SAFETY: These flags suit any context.
    let delay = unsafe { allocate(Delay { work, until }, bindings::FAIRIO_GFP_NOWAIT) };
    // SAFETY: This is a user's task. If it succeeds, `serve` owns the delay and the pin.
    if !delay.is_null() && unsafe { bindings::fairio_helper_task_work_add(delay.cast()) } {
        return;
    }
    // SAFETY: `delay` is null or from kmalloc, and still ours.
    unsafe { bindings::kfree(delay.cast()) };
    // SAFETY: It was pinned above, and the running scheduler pins it too.
    unsafe { bindings::fairio_helper_unpin_module() };
}
