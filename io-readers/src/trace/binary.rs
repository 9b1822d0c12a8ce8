// SPDX-License-Identifier: GPL-2.0 OR MIT

//! blktrace's binary records: `blk_io_trace` (version 7) and `blk_io_trace2` (version 8).

use std::io::{BufReader, Read};

use super::collector::Collector;
use super::number::{sectors_to_bytes, HEADROOM};
use super::record::{Action, Flags, Request};
use crate::error::{Error, Result};
use crate::input::Input;
use crate::{Nanos, Op};

const MAGIC: u32 = 0x6561_7400;
const VERSION_7_BYTES: usize = 48;
const VERSION_8_BYTES: usize = 64;

// The low 16 bits of the action.
const QUEUE: u64 = 1;
const BACK_MERGE: u64 = 2;
const FRONT_MERGE: u64 = 3;
const REQUEUE: u64 = 6;
const ISSUE: u64 = 7;
const COMPLETE: u64 = 8;
const INSERT: u64 = 12;
const NOTIFY_PROCESS: u64 = 0;
const HAS_CGROUP: u64 = 1 << 8;

// The categories above them. `FLUSH` is the bit that once marked a barrier.
const WRITE: u64 = 1 << 17;
const FLUSH: u64 = 1 << 18;
const PASS_THROUGH: u64 = 1 << 25;
const NOTIFY: u64 = 1 << 26;
const DISCARD: u64 = 1 << 29;
const FUA: u64 = 1 << 31;
/// Zone management and write-zeroes, in version 8.
const NO_TRANSFER: u64 = 0x3f << 33;

/// The bytes of a record, in the byte order of the machine that made it.
#[derive(Clone, Copy)]
struct Fields<'a> {
    bytes: &'a [u8],
    big_endian: bool,
}

impl Fields<'_> {
    fn get(self, at: usize, width: usize) -> u64 {
        let field = self.bytes[at..at + width].iter();
        let push = |value: u64, &byte: &u8| value << 8 | u64::from(byte);
        if self.big_endian {
            field.fold(0, push)
        } else {
            field.rfold(0, push)
        }
    }
}

/// Whether the record is big-endian, and its version.
fn identify(bytes: &[u8]) -> Option<(bool, u8)> {
    let magic = *bytes.first_chunk()?;
    let orders = [
        (false, u32::from_le_bytes(magic)),
        (true, u32::from_be_bytes(magic)),
    ];
    let (big_endian, magic) = orders.into_iter().find(|order| order.1 & !0xff == MAGIC)?;
    Some((big_endian, magic as u8))
}

pub(super) fn recognises(head: &[u8]) -> bool {
    // The magic reads "eat", and a text could begin so. A record has zero bytes; a text has none.
    identify(head).is_some_and(|(_, version)| version < b' ' || head.contains(&0))
}

struct Event<'a> {
    fields: Fields<'a>,
    action: u64,
    pid: u32,
    device: u32,
    cpu: u32,
    payload_at: usize,
}

impl<'a> Event<'a> {
    fn new(fields: Fields<'a>, header_bytes: usize) -> Self {
        let (action, pid, rest) = match header_bytes {
            VERSION_7_BYTES => (fields.get(28, 4), fields.get(32, 4), 36),
            _ => (fields.get(32, 8), fields.get(28, 4), 40),
        };
        Self {
            fields,
            action,
            pid: pid as u32,
            device: fields.get(rest, 4) as u32,
            cpu: fields.get(rest + 4, 4) as u32,
            payload_at: header_bytes,
        }
    }

    fn flags(&self) -> Flags {
        let has = |bits| self.action & bits != 0;
        let op = match () {
            () if has(PASS_THROUGH | NO_TRANSFER) => None,
            () if has(DISCARD) => Some(Op::Discard),
            () if has(WRITE) && has(FUA) => Some(Op::WriteFua),
            () if has(WRITE) => Some(Op::Write),
            () => Some(Op::Read),
        };
        Flags {
            op,
            flush_first: has(FLUSH),
        }
    }

    /// The cgroup's ID, which comes before the rest of the payload, or 0.
    fn take_cgroup(&mut self) -> u64 {
        if self.action & HAS_CGROUP == 0 || self.fields.bytes.len() < self.payload_at + 8 {
            return 0;
        }
        self.payload_at += 8;
        self.fields.get(self.payload_at - 8, 8)
    }

    fn milestone(mut self) -> Option<Milestone> {
        let (code, bytes) = (self.action & 0xff, self.fields.get(24, 4));
        let is_transfer = self.action & (NOTIFY | PASS_THROUGH | NO_TRANSFER) == 0 && bytes > 0;
        (is_transfer && [QUEUE, COMPLETE].contains(&code)).then(|| Milestone {
            time: Nanos(self.fields.get(8, 8)),
            completes: code == COMPLETE,
            stream: Stream {
                device: self.device,
                cgroup: self.take_cgroup(),
                writes: self.action & WRITE != 0,
            },
            sector: self.fields.get(16, 8),
            bytes,
        })
    }

    fn deliver(mut self, volume: u16, collector: &mut Collector) -> Result<()> {
        let cgroup = self.take_cgroup();
        let code = self.action & 0xff;
        if self.action & NOTIFY != 0 {
            if code == NOTIFY_PROCESS {
                let name = self.fields.bytes[self.payload_at..]
                    .split(|&byte| byte == 0)
                    .next();
                collector
                    .name_process(self.pid, &String::from_utf8_lossy(name.unwrap_or_default()));
            }
            return Ok(());
        }
        collector.sequence(volume, self.cpu, self.fields.get(4, 4) as u32);
        let action = match code {
            QUEUE => Action::Queue,
            BACK_MERGE | FRONT_MERGE => Action::Merge,
            ISSUE => Action::Dispatch,
            COMPLETE => Action::Complete,
            INSERT => Action::Insert,
            REQUEUE => Action::Requeue,
            _ => return Ok(()),
        };
        if !collector.admits(action) {
            return Ok(());
        }
        let (flags, bytes) = (self.flags(), self.fields.get(24, 4));
        // A request without data can have any sector, often all ones.
        let offset = match flags.op {
            Some(_) if bytes > 0 => sectors_to_bytes(self.fields.get(16, 8))?,
            _ => 0,
        };
        let request = Request {
            process: Some(self.pid),
            cpu: Some(self.cpu),
            cgroup: Some(cgroup),
            ..Request::new(
                // In blkparse's dump an event can lie before zero.
                Nanos(self.fields.get(8, 8).wrapping_add(HEADROOM.0)),
                Op::Read,
                offset,
                bytes,
                volume,
            )
        };
        collector.block_event(action, flags, request)
    }
}

struct Records<R> {
    reader: R,
    bytes: Vec<u8>,
    /// The latest device, and its volume.
    device: Option<(u32, u16)>,
}

impl<R: Read> Records<R> {
    /// Reads on until the record has `length` bytes, and returns whether it has.
    fn fill(&mut self, length: usize) -> Result<bool> {
        let mut more = self
            .reader
            .by_ref()
            .take((length - self.bytes.len()) as u64);
        more.read_to_end(&mut self.bytes).map_err(Error::new)?;
        Ok(self.bytes.len() == length)
    }

    /// Reads one record, or returns none and leaves in `bytes` what there was of it.
    fn next(&mut self) -> Result<Option<Event<'_>>> {
        self.bytes.clear();
        if !self.fill(VERSION_7_BYTES)? {
            return Ok(None);
        }
        let (big_endian, header_bytes, length_at) = match identify(&self.bytes) {
            Some((big_endian, 7)) => (big_endian, VERSION_7_BYTES, 46),
            Some((big_endian, 8)) => (big_endian, VERSION_8_BYTES, 50),
            Some((_, version)) => {
                return Err(Error::new(format!(
                    "the record has version {version}, and this program reads 7 and 8"
                )));
            }
            None => {
                return Err(Error::new(
                    "this is not a blktrace record: its magic number is wrong",
                ))
            }
        };
        if !self.fill(header_bytes)? {
            return Ok(None);
        }
        let payload_bytes = Fields {
            bytes: &self.bytes,
            big_endian,
        }
        .get(length_at, 2);
        if !self.fill(header_bytes + payload_bytes as usize)? {
            return Ok(None);
        }
        let fields = Fields {
            bytes: &self.bytes,
            big_endian,
        };
        Ok(Some(Event::new(fields, header_bytes)))
    }

    /// Delivers one record, and returns whether there was one.
    fn deliver(&mut self, collector: &mut Collector) -> Result<bool> {
        let latest = self.device;
        let Some(event) = self.next()? else {
            return Ok(false);
        };
        let device = event.device;
        let volume = match latest {
            Some((latest, volume)) if latest == device => volume,
            _ => collector.volume(&format!("{},{}", device >> 20, device & 0xf_ffff))?,
        };
        event.deliver(volume, collector)?;
        self.device = Some((device, volume));
        Ok(true)
    }
}

/// The requests that the kernel can merge with each other.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Stream {
    device: u32,
    pub cgroup: u64,
    writes: bool,
}

/// The start or the end of a transfer. They sort by time.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Milestone {
    pub time: Nanos,
    pub completes: bool,
    pub stream: Stream,
    pub sector: u64,
    pub bytes: u64,
}

/// The milestones in one file.
pub(super) struct Milestones {
    name: String,
    records: Records<BufReader<Box<dyn Read>>>,
}

impl Milestones {
    pub(super) fn new(input: Input<'static>) -> Self {
        Self {
            name: input.name.clone(),
            records: Records {
                reader: BufReader::new(Box::new(input.bytes())),
                bytes: Vec::new(),
                device: None,
            },
        }
    }

    pub(super) fn next(&mut self) -> Result<Option<Milestone>> {
        while let Some(event) = self
            .records
            .next()
            .map_err(|cause| Error::at(&self.name, cause))?
        {
            if let Some(milestone) = event.milestone() {
                return Ok(Some(milestone));
            }
        }
        Ok(None)
    }
}

pub(super) fn read(input: Input, collector: &mut Collector) -> Result<()> {
    let (name, cut_off) = (input.name.clone(), input.cut_off());
    let mut records = Records {
        reader: BufReader::with_capacity(1 << 16, input.bytes()),
        bytes: Vec::new(),
        device: None,
    };
    let (mut count, mut position) = (0u64, 0);
    let place = |count, position| format!("{name}: record {} at byte {position}", count + 1);
    while records
        .deliver(collector)
        .map_err(|cause| Error::at(place(count, position), cause))?
    {
        count += 1;
        position += records.bytes.len();
    }
    if !records.bytes.is_empty() || cut_off.get() {
        let left = records.bytes.len();
        collector.warnings.push(format!(
            "{name} is cut off after {count} records: its last {left} bytes were left out"
        ));
    }
    Ok(())
}
