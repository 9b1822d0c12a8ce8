// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A trace flow of MQSim's, written again as the requests that MQSim would make of it.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::{Path, PathBuf};

use anyhow::{ensure, Result};
use io_readers::error::excerpt;
use io_readers::{Error, Op};
use ssd_model::trace::{self, Format, Opened, Record, Sink};

use super::xml::Values;
use super::Notes;

/// Of a trace that is repeated, whose copy could otherwise fill any disk.
const MAX_REPEATED_REQUESTS: u64 = 100_000_000;

pub(super) struct Trace {
    path: PathBuf,
    percent: u64,
    rounds: u64,
}

struct Each<F>(F);

impl<F: FnMut(Record) -> io_readers::Result<()>> Sink for Each<F> {
    fn record(&mut self, _: usize, record: Record) -> io_readers::Result<()> {
        self.0(record)
    }

    /// Only the block layer's events are read again, and MQSim's format has none.
    fn restart(&mut self) {}
}

impl Trace {
    pub(super) fn read(values: &Values, folder: &Path, notes: &mut Notes) -> Result<Self> {
        let given = values
            .text("File_Path")
            .unwrap_or_default()
            .replace('\\', "/");
        let places = [Path::new(".").join(&given), folder.join(&given)];
        let path = places.into_iter().find(|path| path.is_file());
        let path = path.ok_or_else(|| {
            let cause = format!(
                "no file {} is here, or beside the workload",
                excerpt(&given)
            );
            values.error("File_Path", cause)
        })?;
        if values.word("Time_Unit", "NANOSECOND MICROSECOND PICOSECOND")? != "NANOSECOND" {
            notes.add(
                "Time_Unit",
                "times are read as nanoseconds, as MQSim reads them whatever this says",
            );
        }
        let rounds = values.number("Relay_Count", 1..=10_000, 1)?;
        let percent = values.number("Percentage_To_Be_Executed", 1..=u64::MAX, 100)?;
        if rounds > 1 && percent < 100 {
            notes.add(
                "Percentage_To_Be_Executed",
                "a trace that is repeated runs whole, as in MQSim",
            );
        }
        Ok(Self {
            path,
            percent: if rounds > 1 { 100 } else { percent.min(100) },
            rounds,
        })
    }

    /// Returns the reader's warnings.
    fn each(&self, take: impl FnMut(Record) -> io_readers::Result<()>) -> Result<Vec<String>> {
        let mut options = trace::Options::default();
        options.format = Some(Format::Mqsim);
        let name = self.path.display().to_string();
        let summary = Opened::open(&self.path)?.read(&name, options, &mut Each(take))?;
        Ok(summary.warnings)
    }

    /// MQSim puts all of a trace's devices in one space of `room` bytes, and wraps offsets into it.
    pub(super) fn write(&self, to: &Path, room: u64, notes: &mut Notes) -> Result<()> {
        let (mut count, mut last_ns) = (0, 0);
        let warnings = self.each(|record| {
            count += 1;
            last_ns = last_ns.max(record.time.0);
            Ok(())
        })?;
        warnings.iter().for_each(|it| notes.add("File_Path", it));
        let (name, mut left) = (
            self.path.display(),
            count * self.rounds * self.percent / 100,
        );
        ensure!(left > 0, "{name}: {}% of it is no request", self.percent);
        ensure!(
            self.rounds == 1 || left <= MAX_REPEATED_REQUESTS,
            "{name}: Relay_Count makes {left} requests, and the limit is {MAX_REPEATED_REQUESTS}; \
             replay's --duration loops a trace without a copy"
        );
        let mut file = BufWriter::new(File::create(to)?);
        // With its units named, no reader is left in doubt of them.
        writeln!(file, "time_ns,op,offset_bytes,size_bytes")?;
        for round in 0..self.rounds {
            self.each(|Record { time, command, .. }| {
                let Some(rest) = left.checked_sub(1) else {
                    return Ok(());
                };
                left = rest;
                let bytes = u64::from(command.bytes);
                let offset = (command.offset % room).min(room.saturating_sub(bytes));
                let ns = last_ns.saturating_mul(round).saturating_add(time.0);
                let op = if command.op == Op::Read { "R" } else { "W" };
                writeln!(file, "{ns},{op},{offset},{bytes}").map_err(Error::new)
            })?;
        }
        Ok(file.flush()?)
    }
}
