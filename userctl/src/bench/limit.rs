// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The kernel's `io.max` and `io.latency`. They take no weights, so their settings are made from those.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::{fs, process};

use anyhow::{ensure, Context, Result};

use crate::host::disk::Disk;
use crate::host::{cgroup, sysfs};
use crate::weight::Weight;

const MAX: &str = "io.max";
const LATENCY: &str = "io.latency";
/// The kernel refuses a lower limit.
const LEAST: u64 = 2;

pub(super) struct Limit {
    file: &'static str,
    figures: Vec<(String, u64)>,
}

impl Limit {
    pub(super) fn is_named(name: &str) -> bool {
        [MAX, LATENCY].contains(&name)
    }

    pub(super) fn new(name: &str, tunables: &[(String, String)]) -> Result<Option<Self>> {
        let (file, keys): (_, &[&str]) = match name {
            MAX => (MAX, &["rbps", "wbps", "riops", "wiops"]),
            LATENCY => (LATENCY, &["target"]),
            _ => return Ok(None),
        };
        let known = keys.join(", ");
        ensure!(!tunables.is_empty(), "{file} needs one of: {known}");
        let figure = |(key, value): &(String, String)| {
            ensure!(
                keys.contains(&key.as_str()),
                "{file} has no tunable '{key}'; it has {known}"
            );
            let value = value.parse().ok().filter(|&value| value > 0);
            let value = value.with_context(|| format!("{file}'s {key} is a number from 1 up"))?;
            Ok((key.clone(), value))
        };
        let figures = tunables.iter().map(figure).collect::<Result<_>>()?;
        Ok(Some(Self { file, figures }))
    }

    /// The root cgroup has neither file, so it takes a child to see whether the kernel does.
    pub(super) fn check(&self) -> Result<()> {
        let root = Path::new(cgroup::ROOT);
        let child = root.join(format!("fairio-bench.{}", process::id()));
        sysfs::write(root.join(cgroup::SUBTREE_CONTROL), "+io")?;
        fs::create_dir(&child).with_context(|| format!("cannot make {}", child.display()))?;
        let is_there = child.join(self.file).exists();
        fs::remove_dir(&child)?;
        ensure!(is_there, "this kernel was built without {}", self.file);
        Ok(())
    }

    pub(super) fn apply(
        &self,
        disk: &Disk,
        top: &Path,
        weights: &BTreeMap<PathBuf, Weight>,
    ) -> Result<()> {
        let number = disk.device().number();
        let number =
            number.with_context(|| format!("{} cannot name {}", self.file, disk.name()))?;
        for path in weights.keys() {
            if let Some(settings) = self.settings(path, weights) {
                let file = top.join(path).join(self.file);
                sysfs::write(file, &format!("{number} {settings}"))?;
            }
        }
        Ok(())
    }

    /// A cgroup gets its share of each limit, and a latency target if no sibling is heavier.
    fn settings(&self, path: &Path, weights: &BTreeMap<PathBuf, Weight>) -> Option<String> {
        let siblings = |of: &Path| -> Vec<u32> {
            let all = weights.iter().filter(|(it, _)| it.parent() == of.parent());
            all.map(|(_, weight)| weight.get()).collect()
        };
        let part = |of: &Path| {
            Some(f64::from(weights.get(of)?.get()) / f64::from(siblings(of).iter().sum::<u32>()))
        };
        let share: f64 = match self.file {
            MAX => path.ancestors().filter_map(part).product(),
            _ if siblings(path).into_iter().max()? == weights.get(path)?.get() => 1.0,
            _ => return None,
        };
        let setting = |(key, value): &(String, u64)| {
            format!(
                "{key}={}",
                ((*value as f64 * share).round() as u64).max(LEAST)
            )
        };
        let settings: Vec<_> = self.figures.iter().map(setting).collect();
        Some(settings.join(" "))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn limit(name: &str, key: &str, value: &str) -> Result<Option<Limit>> {
        Limit::new(name, &[(key.into(), value.into())])
    }

    #[test]
    fn weights_become_limits_and_targets() {
        let weights = [("a", "300"), ("a/x", "100"), ("a/y", "200"), ("b", "100")];
        let weights = weights.map(|(path, weight)| (path.into(), weight.parse().unwrap()));
        let weights = BTreeMap::from(weights);
        let each = |limit: Limit| -> Vec<_> {
            let of = |path: &PathBuf| limit.settings(path, &weights).unwrap_or_default();
            weights.keys().map(of).collect()
        };
        assert_eq!(
            each(limit(MAX, "riops", "1000").unwrap().unwrap()),
            ["riops=750", "riops=250", "riops=500", "riops=250"]
        );
        assert_eq!(
            each(limit(LATENCY, "target", "500").unwrap().unwrap()),
            ["target=500", "", "target=500", ""]
        );
    }

    #[test]
    fn a_wrong_figure_is_refused() {
        assert!(limit(MAX, "target", "1").is_err());
        assert!(limit(MAX, "rbps", "1G").is_err());
        assert!(Limit::new(LATENCY, &[]).is_err());
    }
}
