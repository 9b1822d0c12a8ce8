// SPDX-License-Identifier: GPL-2.0

//! Counters that each CPU keeps for itself. A reader adds them up.

use core::sync::atomic::{AtomicUsize, Ordering};

use crate::bindings;

/// `N` counters. The default has no memory, and ignores what is added.
///
/// # Invariants
///
/// The word is zero, or owns `N` counters from `fairio_helper_counters_alloc`. Once it does, only
/// exclusive access changes it.
#[derive(Default)]
pub(crate) struct Counters<const N: usize>(AtomicUsize);

impl<const N: usize> Counters<N> {
    /// # Safety
    ///
    /// `gfp` must suit the calling context.
    pub(crate) unsafe fn new(gfp: bindings::gfp_t) -> Option<Self> {
        // SAFETY: `gfp` suits the context.
        let memory = unsafe { bindings::fairio_helper_counters_alloc(N, gfp) };
        // INVARIANT: The allocation succeeded.
        (memory != 0).then(|| Self(AtomicUsize::new(memory)))
    }

    #[inline]
    fn memory(&self) -> Option<usize> {
        Some(self.0.load(Ordering::Acquire)).filter(|&memory| memory != 0)
    }

    /// Takes the memory of `spare`, unless it has some.
    pub(crate) fn adopt(&self, mut spare: Self) {
        let memory = spare.0.get_mut();
        // INVARIANT: The memory has one owner afterwards.
        if (self.0)
            .compare_exchange(0, *memory, Ordering::Release, Ordering::Relaxed)
            .is_ok()
        {
            *memory = 0;
        }
    }

    #[inline]
    pub(crate) fn add(&self, index: usize, amount: u64) {
        if let Some(memory) = self.memory().filter(|_| index < N) {
            // SAFETY: By the type invariant that counter is live. Any context may add to it.
            unsafe { bindings::fairio_helper_counter_add(memory, index, amount) };
        }
    }

    pub(crate) fn sums(&self) -> [u64; N] {
        let mut sums = [0; N];
        if let Some(memory) = self.memory() {
            // SAFETY: By the type invariant `N` counters are live, and `sums` has room for them.
            unsafe { bindings::fairio_helper_counters_sum(memory, N, sums.as_mut_ptr()) };
        }
        sums
    }

    /// Moves the counts to `heir`. What is added meanwhile stays.
    pub(crate) fn pass_to(&self, heir: &Self) {
        for (index, sum) in self.sums().into_iter().enumerate() {
            self.add(index, sum.wrapping_neg());
            heir.add(index, sum);
        }
    }
}

impl<const N: usize> Drop for Counters<N> {
    fn drop(&mut self) {
        if let Some(memory) = self.memory() {
            // SAFETY: By the type invariant the counters are ours. Any context may free them.
            unsafe { bindings::fairio_helper_counters_free(memory) };
        }
    }
}
