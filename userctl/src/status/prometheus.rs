// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The status in Prometheus's text format, with a bounded number of series.

use super::pods::Pod;
use super::{CgroupStatus, Status};
use crate::accounts::counters::Counters;
use crate::accounts::histogram::{Histogram, Tails};

/// The busiest so many cgroups have series. A disk has no more flows than that.
const MOST_CGROUPS: usize = 4096;
/// And so many have histograms, of every second bucket.
const MOST_HISTOGRAMS: usize = 100;

#[derive(Default)]
struct Exposition {
    text: String,
    metric: &'static str,
}

impl Exposition {
    fn metric(&mut self, name: &'static str, kind: &str, help: &str) {
        self.metric = name;
        self.text += &format!("# HELP fairio_{name} {help}\n# TYPE fairio_{name} {kind}\n");
    }

    fn sample(&mut self, labels: &[(&str, &str)], value: f64) {
        self.sample_of("", labels, value);
    }

    fn sample_of(&mut self, suffix: &str, labels: &[(&str, &str)], value: f64) {
        let label = |(name, value): &(&str, &str)| {
            let value = value.replace('\\', r"\\").replace('"', "\\\"");
            format!("{name}=\"{}\"", value.replace('\n', r"\n"))
        };
        let labels: Vec<_> = labels.iter().map(label).collect();
        let labels = match labels.is_empty() {
            true => String::new(),
            false => format!("{{{}}}", labels.join(",")),
        };
        self.text += &format!("fairio_{}{suffix}{labels} {value}\n", self.metric);
    }

    fn histograms(&mut self, cgroups: &[&CgroupStatus], of: fn(&Tails) -> &Histogram) {
        for cgroup in cgroups.iter().take(MOST_HISTOGRAMS) {
            for (disk, tails) in &cgroup.histograms {
                self.histogram(&cgroup.path, disk, of(tails));
            }
        }
    }

    /// The kernel keeps no sum, so each request counts as the middle of its bucket.
    fn histogram(&mut self, cgroup: &str, disk: &str, histogram: &Histogram) {
        let (mut count, mut sum) = (0.0, 0.0);
        let labels = [("cgroup", cgroup), ("disk", disk)];
        for (bucket, &requests) in histogram.0.iter().enumerate() {
            let bound = seconds(Histogram::bound_us(bucket));
            count += requests as f64;
            sum += requests as f64 * if bucket == 0 { 0.0 } else { bound * 0.75 };
            let bound = match bucket % 2 {
                0 => bound.to_string(),
                _ if bucket + 1 == histogram.0.len() => "+Inf".to_owned(),
                _ => continue,
            };
            self.sample_of("_bucket", &[labels[0], labels[1], ("le", &bound)], count);
        }
        self.sample_of("_sum", &labels, sum);
        self.sample_of("_count", &labels, count);
    }

    fn counter(&mut self, cgroups: &[&CgroupStatus], value: fn(&Counters) -> Option<f64>) {
        for cgroup in cgroups {
            for (disk, counters) in &cgroup.counters {
                if let Some(value) = value(counters) {
                    self.sample(&[("cgroup", &cgroup.path), ("disk", disk)], value);
                }
            }
        }
    }
}

fn seconds(micros: u64) -> f64 {
    micros as f64 / 1e6
}

pub(super) fn render(status: &Status) -> String {
    let mut out = Exposition::default();
    let mut cgroups: Vec<_> = status.cgroups.iter().collect();
    let requests =
        |cgroup: &CgroupStatus| cgroup.counters.values().map(|it| it.requests).sum::<u64>();
    cgroups.sort_by_cached_key(|cgroup| std::cmp::Reverse(requests(cgroup)));
    cgroups.truncate(MOST_CGROUPS);
    out.metric(
        "cgroups_omitted",
        "gauge",
        "Cgroups beyond the limit, which have no series.",
    );
    out.sample(&[], (status.cgroups.len() - cgroups.len()) as f64);
    out.metric(
        "disk_observing",
        "gauge",
        "Whether the disk's scheduler holds nothing.",
    );
    for disk in &status.disks {
        out.sample(&[("disk", &disk.name)], u8::from(disk.observing).into());
    }
    out.metric(
        "following",
        "gauge",
        "Whether standard weights are being followed.",
    );
    out.sample(&[], u8::from(status.following).into());
    out.metric("disk_info", "gauge", "Each disk's I/O scheduler.");
    for disk in &status.disks {
        out.sample(&[("disk", &disk.name), ("scheduler", &disk.scheduler)], 1.0);
    }
    out.metric(
        "disk_attached",
        "gauge",
        "Whether a persisted disk has one of fairio's schedulers.",
    );
    for entry in &status.persisted {
        let labels = [
            ("id", entry.id.as_str()),
            ("disk", entry.disk.as_deref().unwrap_or("")),
        ];
        out.sample(&labels, u8::from(entry.attached).into());
    }
    out.metric(
        "pod_info",
        "gauge",
        "The Kubernetes pod that a cgroup belongs to.",
    );
    for cgroup in &cgroups {
        if let Some(Pod { namespace, name }) = &cgroup.pod {
            out.sample(
                &[
                    ("cgroup", &cgroup.path),
                    ("namespace", namespace),
                    ("pod", name),
                ],
                1.0,
            );
        }
    }
    out.metric("weight", "gauge", "The cgroup's io.fair.weight.");
    for cgroup in &cgroups {
        let default = cgroup.weight.iter().map(|weight| ("default", weight));
        let by_disk = cgroup
            .disk_weights
            .iter()
            .map(|(disk, weight)| (disk.as_str(), weight));
        for (disk, weight) in default.chain(by_disk) {
            out.sample(
                &[("cgroup", &cgroup.path), ("disk", disk)],
                weight.get().into(),
            );
        }
    }
    out.metric("requests_total", "counter", "Requests served.");
    out.counter(&cgroups, |counters| Some(counters.requests as f64));
    out.metric(
        "cost_total",
        "counter",
        "Cost served; bytes unless calibrated.",
    );
    out.counter(&cgroups, |counters| Some(counters.cost as f64));
    out.metric(
        "wait_seconds_total",
        "counter",
        "Time that requests spent in the scheduler.",
    );
    out.counter(&cgroups, |counters| Some(seconds(counters.wait_us)));
    out.metric(
        "lost_seconds_total",
        "counter",
        "The scheduler's estimate of the time lost to other cgroups.",
    );
    out.counter(&cgroups, |counters| counters.lost_us.map(seconds));
    out.metric(
        "held_seconds_total",
        "counter",
        "Time that the cgroup was held for others.",
    );
    out.counter(&cgroups, |counters| counters.held_us.map(seconds));
    out.metric(
        "due_seconds_total",
        "counter",
        "The disk's time that the cgroup was entitled to.",
    );
    out.counter(&cgroups, |counters| counters.due_us.map(seconds));
    out.metric(
        "kept_seconds_total",
        "counter",
        "The time that its requests would have taken alone.",
    );
    out.counter(&cgroups, |counters| counters.kept_us.map(seconds));
    out.metric(
        "caused_seconds_total",
        "counter",
        "The time that it cost other cgroups.",
    );
    out.counter(&cgroups, |counters| counters.caused_us.map(seconds));
    out.metric(
        "guessed_seconds_total",
        "counter",
        "The time for which those were guesses.",
    );
    out.counter(&cgroups, |counters| counters.guessed_us.map(seconds));
    out.metric(
        "scheduler_wait_seconds",
        "histogram",
        "Each request's wait in the scheduler.",
    );
    out.histograms(&cgroups, |tails| &tails.wait);
    out.metric(
        "disk_latency_seconds",
        "histogram",
        "Each request's time in the disk.",
    );
    out.histograms(&cgroups, |tails| &tails.disk);
    out.text
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_name_stays_inside_its_label() {
        let mut out = Exposition {
            text: String::new(),
            metric: "weight",
        };
        out.sample(&[("cgroup", "a\\x2d\"} 1\nb")], 2.0);
        assert_eq!(
            out.text,
            "fairio_weight{cgroup=\"a\\\\x2d\\\"} 1\\nb\"} 2\n"
        );
    }
}
