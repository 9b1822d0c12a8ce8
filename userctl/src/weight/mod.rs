// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A cgroup's claim on a disk, relative to its siblings.

pub(crate) mod asked;
pub(crate) mod command;
mod file;
pub(crate) mod follow;
pub(crate) mod futile;
pub(crate) mod owner;
pub(crate) mod rule;
mod runtime;
pub(crate) mod sources;
pub(crate) mod sync;

use std::fmt;
use std::str::FromStr;

use anyhow::{anyhow, Error, Result};
use serde::{Deserialize, Serialize};

/// A weight in the range of `io.weight`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize, Deserialize)]
pub(crate) struct Weight(u32);

impl Weight {
    const MAX: u32 = 10_000;

    pub(crate) fn clamped(value: u32) -> Self {
        Self(value.clamp(1, Self::MAX))
    }

    pub(crate) fn get(self) -> u32 {
        self.0
    }
}

impl Default for Weight {
    fn default() -> Self {
        Self(100)
    }
}

impl FromStr for Weight {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text.parse() {
            Ok(weight @ 1..=Self::MAX) => Ok(Self(weight)),
            _ => Err(anyhow!(
                "a weight is a whole number from 1 to {}, not '{text}'",
                Self::MAX
            )),
        }
    }
}

impl fmt::Display for Weight {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(formatter)
    }
}
