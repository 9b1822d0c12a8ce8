// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The table that judges tenants, whether `bench` or `replay` ran them.

use ssd_model::replay::score::{Verdict, Waits};

use super::table::{millis, percent, percent_if_known, table, NOTHING};

/// One tenant under one scheduler.
pub(crate) struct Score<'a> {
    pub(crate) scheduler: String,
    pub(crate) tenant: &'a str,
    pub(crate) due: f64,
    pub(crate) kept: Option<f64>,
    pub(crate) waits: Option<Waits>,
    pub(crate) none_waits: Option<Waits>,
    pub(crate) verdict: Option<Verdict>,
}

/// A heading, and a row for each score.
pub(crate) fn rows<'a>(scores: impl Iterator<Item = Score<'a>>) -> Vec<Vec<String>> {
    let heading =
        "scheduler,tenant,due,kept,of its due,p99 ms,under none,longest ms,under none,waits";
    let row = |score: Score| {
        // Under `none` itself there is nothing to compare.
        let none_waits = score.none_waits.filter(|_| score.verdict.is_some());
        vec![
            score.scheduler,
            score.tenant.to_owned(),
            percent(score.due),
            percent_if_known(score.kept),
            percent_if_known(score.kept.map(|kept| kept / score.due)),
            millis(score.waits.map(|waits| waits.p99_us)),
            millis(none_waits.map(|waits| waits.p99_us)),
            millis(score.waits.map(|waits| waits.longest_us)),
            millis(none_waits.map(|waits| waits.longest_us)),
            score.verdict.map_or(NOTHING, words).to_owned(),
        ]
    };
    table(heading, scores.map(row).collect())
}

fn words(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::NoWorse => "no worse",
        Verdict::Yields => "yields",
        Verdict::WorseOff => "WORSE OFF",
    }
}

/// What to add to a run's cell in a summary.
pub(crate) fn flag(verdicts: impl Iterator<Item = Option<Verdict>>) -> String {
    let worse_off = verdicts.filter(|&verdict| verdict == Some(Verdict::WorseOff));
    match worse_off.count() {
        0 => String::new(),
        count => format!(", {count} {}", words(Verdict::WorseOff)),
    }
}

pub(crate) const CSV_HEADING: &str =
    "demand,wait_p99_us,none_wait_p99_us,longest_wait_us,none_longest_wait_us,verdict";

/// The cells under [`CSV_HEADING`].
pub(crate) fn csv_cells(
    demand: Option<f64>,
    both: [Option<Waits>; 2],
    verdict: Option<Verdict>,
) -> impl serde::Serialize {
    let p99 = both.map(|waits| waits.map(|waits| waits.p99_us));
    let longest = both.map(|waits| waits.map(|waits| waits.longest_us));
    (demand, p99, longest, verdict)
}
