// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Progress through a series of runs: a bar on a terminal, and a line per run elsewhere.

use std::io::{self, IsTerminal};
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressStyle};

use crate::output;

pub(crate) struct Progress {
    /// How long each run should take, where its job file says.
    plan: Vec<Option<Duration>>,
    started: usize,
}

/// One run of the series. Its bar disappears when it is dropped.
pub(crate) struct Step {
    bar: ProgressBar,
    start: Instant,
}

impl Progress {
    pub(crate) fn new(plan: Vec<Option<Duration>>) -> Self {
        Self { plan, started: 0 }
    }

    pub(crate) fn step(&mut self, label: &str) -> Step {
        let ahead = self.plan.get(self.started..).unwrap_or_default();
        self.started += 1;
        let mut message = format!("[{}/{}] {label}", self.started, self.plan.len());
        if let Some(left) = ahead.iter().copied().sum::<Option<Duration>>() {
            message += &format!(" (about {} to go)", HumanDuration(left));
        }
        let message = output::printable(&message);
        let bar = if io::stderr().is_terminal() {
            let (bar, template) = match ahead.first().copied().flatten() {
                Some(length) => (ProgressBar::new(millis(length)), "{msg} {wide_bar}"),
                None => (ProgressBar::no_length(), "{msg} {elapsed}"),
            };
            let style = ProgressStyle::with_template(template).expect("the template is valid");
            bar.with_style(style).with_message(message)
        } else {
            output::note(message);
            ProgressBar::hidden()
        };
        Step {
            bar,
            start: Instant::now(),
        }
    }
}

impl Step {
    pub(crate) fn tick(&self) {
        self.bar.set_position(millis(self.start.elapsed()));
    }
}

impl Drop for Step {
    fn drop(&mut self) {
        self.bar.finish_and_clear();
    }
}

fn millis(duration: Duration) -> u64 {
    duration.as_millis().try_into().unwrap_or(u64::MAX)
}
