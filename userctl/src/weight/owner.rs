// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tells a container's cgroup from any other, since container runtimes rescale weights.

use std::fs;
use std::path::Path;

use crate::host::{cgroup, sysfs};

const RUNTIME_PREFIXES: [&str; 7] = [
    "cri-containerd-",
    "crio-",
    "crun-",
    "docker-",
    "libpod-",
    "nerdctl-",
    "runc-",
];
const UNIT_SUFFIXES: [&str; 6] = [".mount", ".scope", ".service", ".slice", ".socket", ".swap"];
const CONTAINER_ID_LENGTH: usize = 64;

pub(super) fn is_container(dir: &Path) -> bool {
    let name = dir.file_name().unwrap_or_default().to_string_lossy();
    told_by_name(&name).unwrap_or_else(|| has_own_mounts(dir))
}

fn told_by_name(name: &str) -> Option<bool> {
    let is_id =
        |id: &str| id.len() == CONTAINER_ID_LENGTH && id.bytes().all(|c| c.is_ascii_hexdigit());
    let stem = name.strip_suffix(".scope");
    let is_scope_of = |prefix| stem.is_some_and(|stem| stem.starts_with(prefix));
    if stem.unwrap_or(name).split('-').any(is_id) || RUNTIME_PREFIXES.into_iter().any(is_scope_of) {
        return Some(true);
    }
    let is_unit = UNIT_SUFFIXES.iter().any(|suffix| name.ends_with(suffix));
    is_unit.then_some(false)
}

/// Whether the cgroup's first process has another mount namespace than init. One that holds only
/// other cgroups is a container if those are an init system's.
fn has_own_mounts(dir: &Path) -> bool {
    let namespace = |pid: &str| fs::read_link(format!("/proc/{pid}/ns/mnt")).ok();
    let mut dirs = vec![dir.to_owned()];
    dirs.extend(
        cgroup::children(dir)
            .into_iter()
            .filter(|child| child.ends_with("init.scope")),
    );
    let first = dirs.iter().find_map(|dir| {
        let processes = sysfs::read(dir.join("cgroup.procs")).ok()?;
        processes.lines().find_map(namespace)
    });
    first
        .zip(namespace("1"))
        .is_some_and(|(theirs, host)| theirs != host)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_tell_containers_from_units() {
        let id = "3f".repeat(32);
        for name in [
            &id,
            &format!("docker-{id}.scope"),
            &format!("libpod-{id}"),
            "runc-db.scope",
        ] {
            assert_eq!(told_by_name(name), Some(true), "{name}");
        }
        for name in ["docker-cleanup.service", "session-1.scope", "machine.slice"] {
            assert_eq!(told_by_name(name), Some(false), "{name}");
        }
        assert_eq!(told_by_name("db"), None);
    }
}
