// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Adds inputs to a workload, with what a capture's summary knows of their flows.

use std::path::Path;

use anyhow::Result;
use ssd_model::replay::Workload;
use ssd_model::trace::FlowBy;

use crate::capture::summary::Capture;
use crate::trace::Reading;

/// Returns the summary if the input is a capture. Its flows are then its cgroups, unless asked.
pub(super) fn add(
    workload: &mut Workload,
    input: &Path,
    reading: &Reading,
    recorded_depth: bool,
) -> Result<Option<Capture>> {
    let capture = Capture::at(input)?;
    let options = reading.options(capture.as_ref());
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
