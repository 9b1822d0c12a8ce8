// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `cargo xtask`: the measurements behind the manual, and its tables.

mod databases;
mod results;
mod spread;
mod tables;

use std::path::{Path, PathBuf};
use std::process::Command;

use anyhow::{ensure, Result};
use clap::Parser;

use self::results::Table;

#[derive(Parser)]
#[command(bin_name = "cargo xtask")]
enum Task {
    /// List the manual's measurements, or run the one behind a table
    Measure {
        table: Option<String>,
        /// What stands for a word in capitals in its command, as in TRACES=/data
        #[arg(value_name = "WORD=VALUE")]
        values: Vec<String>,
    },
    /// Draw the tables in README.md and docs/ again from docs/measurements/results/
    Tables {
        /// Change nothing, and fail if a page is out of date
        #[arg(long)]
        check: bool,
    },
    /// Join tables that scripts/reproduce printed, and print each figure's range as CSV
    Spread {
        #[arg(required = true)]
        tables: Vec<PathBuf>,
    },
    /// Hold the runs of mqflashfq in the last file to their bars, for scripts/databases
    #[command(hide = true)]
    Databases { stored: PathBuf, new: PathBuf },
}

fn repository() -> &'static Path {
    Path::new(concat!(env!("CARGO_MANIFEST_DIR"), "/.."))
}

fn list() -> Result<()> {
    for name in results::names()? {
        println!(
            "{name}\n    {}",
            Table::read(&name)?.commands.join("\n    ")
        );
    }
    Ok(())
}

fn measure(table: &str, values: &[String]) -> Result<()> {
    let commands = Table::read(table)?.commands.into_iter();
    let commands = commands.map(|command| results::filled_in(&command, values));
    for command in commands.collect::<Result<Vec<_>>>()? {
        eprintln!("==> {command}");
        // The manual names the command as it is installed.
        let script =
            format!("fairio() {{ cargo run --quiet --release -p fairio -- \"$@\"; }}\n{command}");
        let status = Command::new("bash")
            .args(["-ec", &script])
            .current_dir(repository())
            .status()?;
        ensure!(status.success(), "it failed, or missed a bar");
    }
    Ok(())
}

fn main() -> Result<()> {
    match Task::parse() {
        Task::Measure { table: None, .. } => list(),
        Task::Measure {
            table: Some(table),
            values,
        } => measure(&table, &values),
        Task::Tables { check } => tables::draw_all(check),
        Task::Spread { tables } => spread::print(&tables),
        Task::Databases { stored, new } => databases::judge(&stored, &new),
    }
}
