// SPDX-License-Identifier: GPL-2.0

//! Where a flow's submitters wait while it has more than its allowance of scheduler tags.
//!
//! A tag is taken before the elevator sees the request, so one deep flow could hold them all.
//! `shallow_depth` does not prevent that well: it confines a task to some bits of the bitmap for
//! its whole wait, however far its flow drains meanwhile, and the flow then loses its share.
//!
//! A dispatch cannot tell how many requests a sleeper brings. So it wakes a few, and no more are
//! woken until one of those has run. Each that goes through looks after the next.

use core::sync::atomic::{AtomicBool, AtomicU32, Ordering::SeqCst};

use kernel::prelude::*;
use kernel::types::Opaque;

use crate::bindings;
use crate::lock::lock_class;

/// The most that are woken at once.
const WAVE: u32 = 8;

#[derive(Clone, Copy)]
pub(crate) enum Sleep {
    Deep,
    /// A fatal signal wakes the sleeper. The gate must then be open to it.
    Killable,
}

#[pin_data]
pub(crate) struct Gate {
    #[pin]
    queue: Opaque<bindings::wait_queue_head>,
    sleepers: AtomicU32,
    /// A wake-up is under way. A sleeper clears it before each look at the gate, and as it leaves.
    waking: AtomicBool,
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
            waking: AtomicBool::new(false),
        })
    }

    /// Sleeps, as for I/O, while `closed`. Whatever opens the gate must call [`Gate::wake`], and so
    /// must the caller afterwards if nothing else is sure to.
    ///
    /// # Safety
    ///
    /// The caller must be allowed to sleep.
    #[cold]
    pub(crate) unsafe fn wait_while(&self, sleep: Sleep, closed: &dyn Fn() -> bool) {
        let entry = Opaque::<bindings::wait_queue_entry>::uninit();
        let (queue, entry) = (self.queue.get(), entry.get());
        let state = match sleep {
            Sleep::Deep => bindings::TASK_UNINTERRUPTIBLE,
            Sleep::Killable => bindings::TASK_UNINTERRUPTIBLE | bindings::TASK_WAKEKILL,
        } as c_int;
        // SAFETY: `entry` is valid for writes.
        unsafe { bindings::init_wait_entry(entry, 0) };
        self.sleepers.fetch_add(1, SeqCst);
        loop {
            // SAFETY: Both are initialised, and `entry` stays in place until `finish_wait`.
            unsafe { bindings::prepare_to_wait_exclusive(queue, entry, state) };
            self.waking.swap(false, SeqCst);
            if !closed() {
                break;
            }
            // SAFETY: The caller is allowed to sleep.
            unsafe { bindings::io_schedule() };
        }
        // SAFETY: These are the queue and the entry from above.
        unsafe { bindings::finish_wait(queue, entry) };
        self.sleepers.fetch_sub(1, SeqCst);
        self.waking.swap(false, SeqCst);
    }

    #[inline]
    pub(crate) fn has_sleepers(&self) -> bool {
        self.sleepers.load(SeqCst) > 0
    }

    /// Wakes up to `count()` sleepers, unless some are waking already.
    #[inline]
    pub(crate) fn wake(&self, count: impl FnOnce() -> u32) {
        if self.has_sleepers() {
            self.wake_sleepers(count());
        }
    }

    #[cold]
    fn wake_sleepers(&self, count: u32) {
        let count = count.min(WAVE) as c_int;
        // The kernel would take zero to mean all.
        if count > 0 && !self.waking.swap(true, SeqCst) {
            let (queue, key) = (self.queue.get(), core::ptr::null_mut());
            // SAFETY: `new` initialised the queue.
            unsafe { bindings::__wake_up(queue, bindings::TASK_NORMAL, count, key) };
        }
    }
}
