// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A discrete-event NVMe SSD simulator with FLIN and CARS, and a model of cloud volumes.
//!
//! A [`Profile`] describes a [`Device`], and a [`Scheduler`] orders the work inside it.

#![forbid(unsafe_code)]

mod command;
mod device;
mod ftl;
mod profile;
mod sched;
pub mod stages;
mod submissions;
mod time;
mod transaction;
mod volume;

pub use command::{Command, Completion, Counters, Op};
pub use device::{Device, MAX_FLOWS};
use io_readers::{error, input};
pub use io_readers::{Error, Result};
pub use profile::{Partition, Profile};
pub use sched::{Priority, Scheduler};
pub use time::Nanos;
