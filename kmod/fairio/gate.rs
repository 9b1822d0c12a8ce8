// SPDX-License-Identifier: GPL-2.0

//! Where a flow's submitters wait while it has more than its allowance of scheduler tags.
//!
//! A tag is taken before the elevator sees the request, so one deep flow could hold them all.
//! `shallow_depth` does not prevent that well: it confines a task to some bits of the bitmap for
//! its whole wait, however far its flow drains meanwhile, and the flow then loses its share.

use core::sync::atomic::{AtomicU32, Ordering::SeqCst};

use kernel::prelude::*;
use kernel::types::Opaque;

use crate::bindings;
use crate::lock::lock_class;

#[pin_data]
pub(crate) struct Gate {
    #[pin]
    queue: Opaque<bindings::wait_queue_head>,
    sleepers: AtomicU32,
}

// SAFETY: A wait queue does its own locking.
unsafe impl Sync for Gate {}

impl Gate {
    pub(crate) fn new() -> impl PinInit<Self> {
        let (name, key) = lock_class!(c"fairio.gate");
        pin_init!(Self {
            // SAFETY: `slot` is valid for writes, and pinned. The name and the key are static.
            queue <- Opaque::ffi_init(|slot| unsafe {
                bindings::__init_waitqueue_head(slot, name.as_char_ptr(), key.as_ptr())
            }),
            sleepers: AtomicU32::new(0),
        })
    }

    /// Sleeps, as for I/O, while `closed`. Whatever opens the gate must call [`Gate::wake`].
    ///
    /// # Safety
    ///
    /// The caller must be allowed to sleep.
    #[cold]
    pub(crate) unsafe fn wait_while(&self, closed: &dyn Fn() -> bool) {
        let entry = Opaque::<bindings::wait_queue_entry>::uninit();
        let (queue, entry) = (self.queue.get(), entry.get());
        let state = bindings::TASK_UNINTERRUPTIBLE as c_int;
        // SAFETY: `entry` is valid for writes.
        unsafe { bindings::init_wait_entry(entry, 0) };
        self.sleepers.fetch_add(1, SeqCst);
        loop {
            // SAFETY: Both are initialised, and `entry` stays in place until `finish_wait`.
            unsafe { bindings::prepare_to_wait_exclusive(queue, entry, state) };
            if !closed() {
                break;
            }
            // SAFETY: The caller is allowed to sleep.
            unsafe { bindings::io_schedule() };
        }
        // SAFETY: These are the queue and the entry from above.
        unsafe { bindings::finish_wait(queue, entry) };
        self.sleepers.fetch_sub(1, SeqCst);
    }

    /// Wakes `count()` sleepers, if there are any.
    #[inline]
    pub(crate) fn wake(&self, count: impl FnOnce() -> u32) {
        if self.sleepers.load(SeqCst) == 0 {
            return;
        }
        // The kernel would take zero to mean all.
        if let count @ 1.. = c_int::try_from(count()).unwrap_or(c_int::MAX) {
            let (queue, key) = (self.queue.get(), core::ptr::null_mut());
            // SAFETY: `new` initialised the queue.
            unsafe { bindings::__wake_up(queue, bindings::TASK_NORMAL, count, key) };
        }
    }
}
