// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What all the readers share: flows, volumes, the choice among events, and warnings.

use rustc_hash::FxHashMap;

use super::record::{Action, Flags, Record, Request, Sink, Source, Summary};
use super::{FlowBy, Format, Options};
use crate::error::{Error, Result};
use crate::{Command, Nanos, Op, MAX_FLOWS};

const MAX_VOLUMES: usize = 1 << 16;
/// A century, which leaves simulated time room to run on.
const MAX_SPAN: Nanos = Nanos(100 * 365 * 86_400 * 1_000_000_000);
const MAX_END: u64 = 1 << 62;
/// Merges get a warning if they took one request in this many.
const MANY_MERGES_ONE_IN: u64 = 10;

struct Sequence {
    least: u64,
    greatest: u64,
    seen: u64,
}

/// What is forgotten when a better kind of event turns up.
#[derive(Default)]
struct Tally {
    flows: FxHashMap<u64, usize>,
    span: Option<(Nanos, Nanos)>,
    events: u64,
    without_data: u64,
    /// Requests that went back to the block layer, whose next D event is not a new request.
    requeued: FxHashMap<(u16, u64), u32>,
}

pub(crate) struct Collector<'a> {
    name: &'a str,
    flow_by: FlowBy,
    sink: &'a mut dyn Sink,
    /// The only kind of event to count, if the user chose one.
    chosen: Option<Action>,
    action: Option<Action>,
    merges: u64,
    tally: Tally,
    volumes: FxHashMap<String, u16>,
    processes: FxHashMap<u32, String>,
    /// Numbers for the processes that have only a name.
    unnumbered: FxHashMap<String, u32>,
    /// By volume and CPU.
    sequences: FxHashMap<(u16, u32), Sequence>,
    reported_drops: u64,
    pub(super) warnings: Vec<String>,
}

impl<'a> Collector<'a> {
    pub(super) fn new(name: &'a str, options: &Options, sink: &'a mut dyn Sink) -> Self {
        Self {
            name,
            flow_by: options.flow_by,
            sink,
            chosen: options.events.map(Action::from),
            action: None,
            merges: 0,
            tally: Tally::default(),
            volumes: FxHashMap::default(),
            processes: FxHashMap::default(),
            unnumbered: FxHashMap::default(),
            sequences: FxHashMap::default(),
            reported_drops: 0,
            warnings: Vec::new(),
        }
    }

    pub(super) fn volume(&mut self, name: &str) -> Result<u16> {
        if let Some(&volume) = self.volumes.get(name) {
            return Ok(volume);
        }
        let volume = u16::try_from(self.volumes.len());
        let volume =
            volume.map_err(|_| Error::new(format!("the limit is {MAX_VOLUMES} volumes")))?;
        self.volumes.insert(name.to_owned(), volume);
        Ok(volume)
    }

    pub(super) fn name_process(&mut self, pid: u32, name: &str) {
        if self.flow_by == FlowBy::Process && !matches!(name, "" | "(null)") {
            self.processes.entry(pid).or_insert_with(|| name.to_owned());
        }
    }

    pub(super) fn process_named(&mut self, name: &str) -> u32 {
        if self.flow_by != FlowBy::Process {
            return 0;
        }
        let next = self.unnumbered.len() as u32;
        *self.unnumbered.entry(name.to_owned()).or_insert(next)
    }

    pub(super) fn dropped(&mut self, count: u64) {
        self.reported_drops = self.reported_drops.saturating_add(count);
    }

    /// Reads a tool's message, which may be one such as `CPU:1 [LOST 40 EVENTS]`.
    pub(super) fn note_losses(&mut self, message: &str) {
        let message = message.to_ascii_lowercase();
        if message.contains("lost") || message.contains("dropped") {
            let counted = message.split(" on cpu").next().unwrap_or_default();
            let mut words = counted.rsplit([' ', '[', ']']);
            self.dropped(words.find_map(|word| word.parse().ok()).unwrap_or(1));
        }
    }

    /// Each CPU numbers its events, so the numbers that never appear count the ones lost.
    pub(super) fn sequence(&mut self, volume: u16, cpu: u32, number: u32) {
        let number = u64::from(number);
        if number > 0 {
            let fresh = Sequence {
                least: number,
                greatest: number,
                seen: 0,
            };
            let sequence = self.sequences.entry((volume, cpu)).or_insert(fresh);
            sequence.least = sequence.least.min(number);
            sequence.greatest = sequence.greatest.max(number);
            sequence.seen += 1;
        }
    }

    /// Whether events of this kind could still count. A merge is only noted.
    pub(super) fn admits(&mut self, action: Action) -> bool {
        match action {
            Action::Merge => {
                self.merges += 1;
                false
            }
            Action::Requeue => self.action == Some(Action::Dispatch),
            _ => Some(action) >= self.action && self.chosen.is_none_or(|chosen| chosen == action),
        }
    }

    /// Takes an event that was admitted, and starts again if it is of a better kind than those so far.
    pub(super) fn block_event(
        &mut self,
        action: Action,
        flags: Flags,
        request: Request,
    ) -> Result<()> {
        let place = (request.volume, request.offset);
        if action == Action::Requeue {
            *self.tally.requeued.entry(place).or_default() += 1;
            return Ok(());
        } else if self.action.replace(action) != Some(action) {
            self.sink.restart();
            self.tally = Tally::default();
        } else if let Some(count @ 1..) = self.tally.requeued.get_mut(&place) {
            *count -= 1;
            return Ok(());
        }
        self.tally.events += 1;
        self.flagged(flags, request)
    }

    /// A request whose operation is in `flags`.
    pub(super) fn flagged(&mut self, flags: Flags, request: Request) -> Result<()> {
        if flags.flush_first {
            self.request(Request {
                op: Op::Flush,
                ..request
            })?;
        }
        match flags.op {
            _ if flags.flush_first && request.bytes == 0 => {}
            Some(op) => self.request(Request { op, ..request })?,
            None => self.tally.without_data += 1,
        }
        Ok(())
    }

    pub(super) fn request(&mut self, request: Request) -> Result<()> {
        let Request {
            time,
            op,
            offset,
            bytes,
            volume,
            ..
        } = request;
        let limit = match op {
            Op::Discard => u32::MAX,
            _ => Command::MAX_TRANSFER_BYTES,
        };
        let command = if op == Op::Flush {
            Command::FLUSH
        } else if bytes == 0 {
            self.tally.without_data += 1;
            return Ok(());
        } else if bytes > limit.into() {
            return Err(Error::new(format!(
                "a request of {bytes} bytes is over the limit of {limit}"
            )));
        } else if offset > MAX_END {
            return Err(Error::new(format!(
                "an offset of {offset} bytes is over the limit of {MAX_END}"
            )));
        } else {
            Command {
                op,
                offset,
                bytes: bytes as u32,
            }
        };
        let (first, last) = self.tally.span.unwrap_or((time, time));
        let (first, last) = (first.min(time), last.max(time));
        if last - first > MAX_SPAN {
            return Err(Error::new(
                "this time is more than 100 years from another in the trace",
            ));
        }
        self.tally.span = Some((first, last));
        let flow = self.flow_of(&request)?;
        self.sink.record(
            flow,
            Record {
                time,
                command,
                volume,
            },
        )
    }

    fn flow_of(&mut self, request: &Request) -> Result<usize> {
        let by = self.flow_by;
        let key = match by {
            FlowBy::File => Some(0),
            FlowBy::Process => request.process.map(u64::from),
            FlowBy::Cgroup => request.cgroup,
            FlowBy::Cpu => request.cpu.map(u64::from),
            FlowBy::Volume => Some(request.volume.into()),
        };
        let key = key.ok_or_else(|| Error::new(format!("this format does not record the {by}")))?;
        let next = self.tally.flows.len();
        match *self.tally.flows.entry(key).or_insert(next) {
            MAX_FLOWS => Err(Error::new(format!(
                "the limit is {MAX_FLOWS} flows, and one for each {by} makes more"
            ))),
            flow => Ok(flow),
        }
    }

    fn flow_name(&self, key: u64) -> String {
        match self.flow_by {
            FlowBy::File => self.name.to_owned(),
            FlowBy::Process if !self.unnumbered.is_empty() => {
                let named = self
                    .unnumbered
                    .iter()
                    .find(|process| u64::from(*process.1) == key);
                named.map_or("unknown", |process| process.0).to_owned()
            }
            FlowBy::Process => {
                let name = self.processes.get(&(key as u32));
                format!("{}[{key}]", name.map_or("unknown", String::as_str))
            }
            FlowBy::Cgroup if key == 0 => "no-cgroup".to_owned(),
            FlowBy::Cgroup => format!("cgroup-{key}"),
            FlowBy::Cpu => format!("cpu-{key}"),
            FlowBy::Volume => {
                let named = self
                    .volumes
                    .iter()
                    .find(|volume| u64::from(*volume.1) == key);
                format!("volume-{}", named.map_or("", |volume| volume.0))
            }
        }
    }

    pub(super) fn finish(mut self, source: Source) -> Result<Summary> {
        let format = source.format;
        let Some((first, last)) = self.tally.span else {
            let cause = match format {
                Format::Blktrace | Format::Blkparse | Format::Ftrace | Format::TraceCmd | Format::Perf => {
                    match self.chosen {
                        Some(chosen) => &format!("no {} event is a read, write, flush or discard", chosen.letter()),
                        None => "no block event that queues, issues or completes a request is a read, write, flush or discard",
                    }
                }
                _ => "the trace holds no requests",
            };
            self.warnings.insert(0, cause.to_owned());
            return Err(Error::at(self.name, self.warnings.join("; ")));
        };
        if self.flow_by == FlowBy::Cgroup && self.tally.flows.keys().all(|&cgroup| cgroup == 0) {
            return Err(Error::at(
                self.name,
                "no event records its cgroup: trace with the kernel's blk_cgroup option on",
            ));
        }
        let gap = |sequence: &Sequence| {
            (sequence.greatest - sequence.least + 1).saturating_sub(sequence.seen)
        };
        let missing: u64 = self.sequences.values().map(gap).sum();
        for (count, what) in [
            (
                self.reported_drops,
                "events were dropped, as the tracer reported",
            ),
            (
                missing,
                "events are missing from the sequence numbers: dropped, or filtered out",
            ),
            (
                self.tally.without_data,
                "requests were left out: they are empty, or no read, write, flush or discard",
            ),
        ] {
            self.warnings
                .extend((count > 0).then(|| format!("{count} {what}")));
        }
        if self.action == Some(Action::Complete) && self.flow_by == FlowBy::Process {
            self.warnings.push(
                "a completion names the process that it interrupted, not the one that asked"
                    .to_owned(),
            );
        }
        let (merges, queued) = (self.merges, self.tally.events);
        let is_by_default = self.action == Some(Action::Queue) && self.chosen.is_none();
        if is_by_default && merges * MANY_MERGES_ONE_IN >= queued {
            self.warnings.push(format!(
                "{merges} of {queued} requests were merged into others before they reached the \
                 drive; --events D reads what it got"
            ));
        }
        if self.action == Some(Action::Insert) {
            self.warnings.push("there are only I events, which the requests that pass the scheduler by do not have".to_owned());
        }
        let mut flow_names = vec![String::new(); self.tally.flows.len()];
        for (&key, &flow) in &self.tally.flows {
            flow_names[flow] = self.flow_name(key);
        }
        Ok(Summary {
            format,
            units: source.units,
            timed: source.timed,
            events: self.action.map(Action::letter),
            flow_names,
            first,
            last,
            warnings: self
                .warnings
                .iter()
                .map(|warning| format!("{}: {warning}", self.name))
                .collect(),
        })
    }
}
