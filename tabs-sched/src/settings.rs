// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the operator can set, and what can be read back.

use sched_core::{Relaxed, Tunable};

/// One value for reads, and one for FUA writes.
#[derive(Clone, Copy, Default)]
pub(crate) struct PerType<T> {
    pub(crate) read: T,
    pub(crate) fua: T,
}

impl PerType<Relaxed<u64>> {
    #[inline]
    pub(crate) fn get(&self) -> PerType<u64> {
        PerType {
            read: self.read.get(),
            fua: self.fua.get(),
        }
    }

    pub(crate) fn set(&self, values: PerType<u64>) {
        self.read.set(values.read);
        self.fua.set(values.fua);
    }
}

pub(crate) struct Settings {
    pub(crate) reset_period_ms: Tunable,
    pub(crate) threshold: Tunable,
    pub(crate) sched_phase_ms: Tunable,
    pub(crate) epoch_ms: Tunable,
    pub(crate) feedback_percent: Tunable,
    /// The paper's BW_Max. Zero has it estimated.
    pub(crate) max_kbps: PerType<Tunable>,
    /// No FUA write waits longer.
    pub(crate) deadline_ms: Tunable,
    /// With no read for this long, FUA writes are not held.
    pub(crate) read_idle_ms: Tunable,
}

impl Default for Settings {
    fn default() -> Self {
        let max_kbps = || Tunable::new(0, 0..=1 << 32);
        Self {
            reset_period_ms: Tunable::new(500, 10..=60_000),
            threshold: Tunable::new(5_000, 1..=1 << 30),
            sched_phase_ms: Tunable::new(50_000, 10..=3_600_000),
            epoch_ms: Tunable::new(1_000, 10..=60_000),
            feedback_percent: Tunable::new(90, 0..=100),
            max_kbps: PerType {
                read: max_kbps(),
                fua: max_kbps(),
            },
            deadline_ms: Tunable::new(500, 1..=30_000),
            read_idle_ms: Tunable::new(20, 1..=30_000),
        }
    }
}
