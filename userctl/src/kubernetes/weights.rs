// SPDX-License-Identifier: GPL-2.0 OR MIT

//! From annotations to the weights of the cgroups that kubelet has made.

use std::collections::BTreeMap;
use std::path::Path;

use crate::host::{cgroup, sysfs};
use crate::status::pods::{self, Pod, Pods};
use crate::text;
use crate::weight::{asked::Asked, owner, Weight};

pub(super) const ANNOTATION: &str = "fairio/weight";

/// The annotation's values as they were written, by `NAMESPACE` or `NAMESPACE/POD`.
pub(super) type Texts = BTreeMap<String, String>;

pub(super) struct Annotations {
    ceiling: Weight,
    texts: Texts,
}

impl Annotations {
    pub(super) fn new(ceiling: Weight) -> Self {
        let texts = Texts::new();
        Self { ceiling, texts }
    }

    /// Returns what is wrong with the values that are new.
    pub(super) fn update(&mut self, mut pods: Texts, mut namespaces: Texts) -> Vec<String> {
        pods.append(&mut namespaces);
        let old = std::mem::replace(&mut self.texts, pods);
        let is_new = |(key, text): &(&String, &String)| old.get(*key) != Some(text);
        let complaint = |(key, text): (&String, &String)| {
            let kind = if key.contains('/') {
                "pod"
            } else {
                "namespace"
            };
            let fault = match text.parse::<Weight>() {
                Ok(weight) if weight <= self.ceiling => return None,
                Ok(weight) => format!("{weight} is cut to the ceiling, {}", self.ceiling),
                Err(error) => format!("it is ignored: {}", text::abridged(error)),
            };
            Some(format!("{ANNOTATION} of the {kind} {key}: {fault}"))
        };
        let new = self.texts.iter().filter(is_new);
        new.filter_map(complaint).collect()
    }

    fn of(&self, pod: &Pod) -> Option<Weight> {
        let weight = |key: &String| self.texts.get(key)?.parse::<Weight>().ok();
        let weight = weight(&pod.to_string()).or_else(|| weight(&pod.namespace))?;
        Some(weight.min(self.ceiling))
    }

    /// The weight of the pod's cgroup at `dir`, unless that is its `cpu.weight`.
    fn of_pod(&self, dir: &Path, names: &Pods) -> Option<Weight> {
        let uid = pods::uid(dir)?;
        // A static pod's UID is a hash. etcd is one, and asks for so little CPU that it would weigh 4.
        let floor =
            Some(Weight::default()).filter(|&it| !uid.contains('-') && cpu_weight(dir) < it);
        names.with_uid(&uid).and_then(|pod| self.of(pod)).or(floor)
    }

    /// For the cgroups beneath `root`, all weights that differ from what CPU requests would give.
    ///
    /// Guaranteed pods are siblings of the two other QoS classes. So a class with such a pod weighs
    /// as much as its pods together, or a weight would count only within its class.
    pub(super) fn weights(&self, root: &Path, names: &Pods) -> Asked {
        let mut asked = Asked::default();
        let mut tops = cgroup::children(root);
        tops.retain(|dir| owner::holds_all_pods(dir));
        for dir in tops.iter().flat_map(|top| cgroup::children(top)) {
            if pods::uid(&dir).is_some() {
                asked.set(&dir, self.of_pod(&dir, names));
                continue;
            }
            let (mut sum, mut differs) = (0_u32, false);
            for pod in cgroup::children(&dir) {
                let weight = self.of_pod(&pod, names);
                sum = sum.saturating_add(weight.unwrap_or_else(|| cpu_weight(&pod)).get());
                differs |= weight.is_some();
                asked.set(&pod, weight);
            }
            asked.set(&dir, differs.then(|| Weight::clamped(sum)));
        }
        asked
    }
}

fn cpu_weight(dir: &Path) -> Weight {
    let text = sysfs::read(dir.join(cgroup::CPU_WEIGHT)).unwrap_or_default();
    Weight::clamped(text.parse().unwrap_or(0))
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    fn texts(pairs: &[(&str, &str)]) -> Texts {
        pairs.iter().map(|&(a, b)| (a.into(), b.into())).collect()
    }

    fn annotations(
        pods: &[(&str, &str)],
        namespaces: &[(&str, &str)],
    ) -> (Annotations, Vec<String>) {
        let mut annotations = Annotations::new(Weight::clamped(1000));
        let complaints = annotations.update(texts(pods), texts(namespaces));
        (annotations, complaints)
    }

    #[test]
    fn a_pods_word_goes_before_its_namespaces_and_the_ceiling_before_both() {
        let pods = [
            ("a/own", "400"),
            ("a/greedy", "9000"),
            ("a/bad", "lots"),
            ("b/bad", "0"),
        ];
        let (mut annotations, complaints) = annotations(&pods, &[("a", "50")]);
        let weight = |namespace: &str, name: &str| {
            let (namespace, name) = (namespace.into(), name.into());
            annotations.of(&Pod { namespace, name }).map(Weight::get)
        };
        let of_a = ["own", "greedy", "bad", "plain"].map(|name| weight("a", name));
        assert_eq!(of_a, [400, 1000, 50, 50].map(Some));
        assert_eq!([weight("b", "bad"), weight("b", "plain")], [None, None]);
        assert_eq!(complaints.len(), 3);
        assert!(complaints[0].contains("the pod a/bad") && complaints[0].ends_with("not 'lots'"));
        assert!(complaints[1].ends_with("9000 is cut to the ceiling, 1000"));
        let again = annotations.update(texts(&pods), texts(&[("a", "-1")]));
        assert!(matches!(&again[..], [one] if one.contains("the namespace a:")));
    }

    #[test]
    fn a_class_weighs_as_its_pods_together_and_a_static_pod_has_a_floor() {
        let root = tempfile::tempdir().unwrap();
        let tree = [
            ("kubepods/pod1-1", 39, Some(400)),
            ("kubepods/pod1-2", 39, None),
            ("kubepods/besteffort", 1, None),
            ("kubepods/besteffort/pod2-1", 1, None),
            ("kubepods/burstable", 44, Some(220)),
            ("kubepods/burstable/pod3-1", 20, Some(100)),
            ("kubepods/burstable/pod3-2", 20, None),
            ("kubepods/burstable/podabc", 4, Some(100)),
            ("kubepods.slice/kubepods-besteffort.slice", 1, Some(400)),
            (
                "kubepods.slice/kubepods-besteffort.slice/kubepods-besteffort-pod4_1.slice",
                1,
                Some(400),
            ),
            ("system.slice/pod1-1", 100, None),
        ];
        let mut expected = Asked::default();
        for (path, cpu, weight) in tree {
            let dir = root.path().join(path);
            fs::create_dir_all(&dir).unwrap();
            fs::write(dir.join(cgroup::CPU_WEIGHT), cpu.to_string()).unwrap();
            expected.set(&dir, weight.map(Weight::clamped));
        }
        let names = Pods::named(&["a_db_1-1", "a_web_3-1", "b_job_4-1"].map(String::from));
        let (annotations, _) = annotations(&[("a/db", "400"), ("a/web", "100")], &[("b", "400")]);
        assert_eq!(annotations.weights(root.path(), &names), expected);
    }
}
