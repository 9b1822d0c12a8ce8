// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether the modules can be loaded, and weights have their effect.

use std::fs;

use super::{Check, Kernel, Verdict};
use crate::attach::{limits, rivals, tenancy, tuning};
use crate::choices::Choices;
use crate::host::disk::Disk;
use crate::host::mount::Mount;
use crate::host::{self, cgroup, module, sysfs};
use crate::weight::sources::Sources;
use crate::weight::{follow, futile};

/// The kernel's `BLKCG_MAX_POLS`.
const POLICY_SLOTS: usize = 6;
const BUILT_IN_POLICIES: [&str; 4] = [
    "BLK_CGROUP_IOCOST",
    "BLK_CGROUP_IOLATENCY",
    "BLK_CGROUP_IOPRIO",
    "BLK_DEV_THROTTLING",
];
const SECURE_BOOT: &str =
    "/sys/firmware/efi/efivars/SecureBoot-8be4df61-93ca-11d2-aa0d-00e098032b8c";
const DKMS_KEY: &str = "/var/lib/dkms/mok.pub";

pub(super) fn checks(kernel: &Kernel) -> Vec<Check> {
    let cgroups = cgroup::require_io_controller().map(|()| "with the io controller".to_owned());
    let service = match follow::is_running() {
        true => Ok("following the standard weights".to_owned()),
        false => Err("io.weight is not followed; run 'systemctl enable --now fairio'".to_owned()),
    };
    let mut checks = vec![
        Check::of("Secure Boot", Verdict::Failure, signing()),
        Check::of(
            "cgroup v2",
            Verdict::Failure,
            cgroups.map_err(|error| error.to_string()),
        ),
        policy_slots(kernel),
        Check::of("service", Verdict::Warning, service),
        Check::of(
            "fio",
            Verdict::Warning,
            program("fio", "bench and calibrate need"),
        ),
        Check::of(
            "blktrace",
            Verdict::Warning,
            program("blktrace", "capture needs"),
        ),
    ];
    checks.extend(persisted());
    checks.extend(findings(
        "versions",
        outdated(),
        "the loaded modules are the installed ones",
    ));
    let notes = |disk: Disk| tuning::notes(&disk.name(), &tuning::changed(&disk));
    let settings = Disk::all()
        .into_iter()
        .flat_map(notes)
        .chain(rivals::warnings());
    checks.extend(findings("settings", settings.collect(), "the defaults"));
    let (tenants, weights) = (tenancy::warnings(), futile::all(&Sources::read()));
    checks.extend(findings("tenants", tenants, "each has the io controller"));
    checks.extend(findings("weights", weights, "none is set in vain"));
    checks.extend(findings(
        "competitors",
        competitors(),
        "nothing else steers the disks",
    ));
    checks
}

/// An upgrade leaves the old modules loaded.
fn outdated() -> Vec<String> {
    let names = ["fairio"].into_iter().chain(host::OUR_SCHEDULERS);
    let finding = |name: &str| {
        let (loaded, installed) = (
            module::loaded_version(name),
            module::installed_version(name)?,
        );
        (loaded.as_ref() != Some(&installed)).then(|| {
            format!(
                "{name}.ko {} is loaded, but {installed} is installed; restart, or run 'fairio \
                 detach --all --keep-persisted', unload the modules and run 'fairio attach --restore'",
                loaded.as_deref().unwrap_or("of an older release")
            )
        })
    };
    let loaded = names.filter(|name| module::is_loaded(name));
    loaded.filter_map(finding).take(1).collect()
}

fn signing() -> Result<String, String> {
    // The variable's value follows four bytes of attributes.
    let secure_boot = fs::read(SECURE_BOOT).is_ok_and(|bytes| bytes.get(4) == Some(&1));
    let enforced =
        sysfs::read("/sys/module/module/parameters/sig_enforce").is_ok_and(|on| on == "Y");
    let lockdown = sysfs::read("/sys/kernel/security/lockdown");
    if !secure_boot && !enforced && !lockdown.is_ok_and(|modes| !modes.contains("[none]")) {
        return Ok("off; modules need no signature".to_owned());
    }
    let key = host::program("mokutil")
        .args(["--test-key", DKMS_KEY])
        .output();
    let is_enrolled =
        key.is_ok_and(|key| String::from_utf8_lossy(&key.stdout).contains("already enrolled"));
    match is_enrolled || module::is_loaded("fairio") {
        true => Ok("the modules' key is trusted".to_owned()),
        false => Err(format!("only signed modules load. {}", module::HOW_TO_SIGN)),
    }
}

/// The kernel does not list its blkcg policies, so this counts those that it can have.
fn policy_slots(kernel: &Kernel) -> Check {
    let is_built_in = |option: &&str| kernel.config.is_none() || kernel.option(option).is_some();
    let built_in = BUILT_IN_POLICIES.into_iter().filter(is_built_in).count();
    let free = POLICY_SLOTS - built_in - usize::from(module::is_loaded("bfq"));
    let detail = match module::is_loaded("fairio") {
        true => "fairio.ko has its slot".to_owned(),
        false => format!("Linux's own policies leave {free} of {POLICY_SLOTS}, and fairio takes 1"),
    };
    Check::new("policy slots", Verdict::Ok, detail)
}

fn program(name: &str, need: &str) -> Result<String, String> {
    host::find_program(name)
        .map(|path| path.display().to_string())
        .ok_or_else(|| format!("not found, but {need} it; install the {name} package"))
}

/// A warning for each finding, or else one check that passes.
fn findings(name: &'static str, found: Vec<String>, otherwise: &str) -> Vec<Check> {
    if found.is_empty() {
        return vec![Check::new(name, Verdict::Ok, otherwise)];
    }
    let warning = |detail| Check::new(name, Verdict::Warning, detail);
    found.into_iter().map(warning).collect()
}

fn persisted() -> Vec<Check> {
    const NAME: &str = "persisted disks";
    let choices = match Choices::persisted() {
        Ok(choices) => choices,
        Err(error) => return vec![Check::new(NAME, Verdict::Failure, format!("{error:#}"))],
    };
    let (entries, path) = (choices.disks(), choices.path().display());
    let detached = entries.iter().filter(|entry| !entry.is_attached());
    let mut checks: Vec<_> = detached
        .map(|entry| match entry.disk.as_ref().map(Disk::name) {
            Some(name) => {
                let advice = "'fairio attach --restore' attaches it, or says why it cannot";
                Check::new(
                    NAME,
                    Verdict::Failure,
                    format!("{name} is not attached; {advice}"),
                )
            }
            None => {
                let advice = format!("if it has gone for good, take its line out of {path}");
                Check::new(
                    NAME,
                    Verdict::Warning,
                    format!("no disk is {}; {advice}", entry.id),
                )
            }
        })
        .collect();
    if checks.is_empty() {
        let found = if entries.is_empty() {
            "none"
        } else {
            "all attached"
        };
        checks.push(Check::new(NAME, Verdict::Ok, found));
    }
    checks
}

/// The limits on the attached disks, or before the first is attached, on all.
fn competitors() -> Vec<String> {
    let mut disks = Disk::all();
    if disks.iter().any(Disk::is_ours) {
        disks.retain(Disk::is_ours);
    }
    let mut found: Vec<_> = disks.iter().flat_map(limits::of).collect();
    let mounts = Mount::all().unwrap_or_default();
    let zfs = mounts.iter().find(|mount| mount.kind == "zfs");
    if let Some(mount) = zfs.filter(|_| !found.iter().any(|limit| limit.contains("ZFS"))) {
        let point = mount.point.display();
        found.push(format!(
            "{point} is on a pool. {}",
            limits::ZFS_HAS_NO_CGROUPS
        ));
    }
    found
}
