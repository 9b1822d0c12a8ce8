// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Wide charts with a line for each tenant. Each has its own legend, so that it can stand alone.

use std::ops::Range;

use anyhow::Result;
use plotters::prelude::*;

use super::charts::{check_scale, colour, latency_label, svg, FONT, GRID, WIDE};

const HEIGHT: u32 = 240;
const LEGEND_ROW: u32 = 20;
const LEGEND_COLUMNS: usize = 2;
const LONGEST_NAME: usize = 48;

type Lines = Vec<Vec<(f64, f64)>>;

struct Axis<'a> {
    name: &'a str,
    range: Range<f64>,
    ticks: usize,
    label: fn(&f64) -> String,
}

impl<'a> Axis<'a> {
    fn linear(name: &'a str, end: f64) -> Self {
        Self {
            name,
            range: 0.0..end,
            ticks: 8,
            label: plain,
        }
    }

    fn of_decades(name: &'a str, range: Range<f64>, label: fn(&f64) -> String) -> Self {
        Self {
            name,
            ticks: (range.end - range.start) as usize + 1,
            range,
            label,
        }
    }
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Scale {
    Linear,
    /// Microseconds, by decades.
    Latency,
}

fn plain(value: &f64) -> String {
    format!("{}", (value * 1e6).round() / 1e6)
}

/// A name's end says most.
fn shortened(name: &str) -> String {
    let name = crate::output::printable(name);
    match name.char_indices().nth_back(LONGEST_NAME) {
        Some((cut, _)) => format!("…{}", &name[cut..]),
        None => name,
    }
}

fn draw(names: &[String], x: Axis<'_>, y: Axis<'_>, lines: &Lines) -> Result<String> {
    check_scale([x.range.end, y.range.start, y.range.end].into_iter())?;
    let legend = LEGEND_ROW * names.len().div_ceil(LEGEND_COLUMNS) as u32;
    svg((WIDE, HEIGHT + legend), |canvas| {
        let mut chart = ChartBuilder::on(canvas)
            .margin(10)
            .margin_right(28)
            .margin_bottom(legend + 4)
            .x_label_area_size(40)
            .y_label_area_size(76)
            .build_cartesian_2d(x.range.clone(), y.range.clone())?;
        chart
            .configure_mesh()
            .max_light_lines(0)
            .bold_line_style(GRID)
            .x_labels(x.ticks)
            .y_labels(y.ticks)
            .x_desc(x.name)
            .y_desc(y.name)
            .x_label_formatter(&x.label)
            .y_label_formatter(&y.label)
            .label_style((FONT.0, 14))
            .draw()?;
        for (flow, (points, name)) in lines.iter().zip(names).enumerate() {
            let style = colour(flow).stroke_width(2);
            chart.draw_series(LineSeries::new(points.iter().copied(), style))?;
            let left = 86 + (flow % LEGEND_COLUMNS) as i32 * 410;
            let top = (HEIGHT + LEGEND_ROW * (flow / LEGEND_COLUMNS) as u32) as i32;
            let key = [(left, top), (left + 14, top + 12)];
            canvas.draw(&Rectangle::new(key, colour(flow).filled()))?;
            canvas.draw_text(&shortened(name), &(FONT.0, 15).into(), (left + 20, top))?;
        }
        Ok(())
    })
}

fn y_axis<'a>((name, scale): (&'a str, Scale), lines: &mut Lines) -> Axis<'a> {
    let values = lines.iter_mut().flatten().map(|point| &mut point.1);
    if scale == Scale::Linear {
        return Axis::linear(
            name,
            values.fold(0.01, |most, value| value.max(most)) * 1.05,
        );
    }
    let (mut least, mut most) = (f64::MAX, 0.0_f64);
    for value in values {
        *value = value.max(1.0).log10();
        (least, most) = (least.min(*value), most.max(*value));
    }
    Axis::of_decades(
        name,
        least.min(most).floor()..most.floor() + 1.0,
        latency_label,
    )
}

/// The points are seconds, and figures on that scale.
pub(super) fn over_time(
    names: &[String],
    end: f64,
    axis: (&str, Scale),
    mut lines: Lines,
) -> Result<String> {
    let y = y_axis(axis, &mut lines);
    draw(names, Axis::linear("seconds", end), y, &lines)
}

/// The points are microseconds, and the part of the requests that took no longer.
pub(super) fn tails(names: &[String], mut lines: Lines) -> Result<String> {
    for (micros, part) in lines.iter_mut().flatten() {
        (*micros, *part) = (-(1.0 - *part).clamp(1e-4, 1.0).log10(), *micros);
    }
    let y = y_axis(("latency", Scale::Latency), &mut lines);
    let percentile = |nines: &f64| format!("{}%", plain(&(100.0 - 100.0 / 10_f64.powf(*nines))));
    draw(
        names,
        Axis::of_decades("percentile", 0.0..4.0, percentile),
        y,
        &lines,
    )
}
