// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Names for flows, and lock-free sets of them.

use core::sync::atomic::{AtomicIsize, AtomicU64, AtomicUsize, Ordering::SeqCst};

/// The flows that one disk can tell apart.
pub const MAX_FLOWS: usize = 4096;

const WORD_BITS: usize = u64::BITS as usize;
const WORDS: usize = MAX_FLOWS / WORD_BITS;

/// A flow's place in every per-flow table. It is always in range, so a lookup cannot fail.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, PartialOrd, Ord)]
pub struct FlowId(u16);

impl FlowId {
    /// The root cgroup, and whatever has no flow of its own.
    pub const ROOT: Self = Self(0);

    /// Requests of the idle I/O class, of every cgroup. It has no share, and takes none away.
    pub const IDLE: Self = Self(MAX_FLOWS as u16 - 2);
    /// What the root cgroup sends for everyone, past the queues: a filesystem's journal above all.
    pub const JOURNAL: Self = Self(MAX_FLOWS as u16 - 1);

    /// The flow at `index` modulo [`MAX_FLOWS`].
    #[inline]
    pub const fn wrapping(index: u64) -> Self {
        Self((index as usize % MAX_FLOWS) as u16)
    }

    /// A number below [`MAX_FLOWS`].
    #[inline]
    pub const fn index(self) -> usize {
        self.0 as usize % MAX_FLOWS
    }

    /// This flow's element of `table`.
    #[inline]
    #[expect(clippy::indexing_slicing, reason = "index() is below MAX_FLOWS")]
    pub fn of<T>(self, table: &[T; MAX_FLOWS]) -> &T {
        &table[self.index()]
    }

    /// This flow's element of `table`.
    #[inline]
    #[expect(clippy::indexing_slicing, reason = "index() is below MAX_FLOWS")]
    pub fn of_mut<T>(self, table: &mut [T; MAX_FLOWS]) -> &mut T {
        &mut table[self.index()]
    }

    #[inline]
    fn bit(self) -> u64 {
        1 << (self.index() % WORD_BITS)
    }

    #[inline]
    fn lowest_in(word: usize, bits: u64) -> Self {
        Self::wrapping((word.wrapping_mul(WORD_BITS) as u64) | u64::from(bits.trailing_zeros()))
    }
}

/// A bitmap of flows. Each change is atomic; a search may miss those that run beside it.
pub struct FlowSet {
    /// Signed, because a removal may be counted before the insertion that it undoes.
    len: AtomicIsize,
    /// No bit was ever set from this word on. It keeps searches short when flows are few.
    used_words: AtomicUsize,
    words: [AtomicU64; WORDS],
}

impl Default for FlowSet {
    #[inline]
    fn default() -> Self {
        Self {
            len: AtomicIsize::new(0),
            used_words: AtomicUsize::new(0),
            words: [const { AtomicU64::new(0) }; WORDS],
        }
    }
}

impl FlowSet {
    #[inline]
    #[expect(clippy::indexing_slicing, reason = "the index is taken modulo WORDS")]
    fn word(&self, index: usize) -> &AtomicU64 {
        &self.words[index % WORDS]
    }

    /// Whether `flow` is a member.
    #[inline]
    pub fn contains(&self, flow: FlowId) -> bool {
        self.word(flow.index() / WORD_BITS).load(SeqCst) & flow.bit() != 0
    }

    /// Returns whether this call added `flow`. It writes nothing if `flow` is a member.
    #[inline]
    pub fn insert(&self, flow: FlowId) -> bool {
        if self.contains(flow) {
            return false;
        }
        let word = flow.index() / WORD_BITS;
        if self.used_words.load(SeqCst) <= word {
            self.used_words.fetch_max(word.wrapping_add(1), SeqCst);
        }
        let added = self.word(word).fetch_or(flow.bit(), SeqCst) & flow.bit() == 0;
        if added {
            self.len.fetch_add(1, SeqCst);
        }
        added
    }

    /// Returns whether this call removed `flow`. It writes nothing if `flow` is no member.
    #[inline]
    pub fn remove(&self, flow: FlowId) -> bool {
        let word = self.word(flow.index() / WORD_BITS);
        let removed = self.contains(flow) && word.fetch_and(!flow.bit(), SeqCst) & flow.bit() != 0;
        if removed {
            self.len.fetch_sub(1, SeqCst);
        }
        removed
    }

    /// The number of members.
    #[inline]
    pub fn len(&self) -> u32 {
        self.len.load(SeqCst).max(0) as u32
    }

    /// Whether there is no member.
    #[inline]
    pub fn is_empty(&self) -> bool {
        self.len.load(SeqCst) <= 0
    }

    /// The first member at or after `start`, going round at the end.
    #[inline]
    pub fn next_from(&self, start: FlowId) -> Option<FlowId> {
        if self.is_empty() {
            return None;
        }
        let first = start.index() / WORD_BITS;
        let rest = self.word(first).load(SeqCst) & start.bit().wrapping_neg();
        if rest != 0 {
            return Some(FlowId::lowest_in(first, rest));
        }
        let used = self.used_words.load(SeqCst);
        let after = first.wrapping_add(1).min(used);
        (after..used).chain(0..after).find_map(|word| {
            let bits = self.word(word).load(SeqCst);
            (bits != 0).then(|| FlowId::lowest_in(word, bits))
        })
    }

    /// The first member whose index is at least `start`.
    #[inline]
    pub fn first_from(&self, start: usize) -> Option<FlowId> {
        let mut mask = u64::MAX << (start % WORD_BITS);
        (start / WORD_BITS..self.used_words.load(SeqCst)).find_map(|word| {
            let bits = self.word(word).load(SeqCst) & core::mem::replace(&mut mask, u64::MAX);
            (bits != 0).then(|| FlowId::lowest_in(word, bits))
        })
    }

    /// Takes on the members of `other`. Nothing else may change this set meanwhile.
    pub(crate) fn copy_from(&self, other: &Self) {
        let used = other.used_words.load(SeqCst);
        for word in 0..used {
            self.word(word).store(other.word(word).load(SeqCst), SeqCst);
        }
        self.used_words.store(used, SeqCst);
        self.len.store(other.len.load(SeqCst), SeqCst);
    }

    /// A member chosen by the bits of `random`. Each has a chance, though not the same one.
    #[inline]
    pub fn sample(&self, random: u32) -> Option<FlowId> {
        let word = (random as usize / WORD_BITS).checked_rem(self.used_words.load(SeqCst))?;
        let bits = self.word(word).load(SeqCst);
        // A few flows fill only the low end of a word; starting beyond it would favour the first.
        let span = u64::BITS.wrapping_sub(bits.leading_zeros());
        let offset = (random % u64::BITS).checked_rem(span).unwrap_or(0);
        self.next_from(FlowId::lowest_in(word, 1 << offset))
    }

    /// The members, in ascending order.
    #[inline]
    pub fn iter(&self) -> impl Iterator<Item = FlowId> + '_ {
        let mut words = 0..self.used_words.load(SeqCst);
        let (mut word, mut bits) = (0, 0u64);
        core::iter::from_fn(move || {
            while bits == 0 {
                word = words.next()?;
                bits = self.word(word).load(SeqCst);
            }
            let flow = FlowId::lowest_in(word, bits);
            bits &= bits.wrapping_sub(1);
            Some(flow)
        })
    }
}
