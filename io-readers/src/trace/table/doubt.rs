// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether what a reading makes of the first rows could be a disk's requests.

use super::cells::Cells;
use super::layouts::Trait;
use super::row::{Reading, Row};
use crate::trace::number::SECOND;
use crate::trace::Format;

/// No volume is known to be larger.
pub(super) const MAX_GUESSED_OFFSET: u64 = 1 << 50;
/// Few are.
const LARGE_OFFSET: u64 = 64 << 40;
/// Linux splits what is larger, so few traces have it as their usual request.
const LARGE_REQUEST: u64 = 2 << 20;
/// Five million requests a second.
const MIN_MEAN_GAP_NANOS: u64 = 200;
/// From 2001 to 2096.
const UNIX_SECONDS: std::ops::Range<u64> = 1_000_000_000..4_000_000_000;

/// Figures about the rows that carry data, as they are written.
struct Shape {
    median_size: u64,
    greatest_offset: u64,
    /// Nearly all are multiples of 512.
    round_sizes: bool,
    round_offsets: bool,
}

impl Shape {
    fn of(reading: &Reading, rows: &[Row]) -> Option<Self> {
        let transfers = || rows.iter().filter(|row| row.bytes > 0);
        let mut sizes: Vec<_> = transfers()
            .map(|row| row.bytes / reading.map.size.unit)
            .collect();
        let offsets: Vec<_> = transfers()
            .map(|row| row.offset / reading.map.offset.unit)
            .collect();
        sizes.sort_unstable();
        let round = |all: &[u64]| {
            all.iter().filter(|&&number| number % 512 == 0).count() * 10 >= all.len() * 9
        };
        Some(Self {
            median_size: *sizes.get(sizes.len() / 2)?,
            greatest_offset: *offsets.iter().max()?,
            round_sizes: round(&sizes),
            round_offsets: round(&offsets),
        })
    }

    fn is_too_large_for_sectors(&self) -> bool {
        self.median_size >= LARGE_REQUEST / 512 || self.greatest_offset > LARGE_OFFSET / 512
    }
}

/// A reason to think that the units are others.
pub(super) fn about_units(reading: &Reading, rows: &[Row]) -> Option<&'static str> {
    let shape = Shape::of(reading, rows)?;
    let (offset_unit, size_unit) = (reading.map.offset.unit, reading.map.size.unit);
    let times = || rows.iter().map(|row| row.time.0);
    let span = match reading.layout.is(Trait::Relative) {
        true => times().fold(0, u64::saturating_add),
        false => times().max()? - times().min()?,
    };
    if size_unit == 1 && shape.median_size < 512 {
        Some("most requests would be shorter than a sector")
    } else if size_unit == 512
        && shape.round_sizes
        && (shape.round_offsets || shape.is_too_large_for_sectors())
    {
        Some("the sizes are multiples of 512, as if they were bytes")
    } else if offset_unit == 512
        && shape.round_offsets
        && shape.greatest_offset > LARGE_OFFSET / 512
    {
        Some("the offsets are vast multiples of 512, as if they were bytes")
    } else if rows.len() > 2 && span > 0 && span / (rows.len() as u64 - 1) < MIN_MEAN_GAP_NANOS {
        Some("there would be over five million requests a second")
    } else {
        None
    }
}

/// Whether these are the rows of fio's latency, bandwidth or IOPS logs: time, value, direction, size.
pub(super) fn is_fio_log(lines: &[&str], rows: &[Cells]) -> bool {
    let as_fio_writes = lines.iter().all(|line| line.contains(", "));
    let fits = |row: &Cells| {
        let number = |column| row.get(column).parse::<u64>().ok();
        let is_size = |size| as_fio_writes || size % 512 == 0;
        (4..=7).contains(&row.used().len())
            && number(0).and(number(1)).is_some()
            && number(2).is_some_and(|direction| direction <= 2)
            && number(3).is_some_and(is_size)
    };
    // The last may be cut off.
    rows.first().is_some_and(fits) && rows[..rows.len() - 1].iter().all(fits)
}

/// What a format without a header must show of itself, beyond columns that parse.
pub(super) fn about_format(
    reading: &Reading,
    cells: &[Cells],
    rows: &[Row],
) -> Option<&'static str> {
    let has_fraction = || cells.iter().any(|row| row.get(0).contains(['.', ',']));
    // Tencent's direction stands where these have their size.
    let is_tencents = || {
        cells.iter().all(|row| {
            row.get(0)
                .parse()
                .is_ok_and(|time| UNIX_SECONDS.contains(&time))
        })
    };
    // The Nexus 5's driver adds a sector to some requests.
    let is_sized_twice = |row: &Cells| {
        let number = |column| row.get(column).parse::<u64>().ok();
        number(1)
            .zip(number(2))
            .is_none_or(|(sectors, bytes)| sectors.abs_diff(bytes / 512) <= 1)
    };
    match reading.layout.format {
        Format::Disksim | Format::Ioda if !has_fraction() => {
            Some("no time has a fraction, to show that they are milliseconds")
        }
        Format::Ioda
            if !Shape::of(reading, rows)
                .is_some_and(|shape| shape.round_sizes && shape.is_too_large_for_sectors()) =>
        {
            Some("the offsets and sizes could be sectors")
        }
        Format::Tencent
            if !rows
                .iter()
                .all(|row| UNIX_SECONDS.contains(&(row.time.0 / SECOND))) =>
        {
            Some("the times are not Unix seconds")
        }
        Format::Mqsim | Format::Disksim
            if rows.iter().all(|row| row.bytes <= 512) && is_tencents() =>
        {
            Some("no request would be over a sector")
        }
        Format::DisksimValidate
            if !cells
                .iter()
                .all(|row| row.get(1).starts_with(char::is_alphabetic)) =>
        {
            Some("the second column is not a word for what the buffer did")
        }
        Format::Nexus5 if !cells.iter().all(is_sized_twice) => {
            Some("the sizes in sectors and in bytes disagree")
        }
        _ => None,
    }
}
