// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Files that the first release wrote open whole: writing one out again gives all that it held.

use std::fs;
use std::path::{Path, PathBuf};

use serde::Serialize;
use serde_json::Value;

use crate::bench::results::{self, Results};
use crate::capture::summary::Capture;
use crate::profile::Profile;

fn released(name: &str) -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/released")
        .join(name)
}

fn assert_holds(new: &Value, old: &Value, place: &str) {
    match old {
        Value::Object(entries) => {
            for (key, old) in entries {
                assert_holds(new.get(key).expect(key), old, key);
            }
        }
        Value::Array(items) => {
            assert_eq!(new.as_array().map(Vec::len), Some(items.len()), "{place}");
            for (index, old) in items.iter().enumerate() {
                assert_holds(&new[index], old, place);
            }
        }
        _ => assert_eq!(new, old, "{place}"),
    }
}

fn assert_whole(opened: &impl Serialize, name: &str) {
    let old = serde_json::from_slice(&fs::read(released(name)).unwrap()).unwrap();
    assert_holds(&serde_json::to_value(opened).unwrap(), &old, name);
}

#[test]
fn bench_results_open_whole_and_gain_what_was_kept() {
    let mut results: Results =
        crate::stored::read_json(&released("bench.json"), results::VERSION).unwrap();
    results.complete();
    assert_whole(&results, "bench.json");
    let database = &results.scenarios[0].runs[0].flows[0];
    assert_eq!((database.due, database.kept), (0.75, Some(1.0)));
}

#[test]
fn a_capture_opens_whole() {
    let capture = Capture::at(&released("capture")).unwrap().unwrap();
    assert_whole(&capture, "capture/capture.json");
}

#[test]
fn a_calibration_profile_opens_whole() {
    let path = released("profile.toml");
    let profile = Profile::read(&path).unwrap();
    let old = toml::from_str(&fs::read_to_string(path).unwrap()).unwrap();
    assert_holds(&serde_json::to_value(&profile).unwrap(), &old, "profile");
    assert!(profile.tunables("mqflashfq")[0].1.starts_with("4092 8184"));
    assert_eq!(profile.tunables("tabs")[1].1, "126231");
}
