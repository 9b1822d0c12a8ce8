// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a cgroup's name says about who made it.

use std::borrow::Cow;
use std::os::unix::fs::MetadataExt;
use std::path::Path;

use crate::host::cgroup;

const CRUN_PREFIXES: [&str; 3] = ["crio-", "crun-", "libpod-"];
const RUNC_PREFIXES: [&str; 4] = ["cri-containerd-", "docker-", "nerdctl-", "runc-"];
/// LXC, Incus and LXD write `io.weight` with no scaling.
const LXC_PREFIX: &str = "lxc.payload";
const CONTAINER_ID_LENGTH: usize = 64;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(super) enum Name {
    /// A scope of one of the engines that use crun unless told otherwise.
    CrunScope,
    /// Any other container of an OCI runtime.
    Container,
    #[default]
    Other,
}

impl Name {
    pub(super) fn of(dir: &Path) -> Self {
        let name = last_name(dir);
        let is_id =
            |id: &str| id.len() == CONTAINER_ID_LENGTH && id.bytes().all(|c| c.is_ascii_hexdigit());
        let stem = name.strip_suffix(".scope");
        let is_scope_of = |prefix| stem.is_some_and(|stem| stem.starts_with(prefix));
        let has_id = stem.unwrap_or(&name).split('-').any(is_id);
        if name.starts_with(LXC_PREFIX) || name.contains("-conmon-") {
            Self::Other
        } else if CRUN_PREFIXES.into_iter().any(is_scope_of) {
            Self::CrunScope
        } else if has_id || RUNC_PREFIXES.into_iter().any(is_scope_of) {
            Self::Container
        } else {
            Self::Other
        }
    }
}

fn last_name(dir: &Path) -> Cow<'_, str> {
    dir.file_name().unwrap_or_default().to_string_lossy()
}

pub(crate) fn is_container(dir: &Path) -> bool {
    Name::of(dir) != Name::Other || last_name(dir).starts_with(LXC_PREFIX)
}

/// Whether it is the top of kubelet's tree, under either of its drivers.
pub(crate) fn holds_all_pods(dir: &Path) -> bool {
    matches!(&*last_name(dir), "kubepods" | "kubepods.slice")
}

/// The service, container or user's cgroup that `dir` is or lies in. What is beneath that cgroup is
/// its own business.
pub(crate) fn tenant(dir: &Path) -> Option<&Path> {
    let is_tenant = |dir: &&Path| {
        let name = last_name(dir);
        let is_unit = name.ends_with(".service") || name.ends_with(".scope");
        is_unit || is_container(dir) || dir.metadata().is_ok_and(|dir| dir.uid() != 0)
    };
    cgroup::lineage(dir).into_iter().find(is_tenant)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_tell_containers_from_units() {
        let id = "3f".repeat(32);
        let named = |name: &str| Name::of(Path::new(name));
        for name in [
            &id,
            &format!("docker-{id}.scope"),
            &format!("libpod-{id}"),
            "runc-db.scope",
        ] {
            assert_eq!(named(name), Name::Container, "{name}");
        }
        assert_eq!(named(&format!("libpod-{id}.scope")), Name::CrunScope);
        for name in [
            "docker-cleanup.service",
            "session-1.scope",
            "machine.slice",
            "db",
            "lxc.payload.db",
            &format!("lxc.payload.ci-{id}"),
            &format!("libpod-conmon-{id}.scope"),
        ] {
            assert_eq!(named(name), Name::Other, "{name}");
        }
    }

    #[test]
    fn the_outermost_service_is_the_tenant() {
        let service = Path::new(cgroup::ROOT).join("no-such.slice/user@7.service");
        let inner = service.join("app.slice/editor.scope");
        assert_eq!(tenant(&inner), Some(service.as_path()));
        assert_eq!(tenant(service.parent().unwrap()), None);
    }
}
