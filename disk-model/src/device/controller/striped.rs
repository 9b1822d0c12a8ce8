// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads and writes under a striped mapping, whose unit is the page: the write cache, and the
//! cached mapping table.

use super::Controller;
use crate::device::cache::Piece;
use crate::transaction::{FlashOp, Purpose, Transaction};
use crate::{Command, Nanos, Op};

impl Controller {
    pub(super) fn write_pages(&mut self, id: u32, flow: u16, command: &Command) {
        for page in command.pages(self.unit_bytes) {
            let (part, page) = (command.part_of(page, self.unit_bytes), self.placed(page));
            match &mut self.cache {
                Some(cache) if command.op == Op::Write => cache.write(
                    self.now,
                    Piece {
                        command: id,
                        flow,
                        page,
                        part,
                    },
                ),
                _ => {
                    let purpose = Purpose::HostWrite { command: id };
                    self.translate(Transaction::new(
                        FlashOp::Program,
                        purpose,
                        flow,
                        page,
                        part.len() as u32,
                    ));
                }
            }
        }
    }

    #[inline(never)]
    pub(super) fn settle_cache(&mut self) {
        while let Some(cache) = &mut self.cache {
            if let Some((id, bytes)) = cache.done.pop_front() {
                self.copied(id, bytes);
            } else if let Some(dirty) = cache.write_backs.pop_front() {
                let purpose = Purpose::WriteBack { epoch: dirty.epoch };
                self.translate(Transaction::new(
                    FlashOp::Program,
                    purpose,
                    dirty.flow,
                    dirty.page,
                    dirty.bytes,
                ));
            } else {
                break;
            }
        }
        while let Some(memory) = &mut self.memory {
            let Some(id) = memory.arrivals.pop(self.now) else {
                let firmware_at = self.firmware.as_ref().map(|_| self.firmware_at);
                self.firmware_at = memory
                    .arrivals
                    .next()
                    .min(firmware_at.unwrap_or(Nanos::MAX));
                break;
            };
            self.part_done(id);
        }
    }

    /// A part of a command is done once its bytes have gone into the cache, or come out.
    fn copied(&mut self, id: u32, bytes: u32) {
        match &mut self.memory {
            Some(memory) => memory.send(self.now, bytes, id),
            None => self.part_done(id),
        }
    }

    #[inline]
    pub(super) fn read_page(&mut self, id: u32, flow: u16, command: &Command, page: u32) {
        let (part, page) = (command.part_of(page, self.unit_bytes), self.placed(page));
        if self
            .cache
            .as_ref()
            .is_some_and(|cache| cache.holds(page, &part))
        {
            return self.copied(id, part.len() as u32);
        }
        let purpose = Purpose::HostRead { command: id };
        self.translate(Transaction::new(
            FlashOp::Read,
            purpose,
            flow,
            page,
            part.len() as u32,
        ));
    }

    #[inline(always)]
    pub(super) fn translate(&mut self, transaction: Transaction) {
        match (&self.mapping, transaction.op) {
            (None, FlashOp::Read) => self.enqueue(transaction),
            _ => self.look_up(transaction),
        }
    }

    fn look_up(&mut self, transaction: Transaction) {
        let missing = self
            .mapping
            .as_ref()
            .filter(|table| !table.contains(transaction.page));
        let Some(table) = missing else {
            return self.issue(transaction);
        };
        let (page, bytes) = (table.translation_page(transaction.page), table.miss_bytes);
        let waiting = self.loading.entry(page).or_default();
        waiting.push(transaction);
        if waiting.len() == 1 {
            self.enqueue(Transaction::new(
                FlashOp::Read,
                Purpose::MapRead,
                transaction.flow,
                page,
                bytes,
            ));
        }
    }

    #[inline]
    pub(super) fn issue(&mut self, mut transaction: Transaction) {
        let Transaction {
            op,
            flow,
            page,
            bytes,
            purpose,
            ..
        } = transaction;
        let writes = op == FlashOp::Program;
        if let Some(evicted) = self
            .mapping
            .as_mut()
            .and_then(|table| table.touch(page, writes))
        {
            self.enqueue(Transaction::new(
                FlashOp::Read,
                Purpose::MapWrite,
                flow,
                evicted,
                self.unit_bytes,
            ));
        }
        if writes && bytes < self.unit_bytes && self.flash.dispatcher.ftl.is_mapped(page) {
            // Flash cannot change part of a page: read the rest first.
            transaction.op = FlashOp::Read;
            transaction.bytes = self.unit_bytes - bytes;
        }
        if purpose != Purpose::MapRead {
            self.enqueue(transaction);
        }
    }
}
