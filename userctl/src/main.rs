// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The `fairio` command.

mod bench;
mod fio;
mod host;
mod interrupt;
mod output;
mod progress;
mod text;
mod weight;

use std::io;
use std::process::ExitCode;

use anyhow::Result;
use clap::{CommandFactory, Parser, Subcommand};

/// Fair sharing of NVMe SSDs on Linux
#[derive(Parser)]
#[command(name = "fairio", version, max_term_width = 100)]
struct Cli {
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Measure how schedulers share a disk between weighted cgroups
    Bench(bench::Args),
    /// List the scenarios built into bench, or print one
    Scenarios(bench::list::Args),
    /// Print a shell's completion script
    Completions {
        /// The shell to complete for
        shell: clap_complete::Shell,
    },
}

fn run(command: Command) -> Result<()> {
    match command {
        Command::Bench(args) => bench::run(args),
        Command::Scenarios(args) => bench::list::run(args),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Cli::command(), "fairio", &mut script);
            output::print(String::from_utf8(script)?)
        }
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
