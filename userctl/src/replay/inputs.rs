// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Adds inputs to a workload, with what a capture's summary knows of their flows.

use std::path::{Path, PathBuf};

use anyhow::{Context, Result};
use ssd_model::job::JobFile;
use ssd_model::replay::{ProgramFile, Workload};
use ssd_model::trace::FlowBy;
use ssd_model::Priority;

use crate::bench::built_in;
use crate::capture::summary::Capture;
use crate::trace::Reading;

/// A built-in scenario.
pub(crate) struct Scenario {
    pub(super) name: String,
    text: &'static str,
    has_programs: bool,
}

impl Scenario {
    fn named(name: PathBuf) -> Option<Self> {
        let programs = built_in::program_file(&name);
        Some(Self {
            name: name.display().to_string(),
            text: programs.or(built_in::job_file(&name))?,
            has_programs: programs.is_some(),
        })
    }

    pub(crate) fn add_to(&self, workload: &mut Workload) -> Result<()> {
        match self.has_programs {
            true => workload.add_programs(&ProgramFile::parse(&self.name, self.text)?)?,
            false => workload.add_jobs(&JobFile::parse(&self.name, self.text)?)?,
        }
        Ok(())
    }
}

/// Divides inputs into the built-in scenarios that they name, and the rest. A file comes first.
pub(crate) fn sort(inputs: &[PathBuf]) -> (Vec<Scenario>, Vec<&Path>) {
    let (mut scenarios, mut files) = (Vec::new(), Vec::new());
    for input in inputs {
        let members = built_in::members(input).into_iter().map(Scenario::named);
        match members.collect::<Option<Vec<_>>>() {
            Some(members) if !is_on_disk(input) => scenarios.extend(members),
            _ => files.push(input.as_path()),
        }
    }
    (scenarios, files)
}

/// As a file, a folder, or the prefix of blktrace's files.
fn is_on_disk(input: &Path) -> bool {
    let prefix = format!("{}.blktrace.", input.display());
    let mut beside = Path::new(".").read_dir().into_iter().flatten().flatten();
    input.exists() || beside.any(|entry| entry.file_name().to_string_lossy().starts_with(&prefix))
}

/// Returns the summary if the input is a capture. Its flows are then its cgroups, unless asked.
pub(crate) fn add(
    workload: &mut Workload,
    input: &Path,
    reading: &Reading,
    recorded_depth: bool,
) -> Result<Option<Capture>> {
    let capture = Capture::at(input)?;
    let options = reading.options_for(input, capture.as_ref());
    anyhow::ensure!(
        !recorded_depth || (capture.is_some() && options.flow_by == FlowBy::Cgroup),
        "--recorded-depth needs the cgroups of a folder from 'fairio capture'; for {} use --depth",
        input.display()
    );
    let earlier = workload.flow_names().count();
    workload.add_path(input, options)?;
    let names: Vec<_> = workload.flow_names().map(str::to_owned).collect();
    for (index, name) in names.iter().enumerate().skip(earlier) {
        if let Some(flow) = capture.as_ref().and_then(|capture| capture.flow(name)) {
            workload.rename(index, &flow.name);
            if recorded_depth {
                workload.set_depth(index, flow.depth());
            }
        }
    }
    Ok(capture)
}

/// Gives the flows that are named their priority levels and weights.
pub(crate) fn rank(
    workload: &mut Workload,
    levels: &[(String, u32)],
    weights: &[(String, u32)],
) -> Result<()> {
    for (flow, level) in levels {
        let priority = u8::try_from(*level).ok().and_then(Priority::new);
        workload.set_priority(flow, priority.context("a priority level is from 0 to 3")?)?;
    }
    for (flow, weight) in weights {
        workload.set_weight(flow, *weight)?;
    }
    Ok(())
}
