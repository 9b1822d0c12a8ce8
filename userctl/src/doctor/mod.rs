// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio doctor`: checks what the modules and the command need, and says how to mend it.

mod build;
mod running;

use std::collections::BTreeMap;

use anyhow::{ensure, Result};
use serde::Serialize;

use crate::host::{self, sysfs};
use crate::output;

const VERSION: u32 = 1;

const HELP: &str = "\
It exits with 1 if a check fails. Warnings do not count.

Examples:
  fairio doctor
  fairio doctor --json";

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub(crate) struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Verdict {
    Ok,
    Warning,
    Failure,
}

#[derive(Serialize)]
struct Check {
    name: &'static str,
    verdict: Verdict,
    /// What was found, and unless that is well, what to do.
    detail: String,
}

#[derive(Serialize)]
struct Diagnosis {
    version: u32,
    checks: Vec<Check>,
}

/// The running kernel.
struct Kernel {
    release: String,
    /// Its options without `CONFIG_`, and their values without quotes, if they can be found.
    config: Option<BTreeMap<String, String>>,
}

impl Check {
    fn new(name: &'static str, verdict: Verdict, detail: impl Into<String>) -> Self {
        Self {
            name,
            verdict,
            detail: detail.into(),
        }
    }

    /// Passes with what was found, or else gets `verdict` with what to do.
    fn of(name: &'static str, verdict: Verdict, outcome: Result<String, String>) -> Self {
        match outcome {
            Ok(found) => Self::new(name, Verdict::Ok, found),
            Err(advice) => Self::new(name, verdict, advice),
        }
    }

    fn row(&self) -> Vec<String> {
        let verdict = match self.verdict {
            Verdict::Ok => "ok",
            Verdict::Warning => "warning",
            Verdict::Failure => "FAILED",
        };
        [verdict, self.name, &self.detail]
            .map(str::to_owned)
            .to_vec()
    }
}

impl Kernel {
    fn running() -> Result<Self> {
        let release = host::kernel_release()?;
        let places = [
            format!("/boot/config-{release}"),
            format!("/lib/modules/{release}/config"),
            format!("/lib/modules/{release}/build/.config"),
        ];
        let text = places.iter().find_map(|path| sysfs::read(path).ok());
        Ok(Self::new(release, text.as_deref()))
    }

    fn new(release: String, config: Option<&str>) -> Self {
        let option = |line: &str| {
            let (name, value) = line.strip_prefix("CONFIG_")?.split_once('=')?;
            Some((name.to_owned(), value.trim_matches('"').to_owned()))
        };
        Self {
            release,
            config: config.map(|text| text.lines().filter_map(option).collect()),
        }
    }

    fn option(&self, name: &str) -> Option<&str> {
        self.config.as_ref()?.get(name).map(String::as_str)
    }

    /// The first two numbers of the release.
    fn series(&self) -> Option<(u32, u32)> {
        let mut numbers = self
            .release
            .split(|character: char| !character.is_ascii_digit());
        Some((numbers.next()?.parse().ok()?, numbers.next()?.parse().ok()?))
    }
}

fn diagnose() -> Result<Diagnosis> {
    let kernel = Kernel::running()?;
    let mut checks = build::checks(&kernel);
    checks.extend(running::checks(&kernel));
    Ok(Diagnosis {
        version: VERSION,
        checks,
    })
}

pub(crate) fn as_json() -> Result<serde_json::Value> {
    Ok(serde_json::to_value(diagnose()?)?)
}

pub(crate) fn run(args: Args) -> Result<()> {
    let diagnosis = diagnose()?;
    let checks = &diagnosis.checks;
    let failed = checks
        .iter()
        .filter(|check| check.verdict == Verdict::Failure);
    let (failed, all) = (failed.count(), checks.len());
    output::print(if args.json {
        output::json(&diagnosis)?
    } else {
        output::columns(3, &checks.iter().map(Check::row).collect::<Vec<_>>())
    })?;
    ensure!(failed == 0, "{failed} of {all} checks failed");
    Ok(())
}
