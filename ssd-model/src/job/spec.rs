// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a job asks of the disk.

use super::value::{Extent, Lengths};
use super::{Job, JobFile};
use crate::error::{Error, Result};
use crate::{Nanos, Priority};

pub(super) const READ: usize = 0;
pub(super) const WRITE: usize = 1;
pub(super) const TRIM: usize = 2;

/// Arrays are by direction: [`READ`], [`WRITE`], [`TRIM`].
#[derive(Clone, Debug)]
pub(crate) struct Spec {
    pub name: String,
    /// The file and line of the job.
    pub place: String,
    pub clones: u32,
    pub file: Option<String>,
    pub cgroup: Option<String>,
    pub weight: Option<u32>,
    pub depth: u32,
    pub start_delay: Nanos,
    pub ramp: Nanos,
    pub(super) synchronous_engine: Option<String>,
    /// `None` mixes reads and writes.
    pub(super) direction: Option<usize>,
    pub(super) read_percent: u32,
    pub(super) random: bool,
    pub(super) random_percent: [u32; 3],
    pub(super) lengths: [Lengths; 3],
    pub(super) alignment: [Option<u32>; 3],
    pub(super) offset: Extent,
    pub(super) offset_increment: Extent,
    pub(super) size: Option<Extent>,
    pub(super) io_size: Option<Extent>,
    pub(super) request_limit: Option<u64>,
    pub(super) loops: u32,
    pub(super) runtime: Option<Nanos>,
    pub(super) time_based: bool,
    pub(super) bytes_per_second: [u64; 3],
    pub(super) requests_per_second: [u64; 3],
    pub(super) poisson: bool,
    pub(super) think: Nanos,
    pub(super) think_every: u32,
    pub(super) fua: bool,
    pub(super) flush_every: u32,
    pub(super) flush_at_end: bool,
    pub(super) stonewall: bool,
    pub(super) priority_class: u32,
    pub(super) priority_level: u32,
    pub(super) seed: u64,
}

impl Spec {
    /// The jobs of a file. An option that is not modelled is an error.
    pub(crate) fn all(file: &JobFile, warnings: &mut Vec<String>) -> Result<Vec<Self>> {
        let mut specs = Vec::new();
        for job in &file.jobs {
            let mut spec = Self::fio_defaults(job);
            for option in &job.options {
                let set = option
                    .expanded()
                    .and_then(|value| spec.set(&option.name, &value));
                let place = || format!("{}: {}", option.place, option.name.escape_debug());
                set.map_err(|cause| Error::at(place(), cause))?;
            }
            if spec.stonewall && !specs.is_empty() {
                return Err(Error::at(
                    spec.place,
                    "stonewall is not modelled: all jobs run together",
                ));
            }
            if spec.time_based && spec.runtime.is_none() {
                return Err(Error::at(spec.place, "time_based needs a runtime"));
            }
            if let Some(engine) = spec.synchronous_engine.as_ref().filter(|_| spec.depth > 1) {
                warnings.push(format!(
                    "{}: ioengine={engine} is synchronous, so the depth is 1, as in fio",
                    spec.place
                ));
                spec.depth = 1;
            }
            specs.push(spec);
        }
        Ok(specs)
    }

    /// The real-time class is the highest level and the idle class the lowest. Best effort spans
    /// them all, with Linux's default of 4 at the default level.
    pub(crate) fn priority(&self) -> Priority {
        let level = match self.priority_class {
            1 => 3,
            3 => 0,
            _ => 3 - self.priority_level / 2,
        };
        Priority::new(level as u8).unwrap_or_default()
    }

    /// How large a file one clone needs, unless it takes whatever there is.
    pub(crate) fn extent_bytes(&self, clone: u32) -> Option<u64> {
        match (self.offset, self.offset_increment, self.size?) {
            (Extent::Bytes(offset), Extent::Bytes(increment), Extent::Bytes(size)) => Some(
                offset
                    .saturating_add(increment.saturating_mul(clone.into()))
                    .saturating_add(size),
            ),
            _ => None,
        }
    }

    fn fio_defaults(job: &Job) -> Self {
        Self {
            name: job.name.clone(),
            place: job.place.clone(),
            clones: 1,
            file: None,
            cgroup: None,
            weight: None,
            depth: 1,
            start_delay: Nanos::ZERO,
            ramp: Nanos::ZERO,
            synchronous_engine: None,
            direction: Some(READ),
            read_percent: 50,
            random: false,
            random_percent: [100; 3],
            lengths: [(); 3].map(|()| Lengths::Range(4096, 4096)),
            alignment: [None; 3],
            offset: Extent::Bytes(0),
            offset_increment: Extent::Bytes(0),
            size: None,
            io_size: None,
            request_limit: None,
            loops: 1,
            runtime: None,
            time_based: false,
            bytes_per_second: [0; 3],
            requests_per_second: [0; 3],
            poisson: false,
            think: Nanos::ZERO,
            think_every: 1,
            fua: false,
            flush_every: 0,
            flush_at_end: false,
            stonewall: false,
            priority_class: 0,
            priority_level: 4,
            seed: 0,
        }
    }
}
