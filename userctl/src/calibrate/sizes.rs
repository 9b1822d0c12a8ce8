// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The range of request sizes that a calibration measures.

use std::fmt;
use std::str::FromStr;

use anyhow::{ensure, Context, Error, Result};
use serde::{Deserialize, Serialize};

use crate::profile::SIZES_KIB;

/// Both ends are among [`SIZES_KIB`].
#[derive(Clone, Copy, PartialEq, Serialize, Deserialize)]
pub(super) struct Sizes {
    smallest_kib: u32,
    largest_kib: u32,
}

impl Sizes {
    pub(super) fn measured(self) -> impl Iterator<Item = u32> {
        let sizes = SIZES_KIB.into_iter();
        sizes.filter(move |&kib| self.nearest(kib) == kib)
    }

    pub(super) fn nearest(self, kib: u32) -> u32 {
        kib.max(self.smallest_kib).min(self.largest_kib)
    }
}

impl Default for Sizes {
    fn default() -> Self {
        let [smallest_kib, .., largest_kib] = SIZES_KIB;
        Self {
            smallest_kib,
            largest_kib,
        }
    }
}

impl FromStr for Sizes {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        let size = |word: &str| {
            let kib = word.parse().ok().filter(|kib| SIZES_KIB.contains(kib));
            kib.with_context(|| format!("'{word}' is not a power of two from 4 to 1024"))
        };
        let (smallest, largest) = text.split_once('-').unwrap_or((text, text));
        let (smallest_kib, largest_kib) = (size(smallest)?, size(largest)?);
        ensure!(smallest_kib <= largest_kib, "the smaller size comes first");
        Ok(Self {
            smallest_kib,
            largest_kib,
        })
    }
}

impl fmt::Display for Sizes {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}-{}", self.smallest_kib, self.largest_kib)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_range_or_one_size() {
        let measured = |text: &str| {
            text.parse::<Sizes>()
                .map(|sizes| Vec::from_iter(sizes.measured()))
        };
        assert_eq!(measured("16-128").unwrap(), [16, 32, 64, 128]);
        assert_eq!(measured("4").unwrap(), [4]);
        for bad in ["", "128-16", "12-16", "4-2048", "4k", "4-8-16"] {
            assert!(measured(bad).is_err(), "{bad}");
        }
    }
}
