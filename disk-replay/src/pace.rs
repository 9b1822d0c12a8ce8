// SPDX-License-Identifier: GPL-2.0 OR MIT

//! How fast a trace is replayed.

use crate::error::{Error, Result};

/// How fast a trace's requests arrive.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Pace {
    /// This many times faster than recorded.
    Speed(f64),
    /// At the speed at which it asks for this part of the time of all the dies, counting the
    /// array's time to read or program each page that it touches.
    Load(f64),
}

impl Pace {
    /// Fails if the figure is out of range.
    pub fn check(self) -> Result<Self> {
        match self {
            Self::Speed(speed) if !(1e-6..=1e9).contains(&speed) => {
                Err(Error::new("the speed must be from 0.000001 to 1000000000"))
            }
            Self::Load(load) if !(1e-6..=100.0).contains(&load) => Err(Error::new(
                "a load is a part of the dies' time, from 0.000001 to 100, as in 0.2",
            )),
            _ => Ok(self),
        }
    }
}
