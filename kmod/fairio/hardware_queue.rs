// SPDX-License-Identifier: GPL-2.0

//! What the elevator keeps for each hardware queue.
//!
//! Most requests never wait: the policy clears them as they arrive. They stay here only until the
//! run of the queue that follows. `hctx->dispatch` would do for that, but a request there makes the
//! next completion run the queue again, in vain and under the disk's `queue_lock`.

use core::ptr::{self, NonNull};
use core::sync::atomic::{AtomicPtr, Ordering};

use sched_core::{FlowId, Nanos, Relaxed, Ticket};

use crate::bindings::{self, list_head};
use crate::request::Request;

/// Requests that have their tickets, oldest first.
///
/// # Invariants
///
/// `first` is null, or begins a chain of `queuelist`s whose `next` ends in null at `last`. Their
/// requests are live, and nothing else links or completes them.
pub(crate) struct Cleared {
    first: *mut list_head,
    last: *mut list_head,
}

impl Cleared {
    pub(crate) const EMPTY: Self = Self {
        first: ptr::null_mut(),
        last: ptr::null_mut(),
    };

    #[inline]
    pub(crate) fn push(&mut self, request: Request, ticket: Ticket, now: Nanos) {
        let link = request.link();
        // SAFETY: By the invariant of `Request`, the link is ours.
        unsafe { (*link).next = ptr::null_mut() };
        // INVARIANT: It is not handed on until it is taken from the chain.
        request.into_dispatched(ticket, now);
        match self.first.is_null() {
            true => self.first = link,
            // SAFETY: By the type invariant the last link is live, and ours.
            false => unsafe { (*self.last).next = link },
        }
        self.last = link;
    }
}

/// # Invariants
///
/// `cleared` is as the `first` of a [`Cleared`]. Whoever swaps a chain out of it owns that chain.
#[derive(Default)]
#[repr(align(64))]
pub(crate) struct HardwareQueue {
    /// The flow that last queued a request here.
    pub(crate) near: Relaxed<FlowId>,
    cleared: AtomicPtr<list_head>,
}

impl HardwareQueue {
    /// # Safety
    ///
    /// For `'a`, `hctx` must be live and have one of our elevators.
    #[inline]
    pub(crate) unsafe fn of<'a>(hctx: *mut bindings::blk_mq_hw_ctx) -> &'a Self {
        // SAFETY: `init_hctx` pointed the field at one of these in the elevator.
        unsafe { &*(*hctx).sched_data.cast() }
    }

    #[inline]
    pub(crate) fn has_cleared(&self) -> bool {
        !self.cleared.load(Ordering::Relaxed).is_null()
    }

    /// The caller must run the queue.
    #[inline]
    pub(crate) fn add(&self, requests: Cleared) {
        // SAFETY: By its type invariant that is a chain, and ours.
        unsafe { self.put(requests.first) };
    }

    /// Hands the oldest cleared request back to the block layer.
    ///
    /// Another run of the queue may find nothing meanwhile. The caller's own run, or the restart
    /// that follows if the driver is full, comes back for the rest.
    #[inline]
    pub(crate) fn take(&self) -> Option<NonNull<bindings::request>> {
        let first = NonNull::new(self.has_cleared().then(|| self.take_all())?)?;
        // SAFETY: By the type invariant this is a chain, and ours.
        unsafe { self.put(first.as_ref().next) };
        // SAFETY: By the type invariant the link is the `queuelist` of a live request.
        Some(unsafe { Request::owner_of(first) })
    }

    #[inline]
    fn take_all(&self) -> *mut list_head {
        self.cleared.swap(ptr::null_mut(), Ordering::Acquire)
    }

    #[inline]
    fn put_if_empty(&self, chain: *mut list_head) -> bool {
        (self.cleared)
            .compare_exchange(ptr::null_mut(), chain, Ordering::SeqCst, Ordering::Relaxed)
            .is_ok()
    }

    /// # Safety
    ///
    /// `chain` must be as the `first` of a [`Cleared`], and the caller's to give away.
    #[inline]
    unsafe fn put(&self, chain: *mut list_head) {
        if !chain.is_null() && !self.put_if_empty(chain) {
            // SAFETY: The caller guarantees it, and it is not null.
            unsafe { self.put_with_others(chain) };
        }
    }

    /// # Safety
    ///
    /// As for `put`, and `chain` must not be null.
    #[cold]
    #[inline(never)]
    unsafe fn put_with_others(&self, chain: *mut list_head) {
        let mut last = chain;
        loop {
            // SAFETY: `last` is a link of our chain.
            while let Some(next) = NonNull::new(unsafe { (*last).next }) {
                last = next.as_ptr();
            }
            // SAFETY: As above. By the type invariant what is taken is a chain, and ours.
            unsafe { (*last).next = self.take_all() };
            if self.put_if_empty(chain) {
                return;
            }
        }
    }
}
