// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio mixes`, as a user runs it.

use std::fs;
use std::path::Path;
use std::process::{Command, Output};

use serde_json::Value;
use tempfile::TempDir;

const LIST: &str = r#"version = 1
[[mix]]
name = "=<b>"
inputs = [{ path = "a.csv", load = 0.5 }, { path = "b.csv", load = 0.02 }]
[[mix]]
inputs = [{ path = "a.csv", load = 0.3 }, { path = "a.csv", speed = 2, priority = 3 }]
"#;
const RUN: &str = "mixes in/list.toml --duration 50ms --excerpts 2 -s ooo,flin";

/// A folder with `in/list.toml`, and two traces beside it.
fn folder(list: &str) -> TempDir {
    let folder = tempfile::tempdir().unwrap();
    let inputs = folder.path().join("in");
    fs::create_dir(&inputs).unwrap();
    fs::write(inputs.join("list.toml"), list).unwrap();
    for (name, one_write_in) in [("a.csv", 5), ("b.csv", 40)] {
        let row = |index: u64| {
            let op = if index.is_multiple_of(one_write_in) {
                "W"
            } else {
                "R"
            };
            let page = index * index * 7919 % 100_003;
            format!("0,{op},{},8192,{}\n", page * 8192, index / 8 * 1000)
        };
        fs::write(inputs.join(name), (1..500).map(row).collect::<String>()).unwrap();
    }
    folder
}

fn fairio(folder: &Path, arguments: &str) -> Output {
    let mut command = Command::new(env!("CARGO_BIN_EXE_fairio"));
    command.args(arguments.split(' ')).current_dir(folder);
    command.output().unwrap()
}

fn stdout(folder: &Path, arguments: &str) -> String {
    let output = fairio(folder, arguments);
    assert!(output.status.success(), "{output:?}");
    String::from_utf8(output.stdout).unwrap()
}

fn document(folder: &Path, arguments: &str) -> Value {
    serde_json::from_str(&stdout(folder, &format!("{arguments} --json"))).unwrap()
}

#[test]
fn a_run_is_the_replay_of_that_excerpt_on_any_number_of_threads() {
    let folder = folder(LIST);
    let results = document(folder.path(), &format!("{RUN} -j 1"));
    assert_eq!(results, document(folder.path(), &format!("{RUN} -j 9")));
    let replay = "replay in/a.csv in/b.csv --load a.csv=0.5 --load b.csv=0.02 \
                  --duration 50ms --start 0.5 --seed 1 -s flin";
    let common = &document(folder.path(), replay)["runs"][0]["common"];
    for key in ["fairness", "weighted_speedup", "max_slowdown"] {
        assert_eq!(results["mixes"][0]["runs"][3][key], common[key]);
    }
}

#[test]
fn means_and_spreads_follow_from_the_runs() {
    let results = document(folder(LIST).path(), RUN);
    let flin = |mix: usize, excerpt: usize| {
        let run = &results["mixes"][mix]["runs"][2 * excerpt + 1];
        run["fairness"].as_f64().unwrap()
    };
    let mixes = [0, 1].map(|mix| (flin(mix, 0) + flin(mix, 1)) / 2.0);
    let excerpts = [0, 1].map(|excerpt| (flin(0, excerpt) + flin(1, excerpt)) / 2.0);
    assert_ne!(excerpts[0], excerpts[1]);
    for (key, wanted) in [
        ("mean", (mixes[0] + mixes[1]) / 2.0),
        ("stdev_of_mixes", (mixes[0] - mixes[1]).abs() / 2.0),
        ("least_excerpt", excerpts[0].min(excerpts[1])),
        ("greatest_excerpt", excerpts[0].max(excerpts[1])),
    ] {
        let got = results["summary"][1]["fairness"][key].as_f64().unwrap();
        assert!((got - wanted).abs() < 1e-9, "{key}: {got} and {wanted}");
    }
}

#[test]
fn the_csv_and_the_page_keep_names_as_text_and_can_be_made_later() {
    let folder = folder(LIST);
    let read = |name| fs::read_to_string(folder.path().join(name)).unwrap();
    let output = fairio(
        folder.path(),
        &format!("{RUN} --csv f.csv --html p.html --json"),
    );
    assert!(String::from_utf8_lossy(&output.stderr).contains("[4/4] mix "));
    let (csv, page) = (read("f.csv"), read("p.html"));
    assert_eq!(csv.lines().count(), 1 + 2 * 2 * 2 * 2);
    assert!(csv.contains("\nflin-paper,'=<b>,ooo,a.csv,1,"), "{csv}");
    assert!(page.contains("<svg") && page.contains("=&lt;b&gt;") && !page.contains("<b>"));

    fs::write(folder.path().join("r.json"), output.stdout).unwrap();
    assert_eq!(stdout(folder.path(), "report r.json"), page);
    let later = stdout(folder.path(), "report r.json --csv");
    assert_eq!(later.lines().count(), csv.lines().count());
    assert!(stdout(folder.path(), RUN).contains("starts empty"));
}

#[test]
fn a_load_can_be_a_percentage_and_one_without_its_sign_is_a_warning() {
    let with = |load: &str| document(folder(&LIST.replace("0.5", load)).path(), RUN);
    assert_eq!(with("\"50%\""), with("0.5"));

    let overloaded = folder(&LIST.replace("0.5", "40"));
    let output = fairio(overloaded.path(), &RUN.replace("50ms", "1ms"));
    let messages = String::from_utf8_lossy(&output.stderr);
    let first = messages.lines().next().unwrap();
    assert!(first.contains("load = 40 is 4000%"), "{messages}");
    assert_eq!(messages.matches("4000%").count(), 1);
}

#[test]
fn the_heading_names_the_settings_that_were_changed() {
    let table = stdout(
        folder(LIST).path(),
        &format!("{RUN} --set flash.read_us=200"),
    );
    assert!(table.contains("device: flin-paper, flash.read_us=200\n"));
}

#[test]
fn the_csv_names_the_settings_that_were_changed() {
    let folder = folder(LIST);
    let run = format!("{RUN} --set flash.read_us=200 --csv f.csv --json");
    fs::write(folder.path().join("r.json"), stdout(folder.path(), &run)).unwrap();
    let csv = fs::read_to_string(folder.path().join("f.csv")).unwrap();
    for csv in [csv, stdout(folder.path(), "report r.json --csv")] {
        assert!(
            csv.contains("\n\"flin-paper, flash.read_us=200\","),
            "{csv}"
        );
    }
}

#[test]
fn a_map_of_columns_is_not_forced_on_a_job_file_or_a_known_trace() {
    let inputs = r#"{ path = "own.csv" }, { path = "a.csv" }, { path = "b.fio" }"#;
    let folder = folder(&format!("version = 1\n[[mix]]\ninputs = [{inputs}]"));
    let write = |name: &str, text| fs::write(folder.path().join("in").join(name), text).unwrap();
    write("own.csv", "verb,block,len,at\nget,8,4,0\nput,80,4,400\n");
    write("b.fio", "[b]\nrw=randread\nnumber_ios=10\n");
    let map = "op=verb:get/put,offset=block:sectors,size=len:KiB,time=at:us";
    let results = document(folder.path(), &format!("{RUN} --columns {map}"));
    let flows = results["mixes"][0]["runs"][0]["flows"].as_array().unwrap();
    let names: Vec<_> = flows.iter().map(|flow| &flow["name"]).collect();
    assert_eq!(names, ["own.csv", "a.csv", "b"]);
}

#[test]
fn mistakes_are_named_before_anything_runs() {
    let mix = |inputs: &str| format!("{LIST}[[mix]]\ninputs = [{inputs}]\n");
    for (list, arguments, expected) in [
        ("version = 1".to_owned(), "", "has no [[mix]]"),
        ("version = 2".to_owned(), "", "upgrade fairio"),
        (mix(""), "", "mix 3 has no inputs"),
        (mix(r#"{ path = "c.csv" }"#), "", "c.csv: No such file"),
        (
            mix(r#"{ path = "a.csv", lode = 1 }"#),
            "",
            "unknown field `lode`",
        ),
        (
            mix(r#"{ path = "a.csv", load = 0 }"#),
            "",
            "mix 3: a.csv: a load is",
        ),
        (
            mix(r#"{ path = "a.csv", load = 1, speed = 1 }"#),
            "",
            "both a speed and a load",
        ),
        (LIST.replace("=<b>", "2"), "", "two mixes are named"),
        (LIST.to_owned(), " --only 7", "no mix is named"),
        (LIST.to_owned(), " -s ooo", "ooo is listed twice"),
        (LIST.to_owned(), " --csv in/a.csv", "already an input"),
        (
            LIST.to_owned(),
            " --html out/p.html",
            "cannot write out/p.html",
        ),
    ] {
        let output = fairio(folder(&list).path(), &format!("{RUN}{arguments}"));
        let message = String::from_utf8_lossy(&output.stderr);
        assert!(!output.status.success() && output.stdout.is_empty());
        assert!(
            message.contains(expected) && !message.contains("[1/"),
            "{message}"
        );
    }
}
