// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the controller tells the fetch stage about a command that it has not yet taken.

use super::Controller;
use crate::sched::BackEnd;
use crate::transaction::{FlashOp, Purpose, Transaction};
use crate::{Command, Nanos, Op};

impl Controller {
    /// Counts a command that will reach its die only later, if the fetch stage wants to know.
    #[inline]
    pub(super) fn expect(&mut self, command: &Command) -> Option<u16> {
        let is_delayed = match command.op {
            Op::Read => self.firmware.is_some(),
            op => op.is_write() && self.packer.is_none(),
        };
        let die = (!self.incoming.is_empty() && is_delayed).then(|| self.first_die(command))?;
        self.incoming[die] += 1;
        Some(die as u16)
    }

    pub(super) fn stop_expecting(&mut self, id: u32) {
        if let Some(die) = self.commands[id as usize].expected_at {
            self.incoming[usize::from(die)] -= 1;
        }
    }

    /// Whether the command waits for a die that is known beforehand.
    fn needs_flash(&self, command: &Command) -> bool {
        match self.effect_of(command.op) {
            Op::Read => true,
            Op::WriteFua => self.packer.is_none(),
            Op::Write | Op::Flush | Op::Discard => false,
        }
    }

    fn first_die(&self, command: &Command) -> usize {
        let unit = self.placed(command.pages(self.unit_bytes).start);
        self.flash.die_of(self.flash.dispatcher.ftl.stripe_of(unit))
    }
}

impl BackEnd for Controller {
    fn translated(&mut self, flow: usize, command: &Command, prefetch: bool) -> bool {
        if self.mapping.is_none() || !self.needs_flash(command) {
            return true;
        }
        let mut translated = true;
        for page in command.pages(self.unit_bytes) {
            let page = self.placed(page);
            let Some(table) = self.mapping.as_ref().filter(|table| !table.contains(page)) else {
                continue;
            };
            // An entry that was prefetched and evicted again is not waited for a second time,
            // or a small table could keep a command out for ever.
            translated &= !prefetch && !self.loading.contains_key(&table.translation_page(page));
            if prefetch {
                self.translate(Transaction::new(
                    FlashOp::Read,
                    Purpose::MapRead,
                    flow as u16,
                    page,
                    0,
                ));
            }
        }
        translated
    }

    fn die_for(&self, command: &Command) -> Option<usize> {
        self.needs_flash(command).then(|| self.first_die(command))
    }

    fn is_unloading(&self, die: usize) -> bool {
        self.flash.is_unloading(die)
    }

    fn is_free(&self, die: usize) -> bool {
        self.incoming.get(die).is_none_or(|&count| count == 0) && self.flash.is_free(die)
    }

    fn cost(&self, command: &Command) -> Nanos {
        let dispatcher = &self.flash.dispatcher;
        let (op, amplification) = match command.op {
            Op::Read => (FlashOp::Read, None),
            _ => (FlashOp::Program, dispatcher.counters.write_amplification()),
        };
        let page_bytes = dispatcher.timing.page_bytes;
        let pages = match op {
            FlashOp::Read => command.pages(page_bytes).len() as f64,
            _ => {
                let units = command.pages(self.unit_bytes).len() as f64;
                units / f64::from(page_bytes / self.unit_bytes)
            }
        };
        let pages = pages * amplification.unwrap_or(1.0);
        Nanos((dispatcher.timing.page_service(op).0 as f64 * pages) as u64)
    }
}
