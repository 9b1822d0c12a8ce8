// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The flows to replay, gathered from traces, job files and programs.

use std::collections::BTreeMap;
use std::num::NonZeroU16;
use std::path::Path;

use io_readers::job::{self, JobFile, Spec};
use sched_core::Weight;
use serde::Serialize;

use super::host::Cgroup;
use super::jobs::Job;
use super::program::{self, Instance, ProgramFile};
use super::spool::Spool;
use super::Pace;
use crate::error::{Error, Result};
use crate::trace::{self, Format, Opened, Summary};
use crate::{Priority, MAX_FLOWS};

fn cgroup_at(path: &str) -> Cgroup {
    let names = path.split('/').filter(|name| !name.is_empty());
    names.map(str::to_owned).collect()
}

fn checked_weight(weight: u32) -> Result<Weight> {
    Weight::new(weight.into()).ok_or_else(|| Error::new("a weight is from 1 to 10000"))
}

pub(super) enum Origin {
    Job {
        job: usize,
        clone: u32,
        volumes: Vec<usize>,
    },
    Trace {
        trace: usize,
        flow: usize,
    },
    Program {
        instance: Instance,
        volume: usize,
    },
}

pub(super) struct Flow {
    pub name: String,
    pub priority: Priority,
    pub cgroup: Cgroup,
    /// For a trace: the requests to keep outstanding, instead of keeping its times.
    pub depth: Option<u32>,
    pub origin: Origin,
}

pub(super) struct Trace {
    pub name: String,
    pub spool: Spool,
    pub summary: Summary,
    /// Its volumes follow this one among the workload's.
    pub first_volume: usize,
    /// Its place among the inputs.
    pub input: usize,
    /// Its own, instead of the one for all traces.
    pub pace: Option<Pace>,
}

pub(super) struct Volume {
    /// The name by which jobs share it. One that fio would make up holds only within its input.
    pub file: Option<(Option<usize>, String)>,
    /// In bytes. [`u64::MAX`] takes as much as there is.
    pub extent: u64,
}

/// How one input was read.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[non_exhaustive]
pub struct InputReport {
    /// The name of the file.
    pub name: String,
    /// Whether it describes programs.
    pub programs: bool,
    /// The format of a trace. Other inputs have none.
    pub format: Option<Format>,
    /// For the block layer's events, the kind that was used: "Q", or else "D", or else "C".
    pub events: Option<&'static str>,
    /// The units in which a trace was read, in words.
    pub units: Option<String>,
    /// Whether it is a trace whose requests have times.
    pub timed: bool,
    /// The number of flows.
    pub flows: usize,
    /// How many times faster than recorded a trace went, if it kept its times.
    pub speed: Option<f64>,
}

impl InputReport {
    fn untimed(name: &str, flows: usize) -> Self {
        Self {
            name: name.to_owned(),
            programs: false,
            format: None,
            events: None,
            units: None,
            timed: false,
            flows,
            speed: None,
        }
    }
}

/// Flows that share a device. Every input starts at time zero.
#[derive(Default)]
pub struct Workload {
    pub(super) flows: Vec<Flow>,
    pub(super) weights: BTreeMap<Cgroup, Weight>,
    pub(super) jobs: Vec<Job>,
    job_options: Vec<BTreeMap<String, String>>,
    pub(super) traces: Vec<Trace>,
    pub(super) volumes: Vec<Volume>,
    pub(super) inputs: Vec<InputReport>,
    pub(super) warnings: Vec<String>,
}

impl Workload {
    /// Adds jobs, programs or a trace, whichever the content shows it to be. The path can also be the
    /// folder or prefix of a set of blktrace files, or `-` for standard input.
    pub fn add_path(&mut self, path: &Path, options: trace::Options) -> Result<()> {
        let is_open = options.format.is_none() && options.columns.is_none();
        match Opened::open(path)? {
            Opened::Text(input) if is_open && program::recognises(&input.name, input.head()) => {
                let name = input.name.clone();
                self.add_programs(&ProgramFile::parse(&name, &input.small_text()?)?)
            }
            Opened::Text(input) if is_open && job::recognises(input.head()) => {
                let name = input.name.clone();
                self.add_jobs(&JobFile::parse(&name, &input.small_text()?)?)
            }
            opened => self.add_trace(trace::name_of(path), opened, options),
        }
    }

    /// Adds a flow for each job, and for each clone that `numjobs` makes.
    pub fn add_jobs(&mut self, file: &JobFile) -> Result<()> {
        let before = self.flows.len();
        for job in Job::all(Spec::all(file, &mut self.warnings)?, self.inputs.len()) {
            let added = self.add_clones(&job);
            let place = job.spec.place.clone();
            self.jobs.push(job);
            added.map_err(|cause| Error::at(place, cause))?;
        }
        for job in &file.jobs {
            let options = job.resolved()?.into_iter();
            let options = options.map(|option| (option.name, option.value.unwrap_or_default()));
            self.job_options.push(options.collect());
        }
        for directive in &file.directives {
            if let ["weight", path, weight] = directive.split_whitespace().collect::<Vec<_>>()[..] {
                let weight = checked_weight(weight.parse().unwrap_or(0));
                let place = || format!("{}: fairio: {directive}", file.name);
                self.weights.insert(
                    cgroup_at(path),
                    weight.map_err(|cause| Error::at(place(), cause))?,
                );
            }
        }
        self.inputs
            .push(InputReport::untimed(&file.name, self.flows.len() - before));
        Ok(())
    }

    /// Each job's options, unless some flows are not jobs.
    pub fn job_options(&self) -> Option<&[BTreeMap<String, String>]> {
        let is_job = |flow: &Flow| matches!(flow.origin, Origin::Job { .. });
        self.flows.iter().all(is_job).then_some(&self.job_options)
    }

    /// Adds a flow for each program that a tenant runs.
    pub fn add_programs(&mut self, file: &ProgramFile) -> Result<()> {
        for instance in &file.instances {
            let origin = Origin::Program {
                instance: instance.clone(),
                volume: self.volumes.len(),
            };
            let flow = self.add_flow(instance.name.clone(), origin);
            flow.map_err(|cause| Error::at(&file.name, cause))?.cgroup =
                cgroup_at(&instance.cgroup);
            self.volumes.push(Volume {
                file: None,
                extent: u64::MAX,
            });
        }
        for (cgroup, &weight) in &file.weights {
            self.weights
                .insert(cgroup_at(cgroup), checked_weight(weight)?);
        }
        self.inputs.push(InputReport {
            programs: true,
            ..InputReport::untimed(&file.name, file.instances.len())
        });
        Ok(())
    }

    /// Sets the priority level, which FLIN heeds, of a flow or of all clones of a job.
    pub fn set_priority(&mut self, flow: &str, priority: Priority) -> Result<()> {
        for index in self.named(flow)? {
            self.flows[index].priority = priority;
        }
        Ok(())
    }

    /// Sets the weight, which a host scheduler heeds, of the cgroup of a flow or job.
    pub fn set_weight(&mut self, flow: &str, weight: u32) -> Result<()> {
        let weight = checked_weight(weight).map_err(|cause| Error::at(flow, cause))?;
        for index in self.named(flow)? {
            self.weights
                .insert(self.flows[index].cgroup.clone(), weight);
        }
        Ok(())
    }

    /// Sets the pace of a whole trace, which is named by one of its flows or by its file.
    pub fn set_pace(&mut self, name: &str, pace: Pace) -> Result<()> {
        let pace = Some(pace.check().map_err(|cause| Error::at(name, cause))?);
        let flows = match self.named(name) {
            Ok(flows) => flows,
            Err(unknown) => {
                let trace = self.traces.iter_mut().find(|trace| trace.name == name);
                trace.ok_or(unknown)?.pace = pace;
                return Ok(());
            }
        };
        for index in flows {
            let Origin::Trace { trace, .. } = self.flows[index].origin else {
                return Err(Error::at(
                    name,
                    "a job sets its own pace, with rate or rate_iops, and a program with every_us",
                ));
            };
            self.traces[trace].pace = pace;
        }
        Ok(())
    }

    /// The flows' names, in the order in which they were added.
    pub fn flow_names(&self) -> impl Iterator<Item = &str> {
        self.flows.iter().map(|flow| flow.name.as_str())
    }

    /// Renames the flow at `index`. If another has that name, a number is added to it.
    pub fn rename(&mut self, index: usize, wanted: &str) {
        let name = self.unused_name(wanted.to_owned(), index);
        if let Some(flow) = self.flows.get_mut(index) {
            flow.cgroup = vec![name.clone()];
            flow.name = name;
        }
    }

    /// Has a trace's flow ignore its times, and keep `depth` requests outstanding.
    pub fn set_depth(&mut self, index: usize, depth: NonZeroU16) {
        if let Some(flow) = self.flows.get_mut(index) {
            flow.depth = Some(depth.get().into());
        }
    }

    pub(super) fn job_of(&self, flow: usize) -> Option<&Job> {
        match self.flows[flow].origin {
            Origin::Job { job, .. } => Some(&self.jobs[job]),
            _ => None,
        }
    }

    pub(super) fn program_of(&self, flow: usize) -> Option<&Instance> {
        match &self.flows[flow].origin {
            Origin::Program { instance, .. } => Some(instance),
            _ => None,
        }
    }

    /// The volumes that a flow can touch.
    pub(super) fn volumes_of(&self, flow: usize) -> Vec<usize> {
        match &self.flows[flow].origin {
            Origin::Job { volumes, .. } => volumes.clone(),
            Origin::Program { volume, .. } => vec![*volume],
            Origin::Trace { trace, .. } => {
                let trace = &self.traces[*trace];
                (trace.first_volume..)
                    .take(trace.spool.extents.len())
                    .collect()
            }
        }
    }

    /// Whether a flow's waits and throughput count as its tenant's.
    pub(super) fn is_judged(&self, flow: usize) -> bool {
        self.program_of(flow)
            .is_none_or(|instance| !instance.is_background)
    }

    /// The phase in which a flow starts, from 0.
    pub(super) fn phase_of(&self, flow: usize) -> usize {
        self.job_of(flow).map_or(0, |job| job.phase)
    }

    /// For each phase, the flows that start in it or may still be running.
    pub(super) fn phases(&self) -> Vec<Vec<usize>> {
        let last = self.jobs.iter().map(|job| job.phase).max().unwrap_or(0);
        let flows_in = |phase| {
            let is_in = |job: &Job| (job.phase..job.over_by).contains(&phase);
            let flows = 0..self.flows.len();
            flows
                .filter(|&flow| self.job_of(flow).is_none_or(is_in))
                .collect()
        };
        (0..=last).map(flows_in).collect()
    }

    fn unused_name(&self, wanted: String, index: usize) -> String {
        let mut flows = self.flows.iter().enumerate();
        if flows.any(|(other, flow)| other != index && flow.name == wanted) {
            format!("{wanted}#{}", index + 1)
        } else {
            wanted
        }
    }

    pub(super) fn named(&self, name: &str) -> Result<Vec<usize>> {
        let is_named = |&index: &usize| {
            self.flows[index].name == name
                || self.job_of(index).is_some_and(|job| job.spec.name == name)
        };
        let named: Vec<usize> = (0..self.flows.len()).filter(is_named).collect();
        if named.is_empty() {
            let names: Vec<_> = self
                .flows
                .iter()
                .take(20)
                .map(|flow| format!("{:?}", flow.name))
                .collect();
            return Err(Error::new(format!(
                "no flow is named {name:?}; there are {}",
                names.join(", ")
            )));
        }
        Ok(named)
    }

    fn add_trace(&mut self, name: String, opened: Opened, options: trace::Options) -> Result<()> {
        let mut spool = Spool::new()?;
        let mut summary = opened.read(&name, options, &mut spool)?;
        spool.seal()?;
        for (flow, flow_name) in summary.flow_names.iter().enumerate() {
            let origin = Origin::Trace {
                trace: self.traces.len(),
                flow,
            };
            self.add_flow(flow_name.clone(), origin)
                .map_err(|cause| Error::at(&name, cause))?;
        }
        self.warnings.append(&mut summary.warnings);
        self.inputs.push(InputReport {
            name: name.clone(),
            programs: false,
            format: Some(summary.format),
            events: summary.events,
            units: Some(summary.units.clone()),
            timed: summary.timed,
            flows: summary.flow_names.len(),
            speed: None,
        });
        let first_volume = self.volumes.len();
        self.volumes.extend(
            spool
                .extents
                .iter()
                .map(|&extent| Volume { file: None, extent }),
        );
        self.traces.push(Trace {
            name,
            spool,
            summary,
            first_volume,
            input: self.inputs.len() - 1,
            pace: None,
        });
        Ok(())
    }

    fn add_flow(&mut self, wanted: String, origin: Origin) -> Result<&mut Flow> {
        let index = self.flows.len();
        if index == MAX_FLOWS {
            return Err(Error::new(format!("the limit is {MAX_FLOWS} flows")));
        }
        let name = self.unused_name(wanted, index);
        self.flows.push(Flow {
            cgroup: vec![name.clone()],
            name,
            priority: Priority::default(),
            depth: None,
            origin,
        });
        Ok(&mut self.flows[index])
    }

    /// `job` is to be the next of `self.jobs`.
    fn add_clones(&mut self, job: &Job) -> Result<()> {
        let spec = &job.spec;
        let cgroup = cgroup_at(spec.cgroup.as_ref().unwrap_or(&spec.name));
        if let Some(weight) = spec.weight {
            self.weights.insert(cgroup.clone(), checked_weight(weight)?);
        }
        for clone in 0..spec.clones {
            let name = match spec.clones {
                1 => spec.name.clone(),
                _ => format!("{}.{clone}", spec.name),
            };
            let volumes = spec.volumes(clone).into_iter();
            let origin = Origin::Job {
                job: self.jobs.len(),
                clone,
                volumes: volumes
                    .map(|volume| self.volume_for(volume, job.input))
                    .collect(),
            };
            let flow = self.add_flow(name, origin)?;
            flow.priority = job.priority();
            flow.cgroup.clone_from(&cgroup);
        }
        Ok(())
    }

    /// As in fio, jobs that name the same file share it, and each other job has its own.
    fn volume_for(&mut self, wanted: job::Volume, input: usize) -> usize {
        let file = Some(((!wanted.is_given).then_some(input), wanted.name));
        let shared = self.volumes.iter().position(|volume| volume.file == file);
        let index = shared.unwrap_or_else(|| {
            self.volumes.push(Volume { file, extent: 0 });
            self.volumes.len() - 1
        });
        let extent = &mut self.volumes[index].extent;
        *extent = wanted.bytes.unwrap_or(u64::MAX).max(*extent);
        index
    }
}
