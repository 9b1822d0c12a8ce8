// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads one row by a map.

use std::hash::BuildHasher;

use rustc_hash::FxBuildHasher;

use super::cells::Cells;
use super::layouts::{Layout, Trait};
use super::map::{Code, Map, Scaled};
use crate::error::{excerpt, Error, Result};
use crate::trace::collector::Collector;
use crate::trace::number::{decimal_time, ticks, whole, HEADROOM};
use crate::trace::record::{Flags, Request};
use crate::{Nanos, Op};

/// Files on one disk are laid out in so many slots of this size, by a hash of their names.
const FILE_SLOTS: u64 = 1 << 20;
const FILE_SLOT_BYTES: u64 = 16 << 20;

#[derive(Clone, Copy)]
pub(super) struct Row {
    pub time: Nanos,
    pub flags: Flags,
    pub offset: u64,
    pub bytes: u64,
    pid: Option<u32>,
}

fn flags(code: &Code, text: &str) -> Result<Flags> {
    let op = match code {
        Code::Rwbs => return Flags::from_rwbs(text),
        Code::Odd => Some([Op::Read, Op::Write][whole::<usize>("operation", text)? % 2]),
        Code::Scsi => match u8::from_str_radix(text.trim_start_matches("0x"), 16) {
            Ok(0x08 | 0x28 | 0xa8 | 0x88) => Some(Op::Read),
            Ok(0x0a | 0x2a | 0xaa | 0x8a | 0x2e | 0xae | 0x8e) => Some(Op::Write),
            Ok(0x35 | 0x91) => Some(Op::Flush),
            Ok(_) => None,
            Err(_) => {
                return Err(Error::new(format!(
                    "the operation is {}, not a SCSI opcode",
                    excerpt(text)
                )))
            }
        },
        Code::Words(words) => {
            let plain = text.strip_suffix(".0").unwrap_or(text);
            let word = words.iter().find(|word| word.0.eq_ignore_ascii_case(plain));
            let unknown = || {
                let known: Vec<_> = words.iter().map(|word| word.0.as_str()).collect();
                Error::new(format!(
                    "the operation is {}, not {}",
                    excerpt(text),
                    known.join(" or ")
                ))
            };
            Some(word.ok_or_else(unknown)?.1)
        }
    };
    Ok(Flags {
        op,
        flush_first: false,
    })
}

/// A format bound to the columns of one file.
#[derive(Clone)]
pub(super) struct Reading {
    pub layout: &'static Layout,
    pub map: Map,
    /// How many fields a row has.
    pub width: usize,
    /// The columns were found by name, so a row may leave out those at its end.
    pub by_name: bool,
}

impl Reading {
    /// For a file whose columns are in the format's own order.
    pub(super) fn positional(layout: &'static Layout) -> Result<Self> {
        let named = |name: &str| {
            layout
                .header
                .split_whitespace()
                .position(|known| known == name)
        };
        Ok(Self {
            layout,
            map: Map::parse(layout.map, named)?,
            width: layout.width(),
            by_name: false,
        })
    }

    /// Splits a line. Between spaces, the name of a process can be several words, or none.
    pub(super) fn cells<'a>(&self, line: &'a str, delimiter: char, gaps: &[usize]) -> Cells<'a> {
        let mut cells = Cells::split(line, delimiter);
        cells.remove(gaps);
        if let Some(column) = self
            .map
            .process
            .filter(|_| delimiter == ' ' && self.width > 0)
        {
            cells.fit_name(line, column, self.width);
        }
        cells
    }

    fn check_width(&self, cells: &Cells) -> Result<()> {
        let (count, width) = (cells.used().len(), self.width);
        let too_many = count > width && !self.layout.is(Trait::OpenEnded);
        match self.by_name {
            true if too_many => Err(Error::new(format!(
                "the row has more fields than the {width} of the header"
            ))),
            false if too_many || count < width => Err(Error::new(format!(
                "a row of {} has {width} fields, and this has {count}",
                self.layout.format
            ))),
            _ => Ok(()),
        }
    }

    fn time(&self, cells: &Cells) -> Result<Nanos> {
        let Some(Scaled { column, unit }) = self.map.time else {
            return Ok(Nanos::ZERO);
        };
        let text = cells.get(column);
        let time = match self.layout.is(Trait::WholeTimes) && !self.map.has_users_time {
            true if self.layout.format == crate::trace::Format::Mqsim
                && text.contains(['.', ','])
                && !text.contains(['e', 'E']) =>
            {
                return Err(Error::new("the time has a fraction, where others are whole nanoseconds: if all are milliseconds, give the format as disksim"));
            }
            true => ticks(text, unit)?,
            false => decimal_time(text, unit)?,
        };
        match self.map.latency {
            Some(Scaled { column, unit }) if self.layout.is(Trait::Relative) => {
                Ok(time + decimal_time(cells.get(column), unit)?)
            }
            Some(Scaled { column, unit }) => {
                Ok(time + HEADROOM - decimal_time(cells.get(column), unit)?)
            }
            None => Ok(time),
        }
    }

    pub(super) fn row(&self, cells: &Cells) -> Result<Row> {
        self.check_width(cells)?;
        let map = &self.map;
        let time = self.time(cells)?;
        let flags = match cells.get(map.op.0) {
            "" if self.layout.is(Trait::BlankOps) => Flags::default(),
            text => flags(&map.op.1, text)?,
        };
        let scaled = |what, Scaled { column, unit }| {
            let count: u64 = whole(what, cells.get(column))?;
            count
                .checked_mul(unit)
                .ok_or_else(|| Error::new(format!("the {what} {count} is beyond any disk")))
        };
        let size = map
            .write_size
            .filter(|_| flags.op.is_some_and(Op::is_write));
        let bytes = match flags.op {
            Some(Op::Flush) => 0,
            _ => scaled("size", size.unwrap_or(map.size))?,
        };
        // A request without data can have any sector, often all ones.
        let is_flush = bytes == 0
            && (flags.flush_first
                || flags.op.is_none_or(|op| op == Op::Flush)
                || self.layout.is(Trait::Chatty));
        let mut offset = if is_flush {
            0
        } else {
            scaled("offset", map.offset)?
        };
        if let Some(column) = map.file {
            offset = offset.saturating_add(
                FxBuildHasher.hash_one(cells.get(column)) % FILE_SLOTS * FILE_SLOT_BYTES,
            );
        }
        for &column in map
            .volume
            .iter()
            .filter(|_| self.layout.is(Trait::NumberedVolumes))
        {
            whole::<u64>("device", cells.get(column))?;
        }
        let pid = map
            .pid
            .map(|column| whole("process id", cells.get(column)))
            .transpose()?;
        Ok(Row {
            time,
            flags,
            offset,
            bytes,
            pid,
        })
    }

    /// Whether a line that does not parse is still a record, and not a title: it has a number, and
    /// an operation in its place or the end of a quotation from the line above.
    pub(super) fn is_broken_record(&self, line: &str, cells: &Cells) -> bool {
        let (column, code) = &self.map.op;
        let has_op = flags(code, cells.get(*column)).is_ok_and(|flags| flags.op.is_some());
        let ends_quotation = line.matches('"').count() % 2 == 1 && !line.ends_with('"');
        (has_op || ends_quotation) && line.contains(char::is_numeric)
    }

    /// `volume` is a buffer for the volume's name.
    pub(super) fn deliver(
        &self,
        row: Row,
        cells: &Cells,
        volume: &mut String,
        collector: &mut Collector,
    ) -> Result<()> {
        volume.clear();
        for (part, &column) in self.map.volume.iter().enumerate() {
            volume.extend([if part > 0 { "_" } else { "" }, cells.get(column)]);
        }
        let name = self.map.process.map(|column| cells.get(column));
        let process = match (row.pid, name) {
            (Some(pid), name) => {
                collector.name_process(pid, name.unwrap_or_default());
                Some(pid)
            }
            (None, name) => name.map(|name| collector.process_named(name)),
        };
        let volume = collector.volume(if volume.is_empty() { "0" } else { volume })?;
        let request = Request {
            process,
            ..Request::new(row.time, Op::Read, row.offset, row.bytes, volume)
        };
        collector.flagged(row.flags, request)
    }
}
