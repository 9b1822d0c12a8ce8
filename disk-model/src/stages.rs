// SPDX-License-Identifier: GPL-2.0 OR MIT

//! For schedulers of your own inside the device.
//!
//! A command meets four stages: [`Fetch`], [`Insert`], [`Arbitrate`] and [`Select`]. Implement
//! those that your idea needs, and put them in place of a built-in scheduler's with
//! [`Scheduler::replacing`](crate::Scheduler::replacing). `ssd-model/tests/own_scheduler.rs` is a
//! whole example.

pub use crate::ftl::Collection;
pub use crate::sched::{
    Arbitrate, BackEnd, Candidates, Choice, Fetch, Insert, Levels, Running, Select, Setup, Stages,
    Watch, LEVELS,
};
pub use crate::submissions::Submissions;
pub use crate::transaction::{FlashOp, Purpose, Transaction};
