// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The axes of a sweep, and the points at which they meet.

use std::num::NonZeroU32;

use anyhow::{bail, ensure, Context, Result};
use ssd_model::replay::Options;
use ssd_model::Profile;

use crate::replay::pacing;

const MAX_POINTS: usize = 10_000;

/// A setting and the values that it takes in turn.
#[derive(Clone)]
pub(super) struct Axis {
    pub key: String,
    values: Vec<String>,
}

impl Axis {
    pub(super) fn parse(text: &str) -> Result<Self> {
        let (key, list) = text
            .split_once('=')
            .context("expected KEY=VALUE,VALUE...")?;
        // Values with commas of their own, such as reservations, are TOML. Bare words are not.
        let values: Vec<String> = match format!("[{list}]").parse() {
            Ok(toml::Value::Array(values)) if list.contains('{') => {
                values.iter().map(ToString::to_string).collect()
            }
            _ => list.split(',').map(|it| it.trim().to_owned()).collect(),
        };
        ensure!(values.iter().all(|it| !it.is_empty()), "a value is empty");
        let key = key.trim().to_owned();
        Ok(Self { key, values })
    }

    pub(super) fn values(&self) -> impl Iterator<Item = String> + '_ {
        self.values.iter().cloned()
    }
}

/// One device, with one value of each axis.
pub(super) struct Point {
    /// The device's name, and then the values.
    pub labels: Vec<String>,
    pub device: Profile,
    pub options: Options,
}

/// The last axis changes quickest. Every point is checked here, before any has run.
pub(super) fn points(
    devices: &[String],
    changes: &[String],
    axes: &[Axis],
    options: &Options,
) -> Result<Vec<Point>> {
    let count = (axes.iter()).fold(devices.len(), |count, it| {
        count.saturating_mul(it.values.len())
    });
    ensure!(
        count <= MAX_POINTS,
        "that is {count} combinations, and the limit is {MAX_POINTS}"
    );
    let mut combinations = vec![Vec::new()];
    for axis in axes {
        let extend = |values: &Vec<String>| -> Vec<Vec<String>> {
            axis.values()
                .map(|it| [values, &[it][..]].concat())
                .collect()
        };
        combinations = combinations.iter().flat_map(extend).collect();
    }
    let mut points = Vec::new();
    for name in devices {
        let device = Profile::load(name)?;
        for values in &combinations {
            let settings = axes.iter().zip(values);
            let settings: Vec<_> = settings.map(|(axis, it)| (axis.key.as_str(), it)).collect();
            let (mut options, mut changes) = (options.clone(), changes.to_vec());
            for &(key, value) in &settings {
                let set = set(key, value, &mut options, &mut changes);
                set.with_context(|| format!("--vary {key}={value}"))?;
            }
            let labels = [std::slice::from_ref(name), values].concat();
            points.push(Point {
                device: device.with(&changes).with_context(|| labels.join(", "))?,
                labels,
                options,
            });
        }
    }
    Ok(points)
}

fn set(key: &str, value: &str, options: &mut Options, changes: &mut Vec<String>) -> Result<()> {
    let positive = |figure: f64| {
        ensure!(
            figure > 0.0 && figure.is_finite(),
            "expected a number above 0"
        );
        Ok(figure)
    };
    match key {
        "speed" => (options.speed, options.load) = (positive(pacing::part(value)?)?, None),
        "load" => options.load = Some(positive(pacing::load(value)?)?),
        "depth" => options.depth = Some(value.parse::<NonZeroU32>()?.get()),
        _ if key.contains('.') => changes.push(format!("{key}={value}")),
        _ => bail!("expected a device's SECTION.KEY, or speed, load or depth"),
    }
    Ok(())
}
