// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Latency beside MQSim's, and write amplification beside the analytic value.

#[path = "../tests/common/mod.rs"]
mod common;

use common::{alone, device, greedy_amplification, percent_change, run};

/// Mean latencies in microseconds from MQSim at 7ec40e3, set up as `flin-paper`.
const MQSIM: [(&str, f64); 25] = [
    ("rw=randread bs=8k iodepth=1", 102.5),
    ("rw=randread bs=8k iodepth=4", 110.0),
    ("rw=randread bs=8k iodepth=8", 121.0),
    ("rw=randread bs=8k iodepth=16", 150.0),
    ("rw=randread bs=8k iodepth=32", 226.2),
    ("rw=randread bs=8k iodepth=64", 394.0),
    ("rw=randread bs=8k iodepth=128", 739.4),
    ("rw=randread bs=8k iodepth=512", 2804.0),
    ("rw=randwrite bs=8k iodepth=1", 1327.5),
    ("rw=randwrite bs=8k iodepth=8", 1490.0),
    ("rw=randwrite bs=8k iodepth=32", 2234.6),
    ("rw=randwrite bs=8k iodepth=128", 5985.0),
    ("rw=randwrite bs=8k iodepth=512", 21571.0),
    ("rw=randrw rwmixread=70 bs=8k iodepth=32", 891.7),
    ("rw=randrw rwmixread=50 bs=8k iodepth=16", 987.0),
    ("rw=randrw rwmixread=30 bs=8k iodepth=64", 2510.0),
    ("rw=randrw rwmixread=90 bs=8k iodepth=128", 1113.0),
    ("rw=randread bs=4k iodepth=32", 166.0),
    ("rw=randwrite bs=4k iodepth=32", 2211.0),
    ("rw=randread bs=64k ba=8k iodepth=1", 119.0),
    ("rw=randread bs=64k ba=8k iodepth=16", 742.0),
    ("rw=randwrite bs=64k ba=8k iodepth=16", 6326.0),
    ("rw=read bs=8k iodepth=32", 173.0),
    ("rw=read bs=8k iodepth=128", 545.0),
    ("rw=write bs=8k iodepth=128", 2700.0),
];

fn main() {
    let flin_paper = device("flin-paper", &[]);
    println!("| load | MQSim µs | ours µs | difference | our IOPS |\n|---|--:|--:|--:|--:|");
    for (load, theirs) in MQSIM {
        let ours = alone(&flin_paper, &format!("{load} number_ios=500000"));
        let difference = percent_change(ours.mean_us, theirs);
        println!(
            "| `{load}` | {theirs} | {:.1} | {difference:+.1}% | {:.0} |",
            ours.mean_us, ours.iops
        );
    }

    println!("\n| over-provisioning | analytic | first 1% of capacity | 2 × capacity |\n|--:|--:|--:|--:|");
    for spare in [0.07, 0.125, 0.2, 0.3] {
        let share = format!("geometry.overprovisioning={spare}");
        let drive = device(
            "flin-paper",
            &[
                "geometry.channels=1",
                "geometry.chips_per_channel=1",
                "initial.state=steady",
                &share,
            ],
        );
        let measure = |capacities: f64| {
            let writes = (drive.capacity_bytes() as f64 / 8192.0 * capacities) as u64;
            let job = format!("[job] rw=randwrite bs=8k iodepth=4 io_size=1t number_ios={writes}");
            run(&drive, "ooo", &job).write_amplification.unwrap()
        };
        // Eight blocks of a plane are free or open, and hold next to nothing.
        let analytic = greedy_amplification((1.0 - spare) * 4096.0 / 4088.0, 256);
        println!(
            "| {spare} | {analytic:.3} | {:.3} | {:.3} |",
            measure(0.01),
            measure(2.0)
        );
    }
}
