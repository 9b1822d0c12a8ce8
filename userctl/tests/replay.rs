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

/// Runs in a folder that holds `jobs.fio` and `trace.csv`.
fn fairio(arguments: &str, stdin: &str) -> Output {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("jobs.fio"), JOBS).unwrap();
    fs::write(folder.path().join("trace.csv"), TRACE).unwrap();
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
