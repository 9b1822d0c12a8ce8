// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio fit`: makes a profile for `replay` from measurements of a real drive.

mod bench;
mod fio;
mod flush;
mod jobs;
mod knobs;
mod least_squares;
mod point;
mod replay;
mod search;
mod table;

use std::fmt::Display;
use std::num::NonZeroUsize;
use std::path::{Path, PathBuf};
use std::thread;

use anyhow::{ensure, Context, Result};
use serde::Serialize;
use ssd_model::Profile;

use self::knobs::Knobs;
use self::point::Point;
use self::table::Row;
use crate::{output, text};

/// Of the JSON.
const VERSION: u32 = 1;
const EXAMPLES: &str = "\
Examples:
  fairio fit --jobs reads > reads.fio
  fairio fit reads.json writes.json --output mine.toml
  fairio fit bench.json --set write_cache.protected=false --output mine.toml
  fairio fit --check --device mine.toml others.json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// What fio printed, as JSON or as text, or the results of 'fairio bench' or 'fairio replay --on'
    #[arg(value_name = "RESULTS", required_unless_present = "jobs")]
    results: Vec<PathBuf>,
    /// Write the profile here
    #[arg(short, long, value_name = "FILE", required_unless_present_any = ["check", "jobs"])]
    output: Option<PathBuf>,
    /// The preset or profile to start from. It gives what the results do not show
    #[arg(short, long, default_value = "sn640")]
    device: String,
    /// Give a setting that you know, as in initial.state=steady. The fit leaves it alone
    #[arg(long = "set", value_name = "SECTION.KEY=VALUE")]
    changes: Vec<String>,
    /// Fit nothing, and only print the errors of the device
    #[arg(long, conflicts_with = "output")]
    check: bool,
    /// Print a job file to measure a drive with, for 'fio --filename=DISK', and fit nothing
    #[arg(long, value_name = "LOADS", conflicts_with_all = ["results", "output", "check", "json"])]
    jobs: Option<jobs::Loads>,
    /// Simulations to run at once [default: one for each core]
    #[arg(short = 'j', long)]
    threads: Option<NonZeroUsize>,
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Document<'a> {
    version: u32,
    points: &'a [Row],
    left_out: &'a [String],
}

/// A load that can be fitted, or why it cannot.
type Found = std::result::Result<Point, String>;

fn read(path: &Path) -> Result<Vec<Found>> {
    let text = text::read(path)?;
    if bench::recognises(&text) {
        return bench::points(path, &text);
    }
    if replay::recognises(&text) {
        return replay::points(path, &text);
    }
    fio::points(&text).with_context(|| format!("cannot use {}", path.display()))
}

fn described(file: impl Display, cause: &str) -> String {
    format!("{file}: {}", text::abridged(cause))
}

/// The points that the model can run, and the reason for each that it cannot.
fn gather(paths: &[PathBuf], device: &Profile) -> Result<(Vec<Point>, Vec<String>)> {
    let (mut points, mut left_out) = (Vec::new(), Vec::new());
    for path in paths {
        for found in read(path)? {
            match found.and_then(|point| point.runnable_on(device)) {
                Ok(point) => points.push(Point {
                    source: path.display().to_string(),
                    ..point
                }),
                Err(cause) => left_out.push(described(path.display(), &cause)),
            }
        }
    }
    if points.iter().any(|point| point.is_random(0)) && knobs::lacks_read_ahead(device)? {
        for point in points.extract_if(.., |point| point.rests_on_read_ahead()) {
            let cause = format!(
                "{}: its sequential reads gain from read-ahead, which the profile lacks, and would \
                 spoil the fit of the random ones",
                point.measures[0].name
            );
            left_out.push(described(&point.source, &cause));
        }
    }
    Ok((points, left_out))
}

pub(crate) fn run(args: Args) -> Result<()> {
    if let Some(loads) = args.jobs {
        return output::print(jobs::file(loads));
    }
    if let Some(path) = &args.output {
        output::check(path)?;
        output::check_apart(path, args.results.iter())?;
    }
    let mut device = Profile::load(&args.device)?.with(&args.changes)?;
    let (points, left_out) = gather(&args.results, &device)?;
    for cause in &left_out {
        output::warn(output::printable(&format!("left out {cause}")));
    }
    ensure!(!points.is_empty(), "no measurement can be used");
    let threads = args.threads.or(thread::available_parallelism().ok());
    let threads = threads.map_or(1, usize::from);

    if let Some(path) = &args.output {
        let start = device;
        let knobs = Knobs::new(&start, &args.changes, &points)?;
        device = search::fit(&knobs, &points, threads)?;
        let comment = "# Fitted by `fairio fit`. It behaves like the drive, and does not describe its insides.";
        output::save(path, &format!("{comment}\n{}", device.to_toml()))?;
        for assumption in knobs.assumptions() {
            output::note(format_args!("note: {assumption}"));
        }
    }
    let rows = table::rows(&points, &device, threads)?;
    output::print(match args.json {
        true => output::json(&Document {
            version: VERSION,
            points: &rows,
            left_out: &left_out,
        })?,
        false => table::render(&rows),
    })
}
