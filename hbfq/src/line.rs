// SPDX-License-Identifier: GPL-2.0 OR MIT

//! B-WF²Q+: of the *eligible* flows, the one that would finish its budget first.
//!
//! The system's virtual time follows a disk that serves all flows at once, each at its share. A flow
//! is eligible once that disk would have begun its next budget. Without this rule a heavy flow would
//! take all of its turns in a row. A flow passes through each of two heaps once per turn: O(log n).

use sched_core::turns::{Cell, Expiry, Heap, Outcome, Seat};
use sched_core::{Cost, FlowId, Sectors, Share, VirtualTime, MAX_FLOWS};

type Seats = [Seat<Entry>; MAX_FLOWS];

/// Shares are summed as parts of this.
const PARTS: u32 = 1 << 30;

/// A flow's budget and its place in line.
#[derive(Default)]
pub struct Entry {
    pub(crate) budget: Sectors,
    /// What a turn serves if its budget is not what ends it.
    short_turn: Option<Sectors>,
    finish: VirtualTime,
    parts: u32,
    pending_cell: Cell,
    eligible_cell: Cell,
}

fn pending(seat: &mut Seat<Entry>) -> &mut Cell {
    &mut seat.entry.pending_cell
}

fn eligible(seat: &mut Seat<Entry>) -> &mut Cell {
    &mut seat.entry.eligible_cell
}

/// The flows that wait for a turn.
#[derive(Default)]
pub struct Line {
    /// By virtual start time.
    pending: Heap,
    /// By virtual finish time.
    eligible: Heap,
    /// The shares of these flows, and of the one being served.
    parts: u64,
}

impl Line {
    pub(crate) fn push(&mut self, seats: &mut Seats, flow: FlowId, share: Share) {
        let seat = flow.of_mut(seats);
        let key = seat.start();
        // A flow can fall behind by what its finish time allows for. On a slow disk a budget lasts
        // many turns, so that is what the next turn is likely to serve.
        let Entry {
            budget, short_turn, ..
        } = seat.entry;
        seat.entry.finish = key.after(short_turn.unwrap_or(budget).min(budget).into(), share);
        seat.entry.parts = share.of(PARTS);
        self.parts = self.parts.saturating_add(seat.entry.parts.into());
        self.pending.push(seats, pending, Cell { key, flow });
    }

    pub(crate) fn pop(&mut self, seats: &mut Seats, clock: &mut VirtualTime) -> Option<FlowId> {
        // The clock jumps rather than leave the disk idle.
        if self.eligible.peek(seats, eligible).is_none() {
            *clock = clock.later(self.pending.peek(seats, pending)?.key);
        }
        while let Some(Cell { key, flow }) = self.pending.peek(seats, pending) {
            if clock.precedes(key) {
                break;
            }
            self.pending.pop(seats, pending);
            let key = flow.of(seats).entry.finish;
            self.eligible.push(seats, eligible, Cell { key, flow });
        }
        self.eligible.pop(seats, eligible).map(|cell| cell.flow)
    }

    /// Moves `clock` on by `sectors`, shared among these flows and the one being served.
    pub(crate) fn advance(&self, clock: &mut VirtualTime, sectors: Sectors) {
        let (cost, whole) = (Cost::from(sectors), u64::from(PARTS));
        // A flow keeps its share while others inherit what it leaves, so the sum can exceed the disk.
        *clock = if self.parts > whole {
            let each = Share::ratio(whole, self.parts).of(cost.0);
            clock.after(Cost(each), Share::WHOLE)
        } else {
            clock.after(cost, Share::ratio(self.parts, whole))
        };
    }

    /// The turn of the flow from the last `pop` is over.
    pub(crate) fn finish(&mut self, entry: &mut Entry, outcome: Outcome, clock: &mut VirtualTime) {
        let Outcome { expiry, served, .. } = outcome;
        entry.short_turn = match expiry {
            Expiry::Exhausted => entry.short_turn.map(|known| known.max(served)),
            Expiry::TimedOut | Expiry::Idle => Some(served),
        };
        self.advance(clock, served);
        self.parts = self.parts.saturating_sub(entry.parts.into());
    }
}
