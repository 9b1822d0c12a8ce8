// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Charts as SVG. They know nothing of benchmarks: only of names and figures.

use std::ops::Range;

use anyhow::{ensure, Result};
use plotters::coord::Shift;
use plotters::prelude::*;
use plotters::style::text_anchor::{HPos, Pos, VPos};

use crate::bench::table::figure;

pub(super) const KEPT: &str = "What each tenant kept, against its due";

pub(super) const WIDE: u32 = 920;
const PANEL: (u32, u32) = (300, 230);
const ROW_HEIGHT: u32 = 38;
pub(super) const FONT: (&str, u32) = ("sans-serif", 16);
/// About the width of a character of that font.
const CHARACTER_WIDTH: usize = 8;
pub(super) const GRID: RGBColor = RGBColor(228, 228, 228);
/// Okabe and Ito's colours, which stay apart for colour-blind readers.
const PALETTE: [RGBColor; 7] = [
    RGBColor(86, 180, 233),
    RGBColor(230, 159, 0),
    RGBColor(0, 158, 115),
    RGBColor(204, 121, 167),
    RGBColor(0, 114, 178),
    RGBColor(213, 94, 0),
    RGBColor(190, 180, 40),
];

/// A name, and a figure for each flow.
pub(super) type Row = (String, Vec<f64>);
/// A name, and a line for each flow.
pub(super) type Panel = (String, Vec<Vec<(f64, f64)>>);

pub(super) type Canvas<'a> = DrawingArea<SVGBackend<'a>, Shift>;

pub(super) fn colour(flow: usize) -> RGBColor {
    PALETTE[flow % PALETTE.len()]
}

pub(super) fn svg(
    size: (u32, u32),
    draw: impl FnOnce(&Canvas<'_>) -> Result<()>,
) -> Result<String> {
    let mut text = String::new();
    let canvas = SVGBackend::with_string(&mut text, size).into_drawing_area();
    canvas.fill(&WHITE)?;
    draw(&canvas)?;
    canvas.present()?;
    drop(canvas);
    Ok(text)
}

/// The library looks for the ticks of an endless axis for ever.
pub(super) fn check_scale(mut figures: impl Iterator<Item = f64>) -> Result<()> {
    ensure!(
        figures.all(|figure| figure.abs() < 1e18),
        "the results hold a figure that is too large to draw"
    );
    Ok(())
}

fn label(text: String, at: (f64, f64), side: HPos) -> Text<'static, (f64, f64), String> {
    Text::new(
        text,
        at,
        TextStyle::from(FONT).pos(Pos::new(side, VPos::Center)),
    )
}

/// A chart with a named row for each of `rows`. `marks` makes the elements, with row r at y = -r.
fn row_chart<T>(
    rows: &[(String, T)],
    axis: (&str, f64),
    row_height: u32,
    marks: &Marks,
) -> Result<String> {
    let corners = marks.bars.iter().flat_map(|bar| bar.0);
    check_scale(corners.map(|corner| corner.0).chain([axis.1]))?;
    let height = row_height * rows.len() as u32 + 64;
    let longest = rows.iter().map(|(name, _)| name.chars().count()).max();
    let names_width = (longest.unwrap_or(0) * CHARACTER_WIDTH + 16).min(WIDE as usize / 2);
    svg((WIDE, height), |canvas| {
        let mut chart = ChartBuilder::on(canvas)
            .margin(8)
            .margin_right(24)
            .margin_left(names_width as u32)
            .x_label_area_size(44)
            .build_cartesian_2d(0.0..axis.1, 0.5 - rows.len() as f64..0.5)?;
        chart
            .configure_mesh()
            .disable_mesh()
            .x_desc(axis.0)
            .x_label_formatter(&|x| format!("{}", (x * 100.0).round() / 100.0))
            .label_style(FONT)
            .draw()?;
        for ((name, _), row) in rows.iter().zip(0..) {
            let (x, y) = chart.backend_coord(&(0.0, -f64::from(row)));
            let style = TextStyle::from(FONT).pos(Pos::new(HPos::Right, VPos::Center));
            canvas.draw_text(name, &style, (x - 8, y))?;
        }
        chart.draw_series(
            marks
                .bars
                .iter()
                .map(|&(corners, flow)| Rectangle::new(corners, colour(flow).filled())),
        )?;
        let (top, bottom) = (0.5, 0.5 - rows.len() as f64);
        let guide = |&x: &f64| PathElement::new([(x, top), (x, bottom)], BLACK.mix(0.45));
        chart.draw_series(marks.guides.iter().map(guide))?;
        let tick = |&ends: &[(f64, f64); 2]| PathElement::new(ends, BLACK.stroke_width(3));
        chart.draw_series(marks.ticks.iter().map(tick))?;
        let labels = marks.labels.iter();
        chart.draw_series(labels.map(|(text, at, side)| label(text.clone(), *at, *side)))?;
        Ok(())
    })
}

#[derive(Default)]
struct Marks {
    /// Opposite corners, and the flow.
    bars: Vec<([(f64, f64); 2], usize)>,
    guides: Vec<f64>,
    ticks: Vec<[(f64, f64); 2]>,
    labels: Vec<(String, (f64, f64), HPos)>,
}

/// A bar for each row, divided among the flows. The first row's divisions run down the chart.
pub(super) fn shares(flows: &[String], rows: &[Row]) -> Result<String> {
    const PERCENT_PER_CHARACTER: f64 = 1.0;
    let mut marks = Marks::default();
    for ((_, shares), row) in rows.iter().zip(0..) {
        let (y, mut left) = (-f64::from(row), 0.0);
        for (flow, (share, name)) in shares.iter().zip(flows).enumerate() {
            let width = share * 100.0;
            marks
                .bars
                .push(([(left, y - 0.38), (left + width, y + 0.38)], flow));
            let fits = |text: &String| text.chars().count() as f64 * PERCENT_PER_CHARACTER < width;
            let named = (row == 0).then(|| format!("{name}: {width:.1}%"));
            let text = named.into_iter().chain([format!("{width:.1}%")]).find(fits);
            marks
                .labels
                .extend(text.map(|text| (text, (left + width / 2.0, y), HPos::Center)));
            if row == 0 && flow > 0 {
                marks.guides.push(left);
            }
            left += width;
        }
    }
    row_chart(rows, ("share of the disk, %", 100.0), ROW_HEIGHT, &marks)
}

/// In each row a bar for what each flow kept, and a tick at its due. Both are fractions.
pub(super) fn kept(rows: &[(String, Vec<(f64, f64)>)]) -> Result<String> {
    const ROOM_FOR_LABEL: f64 = 1.3;
    let mut marks = Marks::default();
    let flows = rows.iter().map(|(_, flows)| flows.len()).max().unwrap_or(1);
    let thickness = 0.84 / flows as f64;
    let mut longest = 100_f64;
    for ((_, figures), row) in rows.iter().zip(0..) {
        for (flow, (kept, due)) in figures.iter().enumerate() {
            let (kept, due) = (kept * 100.0, due * 100.0);
            if !(kept / due).is_finite() {
                continue;
            }
            let top = 0.42 - f64::from(row) - thickness * flow as f64;
            let (middle, bottom) = (top - thickness / 2.0, top - thickness);
            marks.bars.push(([(0.0, top), (kept, bottom)], flow));
            marks.ticks.push([(due, top), (due, bottom)]);
            let text = format!("\u{a0}{kept:.0}%: {:.0}% of its due", kept / due * 100.0);
            let end = kept.max(due);
            marks.labels.push((text, (end, middle), HPos::Left));
            longest = longest.max(end);
        }
    }
    let axis = "% of its throughput alone that a tenant kept; the tick is its due";
    let height = 18 * flows as u32 + 10;
    row_chart(rows, (axis, longest * ROOM_FOR_LABEL), height, &marks)
}

/// In each row a bar for each flow. A figure that is not finite gets none.
pub(super) fn bars(axis: &str, rows: &[Row]) -> Result<String> {
    let mut marks = Marks::default();
    let flows = rows
        .iter()
        .map(|(_, values)| values.len())
        .max()
        .unwrap_or(1);
    let thickness = 0.84 / flows as f64;
    let mut longest = 0.01_f64;
    for ((_, values), row) in rows.iter().zip(0..) {
        for (flow, &value) in values
            .iter()
            .enumerate()
            .filter(|(_, value)| value.is_finite())
        {
            let top = 0.42 - f64::from(row) - thickness * flow as f64;
            marks
                .bars
                .push(([(0.0, top), (value, top - thickness)], flow));
            let text = format!("\u{a0}{}", figure(Some(value)));
            marks
                .labels
                .push((text, (value, top - thickness / 2.0), HPos::Left));
            longest = longest.max(value);
        }
    }
    row_chart(rows, (axis, longest * 1.1), 18 * flows as u32 + 10, &marks)
}

/// The least and greatest of one coordinate over all panels.
fn extent(panels: &[Panel], coordinate: fn(&(f64, f64)) -> f64) -> Range<f64> {
    let points = panels.iter().flat_map(|(_, lines)| lines).flatten();
    let values = points.map(coordinate);
    values.clone().reduce(f64::min).unwrap_or(1.0)..values.reduce(f64::max).unwrap_or(1.0)
}

/// A small chart for each panel, all to one scale.
fn line_charts(
    panels: &[Panel],
    (x_name, x_range): (&str, Range<f64>),
    (y_name, y_range): (&str, Range<f64>),
    x_label: fn(&f64) -> String,
) -> Result<String> {
    check_scale([x_range.end, y_range.end].into_iter())?;
    let chart = |(name, lines): &Panel| {
        svg(PANEL, |canvas| {
            let mut chart = ChartBuilder::on(canvas)
                .caption(name, FONT)
                .margin(6)
                .margin_right(16)
                .x_label_area_size(38)
                .y_label_area_size(52)
                .build_cartesian_2d(x_range.clone(), y_range.clone())?;
            chart
                .configure_mesh()
                .max_light_lines(0)
                .bold_line_style(GRID)
                .x_labels((x_range.end - x_range.start).min(5.0) as usize + 1)
                .y_labels(6)
                .x_desc(x_name)
                .y_desc(y_name)
                .x_label_formatter(&x_label)
                .y_label_formatter(&|y| format!("{}", (y * 1e3).round() / 1e3))
                .label_style((FONT.0, 14))
                .draw()?;
            for (flow, points) in lines.iter().enumerate() {
                let style = colour(flow).filled().stroke_width(2);
                let dot = if points.len() == 1 { 3 } else { 0 };
                chart
                    .draw_series(LineSeries::new(points.iter().copied(), style).point_size(dot))?;
            }
            Ok(())
        })
    };
    panels.iter().map(chart).collect()
}

/// The points are seconds and MiB/s.
pub(super) fn timelines(panels: &[Panel]) -> Result<String> {
    let seconds = extent(panels, |point| point.0).end.max(2.0);
    let highest = extent(panels, |point| point.1).end.max(0.01);
    let (x, y) = (("seconds", 0.0..seconds), ("MiB/s", 0.0..highest * 1.05));
    line_charts(panels, x, y, |second| format!("{second}"))
}

/// The points are microseconds, and the percentage of requests that took no longer.
pub(super) fn distributions(mut panels: Vec<Panel>) -> Result<String> {
    for point in panels.iter_mut().flat_map(|(_, lines)| lines).flatten() {
        point.0 = point.0.max(1.0).log10();
    }
    let decades = extent(&panels, |point| point.0);
    let decades = decades.start.floor()..decades.end.floor() + 1.0;
    let (x, y) = (("latency", decades), ("% of requests", 0.0..100.0));
    line_charts(&panels, x, y, latency_label)
}

/// For an axis of the logarithms of microseconds.
pub(super) fn latency_label(decade: &f64) -> String {
    match 10_f64.powf(*decade) {
        micros if micros < 999.0 => format!("{micros:.0} µs"),
        micros if micros < 999e3 => format!("{:.0} ms", micros / 1e3),
        micros => format!("{:.0} s", micros / 1e6),
    }
}
