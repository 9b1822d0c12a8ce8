// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio job files mean here what they mean to fio.

mod common;

use std::fs;

use common::{assert_near, device, run, try_runs};
use ssd_model::job::JobFile;
use ssd_model::replay::FlowReport;

fn job(options: &str) -> FlowReport {
    common::alone(&device("flin-paper", &[]), options)
}

#[test]
fn a_job_ends_at_its_first_limit() {
    for (options, requests) in [
        ("size=1m", 256),
        ("size=1MB bs=8K loops=3", 384),
        ("size=1MiB bs=1000", 1000),
        ("size=1g io_size=40k", 10),
        ("size=1m number_ios=7", 7),
        ("size=8k number_ios=7", 2),
        ("size=8k time_based runtime=1 rate_iops=50", 50),
        ("runtime=500ms ramp_time=2 startdelay=1d rate=400k", 50),
    ] {
        assert_eq!(job(options).requests, requests, "{options}");
    }
}

#[test]
fn sizes_and_directions_are_mixed_as_asked() {
    let counts =
        job("rw=randrw rwmixwrite=30 bssplit=4k/50:8k/:16k/,64k bs=512 number_ios=20000").counts;
    assert_near(counts.reads as f64, 14_000.0, 2.0);
    assert_near(counts.bytes_read as f64 / counts.reads as f64, 8192.0, 2.0);
    assert_eq!(counts.bytes_written, counts.writes * 65_536);
    assert_near(
        job("bsrange=4k-12k number_ios=5000").counts.bytes_read as f64,
        5000.0 * 8192.0,
        2.0,
    );
    assert_eq!(job("rw=randtrim number_ios=5").counts.discards, 5);
}

#[test]
fn each_direction_keeps_its_own_rate() {
    for process in ["linear", "poisson"] {
        let counts = job(&format!(
            "rw=randrw iodepth=64 rate_iops=3000,1000 rate_process={process} runtime=5"
        ))
        .counts;
        assert_near(counts.reads as f64, 15_000.0, 3.0);
        assert_near(counts.writes as f64, 5000.0, 3.0);
    }
}

#[test]
fn depth_and_think_time_set_the_pace() {
    assert_near(job("bs=8k number_ios=1000 thinktime=898").iops, 1000.0, 1.0);
    assert_near(
        job("bs=8k number_ios=1000 iodepth=8 ioengine=psync").iops,
        9766.0,
        1.0,
    );
    assert!(job("bs=8k number_ios=1000 iodepth=8 ioengine=libaio").iops > 70_000.0);
}

#[test]
fn sync_and_fsync_reach_the_flash() {
    let cached = device("cached", &[]);
    let written = |options| {
        let run = run(
            &cached,
            "ooo",
            &format!("[a] rw=write bs=4k number_ios=40 {options}"),
        );
        (run.flash.host_pages_written, run.flows[0].counts.flushes)
    };
    assert_eq!(
        ["", "end_fsync=1", "fsync=2", "sync=1"].map(written),
        [(0, 0), (10, 1), (20, 20), (40, 0)]
    );
}

#[test]
fn a_global_section_holds_for_the_jobs_below_it() {
    let jobs = "[global] number_ios=1 [a] [global] number_ios=2 [b] numjobs=2 [a] number_ios=3";
    let flows = run(&device("flin-paper", &[]), "ooo", jobs).flows;
    let found: Vec<_> = flows
        .iter()
        .map(|flow| (flow.name.as_str(), flow.requests))
        .collect();
    assert_eq!(found, [("a", 1), ("b.0", 2), ("b.1", 2), ("a#4", 3)]);
}

#[test]
fn includes_and_comments_are_followed() {
    let folder = tempfile::tempdir().unwrap();
    let main = folder.path().join("main.fio");
    fs::write(&main, "# fairio: baseline\n[a] ; first\ninclude more\n").unwrap();
    fs::write(folder.path().join("more"), " bs = 8k # large\r\n").unwrap();
    let file = JobFile::load(&main).unwrap();
    let option = &file.jobs[0].options[0];
    assert_eq!(
        (option.name.as_str(), option.value.as_deref()),
        ("bs", Some("8k"))
    );
    assert_eq!(file.directives, ["baseline"]);

    fs::write(folder.path().join("more"), "include more").unwrap();
    assert!(JobFile::load(&main)
        .unwrap_err()
        .to_string()
        .contains("circle"));
}

#[test]
fn what_cannot_be_done_is_named_with_its_line() {
    for (jobs, expected) in [
        (
            "[a] bs=4k random_distribution=zipf:1.2",
            "jobs:3: random_distribution: the value \"zipf:1.2\" is not modelled",
        ),
        ("[a] direct=0", "jobs:2: direct"),
        (
            "[a] flow=3",
            "jobs:2: flow: this option is unknown or is not modelled",
        ),
        ("[a] rw=read:4k", "jobs:2: rw"),
        ("[a] bs=0", "jobs:2: bs"),
        ("[a] bs=${NO_SUCH_VARIABLE}", "is not set"),
        ("[a] bssplit=4k/60:8k/60", "add up to 120"),
        ("[a] numjobs=1001", "jobs:2: numjobs"),
        (
            "[a] numjobs=600 [b] numjobs=600",
            "jobs:3: the limit is 1000 flows",
        ),
        ("[a] [b] stonewall", "jobs:2: stonewall"),
        ("[a] time_based", "needs a runtime"),
        ("[a] offset=1p", "jobs:1: the job has 0 bytes"),
        ("bs=4k [a]", "jobs:1: \"bs=4k\" stands before"),
        ("[global] bs=4k", "defines no job"),
    ] {
        let message = try_runs(&device("flin-paper", &[]), "ooo", jobs)
            .unwrap_err()
            .to_string();
        assert!(message.contains(expected), "{message}");
    }
}
