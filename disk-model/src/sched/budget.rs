// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The fetch stage of `sprinkler-fair`: an equal budget of flash time for each flow in a round.
//!
//! A flow that has spent its budget waits until every other flow has spent its own or is idle.
//! So that a slow, steady flow cannot hold the rest to its pace, a round also ends after the time
//! that the device would need to serve all the budgets.
//!
//! Budgets say who goes first, and leave no die idle: a command beyond its flow's budget is fetched
//! all the same if its dies are free.

use std::collections::VecDeque;

use super::{BackEnd, Fetch, QUEUE_ENTRIES};
use crate::profile::Settings;
use crate::submissions::Submissions;
use crate::{Command, Nanos};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Options {
    /// Each budget is this much of the time of all the dies.
    pub slice: Nanos,
    /// Hold a flow to its budget even while dies are idle.
    pub strict: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            slice: Nanos(1_000_000),
            strict: false,
        }
    }
}

pub(super) struct Budgets {
    options: Options,
    budget: Nanos,
    /// Flash time charged to each flow. An overdraft is carried into the next round.
    spent: Vec<Nanos>,
    round_start: Nanos,
    round_end: Nanos,
    turn: usize,
    page_bytes: u32,
    /// By flow, the first die of each waiting command that has been looked at. A long queue is
    /// searched whenever a die falls free, and this makes that quick.
    first_dies: Vec<VecDeque<Option<u16>>>,
    /// By die, as of the present search.
    free: Vec<bool>,
}

impl Budgets {
    pub(super) fn new(options: Options, settings: &Settings, flows: usize) -> Self {
        Self {
            options,
            budget: options.slice * settings.dies().into(),
            spent: vec![Nanos::ZERO; flows],
            round_start: Nanos::ZERO,
            round_end: Nanos::MAX,
            turn: 0,
            page_bytes: settings.geometry.page_bytes,
            first_dies: vec![VecDeque::new(); flows],
            free: vec![false; settings.dies() as usize],
        }
    }

    fn in_credit(&self, flow: usize) -> bool {
        self.spent[flow] < self.budget
    }

    /// Starts a new round if a flow waits for one and it is due.
    fn renew(&mut self, now: Nanos, queues: &Submissions) -> bool {
        let flows = 0..self.spent.len();
        self.round_end = Nanos::MAX;
        if !flows.clone().any(|flow| queues.can_fetch(flow)) {
            return false;
        }
        let mut busy = flows.filter(|&flow| !queues.is_idle(flow));
        let round_end = self.round_start + self.options.slice * busy.clone().count() as u64;
        if now < round_end && busy.any(|flow| self.in_credit(flow)) {
            self.round_end = round_end;
            return false;
        }
        for spent in &mut self.spent {
            *spent = *spent - self.budget;
        }
        self.round_start = now;
        true
    }

    /// Whether half of the dies that the command needs are free. Pages lie on consecutive dies, and
    /// a write that the cache takes can go to any.
    fn finds_room(&self, command: &Command, first_die: Option<u16>) -> bool {
        let dies = self.free.len();
        let needed = first_die.map_or(dies, |_| command.pages(self.page_bytes).len().min(dies));
        let first = usize::from(first_die.unwrap_or(0));
        let free = (first..first + needed).filter(|die| self.free[die % dies]);
        2 * free.count() >= needed
    }

    /// A command that would use dies which have nothing else to do.
    fn filler(
        &mut self,
        queues: &mut Submissions,
        back_end: &dyn BackEnd,
    ) -> Option<(usize, usize)> {
        if self.options.strict {
            return None;
        }
        for (die, free) in self.free.iter_mut().enumerate() {
            *free = back_end.is_free(die);
        }
        let free_dies = self.free.iter().filter(|&&free| free).count();
        let half_are_free = 2 * free_dies >= self.free.len();
        for flow in queues.rotation(self.turn) {
            if free_dies == 0 || !queues.can_fetch(flow) {
                continue;
            }
            let (waiting, known) = (queues.waiting(flow), &mut self.first_dies[flow]);
            let unseen = waiting.iter().take(QUEUE_ENTRIES).skip(known.len());
            known
                .extend(unseen.map(|entry| back_end.die_for(&entry.command).map(|die| die as u16)));
            let mut known = self.first_dies[flow].iter().enumerate();
            let found = known.find(|&(position, &die)| {
                die.map_or(half_are_free, |die| self.free[usize::from(die)])
                    && self.finds_room(&waiting[position].command, die)
            });
            if let Some((position, _)) = found {
                return Some((flow, position));
            }
        }
        None
    }
}

impl Fetch for Budgets {
    fn pick(
        &mut self,
        now: Nanos,
        queues: &mut Submissions,
        back_end: &mut dyn BackEnd,
    ) -> Option<(usize, usize)> {
        let (flow, position) = loop {
            let mut rotation = queues.rotation(self.turn);
            if let Some(flow) =
                rotation.find(|&flow| queues.can_fetch(flow) && self.in_credit(flow))
            {
                break (flow, 0);
            }
            if !self.renew(now, queues) {
                break self.filler(queues, back_end)?;
            }
        };
        let charged = self.spent[flow] + back_end.cost(&queues.waiting(flow)[position].command);
        self.spent[flow] = match self.in_credit(flow) {
            true => charged,
            // Idle dies never cost the whole of the next budget, or its commands for busy dies could
            // wait for ever.
            false => charged
                .min(self.budget * 2 - Nanos(self.budget.0 / 8))
                .max(self.spent[flow]),
        };
        self.first_dies[flow].remove(position);
        self.turn = flow + 1;
        self.round_end = Nanos::MAX;
        Some((flow, position))
    }

    fn retry_at(&self) -> Nanos {
        self.round_end
    }

    fn watches_dies(&self) -> bool {
        !self.options.strict
    }
}
