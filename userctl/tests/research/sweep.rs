// SPDX-License-Identifier: GPL-2.0 OR MIT

use std::collections::HashMap;
use std::process::Command;

use serde_json::Value;

use super::{assert_near, Folder};

const JOBS: &str = "[global]\nrw=randread\nruntime=10ms\n[deep]\niodepth=64\n[=light]\n";
const SWEEP: &str =
    "sweep jobs.fio --vary geometry.channels=2,4 --vary flash.read_us=50,75 -s ooo,flin --seeds 3";

type Row = HashMap<String, String>;

fn rows(csv: &str, wanted: &[(&str, &str)]) -> Vec<Row> {
    let mut reader = csv::Reader::from_reader(csv.as_bytes());
    let is_wanted = |row: &Row| wanted.iter().all(|&(key, value)| row[key] == value);
    reader
        .deserialize()
        .map(Result::unwrap)
        .filter(is_wanted)
        .collect()
}

fn number(row: &Row, key: &str) -> f64 {
    row[key].parse().unwrap()
}

#[test]
fn each_figure_is_replays_and_the_summary_is_of_those() {
    let folder = Folder::with(&[("jobs.fio", JOBS)]);
    let table = folder
        .succeeds(&format!("{SWEEP} -j1 --csv a.csv --each-seed each.csv"))
        .0;
    assert_eq!(
        table
            .lines()
            .filter(|line| line.matches('±').count() == 3)
            .count(),
        8
    );
    folder.succeeds(&format!("{SWEEP} -j3 --csv b.csv"));
    assert_eq!(folder.read("a.csv"), folder.read("b.csv"));

    let one = [
        ("geometry.channels", "4"),
        ("flash.read_us", "50"),
        ("scheduler", "flin"),
        ("flow", "'=light"),
        ("metric", "mean_us"),
    ];
    let each = rows(&folder.read("each.csv"), &one);
    let each: Vec<f64> = each.iter().map(|row| number(row, "value")).collect();
    let replay =
        "replay jobs.fio --set geometry.channels=4 --set flash.read_us=50 -s flin --seed 2 --json";
    let json: Value = serde_json::from_str(&folder.succeeds(replay).0).unwrap();
    assert_near(
        each[2],
        json["runs"][0]["flows"][1]["mean_us"].as_f64().unwrap(),
        1e-9,
    );

    let summary = &rows(&folder.read("a.csv"), &one)[0];
    let mean = each.iter().sum::<f64>() / 3.0;
    let variance = each.iter().map(|it| (it - mean).powi(2)).sum::<f64>() / 2.0;
    assert_near(number(summary, "mean"), mean, 1e-9);
    assert_near(
        number(summary, "ci_high") - mean,
        4.303 * (variance / 3.0).sqrt(),
        0.1,
    );
}

#[test]
fn the_python_example_reads_the_table() {
    let folder = Folder::with(&[("jobs.fio", JOBS)]);
    let vary = "--vary 'reserve.deep={channels=[0,1]},{channels=[0,1,2,3]}'";
    folder.succeeds(&format!(
        "sweep jobs.fio {vary} -s ooo,flin --seeds 2 --csv s.csv"
    ));
    let example = concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../docs/examples/read_sweep.py"
    );
    let mut python = Command::new("python3");
    let output = python
        .args([example, "s.csv", "fairness"])
        .current_dir(&folder.0)
        .output();
    let text = String::from_utf8(output.expect("python3").stdout).unwrap();
    assert_eq!(text.lines().count(), 6, "{text}");
    assert!(
        text.contains("channels = [0, 1, 2, 3]") && text.contains("flin"),
        "{text}"
    );
}

#[test]
fn a_trace_starts_elsewhere_for_each_seed_and_a_bare_load_gets_a_warning() {
    let row = |index: u64| {
        format!(
            "{} 0 {} 16 1\n",
            index * index * 1000,
            index * index % 97 * 16
        )
    };
    let folder = Folder::with(&[("t.trace", &(0..400).map(row).collect::<String>())]);
    let sweep = "sweep t.trace --vary load=20%,2 --duration 2ms --seeds 3 --csv s.csv";
    assert!(folder.succeeds(sweep).1.contains("for 2% write 2%"));
    let means = rows(&folder.read("s.csv"), &[("metric", "mean_us")]);
    assert!(
        number(&means[0], "stdev") > 0.0 && number(&means[1], "mean") > number(&means[0], "mean")
    );
    assert!(folder
        .succeeds("replay t.trace --load 40")
        .1
        .contains("is 4000% of the dies' time"));
    assert!(!folder
        .succeeds("replay t.trace --load 400%")
        .1
        .contains("dies' time"));
}

#[test]
fn a_mistake_is_refused_before_anything_runs() {
    let folder = Folder::with(&[("jobs.fio", JOBS)]);
    let many = (1..=101)
        .map(|it| it.to_string())
        .collect::<Vec<_>>()
        .join(",");
    for (options, cause) in [
        ("--vary geometry.channels=2,65", "65 is outside 1 to 64"),
        ("--vary flash.read_us=1,1", "listed twice"),
        ("--vary colour=red", "expected a device's SECTION.KEY"),
        ("--csv jobs.fio", "already an input"),
        (
            &format!("--vary flash.read_us={many} --vary flash.erase_us={many}"),
            "limit is 10000",
        ),
    ] {
        folder.refuses(&format!("sweep jobs.fio {options}"), cause);
    }
}
