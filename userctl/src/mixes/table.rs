// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The results of `fairio mixes` as rows, for a terminal or a page.

use super::results::{Figure, Results, FIGURES};
use crate::output;
use crate::replay::table::device_lines;

fn number(value: f64) -> String {
    let decimals = [100.0, 10.0, 1.0].iter().filter(|&&limit| value < limit);
    format!("{value:.*}", decimals.count())
}

/// A row for each mix, with each scheduler's fairness and weighted speedup.
pub(crate) fn mix_rows(results: &Results) -> Vec<Vec<String>> {
    let schedulers = results.summary.iter().map(|summary| &summary.scheduler);
    let heads = ["mix".to_owned()].into_iter();
    let mut rows = vec![heads.chain(schedulers.clone().cloned()).collect()];
    for mix in &results.mixes {
        let cell = |scheduler: &String| {
            let [fairness, speedup, _] = FIGURES.map(|figure| mix.mean(scheduler, &figure));
            format!("{fairness:.2} / {speedup:.2}")
        };
        let name = [mix.name.clone()].into_iter();
        rows.push(name.chain(schedulers.clone().map(cell)).collect());
    }
    rows
}

/// A row for each scheduler.
pub(crate) fn summary_rows(results: &Results, figure: &Figure) -> Vec<Vec<String>> {
    let Some(first) = results.summary.first() else {
        return Vec::new();
    };
    let ratio = format!("÷ {}", first.scheduler);
    let heads = [
        figure.name,
        "mean",
        &ratio,
        "deviation of mixes",
        "range of excerpts",
    ];
    let mut rows = vec![heads.map(String::from).to_vec()];
    rows.extend(results.summary.iter().map(|summary| {
        let spread = (figure.of_summary)(summary);
        let range = [spread.least_excerpt, spread.greatest_excerpt].map(number);
        vec![
            summary.scheduler.clone(),
            number(spread.mean),
            format!("{:.2}", spread.mean / (figure.of_summary)(first).mean),
            number(spread.stdev_of_mixes),
            range.join(" to "),
        ]
    }));
    rows
}

pub(crate) fn method(results: &Results) -> String {
    let length = match results.duration_s {
        Some(seconds) => format!("{seconds} s"),
        None => "the whole trace".to_owned(),
    };
    format!(
        "mixes: {}; excerpts of each: {}, of {length}; slowdowns are against each flow alone under {}",
        results.mixes.len(),
        results.excerpts,
        results.baseline
    )
}

pub(super) fn render(results: &Results) -> String {
    let mut text =
        device_lines(&results.described_device(), results.empty_drive) + &method(results);
    text += "\n\nfairness / weighted speedup, as means over the excerpts:\n";
    text += &output::columns(1, &mix_rows(results));
    for figure in &FIGURES {
        text.extend(["\n", &output::columns(1, &summary_rows(results, figure))]);
    }
    text
}
