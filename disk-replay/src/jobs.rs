// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The fio jobs of a workload: who waits for whom, and the phases that follow from that.

use io_readers::job::{Exit, Spec};

use crate::Priority;

/// A job among those of all inputs.
pub(super) struct Job {
    pub spec: Spec,
    /// Its file's place among the inputs.
    pub input: usize,
    /// Its place in that file.
    index: usize,
    /// 0 if it waits for nothing, and else one more than the latest that it waits for.
    pub phase: usize,
    /// The first phase that waits for it.
    pub over_by: usize,
}

impl Job {
    /// The jobs of one file.
    pub(super) fn all(specs: Vec<Spec>, input: usize) -> Vec<Self> {
        let mut jobs: Vec<Self> = Vec::new();
        for (index, mut spec) in specs.into_iter().enumerate() {
            spec.after.sort_unstable();
            let following = spec.after.iter().map(|&earlier| jobs[earlier].phase + 1);
            let phase = following.max().unwrap_or(0);
            for &earlier in &spec.after {
                jobs[earlier].over_by = jobs[earlier].over_by.min(phase);
            }
            jobs.push(Self {
                spec,
                input,
                index,
                phase,
                over_by: usize::MAX,
            });
        }
        jobs
    }

    pub(super) fn waits_for(&self, other: &Self) -> bool {
        self.input == other.input && self.spec.after.binary_search(&other.index).is_ok()
    }

    /// Whether `exitall` ends the other when this one ends.
    pub(super) fn ends(&self, other: &Self, other_is_running: bool) -> bool {
        self.input == other.input
            && self.spec.exit.is_some_and(|exit| match exit {
                Exit::Group => self.spec.group == other.spec.group,
                Exit::Running => other_is_running,
                Exit::All => true,
            })
    }

    /// The real-time class is the highest level and the idle class the lowest. Best effort spans
    /// them all, with Linux's default of 4 at the default level.
    pub(super) fn priority(&self) -> Priority {
        let level = match self.spec.priority_class {
            1 => 3,
            3 => 0,
            _ => 3 - self.spec.priority_level / 2,
        };
        Priority::new(level as u8).unwrap_or_default()
    }
}
