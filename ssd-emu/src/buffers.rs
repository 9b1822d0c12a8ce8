// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How much memory the disk's buffers may take.

/// The largest request, up to 1 MiB, for which `buffers` take at most a quarter of the memory.
///
/// A page is allocated only when a request first reaches it. If there is none by then, the disk hangs.
pub fn affordable_request_kib(buffers: u64, memory_bytes: u64) -> u32 {
    let each_kib = memory_bytes / 4 / 1024 / buffers.max(1);
    1 << each_kib.clamp(4, 1024).ilog2()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_small_machine_gets_smaller_requests() {
        let sizes =
            [64 << 30, 2_000_000_000, 0].map(|memory| affordable_request_kib(2 * 1023, memory));
        assert_eq!(sizes, [1024, 128, 4]);
    }
}
