// SPDX-License-Identifier: GPL-2.0 OR MIT

//! TABS: fair bandwidth for reads and FUA writes.
//!
//! After J. Kim et al., "Fair I/O Scheduler for Alleviating Read/Write Interference by Forced Unit
//! Access in Flash Memory", HotStorage 2022.
//!
//! A FUA write goes straight to flash, and reads of the same die wait for it. TABS first watches
//! how many of each are issued. Then it keeps FUA writes in a delay queue, lets α of them through
//! per read, and steers α until each type has its fair bandwidth. It knows nothing of cgroups.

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

mod alpha;
mod phases;
mod policy;
mod settings;

pub use policy::Tabs;
