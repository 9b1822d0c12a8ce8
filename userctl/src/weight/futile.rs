// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finds the weights that someone set, and that have no effect.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use super::file::WeightFile;
use super::rule::Origin;
use super::sources::Sources;
use super::sync::Weighted;
use crate::host::disk::Disk;
use crate::host::systemd::{self, Unit};
use crate::host::{cgroup, mount};

/// A tenant can make any number of findings in its own cgroups.
const MOST_SHOWN: usize = 20;

/// What is wrong with each such weight on the machine, and what to do.
pub(crate) fn all(sources: &Sources) -> Vec<String> {
    let mut warnings = match systemd::weighted_units() {
        Ok(units) => units.iter().flat_map(in_unit).collect(),
        Err(error) => vec![format!("{error:#}")],
    };
    let mut dirs = cgroup::weighed_tree();
    dirs.sort_by_cached_key(|dir| dir.components().count());
    let origins = dirs.iter().filter_map(|dir| {
        let (origin, _) = Weighted::open(dir)?.origin(sources);
        Some((dir.as_path(), origin))
    });
    warnings.extend(in_cgroups(origins));
    abridge(warnings)
}

pub(crate) fn abridge(mut warnings: Vec<String>) -> Vec<String> {
    if let Some(more @ 1..) = warnings.len().checked_sub(MOST_SHOWN) {
        warnings.truncate(MOST_SHOWN);
        warnings.push(format!("and {more} more like these"));
    }
    warnings
}

pub(super) fn in_cgroups<'a>(origins: impl IntoIterator<Item = (&'a Path, Origin)>) -> Vec<String> {
    let mut tree = Tree::default();
    let chosen = origins.into_iter();
    let chosen = chosen.filter(|(_, origin)| {
        !matches!(
            origin,
            Origin::Default | Origin::CpuWeight | Origin::Kubernetes
        )
    });
    chosen.filter_map(|(dir, _)| tree.fault(dir)).collect()
}

/// How many children with processes each cgroup has.
#[derive(Default)]
struct Tree(BTreeMap<PathBuf, usize>);

impl Tree {
    fn has_rival(&mut self, dir: &Path) -> bool {
        let parent = dir.parent().unwrap_or(dir);
        let count = || {
            let children = cgroup::children(parent).into_iter();
            children.filter(|child| cgroup::is_populated(child)).count()
        };
        *self.0.entry(parent.to_owned()).or_insert_with(count) > 1
    }

    fn fault(&mut self, dir: &Path) -> Option<String> {
        let weights = |dir: &Path| Weighted::open(dir).map(|cgroup| cgroup.weights);
        // crun gives a container's weight to its scope and to the scope's only child.
        if dir.ends_with("container") && weights(dir) == weights(dir.parent()?) {
            return None;
        }
        let name = cgroup::name(dir);
        if !cgroup::is_populated(dir) {
            let advice = instances_advice(dir)
                .unwrap_or_else(|| "/proc/PID/cgroup tells where one does".into());
            return Some(format!(
                "{name} has a weight, but no process runs in it; {advice}"
            ));
        }
        if self.has_rival(dir) {
            return None;
        }
        let rivalled = cgroup::lineage(dir)
            .into_iter()
            .rfind(|dir| self.has_rival(dir));
        let advice = rivalled.map(|dir| format!("; it competes through {}", cgroup::name(dir)));
        Some(format!(
            "{name} has a weight, but no sibling with processes to count it against{}",
            advice.unwrap_or_default()
        ))
    }
}

/// As on Debian, where postgresql.service only starts the instances of postgresql@.service. The
/// service's empty cgroup, `dir`, may or may not exist.
fn instances_advice(dir: &Path) -> Option<String> {
    let stem = dir.file_name()?.to_str()?.strip_suffix(".service")?;
    let slice = format!("system-{}.slice", stem.replace('-', r"\x2d"));
    let has_instances = dir.with_file_name(&slice).exists();
    has_instances.then(|| format!("its instances run in {slice}, so set the weight on that"))
}

fn in_unit(unit: &Unit) -> Vec<String> {
    let name = &unit.name;
    if !unit.cgroup.as_ref().is_some_and(|dir| dir.exists()) {
        let advice = instances_advice(&Path::new(cgroup::ROOT).join("system.slice").join(name));
        let advice = advice.unwrap_or_else(|| "'systemctl status PID' tells where one does".into());
        return vec![format!(
            "{name} has a weight, but no process runs in it; {advice}"
        )];
    }
    let lost = lost_lines(unit)
        .into_iter()
        .filter(|(disk, _)| disk.is_ours());
    let warning = |(disk, _): (Disk, u32)| {
        let advice = match disk.device().number() {
            Some(_) => format!("run 'fairio attach {}' again", disk.name()),
            None => "a multipath namespace takes only IOWeight=".to_owned(),
        };
        format!(
            "{name}'s IODeviceWeight= has not reached {}; {advice}",
            disk.name()
        )
    };
    lost.map(warning).collect()
}

/// The disks that a unit has an `IODeviceWeight=` for, and its `io.weight` has no line for.
pub(crate) fn lost_lines(unit: &Unit) -> Vec<(Disk, u32)> {
    let file = unit.cgroup.as_ref().map(|dir| dir.join(cgroup::IO_WEIGHT));
    let Some(file) = file.and_then(|file| WeightFile::read(&file).ok()) else {
        return Vec::new();
    };
    let mut lost = Vec::new();
    for (path, weight) in &unit.device_weights {
        // systemd takes a file for the disk that holds it.
        let path = path.parent().filter(|_| path.is_file()).unwrap_or(path);
        let devices = mount::devices_of(path).unwrap_or_default();
        for disk in devices
            .iter()
            .flat_map(|device| device.disks().unwrap_or_default())
        {
            let number = disk.device().number();
            if !number.is_some_and(|number| file.devices.contains_key(&number)) {
                lost.push((disk, *weight));
            }
        }
    }
    lost
}
