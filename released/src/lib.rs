// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Links to every public item, field, variant and method of commit c778f99. `scripts/lint` has rustdoc
//! follow them, so none can be removed or renamed. A change of type is not seen here.
//!
#![doc = include_str!("../c778f99.md")]
#![deny(rustdoc::broken_intra_doc_links)]

// rustdoc loads only the crates that are named.
use {
    acfq as _, hbfq as _, io_readers as _, mqflashfq as _, sched_core as _, sched_sim as _,
    ssd_emu as _, ssd_model as _, tabs_sched as _,
};
