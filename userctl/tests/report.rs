// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio report`, on results that version 1 of `fairio bench` wrote.

use std::fs;
use std::process::{Command, Output};

const RESULTS: &str = include_str!("results.json");

fn report(results: &str, options: &[&str]) -> Output {
    let dir = tempfile::tempdir().unwrap();
    fs::write(dir.path().join("in.json"), results).unwrap();
    let mut fairio = Command::new(env!("CARGO_BIN_EXE_fairio"));
    fairio.current_dir(&dir).args(["report", "in.json"]);
    fairio.args(options).output().unwrap()
}

fn printed(results: &str, options: &[&str]) -> String {
    let output = report(results, options);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

#[test]
fn the_page_has_every_chart_and_says_that_the_disk_is_emulated() {
    let page = printed(RESULTS, &[]);
    // Kept, shares, slowdown, and for each of two schedulers a timeline and a distribution.
    assert_eq!(page.matches("<svg").count(), 7);
    assert_eq!(page.find("<h3>"), page.find("<h3>What each tenant kept"));
    assert!(page.contains("modest: 83.3%"));
    assert!(page.contains("The disk is emulated"));
    assert!(page.contains("<th>under none</th>"));
}

#[test]
fn names_stay_text() {
    let results = RESULTS
        .replace("modest", "=1+1,<script>")
        .replace("mqflashfq", "</svg><script>");
    let page = printed(&results, &[]);
    assert!(!page.contains("<script"));
    assert!(page.contains("=1+1,&lt;script&gt;"));
    assert!(printed(&results, &["--csv"]).contains(",none,\"'=1+1,<script>\",500,"));
}

#[test]
fn what_cannot_be_done_is_named() {
    let newer = RESULTS.replace("\"version\": 1", "\"version\": 2");
    for (results, options, cause) in [
        (newer.as_str(), &[][..], "upgrade fairio"),
        (&RESULTS[..200], &[], "cannot use in.json"),
        (RESULTS, &["-o", "./in.json"], "would replace in.json"),
    ] {
        let output = report(results, options);
        assert_eq!(output.status.code(), Some(1));
        assert!(String::from_utf8_lossy(&output.stderr).contains(cause));
    }
}

#[test]
fn absurd_figures_are_refused() {
    let replay = include_str!("released/replay.json");
    let with = |key: &str, value: serde_json::Value| {
        let mut results: serde_json::Value = serde_json::from_str(replay).unwrap();
        results["runs"][0][key] = value;
        report(&results.to_string(), &[])
    };
    let tenant =
        |due, kept| serde_json::json!([{"name": "a", "flows": [], "due": due, "kept": kept}]);
    for (tenants, cause) in [
        (tenant(1e308, 1.0), "a due is from 0 to 1, not 1e308"),
        (tenant(1.0, 1e300), "too large to draw"),
    ] {
        let output = with("tenants", tenants);
        assert!(
            String::from_utf8_lossy(&output.stderr).contains(cause),
            "{output:?}"
        );
    }
}

#[test]
fn a_replay_leads_with_what_was_kept() {
    let dir = tempfile::tempdir().unwrap();
    let jobs = "[global]\nioengine=libaio\nnumber_ios=50\n[=db]\ncgroup_weight=300\n[other]\n";
    fs::write(dir.path().join("jobs.fio"), jobs).unwrap();
    let mut fairio = Command::new(env!("CARGO_BIN_EXE_fairio"));
    fairio.current_dir(&dir);
    let replay = fairio.args(["replay", "jobs.fio", "-d", "small", "--json"]);
    let results = String::from_utf8(replay.output().unwrap().stdout).unwrap();

    let page = printed(&results, &[]);
    assert_eq!(page.find("<h3>"), page.find("<h3>What each tenant kept"));
    let csv = printed(&results, &["--csv"]);
    let rows: Vec<Vec<_>> = csv.lines().map(|row| row.split(',').collect()).collect();
    let cell = |name| rows[1][rows[0].iter().position(|&title| title == name).unwrap()];
    assert_eq!(
        ["flow", "requests", "due"].map(cell),
        ["'=db", "50", "0.75"]
    );
    for figure in ["kept", "demand", "wait_p99_us", "none_longest_wait_us"] {
        assert!(cell(figure).parse::<f64>().unwrap() > 0.0);
    }
    assert!(page.contains("<th>longest ms</th>"));
}
