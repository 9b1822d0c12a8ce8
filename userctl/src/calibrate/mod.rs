// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio calibrate`: measures what requests of each direction and size cost on a disk.

mod journal;
mod method;
pub(crate) mod read_costs;
mod sizes;

use std::fs;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{ensure, Context, Result};
use serde::{Deserialize, Serialize};

use self::journal::Journal;
use self::method::Plan;
use self::sizes::Sizes;
use crate::bench::contender::Contender;
use crate::bench::scenario::Scenario;
use crate::bench::testbed::Testbed;
use crate::fio::target::Target;
use crate::host::device::BlockDevice;
use crate::host::disk::Disk;
use crate::host::guard::WritePermit;
use crate::host::{self, module, sysfs};
use crate::profile::{self, Profile};
use crate::progress::Progress;
use crate::{bench, fio, interrupt, output, stored};

const SECTORS_PER_MIB: u64 = 2048;
const EXAMPLES: &str = "\
Examples:
  fairio calibrate nvme1n1
  fairio calibrate nvme0n1p3 --overwrite nvme0n1p3 --span-mib 65536
  fairio calibrate nvme1n1 --io-cost > /sys/fs/cgroup/io.cost.model";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// A disk or partition. It is overwritten, unless its model has a profile already
    device: PathBuf,

    #[command(flatten)]
    settings: Settings,

    /// Measure from the start, although there is a profile or an unfinished calibration
    #[arg(long)]
    again: bool,

    /// Print a line for io.cost.model instead of the profile. This measures only with --again or
    /// --overwrite
    #[arg(long)]
    io_cost: bool,

    /// Write to this device although it holds data
    #[arg(long, value_name = "DEVICE")]
    overwrite: Option<PathBuf>,
}

#[derive(clap::Args, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Settings {
    /// Flows in each mix (the paper's M)
    #[arg(long, default_value_t = 6, value_parser = clap::value_parser!(u32).range(1..=64))]
    flows: u32,

    /// Seconds to run each mix before measuring
    #[arg(long, default_value_t = 2, value_name = "SECONDS")]
    ramp: u32,

    /// Seconds to measure each mix for
    #[arg(long, default_value_t = 10, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    runtime: u32,

    /// How much of the device to use, from its start
    #[arg(long, default_value_t = 16_384, value_name = "MIB")]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    span_mib: u64,

    /// The request sizes to measure. A byte of any other costs what it does at the nearest of them
    #[arg(long, default_value_t, value_name = "KIB-KIB")]
    #[serde(default)]
    sizes: Sizes,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let device = BlockDevice::find(&args.device)?;
    let disks = device.disks()?;
    let disk = &disks[0];
    ensure!(
        disks.iter().all(|other| other.id() == disk.id()),
        "{} spans several disks; calibrate one of them",
        device.name()
    );
    let path = Profile::path(disk);
    let journal = path.with_extension("unfinished");
    let only_prints = args.io_cost && !args.again && args.overwrite.is_none();
    ensure!(
        path.exists() || !only_prints,
        "{name} has no profile to print; 'fairio calibrate {name}' measures one, and overwrites it",
        name = device.name()
    );
    let profile = if only_prints || (path.exists() && !args.again && !journal.exists()) {
        let shown = path.display();
        output::note(format_args!("from {shown}; --again measures anew"));
        Profile::read(&path)?
    } else {
        let profile = measure(&args, &device, disk, &journal)?;
        stored::write_toml(&path, &profile)?;
        fs::remove_file(&journal)?;
        let shown = path.display();
        output::note(format_args!("saved as {shown}; 'fairio attach' loads it"));
        profile
    };
    if !args.io_cost {
        return output::print(toml::to_string(&profile)?);
    }
    let number = disk.device().number();
    let number = number.with_context(|| format!("io.cost cannot name {}", disk.name()))?;
    let figures = &profile.io_cost_model;
    output::print(format_args!("{number} ctrl=user model=linear {figures}\n"))
}

fn measure(args: &Args, device: &BlockDevice, disk: &Disk, path: &Path) -> Result<Profile> {
    host::require_root("calibrate a disk")?;
    fio::version()?;
    let mut journal = Journal::new(device, disk, args.settings);
    if !args.again {
        journal = journal.resume(path)?;
    }
    let permit = WritePermit::request(device, args.overwrite.as_deref())?;
    module::load("mqflashfq")?;
    let testbed = Testbed::borrow(Target::Device(device.clone(), Some(permit)))?;
    let settings = args.settings;
    let sectors: u64 = sysfs::read(device.path("size"))?.parse()?;
    let span_mib = settings.span_mib.min(sectors / SECTORS_PER_MIB);
    ensure!(span_mib > 0, "{} is smaller than 1 MiB", device.name());

    let plan = Plan {
        flows: settings.flows,
        sizes: settings.sizes,
    };
    let mut trials = plan.trials();
    trials.retain(|trial| !journal.measured.contains_key(&trial.to_string()));
    if journal.measured.is_empty() {
        // Fails now, not after the first run, if the folder cannot be written.
        stored::write_toml(path, &journal)?;
        fill(&testbed, span_mib)?;
    }
    let length = Duration::from_secs(u64::from(settings.ramp) + u64::from(settings.runtime));
    let mut progress = Progress::new(vec![Some(length); trials.len()]);
    for trial in trials {
        let label = trial.to_string();
        let mut scenario = Scenario::parse(&label, &trial.job_file(span_mib))?;
        scenario.set_times(Some(settings.ramp), Some(settings.runtime));
        // The method needs the flows of a mix to get equal bytes, whatever that does to them.
        let contender = format!("{}:isolate?=0", trial.scheduler).parse()?;
        let rates = bench::rates(&testbed, &scenario, &contender, &progress.step(&label));
        if interrupt::caught().is_some() {
            output::note("interrupted; run the command again, without --again, to resume");
        }
        journal.measured.insert(label, trial.throughput(&rates?));
        stored::write_toml(path, &journal)?;
    }
    plan.conclude(profile::key(disk), &journal.measured)
}

/// An SSD answers a read of a block that was never written without touching the flash.
fn fill(testbed: &Testbed, span_mib: u64) -> Result<()> {
    let job =
        format!("[fill]\nioengine=libaio\ndirect=1\niodepth=16\nrw=write\nbs=1m\nsize={span_mib}m");
    let scenario = Scenario::parse("fill", &job)?;
    let step = Progress::new(vec![None]).step(&format!("filling {span_mib} MiB"));
    bench::rates(testbed, &scenario, &Contender::plain("none"), &step).map(drop)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_journal_that_names_no_sizes_is_of_them_all() {
        let text = "flows = 6\nramp = 2\nruntime = 10\nspan_mib = 16384";
        let settings: Settings = toml::from_str(text).unwrap();
        assert_eq!(settings.sizes.to_string(), "4-1024");
    }
}
