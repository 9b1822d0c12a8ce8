// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A list of mixes, as the user writes it.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};
use io_readers::error::excerpt;
use serde::Deserialize;
use ssd_model::replay::{Pace, Workload};
use ssd_model::Priority;

use crate::replay::{inputs, pacing};
use crate::stored;
use crate::trace::Reading;

const VERSION: u32 = 1;
const MAX_NAME_BYTES: usize = 4096;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct List {
    #[serde(rename = "version")]
    _version: u32,
    #[serde(default)]
    mix: Vec<Mix>,
}

/// Inputs that run together.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Mix {
    /// Its place in the list, unless it is given one.
    #[serde(default)]
    pub(super) name: String,
    inputs: Vec<Input>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Input {
    path: PathBuf,
    speed: Option<Part>,
    load: Option<Part>,
    weight: Option<u32>,
    priority: Option<u8>,
}

/// As `--load` takes it: `0.4` or `"40%"`.
#[derive(Deserialize)]
#[serde(
    untagged,
    expecting = "expected a number, or a percentage such as \"40%\""
)]
enum Part {
    Number(f64),
    Text(String),
}

impl Part {
    fn get(&self) -> Result<f64> {
        match self {
            Self::Number(number) => Ok(*number),
            Self::Text(text) => pacing::part(text.trim()).with_context(|| excerpt(text)),
        }
    }
}

/// Relative paths start at `folder`, or else at the list's own.
pub(super) fn read(path: &Path, folder: Option<&Path>) -> Result<Vec<Mix>> {
    let mut mixes = stored::read_toml::<List>(path, VERSION)?.mix;
    ensure!(!mixes.is_empty(), "{} has no [[mix]]", path.display());
    let folder = folder.or(path.parent()).unwrap_or(path);
    let mut names = BTreeSet::new();
    for (mix, number) in mixes.iter_mut().zip(1_usize..) {
        if mix.name.is_empty() {
            mix.name = number.to_string();
        }
        let name = &mix.name;
        ensure!(
            name.len() <= MAX_NAME_BYTES,
            "the limit for a mix's name is {MAX_NAME_BYTES} bytes, and mix {number} has a longer one"
        );
        ensure!(names.insert(name.clone()), "two mixes are named {name:?}");
        ensure!(!mix.inputs.is_empty(), "mix {name} has no inputs");
        for input in &mut mix.inputs {
            ensure!(
                input.path.as_os_str().len() <= MAX_NAME_BYTES,
                "the limit for a path is {MAX_NAME_BYTES} bytes, and mix {name} has a longer one"
            );
            // Absolute, so that "-" is a file like any other: every run reads it again.
            input.path = std::path::absolute(folder.join(&input.path))?;
        }
    }
    Ok(mixes)
}

impl Mix {
    pub(super) fn paths(&self) -> impl Iterator<Item = &Path> {
        self.inputs.iter().map(|input| &*input.path)
    }

    /// For each load that looks like a percentage without its sign.
    pub(super) fn warnings(&self) -> impl Iterator<Item = String> + '_ {
        self.inputs.iter().filter_map(|input| match input.load {
            Some(Part::Number(load)) if load > 1.0 => Some(format!(
                "mix {}: load = {load} is {:.0}% of the dies' time; for {load}% write \"{load}%\"",
                self.name,
                load * 100.0
            )),
            _ => None,
        })
    }

    pub(super) fn workload(&self, reading: &Reading) -> Result<Workload> {
        let mut workload = Workload::default();
        for input in &self.inputs {
            input.add_to(&mut workload, reading)?;
        }
        Ok(workload)
    }
}

impl Input {
    fn add_to(&self, workload: &mut Workload, reading: &Reading) -> Result<()> {
        let pace = match (&self.speed, &self.load) {
            (Some(_), Some(_)) => bail!("{} has both a speed and a load", self.path.display()),
            (Some(speed), None) => Some(Pace::Speed(speed.get()?)),
            (None, Some(load)) => Some(Pace::Load(load.get()?)),
            (None, None) => None,
        };
        let earlier = workload.flow_names().count();
        inputs::add(workload, &self.path, reading, false)?;
        let flows: Vec<_> = workload.flow_names().map(str::to_owned).collect();
        for flow in &flows[earlier..] {
            if let Some(pace) = pace {
                workload.set_pace(flow, pace)?;
            }
            if let Some(weight) = self.weight {
                workload.set_weight(flow, weight)?;
            }
            if let Some(level) = self.priority {
                let level = Priority::new(level).context("a priority level is from 0 to 3")?;
                workload.set_priority(flow, level)?;
            }
        }
        Ok(())
    }
}
