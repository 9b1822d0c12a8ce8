// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The formats with one request in each row. One reader serves them all: [`layouts`] has a row
//! for each, and a user can give the same kind of [`map`].

mod cells;
mod doubt;
mod etw;
mod guess;
mod header;
mod layouts;
mod map;
mod row;

use super::collector::Collector;
use super::parser::{Parser, Sample};
use super::Format;
use crate::error::{Error, Result};
use crate::input::Line;
use crate::Nanos;
pub(super) use etw::Etw;
use guess::Choice;
use layouts::Trait;
pub use map::Columns;

pub(super) struct Table {
    choice: Choice,
    begun: bool,
    /// The last line before the data. Files that were joined repeat it.
    header: String,
    volume: String,
    /// When the next request arrives, where each row says how long that is after its own.
    clock: Nanos,
}

impl Table {
    fn new(choice: Choice) -> Self {
        Self {
            choice,
            begun: false,
            header: String::new(),
            volume: String::new(),
            clock: Nanos::ZERO,
        }
    }

    /// `None` for no known table, and an error where the format is in doubt.
    pub(super) fn recognise(sample: &Sample, wanted: Option<Format>) -> Result<Option<Self>> {
        Ok(guess::choose(sample, wanted)?.map(Self::new))
    }

    /// By a whole map.
    pub(super) fn mapped(sample: &Sample, columns: &Columns) -> Result<Self> {
        guess::by_user(sample, columns).map(Self::new)
    }

    /// As `format`, but for the columns in the map.
    pub(super) fn amended(sample: &Sample, format: Format, columns: &Columns) -> Result<Self> {
        guess::amended(sample, format, columns).map(Self::new)
    }

    /// Whether it can read any row of the sample.
    pub(super) fn fits(&self, sample: &Sample) -> bool {
        let Choice {
            reading,
            delimiter,
            gaps,
            ..
        } = &self.choice;
        let is_row = |line: &&str| reading.row(&reading.cells(line, *delimiter, gaps)).is_ok();
        sample.lines.iter().any(is_row)
    }
}

impl Parser for Table {
    fn format(&self) -> Format {
        self.choice.reading.layout.format
    }

    fn units(&self) -> String {
        self.choice.reading.map.units()
    }

    fn is_timed(&self) -> bool {
        self.choice.reading.map.time.is_some()
    }

    fn line(&mut self, line: &Line, collector: &mut Collector) -> Result<()> {
        let Choice {
            reading,
            delimiter,
            gaps,
            guessed,
        } = &self.choice;
        let cells = reading.cells(line.text, *delimiter, gaps);
        let mut row = match reading.row(&cells) {
            Ok(row) => row,
            Err(_) if cells.used().is_empty() || line.text == self.header => return Ok(()),
            // biosnoop's row for a request whose start it missed: no disk, and no true sector.
            Err(_) if reading.layout.format == Format::Biosnoop && cells.used().contains(&"?") => {
                collector.dropped(1);
                return Ok(());
            }
            Err(cause) if cells.looks_like_data() => return Err(cause),
            Err(_) if !self.begun && !reading.is_broken_record(line.text, &cells) => {
                line.text.clone_into(&mut self.header);
                return Ok(());
            }
            Err(_) if reading.layout.is(Trait::Chatty) => {
                collector.note_losses(line.text);
                return Ok(());
            }
            Err(cause) => return Err(cause),
        };
        if !line.terminated && cells.count() < reading.width {
            return Err(Error::new("the row has fewer fields than the header"));
        }
        if *guessed && row.offset > doubt::MAX_GUESSED_OFFSET {
            let format = reading.layout.format;
            return Err(Error::new(format!(
                "as {format} this offset is beyond 1 PiB: if that is right, give --format"
            )));
        }
        if reading.layout.is(Trait::Relative) {
            let next = Nanos(self.clock.0.saturating_add(row.time.0));
            row.time = std::mem::replace(&mut self.clock, next);
        }
        self.begun = true;
        reading.deliver(row, &cells, &mut self.volume, collector)
    }
}
