// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The error at each point.

use anyhow::Result;
use serde::Serialize;
use ssd_model::replay::in_parallel;
use ssd_model::Profile;

use super::point::{Point, SEARCH_WORK};
use super::search::{IOPS_TOLERANCE, P99_TOLERANCE};
use crate::{output, text};

#[derive(Serialize)]
pub(super) struct Row {
    file: String,
    job: String,
    load: String,
    iops: f64,
    model_iops: f64,
    /// `model_iops` ÷ `iops` − 1.
    iops_error: f64,
    p99_us: Option<f64>,
    model_p99_us: Option<f64>,
    /// `model_p99_us` ÷ `p99_us`.
    p99_ratio: Option<f64>,
    /// Of a log whose flushes fio timed.
    flushes: Option<Flushes>,
}

#[derive(Serialize)]
struct Flushes {
    mean_us: f64,
    model_mean_us: f64,
    p99_us: Option<f64>,
    model_p99_us: Option<f64>,
}

fn ratio(model: Option<f64>, real: Option<f64>) -> Option<f64> {
    Some(model? / real?)
}

fn micros(time: Option<f64>) -> String {
    time.map_or("-".into(), |time| format!("{time:.0}"))
}

fn p99_cells(real: Option<f64>, model: Option<f64>) -> [String; 3] {
    let ratio = ratio(model, real).map_or("-".into(), |ratio| format!("{ratio:.2}"));
    [micros(real), micros(model), ratio]
}

impl Row {
    fn is_near(&self) -> bool {
        let of_flushes = self.flushes.as_ref();
        let of_flushes = of_flushes.and_then(|it| ratio(it.model_p99_us, it.p99_us));
        let mut ratios = self.p99_ratio.into_iter().chain(of_flushes);
        self.iops_error.abs() <= IOPS_TOLERANCE - 1.0
            && ratios.all(|ratio| ratio.max(ratio.recip()) <= P99_TOLERANCE)
    }

    fn lines(&self) -> Vec<Vec<String>> {
        let mut line = vec![
            text::abridged(&self.job),
            text::abridged(&self.load),
            format!("{:.0}", self.iops),
            format!("{:.0}", self.model_iops),
            format!("{:+.1}%", self.iops_error * 100.0),
        ];
        line.extend(p99_cells(self.p99_us, self.model_p99_us));
        line.push(if self.is_near() { "" } else { "far" }.into());
        let flushes = self.flushes.iter().map(|it| {
            let (real, model) = (it.mean_us, it.model_mean_us);
            let mut line = vec![String::new(); 5];
            line[1] = format!("flushes of {real:.0} µs, model {model:.0}");
            line.extend(p99_cells(it.p99_us, it.model_p99_us));
            line
        });
        [line].into_iter().chain(flushes).collect()
    }
}

/// These runs are longer than those of the search, so they do not share its luck.
pub(super) fn rows(points: &[Point], device: &Profile, threads: usize) -> Result<Vec<Row>> {
    let simulated = in_parallel(points, threads, |point| {
        point.simulate(device, 5.0 * SEARCH_WORK)
    })?;
    let mut rows = Vec::new();
    for (point, simulated) in points.iter().zip(simulated) {
        for (measure, model) in point.measures.iter().zip(simulated) {
            let measured = measure.figures;
            rows.push(Row {
                file: point.source.clone(),
                job: measure.name.clone(),
                load: point.describe(measure),
                iops: measured.iops,
                model_iops: model.iops,
                iops_error: model.iops / measured.iops - 1.0,
                p99_us: measured.p99_us,
                model_p99_us: model.p99_us,
                p99_ratio: ratio(model.p99_us, measured.p99_us),
                flushes: measured
                    .flushes
                    .zip(model.flushes)
                    .map(|(real, model)| Flushes {
                        mean_us: real.mean_us,
                        model_mean_us: model.mean_us,
                        p99_us: real.p99_us,
                        model_p99_us: model.p99_us,
                    }),
            });
        }
    }
    Ok(rows)
}

pub(super) fn render(rows: &[Row]) -> String {
    let heading = [
        "job", "load", "IOPS", "model", "error", "p99 µs", "model", "ratio",
    ];
    let mut lines = vec![heading.map(String::from).to_vec()];
    lines.extend(rows.iter().flat_map(Row::lines));
    let near = rows.iter().filter(|row| row.is_near()).count();
    format!(
        "{}\n{near} of {} points are within {:.0}% in IOPS and a factor of {P99_TOLERANCE} in p99\n",
        output::columns(2, &lines),
        rows.len(),
        (IOPS_TOLERANCE - 1.0) * 100.0,
    )
}
