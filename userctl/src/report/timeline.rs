// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Timelines, as part of a page and as CSV.

use anyhow::{ensure, Result};

use super::curves::{self, Scale};
use super::page::Page;
use crate::bench::table::{figure, MIB};
use crate::output::inert;
use crate::timeline::{Document, Sample, Tenant, Timeline};

/// As many as the charts have colours.
const MOST_DRAWN: usize = 7;

pub(super) fn check(document: &Document) -> Result<()> {
    let tenants = document.timelines.iter().flat_map(|it| &it.tenants);
    for sample in tenants.flat_map(|tenant| &tenant.samples) {
        ensure!(
            sample.seconds >= 1e-9 && (0.0..1e12).contains(&(sample.start_s + sample.seconds)),
            "an interval of {:e} s at {:e} s is out of range",
            sample.seconds,
            sample.start_s
        );
    }
    Ok(())
}

fn total(tenant: &Tenant, figure: impl Fn(&Sample) -> Option<f64>) -> Option<f64> {
    tenant
        .samples
        .iter()
        .filter_map(figure)
        .reduce(|a, b| a + b)
}

/// Steps. If it `rests`, the line falls to zero between samples that do not touch.
fn line(tenant: &Tenant, rests: bool, figure: impl Fn(&Sample) -> Option<f64>) -> Vec<(f64, f64)> {
    let mut points: Vec<(f64, f64)> = Vec::new();
    for sample in &tenant.samples {
        let (Some(value), start) = (figure(sample), sample.start_s) else {
            continue;
        };
        let is_apart = |last: &&(f64, f64)| rests && start - last.0 > sample.seconds / 2.0;
        if let Some(&(end, _)) = points.last().filter(is_apart) {
            points.extend([(end, 0.0), (start, 0.0)]);
        }
        points.extend([(start, value), (start + sample.seconds, value)]);
    }
    if let Some(&(end, _)) = points.last().filter(|_| rests) {
        points.push((end, 0.0));
    }
    points
}

fn summary(tenants: &[&Tenant]) -> Vec<Vec<String>> {
    let heading = [
        "tenant",
        "requests",
        "MiB",
        "held s",
        "lost s",
        "caused s",
        "longest ms",
    ];
    let row = |tenant: &&Tenant| {
        let longest = tenant.samples.iter().filter_map(|sample| sample.longest_us);
        let requests = total(tenant, |sample| Some(sample.requests as f64));
        vec![
            tenant.name.clone(),
            format!("{:.0}", requests.unwrap_or(0.0)),
            figure(total(tenant, |sample| Some(sample.bytes as f64 / MIB))),
            figure(total(tenant, |sample| Some(sample.held_s))),
            figure(total(tenant, |sample| sample.lost_s)),
            figure(total(tenant, |sample| sample.caused_s)),
            figure(longest.reduce(f64::max).map(|micros| micros / 1e3)),
        ]
    };
    let heading = heading.map(str::to_owned).to_vec();
    [heading]
        .into_iter()
        .chain(tenants.iter().map(row))
        .collect()
}

fn add_one(page: &mut Page, timeline: &Timeline) -> Result<()> {
    page.text("h2", &timeline.title);
    if let Some(began) = &timeline.began {
        let note = "Latencies are rounded up to a power of two, and are the longer of the wait in \
                    the scheduler and the time in the disk.";
        page.text("p", &format!("Recorded from {began}. {note}"));
    }
    // Those who suffered or did harm matter most, and then those who did most.
    let rank = |tenant: &Tenant| {
        let harm = total(tenant, |it| {
            Some(it.held_s + it.lost_s.unwrap_or(0.0) + it.caused_s.unwrap_or(0.0))
        });
        (
            harm.unwrap_or(0.0),
            total(tenant, |it| Some(it.requests as f64)).unwrap_or(0.0),
        )
    };
    let mut tenants: Vec<_> = timeline.tenants.iter().collect();
    if tenants.len() > MOST_DRAWN {
        let mut ranked: Vec<_> = tenants
            .iter()
            .map(|&tenant| (rank(tenant), tenant))
            .collect();
        ranked.sort_by(|(a, _), (b, _)| b.0.total_cmp(&a.0).then(b.1.total_cmp(&a.1)));
        tenants = ranked.into_iter().map(|ranked| ranked.1).collect();
        page.text(
            "p",
            &format!("The charts show the first {MOST_DRAWN} tenants of the table."),
        );
    }
    if tenants.is_empty() {
        page.text("p", "No tenant used the disk.");
        return Ok(());
    }
    let drawn = &tenants[..tenants.len().min(MOST_DRAWN)];
    let names: Vec<_> = drawn.iter().map(|tenant| tenant.name.clone()).collect();
    let end = end_of(drawn.iter().copied());
    type Figure = fn(&Sample) -> Option<f64>;
    let charts: [(&str, &str, Scale, Figure); 4] = [
        ("Who sent", "MiB/s", Scale::Linear, |it| {
            Some(it.bytes as f64 / MIB / it.seconds)
        }),
        ("Who was held", "% of the time", Scale::Linear, |it| {
            Some((it.held_s / it.seconds).min(1.0) * 100.0)
        }),
        (
            "Who cost the others time",
            "% of the time",
            Scale::Linear,
            |it| Some(it.caused_s? / it.seconds * 100.0),
        ),
        ("The longest latency", "latency", Scale::Latency, |it| {
            it.longest_us
        }),
    ];
    for (title, unit, scale, figure) in charts {
        let rests = scale == Scale::Linear;
        let lines: Vec<_> = drawn.iter().map(|it| line(it, rests, figure)).collect();
        if lines.iter().flatten().any(|point| point.1 > 0.0) {
            page.chart(
                title,
                &curves::over_time(&names, end, (unit, scale), lines)?,
            );
        }
    }
    let tails: Vec<_> = drawn.iter().map(|it| it.distribution.clone()).collect();
    if tails.iter().any(|tail| !tail.is_empty()) {
        page.chart("Latency by percentile", &curves::tails(&names, tails)?);
    }
    page.table(1, &summary(&tenants));
    Ok(())
}

fn end_of<'a>(tenants: impl Iterator<Item = &'a Tenant>) -> f64 {
    let samples = tenants.flat_map(|tenant| &tenant.samples);
    samples
        .map(|it| it.start_s + it.seconds)
        .fold(1e-6, f64::max)
}

/// The first tenant under each scheduler, if the timelines are a few runs of one replay.
fn add_comparison(page: &mut Page, timelines: &[Timeline]) -> Result<()> {
    let firsts: Vec<_> = timelines
        .iter()
        .filter_map(|it| it.tenants.first())
        .collect();
    let is_one_replay = timelines.iter().all(|it| it.began.is_none())
        && firsts.len() == timelines.len()
        && firsts.windows(2).all(|pair| pair[0].name == pair[1].name);
    if !is_one_replay || !(2..=MOST_DRAWN).contains(&firsts.len()) {
        return Ok(());
    }
    let names: Vec<_> = timelines.iter().map(|it| it.title.clone()).collect();
    let lines = firsts
        .iter()
        .map(|tenant| line(tenant, false, |it| it.mean_us))
        .collect();
    let (end, axis) = (
        end_of(firsts.iter().copied()),
        ("mean latency", Scale::Latency),
    );
    let title = format!("The latency of {} under each scheduler", firsts[0].name);
    page.chart(&title, &curves::over_time(&names, end, axis, lines)?);
    Ok(())
}

pub(super) fn add(page: &mut Page, document: &Document) -> Result<()> {
    add_comparison(page, &document.timelines)?;
    (document.timelines.iter()).try_for_each(|timeline| add_one(page, timeline))
}

fn each_tenant<'a>(all: &'a [&Document]) -> impl Iterator<Item = ([String; 2], &'a Tenant)> {
    let timelines = all.iter().flat_map(|document| &document.timelines);
    timelines.flat_map(|timeline| {
        let named = |tenant: &'a Tenant| ([inert(&timeline.title), inert(&tenant.name)], tenant);
        timeline.tenants.iter().map(named)
    })
}

/// A row for each interval of each tenant.
pub(super) fn csv(all: &[&Document]) -> Result<String> {
    const HEADING: &str =
        "run,tenant,start_s,seconds,requests,bytes,held_s,mean_us,longest_us,lost_s,caused_s";
    let mut writer = csv::WriterBuilder::new()
        .has_headers(false)
        .from_writer(Vec::new());
    writer.write_record(HEADING.split(','))?;
    for (names, tenant) in each_tenant(all) {
        (tenant.samples.iter()).try_for_each(|sample| writer.serialize((&names, sample)))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}

/// A row for each point of each tenant's distribution.
pub(super) fn distributions_csv(all: &[&Document]) -> Result<String> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(["run", "tenant", "latency_us", "quantile"])?;
    for (names, tenant) in each_tenant(all) {
        (tenant.distribution.iter()).try_for_each(|point| writer.serialize((&names, point)))?;
    }
    Ok(String::from_utf8(writer.into_inner()?)?)
}
