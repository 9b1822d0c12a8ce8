// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the controller tells the fetch stage about a command that it has not yet taken.

use super::Controller;
use crate::sched::BackEnd;
use crate::transaction::{FlashOp, Purpose, Transaction};
use crate::{Command, Nanos, Op};

impl Controller {
    fn needs_flash(&self, command: &Command) -> bool {
        match command.op {
            Op::Read | Op::WriteFua => true,
            Op::Write => self.cache.is_none(),
            Op::Flush | Op::Discard => false,
        }
    }
}

impl BackEnd for Controller {
    fn translated(&mut self, flow: usize, command: &Command, prefetch: bool) -> bool {
        if self.mapping.is_none() || !self.needs_flash(command) {
            return true;
        }
        let mut translated = true;
        for page in command.pages(self.page_bytes) {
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

    fn die_is_free(&self, command: &Command) -> bool {
        let die = self.first_die(command);
        !self.needs_flash(command) || (self.incoming[die] == 0 && self.flash.is_free(die))
    }

    fn cost(&self, command: &Command) -> Nanos {
        let dispatcher = &self.flash.dispatcher;
        let (op, amplification) = match command.op {
            Op::Read => (FlashOp::Read, None),
            _ => (FlashOp::Program, dispatcher.counters.write_amplification()),
        };
        let pages = command.pages(self.page_bytes).len() as f64 * amplification.unwrap_or(1.0);
        Nanos((dispatcher.timing.page_service(op).0 as f64 * pages) as u64)
    }
}
