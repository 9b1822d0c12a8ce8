// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A map from logical to physical addresses, which is small while little is in it.

use rustc_hash::FxHashMap;

use crate::profile::MAX_PLANE_PAGES;

const PAGE_BITS: u32 = MAX_PLANE_PAGES.ilog2();

/// The writer of pages that were there before the run.
pub(crate) const NOBODY: u16 = 1022;

/// Where a logical page is, and which flow wrote it.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Entry(u32);

/// What a [`Table`] holds.
pub(super) trait Address: Copy + PartialEq {
    const UNMAPPED: Self;
    /// A run that writes this little to a table never pays for the whole of it.
    const SPARSE_ENTRIES: usize;
}

impl Address for Entry {
    const UNMAPPED: Self = Self(u32::MAX);
    const SPARSE_ENTRIES: usize = 128;
}

impl Entry {
    pub(super) fn new(physical: u32, writer: u16) -> Self {
        Self(u32::from(writer) << PAGE_BITS | physical)
    }

    pub(super) fn physical(self) -> u32 {
        self.0 % MAX_PLANE_PAGES
    }

    pub(super) fn writer(self) -> u16 {
        (self.0 >> PAGE_BITS) as u16
    }
}

pub(super) struct Table<A> {
    pages: u32,
    sparse: FxHashMap<u32, A>,
    /// Empty until `sparse` overflows.
    dense: Vec<A>,
}

impl<A: Address> Table<A> {
    pub(super) fn new(pages: u32) -> Self {
        Self {
            pages,
            sparse: FxHashMap::default(),
            dense: Vec::new(),
        }
    }

    pub(super) fn pages(&self) -> u32 {
        self.pages
    }

    #[inline]
    pub(super) fn get(&self, logical: u32) -> Option<A> {
        match self.dense.get(logical as usize) {
            Some(&entry) => (entry != A::UNMAPPED).then_some(entry),
            None => self.sparse.get(&logical).copied(),
        }
    }

    pub(super) fn insert(&mut self, logical: u32, entry: A) {
        if let Some(slot) = self.dense.get_mut(logical as usize) {
            *slot = entry;
            return;
        }
        self.sparse.insert(logical, entry);
        if self.sparse.len() > A::SPARSE_ENTRIES {
            self.dense = vec![A::UNMAPPED; self.pages as usize];
            for (logical, entry) in std::mem::take(&mut self.sparse) {
                self.dense[logical as usize] = entry;
            }
        }
    }

    pub(super) fn remove(&mut self, logical: u32) -> Option<A> {
        let entry = self.get(logical)?;
        match self.dense.get_mut(logical as usize) {
            Some(slot) => *slot = A::UNMAPPED,
            None => drop(self.sparse.remove(&logical)),
        }
        Some(entry)
    }
}
