// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The results of `fairio mixes`, as part of a page and as CSV.

use anyhow::Result;

use super::charts::{self, Row};
use super::page::Page;
use crate::mixes::results::{MixResult, Results, FIGURES};
use crate::mixes::table;
use crate::output::inert;

pub(super) fn add(page: &mut Page, results: &Results) -> Result<()> {
    let title = format!("Mixes on the simulated SSD {}", results.described_device());
    page.text("h2", &title);
    page.text("p", &table::method(results));
    if results.empty_drive {
        page.text("p", "The drive starts empty, with no garbage to collect.");
    }
    let summaries = results.summary.iter();
    let schedulers: Vec<_> = summaries.clone().map(|of| of.scheduler.clone()).collect();
    for figure in &FIGURES {
        let means = summaries.clone().map(|of| (figure.of_summary)(of).mean);
        let of_mix = |mix: &MixResult| {
            let means = schedulers.iter().map(|name| mix.mean(name, figure));
            (mix.name.clone(), means.collect())
        };
        let overall = [("all mixes".to_owned(), means.collect())];
        let by_mix: Vec<Row> = results.mixes.iter().map(of_mix).collect();
        let title = format!("Mean {}", figure.name);
        page.chart(&title, &charts::bars(figure.name, &overall)?);
        page.legend(&schedulers);
        page.table(1, &table::summary_rows(results, figure));
        let chart = charts::bars(figure.name, &by_mix)?;
        page.folded("Each mix", |page| page.chart(&title, &chart));
    }
    page.text("h3", "Fairness / weighted speedup of each mix");
    page.table(1, &table::mix_rows(results));
    for warning in &results.warnings {
        page.text("p", warning);
    }
    Ok(())
}

pub(crate) fn page(results: &Results) -> Result<String> {
    let mut page = Page::new();
    add(&mut page, results)?;
    Ok(page.finish())
}

/// A row for each flow of each run.
pub(crate) fn csv<'a>(all: impl IntoIterator<Item = &'a Results>) -> Result<String> {
    const HEADING: &str = "device,mix,scheduler,flow,excerpt,requests,iops,mean_us,p99_us,\
        baseline_mean_us,slowdown,fairness,weighted_speedup,max_slowdown,worst_of_due,kept_sum";
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(HEADING.split(','))?;
    for results in all {
        let device = results.described_device();
        for mix in &results.mixes {
            for run in &mix.runs {
                for flow in &run.flows {
                    let names = [&device, &mix.name, &run.scheduler, &flow.name];
                    writer.serialize((
                        names.map(|name| inert(name)),
                        (run.excerpt, flow.requests, flow.iops),
                        (
                            flow.mean_us,
                            flow.p99_us,
                            flow.baseline_mean_us,
                            flow.slowdown,
                        ),
                        (run.fairness, run.weighted_speedup, run.max_slowdown),
                        (run.worst_of_due, run.kept_sum),
                    ))?;
                }
            }
        }
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
