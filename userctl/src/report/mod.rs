// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio report`: draws results as one self-contained HTML page.

mod bench;
mod charts;
mod page;

use std::path::PathBuf;

use anyhow::{ensure, Result};

use self::page::Page;
use crate::bench::results::{self, Results};
use crate::{output, stored};

const EXAMPLES: &str = "\
Examples:
  fairio report before.json after.json --output report.html
  fairio report results.json --csv > flows.csv";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// JSON from 'fairio bench'
    #[arg(required = true, value_name = "RESULTS")]
    results: Vec<PathBuf>,

    /// Write to this file instead of printing
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,

    /// Make CSV instead of a page, with a row for each flow of each run
    #[arg(long)]
    csv: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let target = args
        .output
        .as_ref()
        .and_then(|path| path.canonicalize().ok());
    let mut all = Vec::<Results>::new();
    for path in &args.results {
        all.push(stored::read_json(path, results::VERSION)?);
        ensure!(
            target.is_none() || path.canonicalize().ok() != target,
            "the report would replace {}; give --output another name",
            path.display()
        );
    }
    let text = if args.csv {
        bench::csv(all.iter())?
    } else {
        let mut page = Page::new();
        all.iter()
            .try_for_each(|results| bench::add(&mut page, results))?;
        page.finish()
    };
    match args.output {
        Some(path) => output::save(&path, &text),
        None => output::print(text),
    }
}
