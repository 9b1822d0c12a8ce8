// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A *load* is the kind, size and depth of a flow's requests, in classes of much the same price.

use super::arithmetic::{scale, times};
use crate::lane::{Lane, Sent};

/// A load is that of the last so many requests, or of the last period if that had more.
const RECENT: u64 = 16;
/// A class of depth is wide, so a queue has outgrown it only at this many times its top.
const PILE: u32 = 2;

/// How many of the requests are of some kind.
#[derive(Clone, Copy, Default, PartialEq)]
enum Part {
    #[default]
    None,
    Some,
    Most,
    All,
}

impl Part {
    fn is_partial(self) -> bool {
        self == Self::Some || self == Self::Most
    }

    /// A mix that wavers between two parts keeps the `old` one.
    fn of(some: u64, all: u64, old: Self) -> Self {
        match (scale(some, 64, all), old) {
            (1..=40, Self::Some) | (12..=62, Self::Most) => old,
            (0..=3, _) => Self::None,
            (4..=23, _) => Self::Some,
            (24..=59, _) => Self::Most,
            _ => Self::All,
        }
    }
}

/// The default is that of a flow that has sent nothing.
#[derive(Clone, Copy, Default, PartialEq)]
pub(super) struct Load {
    /// Writes, syncs and commands. The rest are reads.
    kinds: [Part; 3],
    /// As powers of two.
    size: u8,
    depth: u8,
}

impl Load {
    /// Whether the two differ in nothing but depth.
    pub(super) fn is_like(self, other: Self) -> bool {
        (self.kinds, self.size) == (other.kinds, other.size)
    }

    pub(super) fn octaves_deeper_than(self, other: Self) -> u8 {
        self.depth.saturating_sub(other.depth)
    }

    /// It has more requests than the least window lets through.
    pub(super) fn is_deep(self) -> bool {
        self.depth > 2
    }

    /// Whether so many `queued` requests are several times what it usually has.
    pub(super) fn is_outgrown_by(self, queued: u32) -> bool {
        self != Self::default() && queued.checked_shr(self.depth.into()) >= Some(PILE)
    }

    pub(super) fn has_only_writes(self) -> bool {
        let [writes, ..] = self.kinds;
        writes == Part::All
    }

    pub(super) fn is_mixed(self) -> bool {
        self.kinds.iter().any(|part| part.is_partial())
    }

    /// Whether it waits for the medium between its other requests, as a log or a database does.
    pub(super) fn commits(self) -> bool {
        let [_, syncs, _] = self.kinds;
        syncs.is_partial()
    }
}

/// The power of two that is nearest to `value`. A value that wavers between two keeps the `old` one.
fn octave(value: u64, old: u8) -> u8 {
    match times(value, 16).wrapping_shr(old.into()) {
        9..=28 => old,
        _ => (value.saturating_add(value / 2) | 1).ilog2() as u8,
    }
}

/// What a flow has lately asked for.
#[derive(Default)]
pub(super) struct Recent {
    /// Fading sums, in units of 1 ÷ [`RECENT`]. `depths` has each request's, queued ones included.
    sent: Sent,
    depths: u64,
    pub(super) load: Load,
    /// The mean cost of a request.
    pub(super) request: u64,
}

impl Recent {
    pub(super) fn note(&mut self, lane: &Lane, driver_depth: u32) {
        let (meter, new) = (&lane.meter, lane.meter.sent.requests);
        if new == 0 {
            return;
        }
        let stays = RECENT.saturating_sub(new);
        let blend = |old, more| (times(old, stays) / RECENT).saturating_add(times(more, RECENT));
        self.sent.merge(&meter.sent, blend);
        let (sent, all) = (self.sent, self.sent.requests);
        self.request = scale(sent.cost, 1, all);
        let depth = self.in_disk(lane).max(lane.requests());
        let depth = depth.min(driver_depth.into()).max(1);
        self.depths = blend(self.depths, times(depth, new));
        let [writes, syncs, commands] = self.load.kinds;
        self.load = Load {
            kinds: [
                (sent.writes, writes),
                (sent.syncs, syncs),
                (sent.commands, commands),
            ]
            .map(|(some, old)| Part::of(some, all, old)),
            size: octave(self.request, self.load.size),
            depth: octave(scale(self.depths, 2, all), self.load.depth),
        };
    }

    /// The requests that `lane` had in the disk, on average, while it had any.
    pub(super) fn in_disk(&self, lane: &Lane) -> u64 {
        let one = times(lane.meter.in_disk.0, self.request);
        scale(lane.meter.occupancy, 1, one)
    }

    pub(super) fn has_writes(&self) -> bool {
        self.sent.writes > 0
    }
}
