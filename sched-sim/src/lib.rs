// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Runs the scheduling policies outside the kernel.
//!
//! [`Scheduler`] is a [`sched_core::Host`] on `std`, and a [`HardwareQueue`] drives it as the kernel
//! does. [`Rig`] puts the two between closed-loop tenants and a small model of a disk, in virtual
//! time, and [`Stepper`] drives a scheduler by hand. Both are for tests.

#![forbid(unsafe_code)]

mod disk;
mod hardware_queue;
mod many_cpus;
mod rig;
mod scheduler;
mod stepper;

pub use disk::DiskModel;
pub use hardware_queue::{HardwareQueue, Receipt};
pub use many_cpus::{ManyCpus, Moves};
pub use rig::{Rig, Served, Tenant};
pub use scheduler::{Job, Scheduler, SettingError};
pub use stepper::Stepper;
