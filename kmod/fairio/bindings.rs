// SPDX-License-Identifier: GPL-2.0

//! `kernel::bindings`, and the block layer's private headers on top of it.
//!
//! Where the former only declares a type, such as `elevator_queue`, the definition here hides it.

#![allow(
    clippy::all,
    clippy::arithmetic_side_effects,
    clippy::indexing_slicing,
    clippy::ptr_as_ptr,
    clippy::ref_as_ptr,
    clippy::undocumented_unsafe_blocks,
    dead_code,
    improper_ctypes,
    missing_docs,
    non_camel_case_types,
    non_snake_case,
    non_upper_case_globals,
    unreachable_pub,
    unsafe_op_in_unsafe_fn
)]

pub(crate) use kernel::bindings::*;

include!(env!("FAIRIO_BINDINGS"));
