// SPDX-License-Identifier: GPL-2.0

//! The hooks and fields that differ between kernels. `probes.c` has the `cfg`s.
//!
//! Each hook is to be called only by blk-mq, as the hook of its name, for an elevator of `L`.

use core::fmt::Write;

use kernel::error::{from_result, to_result};
use kernel::prelude::*;
use kernel::str::Formatter;
use sched_core::DeviceNumber;

use crate::bindings::{self, blk_mq_hw_ctx, elevator_queue, list_head, request_queue};

/// An elevator's life, in the steps that the newest kernels take.
pub(crate) trait Lifecycle {
    /// Returns the memory for `elevator_data`, or null. It may sleep.
    fn allocate() -> *mut c_void;

    /// # Safety
    ///
    /// `data` must be from `allocate`, and this must be its last use.
    unsafe fn free(data: *mut c_void);

    /// # Safety
    ///
    /// `queue` must be frozen and quiesced, and have scheduler tags. `elevator` must be new and
    /// meant for it, with `elevator_data` from `allocate`.
    unsafe fn init(queue: *mut request_queue, elevator: *mut elevator_queue) -> Result;

    /// # Safety
    ///
    /// It must be called once, from `exit_sched`, after `init` has succeeded.
    unsafe fn exit(elevator: *mut elevator_queue);

    /// # Safety
    ///
    /// `queue` must be frozen, and have scheduler tags.
    unsafe fn depth_updated(queue: *mut request_queue);
}

/// The hooks that see requests, as the newest kernels call them.
pub(crate) trait Requests {
    /// # Safety
    ///
    /// These must be the arguments of a running `insert_requests`, with a list that is not empty.
    unsafe fn insert(hctx: *mut blk_mq_hw_ctx, list: *mut list_head, at_head: bool);

    /// # Safety
    ///
    /// These must be those of a running `completed_request`, for a request that was prepared.
    unsafe fn completed(request: *mut bindings::request, now: u64);
}

/// Fills in the hooks that lead to `L`.
pub(crate) fn describe<L: Lifecycle + Requests>(ops: &mut bindings::elevator_mq_ops) {
    #[cfg(FAIRIO_CORE_ALLOCATES_DATA)]
    {
        ops.alloc_sched_data = Some(alloc_sched_data::<L>);
        ops.free_sched_data = Some(free_sched_data::<L>);
    }
    ops.init_sched = Some(init_sched::<L>);
    ops.exit_sched = Some(exit_sched::<L>);
    ops.depth_updated = Some(depth_updated::<L>);
    ops.insert_requests = Some(insert_requests::<L>);
    ops.completed_request = Some(completed_request::<L>);
}

/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn insert_requests<L: Requests>(
    hctx: *mut blk_mq_hw_ctx,
    list: *mut list_head,
    #[cfg(FAIRIO_INSERT_TAKES_FLAGS)] flags: bindings::blk_insert_t,
    #[cfg(not(FAIRIO_INSERT_TAKES_FLAGS))] at_head: bool,
) {
    #[cfg(FAIRIO_INSERT_TAKES_FLAGS)]
    let at_head = flags & bindings::FAIRIO_INSERT_AT_HEAD != 0;
    #[cfg(FAIRIO_FLUSHES_BYPASS)]
    // SAFETY: These are the arguments of this hook, whose caller runs the queue.
    if !unsafe { bindings::fairio_helper_send_passthrough(hctx, list) } {
        return;
    }
    // SAFETY: These are the arguments of this hook, and the list is not empty.
    unsafe { L::insert(hctx, list, at_head) }
}

/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn completed_request<L: Requests>(request: *mut bindings::request, now: u64) {
    #[cfg(FAIRIO_FLUSHES_BYPASS)]
    // SAFETY: The request is still live.
    if !unsafe { bindings::fairio_helper_was_prepared(request) } {
        return;
    }
    // SAFETY: These are the arguments of this hook, and `prepare_request` saw the request.
    unsafe { L::completed(request, now) }
}

/// Runs before the queue is frozen, when reclaim may still write to it.
///
/// # Safety
///
/// See the module's documentation.
#[cfg(FAIRIO_CORE_ALLOCATES_DATA)]
unsafe extern "C" fn alloc_sched_data<L: Lifecycle>(_queue: *mut request_queue) -> *mut c_void {
    L::allocate()
}

/// # Safety
///
/// See the module's documentation.
#[cfg(FAIRIO_CORE_ALLOCATES_DATA)]
unsafe extern "C" fn free_sched_data<L: Lifecycle>(data: *mut c_void) {
    // SAFETY: `data` is from `alloc_sched_data`, and this is its last use.
    unsafe { L::free(data) }
}

/// # Safety
///
/// As for [`Lifecycle::init`].
#[cfg(FAIRIO_CORE_ALLOCATES_DATA)]
unsafe fn init<L: Lifecycle>(queue: *mut request_queue, elevator: *mut elevator_queue) -> Result {
    // SAFETY: The caller guarantees it.
    unsafe { L::init(queue, elevator) }
}

/// # Safety
///
/// As for [`Lifecycle::init`], but `elevator` has no data yet.
#[cfg(not(FAIRIO_CORE_ALLOCATES_DATA))]
unsafe fn init<L: Lifecycle>(queue: *mut request_queue, elevator: *mut elevator_queue) -> Result {
    // Reclaim would wait for good if it wrote to this frozen queue.
    // SAFETY: This is a task, and its flags are restored below.
    let flags = unsafe { bindings::fairio_helper_noio_save() };
    let data = L::allocate();
    // SAFETY: These are the flags from above.
    unsafe { bindings::fairio_helper_noio_restore(flags) };
    if data.is_null() {
        return Err(ENOMEM);
    }
    // SAFETY: The elevator is new, and nothing else refers to it.
    unsafe { (*elevator).elevator_data = data };
    // SAFETY: It has its data now, and the caller guarantees the rest.
    unsafe { L::init(queue, elevator) }.inspect_err(|_| {
        // SAFETY: `exit_sched` does not follow a failure, so this is the last use.
        unsafe { L::free(data) }
    })
}

/// # Safety
///
/// See the module's documentation.
#[cfg(FAIRIO_CORE_ALLOCATES_ELEVATOR)]
unsafe extern "C" fn init_sched<L: Lifecycle>(
    queue: *mut request_queue,
    elevator: *mut elevator_queue,
) -> c_int {
    // SAFETY: blk-mq has frozen and quiesced the queue, and made its tags and the elevator.
    from_result(|| unsafe { init::<L>(queue, elevator) }.map(|()| 0))
}

/// # Safety
///
/// See the module's documentation.
#[cfg(not(FAIRIO_CORE_ALLOCATES_ELEVATOR))]
unsafe extern "C" fn init_sched<L: Lifecycle>(
    queue: *mut request_queue,
    kind: *mut bindings::elevator_type,
) -> c_int {
    from_result(|| {
        // SAFETY: Both are live, and this hook may sleep.
        let elevator = unsafe { bindings::fairio_helper_elevator_alloc(queue, kind) };
        if elevator.is_null() {
            return Err(ENOMEM);
        }
        // SAFETY: blk-mq has frozen and quiesced the queue, and made its tags. The elevator is new.
        unsafe { init::<L>(queue, elevator) }.inspect_err(|_| {
            // SAFETY: The queue is still frozen, so its set-up is ours to change.
            unsafe { (*queue).elevator = core::ptr::null_mut() };
            // SAFETY: This is the only reference.
            unsafe { bindings::fairio_helper_elevator_put(elevator) };
        })?;
        Ok(0)
    })
}

/// # Safety
///
/// See the module's documentation.
unsafe extern "C" fn exit_sched<L: Lifecycle>(elevator: *mut elevator_queue) {
    // SAFETY: blk-mq calls this once, and only if `init_sched` succeeded.
    unsafe { L::exit(elevator) };
    #[cfg(not(FAIRIO_CORE_ALLOCATES_DATA))]
    // SAFETY: `init` allocated it, and no hook follows this one.
    unsafe {
        L::free((*elevator).elevator_data)
    };
}

/// # Safety
///
/// See the module's documentation.
#[cfg(FAIRIO_DEPTH_PER_QUEUE)]
unsafe extern "C" fn depth_updated<L: Lifecycle>(queue: *mut request_queue) {
    // SAFETY: blk-mq changes the depth only of a frozen queue.
    unsafe { L::depth_updated(queue) }
}

/// # Safety
///
/// See the module's documentation.
#[cfg(not(FAIRIO_DEPTH_PER_QUEUE))]
unsafe extern "C" fn depth_updated<L: Lifecycle>(hctx: *mut blk_mq_hw_ctx) {
    // SAFETY: blk-mq changes the depth only of a frozen queue. Each of its hardware queues has
    // scheduler tags meanwhile, the old ones or the new.
    unsafe { L::depth_updated((*hctx).queue) }
}

/// `nr_requests`, which is a `long` in some kernels, and never more than a few thousand.
///
/// # Safety
///
/// `queue` must be live, and its depth must not be changing.
#[allow(clippy::unnecessary_cast)]
#[inline]
pub(crate) unsafe fn scheduler_tags(queue: *mut request_queue) -> u32 {
    // SAFETY: The caller guarantees it.
    (unsafe { (*queue).nr_requests }) as u32
}

/// `elv.priv` of a request.
#[inline]
pub(crate) fn private_words(request: *mut bindings::request) -> *mut [*mut c_void; 2] {
    request
        .wrapping_byte_add(bindings::FAIRIO_OFFSET_OF_PRIV)
        .cast()
}

/// `fifo_time` of a request.
#[inline]
pub(crate) fn fifo_time(request: *mut bindings::request) -> *mut u64 {
    request
        .wrapping_byte_add(bindings::FAIRIO_OFFSET_OF_FIFO_TIME)
        .cast()
}

/// A cgroup's data for one disk, which begins with a `fairio_group_header` of zeros.
pub(crate) trait PolicyData {
    /// # Safety
    ///
    /// `disk` must be live, and `gfp` must suit the calling context.
    unsafe fn alloc(
        disk: *mut bindings::gendisk,
        gfp: bindings::gfp_t,
    ) -> *mut bindings::blkg_policy_data;
}

/// # Safety
///
/// Only for use as `pd_alloc_fn`.
#[cfg(FAIRIO_POLICY_TAKES_DISK)]
pub(crate) unsafe extern "C" fn alloc_policy_data<D: PolicyData>(
    disk: *mut bindings::gendisk,
    _blkcg: *mut bindings::blkcg,
    gfp: bindings::gfp_t,
) -> *mut bindings::blkg_policy_data {
    // SAFETY: The disk is live, and the caller chose `gfp` for this context.
    unsafe { D::alloc(disk, gfp) }
}

/// # Safety
///
/// Only for use as `pd_alloc_fn`.
#[cfg(not(FAIRIO_POLICY_TAKES_DISK))]
pub(crate) unsafe extern "C" fn alloc_policy_data<D: PolicyData>(
    gfp: bindings::gfp_t,
    queue: *mut request_queue,
    _blkcg: *mut bindings::blkcg,
) -> *mut bindings::blkg_policy_data {
    // SAFETY: The policy is active only with an elevator, and a queue that has one has its disk.
    // The caller chose `gfp` for this context.
    unsafe { D::alloc((*queue).disk, gfp) }
}

/// Fails with `ENODEV` unless `device` is a whole disk.
///
/// # Safety
///
/// `policy` must be registered, and the caller must be allowed to sleep.
pub(crate) unsafe fn check_disk(
    device: DeviceNumber,
    policy: *mut bindings::blkcg_policy,
) -> Result {
    let mut line = [0; 24];
    let DeviceNumber { major, minor } = device;
    write!(Formatter::new(&mut line), "{major}:{minor} \0").map_err(|_| EINVAL)?;
    // SAFETY: `line` is a C string, and the caller guarantees the rest.
    to_result(unsafe { bindings::fairio_helper_check_disk(line.as_mut_ptr(), policy) })
}
