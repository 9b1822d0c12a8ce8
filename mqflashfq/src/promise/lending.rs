// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The planner's part in not holding what others wait for: the terms of a held flow's `credit`,
//! and the turns that its writeback gets while another flow is in `sync`.

use sched_core::{FlowId, Nanos, Role, Waiters};

use super::arithmetic::{add, millis, scale, times, WHOLE};
use super::disk::Disk;
use super::tenant::Tenant;
use crate::credit::{Credit, Terms};

/// The idle class has no share, and must still be able to borrow. So all count as having this.
const LEAST_SHARE: u64 = WHOLE / 32;
/// The line is a flow's share of so many horizons.
const LINE: u64 = 2;
/// Swap and metadata know no line. What is owed beyond it adds up to this to the delay.
const OVERDRAFT: u64 = millis(8_000);
/// A waiter is looked for in each period, but only shows while some writeback is queued.
pub(super) const LEASE: Nanos = Nanos::from_millis(20);
/// Flows with less than half of the disk can between them hurry writeback that takes it this long, and
/// then this part of its time. So a loop of `sync` is no way round the weights.
const HASTE: (u64, u64) = (millis(2_500), 32);

/// Books the period's repayment, and sets the terms for the next.
pub(super) fn renew(credit: &mut Credit, tenant: &Tenant, horizon: u64) {
    let (account, standing) = (&tenant.account, &tenant.standing);
    // A hold lifts whenever the victims pause. What is sent in such a gap is owed all the same.
    let is_in_debt = standing.is_guest || account.time_to_pay() > horizon / 2;
    if credit.owed == 0 && !is_in_debt {
        return credit.terms = Terms::default();
    }
    let share = account.share.max(LEAST_SHARE);
    let worth = |time| account.tariff.cost(scale(time, share, WHOLE));
    let line = worth(times(horizon, LINE));
    let most = line.saturating_add(worth(OVERDRAFT));
    credit.owed = credit.owed.saturating_sub(worth(tenant.span)).min(most);
    let overdraft = account.tariff.time(credit.owed.saturating_sub(line));
    let mut delay = (account.time_to_pay().min(standing.longest_wait.0)).max(times(tenant.span, 2));
    add(&mut delay, scale(overdraft, WHOLE, share));
    let narrow = |value: u64| u32::try_from(value).unwrap_or(u32::MAX);
    credit.terms = Terms {
        delay_us: match standing.is_guest {
            true => narrow(Nanos(delay).as_micros()),
            false => 0,
        },
        line: if is_in_debt { narrow(line).max(1) } else { 0 },
    };
}

/// The disk's time for the writeback that light flows have lately hurried.
#[derive(Default)]
pub(super) struct Haste {
    spent: u64,
    until: Nanos,
}

impl Haste {
    pub(super) fn recover(&mut self, elapsed: u64) {
        self.spent = self.spent.saturating_sub(scale(elapsed, 1, HASTE.1));
    }

    /// A cache takes in a moment what keeps the disk at work for long, so this goes by what was sent.
    pub(super) fn charge(&mut self, tenant: &Tenant, disk: &Disk) {
        if tenant.standing.role == Role::TurnForSync && tenant.visited <= self.until.plus(LEASE) {
            add(
                &mut self.spent,
                disk.drain_time(tenant.lane.meter.sent.written),
            );
        }
    }

    /// Whether `waiters` get the writeback of `owner` a turn.
    pub(super) fn grants(
        &mut self,
        owner: FlowId,
        waiters: Waiters,
        share_of: impl Fn(FlowId) -> u64,
        now: Nanos,
    ) -> bool {
        let others = waiters.flows.into_iter().flatten();
        let heaviest = others.filter(|&flow| flow != owner).map(share_of).max();
        if waiters.block_everyone || heaviest > Some(WHOLE / 2) {
            return true;
        }
        let is_granted = (heaviest.is_some() || waiters.has_unknown) && self.spent < HASTE.0;
        if is_granted {
            self.until = now.plus(LEASE);
        }
        is_granted
    }
}
