// SPDX-License-Identifier: GPL-2.0

//! Tells a work item that submits for all tenants, such as a thin pool's, from one of a single cgroup,
//! such as its writeback. Nothing marks them, so this goes by what each has been seen to send.

use core::num::NonZeroUsize;

use sched_core::{FlowId, Relaxed};

const PLACES: usize = 64;
/// A place has a work item's address above this bit, and below it its one flow or [`MANY`].
const ADDRESS_SHIFT: u32 = 16;
const MANY: u64 = (1 << ADDRESS_SHIFT) - 1;

/// Two items that have one place make it forget, until either has shown itself again.
pub(crate) struct Workers([Relaxed<u64>; PLACES]);

impl Default for Workers {
    fn default() -> Self {
        Self(core::array::from_fn(|_| Relaxed::default()))
    }
}

impl Workers {
    #[expect(
        clippy::indexing_slicing,
        reason = "the index is taken modulo the length"
    )]
    fn place(&self, work: NonZeroUsize) -> (&Relaxed<u64>, u64) {
        let hash = (work.get() as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32;
        (
            &self.0[hash as usize % PLACES],
            (work.get() as u64) << ADDRESS_SHIFT,
        )
    }

    /// `work` has sent a request of a cgroup's `flow`.
    #[inline(never)]
    pub(crate) fn note(&self, work: NonZeroUsize, flow: FlowId) {
        let (place, key) = self.place(work);
        let (old, own) = (place.get(), key | flow.index() as u64);
        if old & !MANY != key {
            place.set(own);
        } else if old != own && old != key | MANY {
            place.set(key | MANY);
        }
    }

    pub(crate) fn serves_many(&self, work: NonZeroUsize) -> bool {
        let (place, key) = self.place(work);
        place.get() == key | MANY
    }
}
