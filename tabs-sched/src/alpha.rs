// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The throttling factor α: FUA writes per read.

use core::fmt;

use crate::settings::PerType;

/// Credit for one FUA write.
pub(crate) const ONE: u64 = 1 << 20;
const RANGE: u64 = 4_096;
/// An epoch in which one type stalled moves α by no more than this factor.
const GREATEST_CHANGE: u64 = 16;

/// In units of 1 ÷ [`ONE`].
#[derive(Clone, Copy, Default)]
pub(crate) struct Alpha(pub(crate) u64);

/// `value` × `part` ÷ `whole`, or zero if `whole` is.
pub(crate) fn scale(value: u64, part: u64, whole: u64) -> u64 {
    value.saturating_mul(part).checked_div(whole).unwrap_or(0)
}

impl Alpha {
    fn within_range(value: u64) -> Self {
        Self(value.clamp(ONE / RANGE, ONE * RANGE))
    }

    /// The paper's text has this upside down: α limits writes to α × reads.
    pub(crate) fn initial(issued: PerType<u64>) -> Self {
        Self::within_range(scale(ONE, issued.fua, issued.read))
    }

    /// Section 4.3. A type below `percent` of its fair bandwidth has the change ratio
    /// measured ÷ fair. That of reads multiplies α, and that of FUA writes divides it.
    pub(crate) fn adjusted(self, measured: PerType<u64>, fair: PerType<u64>, percent: u64) -> Self {
        let change = |measured: u64, fair: u64| {
            if measured.saturating_mul(100) < fair.saturating_mul(percent) {
                scale(ONE, measured, fair).max(ONE / GREATEST_CHANGE)
            } else {
                ONE
            }
        };
        let (read, fua) = (
            change(measured.read, fair.read),
            change(measured.fua, fair.fua),
        );
        Self::within_range(scale(self.0, read, fua))
    }
}

impl fmt::Display for Alpha {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = scale(self.0, 20_000, ONE).div_ceil(2);
        write!(out, "{}.{:04}", rounded / 10_000, rounded % 10_000)
    }
}
