// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A file that is too large gets a short refusal, with 2 GB of memory.

use std::fs::{self, File};
use std::path::Path;
use std::process::Command;

#[track_caller]
fn assert_refused(command: &str, file: &Path, cause: &str) {
    let output = Command::new("sh")
        .args(["-c", "ulimit -v 2000000 && exec \"$@\"", "sh"])
        .arg(env!("CARGO_BIN_EXE_fairio"))
        .args(command.split(' '))
        .arg(file)
        .output()
        .unwrap();
    let message = String::from_utf8_lossy(&output.stderr);
    assert!(message.len() < 500, "{} bytes", message.len());
    assert_eq!(output.status.code(), Some(1), "{message}");
    assert!(
        message.lines().count() == 1 && message.contains(cause),
        "{message}"
    );
}

#[test]
fn the_limit_is_named() {
    let folder = tempfile::tempdir().unwrap();
    let file = folder.path().join("large");
    File::create(&file).unwrap().set_len(600 << 20).unwrap();
    assert_refused("mixes", &file, "is 1 MiB");
    assert_refused("fit --check", &file, "is 64 MiB");
    assert_refused("report", &file, "is 64 MiB");
}

#[test]
fn a_long_line_is_not_echoed() {
    let folder = tempfile::tempdir().unwrap();
    let (file, long) = (folder.path().join("long"), "x".repeat(100_000));
    for (command, text, cause) in [
        ("mixes", format!("version = 1\n{long}"), "line 2, column"),
        ("mixes", format!("version = \"{long}\""), "expected u32"),
        (
            "mixes",
            format!("version = 1\n[[mix]]\ninputs = [{{ path = \"{long}\" }}]"),
            "the limit for a path",
        ),
        (
            "fit --check",
            format!("{{\"fio version\": \"3\", \"jobs\": \"{long}\"}}"),
            "expected a sequence",
        ),
        (
            "report",
            format!("{{\"version\": \"{long}\"}}"),
            "expected u32",
        ),
    ] {
        fs::write(&file, text).unwrap();
        assert_refused(command, &file, cause);
    }
}
