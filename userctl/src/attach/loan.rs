// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Disks that are attached for as long as a service runs. They are on record, so that a run which
//! follows a crash can tell them from those that the administrator attached.

use std::path::PathBuf;

use anyhow::Result;
use clap::builder::PossibleValuesParser;

use super::{detach, tuning};
use crate::choices::Choices;
use crate::host::{disk::Disk, OUR_SCHEDULERS};
use crate::output;

#[derive(clap::Args)]
#[group(id = "loan")]
pub(crate) struct Args {
    /// Disks, or folders on them
    #[arg(required = true, value_name = "TARGET")]
    pub(crate) targets: Vec<PathBuf>,

    /// The scheduler to use
    #[arg(short, long, default_value = OUR_SCHEDULERS[0])]
    #[arg(value_parser = PossibleValuesParser::new(OUR_SCHEDULERS))]
    pub(crate) scheduler: String,

    /// Hold nothing, and only keep the accounts
    #[arg(long)]
    observe: bool,

    /// Set one of the scheduler's tunables
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = tuning::assignment)]
    tunables: Vec<(String, String)>,
}

/// Attaches the disks, but for those that someone else has.
pub(crate) fn borrow(args: &Args) -> Result<()> {
    let mut borrowed = Choices::borrowed()?;
    let mut targets = Vec::new();
    // The paths of a multipath namespace share a line of the record.
    let disks = super::disks_of(&args.targets)?.into_iter();
    let (others, ours): (Vec<_>, Vec<_>) =
        disks.partition(|disk| disk.is_ours() && borrowed.get(disk).is_none());
    for name in others.iter().map(Disk::name) {
        output::note(format_args!(
            "{name} was attached on the node, and stays as it is"
        ));
    }
    for disk in ours {
        borrowed.set(&disk, &args.scheduler);
        targets.push(disk.name().into());
    }
    borrowed.save()?;
    if targets.is_empty() {
        return Ok(());
    }
    super::run(super::Args {
        targets,
        scheduler: args.scheduler.clone(),
        observe: args.observe,
        tunables: args.tunables.clone(),
        persist: false,
        restore: false,
        dry_run: false,
    })
}

pub(crate) fn give_back() -> Result<()> {
    let mut borrowed = Choices::borrowed()?;
    let disks = borrowed.disks().into_iter().filter_map(|entry| entry.disk);
    let targets = disks.filter(Disk::is_ours).map(|disk| disk.name().into());
    detach::run(detach::Args {
        targets: targets.collect(),
        all: false,
        keep_persisted: true,
        dry_run: false,
    })?;
    borrowed.clear();
    borrowed.save()
}
