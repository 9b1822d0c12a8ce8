// SPDX-License-Identifier: GPL-2.0 OR MIT

//! mqFlashFQ: start-time fair queueing for multi-queue SSDs.
//!
//! After H. Kang and K. Kim, "Accurate Calibration and Scalable Bandwidth Sharing of Multi-Queue
//! SSDs", JCSE 17(2), 2023.
//!
//! The paper shares out *cost*, which is calibrated for each disk beforehand. That is in `paper`.
//! By default `promise` runs instead: it learns the costs while running, and so shares out *time*.
//! `policy` hands each event to the one or the other.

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

mod attributes;
mod credit;
mod directions;
mod lane;
mod paper;
mod policy;
mod promise;
mod settings;
mod unwatched;

pub use policy::MqFlashFq;
