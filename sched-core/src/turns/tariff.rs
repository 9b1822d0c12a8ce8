// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a turn costs beyond its sectors.
//!
//! A flow with few requests outstanding leaves most of an SSD idle during its turn. If it paid only
//! for sectors, a trickle could keep the disk for seconds. So, as in BFQ, a *slow* turn pays for
//! the sectors that the disk could have served in its time.
//!
//! BFQ takes the disk's peak rate for that. An SSD's rate varies a hundredfold with the load, so we
//! take the recent rate of the turns that were not slow. A slow flow then gets its share of the
//! time, and the others share the rest by sectors.

use crate::units::scale;
use crate::{FlowId, Nanos, Sectors};

/// So often, what was measured loses a quarter of its weight.
const AGEING: Nanos = Nanos::from_millis(100);

/// A turn can dispatch all that it has in no time, so no rate is taken over less than this.
const SHORTEST_SAMPLE: Nanos = Nanos::from_millis(1);

/// How a turn that is over used the disk.
pub(super) struct Usage {
    pub(super) flow: FlowId,
    pub(super) served: Sectors,
    /// It had enough requests outstanding to keep the disk busy.
    pub(super) is_deep: bool,
    pub(super) began: Nanos,
    /// Until when its first request was held up in the disk, as by writes that a cache had taken.
    pub(super) hindered: Nanos,
    pub(super) ended: Nanos,
    /// Since when another flow contended, if one did.
    pub(super) contested: Option<Nanos>,
}

/// Recent sectors, and the time that the disk took over them.
#[derive(Clone, Copy, Default)]
struct Rate {
    sectors: u64,
    time: Nanos,
    /// The one shallow flow that they are of. Otherwise they are of all deep turns.
    shallow: Option<FlowId>,
}

impl Rate {
    #[inline]
    fn record(&mut self, sectors: Sectors, time: Nanos) {
        self.sectors = self.sectors.saturating_add(sectors.0.into());
        self.time = self.time.plus(time);
    }

    fn age(&mut self) {
        self.sectors = self.sectors.saturating_sub(self.sectors.div_ceil(4));
        self.time = self.time.since(Nanos(self.time.0 / 4));
    }

    fn sectors_in(&self, time: Nanos) -> Sectors {
        let sectors = scale(self.sectors, time.0, self.time.max(SHORTEST_SAMPLE).0);
        Sectors(sectors.min(Sectors::MAX.0.into()) as u32)
    }
}

/// The price of the disk's time.
#[derive(Default)]
pub(super) struct Tariff {
    /// Of the deep turns, or of a shallow flow that has since been quicker.
    rate: Rate,
    /// What that flow displaced, and pays by: no one sets the price of their own time.
    former: Rate,
    aged: Nanos,
    /// Whose turn last counted toward `rate`. Its requests may outlast it.
    quick: Option<FlowId>,
    /// No turn has ended since that one.
    follows_quick: bool,
}

impl Tariff {
    /// The sectors that a turn is charged on top of its own. `busy_until` says when the disk was
    /// done with a flow's requests.
    #[inline]
    pub(super) fn penalty(
        &mut self,
        turn: &Usage,
        busy_until: impl FnOnce(FlowId) -> Nanos,
    ) -> Sectors {
        if turn.ended.since(self.aged) >= AGEING {
            self.aged = turn.ended;
            self.rate.age();
            self.former.age();
        }
        if turn.is_deep {
            if self.rate.shallow.is_some() {
                let former = core::mem::take(&mut self.former);
                self.rate = former.shallow.map_or(former, |_| Rate::default());
            }
            self.record_quick(turn);
            return Sectors(0);
        }
        let Some(contested) = turn.contested else {
            return Sectors(0);
        };

        // The disk is not idle while it still works for the quick flow.
        let mut free = turn.began;
        if let Some(quick) = self.quick.filter(|&quick| quick != turn.flow) {
            if core::mem::take(&mut self.follows_quick) {
                free = free.max(turn.hindered);
            }
            free = free.max(busy_until(quick)).min(turn.ended);
            self.rate.record(Sectors(0), free.since(turn.began));
        }
        let length = turn.ended.since(turn.began).max(SHORTEST_SAMPLE);
        if self.rate.shallow != Some(turn.flow) && turn.served > self.rate.sectors_in(length) {
            self.former = core::mem::take(&mut self.rate);
            self.rate.shallow = Some(turn.flow);
        }
        let mut price = self.rate;
        if self.rate.shallow == Some(turn.flow) {
            price = self.former;
            self.record_quick(turn);
        }
        let held = turn.ended.since(free.max(contested));
        price.sectors_in(held).minus(turn.served)
    }

    #[inline]
    fn record_quick(&mut self, turn: &Usage) {
        self.rate.record(turn.served, turn.ended.since(turn.began));
        (self.quick, self.follows_quick) = (Some(turn.flow), true);
    }
}
