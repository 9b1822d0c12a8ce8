// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio replay` and `fairio trace stats`, as a user runs them.

use std::fs;
use std::io::Write;
use std::process::{Command, Output, Stdio};

use serde_json::{json, Value};

const JOBS: &str = "[global]\nrw=randread\nbs=8k\nruntime=50ms\n[light]\n[deep]\niodepth=256\n";
/// Two volumes, each with a read and, a year later, a write.
const TRACE: &str =
    "1,R,0,8192,0\n2,R,0,8192,0\n1,W,0,8192,31536000000000\n2,W,0,8192,31536000000000\n";

/// Runs in a folder that holds `jobs.fio`, and a trace as `trace.csv` and as `hog`.
fn fairio(arguments: &str, stdin: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("jobs.fio"), JOBS).unwrap();
    fs::write(folder.path().join("trace.csv"), TRACE).unwrap();
    fs::write(folder.path().join("hog"), TRACE).unwrap();
    let mut child = Command::new(env!("CARGO_BIN_EXE_fairio"))
        .args(arguments.split(' '))
        .current_dir(&folder)
        .stdin(Stdio::piped())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped())
        .spawn()
        .unwrap();
    child
        .stdin
        .take()
        .unwrap()
        .write_all(stdin.as_bytes())
        .unwrap();
    child.wait_with_output().unwrap()
}

fn stdout(arguments: &str, stdin: &str) -> String {
    let output = fairio(arguments, stdin);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn document(arguments: &str, stdin: &str) -> Value {
    serde_json::from_str(&stdout(&format!("{arguments} --json"), stdin)).unwrap()
}

#[test]
fn stats_count_a_trace_from_a_pipe() {
    let stats = document("trace stats -", TRACE);
    let keys = [
        "format",
        "reads",
        "writes",
        "bytes_read",
        "bytes_written",
        "duration_s",
    ];
    assert_eq!(
        json!(keys.map(|key| &stats[key])),
        json!(["alibaba", 2, 2, 16384, 16384, 31_536_000.0])
    );
    assert!(stdout("trace stats trace.csv --flow-by volume", "").contains("volume-2"));
}

#[test]
fn schedulers_are_compared_on_the_same_flows() {
    let report = document(
        "replay jobs.fio --device flin-paper --scheduler ooo,flin,cars",
        "",
    );
    let runs = report["runs"].as_array().unwrap();
    assert_eq!(
        json!([0, 1, 2].map(|run| &runs[run]["scheduler"])),
        json!(["ooo", "flin", "cars"])
    );
    for key in ["fairness", "weighted_speedup"] {
        assert!(runs[1][key].as_f64().unwrap() > runs[0][key].as_f64().unwrap());
    }
    assert_eq!(runs[0]["flows"][0]["name"], "light");
    for key in ["requests", "iops", "mean_us", "slowdown"] {
        assert!(runs[0]["flows"][0][key].as_f64().unwrap() > 1.0);
    }
}

#[test]
fn a_piped_trace_serves_every_run_and_keeps_its_times() {
    let duration = |arguments: &str| {
        let report = document(
            &format!("replay - --flow-by volume -s fcfs,flin {arguments}"),
            TRACE,
        );
        assert_eq!(report["runs"][1]["flows"][1]["requests"], 2);
        report["runs"][1]["duration_s"].as_f64().unwrap().round()
    };
    assert_eq!(
        ["--host mqflashfq", "--speed 365", "--depth 1"].map(duration),
        [31_536_000.0, 86_400.0, 0.0]
    );
}

#[test]
fn each_tenant_has_its_due_down_the_tree_and_keeps_part_of_its_rate_alone() {
    let jobs = "; fairio: weight a 300\n[global]\nrw=randread\nbs=8k\nruntime=30ms\niodepth=64\n\
                [x]\ncgroup=a/x\n[b]\n[x2]\ncgroup=a/x\n[y]\ncgroup=a/y\ncgroup_weight=200\n\
                [own]\ncgroup=a\n";
    let run = &document("replay -", jobs)["runs"][0];
    let column = |key: &str| -> Vec<Value> {
        let tenants = run["tenants"].as_array().unwrap().iter();
        tenants.map(|tenant| tenant[key].clone()).collect()
    };
    assert_eq!(column("name"), ["a/x", "b", "a/y", "a"]);
    assert_eq!(column("flows")[0], json!(["x", "x2"]));
    // The last to finish are due more, for the moment in which the others have gone.
    for (due, share) in column("due").iter().zip([0.1875, 0.25, 0.375, 0.1875]) {
        assert!(
            (share..share + 0.01).contains(&due.as_f64().unwrap()),
            "{due}"
        );
    }
    // With no host scheduler the rates follow the depths, and two flows get more alone than one.
    let kept: Vec<f64> = column("kept").iter().filter_map(Value::as_f64).collect();
    assert!(
        kept[0] > 1.4 * kept[1] && kept[0] < 1.95 * kept[1],
        "{kept:?}"
    );
    let is_near = |value: &Value, wanted: f64| (value.as_f64().unwrap() - wanted).abs() < 1e-9;
    assert!(is_near(&run["worst_of_due"], kept[2] / 0.375));
    assert!(is_near(&run["kept_sum"], kept.iter().sum()));
    assert!(stdout("replay -", jobs).contains(" 37.5% "));
}

#[test]
fn waits_stand_beside_those_under_none_and_what_was_not_measured_is_null() {
    let jobs =
        "[global]\nrw=randread\nruntime=300ms\n[light]\nthinktime=10ms\n[deep]\niodepth=64\n\
                [brief]\nramp_time=1us\nruntime=1us\n";
    let none = &document("replay -", jobs)["runs"][0];
    let light = &none["tenants"][0];
    assert_eq!(
        [&light["due"], &light["verdict"]],
        [&json!(1.0), &Value::Null]
    );
    assert!(light["demand"].as_f64().unwrap() < 0.02);
    for key in ["mean_us", "p99_us", "max_us"] {
        assert_eq!(none["flows"][2][key], Value::Null);
    }
    // Turns of 100 ms are far longer than any wait without a scheduler.
    let turns = "replay - --host acfq:slice_sectors=1000000";
    let scheduled = &document(turns, jobs)["runs"][0]["tenants"][0];
    assert_eq!(scheduled["none_waits"], light["waits"]);
    assert_eq!(scheduled["verdict"], "worse_off");
    assert!(stdout(turns, jobs).contains("WORSE OFF"));
}

#[test]
fn the_common_baseline_is_the_same_for_every_scheduler() {
    let jobs = "[mixed]\nrw=randrw\nbs=8k\niodepth=16\nruntime=50ms\n";
    let runs = &document("replay - -s fcfs,sprinkler --baseline sprinkler", jobs)["runs"];
    let [fcfs, sprinkler] = [0, 1].map(|run| &runs[run]["flows"][0]);
    assert_eq!(fcfs["baseline_mean_us"], sprinkler["mean_us"]);
    assert_eq!([&fcfs["slowdown"], &sprinkler["common_slowdown"]], [1.0; 2]);
    assert_ne!(fcfs["common_slowdown"], 1.0);
    assert_eq!(runs[0]["common"]["max_slowdown"], fcfs["common_slowdown"]);
}

#[test]
fn built_in_scenarios_run_in_turn() {
    let slow = "--set flash.read_us=20000 --set flash.program_us=50000";
    let report = document(&format!("replay isolation {slow}"), "");
    let runs = report["runs"].as_array().unwrap();
    assert_eq!(runs.len(), 10);
    assert_eq!(runs[3]["scenario"], "backup");
    let due = runs[3]["tenants"][0]["due"].as_f64().unwrap();
    assert_eq!((due * 1100.0).round(), 1000.0);
    assert!(runs[3]["worst_of_due"].as_f64().unwrap() < 0.1);
    let table = stdout(&format!("replay apart dd trace.csv {slow}"), "");
    assert_eq!(table.matches("trace.csv: alibaba").count(), 2, "{table}");
    assert!(table.lines().last().unwrap().starts_with("dd "), "{table}");
}

#[test]
fn the_built_in_programs_run_and_can_be_printed_and_changed() {
    let report = document("replay programs -d cached --duration 5ms", "");
    let runs = report["runs"].as_array().unwrap();
    assert_eq!(runs.len(), 12);
    let [oltp, ci] = [0, 1].map(|tenant| &runs[4]["tenants"][tenant]);
    assert_eq!([&oltp["name"], &ci["name"]], ["oltp", "ci"]);
    assert_eq!(
        [&oltp["per_transaction"], &ci["per_transaction"]],
        [true, false]
    );
    let text = stdout("scenarios oltp-ci --programs", "");
    let own = document("replay - -d cached --duration 5ms", &text);
    assert_eq!(own["runs"][0]["tenants"], runs[4]["tenants"]);
    assert!(stdout("scenarios oltp-copy", "").contains("[global]"));
}

#[test]
fn a_file_comes_before_the_scenario_of_its_name() {
    assert_eq!(document("replay hog", "")["inputs"][0]["format"], "alibaba");
}

/// Four reads, 1 ms apart, of 1, 1, 1 and 5 pages.
const RING: &str = "0,R,0,8192,0\n0,R,0,8192,1000\n0,R,0,8192,2000\n0,R,0,40960,3000\n";

#[test]
fn a_trace_loops_to_a_duration_from_any_start() {
    for (arguments, requests, pages) in [
        ("--duration 10ms", 10, 18),
        ("--duration 2ms", 2, 2),
        ("--duration 10ms --speed 2", 20, 40),
        ("--duration 2ms --start 75%", 2, 6),
        ("--start 0.5", 4, 8),
        ("--duration 0.5ms --depth 1", 5, 9),
    ] {
        let flow = &document(&format!("replay - {arguments}"), RING)["runs"][0]["flows"][0];
        let got = [&flow["requests"], &flow["bytes_read"]];
        assert_eq!(got, [requests, pages * 8192], "{arguments}");
    }
}

#[test]
fn each_trace_has_its_own_speed_or_load() {
    // The ring asks for 8 × 75 µs in 4 ms of 32 dies: a load of 0.46875%.
    let report = document("replay - trace.csv --load stdin=4.6875% --speed 365", RING);
    let speeds = [0, 1].map(|input| report["inputs"][input]["speed"].as_f64().unwrap().round());
    assert_eq!(speeds, [10.0, 365.0]);
    // 1% of 32 dies for 0.1 s is 426 pages, less the part of a request that would exceed it.
    let report = document("replay - --load 0.01 --duration 0.1 --start 0.3", RING);
    assert_eq!(report["runs"][0]["flash"]["pages_read"], 426);
}

#[test]
fn an_empty_drive_is_said_to_be_empty() {
    for (state, empty) in [("empty", true), ("steady", false)] {
        let arguments = format!("replay - -d small --set initial.state={state}");
        assert_eq!(stdout(&arguments, RING).contains("starts empty"), empty);
        assert_eq!(document(&arguments, RING)["empty_drive"], empty);
    }
}

#[test]
fn waiting_behind_a_full_queue_counts_as_latency() {
    let burst = "0,R,0,8192,0\n".repeat(4000);
    let flow = &document("replay -", &burst)["runs"][0]["flows"][0];
    assert_eq!((flow["mean_us"].as_f64().unwrap() / 1000.0).round(), 200.0);
}

#[test]
fn folding_is_reported_with_a_count() {
    let output = fairio("replay -", "0,R,0,4096,0\n0,R,9000000000000,4096,1\n");
    assert!(output.status.success());
    assert!(
        String::from_utf8_lossy(&output.stderr).contains("1 of 2 requests lie beyond the device")
    );
}

fn warnings(arguments: &str, jobs: &str) -> String {
    document(arguments, jobs)["warnings"].to_string()
}

#[test]
fn write_amplification_is_also_given_in_bytes() {
    let jobs = "[tiny]\nrw=randwrite\nbs=512\nsize=1g\niodepth=8\nnumber_ios=2000\n";
    let run = &document("replay -", jobs)["runs"][0];
    assert_eq!(
        [&run["write_amplification"], &run["byte_amplification"]],
        [1.0, 16.0]
    );
}

#[test]
fn a_duration_cuts_the_ramp_too_and_says_so() {
    let jobs = "[warm]\nrw=randread\ntime_based\nramp_time=1800\nruntime=600\n";
    let report = document("replay - --duration 0.1", jobs);
    assert!(report["runs"][0]["duration_s"].as_f64().unwrap() < 0.201);
    assert!(report["warnings"].to_string().contains("ramp_time is cut"));
}

#[test]
fn jobs_for_several_drives_get_a_warning() {
    let warns = |jobs: &str| {
        warnings("replay -", &format!("[global]\nnumber_ios=2\n{jobs}")).contains("name 2 drives")
    };
    assert!(warns(
        "[a]\nfilename=/dev/nvme0n1\n[b]\nfilename=/dev/nvme1n1"
    ));
    assert!(warns("[a]\nfilename=/dev/nvme0n1:/dev/nvme1n1"));
    assert!(!warns(
        "[a]\nfilename=/dev/nvme0n1p1:/dev/nvme0n1p2:/srv/file"
    ));
    assert!(!warns("[a]\nfilename=/dev/sda1:/dev/sda2"));
}

#[test]
fn the_options_of_spdk_are_listed_as_ignored() {
    let jobs = "[a]\nioengine=spdk_bdev\nspdk_json_conf=drives.json\nspdk_mem=512\nnumber_ios=2\n";
    assert!(warnings("replay -", jobs).contains("simulated load: spdk_json_conf, spdk_mem"));
}

#[test]
fn a_shown_profile_can_be_changed_and_used() {
    let profile = stdout("replay --show-device --set flash.read_us=175", "");
    let mut file = tempfile::NamedTempFile::new().unwrap();
    file.write_all(profile.as_bytes()).unwrap();
    let table = stdout(
        &format!("replay - --device {}", file.path().display()),
        "0,R,0,8192,0\n",
    );
    assert!(table.contains(" 202.4 "), "{table}");
}

#[test]
fn names_from_a_trace_cannot_drive_the_terminal() {
    let table = stdout(
        "replay - --flow-by process",
        "8,0 0 1 0.0 7 Q R 0 + 8 [a\x1bc]\n",
    );
    assert!(table.contains("a\\u{1b}c[7]"), "{table}");
}

#[test]
fn mistakes_are_named_and_print_no_result() {
    for (arguments, expected) in [
        ("replay missing", "missing: No such file"),
        ("replay jobs.fio -d big", "\"big\" is not a device preset"),
        (
            "replay jobs.fio -s flim",
            "\"flim\" is not a device scheduler",
        ),
        (
            "replay jobs.fio --host mqflashfq:nothing=1",
            "no such setting",
        ),
        (
            "replay jobs.fio --weight lite=5",
            "no flow is named \"lite\"",
        ),
        ("replay jobs.fio --priority light=4", "from 0 to 3"),
        (
            "replay jobs.fio --set geometry.channels=99999",
            "geometry.channels",
        ),
        ("replay trace.csv --speed 0", "the speed"),
        ("replay trace.csv --load 0", "a load is a part"),
        (
            "replay trace.csv --load 1 --speed 2",
            "only one speed or load",
        ),
        ("replay trace.csv --load trace=1", "no flow is named"),
        ("replay jobs.fio --speed light=2", "a job sets its own pace"),
        ("replay trace.csv --duration 0", "a time above zero"),
        ("replay trace.csv --start 1", "the start is a part"),
        (
            "replay trace.csv --load 1% --duration 0.1ms",
            "its first burst",
        ),
        (
            "trace stats trace.csv --format msr",
            "trace.csv:1: a row of msr",
        ),
    ] {
        let output = fairio(arguments, "");
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && output.stdout.is_empty() && message.contains(expected),
            "{message}"
        );
    }
}
