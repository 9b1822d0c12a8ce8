// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A binary heap of flows by virtual time, which allocates nothing.
//!
//! It never holds more flows than there are, so each entry of a per-flow table lends it one cell.

use crate::{FlowId, VirtualTime, MAX_FLOWS};

/// A flow and its key.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Cell {
    /// What the heap is ordered by.
    pub key: VirtualTime,
    /// The flow.
    pub flow: FlowId,
}

/// Every call on one heap must be given the same table, and the same way to an entry's cell.
#[derive(Default)]
pub struct Heap {
    len: u64,
}

impl Heap {
    /// The cell with the earliest key.
    #[inline]
    pub fn peek<T>(
        &self,
        table: &mut [T; MAX_FLOWS],
        cell: fn(&mut T) -> &mut Cell,
    ) -> Option<Cell> {
        (self.len > 0).then(|| *cell(FlowId::ROOT.of_mut(table)))
    }

    /// Adds a flow that is not in the heap.
    #[inline]
    pub fn push<T>(
        &mut self,
        table: &mut [T; MAX_FLOWS],
        cell: fn(&mut T) -> &mut Cell,
        new: Cell,
    ) {
        let mut hole = self.len;
        self.len = self.len.saturating_add(1);
        while let Some(parent) = hole.checked_sub(1).map(|index| index / 2) {
            let above = *cell(at(table, parent));
            if !new.key.precedes(above.key) {
                break;
            }
            *cell(at(table, hole)) = above;
            hole = parent;
        }
        *cell(at(table, hole)) = new;
    }

    /// Takes the cell with the earliest key.
    #[inline]
    pub fn pop<T>(
        &mut self,
        table: &mut [T; MAX_FLOWS],
        cell: fn(&mut T) -> &mut Cell,
    ) -> Option<Cell> {
        let first = self.peek(table, cell)?;
        self.len = self.len.saturating_sub(1);
        let last = *cell(at(table, self.len));
        let mut hole = 0u64;
        loop {
            let left = hole.saturating_mul(2).saturating_add(1);
            let earliest = (left..self.len.min(left.saturating_add(2)))
                .map(|child| (child, *cell(at(table, child))))
                .reduce(|a, b| if b.1.key.precedes(a.1.key) { b } else { a });
            let Some((child, below)) = earliest.filter(|(_, below)| below.key.precedes(last.key))
            else {
                break;
            };
            *cell(at(table, hole)) = below;
            hole = child;
        }
        *cell(at(table, hole)) = last;
        Some(first)
    }
}

#[inline]
fn at<T>(table: &mut [T; MAX_FLOWS], index: u64) -> &mut T {
    FlowId::wrapping(index).of_mut(table)
}
