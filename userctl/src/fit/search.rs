// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The search for the settings with the least error.
//!
//! It is least squares on the logarithms, with a weak pull toward the first guess, which decides
//! whatever the points leave open. A limit that is not reached has no slope, so each is also tried
//! at the value that would make it the cause of the highest rate measured.

use std::io::{self, IsTerminal};

use anyhow::{Context, Result};
use indicatif::ProgressBar;
use ssd_model::replay::in_parallel;
use ssd_model::Profile;

use super::knobs::{Kind, Knobs, Trial, VOLATILE};
use super::least_squares;
use super::point::{Figures, Point, SEARCH_WORK};
use crate::output;

/// The ratios that count as an error of 1.
pub(super) const IOPS_TOLERANCE: f64 = 1.1;
pub(super) const P99_TOLERANCE: f64 = 1.5;
/// The error that a setting costs when it is e times its first guess.
const PULL: f64 = 0.12;
/// The change that a slope is measured over. A smaller one drowns in the noise of a short run.
const PROBE: f64 = 1.12;
/// A flush that takes longer than this has waited for the flash.
const SLOW_FLUSH_US: f64 = 150.0;
const MAX_ROUNDS: usize = 24;

/// A trial, with the errors of each point.
#[derive(Clone)]
struct Scored {
    trial: Trial,
    errors: Vec<Vec<f64>>,
    cost: f64,
}

impl Scored {
    /// How many points are within their tolerances.
    fn fitting(&self) -> usize {
        let fits = |errors: &&Vec<f64>| errors.iter().all(|error| error.abs() <= 1.0);
        self.errors.iter().filter(fits).count()
    }
}

struct Search<'a> {
    knobs: &'a Knobs<'a>,
    points: &'a [Point],
    threads: usize,
    guess: Vec<f64>,
}

pub(super) fn fit(knobs: &Knobs, points: &[Point], threads: usize) -> Result<Profile> {
    output::note(format_args!(
        "fitting {} settings to {} loads",
        knobs.list.len(),
        points.len()
    ));
    let best = search(knobs, points, threads)?;
    let is_far = best.fitting() < points.len();
    // Planes that work apart change what the other settings mean, so no single step leads there.
    if let Some(base) = knobs.with_other_planes()?.filter(|_| is_far) {
        output::note(
            "some loads are still far off; starting again with the other flash.multi_plane",
        );
        let knobs = Knobs::new(&base, knobs.changes, points)?;
        let other = search(&knobs, points, threads)?;
        if other.cost < best.cost {
            return knobs.profile(&other.trial);
        }
    }
    knobs.profile(&best.trial)
}

fn search(knobs: &Knobs, points: &[Point], threads: usize) -> Result<Scored> {
    let guess = knobs.list.iter().map(|knob| knob.start).collect();
    let mut search = Search {
        knobs,
        points,
        threads,
        guess,
    };
    let trial = search.first_guess()?;
    search.guess.clone_from(&trial.values);
    let bar = ProgressBar::new(MAX_ROUNDS as u64);
    bar.tick();
    let mut best = search
        .score(trial, None)
        .context("the first guess is not a valid device")?;
    best = search.jump(best);
    for round in 1..=MAX_ROUNDS {
        if !io::stderr().is_terminal() {
            output::note(format_args!(
                "round {round} of at most {MAX_ROUNDS}: {} of {} loads fit",
                best.fitting(),
                points.len()
            ));
        }
        let before = best.cost;
        let has_stalled = |now: &Scored| before - now.cost < 0.03 * before + 0.02;
        best = search.descend(best);
        if has_stalled(&best) {
            best = search.jump(best);
        }
        if has_stalled(&best) {
            break;
        }
        bar.inc(1);
    }
    bar.finish_and_clear();
    Ok(best)
}

fn errors(point: &Point, simulated: &[Figures]) -> Vec<f64> {
    let error = |model: f64, measured: f64, tolerance: f64| {
        (model / measured).clamp(1e-3, 1e3).log(tolerance)
    };
    let mut errors = Vec::new();
    for (measure, model) in point.measures.iter().zip(simulated) {
        errors.push(error(model.iops, measure.figures.iops, IOPS_TOLERANCE));
        let tails = model.p99_us.zip(measure.figures.p99_us);
        errors.extend(tails.map(|(model, measured)| error(model, measured, P99_TOLERANCE)));
        if let Some((model, measured)) = model.flushes.zip(measure.figures.flushes) {
            errors.push(error(model.mean_us, measured.mean_us, IOPS_TOLERANCE));
            let tails = model.p99_us.zip(measured.p99_us);
            errors.extend(tails.map(|(model, measured)| error(model, measured, P99_TOLERANCE)));
        }
    }
    errors
}

impl Search<'_> {
    /// The start, made as much slower or quicker as the drive is with its shortest latency, and
    /// with every limit out of the way of the rates measured.
    fn first_guess(&self) -> Result<Trial> {
        let mut flushes = self.points.iter().filter_map(Point::flush_times);
        let is_volatile = flushes.any(|times| times.mean_us > SLOW_FLUSH_US);
        let switches = self.knobs.switches.iter();
        let thrown = switches.map(|it| is_volatile && it == VOLATILE).collect();
        let mut trial = Trial {
            values: self.guess.clone(),
            thrown,
        };
        let only_reads = |point: &&Point| point.bytes_per_s()[1] == 0.0;
        let has_reads = self.points.iter().any(|point| only_reads(&point));
        let candidates = self
            .points
            .iter()
            .filter(|point| only_reads(point) || !has_reads);
        let latency = |point: &Point| point.measures[0].mean_us;
        let quickest = candidates
            .min_by(|a, b| latency(a).total_cmp(&latency(b)))
            .context("there are no points")?;
        // A model that is far too slow completes nothing in the time, so this can take a few turns.
        for _ in 0..4 {
            let simulated = quickest.simulate(&self.knobs.profile(&trial)?, SEARCH_WORK / 10.0)?;
            let slowness = match simulated.iter().map(|figures| figures.iops).sum::<f64>() {
                0.0 => 0.1,
                iops => iops / quickest.iops(),
            };
            for (knob, value) in self.knobs.list.iter().zip(&mut trial.values) {
                *value = knob.settle(match knob.kind {
                    Kind::Time => *value * slowness,
                    Kind::Rate => *value / slowness,
                    Kind::Shape | Kind::Count => *value,
                });
            }
        }
        for (knob, value) in self.knobs.list.iter().zip(&mut trial.values) {
            *value = knob.settle(match knob.tight {
                Some(tight) if knob.kind == Kind::Rate => value.max(tight),
                Some(tight) => value.min(tight),
                None => *value,
            });
        }
        Ok(trial)
    }

    /// `None` if the trial is no valid device. `near` is a trial that differs in that one knob, and
    /// saves running the points on which it has no bearing.
    fn score(&self, trial: Trial, near: Option<(&Scored, usize)>) -> Option<Scored> {
        let device = self.knobs.profile(&trial).ok()?;
        let points: Vec<_> = self.points.iter().enumerate().collect();
        let errors = in_parallel(&points, self.threads, |&(index, point)| match near {
            Some((known, knob)) if !self.knobs.list[knob].bears_on(point) => {
                Ok(known.errors[index].clone())
            }
            _ => point
                .simulate(&device, SEARCH_WORK)
                .map(|simulated| errors(point, &simulated)),
        })
        .ok()?;
        // Beyond its tolerance an error counts only in proportion, so that one point which the
        // model cannot explain does not spoil the rest.
        let misfit = errors
            .iter()
            .flatten()
            .map(|error| 2.0 * (error.hypot(1.0) - 1.0));
        let cost = misfit
            .chain(self.pulls(&trial).map(|pull| pull * pull))
            .sum();
        Some(Scored {
            trial,
            errors,
            cost,
        })
    }

    fn pulls<'a>(&'a self, trial: &'a Trial) -> impl Iterator<Item = f64> + 'a {
        let pairs = trial.values.iter().zip(&self.guess);
        pairs.map(|(value, guess)| PULL * (value / guess).ln())
    }

    fn with_knob(&self, from: &Scored, knob: usize, value: f64) -> Option<Scored> {
        let mut trial = from.trial.clone();
        trial.values[knob] = self.knobs.list[knob].settle(value);
        (trial != from.trial).then(|| self.score(trial, Some((from, knob))))?
    }

    /// Tries the changes that no slope leads to.
    fn jump(&self, mut best: Scored) -> Scored {
        for switch in 0..self.knobs.switches.len() {
            let mut trial = best.trial.clone();
            trial.thrown[switch] ^= true;
            best = better(self.score(trial, None), best);
        }
        for (index, knob) in self.knobs.list.iter().enumerate() {
            let now = best.trial.values[index];
            let far = [now / 4.0, now * 4.0]
                .into_iter()
                .filter(|_| knob.kind == Kind::Count);
            for value in knob.tight.into_iter().chain(far) {
                best = better(self.with_knob(&best, index, value), best);
            }
        }
        best
    }

    /// Measures the slopes, and goes down them.
    fn descend(&self, from: Scored) -> Scored {
        let weights: Vec<f64> = from
            .errors
            .iter()
            .flatten()
            .map(|error| error.hypot(1.0).powf(-0.5))
            .collect();
        let weighted = |scored: &Scored| -> Vec<f64> {
            let errors = scored.errors.iter().flatten().zip(&weights);
            errors
                .map(|(error, weight)| error * weight)
                .chain(self.pulls(&scored.trial))
                .collect()
        };
        let here = weighted(&from);
        let mut best = from.clone();
        let mut slopes = Vec::new();
        for (index, knob) in self.knobs.list.iter().enumerate() {
            let value = from.trial.values[index];
            let least_step = f64::from(knob.kind == Kind::Count);
            let probes = [
                (value * PROBE).max(value + least_step),
                (value / PROBE).min(value - least_step),
            ];
            let probed = probes
                .into_iter()
                .find_map(|probe| self.with_knob(&from, index, probe));
            slopes.push(match &probed {
                Some(probed) => {
                    let distance = (probed.trial.values[index] / value).ln();
                    let pairs = weighted(probed).into_iter().zip(&here);
                    pairs
                        .map(|(there, here)| (there - here) / distance)
                        .collect()
                }
                None => vec![0.0; here.len()],
            });
            best = better(probed, best);
        }
        for damping in [0.02, 0.3, 3.0, 30.0] {
            let mut trial = from.trial.clone();
            let step = least_squares::step(&slopes, &here, damping);
            for ((value, knob), change) in trial.values.iter_mut().zip(&self.knobs.list).zip(step) {
                *value = knob.settle(*value * change.clamp(-1.5, 1.5).exp());
            }
            best = better(self.score(trial, None), best);
        }
        best
    }
}

fn better(new: Option<Scored>, best: Scored) -> Scored {
    new.filter(|new| new.cost < best.cost).unwrap_or(best)
}
