// SPDX-License-Identifier: GPL-2.0

//! Requests that go to the disk because there is nowhere to hold them.
//!
//! A submitter that others wait for is not kept at a flow's gate, and its requests must not take
//! all the tags either. So what it brings to a swamped flow goes at once. It then waits here, for
//! the disk and never for the policy, so that the flows still get their turns at the driver.
//! Writes to swap are treated in the same way.

use core::sync::atomic::{AtomicU32, Ordering::SeqCst};

use kernel::prelude::*;
use sched_core::Disk;

use crate::gate::{Gate, Sleep};

const MOST_IN_FLIGHT: u32 = 16;

#[pin_data]
pub(crate) struct Overflow {
    in_flight: AtomicU32,
    limit: u32,
    #[pin]
    gate: Gate,
}

impl Overflow {
    pub(crate) fn new(disk: Disk) -> impl PinInit<Self> {
        pin_init!(Self {
            in_flight: AtomicU32::new(0),
            limit: (disk.depth / 2).clamp(1, MOST_IN_FLIGHT),
            gate <- Gate::new(),
        })
    }

    #[inline]
    pub(crate) fn is_full(&self) -> bool {
        self.in_flight.load(SeqCst) >= self.limit
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.in_flight.load(SeqCst) == 0
    }

    pub(crate) fn start(&self) {
        self.in_flight.fetch_add(1, SeqCst);
    }

    pub(crate) fn end(&self) {
        self.in_flight.fetch_sub(1, SeqCst);
        self.wake();
    }

    /// Sleeps while it is full.
    ///
    /// # Safety
    ///
    /// The caller must be allowed to sleep.
    pub(crate) unsafe fn wait(&self) {
        // SAFETY: The caller is allowed to sleep.
        unsafe { self.gate.wait_while(Sleep::Deep, &|| self.is_full()) };
        self.wake();
    }

    fn wake(&self) {
        self.gate.wake(|| (!self.is_full()).into());
    }
}
