// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The kernel's accounts of each cgroup on each disk, and what they have grown by.

pub(crate) mod counters;
pub(crate) mod histogram;

use std::collections::BTreeMap;
use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::time::Instant;

use self::counters::Counters;
use self::histogram::Tails;
use crate::host::cgroup;

/// One cgroup on one disk.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Account {
    pub(crate) counters: Counters,
    pub(crate) tails: Tails,
}

impl Account {
    fn combine(&self, other: &Self, operation: fn(u64, u64) -> u64) -> Self {
        Self {
            counters: self.counters.combine(&other.counters, operation),
            tails: self.tails.combine(&other.tails, operation),
        }
    }

    pub(crate) fn plus(&self, other: &Self) -> Self {
        self.combine(other, u64::saturating_add)
    }

    fn minus(&self, other: &Self) -> Self {
        self.combine(other, u64::saturating_sub)
    }

    /// One that was held for the whole time has done nothing, and matters most.
    pub(crate) fn is_busy(&self) -> bool {
        let counters = &self.counters;
        counters.requests > 0 || counters.held_us.max(counters.lost_us) > Some(0)
    }
}

/// By the disk's `MAJ:MIN`, and then by the cgroup's folder.
pub(crate) type Accounts<T = Account> = BTreeMap<String, BTreeMap<PathBuf, T>>;

/// With the folder's inode, which tells a cgroup from an earlier one of its name.
type Reading = (u64, Account);

fn read_all() -> Accounts<Reading> {
    let mut all = Accounts::new();
    for dir in cgroup::weighed_tree() {
        let on_disks = counters::read(&dir);
        let Some(folder) = (!on_disks.is_empty())
            .then(|| dir.metadata().ok())
            .flatten()
        else {
            continue;
        };
        let mut tails = histogram::read(&dir);
        for (disk, counters) in on_disks {
            let tails = tails.remove(&disk).unwrap_or_default();
            let reading = (folder.ino(), Account { counters, tails });
            all.entry(disk).or_default().insert(dir.clone(), reading);
        }
    }
    all
}

/// What each cgroup did in some seconds.
pub(crate) struct Interval {
    pub(crate) seconds: f64,
    pub(crate) accounts: Accounts,
}

pub(crate) struct Sampler {
    last: Accounts<Reading>,
    then: Instant,
    /// The counts of removed cgroups. The kernel adds them to a parent's some time later, and they
    /// must not then look like something that the parent has just done.
    bequests: Accounts,
}

impl Sampler {
    pub(crate) fn start() -> Self {
        Self {
            last: read_all(),
            then: Instant::now(),
            bequests: Accounts::new(),
        }
    }

    /// The time since the last call.
    pub(crate) fn sample(&mut self) -> Interval {
        let accounts = self.advance(read_all());
        let then = std::mem::replace(&mut self.then, Instant::now());
        Interval {
            seconds: (self.then - then).as_secs_f64(),
            accounts,
        }
    }

    fn advance(&mut self, now: Accounts<Reading>) -> Accounts {
        let (mut last, mut bequests) = (std::mem::take(&mut self.last), Accounts::new());
        let mut grown = Accounts::new();
        for (disk, readings) in &now {
            let before = last.remove(disk).unwrap_or_default();
            let mut pending = self.bequests.remove(disk).unwrap_or_default();
            let done = grow(&before, readings, &mut pending);
            grown.insert(disk.clone(), done);
            bequests.insert(disk.clone(), pending);
        }
        (self.last, self.bequests) = (now, bequests);
        grown
    }
}

/// What was added on one disk between two readings.
fn grow(
    before: &BTreeMap<PathBuf, Reading>,
    after: &BTreeMap<PathBuf, Reading>,
    bequests: &mut BTreeMap<PathBuf, Account>,
) -> BTreeMap<PathBuf, Account> {
    let survives = |dir: &Path| {
        let pair = before.get(dir).zip(after.get(dir));
        // Counts start again when the scheduler is switched.
        pair.is_some_and(|(old, new)| {
            old.0 == new.0 && old.1.counters.requests <= new.1.counters.requests
        })
    };
    for (dir, (_, account)) in before.iter().filter(|(dir, _)| !survives(dir)) {
        let left = account.plus(&bequests.remove(dir).unwrap_or_default());
        if let Some(heir) = dir.ancestors().find(|dir| survives(dir)) {
            let bequest = bequests.entry(heir.to_owned()).or_default();
            *bequest = bequest.plus(&left);
        }
    }
    let mut done = BTreeMap::new();
    for (dir, (_, account)) in after {
        let mut grown = match before.get(dir).filter(|_| survives(dir)) {
            Some((_, earlier)) => account.minus(earlier),
            None => *account,
        };
        if let Some(bequest) = bequests.get_mut(dir) {
            (grown, *bequest) = (grown.minus(bequest), bequest.minus(&grown));
        }
        done.insert(dir.clone(), grown);
    }
    done
}

#[cfg(test)]
mod tests {
    use super::*;

    fn readings(rows: &[(&str, u64, u64)]) -> BTreeMap<PathBuf, Reading> {
        let reading = |&(dir, inode, requests): &(&str, u64, u64)| {
            let mut account = Account::default();
            account.counters.requests = requests;
            (dir.into(), (inode, account))
        };
        rows.iter().map(reading).collect()
    }

    #[test]
    fn what_a_parent_inherits_is_not_taken_for_its_own_doing() {
        let steps = [
            readings(&[("/", 1, 5), ("/job", 2, 900)]),
            readings(&[("/", 1, 5), ("/job", 3, 10)]),
            readings(&[("/", 1, 912), ("/job", 3, 30)]),
        ];
        let mut bequests = BTreeMap::new();
        let requests = |pair: &[BTreeMap<_, _>]| -> Vec<_> {
            let done = grow(&pair[0], &pair[1], &mut bequests).into_values();
            done.map(|account| account.counters.requests).collect()
        };
        let done: Vec<_> = steps.windows(2).map(requests).collect();
        assert_eq!(done, [[0, 10], [7, 20]]);
    }
}
