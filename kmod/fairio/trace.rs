// SPDX-License-Identifier: GPL-2.0

//! The tracepoints of `c/trace.h`.

use kernel::prelude::*;
use sched_core::{Nanos, Role};

use crate::bindings;

/// A cgroup on a disk.
///
/// # Invariants
///
/// `queue` is live, and has a disk, for as long as this is used.
#[derive(Clone, Copy)]
pub(crate) struct Subject {
    queue: *mut bindings::request_queue,
    cgroup: u64,
}

impl Subject {
    /// # Safety
    ///
    /// `queue` must have an elevator for as long as the result is used.
    #[inline]
    pub(crate) unsafe fn new(queue: *mut bindings::request_queue, cgroup: u64) -> Self {
        Self { queue, cgroup }
    }

    pub(crate) fn role(self, role: Role, begins: bool, funds: i64) {
        let (is_held, reason) = match role {
            Role::Free => return,
            Role::HeldForDebt => (true, c"debt"),
            Role::HeldForSurvey => (true, c"survey"),
            Role::HeldAsIdle => (true, c"idle-class"),
            Role::TurnAsVictim => (false, c"short"),
            Role::TurnForSurvey => (false, c"survey"),
            Role::TurnForSync => (false, c"sync"),
        };
        let (Self { queue, cgroup }, reason) = (self, reason.as_char_ptr());
        // SAFETY: By the type invariant the queue has a disk, and `reason` is a C string.
        unsafe {
            bindings::fairio_helper_trace_role(queue, cgroup, is_held, begins, reason, funds / 1000)
        };
    }

    pub(crate) fn debt(self, reason: &CStr, bytes: u32, delay: Nanos) {
        let (Self { queue, cgroup }, reason) = (self, reason.as_char_ptr());
        // SAFETY: By the type invariant the queue has a disk, and `reason` is a C string.
        unsafe {
            bindings::fairio_helper_trace_debt(queue, cgroup, reason, bytes, delay.as_micros())
        };
    }
}
