// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What each cgroup has done on each disk, from `io.fair.stat` and `io.stat`.

use std::collections::BTreeMap;
use std::path::Path;

use serde::Serialize;

use crate::host::{cgroup, sysfs};

/// A cgroup's own I/O on one disk, without its children's.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize)]
pub(crate) struct Counters {
    pub(crate) requests: u64,
    pub(crate) cost: u64,
    pub(crate) wait_us: u64,
    /// The scheduler's estimate of the time that it lost to others. Older modules give none.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) lost_us: Option<u64>,
    /// The time that it was held for others.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) held_us: Option<u64>,
    /// The part of the disk's time that the scheduler found it entitled to.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) due_us: Option<u64>,
    /// The time that its requests would have taken alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) kept_us: Option<u64>,
    /// The part of the others' lost time that is put down to it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) caused_us: Option<u64>,
    /// The time for which these were guesses, since it had not been seen alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub(crate) guessed_us: Option<u64>,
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
            kept_us: field(line, "kept_us"),
            caused_us: field(line, "caused_us"),
            guessed_us: field(line, "guessed_us"),
        }
    }

    pub(super) fn combine(&self, other: &Self, operation: fn(u64, u64) -> u64) -> Self {
        let either = |own: Option<u64>, other: Option<u64>| {
            own.or(other)
                .map(|_| operation(own.unwrap_or(0), other.unwrap_or(0)))
        };
        Self {
            requests: operation(self.requests, other.requests),
            cost: operation(self.cost, other.cost),
            wait_us: operation(self.wait_us, other.wait_us),
            lost_us: either(self.lost_us, other.lost_us),
            held_us: either(self.held_us, other.held_us),
            due_us: either(self.due_us, other.due_us),
            kept_us: either(self.kept_us, other.kept_us),
            caused_us: either(self.caused_us, other.caused_us),
            guessed_us: either(self.guessed_us, other.guessed_us),
        }
    }
}

/// The counters by `MAJ:MIN`.
pub(crate) fn read(dir: &Path) -> BTreeMap<String, Counters> {
    let text = sysfs::read(dir.join(cgroup::FAIR_STAT)).unwrap_or_default();
    lines(&text)
        .map(|(device, line)| (device.to_owned(), Counters::parse(line)))
        .collect()
}

/// The bytes that a cgroup and its children have read and written, by `MAJ:MIN`.
pub(crate) fn subtree_bytes(dir: &Path) -> BTreeMap<String, u64> {
    let text = sysfs::read(dir.join("io.stat")).unwrap_or_default();
    let count = |line, key| field(line, key).unwrap_or(0);
    let bytes = |line| count(line, "rbytes").saturating_add(count(line, "wbytes"));
    lines(&text)
        .map(|(device, line)| (device.to_owned(), bytes(line)))
        .collect()
}

/// The kernel's name for the disk with that number. Multipath hides its paths' numbers.
pub(crate) fn disk_name(number: &str) -> String {
    let dir = Path::new("/sys/dev/block").join(number).canonicalize();
    let name = dir
        .ok()
        .and_then(|dir| Some(dir.file_name()?.to_str()?.to_owned()));
    name.unwrap_or_else(|| number.to_owned())
}

pub(super) fn lines(text: &str) -> impl Iterator<Item = (&str, &str)> {
    text.lines().filter_map(|line| line.split_once(' '))
}

pub(super) fn text_field<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    let mut fields = line.split(' ').filter_map(|field| field.split_once('='));
    fields
        .find(|(name, _)| *name == key)
        .map(|(_, value)| value)
}

fn field(line: &str, key: &str) -> Option<u64> {
    text_field(line, key)?.parse().ok()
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
