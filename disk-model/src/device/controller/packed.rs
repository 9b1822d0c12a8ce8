// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads and writes under a packed mapping, and the choice of a die for each row of pages.

use super::Controller;
use crate::ftl::Ftl;
use crate::transaction::{FlashOp, Purpose, Transaction};
use crate::{Command, Op};

/// Units of 512 bytes in a page of 64 KiB.
const MAX_PAGE_UNITS: usize = 128;

impl Controller {
    /// Neighbours that lie in one page are read together.
    #[inline]
    pub(super) fn read_units(&mut self, id: u32, flow: u16, command: &Command) {
        self.commands[id as usize].unfinished_parts = 1;
        let mut run: Option<(u32, u32)> = None;
        for unit in command.pages(self.unit_bytes) {
            let Some(page) = self.flash_page_of(unit) else {
                continue;
            };
            match &mut run {
                Some((same, bytes)) if *same == page => *bytes += self.unit_bytes,
                _ => {
                    if let Some((page, bytes)) = run.replace((page, self.unit_bytes)) {
                        self.read_for(id, flow, page, bytes);
                    }
                }
            }
        }
        if let Some((page, bytes)) = run {
            self.read_for(id, flow, page, bytes);
        }
        self.part_done(id);
    }

    pub(super) fn write_units(&mut self, id: u32, flow: u16, command: &Command) {
        let units = command.pages(self.unit_bytes);
        let awaits = (command.op == Op::WriteFua).then_some(id);
        self.commands[id as usize].unfinished_parts = 1 + awaits.map_or(0, |_| units.len() as u32);
        for unit in units {
            let is_partial =
                command.part_of(unit, self.unit_bytes).len() < self.unit_bytes as usize;
            if is_partial && self.flash.dispatcher.ftl.is_mapped(unit) {
                if let Some(page) = self.flash_page_of(unit) {
                    self.read_for(id, flow, page, self.unit_bytes);
                }
            }
            if let Some(packer) = &mut self.packer {
                packer.write(unit, flow, awaits);
            }
        }
        if let Some(packer) = &mut self.packer {
            packer.journal(flow);
        }
        self.part_done(id);
    }

    #[inline]
    pub(super) fn settle_packer(&mut self) {
        while self
            .packer
            .as_ref()
            .is_some_and(|packer| packer.can_place())
            && self.place()
        {}
        while let Some(id) = self
            .packer
            .as_mut()
            .and_then(|packer| packer.done.pop_front())
        {
            self.part_done(id);
        }
    }

    /// Gives the next row of pages to a die that has no other, if one can take it. An idle die is
    /// best, and one that must collect first is worst.
    fn place(&mut self) -> bool {
        let (Some(packer), Ftl::Packed(ftl)) = (&mut self.packer, &self.flash.dispatcher.ftl)
        else {
            return false;
        };
        let is_urgent = |die| self.flash.dispatcher.ftl.collection(die).urgent;
        let find = |suits: &dyn Fn(usize) -> bool| {
            let mut dies = packer.free_dies.iter();
            dies.position(|&die| suits(die) && ftl.room(die) > 0)
        };
        let best = find(&|die| self.flash.is_free(die) && !is_urgent(die))
            .or_else(|| find(&|die| !is_urgent(die)))
            .or_else(|| find(&|_| true));
        let Some(die) = best.and_then(|position| packer.free_dies.remove(position)) else {
            return false;
        };
        let page_bytes = self.flash.dispatcher.timing.page_bytes;
        for slots in packer.give(die, ftl.room(die)) {
            let mut units = [0; MAX_PAGE_UNITS];
            for (unit, slot) in units.iter_mut().zip(slots) {
                *unit = slot.unit;
            }
            let flow = slots[0].flow;
            if let Ftl::Packed(ftl) = &mut self.flash.dispatcher.ftl {
                let page = ftl.write(die, &units[..slots.len()], flow);
                let purpose = Purpose::WriteBack { epoch: 0 };
                let program = Transaction::new(FlashOp::Program, purpose, flow, page, page_bytes);
                self.unserved |= 1 << self.flash.enqueue(self.now, program);
            }
        }
        true
    }

    /// `None` if the unit is in the cache.
    #[inline]
    fn flash_page_of(&self, unit: u32) -> Option<u32> {
        match (&self.packer, &self.flash.dispatcher.ftl) {
            (Some(packer), Ftl::Packed(ftl)) if !packer.holds(unit) => Some(ftl.page_of(unit)),
            _ => None,
        }
    }

    fn read_for(&mut self, command: u32, flow: u16, page: u32, bytes: u32) {
        self.commands[command as usize].unfinished_parts += 1;
        let purpose = Purpose::HostRead { command };
        self.enqueue(Transaction::new(FlashOp::Read, purpose, flow, page, bytes));
    }
}
