// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Schedulers that give the disk to one flow at a time, as CFQ and BFQ do.
//!
//! [`Turns`] is the [`Policy`](crate::Policy): it runs the turn, waits for a synchronous flow, and
//! keeps virtual times in sectors ÷ share. A flow that leaves the disk idle pays for its time instead
//! (`tariff`). A [`Discipline`] says who goes next and for how long.
//!
//! A flow *contends* from its first request until a turn finds it idle. So one whose requests are
//! all in flight keeps its place, and a shallow queue is no handicap.

mod activity;
mod engine;
mod heap;
mod tariff;

pub use activity::Activity;
pub use engine::{Seat, Turns};
pub use heap::{Cell, Heap};

use core::ffi::CStr;

use crate::{Attribute, FlowId, Flows, Nanos, Sectors, Share, VirtualTime, MAX_FLOWS};

/// Every flow's [`Seat`].
pub type Seats<D> = [Seat<<D as Discipline>::Entry>; MAX_FLOWS];

/// The limits of a turn. Its first request goes whatever its size.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Grant {
    /// Whose turn it is.
    pub flow: FlowId,
    /// The most that it may dispatch.
    pub budget: Sectors,
    /// The longest that it may take.
    pub time: Nanos,
}

/// Why a turn ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Expiry {
    /// Its time ran out.
    TimedOut,
    /// The flow had no more requests.
    Idle,
    /// The next request did not fit the budget.
    Exhausted,
}

/// A turn that is over.
#[derive(Clone, Copy, Debug)]
pub struct Outcome {
    /// Why it ended.
    pub expiry: Expiry,
    /// What it dispatched.
    pub served: Sectors,
    /// The flows that contend, its own included.
    pub contenders: u32,
}

/// The order and the length of turns. Every method runs under the disk's lock.
pub trait Discipline: Default + Send + Sync + 'static {
    /// The name in `queue/scheduler`.
    const NAME: &'static CStr;
    /// The files in `queue/iosched/`.
    const ATTRIBUTES: &'static [Attribute<Turns<Self>>];

    /// The flows that wait for a turn. Its default is empty, whatever the entries hold.
    type Line: Default + Send + Unpin;
    /// Per-flow state.
    type Entry: Default + Send + Unpin;

    /// Puts `flow` in line. Its virtual time is [`Seat::start`].
    fn enqueue(&self, line: &mut Self::Line, seats: &mut Seats<Self>, flow: FlowId, share: Share);

    /// Takes the next flow out of the line. `clock` is the system's virtual time, which must not be
    /// behind that flow's afterwards.
    fn select(
        &self,
        line: &mut Self::Line,
        seats: &mut Seats<Self>,
        flows: Flows<'_>,
        clock: &mut VirtualTime,
    ) -> Option<Grant>;

    /// The turn that is about to [`expire`](Self::expire) was slow, and costs `sectors` more than it
    /// dispatched.
    fn penalise(&self, _line: &Self::Line, _sectors: Sectors, _clock: &mut VirtualTime) {}

    /// The turn of the flow with `entry` is over.
    fn expire(
        &self,
        line: &mut Self::Line,
        entry: &mut Self::Entry,
        outcome: Outcome,
        clock: &mut VirtualTime,
    );

    /// How long after its last completion a synchronous flow keeps its turn.
    fn anticipation(&self, activity: &Activity) -> Nanos;
}
