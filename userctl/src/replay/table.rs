// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A replay's results, for a terminal.

use ssd_model::replay::{InputReport, Report, Run};

use crate::{output, trace};

fn input_line(input: &InputReport) -> String {
    let kind = input.format.map_or("fio jobs".to_owned(), |format| {
        trace::describe(format, input.events)
    });
    let flows = match input.flows {
        1 => "1 flow".to_owned(),
        count => format!("{count} flows"),
    };
    format!("{}: {kind}, {flows}\n", output::printable(&input.name))
}

fn label(run: &Run) -> String {
    match run.host.as_str() {
        "none" => run.scheduler.clone(),
        host => format!("{host} on {}", run.scheduler),
    }
}

fn or_dash(figure: Option<f64>) -> String {
    figure.map_or("-".to_owned(), |figure| format!("{figure:.2}"))
}

fn flow_rows(runs: &[Run]) -> Vec<Vec<String>> {
    let heads = [
        "scheduler",
        "flow",
        "requests",
        "IOPS",
        "MB/s",
        "mean µs",
        "p99 µs",
        "p99.9 µs",
        "slowdown",
    ];
    let mut rows = vec![heads.map(String::from).to_vec()];
    for run in runs {
        for flow in &run.flows {
            rows.push(vec![
                label(run),
                flow.name.clone(),
                flow.requests.to_string(),
                format!("{:.*}", usize::from(flow.iops < 100.0), flow.iops),
                format!("{:.1}", flow.bytes_per_s / 1e6),
                format!("{:.1}", flow.mean_us),
                format!("{:.0}", flow.p99_us),
                format!("{:.0}", flow.p999_us),
                or_dash(flow.slowdown),
            ]);
        }
    }
    rows
}

fn run_rows(runs: &[Run]) -> Vec<Vec<String>> {
    let heads = [
        "scheduler",
        "fairness",
        "max slowdown",
        "deviation",
        "weighted speedup",
        "write amplification",
    ];
    let mut rows = vec![heads.map(String::from).to_vec()];
    rows.extend(runs.iter().map(|run| {
        vec![
            label(run),
            format!("{:.3}", run.fairness),
            format!("{:.2}", run.max_slowdown),
            format!("{:.2}", run.slowdown_stdev),
            format!("{:.2}", run.weighted_speedup),
            or_dash(run.write_amplification),
        ]
    }));
    rows
}

pub(super) fn render(device: &str, pacing: Option<&str>, report: &Report) -> String {
    let mut text = format!("simulated device: {}\n", output::printable(device));
    text.extend(report.inputs.iter().map(input_line));
    text.extend(pacing.map(|pacing| format!("{pacing}\n")));
    for rows in [
        output::columns(2, &flow_rows(&report.runs)),
        output::columns(1, &run_rows(&report.runs)),
    ] {
        text.extend(["\n", &rows]);
    }
    if matches!(&report.inputs[..], [only] if only.flows == 1 && only.format.is_some()) {
        text += "\nOne flow has no one to share with: add an input, or divide this one with --flow-by.\n";
    }
    text
}
