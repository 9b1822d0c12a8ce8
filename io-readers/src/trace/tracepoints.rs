// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The kernel's block events, as tracefs, `trace-cmd report` and `perf script` print them:
//! `dd-93 [001] ..... 12.345678: block_rq_issue: 259,0 R 4096 () 800 + 8 be,0,4 [dd]`.

use super::collector::Collector;
use super::number::{decimal_time, sectors_to_bytes, whole, MICROSECOND, SECOND};
use super::parser::{Parser, Sample};
use super::record::{Action, Flags, Request};
use super::Format;
use crate::error::{excerpt, Error, Result};
use crate::input::Line;
use crate::{Nanos, Op};

const EVENTS: [(&str, Action); 8] = [
    ("block_bio_queue:", Action::Queue),
    ("block_bio_backmerge:", Action::Merge),
    ("block_bio_frontmerge:", Action::Merge),
    ("block_rq_issue:", Action::Dispatch),
    ("block_io_start:", Action::Start),
    ("block_rq_complete:", Action::Complete),
    ("block_rq_insert:", Action::Insert),
    ("block_rq_requeue:", Action::Requeue),
];

pub(super) struct Tracepoints(Format);

/// A line that is an event we use.
struct Event<'a> {
    action: Action,
    /// The task, the CPU and the time.
    context: &'a str,
    /// The device, and the rest.
    device: &'a str,
    detail: &'a str,
}

fn first_word(text: &str) -> (&str, &str) {
    let text = text.trim_start();
    text.split_once(char::is_whitespace).unwrap_or((text, ""))
}

fn is_device(word: &str) -> bool {
    word.split_once(',')
        .is_some_and(|(major, minor)| major.parse::<u32>().is_ok() && minor.parse::<u32>().is_ok())
}

impl<'a> Event<'a> {
    fn find(line: &'a str) -> Option<Self> {
        let named = line.match_indices("block_").find_map(|(at, _)| {
            let (context, rest) = line.split_at(at);
            let (detail, action) = EVENTS
                .iter()
                .find_map(|event| Some((rest.strip_prefix(event.0)?, event.1)))?;
            let (device, detail) = first_word(detail);
            Some(Self {
                action,
                context: context.trim_end_matches("block:"),
                device,
                detail,
            })
        });
        // The `blk` tracer has blktrace's letter after the device instead.
        named.or_else(|| {
            line.match_indices(": ").find_map(|(at, _)| {
                let (context, rest) = line.split_at(at + 1);
                let (device, rest) = first_word(rest);
                let (letter, detail) = first_word(rest);
                let follows_time = context
                    .trim_end_matches(':')
                    .ends_with(|last: char| last.is_ascii_digit());
                let action =
                    Action::from_letter(letter).filter(|_| follows_time && is_device(device))?;
                Some(Self {
                    action,
                    context,
                    device,
                    detail,
                })
            })
        })
    }

    /// The time, and what stands before it.
    fn time(&self) -> Result<(Nanos, &'a str)> {
        let stamped = self
            .context
            .rsplit_once(':')
            .map(|(stamped, _)| stamped.trim_end());
        let stamped = stamped.ok_or_else(|| Error::new("the event has no time"))?;
        let (before, time) = stamped
            .rsplit_once(char::is_whitespace)
            .unwrap_or(("", stamped));
        let time = match time
            .trim_end_matches(['+', '!', '#', '*', '@', '$'])
            .strip_suffix("us")
        {
            Some(micros) => decimal_time(micros, MICROSECOND)?,
            None if time.contains(['.', ',']) => decimal_time(time, SECOND)?,
            None => {
                return Err(Error::new(format!(
                    "the time {} has no unit: set trace_clock to local, global or mono",
                    excerpt(time)
                )))
            }
        };
        Ok((time, before))
    }

    /// The operation's letters, the first sector and the count of sectors.
    fn range(&self) -> Result<(&'a str, &'a str, &'a str)> {
        let field = |key| {
            self.detail
                .split_whitespace()
                .find_map(|word| word.strip_prefix(key))
        };
        if !is_device(self.device) {
            // Raw fields, which trace-cmd prints where it cannot format an event.
            let raw = field("rwbs=").zip(field("sector=").zip(field("nr_sector=")));
            let raw = raw.map(|(rwbs, (sector, count))| (rwbs, sector, count));
            return raw.ok_or_else(|| Error::new("expected MAJOR,MINOR after the event's name"));
        }
        let (rwbs, rest) = first_word(self.detail);
        let fields = rest.split_once('[').map(|(fields, _)| fields);
        let fields = fields.ok_or_else(|| Error::new("expected SECTOR + LENGTH [PROCESS]"))?;
        Ok(match fields.split_once(" + ") {
            Some((before, after)) => (
                rwbs,
                before.rsplit(' ').next().unwrap_or_default(),
                first_word(after).0,
            ),
            None => (rwbs, "0", "0"),
        })
    }

    fn device(&self) -> String {
        let words = [self.device]
            .into_iter()
            .chain(self.detail.split_whitespace());
        let raw = words
            .filter_map(|word| word.strip_prefix("dev="))
            .find_map(|number| whole::<u32>("device", number).ok());
        raw.map_or_else(
            || self.device.to_owned(),
            |number| format!("{},{}", number >> 20, number & 0xf_ffff),
        )
    }
}

/// The name and id of the task, and the CPU: `dd-93 (93) [001] .....`, `dd-93 1.....` or perf's
/// `dd 93 [001]`.
fn task(text: &str) -> (&str, Option<u32>, Option<u32>) {
    let bracketed = text
        .rsplit_once('[')
        .and_then(|(task, rest)| Some((task, rest.split_once(']')?.0.parse().ok()?)));
    let (task, cpu) = match (bracketed, text.trim_end().rsplit_once(' ')) {
        (Some((task, cpu)), _) => (task, Some(cpu)),
        (None, Some((task, flags)))
            if !flags.ends_with(|last: char| last.is_ascii_digit()) || flags.contains('.') =>
        {
            (
                task,
                flags
                    .split(|next: char| !next.is_ascii_digit())
                    .next()
                    .and_then(|cpu| cpu.parse().ok()),
            )
        }
        _ => (text, None),
    };
    let task = task.trim();
    let task = task
        .strip_suffix(')')
        .and_then(|task| task.rsplit_once('('))
        .map_or(task, |(task, _)| task.trim_end());
    let (name, pid) = task.rsplit_once(['-', ' ']).unwrap_or(("", task));
    (
        name.trim(),
        pid.split('/').next().and_then(|pid| pid.parse().ok()),
        cpu,
    )
}

impl Tracepoints {
    pub(super) fn recognise(sample: &Sample, wanted: Option<Format>) -> Option<Self> {
        if let Some(format @ (Format::Ftrace | Format::TraceCmd | Format::Perf)) = wanted {
            return Some(Self(format));
        }
        let any = |test: fn(&str) -> bool| {
            sample
                .lines
                .iter()
                .chain(&sample.comments)
                .any(|line| test(line))
        };
        if any(|line| line.contains("block:block_")) {
            Some(Self(Format::Perf))
        } else if any(|line| line.starts_with("cpus=")) {
            Some(Self(Format::TraceCmd))
        } else {
            any(|line| line.starts_with("# tracer:") || Event::find(line).is_some())
                .then_some(Self(Format::Ftrace))
        }
    }
}

impl Parser for Tracepoints {
    fn format(&self) -> Format {
        self.0
    }

    fn units(&self) -> String {
        "times in s, offsets in sectors, sizes in sectors".to_owned()
    }

    fn line(&mut self, line: &Line, collector: &mut Collector) -> Result<()> {
        // Any other event, or a call chain, can stand between ours.
        let Some(event) = Event::find(line.text) else {
            if line.text.starts_with("CPU:") || line.text.contains("PERF_RECORD_LOST") {
                collector.note_losses(line.text);
            }
            return Ok(());
        };
        if !collector.admits(event.action) {
            return Ok(());
        }
        let (time, before) = event.time()?;
        let (rwbs, sector, count) = event.range()?;
        let (offset, bytes) = match whole("length", count)? {
            0 => (0, 0),
            count => (
                sectors_to_bytes(whole("sector", sector)?)?,
                sectors_to_bytes(count)?,
            ),
        };
        let (name, process, cpu) = task(before);
        if let Some(pid) = process {
            collector.name_process(pid, name);
        }
        let volume = collector.volume(&event.device())?;
        let request = Request {
            process,
            cpu,
            ..Request::new(time, Op::Read, offset, bytes, volume)
        };
        collector.block_event(event.action, Flags::from_rwbs(rwbs)?, request)
    }

    fn comment(&mut self, text: &str, collector: &mut Collector) {
        let overwritten = || {
            let counts = first_word(text.split_once("entries-in-buffer/entries-written:")?.1).0;
            let (kept, written) = counts.split_once('/')?;
            written.parse::<u64>().ok()?.checked_sub(kept.parse().ok()?)
        };
        collector.dropped(overwritten().unwrap_or(0));
    }
}
