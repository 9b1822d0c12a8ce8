// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio replay --on`, on the disk of the build.
//!
//! These need io_uring, and direct I/O in the target folder. Without either they fail with the
//! command's own message. They count requests, and assert nothing of the disk's speed.

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Output, Stdio};

use serde_json::{json, Value};
use tempfile::TempDir;

const JOBS: &str = "[global]\ndirect=1\nioengine=io_uring\n\
    [reader]\nrw=randread\niodepth=4\nnumber_ios=100\ncgroup_weight=1000\n\
    [writer]\nrw=write\nbs=64k\niodepth=2\nnumber_ios=16\nfdatasync=8\n";
const SMALL: &str = "--on disk --scratch-gib 0.0078125";

/// Holds `jobs.fio`, and the empty folder `disk`.
struct Folder(TempDir);

impl Folder {
    fn new(jobs: &str) -> Self {
        let folder = tempfile::tempdir_in(env!("CARGO_TARGET_TMPDIR")).unwrap();
        fs::write(folder.path().join("jobs.fio"), jobs).unwrap();
        fs::create_dir(folder.path().join("disk")).unwrap();
        Self(folder)
    }

    fn command(&self, arguments: &str) -> Command {
        let mut fairio = Command::new(env!("CARGO_BIN_EXE_fairio"));
        fairio.args(arguments.split(' ')).current_dir(&self.0);
        fairio
    }

    fn run(&self, arguments: &str) -> Output {
        let output = self.command(arguments).output().unwrap();
        assert_eq!(self.files_on_disk(), 0);
        output
    }

    /// Standard output and standard error.
    fn printed(&self, arguments: &str) -> [String; 2] {
        let Output {
            status,
            stdout,
            stderr,
        } = self.run(arguments);
        let texts = [stdout, stderr].map(|text| String::from_utf8(text).unwrap());
        assert!(status.success(), "{}", texts[1]);
        texts
    }

    fn files_on_disk(&self) -> usize {
        self.0.path().join("disk").read_dir().unwrap().count()
    }
}

#[test]
fn every_request_is_made_in_every_round_and_the_writes_are_told_beforehand() {
    let arguments = format!("replay jobs.fio {SMALL} --host none,mqflashfq --rounds 2 --json");
    let [stdout, stderr] = Folder::new(JOBS).printed(&arguments);
    let document: Value = serde_json::from_str(&stdout).unwrap();
    // The writer's 1 MiB, under two schedulers and alone, twice.
    let keys = ["folder", "scratch_bytes", "rounds", "bytes_written"];
    let real = keys.map(|key| &document["real"][key]);
    assert_eq!(json!(real), json!(["disk", 8 << 20, 2, 6 << 20]));
    let lines: Vec<_> = stderr.lines().collect();
    assert!(
        lines[0].starts_with("Writing 8.00 MiB to a scratch file in disk"),
        "{stderr}"
    );
    assert!(
        lines[1].contains("the 8 runs") && lines[1].contains("write 6.00 MiB"),
        "{stderr}"
    );
    let order = [
        "all under none",
        "all under mqflashfq",
        "reader alone",
        "writer alone",
    ];
    for (line, run) in lines[2..10]
        .iter()
        .zip(order.iter().chain(order.iter().rev()))
    {
        assert!(line.contains(run), "{stderr}");
    }
    for (index, host) in ["none", "mqflashfq"].into_iter().enumerate() {
        let run = &document["runs"][index];
        assert_eq!(run["host"], host);
        assert_eq!(
            [&run["flows"][0]["reads"], &run["flows"][1]["writes"]],
            [100, 16]
        );
        assert!(run["flows"][1]["flushes"].as_u64().unwrap() > 0);
        // Of two rounds, the middle one is the worse.
        assert_eq!(run["worst_of_due"], run["spread"]["worst_of_due"]["least"]);
        let iops = |key: &str| run["spread"]["flows"][0]["iops"][key].as_f64().unwrap();
        assert!(
            [iops("least"), iops("greatest")].contains(&run["flows"][0]["iops"].as_f64().unwrap())
        );
    }
}

#[test]
fn odd_requests_are_widened_or_left_out_and_a_deep_queue_waits_its_turn() {
    let jobs = "[odd]\nrw=randrw\nbs=1000\nnumber_ios=20\nsync=1\n[trim]\nrw=trim\nnumber_ios=5\n\
        [deep]\nrw=read\nbs=512\niodepth=3000\nnumber_ios=3000\n";
    let [stdout, stderr] =
        Folder::new(jobs).printed(&format!("replay jobs.fio {SMALL} --rounds 1"));
    assert!(
        stderr.contains("were widened") && stderr.contains("discards were not sent"),
        "{stderr}"
    );
    assert!(
        stdout.starts_with("real disk: disk, through") && stdout.contains("median (range)"),
        "{stdout}"
    );
    let has_all = |line: &str| line.split_whitespace().take(3).eq(["none", "deep", "3000"]);
    assert!(stdout.lines().any(has_all), "{stdout}");
}

#[test]
fn a_kill_leaves_no_file() {
    let folder = Folder::new("[slow]\nrw=randwrite\nrate_iops=1\ntime_based\nruntime=1000\n");
    let mut command = folder.command(&format!("replay jobs.fio {SMALL}"));
    let mut child = command.stderr(Stdio::piped()).spawn().unwrap();
    let lines = BufReader::new(child.stderr.as_mut().unwrap()).lines();
    let mut said = Vec::new();
    let has_begun = lines
        .map(Result::unwrap)
        .inspect(|line| said.push(line.clone()))
        .any(|line| line.starts_with("[1/3]"));
    child.kill().unwrap();
    child.wait().unwrap();
    assert!(has_begun, "{said:?}");
    assert_eq!(folder.files_on_disk(), 0);
}

#[test]
fn what_cannot_be_done_is_named_before_anything_is_written() {
    let folder = Folder::new(JOBS);
    for (options, cause) in [
        ("--on nowhere", "cannot replay on nowhere: No such file"),
        ("--on jobs.fio", "it is not a folder"),
        ("--on /dev/shm", "it is in memory"),
        (
            "--on disk --scratch-gib 1e8",
            "too little for a scratch file",
        ),
        ("--on disk --scratch-gib 0", "at least 1 MiB"),
        (
            "--on disk --scratch-gib 0.01 --write-limit-gib 0.001",
            "raise --write-limit-gib",
        ),
        (
            "--on disk --scratch-gib 0.01 --host mqflashfq:nonsense=1",
            "nonsense",
        ),
        ("--on disk --rounds 0", "expected 1 to 1000"),
        ("--on disk --device sn640", "cannot be used with"),
        ("--rounds 2", "--on <FOLDER>"),
    ] {
        let output = folder.run(&format!("replay jobs.fio {options}"));
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert!(
            !output.status.success() && stderr.contains(cause),
            "{options}: {stderr}"
        );
        assert!(!stderr.contains("Writing"), "{options}: {stderr}");
    }
}

#[test]
fn the_limit_on_writes_holds_where_the_forecast_falls_short() {
    // The forecast is of 100 bytes each, and direct I/O writes whole sectors.
    let folder = Folder::new("[odd]\nrw=write\nbs=100\niodepth=4\nnumber_ios=50\n");
    let output = folder.run(&format!(
        "replay jobs.fio {SMALL} --rounds 1 --write-limit-gib 0.00001"
    ));
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert!(
        !output.status.success() && stderr.contains("as much as their limit"),
        "{stderr}"
    );
}

#[test]
fn a_report_draws_the_real_disk_beside_a_model() {
    let folder = Folder::new(JOBS);
    for (file, device) in [("real.json", SMALL), ("model.json", "--device cached")] {
        let [json, _] = folder.printed(&format!("replay jobs.fio {device} --json"));
        fs::write(folder.0.path().join(file), json).unwrap();
    }
    let [page, _] = folder.printed("report real.json model.json");
    for text in [
        "on disk, beside the model",
        "measured none",
        "cached: simulated ooo",
        "MB/s alone",
    ] {
        assert!(page.contains(text), "{text}");
    }
    assert!(!folder.printed("report real.json")[0].contains("beside the model"));
}

#[test]
fn the_results_can_be_fitted_unless_they_are_simulated() {
    let folder = Folder::new(JOBS);
    let keep = |name: &str, arguments: &str| {
        let [results, _] = folder.printed(&format!("replay jobs.fio {arguments} --json"));
        fs::write(folder.0.path().join(name), results).unwrap();
    };
    keep("real.json", &format!("{SMALL} --rounds 1"));
    let [checked, _] = folder.printed("fit --check real.json --json");
    let checked: Value = serde_json::from_str(&checked).unwrap();
    let points = checked["points"].as_array().unwrap();
    let jobs: Vec<_> = points.iter().map(|point| &point["job"]).collect();
    assert_eq!(jobs, ["reader", "writer", "reader alone", "writer alone"]);

    keep("model.json", "--device sn640");
    let refusal = String::from_utf8(folder.run("fit --check model.json").stderr).unwrap();
    assert!(refusal.contains("of a simulated disk"), "{refusal}");
}
