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
}

/// The counters by `MAJ:MIN`.
pub(super) fn read(dir: &Path) -> BTreeMap<String, Counters> {
    let text = sysfs::read(dir.join(cgroup::FAIR_STAT)).unwrap_or_default();
    let counters = |line| Counters {
        requests: field(line, "requests"),
        cost: field(line, "cost"),
        wait_us: field(line, "wait_us"),
    };
    lines(&text)
        .map(|(device, line)| (device.to_owned(), counters(line)))
        .collect()
}

/// The bytes that a cgroup and its children have read and written, by `MAJ:MIN`.
pub(super) fn subtree_bytes(dir: &Path) -> BTreeMap<String, u64> {
    let text = sysfs::read(dir.join("io.stat")).unwrap_or_default();
    let bytes = |line| field(line, "rbytes").saturating_add(field(line, "wbytes"));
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

fn field(line: &str, key: &str) -> u64 {
    let mut fields = line.split(' ').filter_map(|field| field.split_once('='));
    let value = fields.find(|(name, _)| *name == key);
    value.and_then(|(_, value)| value.parse().ok()).unwrap_or(0)
}
