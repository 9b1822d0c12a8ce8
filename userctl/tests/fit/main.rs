// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio fit`, as a user runs it.

mod files;

use std::fs;
use std::path::Path;
use std::process::Command;

use serde_json::{json, Value};

/// What fio 3.39 printed with `--output-format=normal,json`, for a job file with a second
/// `[global]`, on a file in a virtual machine.
const BOTH_FORMATS: &str = include_str!("../fio-output.txt");

/// Whether it succeeded, its output, and its messages.
fn fairio(folder: &Path, arguments: &str) -> (bool, String, String) {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fairio"));
    let output = command
        .args(arguments.split(' '))
        .current_dir(folder)
        .output()
        .unwrap();
    let [stdout, stderr] =
        [output.stdout, output.stderr].map(|text| String::from_utf8(text).unwrap());
    (output.status.success(), stdout, stderr)
}

fn document(folder: &Path, arguments: &str) -> Value {
    let (succeeded, output, messages) = fairio(folder, &format!("{arguments} --json"));
    assert!(succeeded, "{messages}");
    serde_json::from_str(&output).unwrap()
}

fn check(results: &str) -> Value {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("results"), results).unwrap();
    document(folder.path(), "fit --check results")
}

fn column(document: &Value, key: &str) -> Value {
    let points = document["points"].as_array().unwrap();
    points.iter().map(|point| point[key].clone()).collect()
}

fn reader(depth: u32, iops: f64, p99_us: f64) -> Value {
    let latency =
        json!({"mean": f64::from(depth) / iops * 1e9, "percentile": {"99.000000": p99_us * 1e3}});
    json!({
        "jobname": format!("depth-{depth}"),
        "groupid": depth,
        "job options": {"rw": "randread", "iodepth": depth.to_string()},
        "read": {"iops": iops, "bw": iops * 4.0, "lat_ns": latency, "clat_ns": latency},
    })
}

fn report(jobs: &[Value]) -> String {
    let globals = json!({"ioengine": "libaio", "direct": "1"});
    json!({"fio version": "fio-3.39", "global options": globals, "jobs": jobs}).to_string()
}

#[test]
fn a_fitted_profile_predicts_a_depth_that_it_was_not_given() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let replay = |device: &str, depth: u32| {
        let job = format!("[a]\nrw=randread\niodepth={depth}\nnumber_ios=20000");
        fs::write(folder.join("a.fio"), job).unwrap();
        let flow = &document(folder, &format!("replay a.fio -d {device}"))["runs"][0]["flows"][0];
        ["iops", "p99_us"].map(|key| flow[key].as_f64().unwrap())
    };
    let measured = [1, 16, 128].map(|depth| {
        let [iops, p99_us] = replay("cached", depth);
        reader(depth, iops, p99_us)
    });
    fs::write(folder.join("reads.json"), report(&measured)).unwrap();

    let (succeeded, table, messages) = fairio(
        folder,
        "fit reads.json -o mine.toml --set flash.read_spread=0.02",
    );
    assert!(
        succeeded && table.contains("3 of 3 points are within"),
        "{table}{messages}"
    );
    assert!(messages.contains("no point has writes"), "{messages}");
    let profile = fs::read_to_string(folder.join("mine.toml")).unwrap();
    assert!(profile.contains("read_spread = 0.02\n"));
    let ([real, _], [fitted, _]) = (replay("cached", 48), replay("mine.toml", 48));
    assert!((fitted / real - 1.0).abs() < 0.1, "{fitted} against {real}");
}

#[test]
fn the_order_of_keys_does_not_matter() {
    let job = reader(4, 40_000.0, 150.0);
    let globals = json!({"ioengine": "libaio", "direct": "1"});
    let moved =
        format!(r#"{{"jobs": [{job}], "global options": {globals}, "fio version": "fio-3.39"}}"#);
    assert_eq!(column(&check(&moved), "iops"), json!([40_000.0]));
}

#[test]
fn fios_text_gives_the_same_points_as_its_json() {
    let (start, end) = (
        BOTH_FORMATS.find("{\n").unwrap(),
        BOTH_FORMATS.rfind("\n}").unwrap(),
    );
    let text = check(&[&BOTH_FORMATS[..start], &BOTH_FORMATS[end + 2..]].concat());
    let json = check(BOTH_FORMATS);
    let loads = json!([
        "randread 4k, depth 4 × 2",
        "randrw 16k, depth 8 × 2",
        "write 16k, depth 1"
    ]);
    assert_eq!(
        [column(&text, "load"), column(&json, "load")],
        [loads.clone(), loads]
    );
    for (point, key) in [
        (0, "iops"),
        (0, "p99_us"),
        (1, "iops"),
        (2, "p99_us"),
        (2, "model_iops"),
    ] {
        let [text, json] = [&text, &json].map(|read| read["points"][point][key].as_f64().unwrap());
        assert!(
            (text / json - 1.0).abs() < 0.01,
            "{key}: {text} against {json}"
        );
    }
}

#[test]
fn a_bench_run_gives_its_flows_together_and_alone() {
    let read = check(include_str!("../results.json"));
    let jobs = json!(["hog/hog", "hog/modest", "hog/hog alone", "hog/modest alone"]);
    assert_eq!(column(&read, "job"), jobs);
    assert_eq!(
        read["points"][3]["iops"].as_f64().map(f64::round),
        Some(996.0)
    );
}

#[test]
fn a_buffered_bench_run_is_not_taken_for_the_drive() {
    let buffered = include_str!("../results.json").replace("direct=1", "direct=0");
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("results"), buffered).unwrap();
    let (succeeded, _, messages) = fairio(folder.path(), "fit --check results");
    assert!(!succeeded && messages.contains("page cache"), "{messages}");
}

#[test]
fn figures_that_are_not_the_drives_are_left_out_with_the_reason() {
    for (path, value, cause) in [
        (["job options", "direct"], json!("0"), "page cache"),
        (
            ["job options", "iodepth"],
            json!("64"),
            "8.0 requests in flight of 64",
        ),
        (["job options", "iodepth"], json!("2"), "group_reporting"),
        (["job options", "ioengine"], json!("null"), "ioengine"),
        (
            ["job options", "filename"],
            json!("/dev/a:/dev/b"),
            "several devices",
        ),
        (["read", "iops"], json!(0), "completed nothing"),
        (["sys_cpu", ""], json!(97), "97% busy"),
        (["error", ""], json!(5), "with an error"),
    ] {
        let mut odd = reader(8, 2e5, 99.0);
        let keys = path.iter().filter(|key| !key.is_empty());
        *keys.fold(&mut odd, |value, key| &mut value[key]) = value;
        let read = check(&report(&[reader(1, 1e4, 99.0), odd]));
        assert_eq!(column(&read, "job"), json!(["depth-1"]));
        assert!(
            read["left_out"][0].as_str().unwrap().contains(cause),
            "{}",
            read["left_out"]
        );
    }
}

#[test]
fn jobs_are_one_load_only_if_they_ran_together() {
    let beside_the_first = |option: &str, runtime_ms: u32| {
        let mut jobs = [reader(1, 1e4, 99.0), reader(8, 8e4, 99.0)];
        jobs[0]["read"]["runtime"] = json!(1000);
        jobs[1]["read"]["runtime"] = json!(runtime_ms);
        jobs[1]["job options"][option] = json!("");
        let alone = report(&[reader(2, 2e4, 99.0)]);
        let read = check(&(report(&jobs) + &alone));
        let is_shared = read["points"][0]["load"].to_string().contains("shared");
        (is_shared, read["left_out"].to_string().contains("together"))
    };
    assert_eq!(beside_the_first("stonewall", 1000), (false, false));
    assert_eq!(beside_the_first("new_group", 1000), (true, false));
    assert_eq!(beside_the_first("new_group", 300), (false, true));
}

#[test]
fn mistakes_are_named_and_nothing_is_replaced() {
    let folder = tempfile::tempdir().unwrap();
    let good = report(&[reader(1, 1e4, 99.0)]);
    for (name, text) in [
        ("good", &good[..]),
        ("cut", &good[..good.len() - 9]),
        ("job", "[a]"),
    ] {
        fs::write(folder.path().join(name), text).unwrap();
    }
    for (arguments, cause) in [
        ("cut -o mine", "cut short"),
        ("job -o mine", "holds no results"),
        ("good -o ./good", "would replace"),
        ("good -o nowhere/mine", "nowhere"),
    ] {
        let (succeeded, _, messages) = fairio(folder.path(), &format!("fit {arguments}"));
        assert!(!succeeded && messages.contains(cause), "{messages}");
    }
    assert_eq!(
        fs::read_to_string(folder.path().join("good")).unwrap(),
        good
    );
}

#[test]
fn a_cloud_volume_gets_its_limit_and_its_latency() {
    let folder = tempfile::tempdir().unwrap();
    let folder = folder.path();
    let results = report(&[reader(1, 2500.0, 700.0), reader(64, 8000.0, 8300.0)]);
    fs::write(folder.join("results"), results).unwrap();
    let fitted = document(folder, "fit results -d aws-gp3 -o mine.toml");
    for error in column(&fitted, "iops_error").as_array().unwrap() {
        assert!(error.as_f64().unwrap().abs() < 0.05, "{fitted}");
    }
}
