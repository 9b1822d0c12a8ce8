// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio scenarios`: the job files that are built in.

use std::path::{Path, PathBuf};

use anyhow::{bail, Result};

use super::built_in::{self, PROGRAMS, SCENARIOS, SETS};
use super::scenario::Scenario;
use crate::output;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  fairio scenarios nested > mine.fio")]
pub(crate) struct Args {
    /// Print this scenario's job file
    name: Option<PathBuf>,

    /// Print its programs instead, as 'fairio replay' runs them
    #[arg(long, requires = "name")]
    programs: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let Some(name) = args.name else {
        return list();
    };
    match (built_in::job_file(&name), built_in::program_file(&name)) {
        (Some(_), None) if args.programs => bail!("{} is only a job file", name.display()),
        (Some(text), _) if !args.programs => return output::print(text),
        (_, Some(text)) => return output::print(text),
        _ => {}
    }
    match SETS.iter().find(|(set, _)| name == Path::new(set)) {
        Some((set, members)) => bail!("{set} is several job files; name one of: {members}"),
        None => bail!(
            "no scenario is called '{}'; leave it out for a list",
            name.display()
        ),
    }
}

fn list() -> Result<()> {
    let sets = SETS
        .iter()
        .map(|&(name, members)| (name, format!("All of: {members}.")));
    let simulated = PROGRAMS
        .iter()
        .filter(|(name, _)| built_in::is_only_simulated(Path::new(name)));
    let scenarios = SCENARIOS.iter().chain(simulated).map(|&(name, text)| {
        // The summary follows the licence.
        let summary = text.lines().nth(1).unwrap_or_default();
        (name, summary.trim_start_matches("# ").to_owned())
    });
    let mut rows = Vec::new();
    for (name, summary) in sets.chain(scenarios) {
        let mut members = built_in::members(Path::new(name));
        members.retain(|member| !built_in::is_only_simulated(member));
        let mut access = if members.is_empty() {
            "replay"
        } else {
            "reads"
        };
        for member in members {
            let scenario = Scenario::load(&member)?;
            if scenario.needs_folder {
                access = "folder";
            } else if scenario.reason_to_write().is_some() {
                access = "writes";
            }
        }
        rows.push(vec![name.to_owned(), access.to_owned(), summary]);
    }
    output::print(output::columns(3, &rows))
}
