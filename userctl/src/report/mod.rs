// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio report`: draws results as one self-contained HTML page.

mod bench;
mod charts;
mod curves;
pub(crate) mod mixes;
mod page;
mod replay;
mod timeline;

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};
use serde::de::IgnoredAny;

use self::page::Page;
use self::replay::Replay;
use crate::bench::results::{self, Results};
use crate::timeline::Document;
use crate::{output, stored, text};

const EXAMPLES: &str = "\
Examples:
  fairio report before.json after.json --output report.html
  fairio report results.json --csv > flows.csv";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// JSON from 'fairio bench', 'fairio replay', 'fairio mixes' or 'fairio record'
    #[arg(required = true, value_name = "RESULTS")]
    results: Vec<PathBuf>,

    /// Write to this file instead of printing
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Make CSV instead of a page, with a row for each flow of each run, or each interval of a timeline
    #[arg(long)]
    csv: bool,

    /// Make CSV of the latencies in a replay's timeline, up to p99.99
    #[arg(long, conflicts_with = "csv")]
    cdf: bool,

    /// Also save each chart as an SVG file in this folder
    #[arg(long, value_name = "FOLDER", conflicts_with_all = ["csv", "cdf"])]
    svg: Option<PathBuf>,
}

enum Input {
    Bench(Box<Results>),
    Replay(Replay),
    Mixes(crate::mixes::results::Results),
    Timelines(Document),
}

impl Input {
    fn read(path: &Path) -> Result<Self> {
        let input = Self::parse(path)?;
        let dues: Vec<f64> = match &input {
            Self::Bench(results) => {
                let runs = results.scenarios.iter().flat_map(|scenario| &scenario.runs);
                runs.flat_map(|run| &run.flows)
                    .map(|flow| flow.due)
                    .collect()
            }
            Self::Replay(replay) => replay.dues().collect(),
            Self::Mixes(_) => Vec::new(),
            Self::Timelines(document) => {
                let context = || format!("cannot use {}", path.display());
                timeline::check(document).with_context(context)?;
                Vec::new()
            }
        };
        for due in dues {
            ensure!(
                (0.0..=1.0).contains(&due),
                "cannot use {}: a due is from 0 to 1, not {due:e}",
                path.display()
            );
        }
        Ok(input)
    }

    fn parse(path: &Path) -> Result<Self> {
        let text = text::read(path)?;
        let keys = serde_json::from_str::<BTreeMap<String, IgnoredAny>>(&text);
        let has = |key| keys.as_ref().is_ok_and(|keys| keys.contains_key(key));
        if has("timelines") {
            stored::parse_json(path, &text, crate::timeline::VERSION).map(Self::Timelines)
        } else if has("mixes") {
            stored::parse_json(path, &text, crate::mixes::results::VERSION).map(Self::Mixes)
        } else if has("inputs") {
            stored::parse_json(path, &text, crate::replay::VERSION).map(Self::Replay)
        } else {
            let mut results: Box<Results> = stored::parse_json(path, &text, results::VERSION)?;
            results.complete();
            Ok(Self::Bench(results))
        }
    }

    fn add_to(&self, page: &mut Page) -> Result<()> {
        match self {
            Self::Bench(results) => bench::add(page, results),
            Self::Replay(replay) => replay::add(page, replay),
            Self::Mixes(results) => mixes::add(page, results),
            Self::Timelines(document) => timeline::add(page, document),
        }
    }
}

fn csv(all: &[Input], of_distributions: bool) -> Result<String> {
    let (mut benchmarks, mut replays, mut mixes) = (Vec::new(), Vec::new(), Vec::new());
    let mut timelines = Vec::new();
    for input in all {
        match input {
            Input::Bench(results) => benchmarks.push(&**results),
            Input::Replay(replay) => replays.push(replay),
            Input::Mixes(results) => mixes.push(results),
            Input::Timelines(document) => timelines.push(document),
        }
    }
    if of_distributions {
        ensure!(
            timelines.len() == all.len(),
            "--cdf takes the files of 'fairio replay --timeline'"
        );
        return timeline::distributions_csv(&timelines);
    }
    match (benchmarks.len(), replays.len(), mixes.len(), timelines.len()) {
        (_, 0, 0, 0) => bench::csv(benchmarks.into_iter()),
        (0, _, 0, 0) => replay::csv(&replays),
        (0, 0, _, 0) => mixes::csv(mixes),
        (0, 0, 0, _) => timeline::csv(&timelines),
        _ => bail!("bench, replay, mixes and timelines have different columns; give --csv the results of one"),
    }
}

fn save_figures(dir: &Path, page: &Page) -> Result<()> {
    output::check_folder(dir)?;
    fs::create_dir_all(dir).with_context(|| format!("cannot make {}", dir.display()))?;
    for ((title, svg), number) in page.figures.iter().zip(1..) {
        let words = title.split(|character: char| !character.is_ascii_alphanumeric());
        let words: Vec<_> = words
            .filter(|word| (1..24).contains(&word.len()))
            .take(6)
            .collect();
        let name = format!("{number:02}-{}.svg", words.join("-").to_lowercase());
        output::save(&dir.join(name), svg)?;
    }
    Ok(())
}

pub(crate) fn run(args: Args) -> Result<()> {
    if let Some(path) = &args.output {
        output::check_apart(path, args.results.iter())?;
    }
    let all = args.results.iter().map(|path| Input::read(path));
    let all = all.collect::<Result<Vec<_>>>()?;
    let text = if args.csv || args.cdf {
        csv(&all, args.cdf)?
    } else {
        let mut page = Page::new();
        let replays = all.iter().filter_map(|input| match input {
            Input::Replay(replay) => Some(replay),
            _ => None,
        });
        replay::add_beside(&mut page, &replays.collect::<Vec<_>>())?;
        all.iter().try_for_each(|input| input.add_to(&mut page))?;
        args.svg
            .iter()
            .try_for_each(|dir| save_figures(dir, &page))?;
        page.finish()
    };
    match args.output {
        Some(path) => output::save(&path, &text),
        None => output::print(text),
    }
}
