// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The names of Kubernetes pods, whose cgroups carry only a UID.

use std::collections::BTreeMap;
use std::fmt;
use std::path::Path;

use serde::Serialize;

use crate::host::{cgroup, sysfs};

/// kubelet keeps a folder there for each pod, called `NAMESPACE_NAME_UID`.
const LOGS: &str = "/var/log/pods";

#[derive(Clone, Debug, PartialEq, Serialize)]
pub(crate) struct Pod {
    pub(crate) namespace: String,
    pub(crate) name: String,
}

impl fmt::Display for Pod {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(formatter, "{}/{}", self.namespace, self.name)
    }
}

/// By UID.
pub(crate) struct Pods(BTreeMap<String, Pod>);

impl Pods {
    pub(crate) fn read() -> Self {
        Self::named(&sysfs::names(LOGS))
    }

    pub(crate) fn named(folders: &[String]) -> Self {
        let pod = |folder: &String| {
            let (namespace, rest) = folder.split_once('_')?;
            let (name, uid) = rest.rsplit_once('_')?;
            let (namespace, name) = (namespace.to_owned(), name.to_owned());
            Some((uid.to_owned(), Pod { namespace, name }))
        };
        Self(folders.iter().filter_map(pod).collect())
    }

    pub(crate) fn with_uid(&self, uid: &str) -> Option<&Pod> {
        self.0.get(uid)
    }

    /// The pod that the cgroup is, or lies in.
    pub(crate) fn of(&self, dir: &Path) -> Option<Pod> {
        let mut lineage = cgroup::lineage(dir).into_iter();
        lineage.find_map(|dir| self.0.get(&uid(dir)?)).cloned()
    }
}

/// From `podUID` under the cgroupfs driver, and `kubepods-QOS-podUID.slice` under systemd's, where
/// the UID's dashes are underscores.
pub(crate) fn uid(dir: &Path) -> Option<String> {
    let name = dir.file_name()?.to_str()?;
    match name.strip_suffix(".slice") {
        Some(slice) => Some(slice.rsplit_once("-pod")?.1.replace('_', "-")),
        None => name.strip_prefix("pod").map(str::to_owned),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn pods_are_named_under_both_drivers() {
        let pods = Pods::named(&["shop_db-0_1a-2b".into(), "kube-system_etcd_3c4d".into()]);
        let named = |path| {
            pods.of(&Path::new(cgroup::ROOT).join(path))
                .map(|pod| pod.to_string())
        };
        for path in [
            "kubepods/burstable/pod1a-2b",
            "kubepods/pod1a-2b/3f3f/pod3c4d",
            "kubepods.slice/kubepods-burstable.slice/kubepods-burstable-pod1a_2b.slice/crio-3f.scope",
        ] {
            assert_eq!(named(path).unwrap(), "shop/db-0");
        }
        assert_eq!(
            named("kubepods.slice/kubepods-pod3c4d.slice").unwrap(),
            "kube-system/etcd"
        );
        assert_eq!(named("kubepods/burstable"), None);
        assert_eq!(named("kubepods/pod99"), None);
    }
}
