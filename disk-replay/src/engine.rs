// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One run: some flows on a disk, until all are done.

use std::collections::BTreeMap;

use io_readers::job::Planned;
use sched_sim::Receipt;
use slab::Slab;

use super::disk::Disk;
use super::host::{Elevator, Sender, NO_HOST};
use super::measure::{Measured, Meter};
use super::observer::{Request, RunObserver};
use super::order::Order;
use super::plan::{Load, Plan};
use super::program::{Progress, Turn};
use super::watch::{Watch, Watched};
use super::HostScheduler;
use crate::error::{Error, Result};
use crate::timers::Timers;
use crate::{Command, Counters, Nanos, Op, Scheduler};

pub(super) struct Task<'a> {
    pub host: &'a HostScheduler,
    pub scheduler: &'a Scheduler,
    /// The numbers of the flows that take part.
    pub flows: Vec<usize>,
    pub is_observed: bool,
}

impl<'a> Task<'a> {
    /// Every flow, under the schedulers of the common baseline.
    pub(super) fn baseline(plan: &Plan<'a>) -> Self {
        Self {
            host: &NO_HOST,
            scheduler: &plan.options.baseline,
            flows: (0..plan.workload.flows.len()).collect(),
            is_observed: false,
        }
    }
}

pub(super) struct Outcome {
    /// The numbers of the flows that took part, and what each got.
    members: Vec<usize>,
    pub flows: Vec<Measured>,
    /// By flow, for programs that go as fast as they can.
    progress: Vec<Option<Progress>>,
    /// By the tenant's number.
    pub tenants: BTreeMap<usize, Watched>,
    /// By flow, how long it ran, if another's `exitall` ended it.
    pub lifetimes: Vec<Option<Nanos>>,
    /// By flow, what the host's scheduler takes its cgroup to have lost.
    lost: Vec<Option<Nanos>>,
    pub flash: Counters,
    /// Bytes programmed ÷ bytes that the host wrote, if there are both.
    pub byte_amplification: Option<f64>,
    pub bytes_written: u64,
    pub duration: Nanos,
}

impl Outcome {
    fn place(&self, flow: usize) -> usize {
        self.members.partition_point(|&other| other < flow)
    }

    /// What a flow got, by its number in the workload.
    pub(super) fn flow(&self, flow: usize) -> &Measured {
        &self.flows[self.place(flow)]
    }

    pub(super) fn lost(&self, flow: usize) -> Option<Nanos> {
        self.lost[self.place(flow)]
    }

    pub(super) fn progress(&self, flow: usize) -> Option<&Progress> {
        self.progress[self.place(flow)].as_ref()
    }
}

struct Flow<'a> {
    /// Its tenant's place among the watches.
    watch: usize,
    is_judged: bool,
    load: Load<'a>,
    next: Option<Planned>,
    began: Nanos,
    /// How long after it began it must end.
    lifetime: Option<Nanos>,
    ended: bool,
    outstanding: u32,
    meter: Meter,
}

struct Outstanding {
    sender: Sender,
    command: Command,
    start: Nanos,
    dispatched: Nanos,
}

struct Engine<'a, D> {
    now: Nanos,
    disk: &'a mut D,
    elevator: Option<Box<dyn Elevator>>,
    observer: Option<Box<dyn RunObserver + 'a>>,
    flows: Vec<Flow<'a>>,
    watches: Vec<Watch>,
    order: Order<'a>,
    /// For each flow, when its next request is due.
    timers: Timers,
    outstanding: Slab<Outstanding>,
    /// By tag, once the host's scheduler has dispatched the request.
    receipts: Vec<Option<Receipt>>,
    /// With the ramps, as the flash counts them too.
    bytes_written: u64,
}

impl<D: Disk> Engine<'_, D> {
    /// A flow's next request, if it is due and the flow has room.
    fn take_due(&mut self, index: usize) -> Result<Option<Outstanding>> {
        let dispatched = self.now;
        let flow = &mut self.flows[index];
        if flow.ended || !self.order.may_issue(index) {
            return Ok(None);
        }
        let request = |thread, command, start| Outstanding {
            sender: Sender {
                flow: index,
                thread,
            },
            command,
            start,
            dispatched,
        };
        let stream = match &mut flow.load {
            Load::Stream(stream) if flow.outstanding == stream.depth => return Ok(None),
            Load::Stream(stream) => stream,
            Load::Program(threads) => {
                match threads.next(self.now) {
                    Turn::End => flow.ended = true,
                    Turn::Sleep(until) => self.timers.set(index, until),
                    Turn::Send {
                        command,
                        thread,
                        moves,
                    } => {
                        let request = request(thread, command, self.now);
                        if let Some(elevator) = self.elevator.as_mut().filter(|_| moves) {
                            elevator.renew(request.sender);
                        }
                        return Ok(Some(request));
                    }
                }
                return Ok(None);
            }
        };
        let next = match flow.next.take() {
            None => stream.source.next(self.now)?,
            waiting => waiting,
        };
        let Some(Planned {
            mut at,
            pause,
            command,
        }) = next
        else {
            flow.ended = true;
            return Ok(None);
        };
        if let Some(span) = pause {
            if flow.outstanding > 0 {
                flow.next = Some(Planned { at, pause, command });
                return Ok(None);
            }
            at = at.max(self.now + span);
        }
        if flow
            .lifetime
            .is_some_and(|span| at.max(self.now) >= flow.began + span)
        {
            flow.ended = true;
            return Ok(None);
        } else if at > self.now {
            flow.next = Some(Planned {
                at,
                pause: None,
                command,
            });
            self.timers.set(index, at);
            return Ok(None);
        }
        let start = if stream.open_loop { at } else { self.now };
        let due = request(0, command, start);
        for &other in self.order.issued(index) {
            self.timers.set(other, self.now);
        }
        Ok(Some(due))
    }

    /// Starts a flow when its time has come, issues what is due, and tells the others of its end.
    fn advance(&mut self, index: usize) -> Result<()> {
        if self.order.start(index) {
            let flow = &mut self.flows[index];
            flow.began = self.now;
            flow.meter.measured_from = match &mut flow.load {
                Load::Stream(stream) => stream.source.start(self.now),
                Load::Program(_) => self.now,
            };
        }
        self.issue(index)?;
        if self.flows[index].ended && self.flows[index].outstanding == 0 {
            for (other, ends) in self.order.finish(index) {
                let flow = &mut self.flows[other];
                if ends && !flow.ended {
                    (flow.ended, flow.lifetime) = (true, Some(self.now - flow.began));
                }
                self.timers.set(other, self.now);
            }
        }
        Ok(())
    }

    fn issue(&mut self, flow: usize) -> Result<()> {
        while let Some(request) = self.take_due(flow)? {
            let Outstanding {
                sender, command, ..
            } = request;
            let tag = self.outstanding.insert(request);
            self.flows[flow].outstanding += 1;
            self.watches[self.flows[flow].watch].sent(self.now);
            match &mut self.elevator {
                Some(elevator) => {
                    if let Some(observer) = &mut self.observer {
                        observer.queued(flow, self.now);
                    }
                    elevator.arrive(self.now, sender, &command, tag);
                    self.dispatch()?;
                }
                None => self.disk.submit(self.now, flow, command, tag)?,
            }
        }
        Ok(())
    }

    fn dispatch(&mut self) -> Result<()> {
        while let Some((tag, receipt)) = self
            .elevator
            .as_mut()
            .and_then(|elevator| elevator.dispatch(self.now))
        {
            let request = &mut self.outstanding[tag];
            request.dispatched = self.now;
            self.receipts.resize(self.receipts.len().max(tag + 1), None);
            self.receipts[tag] = Some(receipt);
            if let Some(observer) = &mut self.observer {
                observer.dispatched(request.sender.flow, self.now);
            }
            self.disk
                .submit(self.now, request.sender.flow, request.command, tag)?;
        }
        Ok(())
    }

    fn complete(&mut self, tag: usize) -> Result<()> {
        let request = self.outstanding.remove(tag);
        if let Some(observer) = &mut self.observer {
            observer.ended(&Request {
                flow: request.sender.flow,
                command: request.command,
                start: request.start,
                dispatched: request.dispatched,
                end: self.now,
            })?;
        }
        let flow = &mut self.flows[request.sender.flow];
        flow.outstanding -= 1;
        if matches!(request.command.op, Op::Write | Op::WriteFua) {
            self.bytes_written += u64::from(request.command.bytes);
        }
        flow.meter.record(&request.command, request.start, self.now);
        let watch = &mut self.watches[flow.watch];
        watch.ended(self.now);
        let wait = match &mut flow.load {
            Load::Stream(_) => Some(self.now - request.start),
            Load::Program(threads) => {
                threads.complete(request.sender.thread, request.start, self.now)
            }
        };
        if let Some(wait) = wait.filter(|_| flow.is_judged) {
            watch.waited(wait);
        }
        let receipt = self.receipts.get_mut(tag).and_then(Option::take);
        if let Some((elevator, receipt)) = self.elevator.as_mut().zip(receipt) {
            elevator.complete(self.now, receipt);
            self.dispatch()?;
        }
        self.advance(request.sender.flow)
    }

    fn run(&mut self) -> Result<()> {
        (0..self.flows.len()).try_for_each(|flow| self.advance(flow))?;
        loop {
            let (due, flow) = self.timers.first();
            if due == Nanos::MAX && self.outstanding.is_empty() {
                return Ok(());
            }
            let deadline = self
                .elevator
                .as_ref()
                .map_or(Nanos::MAX, |elevator| elevator.deadline());
            let until = due.min(deadline).max(self.now);
            let polled = self.disk.poll(until)?;
            self.now = polled.now;
            if let Some(tag) = polled.tag {
                self.complete(tag)?;
            } else if until == Nanos::MAX {
                return Err(Error::new(format!(
                    "{} requests were never served",
                    self.outstanding.len()
                )));
            } else if due <= deadline {
                self.timers.set(flow, Nanos::MAX);
                self.advance(flow)?;
            } else if let Some(elevator) = &mut self.elevator {
                elevator.timer(self.now);
                self.dispatch()?;
            }
        }
    }
}

pub(super) fn run(plan: &Plan, task: &Task, disk: &mut impl Disk) -> Result<Outcome> {
    let jobs: Vec<_> = task
        .flows
        .iter()
        .map(|&flow| plan.workload.job_of(flow))
        .collect();
    let is_everyone = task.flows.len() == plan.workload.flows.len();
    let mut tenants = Vec::new();
    let mut watch_of = vec![0; plan.workload.flows.len()];
    for (number, tenant) in plan.tenants.iter().enumerate() {
        let takes_part = |flow| task.flows.binary_search(flow).is_ok();
        if tenant.flows.iter().any(takes_part) {
            (tenant.flows.iter()).for_each(|&flow| watch_of[flow] = tenants.len());
            tenants.push(number);
        }
    }
    let start = |&flow: &usize| {
        Ok(Flow {
            watch: watch_of[flow],
            is_judged: plan.workload.is_judged(flow),
            load: plan.load(flow)?,
            next: None,
            began: Nanos::MAX,
            lifetime: plan
                .lifetimes
                .get(flow)
                .filter(|_| !is_everyone)
                .copied()
                .flatten(),
            ended: false,
            outstanding: 0,
            meter: Meter::new(),
        })
    };
    let observer = plan
        .options
        .observer
        .as_deref()
        .filter(|_| task.is_observed);
    let observer = observer.map(|observer| {
        let names: Vec<_> = plan
            .workload
            .flows
            .iter()
            .map(|it| it.name.as_str())
            .collect();
        observer.begin(&task.host.to_string(), &task.scheduler.to_string(), &names)
    });
    let mut engine = Engine {
        observer,
        now: Nanos::ZERO,
        disk,
        elevator: task.host.start(&plan.sharers(task.flows.clone()))?,
        flows: task.flows.iter().map(start).collect::<Result<_>>()?,
        watches: tenants.iter().map(|_| Watch::new()).collect(),
        order: Order::new(&jobs),
        timers: Timers::new(task.flows.len()),
        outstanding: Slab::new(),
        receipts: Vec::new(),
        bytes_written: 0,
    };
    engine.run()?;
    engine
        .observer
        .take()
        .map(RunObserver::finish)
        .transpose()?;
    let mut progress = vec![None; task.flows.len()];
    for (flow, progress) in engine.flows.iter().zip(&mut progress) {
        if let (Load::Program(threads), true) = (&flow.load, flow.is_judged) {
            engine.watches[flow.watch].still_waits(threads.longest_unfinished());
            *progress = threads.progress();
        }
    }
    let watched = engine.watches.iter().map(Watch::finish);
    let flash = engine.disk.counters();
    let pages = flash.host_pages_written + flash.pages_moved + flash.translation_writes;
    let programmed = pages as f64 * f64::from(plan.shape.page_bytes);
    let written = engine.bytes_written;
    Ok(Outcome {
        members: task.flows.clone(),
        progress,
        tenants: tenants.into_iter().zip(watched).collect(),
        flows: (engine.flows.iter().enumerate())
            .map(|(queue, flow)| flow.meter.finish(engine.disk.mean_turnaround(queue)))
            .collect(),
        lifetimes: engine.flows.iter().map(|flow| flow.lifetime).collect(),
        lost: (0..task.flows.len())
            .map(|flow| engine.elevator.as_ref()?.lost(flow))
            .collect(),
        flash,
        byte_amplification: (pages > 0 && written > 0).then(|| programmed / written as f64),
        bytes_written: written,
        duration: engine.now,
    })
}
