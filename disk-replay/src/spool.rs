// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Keeps a trace's requests in a temporary file, by flow, and gives them back in order of time.
//!
//! A trace is thus parsed once however many runs use it, can come from a pipe, and need not be
//! sorted. A flow that the device cannot keep up with falls behind in the file and not in memory.

use std::cmp::Reverse;
use std::collections::BinaryHeap;
use std::fs::File;
use std::os::unix::fs::FileExt;

use slab::Slab;

use crate::error::{Error, Result};
use crate::trace::{Record, Sink};
use crate::{Command, Nanos, Op};

const RECORD_BYTES: usize = 24;
const CHUNK_RECORDS: usize = 4096;
/// How much of a chunk is read at a time. Chunks that overlap in time are all read at once.
const BUFFER_RECORDS: usize = 128;

const OPS: [Op; 5] = [Op::Read, Op::Write, Op::WriteFua, Op::Flush, Op::Discard];

fn encode(record: &Record) -> [[u8; 8]; 3] {
    let Command { op, offset, bytes } = record.command;
    let rest = u64::from(bytes) << 32 | u64::from(record.volume) << 16 | op as u64;
    [record.time.0, offset, rest].map(u64::to_ne_bytes)
}

fn decode(words: &[[u8; 8]; 3]) -> Record {
    let [time, offset, rest] = words.map(u64::from_ne_bytes);
    let command = Command {
        op: OPS[usize::from(rest as u8)],
        offset,
        bytes: (rest >> 32) as u32,
    };
    Record {
        time: Nanos(time),
        command,
        volume: (rest >> 16) as u16,
    }
}

fn failed(cause: std::io::Error) -> Error {
    Error::at(
        format!(
            "a temporary file in {} (set TMPDIR to move it)",
            std::env::temp_dir().display()
        ),
        cause,
    )
}

/// Records of one flow, sorted. Chunks order by time, then as they were in the trace.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Chunk {
    first: Nanos,
    position: u64,
    records: usize,
}

#[derive(Default)]
struct Flow {
    unwritten: Vec<Record>,
    chunks: Vec<Chunk>,
}

pub(super) struct Spool {
    file: File,
    length: u64,
    flows: Vec<Flow>,
    /// By volume, the greatest offset plus length.
    pub extents: Vec<u64>,
}

impl Spool {
    pub(super) fn new() -> Result<Self> {
        Ok(Self {
            file: tempfile::tempfile().map_err(failed)?,
            length: 0,
            flows: Vec::new(),
            extents: Vec::new(),
        })
    }

    /// Ends the writing.
    pub(super) fn seal(&mut self) -> Result<()> {
        for flow in 0..self.flows.len() {
            self.write_chunk(flow)?;
            self.flows[flow].unwritten = Vec::new();
            self.flows[flow].chunks.sort();
        }
        Ok(())
    }

    pub(super) fn records(&self) -> u64 {
        self.length / RECORD_BYTES as u64
    }

    pub(super) fn cursor(&self, flow: usize) -> Cursor<'_> {
        Cursor {
            file: &self.file,
            unopened: &self.flows[flow].chunks,
            open: Slab::new(),
            order: BinaryHeap::new(),
        }
    }

    fn write_chunk(&mut self, flow: usize) -> Result<()> {
        let Flow { unwritten, chunks } = &mut self.flows[flow];
        unwritten.sort_by_key(|record| record.time);
        let Some(first) = unwritten.first() else {
            return Ok(());
        };
        chunks.push(Chunk {
            first: first.time,
            position: self.length,
            records: unwritten.len(),
        });
        let encoded: Vec<_> = unwritten.drain(..).map(|record| encode(&record)).collect();
        let bytes = encoded.as_flattened().as_flattened();
        self.file.write_all_at(bytes, self.length).map_err(failed)?;
        self.length += bytes.len() as u64;
        Ok(())
    }
}

impl Sink for Spool {
    fn record(&mut self, flow: usize, record: Record) -> Result<()> {
        let volume = usize::from(record.volume);
        self.extents.resize(self.extents.len().max(volume + 1), 0);
        self.extents[volume] = self.extents[volume].max(record.command.end());
        self.flows
            .resize_with(self.flows.len().max(flow + 1), Flow::default);
        self.flows[flow].unwritten.push(record);
        if self.flows[flow].unwritten.len() == CHUNK_RECORDS {
            self.write_chunk(flow)?;
        }
        Ok(())
    }

    fn restart(&mut self) {
        self.length = 0;
        self.flows.clear();
        self.extents.clear();
    }
}

/// A chunk that is being read.
struct Open {
    unread: Chunk,
    /// Next last.
    buffered: Vec<Record>,
}

impl Open {
    fn peek(&mut self, file: &File) -> Result<Option<Nanos>> {
        if self.buffered.is_empty() && self.unread.records > 0 {
            let mut encoded = [[[0; 8]; 3]; BUFFER_RECORDS];
            let encoded = &mut encoded[..self.unread.records.min(BUFFER_RECORDS)];
            let bytes = encoded.as_flattened_mut().as_flattened_mut();
            file.read_exact_at(bytes, self.unread.position)
                .map_err(failed)?;
            self.unread.position += (encoded.len() * RECORD_BYTES) as u64;
            self.unread.records -= encoded.len();
            self.buffered.extend(encoded.iter().rev().map(decode));
        }
        Ok(self.buffered.last().map(|record| record.time))
    }
}

/// Merges a flow's chunks, opening each only when its time has come.
pub(super) struct Cursor<'a> {
    file: &'a File,
    unopened: &'a [Chunk],
    open: Slab<Open>,
    /// The next time of each open chunk, its position in the file, and its place in `open`.
    order: BinaryHeap<Reverse<(Nanos, u64, usize)>>,
}

impl Cursor<'_> {
    pub(super) fn next(&mut self) -> Result<Option<Record>> {
        if let Some((&chunk, later)) = self.unopened.split_first() {
            if self
                .order
                .peek()
                .is_none_or(|next| (chunk.first, chunk.position, 0) < next.0)
            {
                let mut open = Open {
                    unread: chunk,
                    buffered: Vec::new(),
                };
                open.peek(self.file)?;
                self.order.push(Reverse((
                    chunk.first,
                    chunk.position,
                    self.open.insert(open),
                )));
                self.unopened = later;
            }
        }
        let Some(Reverse((_, position, place))) = self.order.pop() else {
            return Ok(None);
        };
        let record = self.open[place].buffered.pop();
        match self.open[place].peek(self.file)? {
            Some(time) => self.order.push(Reverse((time, position, place))),
            None => drop(self.open.remove(place)),
        }
        Ok(record)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn records_come_back_sorted_with_ties_in_their_first_order() {
        let mut rng = fastrand::Rng::with_seed(1);
        for disorder in [1, 50, 100_000] {
            let mut spool = Spool::new().unwrap();
            let mut expected = [Vec::new(), Vec::new()];
            for index in 0..30_000 {
                let command = Command {
                    op: OPS[rng.usize(..5)],
                    offset: index,
                    bytes: rng.u32(..),
                };
                let time = Nanos(index / 10 + rng.u64(..disorder));
                let (flow, record) = (
                    rng.usize(..2),
                    Record {
                        time,
                        command,
                        volume: rng.u16(..),
                    },
                );
                spool.record(flow, record).unwrap();
                expected[flow].push(record);
            }
            spool.seal().unwrap();
            for (flow, expected) in expected.iter_mut().enumerate() {
                expected.sort_by_key(|record| record.time);
                let mut cursor = spool.cursor(flow);
                assert!(std::iter::from_fn(|| cursor.next().unwrap()).eq(expected.iter().copied()));
            }
        }
    }
}
