// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What fairio's scheduling policies share.
//!
//! A [`Policy`] decides which request goes to the disk next. A [`Host`] gives it queues, locks and
//! a timer, and feeds it events. The kernel is one host and the simulator is another, so both run
//! the same source.
//!
//! A panic in here would be a kernel crash, hence the lints.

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

mod attribute;
mod cost;
mod crowding;
mod flow_set;
mod flows;
mod host;
mod policy;
mod relaxed;
mod request;
pub mod turns;
mod units;
mod weight_setting;

pub use attribute::{parse_number, Attribute, InvalidValue, Tunable};
pub use cost::CostTable;
pub use crowding::Crowding;
pub use flow_set::{FlowId, FlowSet, MAX_FLOWS};
pub use flows::{Flows, Footprint, Node, Role, Sacrifice, Tree};
pub use host::{Events, Host, Waiters};
pub use policy::{Disk, Dispatch, Origin, Policy};
pub use relaxed::{Relaxed, Word};
pub use request::{Description, Direction, Kind, Operation, Queue, Queues, Request, Ticket};
pub use units::{Cost, Nanos, Sectors, Share, VirtualTime, Weight};
pub use weight_setting::{DeviceNumber, WeightSetting};
