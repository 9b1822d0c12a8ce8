// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tenants that behave as programs do: they think, wait for their own requests, and change what
//! they do.

mod file;
mod threads;

pub use file::ProgramFile;
pub(super) use file::{recognises, Instance};
pub(super) use threads::{Progress, Threads, Turn};
