// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Finds the times at which a cgroup was stalled, and who was to blame.

use std::collections::BTreeMap;
use std::path::PathBuf;
use std::time::{Duration, SystemTime};

use crate::accounts::{counters, Account, Interval};
use crate::host::cgroup;
use crate::status::pods::Pods;

/// A stall that goes on is reported this often.
const LONGEST: f64 = 60.0;
const MOST_CULPRITS: usize = 3;

/// Some intervals in a row.
pub(super) struct Stall {
    disk: String,
    victim: PathBuf,
    began: SystemTime,
    seconds: f64,
    account: Account,
    /// The microseconds that each other cgroup cost anyone meanwhile. They are kept by name, since a
    /// culprit is often gone by the time that someone looks.
    caused: BTreeMap<PathBuf, u64>,
}

pub(super) struct Stalls {
    threshold_us: u64,
    open: BTreeMap<(String, PathBuf), Stall>,
}

/// The time that the longest request is sure to have taken, in the scheduler or in the disk.
fn longest_us(account: &Account) -> u64 {
    let bound = account
        .tails
        .wait
        .longest_us()
        .max(account.tails.disk.longest_us());
    bound.unwrap_or(0) / 2
}

impl Stalls {
    pub(super) fn new(threshold: Duration) -> Self {
        Self {
            threshold_us: threshold.as_micros() as u64,
            open: BTreeMap::new(),
        }
    }

    /// A light cgroup loses most of its time by design, so that alone is no stall.
    fn is_stalled(&self, account: &Account) -> bool {
        let counters = &account.counters;
        let is_far_below = counters.kept_us.zip(counters.due_us);
        let is_far_below = is_far_below.is_some_and(|(kept, due)| kept < due / 2);
        longest_us(account) >= self.threshold_us
            || (is_far_below && counters.lost_us >= Some(self.threshold_us))
    }

    /// Returns the stalls that have ended by `now`, the worst first.
    pub(super) fn note(&mut self, interval: &Interval, now: SystemTime) -> Vec<Stall> {
        let mut earlier = std::mem::take(&mut self.open);
        let mut ended = Vec::new();
        for (disk, accounts) in &interval.accounts {
            let caused = |(dir, account): (&PathBuf, &Account)| {
                Some((
                    dir.clone(),
                    account.counters.caused_us.filter(|&us| us > 0)?,
                ))
            };
            let mut culprits: Vec<_> = accounts.iter().filter_map(caused).collect();
            culprits.sort_by_key(|culprit| std::cmp::Reverse(culprit.1));
            culprits.truncate(4 * MOST_CULPRITS);
            for (dir, account) in accounts {
                if !self.is_stalled(account) {
                    continue;
                }
                let key = (disk.clone(), dir.clone());
                let mut stall = earlier.remove(&key).unwrap_or_else(|| Stall {
                    disk: counters::disk_name(disk),
                    victim: dir.clone(),
                    began: now - Duration::from_secs_f64(interval.seconds),
                    seconds: 0.0,
                    account: Account::default(),
                    caused: BTreeMap::new(),
                });
                stall.seconds += interval.seconds;
                stall.account = stall.account.plus(account);
                for (other, micros) in culprits.iter().filter(|other| other.0 != *dir) {
                    *stall.caused.entry(other.clone()).or_default() += micros;
                }
                match stall.seconds >= LONGEST {
                    true => ended.push(stall),
                    false => _ = self.open.insert(key, stall),
                }
            }
        }
        ended.extend(earlier.into_values());
        ended.sort_by_key(|stall| std::cmp::Reverse(stall.account.counters.due_us));
        ended
    }
}

impl Stall {
    /// Names are quoted, so that none can pass for the rest of the line.
    pub(super) fn describe(&self) -> String {
        let pods = Pods::read();
        let name = |dir: &PathBuf| match pods.of(dir) {
            Some(pod) => format!("{:?} (pod {:?})", cgroup::name(dir), pod.to_string()),
            None => format!("{:?}", cgroup::name(dir)),
        };
        let (counters, total) = (&self.account.counters, self.caused.values().sum::<u64>());
        let seconds = |micros: Option<u64>| micros.unwrap_or(0) as f64 / 1e6;
        let mut culprits: Vec<_> = self.caused.iter().collect();
        culprits.sort_by_key(|culprit| std::cmp::Reverse(culprit.1));
        let culprit =
            |&(dir, micros): &(_, &u64)| format!("{} {}%", name(dir), micros * 100 / total);
        let culprits: Vec<_> = culprits.iter().take(MOST_CULPRITS).map(culprit).collect();
        format!(
            "stall on {} from {} for {:.0} s: {} lost {:.1} s, was held for {:.1} s, and had a \
             request of over {} ms; {}",
            self.disk,
            humantime::format_rfc3339_seconds(self.began),
            self.seconds,
            name(&self.victim),
            seconds(counters.lost_us),
            seconds(counters.held_us),
            longest_us(&self.account) / 1000,
            match culprits.is_empty() {
                true => "no other cgroup is to blame".to_owned(),
                false => format!("caused by {}", culprits.join(", ")),
            }
        )
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn second(rows: &[(&str, [u64; 4])]) -> Interval {
        let account = |&(name, millis): &(&str, [u64; 4])| {
            let mut account = Account::default();
            let counters = &mut account.counters;
            [
                counters.due_us,
                counters.kept_us,
                counters.lost_us,
                counters.caused_us,
            ] = millis.map(|millis| Some(millis * 1000));
            (PathBuf::from(cgroup::ROOT).join(name), account)
        };
        Interval {
            seconds: 1.0,
            accounts: [("0:0".to_owned(), rows.iter().map(account).collect())].into(),
        }
    }

    #[test]
    fn a_stall_is_one_line_that_names_a_culprit_who_has_gone() {
        let mut stalls = Stalls::new(Duration::from_millis(250));
        let at = |second| SystemTime::UNIX_EPOCH + Duration::from_secs(second);
        let starved = second(&[
            ("db", [900, 50, 950, 10]),
            ("a\"\njob", [100, 950, 50, 950]),
        ]);
        assert!(stalls.note(&starved, at(11)).is_empty());
        assert!(stalls.note(&starved, at(12)).is_empty());
        let ended = stalls.note(&second(&[("db", [1000, 1000, 0, 0])]), at(13));
        assert_eq!(
            ended.iter().map(Stall::describe).collect::<Vec<_>>(),
            ["stall on 0:0 from 1970-01-01T00:00:10Z for 2 s: \"/db\" lost 1.9 s, was held for 0.0 s, \
              and had a request of over 0 ms; caused by \"/a\\\"\\njob\" 100%"]
        );
    }

    #[test]
    fn a_light_cgroup_that_has_its_due_is_not_stalled() {
        let mut stalls = Stalls::new(Duration::from_millis(250));
        stalls.note(&second(&[("backup", [90, 90, 910, 50])]), SystemTime::now());
        assert!(stalls.open.is_empty());
    }
}
