// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Loads our kernel modules, and explains why that failed.

use std::path::Path;

use anyhow::{bail, Context, Result};

pub(crate) const HOW_TO_SIGN: &str = "DKMS signs modules with its own key: enrol that with \
    'mokutil --import /var/lib/dkms/mok.pub', restart, and confirm at the firmware's prompt";
pub(crate) const HOW_TO_BUILD: &str = "install the fairio package, or run 'dkms autoinstall' if \
    it is installed; 'fairio doctor' checks what the build needs";

pub(crate) fn is_loaded(name: &str) -> bool {
    Path::new("/sys/module").join(name).exists()
}

/// The first releases had none.
pub(crate) fn loaded_version(name: &str) -> Option<String> {
    super::sysfs::read(format!("/sys/module/{name}/version")).ok()
}

pub(crate) fn installed_version(name: &str) -> Option<String> {
    let output = super::program("modinfo")
        .args(["-F", "version", name])
        .output()
        .ok()?;
    let version = String::from_utf8_lossy(&output.stdout).trim().to_owned();
    Some(version).filter(|version| !version.is_empty())
}

/// Whether modprobe can find the module.
pub(crate) fn is_installed(name: &str) -> bool {
    is_built_for(&super::kernel_release().unwrap_or_default(), name)
}

fn is_built_for(kernel: &str, name: &str) -> bool {
    let index = super::sysfs::read(format!("/lib/modules/{kernel}/modules.dep"));
    let file = format!("/{name}.ko");
    let mut modules = index.iter().flat_map(|index| index.lines());
    modules.any(|line| {
        line.split(':')
            .next()
            .is_some_and(|path| path.contains(&file))
    })
}

pub(crate) fn load(name: &str) -> Result<()> {
    // A container has no modprobe. The kernel runs the host's when it is asked for the scheduler.
    if is_loaded(name) || super::find_program("modprobe").is_none() {
        return Ok(());
    }
    let output = super::program("modprobe").arg(name).output();
    let output = output.context("cannot run modprobe")?;
    if output.status.success() {
        return Ok(());
    }
    let complaint = String::from_utf8_lossy(&output.stderr);
    let complaint = complaint.trim();
    bail!("cannot load {name} ({complaint}). {}", advice(complaint))
}

/// For when loading has failed, and its message is gone.
pub(crate) fn why_not_loaded() -> String {
    match is_installed("fairio") {
        true => "'fairio attach --restore' loads it, or says why it cannot".to_owned(),
        false => not_built(),
    }
}

fn not_built() -> String {
    let mut kernels = super::sysfs::names("/lib/modules");
    kernels.retain(|kernel| is_built_for(kernel, "fairio"));
    if kernels.is_empty() || is_installed("fairio") {
        return format!("It is not built for this kernel: {HOW_TO_BUILD}");
    }
    format!(
        "It is not built for this kernel, but for {}: restart into that. 'fairio doctor' checks \
         whether this one can have it",
        kernels.join(" and ")
    )
}

fn advice(complaint: &str) -> String {
    let says = |words| complaint.contains(words);
    if says("Key was rejected") || says("Required key not available") {
        format!("The kernel loads only signed modules, as under Secure Boot. {HOW_TO_SIGN}")
    } else if says("not found") {
        not_built()
    } else if says("No space left") {
        "The kernel's blkcg policy slots are full; unloading bfq frees one".to_owned()
    } else {
        "dmesg and 'fairio doctor' may say why".to_owned()
    }
}
