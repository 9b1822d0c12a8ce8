// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tunables and counters, as text.

use core::ffi::CStr;
use core::fmt;
use core::ops::RangeInclusive;

use crate::{Flows, Relaxed};

/// The text is not a value that the setting accepts. Nothing was changed.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct InvalidValue;

/// Reads a decimal number, with white space around it and nothing else.
pub fn parse_number(text: &str) -> Result<u64, InvalidValue> {
    text.trim_ascii().parse().map_err(|_| InvalidValue)
}

type Show<P> = fn(&P, Flows<'_>, &mut dyn fmt::Write) -> fmt::Result;
type Store<P> = fn(&P, Flows<'_>, &str) -> Result<(), InvalidValue>;

/// A file of policy `P` in `queue/iosched/`.
pub struct Attribute<P> {
    /// The file's name.
    pub name: &'static CStr,
    /// Writes its contents, without the final newline.
    pub show: Show<P>,
    /// Changes the setting. A counter has none.
    pub store: Option<Store<P>>,
}

/// A number that the operator may set within a range.
pub struct Tunable {
    value: Relaxed<u64>,
    range: RangeInclusive<u64>,
}

impl Tunable {
    /// A tunable that starts at `default`.
    pub fn new(default: u64, range: RangeInclusive<u64>) -> Self {
        Self {
            value: Relaxed::new(default),
            range,
        }
    }

    /// The wait after which a request goes whatever its flow's weight. The default is far above any
    /// fair wait on an SSD, and far below the kernel's limit for a hung task.
    pub fn max_wait_ms() -> Self {
        Self::new(10_000, 100..=60_000)
    }

    /// The current value.
    #[inline]
    pub fn get(&self) -> u64 {
        self.value.get()
    }

    /// Sets the value that `text` spells.
    pub fn store(&self, text: &str) -> Result<(), InvalidValue> {
        let value = parse_number(text)?;
        if !self.range.contains(&value) {
            return Err(InvalidValue);
        }
        self.value.set(value);
        Ok(())
    }
}

/// The [`Attribute`] for a [`Tunable`] field of a policy.
#[macro_export]
macro_rules! tunable {
    ($name:literal, $($field:ident).+) => {
        $crate::Attribute {
            store: Some(|policy, _, text| policy.$($field).+.store(text)),
            ..$crate::counter!($name, $($field).+)
        }
    };
}

/// The read-only [`Attribute`] for a field of a policy that has a `get` method.
#[macro_export]
macro_rules! counter {
    ($name:literal, $($field:ident).+) => {
        $crate::Attribute {
            name: $name,
            show: |policy, _, out| write!(out, "{}", policy.$($field).+.get()),
            store: None,
        }
    };
}
