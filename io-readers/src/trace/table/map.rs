// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Which column holds what, and in which unit: `time=1:us,op=2,offset=3:bytes,size=4:bytes`.
//!
//! The user's `--columns` and every built-in table format are written this way.

use std::fmt::{self, Display};
use std::str::FromStr;

use arrayvec::ArrayString;

use super::cells::MAX_COLUMNS;
use crate::error::{excerpt, Error, Result};
use crate::trace::number::{MICROSECOND, MILLISECOND, SECOND};
use crate::Op;

const TIME_UNITS: [(&str, u64); 5] = [
    ("s", SECOND),
    ("ms", MILLISECOND),
    ("us", MICROSECOND),
    ("100ns", 100),
    ("ns", 1),
];
const SIZE_UNITS: [(&str, u64); 3] = [("bytes", 1), ("sectors", 512), ("KiB", 1024)];
const OPERATION_WORDS: &str = "R+Read/W+Write/D+Discard+Trim/Flush+Sync";

/// A map of a table's columns, as in `time=1:us,op=2,offset=3:bytes,size=4:bytes`.
///
/// | key | after the column, which is a number from 1 or a name in the header |
/// |---|---|
/// | `time`, `latency` | `s`, `ms`, `us`, `100ns` or `ns`. A latency is taken off the time |
/// | `offset`, `size`, `write_size` | `bytes`, `sectors`, `KiB` or a number of bytes |
/// | `op` | nothing for words such as `R` and `Write`; `READ/WRITE/DISCARD/FLUSH`, as in `0/1`; `rwbs`, `scsi` or `odd` |
/// | `volume`, `pid`, `process`, `file` | nothing |
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Columns(ArrayString<256>);

impl FromStr for Columns {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        Given::parse(text, |_| Some(0))?;
        let text = ArrayString::from(text);
        text.map(Self)
            .map_err(|_| Error::new("the limit for a map of columns is 256 bytes"))
    }
}

impl Columns {
    /// Whether it has all the columns that a table needs.
    pub(in crate::trace) fn is_whole(&self) -> bool {
        Map::parse(&self.0, |_| Some(0)).is_ok()
    }
}

impl Display for Columns {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(&self.0)
    }
}

/// How a column tells the operations apart.
#[derive(Clone)]
pub(super) enum Code {
    Words(Vec<(String, Op)>),
    /// The block layer's letters, as in `WS`.
    Rwbs,
    /// A SCSI opcode, in hexadecimal.
    Scsi,
    /// Odd numbers write.
    Odd,
}

/// A column, and the nanoseconds or bytes that 1 stands for there.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Scaled {
    pub column: usize,
    pub unit: u64,
}

#[derive(Clone)]
pub(super) struct Map {
    pub time: Option<Scaled>,
    pub latency: Option<Scaled>,
    pub op: (usize, Code),
    pub offset: Scaled,
    pub size: Scaled,
    /// Where writes have their size, if not in `size`.
    pub write_size: Option<Scaled>,
    pub volume: Vec<usize>,
    pub pid: Option<usize>,
    pub process: Option<usize>,
    /// The file that the offset is in, where one disk holds them all.
    pub file: Option<usize>,
    /// The user changed a format's time, so it need not be as that format has it.
    pub has_users_time: bool,
}

/// The columns that a text names, which need not be all.
struct Given {
    time: Option<Scaled>,
    latency: Option<Scaled>,
    op: Option<(usize, Code)>,
    offset: Option<Scaled>,
    size: Option<Scaled>,
    write_size: Option<Scaled>,
    volume: Vec<usize>,
    pid: Option<usize>,
    process: Option<usize>,
    file: Option<usize>,
}

fn code(text: &str) -> Result<Code> {
    let lists = match text {
        "rwbs" => return Ok(Code::Rwbs),
        "scsi" => return Ok(Code::Scsi),
        "odd" => return Ok(Code::Odd),
        "" => OPERATION_WORDS,
        _ if (1..=3).contains(&text.matches('/').count()) => text,
        _ => {
            return Err(Error::new(
                "expected the values for READ/WRITE, as in 0/1, or rwbs, scsi or odd",
            ))
        }
    };
    let mut words: Vec<(String, Op)> = Vec::new();
    for (list, op) in lists
        .split('/')
        .zip([Op::Read, Op::Write, Op::Discard, Op::Flush])
    {
        for word in list.split('+').filter(|word| !word.is_empty()) {
            if words.iter().any(|known| known.0.eq_ignore_ascii_case(word)) {
                return Err(Error::new(format!(
                    "{} stands for two operations",
                    excerpt(word)
                )));
            }
            words.push((word.to_owned(), op));
        }
    }
    Ok(Code::Words(words))
}

fn unit_named(name: &str, units: &[(&str, u64)]) -> Option<u64> {
    units
        .iter()
        .find(|unit| unit.0.eq_ignore_ascii_case(name))
        .map(|unit| unit.1)
}

impl Given {
    fn parse(text: &str, named: impl Fn(&str) -> Option<usize>) -> Result<Self> {
        let (mut time, mut latency, mut op, mut offset, mut size, mut write_size) =
            (None, None, None, None, None, None);
        let (mut volume, mut pid, mut process, mut file) = (Vec::new(), None, None, None);
        for part in text.split(',').map(str::trim) {
            let fail = |cause: &str| Error::at(excerpt(part), cause);
            let (key, rest) = part
                .split_once('=')
                .ok_or_else(|| fail("expected KEY=COLUMN:UNIT"))?;
            let (column, unit) = rest.split_once(':').unwrap_or((rest, ""));
            let column = match column.parse::<usize>() {
                Ok(number @ 1..=MAX_COLUMNS) => number - 1,
                Ok(_) => return Err(fail("columns are numbered from 1 to 64")),
                Err(_) => named(column).ok_or_else(|| fail("no header names that column"))?,
            };
            let scaled = |unit: Option<u64>, cause| {
                unit.map(|unit| Some(Scaled { column, unit }))
                    .ok_or_else(|| fail(cause))
            };
            let span = || {
                scaled(
                    unit_named(&unit.replace('µ', "u"), &TIME_UNITS),
                    "expected a unit: s, ms, us, 100ns or ns",
                )
            };
            let length = || {
                let bytes =
                    unit_named(unit, &SIZE_UNITS).or(unit.parse().ok().filter(|&bytes| bytes > 0));
                scaled(
                    bytes,
                    "expected a unit: bytes, sectors, KiB or a number of bytes",
                )
            };
            let is_repeated = match key {
                "time" => std::mem::replace(&mut time, span()?).is_some(),
                "latency" => std::mem::replace(&mut latency, span()?).is_some(),
                "offset" => std::mem::replace(&mut offset, length()?).is_some(),
                "size" => std::mem::replace(&mut size, length()?).is_some(),
                "write_size" => std::mem::replace(&mut write_size, length()?).is_some(),
                "op" => op.replace((column, code(unit).map_err(|cause| Error::at(excerpt(part), cause))?)).is_some(),
                "pid" => pid.replace(column).is_some(),
                "process" => process.replace(column).is_some(),
                "file" => file.replace(column).is_some(),
                "volume" => {
                    volume.push(column);
                    false
                }
                _ => return Err(fail("the keys are time, latency, op, offset, size, write_size, volume, pid, process and file")),
            };
            if is_repeated {
                return Err(fail("this key is given twice"));
            }
        }
        Ok(Self {
            time,
            latency,
            op,
            offset,
            size,
            write_size,
            volume,
            pid,
            process,
            file,
        })
    }
}

impl Map {
    /// `named` finds a column by its name.
    pub(super) fn parse(text: &str, named: impl Fn(&str) -> Option<usize>) -> Result<Self> {
        let given = Given::parse(text, named)?;
        let (Some(op), Some(offset), Some(size)) = (given.op, given.offset, given.size) else {
            return Err(Error::new(
                "a map of columns needs op, offset and size, or --format for a format to change",
            ));
        };
        Ok(Self {
            time: given.time,
            latency: given.latency,
            op,
            offset,
            size,
            write_size: given.write_size,
            volume: given.volume,
            pid: given.pid,
            process: given.process,
            file: given.file,
            has_users_time: false,
        })
    }

    /// This map, with the columns of `text` in place of its own.
    pub(super) fn amended(
        &self,
        text: &str,
        named: impl Fn(&str) -> Option<usize>,
    ) -> Result<Self> {
        let given = Given::parse(text, named)?;
        Ok(Self {
            time: given.time.or(self.time),
            latency: given.latency.or(self.latency),
            op: given.op.unwrap_or_else(|| self.op.clone()),
            offset: given.offset.unwrap_or(self.offset),
            size: given.size.unwrap_or(self.size),
            write_size: given.write_size.or(self.write_size),
            volume: match given.volume.is_empty() {
                true => self.volume.clone(),
                false => given.volume,
            },
            pid: given.pid.or(self.pid),
            process: given.process.or(self.process),
            file: given.file.or(self.file),
            has_users_time: given.time.is_some(),
        })
    }

    /// In words, for the user to check.
    pub(super) fn units(&self) -> String {
        let name = |scaled: Scaled, units: &[(&str, u64)]| match units
            .iter()
            .find(|unit| unit.1 == scaled.unit)
        {
            Some(unit) => unit.0.to_owned(),
            None => format!("units of {} bytes", scaled.unit),
        };
        let times = self.time.map_or("no times".to_owned(), |time| {
            format!("times in {}", name(time, &TIME_UNITS))
        });
        let (offsets, sizes) = (name(self.offset, &SIZE_UNITS), name(self.size, &SIZE_UNITS));
        let reads = match &self.op.1 {
            Code::Words(words) => words
                .first()
                .filter(|word| word.1 == Op::Read && word.0.parse::<u8>().is_ok()),
            _ => None,
        };
        let reads = reads.map_or(String::new(), |word| format!(", {} is a read", word.0));
        format!("{times}, offsets in {offsets}, sizes in {sizes}{reads}")
    }
}
