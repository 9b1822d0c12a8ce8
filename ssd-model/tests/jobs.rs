// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio job files mean here what they mean to fio.

mod common;

use std::fs;

use common::{assert_near, device, run, try_runs, workload};
use ssd_model::job::JobFile;
use ssd_model::replay::{self, FlowReport, Options, Run};
use ssd_model::Nanos;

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
        ("size=2m filesize=16m", 512),
        ("size=1m bsrange=32k-32k bs=4k", 32),
        ("size=100k bs=16k", 6),
        ("size=2m io_size=25%", 128),
        ("size=512k nrfiles=8", 128),
        ("size=512k filename=a:b", 128),
        ("size=256k rw=write:12k", 64),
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
        [(0, 0), (10, 1), (19, 19), (40, 0)]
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

fn jobs(text: &str) -> Run {
    run(&device("flin-paper", &[]), "ooo", text)
}

#[test]
fn each_phase_starts_when_those_before_it_end() {
    let run = jobs(
        "[global] time_based runtime=100ms rate_iops=1000 [a] [b] cgroup_weight=300 runtime=200ms \
         [c] stonewall ramp_time=50ms [d] runtime=400ms [e] wait_for=c",
    );
    let flows: Vec<_> = run
        .flows
        .iter()
        .map(|flow| (flow.phase, flow.requests))
        .collect();
    assert_eq!(flows, [(1, 100), (1, 200), (2, 100), (2, 400), (3, 100)]);
    let dues: Vec<_> = run.tenants.iter().map(|tenant| tenant.due).collect();
    assert_eq!(dues, [1.0; 5], "each asks for a tenth of the time");
    for (phase, (start, end)) in run
        .phases
        .iter()
        .zip([(0.0, 0.2), (0.2, 0.6), (0.35, 0.45)])
    {
        assert_near(phase.start_s.unwrap() + 1.0, start + 1.0, 0.3);
        assert_near(phase.end_s.unwrap(), end, 1.0);
    }
    assert_eq!(run.phases.len(), 3);
    assert_near(run.duration_s, 0.6, 1.0);
}

#[test]
fn tenants_share_their_dues_only_with_those_that_run_beside_them() {
    let run = jobs(
        "[global] time_based runtime=100ms [a] [b] cgroup_weight=300 runtime=200ms \
         [c] stonewall [d] runtime=400ms [e] wait_for=c",
    );
    assert_eq!(run.tenants.len(), 5);
    for (tenant, due) in run.tenants.iter().zip([0.25, 0.875, 0.5, 0.75, 0.5]) {
        assert_near(tenant.due, due, 1.0);
    }
}

#[test]
fn waits_count_from_the_first_request_and_to_the_last() {
    let run = jobs(
        "[global] rw=randread [burst] iodepth=4096 number_ios=4096 \
         [ramped] ramp_time=1 runtime=10ms time_based [starved] ramp_time=1ms runtime=1ms bs=64m",
    );
    let longest = |tenant: usize| run.tenants[tenant].waits.unwrap().longest_us;
    assert!(longest(1) > 10.0 * run.flows[1].max_us, "{}", longest(1));
    assert_eq!(run.flows[2].requests, 0);
    assert!(longest(2) > 10_000.0);
}

#[test]
fn a_job_with_a_phase_to_itself_is_not_slowed() {
    let jobs = "[global] size=4m filename=f iodepth=8 stonewall [a] rw=write [b] rw=randread";
    let run = run(&device("cached", &[]), "ooo", jobs);
    assert_eq!(common::slowdowns(&run), [1.0, 1.0]);
    assert_eq!((run.worst_of_due, run.kept_sum), (Some(1.0), 1.0));
}

#[test]
fn exitall_ends_a_job_that_would_never_end() {
    let run = jobs(
        "[global] exitall rate_iops=1000 [short] number_ios=50 [endless] time_based runtime=99d \
         [next] stonewall number_ios=7",
    );
    let requests: Vec<_> = run.flows.iter().map(|flow| flow.requests).collect();
    assert_eq!(requests, [50, 50, 7]);
}

#[test]
fn flow_keeps_jobs_in_proportion_until_one_ends() {
    let run = jobs("[global] rw=randread iodepth=16 runtime=50ms [a] flow=1 [b] flow=8");
    assert_near(run.flows[1].iops / run.flows[0].iops, 8.0, 3.0);
    let run = jobs("[a] flow=1 number_ios=300 [b] flow=8 number_ios=20 startdelay=1");
    assert_eq!([run.flows[0].requests, run.flows[1].requests], [300, 20]);
}

#[test]
fn a_duration_cuts_each_job_short() {
    let workload = workload("[global] rate_iops=1000 [a] [b] stonewall number_ios=5").unwrap();
    let mut options = Options::default();
    options.duration = Some(Nanos(20_000_000));
    let schedulers = ["ooo".parse().unwrap()];
    let report = replay::run(&workload, &device("flin-paper", &[]), &schedulers, &options);
    let flows = &report.unwrap().runs[0].flows;
    assert_eq!([flows[0].requests, flows[1].requests], [20, 5]);
}

#[test]
fn a_global_name_joins_no_jobs() {
    let run = jobs("[global] name=all runtime=100ms [global-b] bs=8k [a] cgroup_weight=300 [b]");
    let tenants: Vec<_> = run
        .tenants
        .iter()
        .map(|one| (one.name.as_str(), (one.due * 100.0).round()))
        .collect();
    assert_eq!(tenants, [("a", 75.0), ("b", 25.0)]);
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
            "[a] bs=4k zonemode=zbd",
            "jobs:3: zonemode: the job is for a zoned drive",
        ),
        ("[a] colour=red", "jobs:2: colour: fio has no such option"),
        ("[a] bs=0", "jobs:2: bs"),
        ("[a] bs=${NO_SUCH_VARIABLE}", "is not set"),
        ("[a] numjobs=1001", "jobs:2: numjobs"),
        (
            "[a] numjobs=600 [b] numjobs=600",
            "jobs:3: the limit is 1000 flows",
        ),
        (
            "[a] numjobs=900 iodepth=60000",
            "add up to 54000000 requests, and the limit is 2097152",
        ),
        (
            "[a] numjobs=900 nrfiles=60000",
            "54000000 files, and the limit is 2097152",
        ),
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
