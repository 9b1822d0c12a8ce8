// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio import` and `fairio sweep`, as a user runs them.

mod import;
mod sweep;

use std::fs;
use std::process::{Command, Output};

use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    fn with(files: &[(&str, &str)]) -> Self {
        let folder = tempfile::tempdir().unwrap();
        for (name, text) in files {
            fs::write(folder.path().join(name), text).unwrap();
        }
        Self(folder)
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.0.path().join(name)).unwrap()
    }

    fn fairio(&self, arguments: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_fairio"));
        command.args(shlex::split(arguments).unwrap());
        command.current_dir(&self.0).output().unwrap()
    }

    /// Its standard output and its standard error.
    fn succeeds(&self, arguments: &str) -> (String, String) {
        let output = self.fairio(arguments);
        assert!(output.status.success(), "{output:?}");
        [output.stdout, output.stderr]
            .map(|it| String::from_utf8(it).unwrap())
            .into()
    }

    #[track_caller]
    fn refuses(&self, arguments: &str, cause: &str) {
        let output = self.fairio(arguments);
        let message = String::from_utf8(output.stderr).unwrap();
        assert!(matches!(output.status.code(), Some(1 | 2)), "{message}");
        assert!(message.contains(cause) && message.len() < 600, "{message}");
    }
}

#[track_caller]
fn assert_near(value: f64, expected: f64, percent: f64) {
    let off = (value / expected - 1.0).abs() * 100.0;
    assert!(
        off <= percent,
        "{value} is not within {percent}% of {expected}"
    );
}
