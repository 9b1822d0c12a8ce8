// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The simulated disks of [`disk_model`] and the replay of [`disk_replay`], under one name.
//!
//! A [`Profile`] describes a [`Device`], and a [`Scheduler`] orders the work inside it. Drive the
//! device yourself, or let [`replay`] run a workload on it and work out slowdowns and fairness.

#![forbid(unsafe_code)]

pub mod job;

pub use disk_model::*;
pub use disk_replay as replay;
pub use io_readers::trace;
