// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio top`: each busy cgroup's wanted and measured share, as it happens.

use std::collections::BTreeMap;
use std::io::{self, IsTerminal};
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Result};
use serde::Serialize;
use ssd_model::replay::score::{self, Claim, Entitlement};

use super::counters::{self, Counters};
use super::pods::{Pod, Pods};
use crate::bench::table::{figure, percent, MIB};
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

/// One cgroup on one disk, at one moment.
#[derive(Clone, Copy, Default)]
struct Reading {
    weight: Weight,
    counters: Counters,
    subtree_bytes: Option<u64>,
}

/// Readings by disk number, and then by cgroup.
type Sample = BTreeMap<String, BTreeMap<PathBuf, Reading>>;

#[derive(Serialize)]
struct Update {
    version: u32,
    seconds: f64,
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
}

pub(crate) fn run(args: Args) -> Result<()> {
    ensure!(
        Disk::all().iter().any(Disk::is_ours),
        "no disk has one of fairio's schedulers; run 'fairio attach' on one"
    );
    let is_live = io::stdout().is_terminal() && args.count != Some(1);
    let (mut before, mut then) = (sample(), Instant::now());
    for _ in 0..args.count.unwrap_or(u64::MAX) {
        thread::sleep(Duration::from_secs(args.interval.into()));
        let (after, now) = (sample(), Instant::now());
        let update = Update::between(&before, &after, (now - then).as_secs_f64());
        output::print(match (args.json, is_live) {
            (true, _) => serde_json::to_string(&update)? + "\n",
            (false, true) => CLEAR_SCREEN.to_owned() + &update.render(),
            (false, false) => update.render() + "\n",
        })?;
        (before, then) = (after, now);
    }
    Ok(())
}

fn sample() -> Sample {
    let mut sample = Sample::new();
    for dir in cgroup::weighed_tree() {
        let weights = Weighted::open(&dir)
            .map(|cgroup| cgroup.weights)
            .unwrap_or_default();
        let bytes = counters::subtree_bytes(&dir);
        for (disk, counters) in counters::read(&dir) {
            let reading = Reading {
                weight: weights.on(&disk),
                counters,
                subtree_bytes: bytes.get(&disk).copied(),
            };
            sample.entry(disk).or_default().insert(dir.clone(), reading);
        }
    }
    sample
}

impl Reading {
    /// What was added since `earlier`. A counter that fell has started again from zero.
    fn since(mut self, earlier: Self) -> Self {
        let grown = |now: u64, then| now.checked_sub(then).unwrap_or(now);
        let (now, then) = (self.counters, earlier.counters);
        self.counters = Counters {
            requests: grown(now.requests, then.requests),
            cost: grown(now.cost, then.cost),
            wait_us: grown(now.wait_us, then.wait_us),
            lost_us: now.lost_us.map(|now| grown(now, then.lost_us.unwrap_or(0))),
            held_us: now.held_us.map(|now| grown(now, then.held_us.unwrap_or(0))),
            due_us: now.due_us.map(|now| grown(now, then.due_us.unwrap_or(0))),
        };
        let then = earlier.subtree_bytes.unwrap_or(0);
        self.subtree_bytes = self.subtree_bytes.map(|now| grown(now, then));
        self
    }
}

/// The flows of one disk, from what each cgroup did there in `seconds`.
fn flows(disk: &str, done: &BTreeMap<&Path, Reading>, seconds: f64, pods: &Pods) -> Vec<Flow> {
    // One that was held for the whole time has done nothing, and matters most.
    let is_busy = |dir: &Path| {
        let counters = done.get(dir).map(|own| own.counters).unwrap_or_default();
        counters.requests > 0 || counters.held_us > Some(0)
    };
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
    let total_cost: u64 = done.values().map(|own| own.counters.cost).sum();
    // Dues add up to little on a disk with time to spare, and the other schedulers count none.
    let dues = done.values().filter_map(|own| own.counters.due_us).sum();
    let has_dues = of_the_time(dues) > 0.5;
    let flow = |(dir, by_weight): (&Path, Entitlement)| {
        let Reading { counters, .. } = done[dir];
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
        }
    };
    let mut flows: Vec<_> = busy.into_iter().zip(by_weight).map(flow).collect();
    flows.sort_by(|a, b| b.share.total_cmp(&a.share));
    flows
}

impl Update {
    fn between(before: &Sample, after: &Sample, seconds: f64) -> Self {
        let pods = Pods::read();
        let of_disk = |(disk, readings): (&String, &BTreeMap<PathBuf, Reading>)| {
            let earlier = |dir| before.get(disk)?.get(dir).copied();
            let done = readings.iter().map(|(dir, reading)| {
                (
                    dir.as_path(),
                    reading.since(earlier(dir).unwrap_or_default()),
                )
            });
            flows(disk, &done.collect(), seconds, &pods)
        };
        Self {
            version: VERSION,
            seconds,
            flows: after.iter().flat_map(of_disk).collect(),
        }
    }

    fn render(&self) -> String {
        let heading = [
            "disk", "cgroup", "weight", "wanted", "share", "IOPS", "MiB/s", "wait ms", "lost",
            "held",
        ];
        let mut rows = vec![heading.map(str::to_owned).to_vec()];
        rows.extend(self.flows.iter().map(|flow| {
            vec![
                flow.disk.clone(),
                match &flow.pod {
                    Some(pod) => format!("{pod} ({})", container(&flow.cgroup)),
                    None => flow.cgroup.clone(),
                },
                flow.weight.to_string(),
                percent(flow.wanted_share),
                percent(flow.share),
                format!("{:.0}", flow.iops),
                figure(flow.bytes_per_s.map(|bytes| bytes / MIB)),
                figure(Some(flow.mean_wait_us / 1e3)),
                flow.lost.map_or("-".to_owned(), percent),
                flow.held.map_or("-".to_owned(), percent),
            ]
        }));
        if self
            .flows
            .iter()
            .all(|flow| flow.lost.or(flow.held).is_none())
        {
            rows.iter_mut()
                .for_each(|row| row.truncate(heading.len() - 2));
        }
        output::columns(2, &rows)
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
            counters: Counters {
                requests,
                cost: requests * 10,
                wait_us: requests * 7,
                lost_us: Some(requests * 100_000),
                held_us: None,
                due_us: None,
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

        done.get_mut(Path::new("/a/y")).unwrap().counters.due_us = Some(1_400_000);
        assert_eq!(
            super::flows("0:0", &done, 2.0, &Pods::read())[0].wanted_share,
            0.7
        );
    }
}
