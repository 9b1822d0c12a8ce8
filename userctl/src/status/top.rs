// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio top`: what each busy cgroup gets, loses and costs the others, as it happens.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::Duration;

use anyhow::{ensure, Result};
use serde::Serialize;
use ssd_model::replay::score::{self, Claim, Entitlement};

use super::pods::{Pod, Pods};
use crate::accounts::{counters, Account, Interval, Sampler};
use crate::bench::table::{figure, percent, percent_if_known, MIB};
use crate::host::cgroup;
use crate::host::disk::Disk;
use crate::output;
use crate::weight::sync::Weighted;
use crate::weight::Weight;

const VERSION: u32 = 1;
const CLEAR_SCREEN: &str = "\x1b[H\x1b[2J";

#[derive(clap::Args)]
#[command(after_help = "Examples:\n  fairio top\n  fairio top --interval 10 --count 1 --json")]
pub(crate) struct Args {
    /// Seconds between updates
    #[arg(short, long, default_value_t = 2, value_name = "SECONDS")]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    interval: u32,

    /// Stop after this many updates [default: at Ctrl-C]
    #[arg(short = 'n', long)]
    count: Option<u64>,

    /// Print a line of JSON for each update
    #[arg(long)]
    json: bool,
}

/// What one cgroup did on one disk.
#[derive(Clone, Copy, Default)]
struct Reading {
    weight: Weight,
    account: Account,
    subtree_bytes: Option<u64>,
}

/// Each cgroup's [`counters::subtree_bytes`].
type Bytes = BTreeMap<PathBuf, BTreeMap<String, u64>>;

#[derive(Serialize)]
struct Update {
    version: u32,
    seconds: f64,
    /// The disks on which nothing is held.
    observing: Vec<String>,
    flows: Vec<Flow>,
}

#[derive(Serialize)]
struct Flow {
    disk: String,
    cgroup: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pod: Option<Pod>,
    weight: Weight,
    wanted_share: f64,
    share: f64,
    iops: f64,
    bytes_per_s: Option<f64>,
    mean_wait_us: f64,
    /// Fractions of the time. Older modules give neither.
    lost: Option<f64>,
    held: Option<f64>,
    /// The part of its speed alone that it kept, the time that it cost the others, and the part of
    /// the time for which these are guesses.
    kept: Option<f64>,
    caused: Option<f64>,
    guessed: Option<f64>,
    /// Each is rounded up to the end of its bucket.
    wait_p99_us: Option<u64>,
    wait_longest_us: Option<u64>,
    disk_p99_us: Option<u64>,
    disk_longest_us: Option<u64>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    ensure!(
        Disk::all().iter().any(Disk::is_ours),
        "no disk has one of fairio's schedulers; run 'fairio attach' on one"
    );
    let is_live = io::stdout().is_terminal() && args.count != Some(1);
    let (mut sampler, mut before) = (Sampler::start(), bytes());
    for _ in 0..args.count.unwrap_or(u64::MAX) {
        thread::sleep(Duration::from_secs(args.interval.into()));
        let (interval, after) = (sampler.sample(), bytes());
        let update = Update::of(&interval, &before, &after);
        output::print(match (args.json, is_live) {
            (true, _) => serde_json::to_string(&update)? + "\n",
            (false, true) => CLEAR_SCREEN.to_owned() + &update.render(),
            (false, false) => update.render() + "\n",
        })?;
        before = after;
    }
    Ok(())
}

fn bytes() -> Bytes {
    let read = |dir: PathBuf| {
        let bytes = counters::subtree_bytes(&dir);
        (dir, bytes)
    };
    cgroup::weighed_tree().into_iter().map(read).collect()
}

/// The flows of one disk, from what each cgroup did there in `seconds`.
fn flows(disk: &str, done: &BTreeMap<&Path, Reading>, seconds: f64, pods: &Pods) -> Vec<Flow> {
    let is_busy = |dir: &Path| done.get(dir).is_some_and(|own| own.account.is_busy());
    let busy: Vec<_> = done.keys().copied().filter(|dir| is_busy(dir)).collect();
    let weight = |dir: &Path| done.get(dir).map(|own| own.weight).unwrap_or_default();
    // Only the scheduler knows who asks for little. Where it does not say, all count as busy.
    let claim = |dir: &&Path| {
        let names = dir.iter().map(|name| name.to_string_lossy().into());
        Claim::steady(names.collect(), 1.0)
    };
    let claims: Vec<_> = busy.iter().map(claim).collect();
    let by_weight = score::entitlements(&claims, |names| weight(&PathBuf::from_iter(names)).get());
    let mut childrens_bytes = BTreeMap::new();
    for (dir, own) in done {
        *childrens_bytes.entry(dir.parent()).or_insert(0) += own.subtree_bytes.unwrap_or(0);
    }
    let of_the_time = |micros: u64| micros as f64 / 1e6 / seconds;
    let total_cost: u64 = done.values().map(|own| own.account.counters.cost).sum();
    // Dues add up to little on a disk with time to spare, and the other schedulers count none.
    let dues: u64 = done
        .values()
        .filter_map(|own| own.account.counters.due_us)
        .sum();
    let has_dues = of_the_time(dues) > 0.5;
    let flow = |(dir, by_weight): (&Path, Entitlement)| {
        let Account { counters, tails } = done[dir].account;
        // The other schedulers estimate nothing, and their counts stay at zero.
        let estimate = |micros: Option<u64>| micros.filter(|_| dues > 0).map(of_the_time);
        let theirs = childrens_bytes.get(&Some(dir)).copied().unwrap_or(0);
        let own_bytes = done[dir]
            .subtree_bytes
            .map(|all| all.saturating_sub(theirs));
        Flow {
            disk: counters::disk_name(disk),
            cgroup: cgroup::name(dir),
            pod: pods.of(dir),
            weight: weight(dir),
            wanted_share: (counters.due_us.filter(|_| has_dues)).map_or(by_weight.due, of_the_time),
            share: counters.cost as f64 / total_cost.max(1) as f64,
            iops: counters.requests as f64 / seconds,
            bytes_per_s: own_bytes.map(|bytes| bytes as f64 / seconds),
            mean_wait_us: counters.wait_us as f64 / counters.requests.max(1) as f64,
            lost: counters.lost_us.map(of_the_time),
            held: counters.held_us.map(of_the_time),
            kept: estimate(counters.lost_us).map(|lost| (1.0 - lost).max(0.0)),
            caused: estimate(counters.caused_us),
            guessed: estimate(counters.guessed_us),
            wait_p99_us: tails.wait.quantile_us(0.99),
            wait_longest_us: tails.wait.longest_us(),
            disk_p99_us: tails.disk.quantile_us(0.99),
            disk_longest_us: tails.disk.longest_us(),
        }
    };
    let mut flows: Vec<_> = busy.into_iter().zip(by_weight).map(flow).collect();
    flows.sort_by(|a, b| b.share.total_cmp(&a.share));
    flows
}

impl Update {
    fn of(interval: &Interval, before: &Bytes, after: &Bytes) -> Self {
        let pods = Pods::read();
        let of_disk = |(disk, accounts): (&String, &BTreeMap<PathBuf, Account>)| {
            let reading = |dir: &PathBuf, account| {
                let bytes = |all: &Bytes| all.get(dir)?.get(disk).copied();
                // A count that fell has started again from zero.
                let grown = |now: u64| now.checked_sub(bytes(before).unwrap_or(0)).unwrap_or(now);
                Reading {
                    weight: Weighted::open(dir)
                        .map(|it| it.weights.on(disk))
                        .unwrap_or_default(),
                    account,
                    subtree_bytes: bytes(after).map(grown),
                }
            };
            let done = accounts
                .iter()
                .map(|(dir, &it)| (dir.as_path(), reading(dir, it)));
            flows(disk, &done.collect(), interval.seconds, &pods)
        };
        let observing = Disk::all().into_iter().filter(Disk::is_observing);
        Self {
            version: VERSION,
            seconds: interval.seconds,
            observing: observing.map(|disk| disk.name()).collect(),
            flows: interval.accounts.iter().flat_map(of_disk).collect(),
        }
    }

    fn render(&self) -> String {
        let heading = [
            "disk", "cgroup", "weight", "wanted", "share", "IOPS", "MiB/s", "wait ms", "lost",
            "held", "kept", "caused", "wait p99", "longest", "disk p99", "longest",
        ];
        let mut rows = vec![heading.map(str::to_owned).to_vec()];
        rows.extend(self.flows.iter().map(Flow::row));
        if self
            .flows
            .iter()
            .all(|flow| flow.lost.or(flow.held).is_none())
        {
            rows.iter_mut().for_each(|row| row.truncate(8));
        }
        let mut text = output::columns(2, &rows);
        for disk in &self.observing {
            text += &format!("{disk} is only observed: nothing is held.\n");
        }
        if self.flows.iter().any(Flow::is_guessed) {
            text += "~ marks a guess, for a cgroup that has not had the disk to itself.\n";
        }
        text
    }
}

impl Flow {
    fn is_guessed(&self) -> bool {
        self.guessed
            .zip(self.lost)
            .is_some_and(|(guessed, lost)| guessed > lost / 2.0 && lost > 0.01)
    }

    fn row(&self) -> Vec<String> {
        let mark = if self.is_guessed() { "~" } else { "" };
        let estimate = |part| format!("{mark}{}", percent_if_known(part));
        let millis = |micros: Option<u64>| figure(micros.map(|micros| micros as f64 / 1e3));
        vec![
            self.disk.clone(),
            match &self.pod {
                Some(pod) => format!("{pod} ({})", container(&self.cgroup)),
                None => self.cgroup.clone(),
            },
            self.weight.to_string(),
            percent(self.wanted_share),
            percent(self.share),
            format!("{:.0}", self.iops),
            figure(self.bytes_per_s.map(|bytes| bytes / MIB)),
            figure(Some(self.mean_wait_us / 1e3)),
            estimate(self.lost),
            percent_if_known(self.held),
            estimate(self.kept),
            percent_if_known(self.caused),
            millis(self.wait_p99_us),
            millis(self.wait_longest_us),
            millis(self.disk_p99_us),
            millis(self.disk_longest_us),
        ]
    }
}

/// A container's ID from its cgroup's path, cut short as crictl shows it.
fn container(cgroup: &str) -> String {
    let name = cgroup
        .trim_end_matches("/container")
        .rsplit(['/', '-'])
        .next();
    name.unwrap_or_default().chars().take(13).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_busy_cgroups_divide_the_disk() {
        let reading = |weight: &str, requests, subtree_bytes| Reading {
            weight: weight.parse().unwrap(),
            account: Account {
                counters: counters::Counters {
                    requests,
                    cost: requests * 10,
                    wait_us: requests * 7,
                    lost_us: Some(requests * 100_000),
                    ..Default::default()
                },
                ..Account::default()
            },
            subtree_bytes: Some(subtree_bytes),
        };
        let mut done = BTreeMap::from([
            (Path::new("/"), reading("100", 1, 100)),
            (Path::new("/idle"), reading("9000", 0, 0)),
            (Path::new("/a"), reading("300", 0, 90)),
            (Path::new("/a/x"), reading("100", 3, 30)),
            (Path::new("/a/y"), reading("300", 6, 60)),
        ]);
        let flows = flows("0:0", &done, 2.0, &Pods::read());
        let figures = |flow: &Flow| (flow.wanted_share, flow.share, flow.bytes_per_s.unwrap());
        let figures: Vec<_> = flows.iter().map(figures).collect();
        assert_eq!(
            figures,
            [(0.5625, 0.6, 30.0), (0.1875, 0.3, 15.0), (0.25, 0.1, 5.0)]
        );
        assert_eq!(flows[0].mean_wait_us, 7.0);
        assert_eq!((flows[0].lost, flows[0].held), (Some(0.3), None));

        done.get_mut(Path::new("/a/y"))
            .unwrap()
            .account
            .counters
            .due_us = Some(1_400_000);
        assert_eq!(
            super::flows("0:0", &done, 2.0, &Pods::read())[0].wanted_share,
            0.7
        );
    }
}
