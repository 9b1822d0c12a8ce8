// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The cached mapping table, as in DFTL: which entries are in DRAM, and which are dirty.

use rustc_hash::FxHashMap;

use crate::profile::{Settings, ENTRY_BYTES};

/// An entry in a circular list ordered by last use. Node 0 is the list's head.
#[derive(Clone, Copy, Default)]
struct Node {
    page: u32,
    older: u32,
    newer: u32,
    /// The entry is dirty while this is ahead of its translation page's version.
    needs_version: u32,
}

pub(crate) struct CachedTable {
    index: FxHashMap<u32, u32>,
    nodes: Vec<Node>,
    capacity: usize,
    /// How often each translation page has been written. One write cleans all its entries.
    versions: FxHashMap<u32, u32>,
    first_translation_page: u32,
    entries_per_page: u32,
    /// What a miss moves over the channel.
    pub miss_bytes: u32,
}

impl CachedTable {
    /// `None` if the whole table is in DRAM.
    pub(crate) fn new(settings: &Settings) -> Option<Self> {
        (settings.mapping.cached_entries > 0).then(|| Self {
            index: FxHashMap::default(),
            nodes: vec![Node::default()],
            capacity: settings.mapping.cached_entries as usize,
            versions: FxHashMap::default(),
            first_translation_page: settings.host_pages(),
            entries_per_page: settings.geometry.page_bytes / ENTRY_BYTES,
            miss_bytes: match settings.mapping.miss_bytes {
                0 => settings.geometry.page_bytes,
                bytes => bytes,
            },
        })
    }

    /// The logical page that stores the entry of `page`.
    pub(crate) fn translation_page(&self, page: u32) -> u32 {
        self.first_translation_page + page / self.entries_per_page
    }

    pub(crate) fn contains(&self, page: u32) -> bool {
        self.index.contains_key(&page)
    }

    /// Uses an entry, adding it if need be. Returns a translation page that must be written
    /// because a dirty entry made way.
    pub(crate) fn touch(&mut self, page: u32, dirty: bool) -> Option<u32> {
        let (node, write_back) = match self.index.get(&page) {
            Some(&node) => (self.unlink(node), None),
            None => self.add(page),
        };
        let newest = std::mem::replace(&mut self.nodes[0].older, node);
        self.nodes[newest as usize].newer = node;
        self.nodes[node as usize].older = newest;
        self.nodes[node as usize].newer = 0;
        if dirty {
            self.nodes[node as usize].needs_version = self.version(page) + 1;
        }
        write_back
    }

    fn add(&mut self, page: u32) -> (u32, Option<u32>) {
        let mut write_back = None;
        let node = if self.index.len() < self.capacity {
            self.nodes.push(Node::default());
            self.index.len() as u32 + 1
        } else {
            let oldest = self.unlink(self.nodes[0].newer);
            let evicted = self.nodes[oldest as usize];
            self.index.remove(&evicted.page);
            if evicted.needs_version > self.version(evicted.page) {
                let translation_page = self.translation_page(evicted.page);
                self.versions
                    .insert(translation_page, evicted.needs_version);
                write_back = Some(translation_page);
            }
            oldest
        };
        self.nodes[node as usize] = Node {
            page,
            ..Node::default()
        };
        self.index.insert(page, node);
        (node, write_back)
    }

    fn unlink(&mut self, node: u32) -> u32 {
        let Node { older, newer, .. } = self.nodes[node as usize];
        self.nodes[older as usize].newer = newer;
        self.nodes[newer as usize].older = older;
        node
    }

    fn version(&self, page: u32) -> u32 {
        let version = self.versions.get(&self.translation_page(page));
        version.copied().unwrap_or(0)
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Profile;

    #[test]
    fn evicts_the_least_recent_and_cleans_its_neighbours_with_it() {
        let profile = Profile::load("small").unwrap();
        let profile = profile.with(&["mapping.cached_entries=2"]).unwrap();
        let mut table = CachedTable::new(profile.ssd().unwrap()).unwrap();
        assert_eq!(table.touch(0, true), None);
        assert_eq!(table.touch(1, true), None);
        assert_eq!(table.touch(0, false), None);
        assert_eq!(table.touch(9000, false), Some(table.translation_page(1)));
        assert!(table.contains(0) && !table.contains(1));
        assert_eq!(table.touch(9001, false), None);
    }
}
