// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A workload placed on a device: the same requests for every run that is made of it.

use std::collections::BTreeSet;
use std::ops::Range;

use io_readers::job::{Generator, Spec};

use super::disk::Shape;
use super::excerpt::Excerpt;
use super::host::Tenants;
use super::layout;
use super::program::Threads;
use super::source::Source;
use super::tenant::{self, Tenant};
use super::workload::{Origin, Trace, Workload};
use super::{InputReport, Options};
use crate::error::{excerpt, Error, Result};
use crate::Nanos;

/// The requests of a trace that are submitted at once, beyond those that the device holds. Later
/// ones wait their turn, and the wait counts as latency.
const HOST_QUEUE: u32 = 512;
/// The most requests that the flows of one phase may keep outstanding, and the most files of all
/// jobs. Each takes memory, in every simulation that runs at once.
const MAX_OUTSTANDING: u64 = 1 << 21;
const MAX_FILES: u64 = 1 << 21;

/// One flow, ready to run from its start.
pub(super) enum Load<'a> {
    Stream(Stream<'a>),
    Program(Threads<'a>),
}

/// Requests in an order that is known beforehand.
pub(super) struct Stream<'a> {
    pub source: Box<dyn Source + 'a>,
    pub depth: u32,
    /// Latency counts from the planned time, and not from when the flow had room.
    pub open_loop: bool,
}

pub(super) struct Plan<'a> {
    pub workload: &'a Workload,
    pub shape: Shape<'a>,
    pub options: &'a Options,
    pub warnings: Vec<String>,
    /// By flow, how long `exitall` lets it run among the others. It runs no longer alone.
    pub lifetimes: Vec<Option<Nanos>>,
    pub tenants: Vec<Tenant>,
    regions: Vec<Range<u64>>,
    /// One for each job.
    specs: Vec<Spec>,
    /// One for each trace.
    excerpts: Vec<Excerpt>,
}

impl<'a> Plan<'a> {
    pub(super) fn new(
        workload: &'a Workload,
        shape: Shape<'a>,
        options: &'a Options,
    ) -> Result<Self> {
        options.check()?;
        let regions = layout::regions(workload, &shape)?;
        let mut plan = Self {
            workload,
            shape,
            options,
            warnings: workload.warnings.clone(),
            lifetimes: Vec::new(),
            tenants: tenant::all(workload),
            regions,
            specs: workload.jobs.iter().map(|job| job.spec.clone()).collect(),
            excerpts: Vec::new(),
        };
        plan.check_size()?;
        if let Some(duration) = options.duration {
            plan.cut_jobs(duration);
        }
        plan.check_drives();
        for trace in &workload.traces {
            plan.check_trace(trace)
                .map_err(|cause| Error::at(&trace.name, cause))?;
        }
        for flow in 0..workload.flows.len() {
            plan.check_flow(flow)?;
        }
        for host in &options.hosts {
            let elevator = host.start(&plan.sharers(0..workload.flows.len()))?;
            let notice = elevator.and_then(|elevator| elevator.notice());
            plan.warnings
                .extend(notice.map(|notice| format!("{host}: {notice}")));
        }
        Ok(plan)
    }

    /// The inputs, with the speed of each trace that keeps its times.
    pub(super) fn inputs(&self) -> Vec<InputReport> {
        let mut inputs = self.workload.inputs.clone();
        for (index, flow) in self.workload.flows.iter().enumerate() {
            if let (Origin::Trace { trace, .. }, None) = (&flow.origin, self.trace_depth(index)) {
                inputs[self.workload.traces[*trace].input].speed =
                    Some(self.excerpts[*trace].speed);
            }
        }
        inputs
    }

    /// The requests that a flow of a trace keeps outstanding, unless it keeps its times.
    fn trace_depth(&self, flow: usize) -> Option<u32> {
        let flow = &self.workload.flows[flow];
        let untimed = matches!(flow.origin, Origin::Trace { trace, .. }
            if !self.workload.traces[trace].summary.timed);
        self.options.depth.or(flow.depth).or(untimed.then_some(1))
    }

    pub(super) fn sharers(&self, flows: impl IntoIterator<Item = usize>) -> Tenants<'_> {
        Tenants {
            has_write_cache: self.shape.has_write_cache,
            cgroups: flows
                .into_iter()
                .map(|flow| &self.workload.flows[flow].cgroup)
                .collect(),
            weights: &self.workload.weights,
        }
    }

    pub(super) fn load(&self, flow: usize) -> Result<Load<'_>> {
        let depth = self.trace_depth(flow);
        match &self.workload.flows[flow].origin {
            Origin::Job {
                job,
                clone,
                volumes,
            } => Ok(Load::Stream(Stream {
                source: Box::new(self.generator(flow, *job, *clone, volumes)?),
                depth: self.specs[*job].depth,
                open_loop: false,
            })),
            Origin::Program { instance, volume } => {
                let (region, limit) = (self.regions[*volume].clone(), self.options.duration);
                Threads::new(instance, region, limit, self.seed(flow)).map(Load::Program)
            }
            Origin::Trace { trace, flow } => {
                let (trace, excerpt) = (&self.workload.traces[*trace], self.excerpts[*trace]);
                let regions = &self.regions[trace.first_volume..];
                Ok(Load::Stream(Stream {
                    source: Box::new(excerpt.replay(trace, *flow, regions, depth.is_none())?),
                    depth: depth.unwrap_or(self.shape.commands_per_queue + HOST_QUEUE),
                    open_loop: depth.is_none(),
                }))
            }
        }
    }

    fn seed(&self, flow: usize) -> u64 {
        fastrand::Rng::with_seed(self.options.seed ^ (flow as u64) << 32).u64(..)
    }

    fn generator(
        &self,
        flow: usize,
        job: usize,
        clone: u32,
        volumes: &[usize],
    ) -> Result<Generator<'_>> {
        let seed = self.seed(flow);
        let rooms = volumes.iter().map(|&volume| self.regions[volume].clone());
        Generator::new(&self.specs[job], clone, &rooms.collect::<Vec<_>>(), seed)
    }

    fn cut_jobs(&mut self, duration: Nanos) {
        let mut ramps = 0;
        for spec in &mut self.specs {
            spec.limit_runtime(duration);
            ramps += usize::from(spec.limit_ramp(duration));
        }
        if ramps > 0 {
            let seconds = duration.seconds();
            (self.warnings).push(format!(
                "ramp_time is cut to the duration of {seconds} s too"
            ));
        }
    }

    fn check_drives(&mut self) {
        let drives: BTreeSet<_> = self.specs.iter().flat_map(Spec::drives).collect();
        if drives.len() > 1 {
            let first: Vec<_> = drives.iter().take(2).map(|name| excerpt(name)).collect();
            self.warnings.push(format!(
                "the jobs name {} drives, such as {}; here all are put on one, and slow each other",
                drives.len(),
                first.join(" and ")
            ));
        }
    }

    fn check_size(&self) -> Result<()> {
        let depth = |&flow: &usize| match &self.workload.flows[flow].origin {
            Origin::Job { job, .. } => u64::from(self.specs[*job].depth),
            Origin::Program { instance, .. } => instance.program.most_outstanding(),
            Origin::Trace { .. } => self.trace_depth(flow).map_or(0, u64::from),
        };
        let phases = self.workload.phases();
        let depths = phases.iter().map(|flows| flows.iter().map(depth).sum());
        let files = |spec: &Spec| u64::from(spec.file_count()) * u64::from(spec.clones);
        let (outstanding, files): (u64, u64) = (
            depths.max().unwrap_or(0),
            self.specs.iter().map(files).sum(),
        );
        if outstanding > MAX_OUTSTANDING {
            return Err(Error::new(format!(
                "the depths of the flows add up to {outstanding} requests, and the limit is {MAX_OUTSTANDING}"
            )));
        } else if files > MAX_FILES {
            return Err(Error::new(format!(
                "the jobs have {files} files, and the limit is {MAX_FILES}"
            )));
        }
        Ok(())
    }

    fn check_flow(&mut self, index: usize) -> Result<()> {
        let flow = &self.workload.flows[index];
        let Origin::Job {
            job,
            clone,
            volumes,
        } = &flow.origin
        else {
            return self.load(index).map(drop);
        };
        if let Some((wanted, room)) = self.generator(index, *job, *clone, volumes)?.shortage() {
            self.warnings.push(format!(
                "{}: its {wanted} bytes were folded into the {room} that it has of the device",
                flow.name
            ));
        }
        Ok(())
    }

    fn check_trace(&mut self, trace: &Trace) -> Result<()> {
        let name = &trace.name;
        let excerpt = Excerpt::new(trace, self.shape.profile, self.options)?;
        self.excerpts.push(excerpt);
        if !trace.summary.timed && self.options.depth.is_none() {
            self.warnings.push(format!(
                "{name}: the trace has no times, so its requests go one after another"
            ));
        }
        let regions = &self.regions[trace.first_volume..];
        let size = |volume: usize| regions[volume].end - regions[volume].start;
        let extents = &trace.spool.extents;
        if extents
            .iter()
            .enumerate()
            .all(|(volume, &extent)| extent <= size(volume))
        {
            return Ok(());
        }
        let (mut folded, mut all) = (0u64, 0u64);
        for flow in 0..trace.summary.flow_names.len() {
            let mut cursor = trace.spool.cursor(flow);
            while let Some(record) = cursor.next()? {
                let volume = usize::from(record.volume);
                layout::place(record.command, &regions[volume])?;
                folded += u64::from(record.command.end() > size(volume));
                all += 1;
            }
        }
        let gib = |bytes: f64| bytes / f64::from(1 << 30);
        let wanted = gib(extents.iter().map(|&extent| extent as f64).sum());
        let given = gib((0..extents.len()).map(|volume| size(volume) as f64).sum());
        self.warnings.push(format!(
            "{name}: {folded} of {all} requests lie beyond the device and were folded into it: \
             the trace spans {wanted:.1} GiB, and has {given:.1} GiB"
        ));
        Ok(())
    }
}
