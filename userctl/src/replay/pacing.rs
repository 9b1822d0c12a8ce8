// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The options that say when a trace's requests arrive.

use anyhow::{ensure, Context, Result};
use ssd_model::replay::{InputReport, Options, Pace, Workload};
use ssd_model::Nanos;

use crate::output;

/// A figure for the named trace, or for all.
type ForTrace = (Option<String>, f64);

#[derive(clap::Args)]
pub(crate) struct Pacing {
    /// Replay all traces, or the one named, this many times faster than recorded [default: 1]
    #[arg(long, value_name = "[TRACE=]FACTOR", value_parser = |text: &str| for_trace(text, part))]
    speed: Vec<ForTrace>,
    /// Replay each trace, or the one named, at the speed at which it asks for this part of the
    /// dies' time, as in 0.2 or 20%
    #[arg(long, value_name = "[TRACE=]PART", value_parser = |text: &str| for_trace(text, load))]
    load: Vec<ForTrace>,
    /// Loop each trace, or cut it short, so that it lasts this long. No job ramps up or runs for longer
    #[arg(long, value_name = "SECONDS", value_parser = duration)]
    duration: Option<Nanos>,
    /// Begin this far through each trace's requests, as in 0.5 or 50%, and go round to the rest
    #[arg(long, value_name = "PART", value_parser = part, default_value_t = 0.0)]
    start: f64,
    /// Ignore the traces' times, and keep this many requests of each flow outstanding
    #[arg(long, value_name = "REQUESTS", conflicts_with_all = ["speed", "load"])]
    depth: Option<u32>,
    /// Ignore a capture's times, and keep each cgroup's recorded mean queue depth
    #[arg(long, conflicts_with_all = ["speed", "load", "depth"])]
    pub(crate) recorded_depth: bool,
}

/// A number, or a percentage.
pub(crate) fn part(text: &str) -> Result<f64> {
    let (number, whole) = match text.strip_suffix('%') {
        Some(percent) => (percent, 100.0),
        None => (text, 1.0),
    };
    Ok(number.parse::<f64>().context("expected a number")? / whole)
}

/// A part of the dies' time, with a warning if it looks like a percentage without its sign.
pub(crate) fn load(text: &str) -> Result<f64> {
    let load = part(text)?;
    if load > 1.0 && !text.ends_with('%') {
        let percent = load * 100.0;
        output::warn(format_args!(
            "a load of {load} is {percent:.0}% of the dies' time; for {load}% write {load}%"
        ));
    }
    Ok(load)
}

fn for_trace(text: &str, parse: fn(&str) -> Result<f64>) -> Result<ForTrace> {
    Ok(match text.rsplit_once('=') {
        Some((trace, figure)) => (Some(trace.to_owned()), parse(figure)?),
        None => (None, parse(text)?),
    })
}

pub(crate) fn duration(text: &str) -> Result<Nanos> {
    let (number, unit) = match text.strip_suffix("ms") {
        Some(millis) => (millis, 1e6),
        None => (text.strip_suffix('s').unwrap_or(text), 1e9),
    };
    let number = number.parse::<f64>().ok().filter(|&number| number > 0.0);
    let number = number.context("expected a time above zero, as in 3, 0.5s or 200ms")?;
    Ok(Nanos((number * unit).round() as u64))
}

pub(crate) fn seconds(time: Nanos) -> f64 {
    time.0 as f64 / 1e9
}

/// To four significant figures.
fn rounded(figure: f64) -> f64 {
    format!("{figure:.3e}").parse().unwrap_or(figure)
}

impl Pacing {
    fn paces(&self) -> impl Iterator<Item = (Option<&str>, Pace)> {
        let speeds = self
            .speed
            .iter()
            .map(|(trace, speed)| (trace.as_deref(), Pace::Speed(*speed)));
        let loads = self
            .load
            .iter()
            .map(|(trace, load)| (trace.as_deref(), Pace::Load(*load)));
        speeds.chain(loads)
    }

    pub(crate) fn apply_to_traces(&self, workload: &mut Workload) -> Result<()> {
        for (index, (trace, pace)) in self.paces().enumerate() {
            ensure!(
                self.paces().take(index).all(|(other, _)| other != trace),
                "give only one speed or load for {}",
                trace.unwrap_or("all traces")
            );
            if let Some(trace) = trace {
                workload.set_pace(trace, pace)?;
            }
        }
        Ok(())
    }

    pub(crate) fn apply_to_all(&self, options: &mut Options) {
        let for_all = |figures: &[ForTrace]| {
            let unnamed = figures.iter().find(|(trace, _)| trace.is_none());
            unnamed.map(|&(_, figure)| figure)
        };
        options.speed = for_all(&self.speed).unwrap_or(1.0);
        options.load = for_all(&self.load);
        options.duration = self.duration;
        options.start = self.start;
        options.depth = self.depth;
    }

    /// What paces the requests of traces, if there are any.
    pub(super) fn describe(&self, inputs: &[InputReport]) -> Option<String> {
        inputs.iter().find(|input| input.timed)?;
        let speeds: Vec<_> = inputs
            .iter()
            .filter_map(|input| Some((&input.name, rounded(input.speed?))))
            .collect();
        let first = speeds.first().map_or(1.0, |&(_, speed)| speed);
        let mut text = match self.depth {
            _ if self.recorded_depth => "each flow keeps its recorded mean queue depth".to_owned(),
            Some(depth) => format!("each flow keeps {depth} outstanding"),
            None if speeds.iter().any(|&(_, speed)| speed != first) => {
                let each = speeds
                    .iter()
                    .map(|(name, speed)| format!("{speed}× for {name}"));
                let each: Vec<_> = each.collect();
                format!("the recorded times are kept, at {}", each.join(", "))
            }
            None if first == 1.0 => "the recorded times are kept".to_owned(),
            None => format!("the recorded times are kept, at {first}× the speed"),
        };
        if self.start > 0.0 {
            text += &format!("; from {}% of the way through", rounded(self.start * 100.0));
        }
        if let Some(duration) = self.duration {
            text += &format!("; looped or cut to {} s", seconds(duration));
        }
        Some(format!("pacing of traces: {text}"))
    }
}
