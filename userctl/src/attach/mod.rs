// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio attach`: puts disks under one of our schedulers, all of them or none.

pub(crate) mod detach;
pub(crate) mod limits;
pub(crate) mod loan;
pub(crate) mod rivals;
pub(crate) mod tenancy;
pub(crate) mod tuning;

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{ensure, Context, Result};
use clap::builder::PossibleValuesParser;

use crate::choices::Choices;
use crate::host::disk::Tunables;
use crate::host::disk::{Disk, OBSERVE};
use crate::host::{self, cgroup, module, mount, OUR_SCHEDULERS};
use crate::profile::Profile;
use crate::weight::follow;
use crate::{interrupt, output};

const UDEV_RULE: &str = "99-fairio.rules";
const EXAMPLES: &str = "\
Examples:
  fairio attach /srv --observe
  fairio attach nvme0n1 --persist --set max_wait_ms=2000
  fairio attach /var/lib/docker --scheduler hbfq --dry-run";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Disks, partitions, links to them, mount points, or dm, md or multipath devices
    #[arg(required_unless_present = "restore", value_name = "TARGET")]
    targets: Vec<PathBuf>,

    /// The scheduler to use
    #[arg(short, long, default_value = OUR_SCHEDULERS[0])]
    #[arg(value_parser = PossibleValuesParser::new(OUR_SCHEDULERS))]
    scheduler: String,

    /// Hold nothing, and only keep the accounts. Attaching without this then enforces the weights
    #[arg(long)]
    observe: bool,

    /// Set one of the scheduler's tunables. --persist keeps it, until it is set to its default
    #[arg(long = "set", value_name = "NAME=VALUE", value_parser = tuning::assignment)]
    tunables: Vec<(String, String)>,

    /// Attach these disks again whenever they appear, as after a restart
    #[arg(long)]
    persist: bool,

    /// Attach the disks that were persisted, or those of them under the targets. udev runs this
    #[arg(long, conflicts_with_all = ["scheduler", "persist", "observe", "tunables"])]
    restore: bool,

    /// Show the steps, and change nothing
    #[arg(short = 'n', long)]
    dry_run: bool,
}

/// What is to be done to one disk.
struct Plan {
    disk: Disk,
    from: String,
    to: String,
    profile: Option<(PathBuf, Profile)>,
    tunables: Tunables,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let _lock = lock_unless(args.dry_run)?;
    let mut persisted = Choices::persisted()?;
    let plans = plan(&args, &persisted)?;
    let mut steps: Vec<_> = plans.iter().flat_map(Plan::steps).collect();
    for plan in &plans {
        let name = plan.disk.name();
        match persisted.get(&plan.disk) {
            _ if args.persist => {
                persisted.set_tunables(&plan.disk, plan.changes()?);
                persisted.set(&plan.disk, &plan.to);
                steps.push(format!("{name}: keep in {}", persisted.path().display()));
            }
            Some(kept) if kept != plan.to => output::warn(format_args!(
                "{name} is persisted with {kept}, and will go back to it; add --persist"
            )),
            Some(_) if !args.restore && persisted.tunables(&plan.disk) != plan.changes()? => output::warn(
                format_args!("{name} is persisted with other settings, and will go back to them; add --persist"),
            ),
            _ => {}
        }
    }
    if !args.dry_run {
        carry_out(&plans, &persisted)?;
        // udev must not wait for systemd.
        prepare_tenants(!args.restore || args.targets.is_empty());
    }
    if !args.restore {
        warn_of_limits(&plans, args.persist);
        let undivided = (!args.dry_run).then(tenancy::warnings).unwrap_or_default();
        for warning in undivided {
            output::warn(output::printable(&warning));
        }
    }
    print_steps(&steps, args.dry_run)
}

fn lock_unless(dry_run: bool) -> Result<Option<impl Sized>> {
    if dry_run {
        return Ok(None);
    }
    host::require_root("change a disk's scheduler")?;
    Choices::lock().map(Some)
}

fn print_steps(steps: &[String], dry_run: bool) -> Result<()> {
    if dry_run {
        output::note("A dry run; these steps were not taken:");
    }
    steps
        .iter()
        .try_for_each(|step| output::print(format_args!("{step}\n")))
}

pub(crate) fn disks_of(targets: &[PathBuf]) -> Result<BTreeSet<Disk>> {
    let mut disks = BTreeSet::new();
    for target in targets {
        for device in mount::devices_of(target)? {
            disks.extend(device.disks()?);
        }
    }
    Ok(disks)
}

fn plan(args: &Args, persisted: &Choices) -> Result<Vec<Plan>> {
    cgroup::require_io_controller()?;
    let disks = match disks_of(&args.targets) {
        _ if args.targets.is_empty() => Disk::all().into_iter().collect(),
        // udev offers every disk, those without a scheduler too.
        Err(_) if args.restore => BTreeSet::new(),
        disks => disks?,
    };
    let mut plans = Vec::new();
    for disk in disks {
        let from = disk.scheduler()?;
        let to = match persisted.get(&disk) {
            _ if !args.restore => args.scheduler.clone(),
            Some(kept) if kept != from => kept.to_owned(),
            _ => continue,
        };
        ensure!(
            OUR_SCHEDULERS.contains(&to.as_str()),
            "{} names '{to}', which is not one of {}",
            persisted.path().display(),
            OUR_SCHEDULERS.join(", ")
        );
        let profile = Profile::of(&disk)?.filter(|(_, profile)| !profile.tunables(&to).is_empty());
        let plan = Plan {
            tunables: args.tunables_for(&disk, &to, persisted)?,
            disk,
            from,
            to,
            profile,
        };
        plan.changes()?;
        plans.push(plan);
    }
    Ok(plans)
}

impl Args {
    /// What was persisted for this scheduler, and then what is asked for now.
    fn tunables_for(&self, disk: &Disk, scheduler: &str, persisted: &Choices) -> Result<Tunables> {
        let mut tunables = persisted.tunables(disk);
        tunables.retain(|name, _| {
            persisted.get(disk) == Some(scheduler) && (self.restore || name != OBSERVE)
        });
        if self.observe {
            ensure!(
                scheduler == OUR_SCHEDULERS[0],
                "only {} can observe",
                OUR_SCHEDULERS[0]
            );
            tunables.insert(OBSERVE.to_owned(), "1".to_owned());
        } else if disk.is_observing() && disk.scheduler()? == scheduler {
            tunables.insert(OBSERVE.to_owned(), "0".to_owned());
        }
        tunables.extend(self.tunables.iter().cloned());
        Ok(tunables)
    }
}

impl Plan {
    /// Its tunables that are not the default.
    fn changes(&self) -> Result<Tunables> {
        tuning::beyond_defaults(&self.to, &self.tunables)
            .with_context(|| format!("cannot tune {}", self.disk.name()))
    }

    fn steps(&self) -> Vec<String> {
        let Self { from, to, .. } = self;
        let load = (!module::is_loaded(to)).then(|| format!("load {to}.ko"));
        let switch = match from == to {
            true => format!("stay on {to}"),
            false => format!("switch from {from} to {to}"),
        };
        let profile = self.profile.iter();
        let calibrate = profile.map(|(path, _)| format!("load {}", path.display()));
        let tune = |(name, value): (&String, &String)| match (name.as_str(), value.as_str()) {
            (OBSERVE, "1") => "only observe".to_owned(),
            (OBSERVE, "0") => "enforce the weights".to_owned(),
            _ => format!("set {name}={value}"),
        };
        let steps = load.into_iter().chain([switch]).chain(calibrate);
        let steps = steps.chain(self.tunables.iter().map(tune));
        steps
            .map(|step| format!("{}: {step}", self.disk.name()))
            .collect()
    }

    fn switch(&self) -> Result<()> {
        self.disk.set_scheduler(&self.to)?;
        let profile = self.profile.iter();
        let calibration = profile.flat_map(|(_, profile)| profile.tunables(&self.to));
        let mut tunables: Vec<_> = calibration.chain(self.tunables.clone()).collect();
        // Until that is set, the scheduler holds requests.
        tunables.sort_by_key(|(name, _)| name != OBSERVE);
        (tunables.iter()).try_for_each(|(name, value)| self.disk.set_tunable(name, value))
    }
}

fn carry_out(plans: &[Plan], persisted: &Choices) -> Result<()> {
    interrupt::defer()?;
    let mut replaced = Choices::replaced()?;
    let mut saved = Vec::new();
    for plan in plans {
        saved.push((plan.disk.lock()?, plan.disk.save_scheduler()?));
        module::load(&plan.to)?;
        if !plan.disk.is_ours() {
            replaced.set(&plan.disk, &plan.from);
        }
    }
    let outcome = plans
        .iter()
        .try_for_each(Plan::switch)
        .and_then(|()| interrupt::check())
        .and_then(|()| replaced.save())
        .and_then(|()| persisted.save());
    if outcome.is_err() {
        for (plan, (_, state)) in plans.iter().zip(&saved) {
            if let Err(error) = plan.disk.restore_scheduler(state) {
                let name = plan.disk.name();
                output::warn(format_args!("{name} is not as it was: {error:#}"));
            }
        }
    }
    outcome
}

/// The disks are attached by now, and stay so whatever fails here.
fn prepare_tenants(may_ask_systemd: bool) {
    let mut disks = Disk::all();
    disks.retain(Disk::is_ours);
    let mut outcomes: Vec<_> = disks.iter().map(tenancy::accept_device_weights).collect();
    if may_ask_systemd && !disks.is_empty() {
        tenancy::divide();
        outcomes.push(tenancy::restore_device_weights());
    }
    for error in outcomes.into_iter().filter_map(Result::err) {
        output::warn(format_args!(
            "weights for single disks may be lost: {error:#}"
        ));
    }
}

fn warn_of_limits(plans: &[Plan], persist: bool) {
    let limits: BTreeSet<_> = plans
        .iter()
        .flat_map(|plan| limits::of(&plan.disk))
        .collect();
    limits
        .iter()
        .for_each(|limit| output::warn(output::printable(limit)));
    if !follow::is_running() {
        output::warn(
            "io.weight and io.bfq.weight have no effect until 'systemctl start fairio', or \
             'fairio follow', runs",
        );
    }
    let has_rule = |dir| Path::new(dir).join("udev/rules.d").join(UDEV_RULE).exists();
    if persist && !["/usr/lib", "/etc"].into_iter().any(has_rule) {
        output::warn(format_args!(
            "--persist has no effect without udev's {UDEV_RULE}; install the fairio package"
        ));
    }
}
