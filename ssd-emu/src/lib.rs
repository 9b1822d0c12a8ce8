// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The parts of `ssd-emu` that need no kernel. They are not an interface for others.

#![doc(hidden)]
#![forbid(unsafe_code)]

mod buffers;
mod pacer;
mod store;

pub use buffers::affordable_request_kib;
pub use pacer::{Flows, Lateness, Pacer};
pub use store::Store;
