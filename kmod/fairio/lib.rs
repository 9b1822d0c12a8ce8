// SPDX-License-Identifier: GPL-2.0

//! blk-mq elevators in safe Rust, and the cgroup policy that they share.
//!
//! A scheduler module implements [`sched_core::Policy`] and keeps a [`Registration`] of it. This
//! crate is the [`sched_core::Host`] that the policy runs on, and holds all of the `unsafe`.
//!
//! The kernel has few blkcg policy slots, so `fairio.ko` takes one for all the schedulers.
//!
//! Locks nest in this order: `queue_lock`, `blkcg->lock`; and the disk's, a flow's, the timer's.
//! A mapping's `i_pages` and then a bdi's `wb_waitq` nest within a flow's.

#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod admission;
mod bindings;
mod cgroup;
mod cgroup_files;
#[path = "../compat/hooks.rs"]
mod compat;
mod counters;
mod debt;
mod elevator;
mod ffi;
mod gate;
mod hardware_queue;
mod lifecycle;
mod lock;
mod operations;
mod overflow;
mod passing;
mod priority;
mod registration;
mod request;
mod request_list;
mod ring;
mod submission;
mod swap;
mod sysfs;
mod timer;
mod trace;
mod usage;
mod workers;

use kernel::prelude::*;

pub use registration::Registration;

module! {
    type: Module,
    name: "fairio",
    description: "Cgroup weights and elevator support for fairio's I/O schedulers",
    license: "GPL v2",
}

struct Module {
    _policy: cgroup::Registration,
}

impl kernel::Module for Module {
    fn init(_module: &'static ThisModule) -> Result<Self> {
        // SAFETY: It can be called in any context.
        if !unsafe { bindings::fairio_helper_is_own_kernel() } {
            return Err(EINVAL);
        }
        // SAFETY: A module is initialised once, and this is the only call.
        let files = unsafe { cgroup_files::table() };
        Ok(Self {
            // SAFETY: As above. The table is static.
            _policy: unsafe { cgroup::Registration::new(files) }?,
        })
    }
}

impl Drop for Module {
    fn drop(&mut self) {
        // A task that has served its delay may not yet have left our code.
        // SAFETY: A module's exit may sleep.
        unsafe { bindings::fairio_helper_synchronize_tasks() };
    }
}
