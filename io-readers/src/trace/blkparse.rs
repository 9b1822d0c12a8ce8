// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The default text of blkparse: `8,0 3 1 0.000000299 1867 Q WS 763360912 + 8 [name]`.

use super::collector::Collector;
use super::number::{decimal_time, sectors_to_bytes, whole, HEADROOM, SECOND};
use super::parser::Parser;
use super::record::{Action, Flags, Request};
use super::Format;
use crate::error::{excerpt, Error, Result};
use crate::input::Line;
use crate::{Nanos, Op};

/// How the lines begin that blktrace and blkparse print around the events.
const COMMENTARY: [&str; 16] = [
    "Input file",
    "CPU",
    "Total",
    "Read",
    "Write",
    "PC ",
    "IO unplugs",
    "Throughput",
    "Events",
    "Skips",
    "===",
    "You have",
    "Consider",
    "Allocation wait",
    "Dispatch wait",
    "Completion wait",
];

#[derive(Default)]
pub(super) struct Blkparse {
    begun: bool,
    in_summary: bool,
}

fn begins_with_device(line: &str) -> bool {
    let device = line
        .split_whitespace()
        .next()
        .and_then(|word| word.split_once(','));
    device
        .is_some_and(|(major, minor)| major.parse::<u32>().is_ok() && minor.parse::<u32>().is_ok())
}

pub(super) fn is_event(line: &str) -> bool {
    let action = line.split_whitespace().nth(5);
    begins_with_device(line)
        && action.is_some_and(|action| action.chars().all(|c| c.is_ascii_alphabetic()))
}

/// blkparse counts from its first event, in an unsigned number whose seconds it cuts to 32 bits.
/// An event of another CPU that came earlier is thus printed as just under this.
const WRAPPED_ZERO: Nanos = Nanos(1_266_874_889_709_551_616);

fn time(text: &str) -> Result<Nanos> {
    let time = decimal_time(text, SECOND)? + HEADROOM;
    let is_before_zero = (WRAPPED_ZERO..WRAPPED_ZERO + HEADROOM).contains(&time);
    Ok(if is_before_zero {
        time - WRAPPED_ZERO
    } else {
        time
    })
}

fn event(line: &Line, collector: &mut Collector) -> Result<()> {
    let (fields, name) = line.text.split_once('[').unwrap_or((line.text, ""));
    let mut words = fields.split_whitespace();
    let mut next = |what| {
        words
            .next()
            .ok_or_else(|| Error::new(format!("the {what} is missing")))
    };
    let volume = collector.volume(next("device")?)?;
    let cpu = whole("CPU", next("CPU")?)?;
    // blkparse prints this unsigned number as a signed one.
    let sequence: i64 = whole("sequence number", next("sequence number")?)?;
    let time = time(next("time")?)?;
    let pid = whole("process id", next("process id")?)?;
    let (action, rwbs) = (next("action")?, next("operation")?);
    collector.sequence(volume, cpu, sequence as u32);
    let action = match (Action::from_letter(action), action) {
        (Some(action), _) if collector.admits(action) => action,
        (Some(_), _)
        | (
            _,
            "A" | "B" | "G" | "P" | "S" | "T" | "U" | "UT" | "X" | "m" | "Z" | "ZA" | "ZP" | "ZU",
        ) => return Ok(()),
        _ => {
            return Err(Error::new(format!(
                "the action {} is unknown",
                excerpt(action)
            )))
        }
    };
    let name = name.strip_suffix(']');
    let (offset, bytes) = match (words.next(), words.next(), words.next()) {
        (Some(sector), Some("+"), Some(count)) if name.is_some() || line.terminated => {
            let sector = whole("sector", sector)?;
            match whole("length", count)? {
                0 => (0, 0),
                count => (sectors_to_bytes(sector)?, sectors_to_bytes(count)?),
            }
        }
        // A flush has no range; a pass-through command has a length and its bytes in brackets.
        (_, None, _) if name.is_some() => (0, 0),
        (first, second, _)
            if name.is_some()
                && [first, second]
                    .iter()
                    .flatten()
                    .any(|word| word.starts_with('(')) =>
        {
            (0, 0)
        }
        _ => return Err(Error::new("expected SECTOR + LENGTH [PROCESS]")),
    };
    // These have an error code where the others have the name.
    if !matches!(action, Action::Requeue | Action::Complete) {
        collector.name_process(pid, name.unwrap_or_default());
    }
    let request = Request {
        process: Some(pid),
        cpu: Some(cpu),
        ..Request::new(time, Op::Read, offset, bytes, volume)
    };
    collector.block_event(action, Flags::from_rwbs(rwbs)?, request)
}

impl Parser for Blkparse {
    fn format(&self) -> Format {
        Format::Blkparse
    }

    fn units(&self) -> String {
        "times in s, offsets in sectors, sizes in sectors".to_owned()
    }

    fn line(&mut self, line: &Line, collector: &mut Collector) -> Result<()> {
        let text = line.text;
        if begins_with_device(text) || text.split_whitespace().any(|word| word == "+") {
            (self.begun, self.in_summary) = (true, false);
            return match begins_with_device(text) {
                true => event(line, collector),
                false => Err(Error::new(format!(
                    "expected MAJOR,MINOR at the start of {}",
                    excerpt(text)
                ))),
            };
        }
        if let Some((_, rest)) = text.split_once("(dropped ") {
            let count = rest.split(')').next().unwrap_or_default();
            collector.dropped(whole("count of dropped events", count)?);
        }
        // With -s, the summary opens with a process: `name (pid)`.
        let opens_summary = text.ends_with("):")
            || (text.ends_with(')') && !text.starts_with(|c: char| c.is_ascii_digit()));
        self.in_summary |= opens_summary;
        if !self.begun || self.in_summary || COMMENTARY.iter().any(|start| text.starts_with(start))
        {
            return Ok(());
        }
        Err(Error::new(format!(
            "{} is neither an event nor part of the summary",
            excerpt(text)
        )))
    }
}
