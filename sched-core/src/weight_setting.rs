// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The syntax of `io.fair.weight`, which is that of `io.weight`.

use core::str::FromStr;

use crate::{parse_number, InvalidValue, Weight};

/// `MAJ:MIN`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct DeviceNumber {
    /// The major number.
    pub major: u32,
    /// The minor number.
    pub minor: u32,
}

/// One write to `io.fair.weight`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum WeightSetting {
    /// `N` or `default N`: the weight on every disk that has no setting of its own.
    Default(Weight),
    /// `MAJ:MIN N`, or `MAJ:MIN default` for `None`.
    Device(DeviceNumber, Option<Weight>),
}

impl FromStr for Weight {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        Self::new(parse_number(text)?).ok_or(InvalidValue)
    }
}

impl FromStr for DeviceNumber {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let (major, minor) = text.split_once(':').ok_or(InvalidValue)?;
        // Linux has 12 bits and 20. More would wrap round to some other disk.
        match (parse_number(major)?, parse_number(minor)?) {
            (major @ ..=0xfff, minor @ ..=0xf_ffff) => Ok(Self {
                major: major as u32,
                minor: minor as u32,
            }),
            _ => Err(InvalidValue),
        }
    }
}

impl FromStr for WeightSetting {
    type Err = InvalidValue;

    fn from_str(text: &str) -> Result<Self, InvalidValue> {
        let mut words = text.split_ascii_whitespace();
        match (words.next(), words.next(), words.next()) {
            (Some(weight), None, _) | (Some("default"), Some(weight), None) => {
                Ok(Self::Default(weight.parse()?))
            }
            (Some(device), Some("default"), None) => Ok(Self::Device(device.parse()?, None)),
            (Some(device), Some(weight), None) => {
                Ok(Self::Device(device.parse()?, Some(weight.parse()?)))
            }
            _ => Err(InvalidValue),
        }
    }
}
