// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How a tenant is judged, on a simulated disk or a real one: what it is due, and whether it
//! waits longer than with no scheduler.

mod due;
mod waits;

pub use due::{entitlements, Claim, Entitlement};
pub use waits::{has_room_for_all, Verdict, Waits};
