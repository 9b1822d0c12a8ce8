// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Follows every transaction through the dies, keeps the flows' accounts, and gives urgencies.

use super::account::Account;
use super::alone::AloneDie;
use super::{Departure, Options};
use crate::profile::Settings;
use crate::transaction::{FlashOp, Purpose, Timing, Transaction};
use crate::Nanos;

const PRICE_PERIOD: Nanos = Nanos(100_000);
/// Urgency grows as the square of 1 + the wait, in units of this many program times.
const AGEING_PROGRAMS: u64 = 16;

/// A host command with work at the dies.
#[derive(Clone, Default)]
struct Command {
    pages_left: u32,
    end_alone: Nanos,
}

#[derive(Clone, Default)]
struct Die {
    /// The flows with transactions queued or running here, and how many each has.
    present: Vec<(u16, u32)>,
    last_served: u16,
}

pub(super) struct Ledger {
    options: Options,
    program: Nanos,
    suspension: Nanos,
    accounts: Vec<Account>,
    /// By flow, then die.
    alone: Vec<AloneDie>,
    /// By the controller's number for them.
    commands: Vec<Command>,
    dies: Vec<Die>,
    priced_at: Nanos,
}

/// Work for the cache or the mapping belongs to no command, and counts as one of its own.
fn command_of(transaction: &Transaction) -> Option<usize> {
    match transaction.purpose {
        Purpose::HostRead { command } | Purpose::HostWrite { command } => Some(command as usize),
        _ => None,
    }
}

/// These never stand in the queues that a scheduler orders.
pub(super) fn is_unqueued(transaction: &Transaction) -> bool {
    matches!(transaction.purpose, Purpose::Collection | Purpose::MapRead)
}

impl Ledger {
    pub(super) fn new(options: Options, settings: &Settings, flows: usize) -> Self {
        let (timing, dies) = (Timing::new(settings), settings.dies() as usize);
        Self {
            options,
            program: timing.page_service(FlashOp::Program),
            suspension: timing.suspend(FlashOp::Program),
            accounts: vec![Account::default(); flows],
            alone: vec![AloneDie::default(); flows * dies],
            commands: Vec::new(),
            dies: vec![Die::default(); dies],
            priced_at: Nanos::ZERO,
        }
    }

    /// The die is busy for `busy` yet.
    pub(super) fn arrived(&mut self, die: usize, busy: Nanos, new: &Transaction) {
        let (now, flow) = (new.enqueued, usize::from(new.flow));
        let account = &mut self.accounts[flow];
        if account.needs_price(now, PRICE_PERIOD) {
            account.reprice(now, &self.options);
        }

        let mut of_its_own = Command::default();
        let command = command_of(new).map_or(&mut of_its_own, |id| {
            self.commands
                .resize(self.commands.len().max(id + 1), Command::default());
            &mut self.commands[id]
        });
        if command.pages_left == 0 {
            account.command_began(now);
            command.end_alone = now;
        }
        command.pages_left += 1;
        let served = self.alone[flow * self.dies.len() + die].serve(new, self.program);
        account.latency_alone +=
            (served.end - command.end_alone + served.delay_to_others).seconds();
        command.end_alone = command.end_alone.max(served.end);

        let die = &mut self.dies[die];
        let in_the_way = match new.op {
            FlashOp::Read => busy.min(self.suspension.max(new.service)),
            _ => busy,
        };
        match die.last_served == new.flow {
            true => account.behind_itself += in_the_way.seconds(),
            false => account.behind_others += in_the_way.seconds(),
        }
        match die.present.iter_mut().find(|(flow, _)| *flow == new.flow) {
            Some((_, count)) => *count += 1,
            None => die.present.push((new.flow, 1)),
        }
    }

    pub(super) fn began(&mut self, die: usize, transaction: &Transaction) {
        let die = &mut self.dies[die];
        die.last_served = transaction.flow;
        for &(flow, count) in &die.present {
            let account = &mut self.accounts[usize::from(flow)];
            let waited = f64::from(count) * transaction.service.seconds();
            match flow == transaction.flow {
                true => account.behind_itself += waited,
                false => account.behind_others += waited,
            }
        }
    }

    pub(super) fn ended(&mut self, now: Nanos, die: usize, transaction: &Transaction) {
        if is_unqueued(transaction) {
            return;
        }
        self.dies[die].present.retain_mut(|(flow, count)| {
            *count -= u32::from(*flow == transaction.flow);
            *count > 0
        });
        let pages_left = command_of(transaction).map_or(0, |id| {
            self.commands[id].pages_left -= 1;
            self.commands[id].pages_left
        });
        if pages_left == 0 {
            self.accounts[usize::from(transaction.flow)].command_ended(now);
        }
    }

    pub(super) fn update_prices(&mut self, now: Nanos) {
        if now - self.priced_at < PRICE_PERIOD {
            return;
        }
        self.priced_at = now;
        for account in self
            .accounts
            .iter_mut()
            .filter(|account| account.is_active())
        {
            account.reprice(now, &self.options);
        }
    }

    /// What it costs to delay the transaction by a second.
    #[inline]
    pub(super) fn urgency(&self, now: Nanos, transaction: &Transaction) -> f64 {
        let mut urgency = self.accounts[usize::from(transaction.flow)].price;
        if let Some(id) = command_of(transaction).filter(|_| self.options.has(Departure::Size)) {
            urgency /= f64::from(self.commands[id].pages_left.max(1));
        }
        if self.options.has(Departure::Age) {
            let ageing = (self.program * AGEING_PROGRAMS).max(Nanos(1));
            urgency *= (1.0 + (now - transaction.enqueued).ratio(ageing)).powi(2);
        }
        urgency
    }
}
