// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A replay's timeline and log, and what `fairio report` makes of them.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;

const JOBS: &str = "[global]\nruntime=300ms\ntime_based\n[<db>]\ncgroup_weight=1000\nrw=randread\n\
    [=backup]\ncgroup_weight=100\nbs=1m\niodepth=8\n";

fn fairio(dir: &Path, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fairio"));
    command.current_dir(dir).args(arguments.split(' '));
    command.output().unwrap()
}

fn printed(dir: &Path, arguments: &str) -> String {
    let output = fairio(dir, arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn replayed() -> (tempfile::TempDir, Value) {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("a.fio"), JOBS).unwrap();
    let arguments =
        "replay a.fio -d sn640 --host none,mqflashfq --json --timeline t.json --log log.csv";
    let summary = serde_json::from_str(&printed(dir.path(), arguments)).unwrap();
    (dir, summary)
}

#[test]
fn the_log_and_the_timeline_agree_with_the_summary() {
    let (dir, summary) = replayed();
    let log = fs::read_to_string(dir.path().join("log.csv")).unwrap();
    let series = printed(dir.path(), "report t.json --csv");
    for run in summary["runs"].as_array().unwrap() {
        let host = run["host"].as_str().unwrap();
        for (flow, name) in run["flows"]
            .as_array()
            .unwrap()
            .iter()
            .zip(["<db>", "'=backup"])
        {
            let logged = log.matches(&format!("\n,{host},ooo,{name},read,")).count();
            assert_eq!(flow["requests"], logged);
            let sum = |column| -> f64 {
                let prefix = format!("{host} on ooo,{name},");
                let rows = series.lines().filter(|row| row.starts_with(&prefix));
                rows.map(|row| row.split(',').nth(column).unwrap().parse::<f64>().unwrap())
                    .sum()
            };
            assert_eq!(sum(4), logged as f64);
            assert_eq!(
                sum(6) > 0.2,
                (host, name) == ("mqflashfq", "'=backup"),
                "{}",
                sum(6)
            );
        }
    }
    let cdf = printed(dir.path(), "report t.json --cdf");
    assert_eq!(cdf.matches(",0.9999\n").count(), 4);
}

#[test]
fn names_stay_text_in_the_page_and_in_each_figure() {
    let (dir, _) = replayed();
    let page = printed(dir.path(), "report t.json --svg figures");
    assert!(page.contains("&lt;db&gt;") && !page.contains("<db>"));
    let figure = fs::read_to_string(dir.path().join("figures/02-who-sent.svg")).unwrap();
    assert!(figure.starts_with("<svg") && figure.contains("&lt;db&gt;"));
    assert_eq!(fs::read_dir(dir.path().join("figures")).unwrap().count(), 8);
}

#[test]
fn a_cut_newer_or_impossible_timeline_is_refused_with_the_reason() {
    let (dir, _) = replayed();
    let whole = fs::read_to_string(dir.path().join("t.json")).unwrap();
    for (text, cause) in [
        (whole[..whole.len() / 2].to_owned(), "it is cut short"),
        (
            whole.replace("\"version\":1", "\"version\":2"),
            "upgrade fairio",
        ),
        (
            whole.replace("\"start_s\":0.0,", "\"start_s\":1e300,"),
            "out of range",
        ),
    ] {
        fs::write(dir.path().join("bad.json"), text).unwrap();
        let error = String::from_utf8(fairio(dir.path(), "report bad.json").stderr).unwrap();
        assert!(error.contains(cause), "{error}");
    }
}
