// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What each cgroup has done on each disk, from `io.fair.stat` and `io.stat`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use crate::host::{cgroup, sysfs};

/// A cgroup's own I/O on one disk, without its children's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(super) struct Counters {
    pub(super) requests: u64,
    pub(super) cost: u64,
    pub(super) wait_us: u64,
    /// The scheduler's estimate of the time that it lost to others. Older modules give none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) lost_us: Option<u64>,
    /// The time that it was held for others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) held_us: Option<u64>,
    /// The part of the disk's time that the scheduler found it entitled to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(super) due_us: Option<u64>,
}

impl Counters {
    fn parse(line: &str) -> Self {
        Self {
            requests: field(line, "requests").unwrap_or(0),
            cost: field(line, "cost").unwrap_or(0),
            wait_us: field(line, "wait_us").unwrap_or(0),
            lost_us: field(line, "lost_us"),
            held_us: field(line, "held_us"),
            due_us: field(line, "due_us"),
        }
    }
}

/// The counters by `MAJ:MIN`.
pub(super) fn read(dir: &Path) -> BTreeMap<String, Counters> {
    let text = sysfs::read(dir.join(cgroup::FAIR_STAT)).unwrap_or_default();
    lines(&text)
        .map(|(device, line)| (device.to_owned(), Counters::parse(line)))
        .collect()
}

/// The bytes that a cgroup and its children have read and written, by `MAJ:MIN`.
pub(super) fn subtree_bytes(dir: &Path) -> BTreeMap<String, u64> {
    let text = sysfs::read(dir.join("io.stat")).unwrap_or_default();
    let count = |line, key| field(line, key).unwrap_or(0);
    let bytes = |line| count(line, "rbytes").saturating_add(count(line, "wbytes"));
    lines(&text)
        .map(|(device, line)| (device.to_owned(), bytes(line)))
        .collect()
}

/// The kernel's name for the disk with that number. Multipath hides its paths' numbers.
pub(super) fn disk_name(number: &str) -> String {
    let dir = Path::new("/sys/dev/block").join(number).canonicalize();
    let name = dir
        .ok()
        .and_then(|dir| Some(dir.file_name()?.to_str()?.to_owned()));
    name.unwrap_or_else(|| number.to_owned())
}

fn lines(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.lines().filter_map(|line| line.split_once(' '))
}

fn field(line: &str, key: &str) -> Option<u64> {
    let mut fields = line.split(' ').filter_map(|field| field.split_once('='));
    let value = fields.find(|(name, _)| *name == key);
    value.and_then(|(_, value)| value.parse().ok())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_module_may_lack_the_later_keys() {
        let json = |line| serde_json::to_string(&Counters::parse(line)).unwrap();
        assert_eq!(
            json("requests=1 cost=2 wait_us=3"),
            r#"{"requests":1,"cost":2,"wait_us":3}"#
        );
        assert_eq!(
            json("requests=1 cost=2 wait_us=3 lost_us=4 held_us=0 novel=6"),
            r#"{"requests":1,"cost":2,"wait_us":3,"lost_us":4,"held_us":0}"#
        );
    }
}
