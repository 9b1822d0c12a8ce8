// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A workload placed on a device: the same requests for every run that is made of it.

use std::ops::Range;

use super::host::Tenants;
use super::layout;
use super::spool::Cursor;
use super::workload::{Origin, Trace, Workload};
use super::Options;
use crate::error::{Error, Result};
use crate::job::Generator;
use crate::trace::Format;
use crate::{Command, Nanos, Profile};

/// The requests of a trace that are submitted at once, beyond those that the device holds. Later
/// ones wait their turn, and the wait counts as latency.
const HOST_QUEUE: u32 = 512;

/// A flow's next request.
pub(crate) struct Planned {
    /// The earliest time for it.
    pub at: Nanos,
    /// It waits for all before it to complete, and then this long.
    pub pause: Option<Nanos>,
    pub command: Command,
}

pub(crate) trait Source {
    /// Asked at `now` whenever the flow has room for a request, until it answers `None`.
    fn next(&mut self, now: Nanos) -> Result<Option<Planned>>;
}

/// One flow, ready to run from its start.
pub(super) struct Load<'a> {
    pub source: Box<dyn Source + 'a>,
    pub depth: u32,
    /// Latency counts from the planned time, and not from when the flow had room.
    pub open_loop: bool,
    /// Requests before this time are not measured.
    pub measured_from: Nanos,
}

struct Recorded<'a> {
    cursor: Cursor<'a>,
    regions: &'a [Range<u64>],
    first: Nanos,
    /// Simulated time for each unit of recorded time.
    stretch: f64,
}

impl Source for Recorded<'_> {
    fn next(&mut self, _: Nanos) -> Result<Option<Planned>> {
        let Some(record) = self.cursor.next()? else {
            return Ok(None);
        };
        let recorded = record.time - self.first;
        Ok(Some(Planned {
            at: if self.stretch == 1.0 {
                recorded
            } else {
                Nanos((recorded.0 as f64 * self.stretch) as u64)
            },
            pause: None,
            command: layout::place(record.command, &self.regions[usize::from(record.volume)])?,
        }))
    }
}

pub(super) struct Plan<'a> {
    pub workload: &'a Workload,
    pub device: &'a Profile,
    pub options: &'a Options,
    pub warnings: Vec<String>,
    regions: Vec<Range<u64>>,
}

impl<'a> Plan<'a> {
    pub(super) fn new(
        workload: &'a Workload,
        device: &'a Profile,
        options: &'a Options,
    ) -> Result<Self> {
        let extents: Vec<u64> = workload
            .volumes
            .iter()
            .map(|volume| volume.extent)
            .collect();
        let regions = layout::regions(&extents, device)?;
        let mut plan = Self {
            workload,
            device,
            options,
            warnings: workload.warnings.clone(),
            regions,
        };
        for trace in &workload.traces {
            plan.check_trace(trace)
                .map_err(|cause| Error::at(&trace.name, cause))?;
        }
        for (index, flow) in workload.flows.iter().enumerate() {
            plan.load(index)?;
            if let Origin::Job {
                spec,
                clone,
                volume,
            } = &flow.origin
            {
                let room = plan.regions[*volume].end - plan.regions[*volume].start;
                if let Some(wanted) = spec.extent_bytes(*clone).filter(|&wanted| wanted > room) {
                    let name = &flow.name;
                    plan.warnings.push(format!("{name}: its {wanted} bytes were folded into the {room} that it has of the device"));
                }
            }
        }
        for host in &options.hosts {
            let elevator = host.start(&plan.tenants(0..workload.flows.len()))?;
            let notice = elevator.and_then(|elevator| elevator.notice());
            plan.warnings
                .extend(notice.map(|notice| format!("{host}: {notice}")));
        }
        Ok(plan)
    }

    pub(super) fn tenants(&self, flows: Range<usize>) -> Tenants<'_> {
        Tenants {
            device: self.device,
            cgroups: self.workload.flows[flows]
                .iter()
                .map(|flow| &flow.cgroup)
                .collect(),
            weights: &self.workload.weights,
        }
    }

    pub(super) fn load(&self, flow: usize) -> Result<Load<'_>> {
        let asked_depth = self.options.depth.or(self.workload.flows[flow].depth);
        match &self.workload.flows[flow].origin {
            Origin::Job {
                spec,
                clone,
                volume,
            } => {
                let seed =
                    fastrand::Rng::with_seed(self.options.seed ^ (flow as u64) << 32).u64(..);
                Ok(Load {
                    source: Box::new(Generator::new(
                        spec,
                        *clone,
                        self.regions[*volume].clone(),
                        seed,
                    )?),
                    depth: spec.depth,
                    open_loop: false,
                    measured_from: spec.start_delay + spec.ramp,
                })
            }
            Origin::Trace { trace, flow } => {
                let trace = &self.workload.traces[*trace];
                let untimed = trace.summary.format == Format::Iolog2;
                let depth = asked_depth.or(untimed.then_some(1));
                Ok(Load {
                    source: Box::new(Recorded {
                        cursor: trace.spool.cursor(*flow),
                        regions: &self.regions[trace.first_volume..],
                        first: trace.summary.first,
                        stretch: if asked_depth.is_some() {
                            0.0
                        } else {
                            1.0 / self.options.speed
                        },
                    }),
                    depth: depth
                        .unwrap_or(self.device.settings.host.commands_per_queue + HOST_QUEUE),
                    open_loop: depth.is_none(),
                    measured_from: Nanos::ZERO,
                })
            }
        }
    }

    fn check_trace(&mut self, trace: &Trace) -> Result<()> {
        let name = &trace.name;
        if (trace.summary.last - trace.summary.first).0 as f64 / self.options.speed
            > u64::MAX as f64 / 2.0
        {
            return Err(Error::new(
                "at this speed the trace would last for centuries",
            ));
        }
        if trace.summary.format == Format::Iolog2 && self.options.depth.is_none() {
            self.warnings.push(format!(
                "{name}: a version 2 log has no times, so its requests go one after another"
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
