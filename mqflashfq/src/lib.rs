// SPDX-License-Identifier: GPL-2.0 OR MIT

//! mqFlashFQ: start-time fair queueing for multi-queue SSDs.
//!
//! After H. Kang and K. Kim, "Accurate Calibration and Scalable Bandwidth Sharing of Multi-Queue
//! SSDs", JCSE 17(2), 2023.
//!
//! Each flow has a virtual time (VT): the cost it was served ÷ its share. Flows send batches of
//! weight × a base size, and one that is ahead of the system virtual time (SVT) waits. The SVT is
//! that of a busy flow drawn at random, so no CPU needs a lock on the other flows. See `rounds`.
//!
//! Waiting for a slow flow can leave the disk idle, and not waiting lets the deepest queue win.
//! What decides is the *depth*, the number of requests that keep the disk busy (see `depth`):
//!
//! | in flight, or reserved | who may dispatch |
//! |---|---|
//! | below the depth | anyone: a flow that cannot use its share gives it away |
//! | up to twice the depth | flows that are not ahead |
//! | beyond | no one: a deeper queue in the disk only adds latency |
//!
//! A lone flow is never held, and runs no timer. While the disk stays well below the depth, requests
//! pass without a round (see `policy::passing`).

#![no_std]
#![forbid(unsafe_code)]
#![deny(
    clippy::arithmetic_side_effects,
    clippy::expect_used,
    clippy::float_arithmetic,
    clippy::indexing_slicing,
    clippy::panic,
    clippy::unwrap_used
)]

mod depth;
mod directions;
mod idleness;
mod lag;
mod load;
mod policy;
mod rounds;
mod settings;
mod slack;
mod throughput;

pub use policy::MqFlashFq;
