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

    /// Section 4.3: the reads' ratio multiplies α, and that of FUA writes divides it.
    pub(crate) fn evened(self, Standing(ratio): Standing) -> Self {
        let change = scale(ONE, ratio.read, ratio.fua.max(1));
        let change = change.clamp(ONE / GREATEST_CHANGE, ONE * GREATEST_CHANGE);
        Self::within_range(scale(self.0, change, ONE))
    }
}

/// Each type's measured ÷ fair bandwidth, in units of 1 ÷ [`ONE`].
#[derive(Clone, Copy)]
pub(crate) struct Standing(PerType<u64>);

impl Standing {
    pub(crate) fn of(measured: PerType<u64>, fair: PerType<u64>) -> Option<Self> {
        Some(Self(PerType {
            read: measured.read.saturating_mul(ONE).checked_div(fair.read)?,
            fua: measured.fua.saturating_mul(ONE).checked_div(fair.fua)?,
        }))
    }

    /// Whether a type is below `percent` of its fair bandwidth, or that far below the other type.
    /// Together they can get more than Equation 1 divides, and the second test shares that too.
    pub(crate) fn is_off(self, percent: u64) -> bool {
        let PerType { read, fua } = self.0;
        read.min(fua) < scale(read.max(fua).max(ONE), percent, 100)
    }
}

impl fmt::Display for Alpha {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rounded = scale(self.0, 20_000, ONE).div_ceil(2);
        write!(out, "{}.{:04}", rounded / 10_000, rounded % 10_000)
    }
}
