// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads and writes under a striped mapping, whose unit is the page: the write cache, and the
//! cached mapping table.

use super::Controller;
use crate::device::cache::Piece;
use crate::transaction::{FlashOp, Purpose, Transaction};
use crate::{Command, Op};

impl Controller {
    pub(super) fn write_pages(&mut self, id: u32, flow: u16, command: &Command) {
        for page in command.pages(self.unit_bytes) {
            let part = command.part_of(page, self.unit_bytes);
            match &mut self.cache {
                Some(cache) if command.op == Op::Write => cache.write(Piece {
                    command: id,
                    flow,
                    page,
                    part,
                }),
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

    pub(super) fn settle_cache(&mut self) {
        while let Some(cache) = &mut self.cache {
            if let Some(id) = cache.done.pop_front() {
                self.part_done(id);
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
    }

    #[inline]
    pub(super) fn read_page(&mut self, id: u32, flow: u16, command: &Command, page: u32) {
        let part = command.part_of(page, self.unit_bytes);
        if self
            .cache
            .as_ref()
            .is_some_and(|cache| cache.holds(page, &part))
        {
            return self.part_done(id);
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

    #[inline]
    pub(super) fn translate(&mut self, transaction: Transaction) {
        let missing = self
            .mapping
            .as_ref()
            .filter(|table| !table.contains(transaction.page));
        let Some(page) = missing.map(|table| table.translation_page(transaction.page)) else {
            return self.issue(transaction);
        };
        let waiting = self.loading.entry(page).or_default();
        waiting.push(transaction);
        if waiting.len() == 1 {
            self.enqueue(Transaction::new(
                FlashOp::Read,
                Purpose::MapRead,
                transaction.flow,
                page,
                self.unit_bytes,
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
