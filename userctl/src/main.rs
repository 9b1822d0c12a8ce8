// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The `fairio` command.

mod accounts;
mod attach;
mod bench;
mod bug_report;
mod calibrate;
mod capture;
mod choices;
mod doctor;
mod fio;
mod fit;
mod host;
mod import;
mod interrupt;
mod kubernetes;
mod mixes;
mod output;
mod profile;
mod progress;
#[cfg(test)]
mod released_formats;
mod replay;
mod report;
mod status;
mod stored;
mod sweep;
mod text;
mod timeline;
mod trace;
mod watch;
mod weight;

use std::io;
use std::path::PathBuf;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

const EXAMPLES: &str = "\
Examples:
  fairio doctor
  fairio attach /srv --persist
  fairio top
  fairio bench nvme0n1 weights";

/// Fair sharing of NVMe SSDs on Linux
#[derive(Parser)]
#[command(name = "fairio", version, max_term_width = 100, after_help = EXAMPLES)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Check that this machine can build and use the schedulers
    Doctor(doctor::Args),
    /// Put disks under one of fairio's schedulers
    Attach(attach::Args),
    /// Give disks back to the scheduler that they had
    Detach(attach::detach::Args),
    /// Show or set a cgroup's weight
    Weight(weight::command::Args),
    /// Keep copying io.weight and io.bfq.weight into io.fair.weight
    Follow(weight::follow::Args),
    /// Attach a Kubernetes node's disks, and weigh its pods by their annotations
    Kubernetes(kubernetes::Args),
    /// Show the disks, the cgroups, and where each weight came from
    Status(status::Args),
    /// Show what each busy cgroup gets, loses and costs the others, as it happens
    Top(status::top::Args),
    /// Log each long stall and its cause, and offer metrics to Prometheus
    Watch(watch::Args),
    /// Record some seconds of who sent, who was held and how long requests took
    Record(timeline::record::Args),
    /// Gather what a bug report needs in one file
    BugReport(bug_report::Args),
    /// Measure what requests of each direction and size cost on a disk
    Calibrate(calibrate::Args),
    /// Measure how schedulers share a disk between weighted cgroups
    Bench(bench::Args),
    /// List the scenarios built into bench, or print one
    Scenarios(bench::list::Args),
    /// Record a device's requests, and the cgroup of each, for replay
    Capture(capture::Args),
    /// Draw results as one HTML page
    Report(report::Args),
    /// Run traces and fio jobs on a simulated disk or a real one, together and each alone
    Replay(replay::Args),
    /// Replay a list of mixes under several schedulers, on all cores, and sum them up
    Mixes(mixes::Args),
    /// Replay under every combination of settings, schedulers and seeds, with confidence intervals
    Sweep(sweep::Args),
    /// Turn MQSim's ssdconfig.xml and workload.xml into a device and inputs for replay
    Import(import::Args),
    /// Make a device for replay that behaves like your drive, from fio's or bench's results
    Fit(fit::Args),
    /// Look into a block trace
    #[command(subcommand, after_help = trace::EXAMPLES)]
    Trace(trace::Command),
    /// Print a shell's completion script
    #[command(
        after_help = "Example:\n  fairio completions fish > ~/.config/fish/completions/fairio.fish"
    )]
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
    /// Write the manual pages, for a package
    #[command(hide = true)]
    Manual { dir: PathBuf },
    /// Work out the cost of a read from a benchmark of mixes, for scripts/reproduce
    #[command(hide = true)]
    ReadCosts { results: PathBuf },
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Doctor(args) => doctor::run(args),
        Command::Attach(args) => attach::run(args),
        Command::Detach(args) => attach::detach::run(args),
        Command::Weight(args) => weight::command::run(args),
        Command::Follow(args) => weight::follow::run(args),
        Command::Kubernetes(args) => kubernetes::run(args),
        Command::Status(args) => status::run(args),
        Command::Top(args) => status::top::run(args),
        Command::Watch(args) => watch::run(args),
        Command::Record(args) => timeline::record::run(args),
        Command::BugReport(args) => bug_report::run(args),
        Command::Calibrate(args) => calibrate::run(args),
        Command::Bench(args) => bench::run(args),
        Command::Scenarios(args) => bench::list::run(args),
        Command::Capture(args) => capture::run(args),
        Command::Report(args) => report::run(args),
        Command::Replay(args) => replay::run(args),
        Command::Mixes(args) => {
            let csv = |results: &_| report::mixes::csv([results]);
            mixes::run(args, csv, report::mixes::page)
        }
        Command::Sweep(args) => sweep::run(args),
        Command::Import(args) => import::run(args),
        Command::Fit(args) => fit::run(args),
        Command::Trace(command) => trace::run(command),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "fairio", &mut script);
            output::print(String::from_utf8(script)?)
        }
        Command::ReadCosts { results } => calibrate::read_costs::run(&results),
        Command::Manual { dir } => Ok(clap_mangen::generate_to(Cli::command(), dir)?),
    }
}

/// Whether the reader of our output went away, as `head` does.
fn is_closed_pipe(error: &anyhow::Error) -> bool {
    error
        .chain()
        .filter_map(|cause| cause.downcast_ref::<io::Error>())
        .any(|cause| cause.kind() == io::ErrorKind::BrokenPipe)
}

fn main() -> ExitCode {
    let outcome = run(Cli::parse().command);
    interrupt::deliver();
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) if is_closed_pipe(&error) => ExitCode::SUCCESS,
        Err(error) => {
            output::note(format_args!("error: {error:#}"));
            ExitCode::FAILURE
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn check_examples(command: &clap::Command) {
        let help = command.get_after_help().map(ToString::to_string);
        let lines = help.as_deref().unwrap_or("").lines();
        let examples: Vec<_> = lines.filter(|line| line.starts_with("  fairio ")).collect();
        assert!(!examples.is_empty(), "{command} has no example");
        for example in examples {
            let words = example.split_whitespace().take_while(|&word| word != ">");
            assert!(Cli::try_parse_from(words).is_ok(), "{example}");
        }
        let shown = command.get_subcommands().filter(|sub| !sub.is_hide_set());
        shown.for_each(check_examples);
    }

    #[test]
    fn every_command_has_examples_that_parse() {
        check_examples(&Cli::command());
    }
}
