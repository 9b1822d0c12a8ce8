// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A replay's results, for a terminal.

use ssd_model::replay::{real, InputReport, Report, Run, Slowdowns};

use super::spread;
use crate::bench::scores::{self, Score};
use crate::{output, trace};

fn input_line(input: &InputReport) -> String {
    let untraced = if input.programs {
        "programs"
    } else {
        "fio jobs"
    };
    let kind = input.format.map_or(untraced.to_owned(), |format| {
        trace::describe(format, input.events)
    });
    let flows = match input.flows {
        1 => "1 flow".to_owned(),
        count => format!("{count} flows"),
    };
    let units = input
        .units
        .as_ref()
        .map(|units| format!("; {}", output::printable(units)));
    format!(
        "{}: {kind}, {flows}{}\n",
        output::printable(&input.name),
        units.unwrap_or_default()
    )
}

pub(crate) fn label(run: &Run) -> String {
    match run.host.as_str() {
        host if run.scheduler == real::SCHEDULER => host.to_owned(),
        "none" => run.scheduler.clone(),
        host => format!("{host} on {}", run.scheduler),
    }
}

fn label_in(run: &Run, phase: usize) -> String {
    match run.phases.len() {
        1 => label(run),
        _ => format!("{}, phase {phase}", label(run)),
    }
}

fn or_dash(figure: Option<f64>) -> String {
    figure.map_or("-".to_owned(), |figure| format!("{figure:.2}"))
}

fn percent(part: Option<f64>) -> String {
    part.map_or("-".to_owned(), |part| format!("{:.1}%", part * 100.0))
}

fn tenant_rows(runs: &[Run]) -> Vec<Vec<String>> {
    scores::rows(runs.iter().flat_map(|run| {
        run.tenants.iter().map(|tenant| Score {
            scheduler: label_in(run, tenant.phase),
            tenant: &tenant.name,
            due: tenant.due,
            kept: tenant.kept,
            waits: tenant.waits,
            none_waits: tenant.none_waits,
            verdict: tenant.verdict,
        })
    }))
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
        "common",
    ];
    let mut rows = vec![heads.map(String::from).to_vec()];
    for run in runs {
        for flow in &run.flows {
            let micros = |micros: f64, decimals: usize| match flow.requests {
                0 => "-".to_owned(),
                _ => format!("{micros:.decimals$}"),
            };
            rows.push(vec![
                label_in(run, flow.phase),
                flow.name.clone(),
                flow.requests.to_string(),
                format!("{:.*}", usize::from(flow.iops < 100.0), flow.iops),
                format!("{:.1}", flow.bytes_per_s / 1e6),
                micros(flow.mean_us, 1),
                micros(flow.p99_us, 0),
                micros(flow.p999_us, 0),
                or_dash(flow.slowdown),
                or_dash(flow.common_slowdown),
            ]);
        }
    }
    rows
}

fn run_rows(runs: &[Run]) -> Vec<Vec<String>> {
    let heads = [
        "scheduler",
        "worst of due",
        "sum kept",
        "fairness",
        "max slowdown",
        "deviation",
        "weighted speedup",
        "write amplification",
        "in bytes",
    ];
    let mut rows = vec![heads.map(String::from).to_vec()];
    let row = |label, worst_of_due, kept_sum: f64, common: Slowdowns, [pages, bytes]: [_; 2]| {
        vec![
            label,
            percent(worst_of_due),
            format!("{kept_sum:.2}"),
            format!("{:.3}", common.fairness),
            format!("{:.2}", common.max_slowdown),
            format!("{:.2}", common.slowdown_stdev),
            format!("{:.2}", common.weighted_speedup),
            or_dash(pages),
            or_dash(bytes),
        ]
    };
    for run in runs {
        for phase in run.phases.iter().filter(|_| run.phases.len() > 1) {
            let label = label_in(run, phase.phase);
            rows.push(row(
                label,
                phase.worst_of_due,
                phase.kept_sum,
                phase.common,
                [None; 2],
            ));
        }
        rows.push(row(
            label(run),
            run.worst_of_due,
            run.kept_sum,
            run.common,
            [run.write_amplification, run.byte_amplification],
        ));
    }
    rows
}

pub(crate) fn device_lines(device: &str, empty: bool) -> String {
    let state = match empty {
        true => "the drive starts empty, with no garbage to collect; --set initial.state=steady fills it\n",
        false => "",
    };
    format!("simulated device: {}\n{state}", output::printable(device))
}

/// Each scenario's worst tenant and sum, under each scheduler.
pub(super) fn overview<'a>(scenarios: impl Iterator<Item = (&'a str, &'a Report)>) -> String {
    let mut rows: Vec<Vec<String>> = Vec::new();
    for (name, report) in scenarios {
        let row = |first: &str, cell: fn(&Run) -> String| {
            let cells = report.runs.iter().map(cell);
            [first.to_owned()].into_iter().chain(cells).collect()
        };
        if rows.is_empty() {
            rows.push(row("worst of due, sum kept", label));
        }
        rows.push(row(name, |run| {
            let flag = scores::flag(run.tenants.iter().map(|tenant| tenant.verdict));
            format!("{}, {:.2}{flag}", percent(run.worst_of_due), run.kept_sum)
        }));
    }
    output::columns(1, &rows)
}

pub(super) const ROUNDS_NOTE: &str = "\
The first tables show, for each scheduler, the middle round by its worst of due. A slowdown is
against the flow alone in that round, with no host scheduler.
";

pub(super) fn baseline_note(baseline: &str) -> String {
    format!(
        "A slowdown is against the flow alone under the same schedulers. \"common\", fairness and\n\
         the figures after it are against the flow alone under {baseline}, with no host scheduler.\n"
    )
}

pub(super) fn render(pacing: Option<&str>, report: &Report) -> String {
    let mut text: String = report.inputs.iter().map(input_line).collect();
    text.extend(pacing.map(|pacing| output::printable(pacing) + "\n"));
    for rows in [
        output::columns(2, &flow_rows(&report.runs)),
        output::columns(2, &tenant_rows(&report.runs)),
        output::columns(1, &run_rows(&report.runs)),
    ] {
        text.extend(["\n", &rows]);
    }
    let spreads = report.runs.iter().filter_map(|run| {
        let names = run.tenants.iter().map(|tenant| tenant.name.as_str());
        Some((label(run), names.collect(), run.spread.as_ref()?))
    });
    if let Some(rows) = spread::rows(spreads) {
        text.extend(["\n", &output::columns(2, &rows)]);
    }
    let tenants = report.runs.iter().take(1).flat_map(|run| &run.tenants);
    let short: Vec<_> = tenants
        .filter(|tenant| tenant.per_transaction)
        .map(|tenant| output::printable(&tenant.name))
        .collect();
    if !short.is_empty() {
        text += &format!(
            "\nThe waits of {} are of whole transactions.\n",
            short.join(", ")
        );
    }
    if matches!(&report.inputs[..], [only] if only.flows == 1 && only.format.is_some()) {
        text += "\nOne flow has no one to share with: add an input, or divide this one with --flow-by.\n";
    }
    text
}
