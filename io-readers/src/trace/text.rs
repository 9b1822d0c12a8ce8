// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tells the text formats apart, and feeds their lines to a parser.

use super::blkparse::{self, Blkparse};
use super::collector::Collector;
use super::iolog::Iolog;
use super::parser::{Parser, Sample};
use super::record::Source;
use super::table::{Columns, Etw, Table};
use super::tracepoints::Tracepoints;
use super::{Format, Options};
use crate::error::{excerpt, Error, Result};
use crate::input::{self, Input};

/// How many lines the choice of format rests on.
const SAMPLE_LINES: usize = 200;

/// Files that a tool must first turn into text.
const RECORDINGS: [(&[u8], &str); 5] = [
    (
        b"PERFILE2",
        "this is perf's own recording: give the output of `perf script`",
    ),
    (
        b"\x17\x08Dtracing",
        "this is trace-cmd's own recording: give the output of `trace-cmd report`",
    ),
    (b"7z\xbc\xaf", "this is a 7z archive: unpack it"),
    (b"Rar!\x1a", "this is a RAR archive: unpack it"),
    (
        b"\x04\x22\x4d\x18",
        "this is lz4 data: give the output of `lz4cat`",
    ),
];

fn is_content(line: &str) -> bool {
    // A spreadsheet's errors begin as comments do, but stand for a number that was lost.
    const LOST_NUMBERS: [&str; 7] = [
        "#DIV/0!", "#N/A", "#NAME?", "#NULL!", "#NUM!", "#REF!", "#VALUE!",
    ];
    let is_comment =
        line.starts_with('#') && !LOST_NUMBERS.iter().any(|error| line.starts_with(error));
    !line.is_empty() && !is_comment && !line.starts_with("```")
}

fn boxed(parser: impl Parser + 'static) -> Box<dyn Parser> {
    Box::new(parser)
}

/// The warning for a trace that is read without the user's map.
pub(super) fn unmapped(format: Format) -> String {
    format!("the map of columns does not fit it, so it was read as {format}")
}

/// One map serves all the traces of a run, so one that it does not fit is read as what it is.
fn mapped_parser(
    sample: &Sample,
    wanted: Option<Format>,
    columns: &Columns,
    warnings: &mut Vec<String>,
) -> Result<Box<dyn Parser>> {
    if let Some(format) = wanted.filter(|_| !columns.is_whole()) {
        return Table::amended(sample, format, columns).map(boxed);
    }
    let mapped = Table::mapped(sample, columns);
    if columns.is_whole() && !mapped.as_ref().is_ok_and(|table| table.fits(sample)) {
        if let Ok(parser) = parser_for(sample, wanted) {
            warnings.push(unmapped(parser.format()));
            return Ok(parser);
        }
    }
    mapped.map(boxed)
}

fn parser_for(sample: &Sample, wanted: Option<Format>) -> Result<Box<dyn Parser>> {
    let Some(first) = sample.lines.first() else {
        return Err(Error::new("the trace is empty"));
    };
    let is_blkparse = sample.lines.iter().any(|line| blkparse::is_event(line));
    let marked = [
        Iolog::recognise(&sample.lines).map(boxed),
        is_blkparse.then(|| boxed(Blkparse::default())),
        Tracepoints::recognise(sample, wanted).map(boxed),
        Etw::recognise(sample).map(boxed),
    ];
    let mut marked = marked.into_iter().flatten();
    if let Some(parser) =
        marked.find(|parser| wanted.is_none_or(|wanted| wanted == parser.format()))
    {
        return Ok(parser);
    }
    let first = excerpt(first);
    Table::recognise(sample, wanted)?.map(boxed).ok_or_else(|| match wanted {
        Some(Format::Table) => Error::new("no header names the columns with their units: give --columns"),
        Some(wanted) => Error::new(format!("this is not {wanted}: it begins {first}")),
        None => Error::new(format!(
            "this is no known trace: it begins {first}. If it is a table of requests, with numbers in \
             plain digits, say which column is which with --columns. Text must be UTF-8, or UTF-16 \
             with a byte-order mark"
        )),
    })
}

/// The parser for a text. It looks only at the start.
pub(super) fn choose(
    input: &Input,
    options: &Options,
    warnings: &mut Vec<String>,
) -> Result<Box<dyn Parser>> {
    if let Some((_, advice)) = RECORDINGS
        .iter()
        .find(|recording| input.head().starts_with(recording.0))
    {
        return Err(Error::at(&input.name, advice));
    }
    let head = String::from_utf8_lossy(input.whole_lines_of_head());
    let lines = || head.lines().map(input::trim);
    let comments = lines()
        .take_while(|line| !is_content(line))
        .filter(|line| line.starts_with('#'));
    let sample = Sample {
        lines: lines()
            .filter(|line| is_content(line))
            .take(SAMPLE_LINES)
            .collect(),
        comments: comments.take(SAMPLE_LINES).collect(),
    };
    let parser = match &options.columns {
        Some(columns) if !sample.lines.is_empty() => {
            mapped_parser(&sample, options.format, columns, warnings)
        }
        _ => parser_for(&sample, options.format),
    };
    parser.map_err(|cause| Error::at(&input.name, cause))
}

/// Whether a file that came with a trace is only a README, a list of checksums or the like.
pub(super) fn is_prose(input: &Input) -> bool {
    let head = String::from_utf8_lossy(input.head());
    let is_number = |word: &&str| word.starts_with(|first: char| first.is_ascii_digit());
    let is_record = |line: &&str| {
        line.split([' ', '\t', ',', ';', '|', '"'])
            .filter(is_number)
            .count()
            >= 3
    };
    let lines = || {
        head.lines()
            .map(input::trim)
            .filter(|line| is_content(line))
    };
    let is_marked = |format| {
        matches!(
            format,
            Format::Etw | Format::Perf | Format::Ftrace | Format::Iolog2 | Format::Iolog3
        )
    };
    lines().filter(is_record).count() * 3 < lines().count().max(1)
        && !choose(input, &Options::default(), &mut Vec::new())
            .is_ok_and(|parser| is_marked(parser.format()))
}

pub(super) fn read(
    input: Input,
    mut parser: Box<dyn Parser>,
    collector: &mut Collector,
) -> Result<Source> {
    let cut_off = input.cut_off();
    let mut lines = input.lines();
    let mut count = 0u64;
    while let Some(line) = lines.next()? {
        count += 1;
        if !is_content(line.text) {
            parser.comment(line.text, collector);
            continue;
        }
        match parser.line(&line, collector) {
            Ok(()) => {}
            Err(cause) if line.terminated => return Err(Error::at(lines.place(), cause)),
            Err(cause) => {
                let warning = format!(
                    "the end is cut off: 1 incomplete record, line {count}, was left out ({cause})"
                );
                collector.warnings.push(warning);
            }
        }
    }
    if cut_off.get() {
        collector.warnings.push(format!(
            "the compressed data is cut off after {count} whole lines"
        ));
    }
    Ok(Source {
        format: parser.format(),
        units: parser.units(),
        timed: parser.is_timed(),
    })
}
