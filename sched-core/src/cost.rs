// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a request costs, by its size.

use core::fmt;

use crate::{parse_number, Cost, InvalidValue, Relaxed};

const SMALLEST_BYTES: u32 = 4 << 10;
const SIZES: usize = 9;
const LARGEST_UNITS: u32 = 1 << (SIZES - 1);

/// The costs of 4 KiB, 8 KiB, … 1 MiB in one direction.
pub struct CostTable([Relaxed<u32>; SIZES]);

impl Default for CostTable {
    /// A request costs its size in bytes.
    fn default() -> Self {
        Self(core::array::from_fn(|step| {
            Relaxed::new(SMALLEST_BYTES << step)
        }))
    }
}

impl CostTable {
    /// The cost of `bytes`, rounded up to 4 KiB and split into powers of two.
    #[inline]
    pub fn cost(&self, bytes: u32) -> Cost {
        let step = bytes.trailing_zeros().wrapping_sub(SMALLEST_BYTES.ilog2());
        match self.0.get(step as usize) {
            Some(entry) if bytes == SMALLEST_BYTES.wrapping_shl(step) => Cost(entry.get()),
            _ => self.cost_in_parts(bytes),
        }
    }

    #[inline(never)]
    fn cost_in_parts(&self, bytes: u32) -> Cost {
        let units = bytes.div_ceil(SMALLEST_BYTES).max(1);
        let [smaller @ .., largest] = &self.0;
        let mut total = u64::from(units / LARGEST_UNITS).wrapping_mul(largest.get().into());
        let mut rest = units % LARGEST_UNITS;
        while let Some(entry) = smaller.get(rest.trailing_zeros() as usize) {
            total = total.wrapping_add(entry.get().into());
            rest &= rest.wrapping_sub(1);
        }
        Cost::saturating(total)
    }

    /// Writes the nine costs.
    pub fn show(&self, out: &mut dyn fmt::Write) -> fmt::Result {
        let [first, others @ ..] = &self.0;
        write!(out, "{}", first.get())?;
        others.iter().try_for_each(|c| write!(out, " {}", c.get()))
    }

    /// Sets all nine costs, each from 1 to [`Cost::MAX`].
    pub fn store(&self, text: &str) -> Result<(), InvalidValue> {
        let mut words = text.split_ascii_whitespace();
        let mut costs = [0; SIZES];
        for cost in &mut costs {
            let number = parse_number(words.next().ok_or(InvalidValue)?)?;
            if !(1..=u64::from(Cost::MAX.0)).contains(&number) {
                return Err(InvalidValue);
            }
            *cost = number as u32;
        }
        if words.next().is_some() {
            return Err(InvalidValue);
        }
        for (entry, cost) in self.0.iter().zip(costs) {
            entry.set(cost);
        }
        Ok(())
    }
}
