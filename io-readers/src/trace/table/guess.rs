// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Decides how to read a table: by the user's map, by its header, or by the one format that fits.

use super::cells::{gaps, Cells, DELIMITERS};
use super::doubt;
use super::header::Header;
use super::layouts::{Layout, Trait, CUSTOM, LAYOUTS};
use super::map::{Columns, Map};
use super::row::{Reading, Row};
use crate::error::{excerpt, Error, Result};
use crate::trace::parser::Sample;
use crate::trace::Format;

const ADVICE: &str = "give --format, or say which column is which with --columns";

pub(super) struct Choice {
    pub reading: Reading,
    pub delimiter: char,
    /// Columns to drop from every row.
    pub gaps: Vec<usize>,
    /// Nothing but the rows themselves spoke for it.
    pub guessed: bool,
}

/// The sample, under one delimiter.
struct View<'a> {
    delimiter: char,
    /// The lines above the data that may name its columns, nearest first, and whether each is a
    /// comment.
    headers: Vec<(Header, bool)>,
    lines: Vec<&'a str>,
    cells: Vec<Cells<'a>>,
}

impl<'a> View<'a> {
    fn new(sample: &Sample<'a>, delimiter: char) -> Self {
        let is_data = |line: &&str| Cells::split(line, delimiter).looks_like_data();
        let above = sample
            .lines
            .iter()
            .copied()
            .take_while(|line| !is_data(line));
        let comments = sample
            .comments
            .iter()
            .map(|line| (line.trim_start_matches('#').trim(), true));
        let headers = comments.chain(above.map(|line| (line, false)));
        let mut headers: Vec<_> = headers
            .map(|(line, comment)| (Header::new(line, delimiter), comment))
            .collect();
        headers.reverse();
        let lines: Vec<_> = sample.lines.iter().copied().filter(is_data).collect();
        let cells = lines
            .iter()
            .map(|line| Cells::split(line, delimiter))
            .collect();
        Self {
            delimiter,
            headers,
            lines,
            cells,
        }
    }

    fn rows(&self, reading: &Reading, gaps: &[usize]) -> Vec<Row> {
        let row = |line: &&str| reading.row(&reading.cells(line, self.delimiter, gaps)).ok();
        self.lines.iter().filter_map(row).collect()
    }

    fn choose(&self, reading: Reading) -> Choice {
        Choice {
            reading,
            delimiter: self.delimiter,
            gaps: Vec::new(),
            guessed: false,
        }
    }

    /// The first header under which `map` finds its columns.
    fn by_name(
        &self,
        layout: &'static Layout,
        map: impl Fn(&Header) -> Option<Map>,
    ) -> Option<Reading> {
        self.headers.iter().find_map(|(header, _)| {
            Some(Reading {
                layout,
                map: map(header)?,
                width: header.names.len(),
                by_name: true,
            })
        })
    }

    /// Why the lines above the data speak against a reading by position.
    fn objection(&self, reading: &Reading) -> Option<String> {
        let strict = reading.layout.is(Trait::Numeric);
        self.headers
            .iter()
            .enumerate()
            .find_map(|(distance, (header, comment))| {
                let count = header.names.len();
                let lines_up = count == reading.width
                    || (count > reading.width
                        && self.cells.iter().any(|row| row.used().len() == count));
                if lines_up && (header.is_telling() || (distance == 0 && !comment)) {
                    let name = header.contradiction(&reading.map, strict)?;
                    return Some(format!(
                        "the header has {} in another place, unit or sense",
                        excerpt(name)
                    ));
                }
                (header.is_telling() && header.names_another_unit(&reading.map))
                    .then(|| format!("the header {} names other units", excerpt(&header.line)))
            })
    }
}

pub(super) fn by_user(sample: &Sample, columns: &Columns) -> Result<Choice> {
    let views = DELIMITERS.map(|delimiter| View::new(sample, delimiter));
    let text = columns.to_string();
    let unnamed = Map::parse(&text, |_| None);
    let readings = views.iter().filter_map(|view| {
        let reading = match &unnamed {
            Ok(map) => Reading {
                layout: &CUSTOM,
                map: map.clone(),
                width: 0,
                by_name: true,
            },
            Err(_) => view.by_name(&CUSTOM, |header| {
                Map::parse(&text, |name| header.column(name)).ok()
            })?,
        };
        let cells: usize = view.cells.iter().map(|row| row.used().len()).sum();
        Some((
            (view.rows(&reading, &[]).len(), cells),
            view.choose(reading),
        ))
    });
    match readings.rev().max_by_key(|reading| reading.0) {
        Some((_, choice)) => Ok(choice),
        None => {
            // The header that has the most names is the one to hold the map against.
            let headers = views.iter().flat_map(|view| &view.headers);
            let header = headers.max_by_key(|header| header.0.names.len());
            let map = Map::parse(&text, |name| header?.0.column(name));
            Err(map
                .err()
                .unwrap_or_else(|| Error::new("no header names those columns")))
        }
    }
}

fn by_header(view: &View, wanted: Option<Format>) -> Result<Option<Choice>> {
    let is_wanted = |layout: &&Layout| wanted.is_none_or(|wanted| wanted == layout.format);
    let named = LAYOUTS
        .iter()
        .filter(is_wanted)
        .filter(|layout| !layout.header.starts_with('1'));
    for layout in named {
        let Some(reading) = view.by_name(layout, |header| {
            Map::parse(layout.map, |name| header.column(name)).ok()
        }) else {
            continue;
        };
        // Such names as `offset` and `size` do not promise the publisher's units.
        let doubt = doubt::about_units(&reading, &view.rows(&reading, &[]));
        return match doubt.filter(|_| wanted.is_none() && !layout.is(Trait::Headed)) {
            Some(doubt) => Err(Error::new(format!(
                "the header is that of {}, but {doubt}: {ADVICE}",
                layout.format
            ))),
            None => Ok(Some(view.choose(reading))),
        };
    }
    let reading = view
        .by_name(&CUSTOM, Header::map)
        .filter(|_| is_wanted(&&CUSTOM));
    let fits = |reading: &Reading| view.rows(reading, &[]).len() * 2 >= view.lines.len();
    Ok(reading.filter(fits).map(|reading| view.choose(reading)))
}

struct Candidate {
    choice: Choice,
    /// How many rows parse, and whether the delimiter is the format's usual one.
    score: (usize, bool),
    doubt: Option<String>,
}

fn by_position(
    view: &mut View,
    wanted: Option<Format>,
    candidates: &mut Vec<Candidate>,
) -> Result<()> {
    let gaps = match wanted {
        Some(Format::Systor) => Vec::new(),
        _ => gaps(&view.cells),
    };
    view.cells.iter_mut().for_each(|row| row.remove(&gaps));
    view.headers
        .iter_mut()
        .for_each(|header| header.0.remove(&gaps));
    let is_fio_log = doubt::is_fio_log(&view.lines, &view.cells);
    if is_fio_log && wanted.is_none_or(|wanted| wanted == Format::FioLog) {
        // Without offsets the fifth column is the priority, and with averaging the size is 0.
        let has_offsets = view.cells[0].used().len() > 5
            || view.cells.iter().any(|row| {
                row.get(4)
                    .parse()
                    .is_ok_and(|offset: u64| offset >= 512 && offset.is_multiple_of(512))
            });
        let has_offsets = has_offsets && view.cells.iter().any(|row| row.get(4) != "0");
        if !has_offsets || view.cells.iter().all(|row| row.get(3) == "0") {
            return Err(Error::new("this looks like fio's log of latency, bandwidth or IOPS, without the offset of each request: have fio use write_iolog, or log_offset=1 without log_avg_msec"));
        }
    }
    for layout in LAYOUTS
        .iter()
        .filter(|layout| !layout.is(Trait::Headed) || (wanted.is_some() && layout.width() > 0))
    {
        let is_eligible = wanted
            .map_or(is_fio_log == (layout.format == Format::FioLog), |wanted| {
                wanted == layout.format
            });
        if !is_eligible || view.lines.is_empty() {
            continue;
        }
        let reading = Reading::positional(layout)?;
        let rows = view.rows(&reading, &gaps);
        let doubt = view.objection(&reading).or_else(|| {
            let doubt = doubt::about_format(&reading, &view.cells, &rows)
                .or(doubt::about_units(&reading, &rows));
            doubt.map(str::to_owned)
        });
        // A format that was asked for is taken even if no row fits, so that the error says why.
        if wanted.is_some() || rows.iter().any(|row| row.flags.op.is_some()) {
            candidates.push(Candidate {
                score: (
                    rows.len(),
                    (view.delimiter == ' ') == layout.is(Trait::Spaced),
                ),
                doubt: doubt.filter(|_| wanted.is_none()),
                choice: Choice {
                    gaps: gaps.clone(),
                    guessed: wanted.is_none(),
                    ..view.choose(reading)
                },
            });
        }
    }
    Ok(())
}

/// `format`, with the user's `columns` in place of its own.
pub(super) fn amended(sample: &Sample, format: Format, columns: &Columns) -> Result<Choice> {
    let text = columns.to_string();
    // As the format has them, the rows may parse under no delimiter. So each is tried again.
    let mut choices = Vec::new();
    for delimiter in DELIMITERS {
        let mut view = View::new(sample, delimiter);
        let mut candidates = Vec::new();
        let choice = match by_header(&view, Some(format))? {
            Some(choice) => Some(choice),
            None => by_position(&mut view, Some(format), &mut candidates)
                .map(|()| candidates.pop().map(|candidate| candidate.choice))?,
        };
        let Some(mut choice) = choice else {
            continue;
        };
        let own = || choice.reading.layout.header.split_whitespace();
        let named = |name: &str| {
            let mut headers = view.headers.iter();
            let column = headers.find_map(|(header, _)| header.column(name));
            column.or_else(|| own().position(|known| known.eq_ignore_ascii_case(name)))
        };
        let cells: usize = view.cells.iter().map(|row| row.used().len()).sum();
        choices.push(match choice.reading.map.amended(&text, named) {
            Ok(map) => {
                choice.reading.map = map;
                let rows = view.rows(&choice.reading, &choice.gaps).len();
                ((rows, cells), Ok(choice))
            }
            Err(cause) => ((0, cells), Err(cause)),
        });
    }
    let best = choices.into_iter().rev().max_by_key(|choice| choice.0);
    let unknown = || {
        Error::new(format!(
            "this is no table of {format}, so its columns cannot be changed"
        ))
    };
    best.ok_or_else(unknown)?.1
}

/// `None` if the sample is no table that we know.
pub(super) fn choose(sample: &Sample, wanted: Option<Format>) -> Result<Option<Choice>> {
    let mut views = DELIMITERS.map(|delimiter| View::new(sample, delimiter));
    for view in &views {
        if let Some(choice) = by_header(view, wanted)? {
            return Ok(Some(choice));
        }
    }
    let mut candidates = Vec::new();
    for view in &mut views {
        by_position(view, wanted, &mut candidates)?;
    }
    let most = candidates.iter().map(|candidate| candidate.score.0).max();
    candidates.retain(|candidate| Some(candidate.score.0) == most);
    candidates.sort_by_key(|candidate| (candidate.doubt.is_some(), !candidate.score.1));
    let format = |candidate: &Candidate| candidate.choice.reading.layout.format;
    let mut seen = Vec::new();
    candidates.retain(|candidate| {
        !seen.contains(&format(candidate)) && {
            seen.push(format(candidate));
            true
        }
    });
    let sound = candidates
        .iter()
        .filter(|candidate| candidate.doubt.is_none())
        .count();
    if sound == 1 || candidates.is_empty() {
        return Ok(candidates
            .into_iter()
            .next()
            .map(|candidate| candidate.choice));
    }
    let describe = |candidate: &Candidate| {
        let reading = format!(
            "{} ({})",
            format(candidate),
            candidate.choice.reading.map.units()
        );
        match &candidate.doubt {
            Some(doubt) => format!("\n  as {reading}, {doubt}"),
            None => format!("\n  it could be {reading}"),
        }
    };
    let readings: String = candidates.iter().map(describe).collect();
    Err(Error::new(format!(
        "the format is in doubt: {ADVICE}{readings}"
    )))
}
