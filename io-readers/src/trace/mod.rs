// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Block traces: recognised by content, and read in one pass.

mod binary;
mod blkparse;
mod collector;
mod files;
mod format;
mod iolog;
mod number;
mod parser;
mod record;
mod stats;
mod table;
mod text;
mod timings;
mod tracepoints;

use std::path::Path;

use crate::archive;
use crate::error::{Error, Result};
use crate::input::Input;
use collector::Collector;
pub use format::{Events, FlowBy, Format};
use record::Source;
pub use record::{Record, Sink, Summary};
pub use stats::{Counts, FlowCounts, Stats};
pub use table::Columns;
pub use timings::Timings;

/// How to read a trace.
#[derive(Clone, Copy, Debug, Default)]
#[non_exhaustive]
pub struct Options {
    /// The format, where the content is not to decide.
    pub format: Option<Format>,
    /// What makes a flow.
    pub flow_by: FlowBy,
    /// Which column is which. A whole map is for any table that it fits. With `format`, a map of
    /// some columns changes those of that format.
    pub columns: Option<Columns>,
    /// For the block layer's events, the kind to count. By default it is the earliest that is there.
    pub events: Option<Events>,
}

/// A path, opened far enough to tell what it is.
pub enum Opened {
    /// One binary file, or one for each CPU.
    Blktrace {
        /// The first file.
        first: Input<'static>,
        /// The files still to open.
        others: Vec<std::path::PathBuf>,
        /// Says that files of the same set go unread.
        warning: Option<String>,
    },
    /// Anything else, in UTF-8.
    Text(Input<'static>),
    /// A tar or zip archive, whose files are read as one trace.
    Archive(Input<'static>),
}

impl Opened {
    /// Opens a file, the folder or prefix of blktrace's files, or `-` for standard input.
    pub fn open(path: &Path) -> Result<Self> {
        let Some(mut set) = files::per_cpu_set(path)? else {
            let mut opened = Self::from_input(Input::open(path)?)?;
            if let Self::Blktrace { warning, .. } = &mut opened {
                *warning = files::unread_siblings(path);
            }
            return Ok(opened);
        };
        Ok(Self::Blktrace {
            first: Input::open(&set.remove(0))?,
            others: set,
            warning: None,
        })
    }

    pub(crate) fn from_input(input: Input<'static>) -> Result<Self> {
        if crate::input::Archive::of(input.head()).is_some() {
            return Ok(Self::Archive(input));
        }
        if !binary::recognises(input.head()) {
            return input.into_text().map(Self::Text);
        }
        Ok(Self::Blktrace {
            first: input,
            others: Vec::new(),
            warning: None,
        })
    }

    /// Sends every request to `sink`. `name` stands for the whole trace.
    pub fn read(self, name: &str, options: Options, sink: &mut dyn Sink) -> Result<Summary> {
        let mut collector = Collector::new(name, &options, sink);
        let source = match self {
            Self::Text(input) => {
                let parser = text::choose(&input, &options, &mut collector.warnings)?;
                text::read(input, parser, &mut collector)?
            }
            Self::Archive(input) => read_archive(input, &options, &mut collector)?,
            Self::Blktrace {
                first,
                others,
                warning,
            } => {
                collector.warnings.extend(warning);
                let source = read_binary(first, &options, &mut collector)?;
                for path in others {
                    binary::read(Input::open(&path)?, &mut collector)?;
                }
                source
            }
        };
        collector.finish(source)
    }
}

fn read_binary(input: Input, options: &Options, collector: &mut Collector) -> Result<Source> {
    if let Some(format) = options.format.filter(|&format| format != Format::Blktrace) {
        return Err(Error::at(
            input.name,
            format!("this is binary blktrace data, not {format}"),
        ));
    }
    if options.columns.is_some() {
        collector.warnings.push(text::unmapped(Format::Blktrace));
    }
    binary::read(input, collector)?;
    Ok(Source {
        format: Format::Blktrace,
        units: "times in ns, offsets in sectors, sizes in bytes".to_owned(),
        timed: true,
    })
}

/// Reads every file that is a trace, and names the others, such as a README, in a warning.
fn read_archive(input: Input, options: &Options, collector: &mut Collector) -> Result<Source> {
    let name = input.name.clone();
    let (mut read, mut count, mut passed_over) = (None::<Source>, 0, Vec::new());
    let whole = archive::each_file(input, &mut |file| {
        let name = file.name.clone();
        let source = if binary::recognises(file.head()) {
            read_binary(file, options, collector)?
        } else {
            let file = file.into_text()?;
            if text::is_prose(&file) {
                passed_over.push(name);
                return Ok(());
            }
            let parser = text::choose(&file, options, &mut collector.warnings)?;
            text::read(file, parser, collector)?
        };
        count += 1;
        match read.get_or_insert(source.clone()) {
            first if *first == source => Ok(()),
            first => Err(Error::at(
                name,
                format!(
                    "this is {}, and an earlier file is {}: unpack them",
                    source.format, first.format
                ),
            )),
        }
    })?;
    if count > 1 {
        collector
            .warnings
            .push(format!("{count} files were read as one trace"));
    }
    if !whole {
        collector.warnings.push("the archive is cut off".to_owned());
    }
    let first = passed_over.first().map(|first| {
        format!(
            "{} of its files are no traces, such as {first}",
            passed_over.len()
        )
    });
    collector.warnings.extend(first.clone());
    read.ok_or_else(|| {
        Error::at(
            name,
            first.unwrap_or("the archive holds no files".to_owned()),
        )
    })
}

/// What to call the trace at `path`.
pub fn name_of(path: &Path) -> String {
    match path.file_name() {
        Some(name) if name == "-" => "stdin".to_owned(),
        Some(name) => name.to_string_lossy().into_owned(),
        None => path.display().to_string(),
    }
}
