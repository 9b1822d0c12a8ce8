// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finds the least number of requests in flight that keeps the disk at full throughput.
//!
//! Throughput × least latency, as TCP BBR has it, is right only for a disk with a sharp knee.
//! Requests to flash collide on chips long before all chips are busy, so there it gives little more
//! than half of the throughput. Hence this experiments, one window at a time:
//!
//! ```text
//! Rest ─► Deeper ─► Recheck ─► Shallower ─► Rest
//!  ▲    (twice)        │ it gained   ▲   │ it lost nothing
//!  └───────────────────┘             └───┘
//! ```
//!
//! Experiments cost a little throughput or fairness, so rests grow while they find nothing.

use crate::throughput::{Reading, Throughput, Window};

const INITIAL_DEPTH: u32 = 16;
const MAX_DEPTH: u32 = 1 << 16;
/// Throughput below this, per mille, ends a rest: the load or the disk has changed.
const DISTURBED: u64 = 900;
/// Rests, in windows.
const SHORTEST_REST: u32 = 4;
const LONGEST_REST: u32 = 64;
/// A smaller depth is tried at 1/2 to 1/16 below the current one.
const FINEST_STEP: u32 = 4;

/// The occupancy below which anyone may dispatch, and that at which no one may.
#[derive(Clone, Copy)]
pub(crate) struct Limits {
    pub(crate) floor: u32,
    pub(crate) ceiling: u32,
}

impl Limits {
    pub(crate) fn around(depth: u32) -> Self {
        Self {
            floor: depth,
            ceiling: depth.saturating_mul(2),
        }
    }

    /// For an experiment, where the usual ceiling would blur what is measured.
    fn at(depth: u32) -> Self {
        Self {
            floor: depth,
            ceiling: depth.saturating_add(1),
        }
    }
}

#[derive(Clone, Copy)]
enum Phase {
    Rest {
        windows: u32,
    },
    Deeper {
        before: Throughput,
    },
    Recheck {
        before: Throughput,
        deeper: Throughput,
    },
    Shallower {
        trial: u32,
        is_retry: bool,
    },
}

/// The state of the search. Only the timer uses it.
pub struct DepthSearch {
    depth: u32,
    phase: Phase,
    window: Window,
    /// The throughput that the last experiments found the disk to have.
    full_rate: u64,
    /// Per mille.
    min_gain: u64,
    rest: u32,
    /// The next smaller depth to try is less by 2 to the power of minus this.
    step: u32,
}

impl Default for DepthSearch {
    fn default() -> Self {
        Self {
            depth: INITIAL_DEPTH,
            phase: Phase::Rest { windows: 0 },
            window: Window::default(),
            full_rate: 0,
            min_gain: 0,
            rest: 0,
            step: 1,
        }
    }
}

fn per_mille(rate: u64, reference: u64) -> u64 {
    let scaled = rate.saturating_mul(1_000);
    scaled.checked_div(reference).unwrap_or(1_000)
}

/// The depth that has `gain` per mille of the throughput at `depth`, if the disk has a sharp knee.
/// Below one, throughput is proportional to depth.
fn knee(depth: u32, gain: u64) -> u32 {
    let scaled = u64::from(depth).saturating_mul(gain.min(2_000));
    let rounded = (scaled.saturating_add(500) / 1_000) as u32;
    rounded.max(depth.saturating_add(1)).min(MAX_DEPTH)
}

impl DepthSearch {
    pub(crate) fn depth(&self) -> u32 {
        self.depth
    }

    pub(crate) fn limits(&self) -> Limits {
        match self.phase {
            Phase::Rest { .. } | Phase::Recheck { .. } => Limits::around(self.depth),
            Phase::Deeper { before } => Limits::at(self.in_use(before).saturating_mul(2)),
            Phase::Shallower { trial, .. } => Limits::at(trial),
        }
    }

    /// Twice the depth must give `min_gain_percent` more throughput to be worth having.
    pub(crate) fn observe(&mut self, reading: Reading, min_gain_percent: u64) {
        self.min_gain = min_gain_percent.saturating_mul(10);
        let Some(measured) = self.window.observe(reading) else {
            return;
        };
        self.phase = match self.phase {
            Phase::Rest { windows } => self.after_rest(windows.saturating_add(1), measured),
            Phase::Deeper { before } => Phase::Recheck {
                before,
                deeper: measured,
            },
            Phase::Recheck { before, deeper } => self.judge_deeper(before, deeper, measured),
            Phase::Shallower { trial, is_retry } => self.judge_shallower(trial, is_retry, measured),
        };
    }

    /// Flows that are not ahead go beyond the depth, and a deeper trial must go beyond them.
    fn in_use(&self, measured: Throughput) -> u32 {
        self.depth.max(measured.mean_occupancy)
    }

    fn after_rest(&mut self, windows: u32, measured: Throughput) -> Phase {
        let disturbed = per_mille(measured.rate, self.full_rate) < DISTURBED;
        if windows < self.rest && !(disturbed && windows >= SHORTEST_REST) {
            Phase::Rest { windows }
        } else if measured.backlogged_percent >= 10 && self.full_rate > 0 {
            Phase::Deeper { before: measured }
        } else {
            // If hardly anything was held, more room cannot help. And the very first experiment goes
            // this way because its window is shorter, which matters on a slow disk.
            self.full_rate = measured.rate;
            self.try_shallower(measured)
        }
    }

    /// The current depth is measured on both sides, so a drift of the load is not taken for a gain.
    fn judge_deeper(&mut self, before: Throughput, deeper: Throughput, after: Throughput) -> Phase {
        let gain = per_mille(deeper.capacity, before.capacity.max(after.capacity));
        if gain < self.min_gain.saturating_add(1_000) {
            let usual = before.rate.saturating_add(after.rate) / 2;
            self.full_rate = usual.max(usual.saturating_add(deeper.rate) / 2);
            return self.try_shallower(after);
        }
        self.depth = knee(self.in_use(before), gain);
        self.rest = 0;
        Phase::Rest { windows: 0 }
    }

    fn try_shallower(&mut self, measured: Throughput) -> Phase {
        let reached = self.depth.min(measured.peak_occupancy);
        match reached.saturating_sub((reached >> self.step).max(1)) {
            0 => self.rest_longer(),
            trial => Phase::Shallower {
                trial,
                is_retry: false,
            },
        }
    }

    fn judge_shallower(&mut self, trial: u32, is_retry: bool, measured: Throughput) -> Phase {
        // Less than it takes to deepen, or the depth would go back and forth.
        let tolerance = self.min_gain.saturating_mul(2) / 3;
        if per_mille(measured.rate, self.full_rate).saturating_add(tolerance) < 1_000 {
            let knee = knee(trial, per_mille(self.full_rate, measured.rate));
            if is_retry || knee >= self.depth {
                self.step = FINEST_STEP;
                return self.rest_longer();
            }
            return Phase::Shallower {
                trial: knee,
                is_retry: true,
            };
        }
        self.step = self.step.saturating_sub(1).max(1);
        // If the backlog ran out, it was the load that set the rate, and not the disk.
        if measured.backlogged_percent < 90 {
            return self.rest_longer();
        }
        self.depth = trial;
        self.rest = 0;
        if is_retry {
            self.step = FINEST_STEP;
            return self.rest_longer();
        }
        self.try_shallower(measured)
    }

    fn rest_longer(&mut self) -> Phase {
        let longer = self.rest.saturating_mul(4);
        self.rest = longer.clamp(SHORTEST_REST, LONGEST_REST);
        Phase::Rest { windows: 0 }
    }
}
