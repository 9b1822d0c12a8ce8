// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio trace`: looks into block traces.

use std::path::{Path, PathBuf};

use anyhow::Result;
use ssd_model::trace::{Columns, Counts, Events, FlowBy, Format, Options, Stats};

use crate::capture::summary::Capture;
use crate::output;

/// Of the JSON.
const VERSION: u32 = 1;
pub(crate) const EXAMPLES: &str = "\
Examples:
  fairio trace stats busy-hour
  fairio trace stats hm_0.csv.gz --flow-by volume --json
  fairio trace stats other.csv --columns time=1:us,op=2,offset=3:bytes,size=4:bytes";

#[derive(serde::Serialize)]
struct Document<'a> {
    version: u32,
    #[serde(flatten)]
    stats: &'a Stats,
}

#[derive(clap::Subcommand)]
pub(crate) enum Command {
    /// Count a trace's requests
    Stats(StatsArgs),
}

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct StatsArgs {
    /// A trace, the prefix or folder of blktrace's per-CPU files, or - for standard input
    path: PathBuf,
    #[command(flatten)]
    reading: Reading,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

/// How to read traces.
#[derive(clap::Args)]
pub(crate) struct Reading {
    /// What makes a flow within a trace: file, process, cgroup, cpu or volume [default: cgroup for
    /// a folder from 'fairio capture', and otherwise file]
    #[arg(long, value_name = "WHAT")]
    flow_by: Option<FlowBy>,
    /// The format, if the content is not to decide: blktrace, blkparse, ftrace, trace-cmd, perf,
    /// biosnoop, iosnoop, iolog2, iolog3, fio-log, msr, spc, mqsim, disksim, disksim-validate, ioda,
    /// alibaba, tencent, systor, fiu, etw, nexus5, cloudphysics or thesios
    #[arg(long)]
    format: Option<Format>,
    /// Which column is which in any other table, by number or name, as in
    /// time=1:us,op=2:0/1,offset=3:sectors,size=4:bytes. op takes the values for READ/WRITE. Further
    /// keys are volume, pid, process and latency. With --format, give only the columns that differ
    #[arg(long, value_name = "MAP")]
    columns: Option<Columns>,
    /// Which of the block layer's events are the requests: Q for what programs asked for, D for what
    /// the drive got after merging, or C for its completions [default: the first of these that is there]
    #[arg(long, value_name = "LETTER")]
    events: Option<Events>,
}

impl Reading {
    pub(crate) fn options(&self, capture: Option<&Capture>) -> Options {
        let mut options = Options::default();
        let usual = capture.map_or(FlowBy::File, |_| FlowBy::Cgroup);
        options.flow_by = self.flow_by.unwrap_or(usual);
        options.format = self.format;
        options.columns = self.columns;
        options.events = self.events;
        options
    }

    /// The same for an input that may be a job file, which has no format or columns of a trace.
    pub(crate) fn options_for(&self, input: &Path, capture: Option<&Capture>) -> Options {
        let mut options = self.options(capture);
        let ending = input.extension().and_then(|ending| ending.to_str());
        if matches!(ending, Some("fio" | "job" | "ini")) {
            (options.format, options.columns) = (None, None);
        }
        options
    }
}

/// The format, and which of blktrace's events were used.
pub(crate) fn describe(format: Format, events: Option<&str>) -> String {
    match events {
        Some("D") => format!("{format}, D events (what the drive got)"),
        Some("C") => format!("{format}, C events (completions)"),
        Some(events) => format!("{format}, {events} events"),
        None => format.to_string(),
    }
}

fn row(name: &str, counts: &Counts) -> Vec<String> {
    let figures = [
        counts.reads,
        counts.writes,
        counts.bytes_read,
        counts.bytes_written,
        counts.flushes,
        counts.discards,
    ];
    let cells = figures.iter().map(u64::to_string);
    [name.to_owned()].into_iter().chain(cells).collect()
}

fn table(stats: &Stats) -> String {
    let heads = [
        "flow",
        "reads",
        "writes",
        "bytes read",
        "bytes written",
        "flushes",
        "discards",
    ];
    let mut rows = vec![heads.map(String::from).to_vec()];
    rows.extend(stats.flows.iter().map(|flow| row(&flow.name, &flow.counts)));
    if stats.flows.len() > 1 {
        rows.push(row("total", &stats.total));
    }
    let format = describe(stats.format, stats.events);
    let extent_gib = stats.extent_bytes as f64 / f64::from(1 << 30);
    let columns = output::columns(1, &rows);
    format!(
        "{format}: {:.6} s, offsets up to {extent_gib:.2} GiB\nread with {}\n\n{columns}",
        stats.duration_s,
        output::printable(&stats.units)
    )
}

pub(crate) fn run(Command::Stats(args): Command) -> Result<()> {
    let capture = Capture::at(&args.path)?;
    let mut stats = Stats::of_path(&args.path, args.reading.options(capture.as_ref()))?;
    for flow in &mut stats.flows {
        if let Some(captured) = capture
            .as_ref()
            .and_then(|capture| capture.flow(&flow.name))
        {
            flow.name.clone_from(&captured.name);
        }
    }
    for warning in &stats.warnings {
        output::warn(output::printable(warning));
    }
    output::print(if args.json {
        output::json(&Document {
            version: VERSION,
            stats: &stats,
        })?
    } else {
        table(&stats)
    })
}
