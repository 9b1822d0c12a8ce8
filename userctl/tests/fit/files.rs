// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The kinds of result that people post. The files in `results/` are made up, in fio's formats.

use std::time::{Duration, Instant};

use super::*;

macro_rules! results {
    ($name:literal) => {
        include_str!(concat!("results/", $name))
    };
}

/// The document of `fit ARGUMENTS results`, and the messages.
fn fit_with(arguments: &str, results: &str) -> (Value, String) {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("results"), results).unwrap();
    let arguments = format!("fit {arguments} results --json -j1");
    let (succeeded, output, messages) = fairio(folder.path(), &arguments);
    assert!(succeeded, "{messages}");
    (serde_json::from_str(&output).unwrap(), messages)
}

fn refusal(results: &str) -> String {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("results"), results).unwrap();
    let (succeeded, output, messages) = fairio(folder.path(), "fit --check results");
    assert!(!succeeded, "{output}");
    messages
}

#[track_caller]
fn assert_near(figure: &Value, expected: f64, part: f64) {
    let error = figure.as_f64().unwrap() / expected - 1.0;
    assert!(error.abs() <= part, "{figure} is not {expected}");
}

/// A report of one job, with these disks.
fn with_disks(job: Value, disks: Value) -> String {
    let mut report: Value = serde_json::from_str(&report(&[job])).unwrap();
    report["disk_util"] = disks;
    report.to_string()
}

#[test]
fn the_mix_is_that_of_the_counts() {
    let model = |text: &str| column(&check(text), "model_iops");
    let all_reads = results!("mix-all-reads.txt");
    assert_eq!(
        model(all_reads),
        model(&all_reads.replace("rw=randrw", "rw=randread"))
    );

    let mut job = reader(8, 54_000.0, 420.0);
    job["read"]["lat_ns"]["mean"] = json!(130e3);
    let latency = json!({"mean": 30e3});
    job["write"] = json!({"iops": 6_000, "bw": 24_000, "lat_ns": latency, "clat_ns": latency});
    job["job options"] = json!({"rw": "randrw", "rwmixread": "90", "iodepth": "8"});
    let stated = model(&report(&[job]))[0].as_f64().unwrap();
    assert_near(&model(results!("mix-fio-3.1.txt"))[0], stated, 0.01);
}

#[test]
fn an_array_is_left_out_and_a_volume_on_one_drive_is_not() {
    let raid = results!("raid0.txt");
    assert!(refusal(raid).contains("4 drives"));
    assert!(refusal(&raid.replace(": ios=570000/0", ": ios=0/0")).contains("4 drives"));
    let one_member = &raid[..raid.find("  nvme1n1").unwrap()];
    let two_partitions = format!("{one_member}  nvme0n1p2: ios=570000/0, merge=0/0\n");
    let one_in_use = format!("{one_member}  sda: ios=12/0, merge=0/0\n");
    for text in [one_member, &two_partitions, &one_in_use] {
        assert_eq!(column(&check(text), "iops"), json!([76_000.0]));
    }

    let disks = json!([
        {"name": "dm-0", "read_ios": 1e4, "aggr_read_ios": 5e3},
        {"name": "nvme0n1", "read_ios": 5e3},
        {"name": "nvme1n1", "read_ios": 5e3},
    ]);
    let mut job = reader(1, 1e4, 99.0);
    assert!(refusal(&with_disks(job.clone(), disks.clone())).contains("2 drives"));
    job["job options"]["filename"] = json!("/dev/nvme1n1");
    assert_eq!(
        column(&check(&with_disks(job, disks)), "iops"),
        json!([1e4])
    );
}

#[test]
fn requests_that_never_reached_the_disk_are_left_out() {
    let cached = results!("page-cache.txt");
    assert!(refusal(cached).contains("page cache"));
    let written = cached
        .replace("rw=randread", "rw=randwrite")
        .replace("  read: IOPS", "  write: IOPS");
    assert!(refusal(&written).contains("writes, and the disk did 4"));

    let merged = cached.replace("merge=0/0", "merge=4640000/0");
    let uncounted = cached.replace("ios=160000/4", "ios=0/0");
    for text in [merged, uncounted] {
        assert_eq!(column(&check(&text), "iops"), json!([160_000.0]));
    }
}

#[test]
fn the_p99_includes_the_time_to_submit() {
    let text = results!("large-slat.txt");
    let p99 = |text: &str| column(&check(text), "p99_us");
    assert_eq!(p99(text), json!([710.0]));
    assert_eq!(p99(&text.replace("99.00th", "99.0000th")), json!([710.0]));
    assert_eq!(
        p99(&text.replace("clat percentiles", "lat percentiles")),
        json!([190.0])
    );

    let mut job = reader(1, 1_500.0, 190.0);
    job["read"]["slat_ns"] = json!({"mean": 520e3});
    job["read"]["lat_ns"] = json!({"mean": 665e3});
    assert_eq!(p99(&report(&[job.clone()])), json!([710.0]));
    job["job options"]["lat_percentiles"] = json!("1");
    assert_eq!(p99(&report(&[job])), json!([190.0]));
}

#[test]
fn a_run_counts_once_however_often_it_was_reported() {
    let iops = |text: &str| column(&check(text), "iops");
    let (json, text) = (results!("interim.json"), results!("interim.txt"));
    let last = &json[json.rfind("{\n  \"fio version\"").unwrap()..];
    for once in [json, text, &format!("{json}{last}")] {
        assert_eq!(iops(once), json!([120_000.0]));
    }
    let rerun = last.replace("1740996030", "1740996061");
    for twice in [format!("{json}{rerun}"), text.repeat(2)] {
        assert_eq!(iops(&twice), json!([120_000.0, 120_000.0]));
    }
}

#[test]
fn a_report_from_the_ramp_is_of_the_same_run_though_its_start_differs() {
    let printed = |at_s: u64, start_s: u64, elapsed_s: u64| {
        let mut job = reader(1, 1e4, 99.0);
        (job["job_start"], job["elapsed"]) = (json!(start_s * 1000), json!(elapsed_s));
        let mut report: Value = serde_json::from_str(&report(&[job])).unwrap();
        report["timestamp_ms"] = json!(at_s * 1000);
        format!("{report}\n")
    };
    let points =
        |reports: [String; 2]| check(&reports.concat())["points"].as_array().unwrap().len();
    assert_eq!(points([printed(105, 100, 6), printed(115, 110, 16)]), 1);
    assert_eq!(points([printed(105, 100, 6), printed(115, 110, 6)]), 2);
    // Two machines ran the job side by side.
    assert_eq!(points([printed(130, 100, 31), printed(131, 101, 31)]), 2);
}

#[test]
fn etcds_check_is_a_write_and_a_flush() {
    let latency = json!({"mean": 12e3});
    let mut job = json!({
        "jobname": "wal",
        "groupid": 0,
        "job options":
            {"rw": "write", "bs": "2300", "ioengine": "sync", "fdatasync": "1", "direct": "0"},
        "write": {"iops": 1003, "bw": 2253, "lat_ns": latency, "clat_ns": latency},
        "sync": {"total_ios": 0, "lat_ns": {"mean": 982e3}},
    });
    for results in [results!("etcd-fdatasync.txt"), &report(&[job.clone()])] {
        let point = &fit_with("--check -d 980pro", results).0["points"][0];
        assert_eq!(point["load"], "write 4k, depth 1");
        assert_eq!(point["iops"], 1003.0);
        assert_eq!(point["flushes"]["mean_us"], 982.0);
        // That drive's cache is not protected, so each flush waits for the flash.
        assert!(point["model_iops"].as_f64().unwrap() < 5_000.0, "{point}");
    }
    job["job options"]["fdatasync"] = json!("32");
    assert!(refusal(&report(&[job])).contains("page cache"));
}

#[test]
fn the_time_of_a_log_is_fitted_to_its_flushes() {
    let point = &fit_with("-o out.toml", results!("fsync-log.txt")).0["points"][0];
    assert_near(&point["model_iops"], 1003.0, 0.1);
    assert_near(&point["model_p99_us"], 41.0, 0.3);
    assert_near(&point["flushes"]["model_mean_us"], 972.0, 0.1);
    assert_near(&point["flushes"]["model_p99_us"], 2100.0, 0.3);
}

#[test]
fn sequential_reads_do_not_spoil_random_ones_and_the_search_shows_progress() {
    let (fitted, messages) = fit_with("-o out.toml", results!("seq-and-random.txt"));
    assert_eq!(column(&fitted, "job"), json!(["rand"]));
    assert_near(&fitted["points"][0]["model_iops"], 12_400.0, 0.1);
    assert!(messages.contains("seq: its sequential reads gain from read-ahead"));
    assert!(messages.contains("round 1 of at most") && messages.contains("of 1 loads fit"));
    assert!(!messages.contains("no point has random reads"));

    let large = [results!("seq-and-random.txt"), results!("large-slat.txt")].concat();
    assert_eq!(column(&check(&large), "job"), json!(["rand", "big"]));
}

#[test]
fn a_note_says_when_no_load_has_random_reads() {
    let (_, messages) = fit_with("-o out.toml", results!("seq-only.txt"));
    assert!(messages.contains("no point has random reads"), "{messages}");
}

#[test]
fn each_group_of_a_run_is_a_load() {
    let read = check(results!("slow-volume.txt"));
    assert_eq!(column(&read, "iops"), json!([3e3, 3e3, 125.0, 3e3]));
}

/// Either took minutes or hours, where its time grew with the drive's slowness or the jobs' square.
#[test]
fn a_crawling_drive_and_a_crowd_of_jobs_get_a_quick_answer() {
    let began = Instant::now();
    let crawling = check(results!("fit-slow.json"));
    assert_eq!(column(&crawling, "iops"), json!([0.002]));

    let lines = |line: &str| -> String {
        let numbered = |job: u32| line.replace('#', &job.to_string());
        (0..40_000).map(numbered).collect()
    };
    let text =
        lines("j#: (g=0): rw=read, bs=(R) 512B-512B, (W) 512B-512B, ioengine=sync, iodepth=1\n")
            + &lines("j#: (groupid=0, jobs=1): err= 0: pid=#\n");
    assert!(refusal(&text).contains("completed nothing"));
    assert!(refusal(&lines("\"fio version\" #\n").repeat(5)).contains("holds no results"));
    assert!(began.elapsed() < Duration::from_secs(60));
    assert!(refusal(&text.repeat(3)).contains("the limit is 100000 reports"));
}

#[test]
fn a_result_opens_no_file() {
    let folder = tempfile::tempdir().unwrap();
    let included = folder.path().join("more.fio");
    fs::write(&included, "bs=4k\n").unwrap();
    let path = included.display();
    for (name, value) in [
        ("include".to_owned(), path.to_string()),
        (format!("include {path}"), String::new()),
        (format!("thread\ninclude {path}"), String::new()),
    ] {
        let mut job = reader(1, 1e4, 99.0);
        job["job options"][name] = json!(value);
        assert!(refusal(&report(&[job])).contains("is no option of fio"));
    }
    let bench = include_str!("../results.json");
    let bench = bench.replace("direct=1\\n", &format!("direct=1\\ninclude {path}\\n"));
    assert!(refusal(&bench).contains("include another file"));
}
