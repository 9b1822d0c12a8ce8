// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The scenarios that need no file, and the names that stand for several of them.

use std::path::{Path, PathBuf};

macro_rules! files {
    ($folder:literal, $ending:literal: $($name:literal),* $(,)?) => {
        &[$(($name, include_str!(concat!("../../../scripts/", $folder, $name, $ending)))),*]
    };
}

/// Names, and their job files. New ones go before `alone`: see [`yields_to_file`].
pub(super) const SCENARIOS: &[(&str, &str)] = files!["scenarios/", ".fio":
    "shallow",
    "single",
    "scan",
    "backup",
    "writer",
    "dd",
    "commit",
    "apart",
    "paced",
    "occasional",
    "bystander",
    "burst",
    "discards",
    "oltp-backup",
    "oltp-backup-tick",
    "oltp-copy",
    "oltp-build",
    "kv-restore",
    "etcd-jobs",
    "shell-jobs",
    "three-jobs",
    "four-services",
    "two-services",
    "five-services",
    "log-buffered",
    "log-direct",
    "read-buffered",
    "lone",
    "cores",
    "alone",
    "weights",
    "hog",
    "light",
    "nested",
    "sizes",
    "ycsb-a",
    "ycsb-d",
    "fileserver",
    "msn",
    "prj",
    "prn",
    "fua-1w1r",
    "fua-2w1r",
    "fua-3w1r",
    "fua-1w2r",
    "fua-2w2r",
    "fua-1w3r",
];

/// Names, and their programs. `replay` runs these in place of the job files, which can only come near.
pub(super) const PROGRAMS: &[(&str, &str)] = files!["scenarios/programs/", ".toml":
    "oltp-backup",
    "oltp-backup-tick",
    "oltp-copy",
    "oltp-build",
    "oltp-ci",
    "kv-restore",
    "etcd-jobs",
    "shell-jobs",
    "three-jobs",
    "four-services",
    "two-services",
    "five-services",
];

/// Names, and the scenarios that they stand for.
pub(super) const SETS: &[(&str, &str)] = &[
    (
        "isolation",
        "shallow single scan backup writer dd commit apart paced occasional",
    ),
    (
        "isolation-reads",
        "shallow single scan backup dd apart paced occasional",
    ),
    (
        "isolation-busy",
        "shallow single scan backup writer dd commit",
    ),
    ("filesystem", "log-buffered log-direct read-buffered lone"),
    (
        "programs",
        "oltp-backup oltp-backup-tick oltp-copy oltp-build oltp-ci kv-restore \
         etcd-jobs shell-jobs three-jobs four-services two-services five-services",
    ),
];

fn find(table: &[(&str, &'static str)], name: &Path) -> Option<&'static str> {
    let found = table.iter().find(|(known, _)| name.as_os_str() == *known);
    found.map(|&(_, text)| text)
}

pub(crate) fn job_file(name: &Path) -> Option<&'static str> {
    find(SCENARIOS, name)
}

pub(crate) fn program_file(name: &Path) -> Option<&'static str> {
    find(PROGRAMS, name)
}

/// Whether it is built in, but fio cannot express it.
pub(super) fn is_only_simulated(name: &Path) -> bool {
    program_file(name).is_some() && job_file(name).is_none() && !yields_to_file(name)
}

/// Whether the user has a file of that name. A name that a later release builds in must not take
/// the place of their file, so only those that the first release had come before it.
pub(super) fn yields_to_file(name: &Path) -> bool {
    let mut first_release = SCENARIOS.iter().skip_while(|(known, _)| *known != "alone");
    name.is_file() && !first_release.any(|(known, _)| name.as_os_str() == *known)
}

/// The scenarios of the set called `name`, or else that name alone.
pub(crate) fn members(name: &Path) -> Vec<PathBuf> {
    match find(SETS, name).filter(|_| !yields_to_file(name)) {
        Some(members) => members.split(' ').map(PathBuf::from).collect(),
        None => vec![name.to_owned()],
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::bench::scenario::Scenario;

    #[test]
    fn the_reads_of_isolation_are_all_of_its_cases_that_do_not_write() {
        let mut cases = members(Path::new("isolation"));
        assert_eq!(cases.len(), 10);
        cases.retain(|name| {
            let scenario = Scenario::load(name).unwrap();
            assert!(scenario.wants_baseline);
            scenario.reason_to_write().is_none()
        });
        assert_eq!(cases, members(Path::new("isolation-reads")));
    }
}
