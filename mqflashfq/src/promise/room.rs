// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A victim's *room*: the cost that guests may have in the disk during its turn.
//!
//! It grows while the victim loses less than it can bear, and shrinks while it loses more. So a
//! shallow flow shares the disk with a deep one up to the knee, and one that any company hurts has
//! it alone.

use super::arithmetic::{add, net, scale, times, WHOLE};

/// What a victim bears: half of the guests' shares, so that they still pay off their debts, but
/// within these. It is the least if the guests gain less than it loses.
const TOLERANCE: (u64, u64) = (WHOLE / 200, WHOLE / 25);
/// Once it is no longer short, it bears this beyond its allowance. So the room grows until it holds no
/// one back, or the victim is short again.
const AT_EASE: u64 = WHOLE / 4;
/// In a round trip the room changes by this part of the error. More would overshoot a sharp knee.
const GAIN: u64 = 4;
/// Where growth starts from: less than any request.
const LEAST: u64 = 1 << 10;
/// Periods over which the guests' gain is set against the victim's loss.
const MEMORY: i64 = 32;

/// Sums over the flows whose turn it is not.
#[derive(Default)]
pub(super) struct Guests {
    pub(super) shares: u64,
    /// One request of each, and their mean cost in the disk.
    pub(super) requests: u64,
    pub(super) occupancy: u64,
    pub(super) kept: u64,
    pub(super) are_held: bool,
}

/// How a victim fared in a period beside guests.
pub(super) struct Host {
    pub(super) lost: u64,
    pub(super) span: u64,
    pub(super) latency: u64,
    pub(super) allowance: u64,
    pub(super) is_short: bool,
    pub(super) is_priced: bool,
}

#[derive(Default)]
pub(super) struct Room {
    pub(super) cost: u64,
    profit: i64,
}

impl Room {
    pub(super) fn adjust(&mut self, host: &Host, guests: &Guests) {
        if guests.occupancy > 0 {
            let fading = self.profit.saturating_sub(self.profit / MEMORY);
            self.profit = fading.saturating_add(net(guests.kept, host.lost));
        }
        let tolerance = match host.is_short {
            true if self.profit < 0 => TOLERANCE.0,
            true => (guests.shares / 2).max(TOLERANCE.0).min(TOLERANCE.1),
            false => host.allowance.saturating_add(AT_EASE),
        };
        let ease = net(tolerance, scale(host.lost, WHOLE, host.span));
        let mut step = scale(ease.unsigned_abs(), host.span, host.latency.max(host.span)) / GAIN;
        add(&mut step, WHOLE);
        let reach = |cost: u64| times(cost.saturating_add(guests.requests), 2);
        // A queue that the guests left in the disk says nothing of the room.
        if ease < 0 && (1..=reach(self.cost)).contains(&guests.occupancy) {
            self.cost = scale(self.cost, WHOLE, step);
        } else if ease > 0 && guests.are_held && (host.is_priced || !host.is_short) {
            self.cost = scale(self.cost, step, WHOLE).min(reach(guests.occupancy));
            // No one is shut out for a flow that is no longer short.
            self.cost = self
                .cost
                .max(if host.is_short { 0 } else { guests.requests });
        }
        self.cost = self.cost.max(LEAST);
    }
}
