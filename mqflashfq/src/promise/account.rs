// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One flow's account in the ledger: what it was paid, less what it was charged.

use super::arithmetic::{add, credit, millis, net, pour, scale, signed, times, within, WHOLE};
use super::prices::Price;

/// Shares change from one period to the next. Limits go by their mean over about this long.
const SHARE_MEMORY: u64 = millis(8);
/// A tariff is the mean of about this much time, and of at least so many requests.
const TARIFF_MEMORY: (u64, u64) = (millis(100), 8);
/// A debt is paid off within so many horizons, unless a few requests ran it up. The rest is forgiven.
const DEBT: (u64, u64) = (4, 4);
/// Where the horizon is long, bills are rough too.
const LONGEST_DEBT: u64 = millis(2_000);

/// While no flow is short, a balance is at most its share of this time.
const AT_PEACE: u64 = millis(20);
/// A flow that is short goes on being paid, up to so many times its limit.
const ARREARS: u64 = 4;

/// One period's entries.
#[derive(Clone, Copy)]
pub(super) struct Entry {
    pub(super) income: u64,
    pub(super) charge: u64,
    pub(super) refund: u64,
    /// The cost that the flow sent, that was completed, and that may still be charged for.
    pub(super) sent: u64,
    pub(super) done: u64,
    pub(super) unsettled: u64,
    pub(super) request: u64,
}

#[derive(Default)]
pub(super) struct Account {
    /// It is counted when this period is divided.
    pub(super) takes_part: bool,
    /// Its share of this period, and the mean of the last few.
    pub(super) share: u64,
    usual_share: u64,
    /// It counts what the flow must expect to be charged for what it has sent: `pending`. So a
    /// writer stops before the harm shows.
    pub(super) funds: i64,
    pub(super) pending: u64,
    /// What it has lately been charged for a unit of cost, bills included, and the sums behind that.
    pub(super) tariff: Price,
    charged: (u64, u64),
}

impl Account {
    /// Its usual share of `amount`.
    pub(super) fn of(&self, amount: u64) -> u64 {
        scale(amount, self.usual_share, WHOLE)
    }

    /// How long it will take to be out of debt.
    pub(super) fn time_to_pay(&self) -> u64 {
        scale(credit(self.funds.saturating_neg()), WHOLE, self.usual_share)
    }

    /// The most that it can save up. Among very many flows a period outlasts the horizon.
    pub(super) fn limit(&self, horizon: u64, span: u64) -> u64 {
        self.of(horizon.max(times(span, 4)))
    }

    pub(super) fn set_share(&mut self, share: u64, span: u64) {
        let memory = if self.share == 0 { 0 } else { SHARE_MEMORY };
        let sum = times(self.usual_share, memory).saturating_add(times(share, span));
        self.usual_share = scale(sum, 1, memory.saturating_add(span)).max(1);
        self.share = share;
    }

    /// No one is short, so no one owes anything for long.
    pub(super) fn forget(&mut self) {
        let most = self.of(AT_PEACE);
        self.funds = within(self.funds, most.saturating_add(self.pending), most);
    }

    pub(super) fn book(&mut self, entry: Entry, horizon: u64, span: u64) {
        let (time, cost) = &mut self.charged;
        let is_full = *time > TARIFF_MEMORY.0 && *cost > times(entry.request, TARIFF_MEMORY.1);
        // Bills come late, so the sums are only in step when the flow sends again.
        if is_full && entry.sent > 0 {
            (*time, *cost) = (*time / 2, *cost / 2);
        }
        pour(time, entry.charge, entry.refund, u64::MAX);
        add(cost, entry.done);
        self.tariff = Price::of(*time, *cost);

        let (tariff, before) = (self.tariff, self.pending);
        let (expected, most) = (tariff.time(entry.sent), tariff.time(entry.unsettled));
        pour(
            &mut self.pending,
            expected,
            entry.charge.saturating_sub(entry.refund),
            most,
        );
        let balance = (self.funds.saturating_add(signed(before)))
            .saturating_add(net(entry.income.saturating_add(entry.refund), entry.charge));
        let requests = tariff.time(times(entry.request, DEBT.1)).min(horizon / 2);
        let debt = self
            .of(times(horizon, DEBT.0).min(LONGEST_DEBT))
            .saturating_add(requests);
        let savings = (times(self.limit(horizon, span), ARREARS).saturating_add(span))
            .saturating_add(self.pending);
        self.funds = within(balance, debt, savings).saturating_sub(signed(self.pending));
    }
}
