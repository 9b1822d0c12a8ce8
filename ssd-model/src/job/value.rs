// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio's ways of writing sizes, times and lists.

use crate::error::{Error, Result};
use crate::{Command, Nanos};

fn split_unit(text: &str) -> (&str, String) {
    let digits = text
        .find(|c: char| !c.is_ascii_digit())
        .unwrap_or(text.len());
    (&text[..digits], text[digits..].trim().to_ascii_lowercase())
}

/// A count or size. As in fio, `k` and `kb` are 1024, and `kib` is 1000.
pub(super) fn size(text: &str) -> Result<u64> {
    let text = text.trim();
    let parse = || {
        if let Some(hexadecimal) = text.strip_prefix("0x") {
            return u64::from_str_radix(hexadecimal, 16).ok();
        }
        let (digits, unit) = split_unit(text);
        let unit = unit.strip_suffix('b').unwrap_or(&unit);
        let (prefix, base) = unit
            .strip_suffix('i')
            .map_or((unit, 1024u64), |prefix| (prefix, 1000));
        let power = ["", "k", "m", "g", "t", "p"]
            .iter()
            .position(|&known| known == prefix)?;
        digits
            .parse::<u64>()
            .ok()?
            .checked_mul(base.pow(power as u32))
    };
    parse().ok_or_else(|| Error::new("expected a whole number, with k, m, g or t if need be"))
}

pub(super) fn within(text: &str, least: u32, most: u32) -> Result<u32> {
    let value = u32::try_from(size(text)?)
        .ok()
        .filter(|value| (least..=most).contains(value));
    value.ok_or_else(|| Error::new(format!("expected {least} to {most}")))
}

/// A span of at most a year, in `default_unit` if it names none.
pub(super) fn time(text: &str, default_unit: &str) -> Result<Nanos> {
    let (digits, unit) = split_unit(text);
    let micros: u64 = match if unit.is_empty() { default_unit } else { &unit } {
        "us" | "usec" => 1,
        "ms" | "msec" => 1_000,
        "s" | "sec" => 1_000_000,
        "m" | "min" => 60_000_000,
        "h" => 3_600_000_000,
        "d" => 86_400_000_000,
        _ => 0,
    };
    let span = digits
        .parse()
        .ok()
        .map(|count| Nanos(micros * 1000) * count);
    let span = span.filter(|span| micros > 0 && span.seconds() <= 366.0 * 86_400.0);
    span.ok_or_else(|| Error::new("expected a whole number of us, ms, s, m, h or d, up to a year"))
}

pub(super) fn switch(text: &str) -> Result<bool> {
    match text {
        "" | "1" => Ok(true),
        "0" => Ok(false),
        _ => Err(Error::new("expected 0 or 1")),
    }
}

/// Sets the values for reads, writes and trims from `a`, `a,b` or `a,b,c`. The last one given
/// also stands for those after it, and an empty one changes nothing.
pub(super) fn by_direction<T>(
    text: &str,
    values: &mut [T; 3],
    parse: impl Fn(&str) -> Result<T>,
) -> Result<()> {
    let parts: Vec<&str> = text.split(',').map(str::trim).collect();
    if parts.len() > 3 || text.is_empty() {
        return Err(Error::new(
            "expected one to three values: for reads, writes and trims",
        ));
    }
    for (direction, value) in values.iter_mut().enumerate() {
        match parts[direction.min(parts.len() - 1)] {
            "" => {}
            part => *value = parse(part)?,
        }
    }
    Ok(())
}

/// Bytes, or a percentage of the file.
#[derive(Clone, Copy, Debug)]
pub(super) enum Extent {
    Bytes(u64),
    Percent(u32),
}

impl Extent {
    pub(super) fn parse(text: &str) -> Result<Self> {
        match text.strip_suffix('%') {
            Some(percent) => within(percent, 0, 100).map(Self::Percent),
            None => size(text).map(Self::Bytes),
        }
    }

    pub(super) fn of(self, whole: u64) -> u64 {
        match self {
            Self::Bytes(bytes) => bytes,
            Self::Percent(100) => whole,
            Self::Percent(percent) => whole / 100 * u64::from(percent) / 4096 * 4096,
        }
    }
}

/// The lengths of a job's requests in one direction.
#[derive(Clone, Debug)]
pub(super) enum Lengths {
    /// Any multiple of the first, up to the second.
    Range(u32, u32),
    /// Lengths and their percentages.
    Split(Vec<(u32, f64)>),
}

impl Lengths {
    pub(super) fn fixed(text: &str) -> Result<Self> {
        length(text).map(|bytes| Self::Range(bytes, bytes))
    }

    pub(super) fn range(text: &str) -> Result<Self> {
        let (one, other) = text.split_once(['-', ':']).unwrap_or((text, text));
        let (one, other) = (length(one)?, length(other)?);
        Ok(Self::Range(one.min(other), one.max(other)))
    }

    /// `4k/50:8k/:64k/`. Entries without a percentage share what is left.
    pub(super) fn split(text: &str) -> Result<Self> {
        let mut entries = Vec::new();
        for entry in text.split(':') {
            let (bytes, percent) = entry.split_once('/').unwrap_or((entry, ""));
            let percent = (!percent.is_empty())
                .then(|| within(percent, 0, 100))
                .transpose()?;
            entries.push((length(bytes)?, percent.map(f64::from)));
        }
        let given: f64 = entries.iter().filter_map(|entry| entry.1).sum();
        let blanks = entries.iter().filter(|entry| entry.1.is_none()).count();
        if given > 100.0 || (given < 100.0 && blanks == 0) {
            return Err(Error::new(format!(
                "the percentages add up to {given}, not 100"
            )));
        }
        let share = (100.0 - given) / blanks as f64;
        Ok(Self::Split(
            entries
                .iter()
                .map(|&(bytes, percent)| (bytes, percent.unwrap_or(share)))
                .collect(),
        ))
    }

    /// The shortest and the longest.
    pub(super) fn bounds(&self) -> (u32, u32) {
        match self {
            Self::Range(least, most) => (*least, *most),
            Self::Split(entries) => entries.iter().fold((u32::MAX, 0), |(least, most), entry| {
                (least.min(entry.0), most.max(entry.0))
            }),
        }
    }

    pub(super) fn draw(&self, rng: &mut fastrand::Rng) -> u32 {
        match self {
            Self::Range(least, most) if least == most => *least,
            Self::Range(least, most) => least * rng.u32(1..=most / least),
            Self::Split(entries) => {
                let mut point = rng.f64() * 100.0;
                let drawn = entries.iter().find(|entry| {
                    point -= entry.1;
                    point < 0.0
                });
                drawn.unwrap_or(&entries[0]).0
            }
        }
    }
}

pub(super) fn length(text: &str) -> Result<u32> {
    within(text, 1, Command::MAX_TRANSFER_BYTES)
}
