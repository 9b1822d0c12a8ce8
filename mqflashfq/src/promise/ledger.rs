// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One ledger, in time. Each period the flows are paid their shares of it, and are charged for it.
//!
//! A flow is charged the time that it kept. Where flows hinder each other that adds up to less than
//! the period, and the *waste* is billed to those who put more pressure on the disk than they have
//! paid for. Where they overlap it adds up to more, and the rest is refunded to those who put less.
//! So a wrong price can move time between flows, but can make none.

use super::account::Entry;
use super::arithmetic::{add, credit, millis, net, scale, signed, times, within, WHOLE};
use super::disk::Disk;
use super::need::Fortune;
use super::prices::{Price, ROUGHNESS};
use super::tenant::Tenant;

/// Taking turns wastes a little. All bear this part of the time by their shares, since it would
/// take a quarter of a small one.
const LEEWAY: u64 = WHOLE / 40;
/// Waste and overlap cancel out up to this, or two lumps of completions, before any is settled.
const POOL: u64 = millis(4);
/// Completions come in lumps, so bills and refunds go by what was used in about this time.
const EXCESS_MEMORY: u64 = millis(32);
/// A smaller share may never pay for a survey.
const SMALL_SHARE: u64 = WHOLE / 16;
/// A price that is so many times below the disk's pace cannot keep even like flows to their shares.
const UNDERPRICED: u64 = 4;
/// Flows that come and go take balances with them. The rest return to a sum of zero in so many periods.
const RECENTRING: i64 = 16;

/// Sums over the flows, for one period.
#[derive(Default)]
pub(super) struct Ledger {
    pub(super) span: u64,
    horizon: u64,
    /// The time for which the disk was in use or kept waiting, as far as the flows' own times tell.
    in_use: u64,
    pub(super) pressure: u64,
    funds: i64,
    /// The most that one lump of completions can be worth.
    lump: u64,
    least_price: Price,
    used: u64,
    /// Some present flow's price, and whether another has a different one or none.
    price: Option<Price>,
    are_unlike: bool,
    /// The time since any flow was short.
    peace: u64,
    /// What flows have lately used beyond their parts of the pressure, and what others used less.
    excess: u64,
    deficit: u64,
    /// The waste that is not yet settled, and that which this period settles. Overlap is negative.
    pool: i64,
    due: i64,
}

impl Ledger {
    pub(super) fn open(&mut self, span: u64, disk: &Disk) {
        *self = Self {
            span,
            horizon: disk.horizon(),
            lump: disk.pause,
            least_price: disk.least_price(),
            pool: self.pool,
            peace: self.peace.saturating_add(span),
            ..Self::default()
        };
    }

    /// The first pass, once `tenant` has been read.
    pub(super) fn include(&mut self, tenant: &mut Tenant, disk: &Disk) {
        let (account, meter) = (&mut tenant.account, &tenant.lane.meter);
        // The disk waits for a victim at the victim's expense.
        tenant.used = match tenant.standing.is_awaited {
            true => tenant.span.saturating_sub(meter.busy().0),
            false => 0,
        };
        add(
            &mut self.in_use,
            meter.in_disk.0.saturating_add(tenant.used),
        );
        add(
            &mut self.pressure,
            tenant.occupancy.saturating_add(tenant.backlog),
        );
        if tenant.need.is_short() {
            self.peace = 0;
        }
        let can_save = account.funds < signed(account.limit(self.horizon, self.span));
        account.takes_part = account.funds < 0
            || (tenant.standing.is_present && (can_save || tenant.need.is_short()));
        if account.takes_part {
            self.funds = self.funds.saturating_add(account.funds);
        }
        let price = tenant.appraisal.price;
        if tenant.standing.is_present || tenant.backlog > 0 {
            self.are_unlike |= !price.is_known() || *self.price.get_or_insert(price) != price;
            let paced = disk.pace.capacity(self.horizon, tenant.recent.request);
            self.are_unlike |= price.time(paced) < self.horizon / UNDERPRICED;
        }
        let in_disk =
            (tenant.appraisal.price).time(tenant.lane.in_flight_cost.max(tenant.recent.request));
        self.lump = self.lump.max(in_disk).max(tenant.appraisal.latency);
    }

    fn period(&self) -> u64 {
        self.in_use.min(self.span)
    }

    /// The second pass, once it is known what `tenant` kept.
    pub(super) fn weigh(&mut self, tenant: &mut Tenant) {
        // A flow with no price is billed by its pressure, which is next to nothing if its share is
        // small or others have a backlog. So it is then charged at the disk's best speed.
        let is_hidden = tenant.account.share < SMALL_SHARE || tenant.company.is_doubtful;
        let is_a_guess = is_hidden && !tenant.appraisal.price.is_known();
        let done = if is_a_guess {
            tenant.lane.meter.done
        } else {
            0
        };
        add(
            &mut tenant.used,
            tenant.kept.max(self.least_price.time(done)),
        );
        add(&mut self.used, tenant.used);
        let pressure = tenant.occupancy.saturating_add(tenant.backlog);
        let excess = net(tenant.used, scale(self.period(), pressure, self.pressure));
        let stays = scale(
            tenant.excess.unsigned_abs(),
            EXCESS_MEMORY.saturating_sub(self.span),
            EXCESS_MEMORY,
        );
        let fading = signed(stays).saturating_mul(tenant.excess.signum());
        tenant.excess = fading.saturating_add(excess);
        add(&mut self.excess, credit(tenant.excess));
        add(&mut self.deficit, credit(tenant.excess.saturating_neg()));
    }

    /// The part of the period that no one kept. Among like flows that is only the error of their price.
    pub(super) fn waste(&self) -> i64 {
        match self.are_unlike {
            true => net(self.period(), self.used),
            false => 0,
        }
    }

    /// Comes between the second pass and the third.
    pub(super) fn close(&mut self) {
        let (waste, leeway) = (self.waste(), scale(self.span, LEEWAY, WHOLE));
        let pool = self.pool.saturating_add(waste);
        let pool = pool.saturating_sub(within(pool, 0, leeway));
        let most = POOL.max(times(self.lump, 2));
        self.pool = within(pool, most, most);
        let overflow = pool.saturating_sub(self.pool);
        self.due = overflow.max(waste.min(0)).min(waste.max(0));
    }

    /// What all flows are charged for this period.
    pub(super) fn charges(&self) -> u64 {
        self.used.saturating_add(credit(self.due))
    }

    /// What `tenant` is billed for waste, and refunded for overlap.
    fn adjustments(&self, tenant: &Tenant) -> (u64, u64) {
        let deficit = credit(tenant.excess.saturating_neg());
        let overlap = credit(self.due.saturating_neg());
        (
            scale(credit(self.due), deficit, self.deficit),
            scale(overlap, credit(tenant.excess), self.excess),
        )
    }

    /// A little overlap among like flows is the error of their price, so they kept that much less.
    fn overpriced(&self, tenant: &Tenant) -> u64 {
        let overlap = self.used.saturating_sub(self.period());
        match self.are_unlike || overlap > self.used / ROUGHNESS {
            true => 0,
            false => scale(tenant.kept, overlap, self.used),
        }
    }

    /// The third pass. Returns what `tenant` was billed for waste.
    pub(super) fn settle(&self, tenant: &mut Tenant, share: u64) -> u64 {
        let (bill, refund) = self.adjustments(tenant);
        let ((lost, unproven), overpriced) = (losses(tenant, refund), self.overpriced(tenant));
        let (charge, span, meter) = (
            tenant.used.saturating_add(bill),
            tenant.span,
            &tenant.lane.meter,
        );
        let (account, appraisal) = (&mut tenant.account, &tenant.appraisal);
        account.set_share(share, span);
        let pay = credit(signed(span).saturating_sub(self.funds / RECENTRING));
        let most = match (account.takes_part, tenant.standing.is_present) {
            (true, true) => u64::MAX,
            (true, false) => account.funds.unsigned_abs(),
            (false, _) => 0,
        };
        let entry = Entry {
            income: scale(pay, share, WHOLE).min(most),
            charge,
            refund,
            sent: meter.sent.cost,
            done: meter.done,
            unsettled: tenant.backlog.saturating_add(tenant.lane.in_flight_cost),
            request: tenant.recent.request,
        };
        account.book(entry, self.horizon, span);
        if self.peace > self.horizon {
            account.forget();
        }
        let wanted = match appraisal.price.is_known() {
            true => meter.shut_out,
            false => meter.busy(),
        };
        let fortune = Fortune {
            share,
            span,
            lost: lost.saturating_add(overpriced),
            // Turns among like flows are fair at any price.
            unproven: if self.are_unlike || !tenant.need.is_short() {
                unproven
            } else {
                0
            },
            asked: charge.max(wanted.0),
        };
        (tenant.need).note(fortune, self.horizon, account.of(self.horizon));
        bill
    }
}

/// The time that `tenant` lost, and what it may have lost if its price is wrong.
fn losses(tenant: &Tenant, refund: u64) -> (u64, u64) {
    let (appraisal, meter, span) = (&tenant.appraisal, &tenant.lane.meter, tenant.span);
    // The less a flow is idle, the more of its time may be spent in a queue.
    let queueing = scale(meter.busy().0, meter.busy().0.min(span), span);
    match (appraisal.is_trusted, appraisal.is_clean) {
        (true, _) => (tenant.lost, 0),
        // It has its turns already, and they will bring the price up to date.
        (false, true) if appraisal.is_exact && tenant.need.is_short() => (tenant.lost, 0),
        // If the disk has grown faster since, that shows as overlap.
        (false, true) if appraisal.is_exact => {
            let error = refund.min(tenant.kept / 2);
            (tenant.lost, tenant.lost.saturating_add(error))
        }
        // A borrowed price is no more than twice too high.
        (false, true) => (tenant.lost, tenant.lost.saturating_add(tenant.kept / 2)),
        // What looks like overlap may be the error of the price.
        (false, false) if appraisal.price.is_known() => {
            (tenant.lost.saturating_add(refund), queueing)
        }
        // With no price, only a flow that is hardly ever idle is taken to be losing.
        (false, false) => (tenant.lost.min(scale(queueing, queueing, span)), queueing),
    }
}
