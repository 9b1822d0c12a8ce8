// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether a flow has a claim on the others: a hold needs a victim.

use super::arithmetic::{millis, net, percent, pour, scale, times, WHOLE};

/// A flow is served if it keeps this percentage of its share, or loses under this percentage of the
/// others' shares. Between that and its bare share the ledger decides, so like flows stay level.
const MARGIN: (u64, u64) = (120, 75);
/// No price is more exact than this.
const LEAST_ALLOWANCE: u64 = WHOLE / 32;
/// A flow that has been at ease can lose what it is allowed in the first of these times before anyone
/// is held. One of many must bear the others' bursts, so that grows towards the second as shares shrink.
const SLACK: (u64, u64) = (millis(20), millis(450));
/// A survey holds the others for about this long, so it is not made for less that may have been lost.
const DOUBT: u64 = millis(16);
/// A flow that uses under this percentage of its share is light.
const LIGHT: u64 = 70;
/// A light flow that has used more than this in one go is no longer background noise.
const SLIGHT: u64 = millis(10);

/// The part of its time that a flow with this `share` can lose and still be served.
pub(super) fn allowance(share: u64) -> u64 {
    (WHOLE.saturating_sub(percent(share, MARGIN.0)))
        .max(percent(WHOLE.saturating_sub(share), MARGIN.1))
        .max(LEAST_ALLOWANCE)
}

/// How one flow fared in a period.
#[derive(Clone, Copy)]
pub(super) struct Fortune {
    pub(super) share: u64,
    pub(super) span: u64,
    pub(super) lost: u64,
    /// The time in which it may have lost anything, for all that a trusted price can tell.
    pub(super) unproven: u64,
    /// The time that it used, or visibly wanted.
    pub(super) asked: u64,
}

#[derive(Default)]
pub(super) struct Need {
    /// The time that it lost, and that it may have lost, beyond what its share lets others take.
    shortfall: u64,
    doubt: u64,
    slack: u64,
    /// What it asked for beyond a light flow's part, and how much of that is allowed as a burst.
    spent: u64,
    burst: u64,
}

impl Need {
    /// `burst` is the flow's share of the `horizon`.
    pub(super) fn note(&mut self, fortune: Fortune, horizon: u64, burst: u64) {
        let (share, span) = (fortune.share, fortune.span);
        let allowed = allowance(share);
        let allowance = scale(span, allowed, WHOLE);
        let patience = SLACK
            .0
            .max(scale(scale(SLACK.1, allowed, WHOLE), allowed, WHOLE));
        (self.slack, self.burst) = (scale(patience, allowed, WHOLE), burst);
        let most = self.slack.saturating_add((horizon / 4).max(span));
        pour(&mut self.shortfall, fortune.lost, allowance, most);
        let most = self
            .slack
            .max(DOUBT)
            .saturating_add(DOUBT.saturating_add(span));
        pour(&mut self.doubt, fortune.unproven, allowance, most);
        let part = percent(scale(span, share, WHOLE), LIGHT);
        pour(
            &mut self.spent,
            fortune.asked,
            part,
            times(burst, 2).max(SLIGHT),
        );
    }

    /// The flow had no requests, and the planner did not visit it, for `absence`.
    pub(super) fn rest(&mut self, absence: u64, share: u64) {
        let part = percent(scale(absence, share, WHOLE), LIGHT);
        self.spent = self.spent.saturating_sub(part);
        (self.shortfall, self.doubt) = (0, 0);
    }

    pub(super) fn forget_shortfall(&mut self) {
        self.shortfall = self.shortfall.min(self.slack);
    }

    pub(super) fn is_short(&self) -> bool {
        self.shortfall > self.slack
    }

    /// It would be short if its price were wrong.
    pub(super) fn is_in_doubt(&self) -> bool {
        self.doubt > DOUBT
    }

    /// A survey that `waits_for_a_cache` holds the writers for long, and needs more doubt.
    pub(super) fn is_worth_a_survey(&self, waits_for_a_cache: bool) -> bool {
        self.is_in_doubt() && (!waits_for_a_cache || self.doubt > self.slack)
    }

    /// It asks for less than its share, so it is not held unless its `funds` say otherwise.
    pub(super) fn is_light(&self, funds: i64) -> bool {
        self.spent < self.burst && funds > net(0, self.burst)
    }

    pub(super) fn is_slight(&self) -> bool {
        self.spent < self.burst.min(SLIGHT)
    }
}
