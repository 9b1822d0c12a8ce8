// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio detach`: gives disks back to the scheduler that they had.

use std::path::PathBuf;

use anyhow::Result;

use crate::choices::Choices;
use crate::host::disk::Disk;
use crate::output;

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  fairio detach nvme0n1\n  fairio detach --all --dry-run")]
pub(crate) struct Args {
    /// What was given to attach
    #[arg(required_unless_present = "all", value_name = "TARGET")]
    pub(super) targets: Vec<PathBuf>,

    /// Detach every disk
    #[arg(long, conflicts_with = "targets")]
    pub(super) all: bool,

    /// Let persisted disks be attached again when they next appear
    #[arg(long)]
    pub(super) keep_persisted: bool,

    /// Show the steps, and change nothing
    #[arg(short = 'n', long)]
    pub(super) dry_run: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let _lock = super::lock_unless(args.dry_run)?;
    let disks = match args.all {
        true => Disk::all(),
        false => super::disks_of(&args.targets)?.into_iter().collect(),
    };
    let mut replaced = Choices::replaced()?;
    let mut steps = Vec::new();
    for disk in &disks {
        let (name, from) = (disk.name(), disk.scheduler()?);
        if disk.is_ours() {
            let mut to = replaced.get(disk).unwrap_or("none");
            if !args.dry_run {
                to = give_back(disk, to)?;
            }
            steps.push(format!("{name}: switch from {from} to {to}"));
        } else if !args.all {
            steps.push(format!("{name}: stay on {from}"));
        }
    }
    if !args.dry_run {
        disks.iter().for_each(|disk| replaced.remove(disk));
        replaced.save()?;
    }
    if !args.keep_persisted {
        let mut persisted = Choices::persisted()?;
        for disk in &disks {
            if persisted.get(disk).is_some() {
                let (name, path) = (disk.name(), persisted.path().display());
                steps.push(format!("{name}: drop from {path}"));
                persisted.remove(disk);
            }
        }
        if args.all {
            persisted.clear();
        }
        if !args.dry_run {
            persisted.save()?;
        }
    }
    super::print_steps(&steps, args.dry_run)
}

/// Returns the scheduler that the disk ends up with.
fn give_back<'a>(disk: &Disk, scheduler: &'a str) -> Result<&'a str> {
    let _lock = disk.lock()?;
    match disk.set_scheduler(scheduler) {
        Ok(()) => Ok(scheduler),
        Err(error) => {
            output::warn(format_args!("{error:#}"));
            disk.set_scheduler("none").map(|()| "none")
        }
    }
}
