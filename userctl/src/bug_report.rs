// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio bug-report`: gathers in one file what it takes to look into a fault.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;
use serde_json::Value;

use crate::host::disk::Disk;
use crate::host::{self, sysfs, OUR_SCHEDULERS};
use crate::{doctor, output, status};

const VERSION: u32 = 1;
const LOG_LINES: usize = 300;

const CONTENTS: &str = "\
It holds:
  - the versions of fairio, its modules, the kernel and the distribution, and what doctor finds;
  - each disk's model, queue settings and tunables, and the WWID or serial number of a persisted one;
  - the names, weights and counters of all cgroups, and the names of pods;
  - the files at the top of /etc/fairio;
  - the last 300 lines of the kernel's log that name fairio or a scheduler of its, and of its services' logs.
It holds no data from any disk. Nothing is sent anywhere: read it before you pass it on.";

#[derive(clap::Args)]
#[command(after_help = format!("{CONTENTS}\n\nExample:\n  fairio bug-report --output report.json"))]
pub(crate) struct Args {
    /// The file to write
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

type Files = BTreeMap<String, String>;

#[derive(Serialize)]
struct Report {
    version: u32,
    fairio: &'static str,
    system: Files,
    doctor: Value,
    status: Value,
    queues: BTreeMap<String, Files>,
    configuration: Files,
    kernel_log: Vec<String>,
    service_log: Vec<String>,
}

/// A report is wanted most when things are broken, so an error is a finding like any other.
fn or_error(outcome: Result<Value>) -> Value {
    outcome.unwrap_or_else(|error| format!("{error:#}").into())
}

fn read_each(paths: impl IntoIterator<Item = PathBuf>) -> Files {
    let read = |path: PathBuf| Some((path.display().to_string(), sysfs::read(&path).ok()?));
    paths.into_iter().filter_map(read).collect()
}

fn files_in(dir: &Path) -> impl Iterator<Item = PathBuf> + '_ {
    let paths = sysfs::names(dir).into_iter().map(|name| dir.join(name));
    paths.filter(|path| path.is_file())
}

fn log(program: &str, arguments: &[&str], is_wanted: impl Fn(&str) -> bool) -> Vec<String> {
    let output = match host::program(program).args(arguments).output() {
        Ok(output) if output.status.success() => output.stdout,
        Ok(output) => return vec![String::from_utf8_lossy(&output.stderr).trim().to_owned()],
        Err(error) => return vec![format!("cannot run {program}: {error}")],
    };
    let text = String::from_utf8_lossy(&output);
    let lines: Vec<_> = text.lines().filter(|line| is_wanted(line)).collect();
    let last = lines.iter().skip(lines.len().saturating_sub(LOG_LINES));
    last.map(|line| (*line).to_owned()).collect()
}

pub(crate) fn run(args: Args) -> Result<()> {
    output::check(&args.output)?;
    let modules = || ["fairio"].into_iter().chain(OUR_SCHEDULERS);
    let versions = modules().map(|name| format!("/sys/module/{name}/version").into());
    let system = ["/proc/version", "/etc/os-release"].map(PathBuf::from);
    let queue = |disk: Disk| {
        let dirs = ["queue", "queue/iosched"].map(|dir| disk.device().path(dir));
        (
            disk.name(),
            read_each(dirs.iter().flat_map(|dir| files_in(dir))),
        )
    };
    let units = [
        "--no-pager",
        "-u",
        "fairio",
        "-u",
        "fairio-watch",
        "-n",
        &LOG_LINES.to_string(),
    ];
    let report = Report {
        version: VERSION,
        fairio: env!("CARGO_PKG_VERSION"),
        system: read_each(system.into_iter().chain(versions)),
        doctor: or_error(doctor::as_json()),
        status: or_error(status::as_json()),
        queues: Disk::all().into_iter().map(queue).collect(),
        configuration: read_each(files_in(Path::new(host::CONFIG_DIR))),
        kernel_log: log("dmesg", &[], |line| {
            modules().any(|name| line.contains(name))
        }),
        service_log: log("journalctl", &units, |_| true),
    };
    output::save(&args.output, &output::json(&report)?)?;
    output::note(format_args!("Wrote {}. {CONTENTS}", args.output.display()));
    Ok(())
}
