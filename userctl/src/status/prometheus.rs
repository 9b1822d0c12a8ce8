// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The status in Prometheus's text format, for node_exporter's textfile collector.

use super::counters::Counters;
use super::Status;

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
        let label = |(name, value): &(&str, &str)| {
            let value = value.replace('\\', r"\\").replace('"', "\\\"");
            format!("{name}=\"{}\"", value.replace('\n', r"\n"))
        };
        let labels: Vec<_> = labels.iter().map(label).collect();
        let labels = match labels.is_empty() {
            true => String::new(),
            false => format!("{{{}}}", labels.join(",")),
        };
        self.text += &format!("fairio_{}{labels} {value}\n", self.metric);
    }

    fn counter(&mut self, status: &Status, value: fn(&Counters) -> f64) {
        for cgroup in &status.cgroups {
            for (disk, counters) in &cgroup.counters {
                self.sample(&[("cgroup", &cgroup.path), ("disk", disk)], value(counters));
            }
        }
    }
}

pub(super) fn render(status: &Status) -> String {
    let mut out = Exposition::default();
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
    out.metric("weight", "gauge", "The cgroup's io.fair.weight.");
    for cgroup in &status.cgroups {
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
    out.counter(status, |counters| counters.requests as f64);
    out.metric(
        "cost_total",
        "counter",
        "Cost served; bytes unless calibrated.",
    );
    out.counter(status, |counters| counters.cost as f64);
    out.metric(
        "wait_seconds_total",
        "counter",
        "Time that requests spent in the scheduler.",
    );
    out.counter(status, |counters| counters.wait_us as f64 / 1e6);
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
