// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The kernel's io.cost controller, which shares a disk by `io.weight` under any scheduler.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::{bail, Context, Result};

use super::disk::Disk;
use super::{cgroup, sysfs};

const MODEL: &str = "io.cost.model";
const QOS: &str = "io.cost.qos";
const MODEL_KEYS: [&str; 6] = [
    "rbps",
    "rseqiops",
    "rrandiops",
    "wbps",
    "wseqiops",
    "wrandiops",
];
const QOS_KEYS: [&str; 6] = ["rpct", "rlat", "wpct", "wlat", "min", "max"];

/// A disk's lines in the controller's two files, without the device number.
pub(crate) struct IoCostState {
    model: Option<String>,
    qos: Option<String>,
}

fn path(file: &str) -> PathBuf {
    Path::new(cgroup::ROOT).join(file)
}

fn line(disk: &Disk, file: &str) -> Option<String> {
    let prefix = format!("{} ", disk.device().number()?);
    let text = sysfs::read(path(file)).ok()?;
    let line = text.lines().find_map(|line| line.strip_prefix(&prefix));
    line.map(str::to_owned)
}

fn write(disk: &Disk, file: &str, settings: &str) -> Result<()> {
    let number = disk.device().number();
    let number = number.with_context(|| format!("io.cost cannot name {}", disk.name()))?;
    sysfs::write(path(file), &format!("{number} {settings}"))
}

pub(crate) fn is_enabled(disk: &Disk) -> bool {
    line(disk, QOS).is_some_and(|line| line.contains("enable=1"))
}

/// Turns the controller on with the kernel's defaults, except for `tunables`.
pub(crate) fn enable(disk: &Disk, tunables: &[(String, String)]) -> Result<()> {
    write(disk, MODEL, "ctrl=auto")?;
    write(disk, QOS, "enable=1 ctrl=auto")?;
    let (mut model, mut qos) = (String::new(), String::new());
    for (key, value) in tunables {
        let settings = match key.as_str() {
            key if MODEL_KEYS.contains(&key) => &mut model,
            key if QOS_KEYS.contains(&key) => &mut qos,
            _ => bail!(
                "io.cost has no tunable '{key}'; it has {}",
                [MODEL_KEYS, QOS_KEYS].concat().join(", ")
            ),
        };
        settings.push_str(&format!(" {key}={value}"));
    }
    for (file, settings) in [(MODEL, model), (QOS, qos)] {
        if !settings.is_empty() {
            write(disk, file, settings.trim())?;
        }
    }
    Ok(())
}

pub(crate) fn disable(disk: &Disk) -> Result<()> {
    if is_enabled(disk) {
        write(disk, QOS, "enable=0")?;
    }
    Ok(())
}

pub(crate) fn tunables(disk: &Disk) -> BTreeMap<String, String> {
    let lines: Vec<_> = [MODEL, QOS]
        .iter()
        .flat_map(|file| line(disk, file))
        .collect();
    lines
        .iter()
        .flat_map(|line| line.split(' '))
        .filter_map(|setting| setting.split_once('='))
        .filter(|(key, _)| MODEL_KEYS.contains(key) || QOS_KEYS.contains(key))
        .map(|(key, value)| (key.to_owned(), value.to_owned()))
        .collect()
}

pub(crate) fn save(disk: &Disk) -> IoCostState {
    IoCostState {
        model: line(disk, MODEL),
        qos: line(disk, QOS),
    }
}

pub(crate) fn restore(disk: &Disk, state: &IoCostState) -> Result<()> {
    for (file, saved, unset) in [
        (MODEL, &state.model, "ctrl=auto"),
        (QOS, &state.qos, "enable=0 ctrl=auto"),
    ] {
        if line(disk, file) == *saved {
            continue;
        }
        let saved = saved.as_deref().unwrap_or(unset);
        // Any figure in a write would turn `ctrl=auto` into `ctrl=user`.
        let settings = match saved.split_once("ctrl=auto") {
            Some((enable, _)) => format!("{enable}ctrl=auto"),
            None => saved.to_owned(),
        };
        write(disk, file, &settings)?;
    }
    Ok(())
}
