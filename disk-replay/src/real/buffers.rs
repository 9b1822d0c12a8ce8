// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Memory for direct I/O.
//!
//! Each request has a buffer to itself. Where a filesystem or a drive checks sums, reads that
//! shared one would be taken for corruption.

use fastrand::Rng;

/// No device asks for more of memory's alignment than a page. Storage that deduplicates also
/// compares pieces of this size.
const PAGE_BYTES: usize = 4096;

/// Aligned bytes that neither compress nor repeat. They stay where they are when this moves.
pub(super) struct Buffer {
    memory: Vec<u8>,
    start: usize,
    bytes: usize,
    rng: Rng,
}

impl Buffer {
    pub(super) fn new(bytes: usize) -> Self {
        let (mut memory, mut rng) = (vec![0; bytes + PAGE_BYTES], Rng::new());
        rng.fill(&mut memory);
        let address = memory.as_ptr().addr();
        Self {
            start: address.next_multiple_of(PAGE_BYTES) - address,
            memory,
            bytes,
            rng,
        }
    }

    /// The first `bytes`, with each page changed since it was last written.
    pub(super) fn fresh(&mut self, bytes: usize) -> &[u8] {
        let data = &mut self.memory[self.start..][..bytes];
        for page in data.chunks_mut(PAGE_BYTES) {
            let stamped = page.len().min(8);
            self.rng.fill(&mut page[..stamped]);
        }
        data
    }

    pub(super) fn as_mut_ptr(&mut self) -> *mut u8 {
        self.memory.as_mut_ptr().wrapping_add(self.start)
    }
}

/// Buffers that are not in use, by the power of two of their size. They last from run to run, as
/// making one takes longer than the request.
#[derive(Default)]
pub(super) struct Pool([Vec<Buffer>; 32]);

impl Pool {
    /// A buffer of at least `bytes`, which is at most 2 GiB.
    pub(super) fn take(&mut self, bytes: u32) -> Buffer {
        let size = (bytes as usize).max(PAGE_BYTES).next_power_of_two();
        self.0[size.ilog2() as usize]
            .pop()
            .unwrap_or_else(|| Buffer::new(size))
    }

    pub(super) fn give_back(&mut self, buffer: Buffer) {
        self.0[buffer.bytes.ilog2() as usize].push(buffer);
    }
}
