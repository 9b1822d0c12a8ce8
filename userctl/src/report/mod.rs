// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio report`: draws results as one self-contained HTML page.

mod bench;
mod charts;
pub(crate) mod mixes;
mod page;
mod replay;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Result};
use serde::de::IgnoredAny;

use self::page::Page;
use self::replay::Replay;
use crate::bench::results::{self, Results};
use crate::{output, stored, text};

const EXAMPLES: &str = "\
Examples:
  fairio report before.json after.json --output report.html
  fairio report results.json --csv > flows.csv";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// JSON from 'fairio bench', 'fairio replay' or 'fairio mixes'
    #[arg(required = true, value_name = "RESULTS")]
    results: Vec<PathBuf>,

    /// Write to this file instead of printing
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Make CSV instead of a page, with a row for each flow of each run
    #[arg(long)]
    csv: bool,
}

enum Input {
    Bench(Box<Results>),
    Replay(Replay),
    Mixes(crate::mixes::results::Results),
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
        if has("mixes") {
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
        }
    }
}

fn csv(all: &[Input]) -> Result<String> {
    let (mut benchmarks, mut replays, mut mixes) = (Vec::new(), Vec::new(), Vec::new());
    for input in all {
        match input {
            Input::Bench(results) => benchmarks.push(&**results),
            Input::Replay(replay) => replays.push(replay),
            Input::Mixes(results) => mixes.push(results),
        }
    }
    match (benchmarks.len(), replays.len(), mixes.len()) {
        (_, 0, 0) => bench::csv(benchmarks.into_iter()),
        (0, _, 0) => replay::csv(&replays),
        (0, 0, _) => mixes::csv(mixes),
        _ => bail!("bench, replay and mixes have different columns; give --csv the results of one"),
    }
}

pub(crate) fn run(args: Args) -> Result<()> {
    if let Some(path) = &args.output {
        output::check_apart(path, args.results.iter())?;
    }
    let all = args.results.iter().map(|path| Input::read(path));
    let all = all.collect::<Result<Vec<_>>>()?;
    let text = if args.csv {
        csv(&all)?
    } else {
        let mut page = Page::new();
        let replays = all.iter().filter_map(|input| match input {
            Input::Replay(replay) => Some(replay),
            _ => None,
        });
        replay::add_beside(&mut page, &replays.collect::<Vec<_>>())?;
        all.iter().try_for_each(|input| input.add_to(&mut page))?;
        page.finish()
    };
    match args.output {
        Some(path) => output::save(&path, &text),
        None => output::print(text),
    }
}
