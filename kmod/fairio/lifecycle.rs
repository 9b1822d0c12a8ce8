// SPDX-License-Identifier: GPL-2.0

//! How a disk gets one of our elevators, and loses it again.

use core::mem::MaybeUninit;
use core::num::NonZeroU32;
use core::ptr;

use kernel::prelude::*;
use sched_core::{Disk, Host, Policy};

use crate::admission::SHALLOW_DEPTH;
use crate::bindings::{self, elevator_queue, request_queue};
use crate::cgroup;
use crate::compat::{self, Lifecycle};
use crate::elevator::Elevator;

/// A flow needs a tag to be seen at all. This is what a deep hardware queue gets by default.
const WANTED_TAGS: u16 = 256;

impl<P: Policy> Lifecycle for Elevator<P> {
    fn allocate() -> *mut c_void {
        KVBox::<Self>::new_uninit(GFP_KERNEL).map_or(ptr::null_mut(), |b| KVBox::into_raw(b).cast())
    }

    unsafe fn free(data: *mut c_void) {
        if !data.is_null() {
            // SAFETY: `data` is from `allocate`, and this is its last use.
            drop(unsafe { KVBox::<MaybeUninit<Self>>::from_raw(data.cast()) });
        }
    }

    unsafe fn init(queue: *mut request_queue, elevator: *mut elevator_queue) -> Result {
        // SAFETY: Both are live, and the queue is frozen and quiesced, so its set-up is ours to change.
        let (data, disk) = unsafe { ((*elevator).elevator_data, disk_of(queue)) };
        // SAFETY: As above.
        let sharers = unsafe { cpus_per_tag_set(queue) };
        // SAFETY: `data` is from `allocate`, and is borrowed only for the next statement.
        let memory = unsafe { KVBox::<MaybeUninit<Self>>::from_raw(data.cast()) };
        // SAFETY: It becomes the elevator just below, and `exit` stops it.
        core::mem::forget(memory.write_pin_init(unsafe { Self::new(queue, disk, sharers) }));
        // SAFETY: As above. blk-mq clears it again if this function fails.
        unsafe { (*queue).elevator = elevator.cast() };
        // SAFETY: The queue is frozen. `Elevator` begins with its table, and `exit` deactivates
        // before it drops that.
        unsafe { cgroup::activate(queue) }.inspect_err(|_| {
            // SAFETY: It was initialised above. It has had no event, so its timer is not armed.
            unsafe { data.cast::<Self>().drop_in_place() };
        })?;
        // SAFETY: The queue is frozen, and has scheduler tags.
        unsafe { widen_shared_tags(queue) };
        // A cleared request waits for its own hardware queue, so a restart must run them all.
        // SAFETY: The queue is live.
        unsafe { bindings::blk_queue_flag_clear(bindings::QUEUE_FLAG_SQ_SCHED, queue) };
        if P::WEIGHTED {
            // Writeback throttling comes before the elevator and ignores cgroups, so it would
            // decide the buffered writers' shares. BFQ turns it off for the same reason.
            // SAFETY: The queue has a disk and an elevator.
            unsafe { bindings::fairio_helper_wbt_disable(queue) };
        }
        // SAFETY: The queue is frozen, and has scheduler tags.
        unsafe { Self::depth_updated(queue) };

        // SAFETY: It was initialised above, and the switch is still under way.
        if let Some(notice) = unsafe { Self::from_raw(elevator) }.policy().notice() {
            // SAFETY: The queue has a disk, whose name is a C string.
            let disk =
                unsafe { CStr::from_char_ptr((&raw const (*(*queue).disk).disk_name).cast()) };
            pr_info!("{} on {}: {}\n", P::NAME, disk, notice);
        }
        Ok(())
    }

    unsafe fn exit(elevator: *mut elevator_queue) {
        // `insert_requests` may outlast the requests that it queued.
        // SAFETY: `exit_sched` may sleep.
        unsafe { bindings::synchronize_rcu() };
        // SAFETY: `init` succeeded. The queue is frozen and quiesced and `sysfs_lock` is held, so
        // there is no request and nothing can arm the timer again.
        let queue = unsafe { Self::from_raw(elevator) }.stop();
        // SAFETY: As above.
        unsafe { cgroup::deactivate(queue) };
        if P::WEIGHTED {
            // SAFETY: The queue has a disk, and still has this elevator.
            unsafe { bindings::fairio_helper_wbt_enable(queue) };
        }
        // SAFETY: The timer and the groups were its last users.
        unsafe { (*elevator).elevator_data.cast::<Self>().drop_in_place() };
    }

    unsafe fn depth_updated(queue: *mut request_queue) {
        // SAFETY: The queue is frozen, and has scheduler tags.
        unsafe { bindings::fairio_helper_set_min_shallow_depth(queue, SHALLOW_DEPTH) };
    }
}

/// # Safety
///
/// `queue` must be frozen.
unsafe fn disk_of(queue: *mut request_queue) -> Disk {
    // SAFETY: The queue is frozen, so its set-up does not change.
    let (set, queues) = unsafe { ((*queue).tag_set, (*queue).nr_hw_queues) };
    // SAFETY: The tag set outlives the queue.
    let (depth, reserved, flags) =
        unsafe { ((*set).queue_depth, (*set).reserved_tags, (*set).flags) };
    let shares_tags = flags & bindings::BLK_MQ_F_TAG_HCTX_SHARED != 0;
    Disk {
        depth: depth
            .saturating_sub(reserved)
            .saturating_mul(if shares_tags { 1 } else { queues }),
        // SAFETY: As above.
        fua: unsafe { bindings::fairio_helper_sees_fua(queue) },
    }
}

/// # Safety
///
/// `queue` must be frozen.
unsafe fn cpus_per_tag_set(queue: *mut request_queue) -> NonZeroU32 {
    // SAFETY: The queue is frozen, so its set-up does not change. The tag set outlives it.
    let (flags, queues) = unsafe {
        let set = (*queue).tag_set;
        ((*set).flags, (*set).map[0].nr_queues)
    };
    let shares_tags = flags & bindings::BLK_MQ_F_TAG_HCTX_SHARED != 0;
    let sets = if shares_tags { 1 } else { queues.max(1) };
    NonZeroU32::new(kernel::cpu::nr_cpu_ids().div_ceil(sets)).unwrap_or(NonZeroU32::MIN)
}

/// Where the hardware queues share their scheduler tags, makes sure of [`WANTED_TAGS`].
///
/// # Safety
///
/// `queue` must be frozen, and have scheduler tags.
unsafe fn widen_shared_tags(queue: *mut request_queue) {
    // SAFETY: The queue is frozen, so its set-up is ours to change.
    let (set, shared_tags) = unsafe { ((*queue).tag_set, (*queue).sched_shared_tags) };
    // SAFETY: The tag set outlives the queue.
    let (reserved, flags) = unsafe { ((*set).reserved_tags, (*set).flags) };
    let shares_tags = flags & bindings::BLK_MQ_F_TAG_HCTX_SHARED != 0;
    // SAFETY: The queue is frozen.
    if shares_tags && unsafe { compat::scheduler_tags(queue) } < WANTED_TAGS.into() {
        let tags = u32::from(WANTED_TAGS).saturating_sub(reserved);
        // SAFETY: blk-mq allocates shared scheduler tags for 2,048 requests, and shrinks the
        // bitmap to `nr_requests` in the same way.
        unsafe { bindings::sbitmap_queue_resize(&raw mut (*shared_tags).bitmap_tags, tags) };
        // SAFETY: The queue is frozen.
        unsafe { (*queue).nr_requests = WANTED_TAGS.into() };
    }
}
