// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the kernel's counts for each disk say about a run: how many drives took part, and whether
//! the requests reached them.

use std::collections::BTreeMap;

use super::Entry;
use crate::fit::point::{is_direct, option, passes_the_kernel_by};

/// fio reads the counts every 250 ms, so they can miss a quarter of a run of this length.
const SHORTEST_RUN_MS: f64 = 1000.0;
const LEAST_PART_SEEN: f64 = 0.7;
/// A drive with less of the busiest one's requests only did some other program's.
const LEAST_PART_USED: f64 = 0.02;

/// A line of `Disk stats`, which covers the whole run.
pub(super) struct Disk {
    pub(super) name: String,
    /// Reads and writes, with those that were merged into others.
    pub(super) requests: [f64; 2],
    /// It is made of other disks, as with md and dm.
    pub(super) has_members: bool,
}

/// The drive that a disk, a partition or one of NVMe's paths is of.
fn drive(disk: &str) -> &str {
    let before = |letters: &[char]| {
        disk.get(4..)
            .and_then(|rest| rest.find(letters))
            .map_or(disk, |at| &disk[..4 + at])
    };
    if disk.starts_with("nvme") {
        before(&['c', 'n'])
    } else if ["sd", "vd", "xvd"]
        .iter()
        .any(|kind| disk.starts_with(kind))
    {
        disk.trim_end_matches(char::is_numeric)
    } else {
        disk
    }
}

pub(super) struct Evidence<'a> {
    drives: Vec<&'a str>,
    /// For reads and for writes: what fio issued and what the disks did, if that is far less.
    missing: [Option<(f64, f64)>; 2],
}

impl<'a> Evidence<'a> {
    pub(super) fn new(disks: &'a [Disk], entries: &[Entry]) -> Self {
        let members = || disks.iter().filter(|disk| !disk.has_members);
        let mut used = BTreeMap::<&str, f64>::new();
        for disk in members() {
            *used.entry(drive(&disk.name)).or_default() += disk.requests.iter().sum::<f64>();
        }
        // Some kernels count nothing for an array's members. All of them are then taken as used.
        let busiest = used.values().copied().fold(0.0, f64::max);
        used.retain(|_, requests| *requests >= LEAST_PART_USED * busiest);

        let counted = |entry: &&Entry| {
            is_direct(&entry.options)
                && !passes_the_kernel_by(&entry.options)
                && entry.runtime_ms() >= SHORTEST_RUN_MS
        };
        let has_counts = disks.iter().any(|disk| disk.requests != [0.0; 2]);
        let missing = [0, 1].map(|way| {
            let entries = entries.iter().filter(counted);
            let issued: f64 = entries.map(|entry| entry.transfers[way].requests()).sum();
            let together: f64 = members().map(|disk| disk.requests[way]).sum();
            let each = disks.iter().map(|disk| disk.requests[way]);
            let done = each.fold(together, f64::max);
            (has_counts && done < LEAST_PART_SEEN * issued).then_some((issued, done))
        });
        Self {
            drives: used.into_keys().collect(),
            missing,
        }
    }

    /// Why the figures of `group` are not those of one drive.
    pub(super) fn against(&self, group: &[Entry]) -> Option<String> {
        let files = || {
            group
                .iter()
                .map(|entry| option(&entry.options, &["filename"]))
        };
        let disks = || files().map(|file| file?.strip_prefix("/dev/"));
        let first = disks().flatten().next();
        let is_other = |disk: &str| Some(disk) != first || disk.contains(":/");
        if disks().flatten().any(is_other) || group.iter().any(|entry| entry.host != group[0].host)
        {
            return Some("its jobs use several devices".into());
        }
        // The other drives can be those of another group.
        let is_listed = |disk: &str| self.drives.binary_search(&drive(disk)).is_ok();
        let count = self.drives.len();
        if count > 1 && !disks().all(|disk| disk.is_some_and(is_listed)) {
            return Some(format!(
                "the run used several devices: fio's disk stats have {count} drives"
            ));
        }
        if count == 0 && first.is_some_and(|disk| disk.starts_with("md")) {
            return Some("it ran on an array, which is taken to have several devices".into());
        }
        let has = |way: usize| group.iter().any(|entry| entry.transfers[way].iops > 0.0);
        let way = (0..2).find(|&way| has(way) && self.missing[way].is_some())?;
        let (issued, done) = self.missing[way]?;
        Some(format!(
            "the run measured the page cache, or the holes of a file: fio issued about \
             {issued:.0} {}, and the disk did {done:.0}",
            ["reads", "writes"][way]
        ))
    }
}
