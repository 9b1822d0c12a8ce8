// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio record`: some seconds of the attached disks.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::thread;
use std::time::{Duration, SystemTime};

use anyhow::{ensure, Result};

use super::{Document, Sample, Tenant, Timeline, VERSION};
use crate::accounts::{counters, Account, Sampler};
use crate::host::cgroup;
use crate::host::disk::Disk;
use crate::{attach, interrupt, output};

/// So many intervals make a recording, and so many samples in all keep it within what `report` reads.
const INTERVALS: u32 = 200;
const MOST_SAMPLES: usize = 200_000;
const SHORTEST_INTERVAL: Duration = Duration::from_millis(20);

const EXAMPLES: &str = "\
It needs no root. Ctrl-C ends it early, and keeps what it has.

Examples:
  fairio record --output stall.json
  fairio record /srv --seconds 60 --output stall.json";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// What was given to attach [default: every attached disk]
    #[arg(value_name = "TARGET")]
    targets: Vec<PathBuf>,

    /// How long to record. That is divided into 200 intervals, of at least 20 ms
    #[arg(short, long, default_value_t = 10)]
    #[arg(value_parser = clap::value_parser!(u32).range(1..=86_400))]
    seconds: u32,

    /// The file for 'fairio report'
    #[arg(short, long, value_name = "FILE")]
    output: PathBuf,
}

fn sample(account: &Account, start_s: f64, seconds: f64) -> Sample {
    let (counters, tails) = (&account.counters, &account.tails);
    let in_seconds = |micros: Option<u64>| micros.map(|micros| micros as f64 / 1e6);
    Sample {
        start_s,
        seconds,
        requests: counters.requests,
        bytes: counters.cost,
        held_s: in_seconds(counters.held_us).unwrap_or(0.0),
        mean_us: None,
        longest_us: (tails.wait.longest_us().max(tails.disk.longest_us())).map(|us| us as f64),
        lost_s: in_seconds(counters.lost_us),
        caused_s: in_seconds(counters.caused_us),
    }
}

fn chosen_disks(targets: &[PathBuf]) -> Result<Vec<Disk>> {
    let mut disks = match targets {
        [] => Disk::all(),
        targets => attach::disks_of(targets)?.into_iter().collect(),
    };
    disks.retain(Disk::is_ours);
    ensure!(
        !disks.is_empty(),
        "no such disk has one of fairio's schedulers; run 'fairio attach --observe' on it"
    );
    Ok(disks)
}

pub(crate) fn run(args: Args) -> Result<()> {
    output::check(&args.output)?;
    let disks = chosen_disks(&args.targets)?;
    let length = Duration::from_secs(args.seconds.into());
    interrupt::defer()?;
    let (began, mut sampler) = (SystemTime::now(), Sampler::start());
    let mut by_disk: BTreeMap<String, BTreeMap<PathBuf, Vec<Sample>>> = BTreeMap::new();
    let (mut elapsed, mut samples) = (0.0, 0);
    while elapsed < length.as_secs_f64() && !interrupt::take() {
        thread::sleep((length / INTERVALS).max(SHORTEST_INTERVAL));
        let interval = sampler.sample();
        for (disk, accounts) in interval.accounts {
            let tenants = by_disk.entry(counters::disk_name(&disk)).or_default();
            for (dir, account) in accounts.into_iter().filter(|entry| entry.1.is_busy()) {
                let own = tenants.entry(dir).or_default();
                own.push(sample(&account, elapsed, interval.seconds));
                samples += 1;
            }
        }
        elapsed += interval.seconds;
        if samples >= MOST_SAMPLES {
            output::warn(format_args!(
                "so many cgroups fill a recording in {elapsed:.1} s"
            ));
            break;
        }
    }
    let tenant = |(dir, samples): (PathBuf, _)| Tenant {
        name: cgroup::name(&dir),
        samples,
        ..Tenant::default()
    };
    let timeline = |disk: &Disk| {
        let tenants = by_disk.remove(&disk.name()).unwrap_or_default();
        let mode = if disk.is_observing() {
            ", observing"
        } else {
            ""
        };
        Timeline {
            title: format!(
                "{} under {}{mode}",
                disk.name(),
                disk.scheduler().unwrap_or_default()
            ),
            began: Some(humantime::format_rfc3339_seconds(began).to_string()),
            tenants: tenants.into_iter().map(tenant).collect(),
        }
    };
    let document = Document {
        version: VERSION,
        timelines: disks.iter().map(timeline).collect(),
    };
    output::save(&args.output, &serde_json::to_string(&document)?)
}
