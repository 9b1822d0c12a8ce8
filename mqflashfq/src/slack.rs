// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether the disk has room for all that is asked of it, so that there is nothing to share out.

use crate::throughput::Reading;

/// A disk that is kept just at its limit can look empty, and then only the holding shows it.
const WARY_TICKS: u32 = 64;
/// The requests in flight are averaged over about this many ticks.
const SMOOTHING: u64 = 16;

#[derive(Default)]
pub(crate) struct Slack {
    /// Ticks to go until the last request that was held is forgotten.
    wary_ticks: u32,
    /// The mean of the requests in flight, times [`SMOOTHING`].
    in_flight: u64,
}

impl Slack {
    /// Takes one tick's view of the disk, and returns whether it has slack.
    pub(crate) fn observe(&mut self, reading: Reading, depth: u64) -> bool {
        self.wary_ticks = if reading.holding {
            WARY_TICKS
        } else {
            self.wary_ticks.saturating_sub(1)
        };
        let fading = self.in_flight.div_ceil(SMOOTHING);
        self.in_flight = self
            .in_flight
            .saturating_sub(fading)
            .saturating_add(reading.in_flight.into());
        let three_quarters = depth.saturating_mul(SMOOTHING / 4 * 3);
        self.wary_ticks == 0 && self.in_flight < three_quarters
    }
}
