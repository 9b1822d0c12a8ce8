// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio scenarios`: the job files that are built in.

use std::path::Path;

use anyhow::{Context, Result};

use super::scenario::{Scenario, BUILT_IN};
use crate::fio::job::Job;
use crate::output;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  fairio scenarios nested > mine.fio")]
pub(crate) struct Args {
    /// Print this scenario's job file
    name: Option<String>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    if let Some(name) = args.name {
        let found = BUILT_IN.iter().find(|(known, _)| *known == name);
        let (_, text) = found
            .with_context(|| format!("no scenario is called '{name}'; leave it out for a list"))?;
        return output::print(text);
    }
    let mut rows = Vec::new();
    for (name, text) in BUILT_IN {
        let writes = Scenario::load(Path::new(name))?.jobs().any(Job::may_write);
        // The summary follows the licence.
        let summary = text.lines().nth(1).unwrap_or_default();
        let access = if writes { "writes" } else { "reads" };
        let row = [name, access, summary.trim_start_matches("# ")];
        rows.push(row.map(str::to_owned).to_vec());
    }
    output::print(output::columns(3, &rows))
}
