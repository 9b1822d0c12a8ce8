// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The presets of real drives beside their published points, latency beside MQSim's, and
//! write amplification beside the analytic value. The arguments, if any, name the tables to print.

#[path = "../tests/common/mod.rs"]
mod common;
#[path = "../tests/drives/published.rs"]
mod published;

use common::{alone, device, greedy_amplification, percent_change, print_tables, run};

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

fn real_drive(preset: &str, points: &[published::Point]) {
    println!(
        "| load | depth | published IOPS | model's error | published p99 µs | model ÷ published |"
    );
    println!("|---|--:|--:|--:|--:|--:|");
    for point @ &(pattern, kib, depth, iops, p99_us) in points {
        let ours = published::simulate(&device(preset, &[]), point, 2000);
        let (error, ratio) = (percent_change(ours.iops, iops), ours.p99_us / p99_us);
        println!(
            "| `{pattern}` {kib} KiB | {depth} | {iops} | {error:+.1}% | {p99_us} | {ratio:.2} |"
        );
    }
}

fn reader_beside_writers() {
    let jobs = "[global] time_based ramp_time=1 runtime=4 size=100g \
                [reader] rw=randread [writers] rw=randwrite bs=1m iodepth=32 numjobs=4";
    println!("| `sn640` | writes, MiB/s | the reader's mean, ms |\n|---|--:|--:|");
    for state in [
        &["initial.state=empty"][..],
        &["initial.state=steady", "initial.fill=0.7"],
    ] {
        let flows = run(&device("sn640", state), "ooo", jobs).flows;
        let written: f64 = flows[1..].iter().map(|flow| flow.bytes_per_s).sum();
        let (mib, millis) = (written / f64::from(1 << 20), flows[0].mean_us / 1e3);
        println!("| `{}` | {mib:.0} | {millis:.0} |", state.join(" "));
    }
}

fn mqsim() {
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
}

fn amplification() {
    println!(
        "| over-provisioning | analytic | first 1% of capacity | 2 × capacity |\n|--:|--:|--:|--:|"
    );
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
        // Eight blocks of a plane are free or open, and one more for the flow. They hold next to nothing.
        let analytic = greedy_amplification((1.0 - spare) * 4096.0 / 4087.0, 256);
        println!(
            "| {spare} | {analytic:.3} | {:.3} | {:.3} |",
            measure(0.01),
            measure(2.0)
        );
    }
}

fn main() {
    print_tables(&[
        ("sn640", || real_drive("sn640", &published::SN640)),
        ("980pro", || real_drive("980pro", &published::PRO_980)),
        ("beside-writers", reader_beside_writers),
        ("mqsim", mqsim),
        ("amplification", amplification),
    ]);
}
