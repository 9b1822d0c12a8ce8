// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finds what has put another scheduler on a disk that was attached.

use std::path::{Path, PathBuf};

use crate::choices::Choices;
use crate::host::disk::Disk;
use crate::host::sysfs;

const UDEV_RULES: [&str; 3] = [
    "etc/udev/rules.d",
    "run/udev/rules.d",
    "usr/lib/udev/rules.d",
];
const TUNED_PROFILES: [&str; 4] = [
    "etc/tuned/profiles",
    "etc/tuned",
    "usr/lib/tuned/profiles",
    "usr/lib/tuned",
];

/// A warning for each disk that has lost its scheduler, other than by `fairio detach`.
pub(crate) fn warnings() -> Vec<String> {
    let (Ok(replaced), Ok(persisted)) = (Choices::replaced(), Choices::persisted()) else {
        return Vec::new();
    };
    let warning = |disk: Disk| {
        let (name, scheduler) = (disk.name(), disk.scheduler().ok()?);
        let (was_attached, suspects) = (replaced.get(&disk), suspects(Path::new("/"), &scheduler));
        let cause = match (&suspects[..], was_attached) {
            ([], None) => return None,
            ([], Some(_)) => "no udev rule or TuneD profile explains it".to_owned(),
            _ => format!("that is the choice of {}", suspects.join(" and of ")),
        };
        Some(format!("{name} has been switched to {scheduler}; {cause}"))
    };
    let is_missed = |disk: &Disk| replaced.get(disk).or(persisted.get(disk)).is_some();
    let disks = Disk::all().into_iter();
    let lost = disks.filter(|disk| !disk.is_ours() && is_missed(disk));
    lost.filter_map(warning).collect()
}

fn settings(path: &Path) -> Vec<String> {
    let text = sysfs::read(path).unwrap_or_default();
    let lines = text.lines().map(|line| line.replace([' ', '\t'], ""));
    lines.filter(|line| !line.starts_with('#')).collect()
}

/// The udev rules and TuneD profiles under `root` that choose `scheduler`.
fn suspects(root: &Path, scheduler: &str) -> Vec<String> {
    let assignments = ["=", ":="].map(|sign| format!("queue/scheduler}}{sign}\"{scheduler}\""));
    let (mut found, mut seen) = (Vec::new(), Vec::new());
    for dir in UDEV_RULES {
        for name in sysfs::names(root.join(dir)) {
            // A file hides those of its name in the later folders.
            if !name.ends_with(".rules") || seen.contains(&name) {
                continue;
            }
            let chooses = |line: &String| assignments.iter().any(|it| line.contains(it));
            if settings(&root.join(dir).join(&name)).iter().any(chooses) {
                found.push(format!("udev's /{dir}/{name}"));
            }
            seen.push(name);
        }
    }
    let active = sysfs::read(root.join("etc/tuned/active_profile")).unwrap_or_default();
    let mut profiles: Vec<String> = active.split_whitespace().map(str::to_owned).collect();
    let mut next = 0;
    while let Some(profile) = profiles.get(next).cloned() {
        next += 1;
        for line in tuned_file(root, &profile).map_or(Vec::new(), |file| settings(&file)) {
            let (key, values) = line.split_once('=').unwrap_or_default();
            for value in values.split([',', ';']).map(str::to_owned) {
                match key {
                    "include" if !profiles.contains(&value) => profiles.push(value),
                    "elevator" if value == scheduler => {
                        found.push(format!("TuneD's profile {profile}"))
                    }
                    _ => {}
                }
            }
        }
    }
    found
}

fn tuned_file(root: &Path, profile: &str) -> Option<PathBuf> {
    let files = TUNED_PROFILES.map(|dir| root.join(dir).join(profile).join("tuned.conf"));
    files.into_iter().find(|file| file.is_file())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_rule_or_a_profile_is_named_only_if_it_chooses_that_scheduler() {
        let root = tempfile::tempdir().unwrap();
        for (path, text) in [
            (
                "usr/lib/udev/rules.d/60-a.rules",
                "KERNEL==\"nvme*\", ATTR{queue/scheduler} = \"kyber\"",
            ),
            (
                "usr/lib/udev/rules.d/60-b.rules",
                "ATTR{queue/scheduler}=\"kyber\"",
            ),
            (
                "etc/udev/rules.d/60-b.rules",
                "# ATTR{queue/scheduler}=\"kyber\"",
            ),
            (
                "etc/udev/rules.d/70-c.rules",
                "ATTR{queue/scheduler}==\"kyber\", GOTO=\"end\"",
            ),
            ("etc/tuned/active_profile", "mine\n"),
            ("etc/tuned/mine/tuned.conf", "[main]\ninclude=base"),
            (
                "usr/lib/tuned/profiles/base/tuned.conf",
                "[main]\ninclude=mine\n[disk]\nelevator = kyber",
            ),
        ] {
            let path = root.path().join(path);
            fs::create_dir_all(path.parent().unwrap()).unwrap();
            fs::write(path, text).unwrap();
        }
        assert_eq!(
            suspects(root.path(), "kyber"),
            [
                "udev's /usr/lib/udev/rules.d/60-a.rules",
                "TuneD's profile base"
            ]
        );
        assert!(suspects(root.path(), "bfq").is_empty());
    }
}
