// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio job files: their syntax, for anyone, and their meaning, for the simulator.

mod file;
mod generator;
mod options;
mod spec;
mod value;

pub(crate) use file::recognises;
pub use file::{Job, JobFile, JobOption};
pub(crate) use generator::Generator;
pub(crate) use spec::Spec;
