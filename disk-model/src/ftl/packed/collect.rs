// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Greedy collection, paced by the host's writes.
//!
//! A victim's pages count as free once they have been looked at, and a die collects only while
//! that leaves it short. Each write thus brings its own few moves, and a die is never away for a
//! whole block.

use super::log::{Log, Victim};
use super::shape::Place;
use super::{Packed, NO_UNIT};
use crate::ftl::Collection;
use crate::transaction::FlashOp;

/// One plane's part in a command of collection.
pub(crate) struct Step {
    pub op: FlashOp,
    pub page: u32,
    pub bytes: u32,
}

impl Packed {
    /// Takes the die's next command of collection.
    pub(crate) fn collect(&mut self, die: usize) -> Vec<Step> {
        let mut steps = Vec::new();
        while steps.is_empty() {
            let Some(mut victim) = self.logs[die].victim.take() else {
                break;
            };
            // The host may have rewritten a unit since it was read.
            let is_current = |&(unit, was): &(u32, u32)| self.locate(unit) == Some(was);
            victim.carried.retain(is_current);
            match self.next_op(&self.logs[die], &victim) {
                FlashOp::Read => self.read_row(die, &mut victim, &mut steps),
                FlashOp::Program => self.program_row(die, &mut victim, &mut steps),
                FlashOp::Erase => {
                    self.erase(die, victim.block, &mut steps);
                    break;
                }
            }
            self.logs[die].victim = Some(victim);
        }
        self.survey(die);
        steps
    }

    /// Brings a die's state of collection up to date.
    pub(super) fn survey(&mut self, die: usize) {
        let free_pages = self.logs[die].free_pages(&self.shape);
        if self.logs[die].victim.is_none() && free_pages < self.start_free_pages {
            self.logs[die].choose_victim();
        }
        let (log, shape) = (&self.logs[die], &self.shape);
        let urgent = free_pages < self.urgent_free_pages;
        let due = log.victim.as_ref().filter(|victim| {
            urgent
                || victim.cursor == shape.block_pages
                || free_pages + victim.cursor < self.start_free_pages
        });
        self.collection[die] = due.map_or_else(Collection::default, |victim| Collection {
            step: Some(self.next_op(log, victim)),
            plane: die as u16,
            moves: log.blocks[victim.block as usize]
                .valid
                .div_ceil(shape.command_pages * shape.page_units),
            free_pages: free_pages / shape.planes_per_die,
            urgent,
        });
    }

    fn next_op(&self, log: &Log, victim: &Victim) -> FlashOp {
        let row_units = self.shape.rest_of_row(log.filled) * self.shape.page_units;
        if log.blocks[victim.block as usize].valid == 0 {
            FlashOp::Erase
        } else if victim.carried.len() >= row_units as usize
            || victim.cursor == self.shape.block_pages
        {
            FlashOp::Program
        } else {
            FlashOp::Read
        }
    }

    fn read_row(&self, die: usize, victim: &mut Victim, steps: &mut Vec<Step>) {
        let (shape, block) = (&self.shape, victim.block);
        let programmed = &self.logs[die].blocks[block as usize].units;
        let unit_at = |slot: u32| match programmed.get(slot as usize) {
            Some(&unit) => (unit != NO_UNIT).then_some(unit),
            None => self.aged.as_ref()?.unit_at(die, block, slot),
        };
        for _ in 0..shape.command_pages {
            let cursor = victim.cursor;
            let page = shape.page_at(Place {
                die,
                block,
                page: cursor,
            });
            let mut bytes = 0;
            for slot in 0..shape.page_units {
                let physical = page * shape.page_units + slot;
                let unit = unit_at(cursor * shape.page_units + slot);
                if let Some(unit) = unit.filter(|&unit| self.locate(unit) == Some(physical)) {
                    victim.carried.push((unit, physical));
                    bytes += shape.unit_bytes;
                }
            }
            victim.cursor += 1;
            if bytes > 0 {
                let op = FlashOp::Read;
                steps.push(Step { op, page, bytes });
            }
        }
    }

    fn program_row(&mut self, die: usize, victim: &mut Victim, steps: &mut Vec<Step>) {
        let shape = self.shape;
        let row_units = shape.rest_of_row(self.logs[die].filled) * shape.page_units;
        let count = victim.carried.len().min(row_units as usize);
        for moved in victim.carried[..count].chunks(shape.page_units as usize) {
            let writer = self.writer_at(shape.place_of(shape.page_of(moved[0].1)));
            let units: Vec<_> = moved.iter().map(|&(unit, _)| unit).collect();
            steps.push(Step {
                op: FlashOp::Program,
                page: self.append(die, &units, writer),
                bytes: shape.page_units * shape.unit_bytes,
            });
        }
        victim.carried.drain(..count);
    }

    fn erase(&mut self, die: usize, block: u32, steps: &mut Vec<Step>) {
        self.logs[die].erase(block);
        steps.extend((0..self.shape.planes_per_die).map(|page| Step {
            op: FlashOp::Erase,
            page: self.shape.page_at(Place { die, block, page }),
            bytes: 0,
        }));
    }
}
