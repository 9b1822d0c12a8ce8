// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Proportions without floats, and without the 128-bit division that the kernel lacks.

use sched_core::Nanos;

/// All of the disk, or of a period, as a share.
pub(super) const WHOLE: u64 = 1 << 24;

pub(super) const fn millis(millis: u64) -> u64 {
    Nanos::from_millis(millis).0
}

/// `value` × `part` ÷ `whole`. It saturates, and is zero if `whole` is.
#[inline]
pub(super) fn scale(value: u64, part: u64, whole: u64) -> u64 {
    match value.checked_mul(part) {
        Some(product) => product.checked_div(whole).unwrap_or(0),
        None => scale_wide(value, part, whole),
    }
}

#[cold]
fn scale_wide(value: u64, part: u64, whole: u64) -> u64 {
    let product = u128::from(value).wrapping_mul(part.into());
    let excess = u64::BITS.saturating_sub(product.leading_zeros());
    let quotient = ((product >> excess) as u64).checked_div(whole).unwrap_or(0);
    u64::try_from(u128::from(quotient) << excess).unwrap_or(u64::MAX)
}

#[inline]
pub(super) fn percent(value: u64, percent: u64) -> u64 {
    scale(value, percent, 100)
}

#[inline]
pub(super) fn times(value: u64, factor: u64) -> u64 {
    value.saturating_mul(factor)
}

/// `value`, as one side of a balance.
#[inline]
pub(super) fn signed(value: u64) -> i64 {
    i64::try_from(value).unwrap_or(i64::MAX)
}

/// `gain` − `loss`.
#[inline]
pub(super) fn net(gain: u64, loss: u64) -> i64 {
    signed(gain).saturating_sub(signed(loss))
}

/// What is left of a balance, or zero if it is overdrawn.
#[inline]
pub(super) fn credit(balance: i64) -> u64 {
    u64::try_from(balance).unwrap_or(0)
}

/// `balance`, but no further than `debt` below zero and `credit` above.
#[inline]
pub(super) fn within(balance: i64, debt: u64, credit: u64) -> i64 {
    balance.max(net(0, debt)).min(signed(credit))
}

/// `sum += amount`.
#[inline]
pub(super) fn add(sum: &mut u64, amount: u64) {
    *sum = sum.saturating_add(amount);
}

/// A leaky bucket: `level` gains `inflow`, loses `leak`, and holds at most `most`.
#[inline]
pub(super) fn pour(level: &mut u64, inflow: u64, leak: u64, most: u64) {
    *level = level.saturating_add(inflow).saturating_sub(leak).min(most);
}
