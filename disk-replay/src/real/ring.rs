// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The scratch file as a [`Disk`], through io_uring and by the real clock.

use std::collections::VecDeque;
use std::io;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use io_uring::{opcode, squeue, types, IoUring};
use rustix::io::{Errno, ReadWriteFlags};
use slab::Slab;

use super::buffers::{Buffer, Pool};
use super::Scratch;
use crate::disk::{Disk, Polled};
use crate::error::{Error, Result};
use crate::{Command, Nanos, Op};

/// The most requests in the kernel, and the most bytes unless one request has more. The rest wait
/// here in order, as they would for the block layer's tags.
pub(super) const DEPTH: u32 = 2048;
const MAX_BYTES_IN_FLIGHT: u64 = 256 << 20;

/// What a run did that its results do not show.
#[derive(Clone, Copy, Default)]
pub(super) struct Tally {
    pub bytes_written: u64,
    /// Requests that were not aligned.
    pub widened: u64,
    pub discards: u64,
}

struct Flight {
    tag: usize,
    command: Command,
    /// The kernel's, until the completion has been taken.
    buffer: Buffer,
}

pub(super) struct Ring<'a> {
    pub tally: Tally,
    uring: IoUring,
    scratch: &'a Scratch,
    pool: &'a mut Pool,
    /// The bytes that it may write.
    allowance: u64,
    /// From the first poll, so that setting up a run takes none of its time.
    start: Option<Instant>,
    waiting: VecDeque<(Command, usize)>,
    flights: Slab<Flight>,
    bytes_in_flight: u64,
}

fn refusal(cause: &io::Error) -> Error {
    let advice = match Errno::from_io_error(cause) {
        Some(Errno::PERM | Errno::ACCESS) => {
            "; see the sysctl kernel.io_uring_disabled, and in a container its seccomp profile"
        }
        Some(Errno::NOSYS) => "; the kernel was built without it, or a sandbox hides it",
        Some(Errno::NOMEM) => "; raise 'ulimit -l'",
        _ => "",
    };
    Error::new(format!(
        "replay on a real disk needs io_uring, which is refused here: {cause}{advice}"
    ))
}

pub(super) fn open() -> Result<IoUring> {
    let uring = IoUring::new(DEPTH).map_err(|cause| refusal(&cause))?;
    match uring.params().is_feature_ext_arg() {
        true => Ok(uring),
        false => Err(Error::new(
            "replay on a real disk needs the io_uring of Linux 5.11 or later",
        )),
    }
}

impl<'a> Ring<'a> {
    pub(super) fn new(scratch: &'a Scratch, pool: &'a mut Pool, allowance: u64) -> Result<Self> {
        Ok(Self {
            tally: Tally::default(),
            uring: open()?,
            scratch,
            pool,
            allowance,
            start: None,
            waiting: VecDeque::new(),
            flights: Slab::new(),
            bytes_in_flight: 0,
        })
    }

    /// The command as it can be sent. The file ends on a boundary, so it stays within it.
    fn aligned(&mut self, command: Command) -> Command {
        if matches!(command.op, Op::Flush | Op::Discard) {
            self.tally.discards += u64::from(command.op == Op::Discard);
            return Command {
                bytes: 0,
                ..command
            };
        }
        let alignment = u64::from(self.scratch.alignment);
        let offset = command.offset / alignment * alignment;
        let bytes = (command.end().next_multiple_of(alignment) - offset) as u32;
        self.tally.widened += u64::from(bytes != command.bytes);
        Command {
            offset,
            bytes,
            ..command
        }
    }

    fn has_room(&self, command: &Command) -> bool {
        let bytes = self.bytes_in_flight + u64::from(command.bytes);
        self.flights.is_empty()
            || (self.flights.len() < DEPTH as usize && bytes <= MAX_BYTES_IN_FLIGHT)
    }

    fn launch_waiting(&mut self) -> Result<()> {
        while let Some(&(command, tag)) = self.waiting.front().filter(|next| self.has_room(&next.0))
        {
            self.waiting.pop_front();
            let mut buffer = self.pool.take(command.bytes);
            let slot = self.flights.vacant_entry();
            let entry = entry(self.scratch, &command, &mut buffer).user_data(slot.key() as u64);
            // SAFETY: the entry names the scratch file, which outlives `self`, and at most the first
            // `command.bytes` of `buffer`, which has that many on the heap. The buffer goes into
            // `flights`, where nothing touches it until `land` has taken the entry's completion.
            // `drop` waits for that, or else leaks it.
            let pushed = unsafe { self.uring.submission().push(&entry) };
            pushed.map_err(|cause| Error::at("io_uring", cause))?;
            slot.insert(Flight {
                tag,
                command,
                buffer,
            });
            self.bytes_in_flight += u64::from(command.bytes);
        }
        Ok(())
    }

    /// Takes one completion, if there is any: the tag, or why the request failed.
    fn land(&mut self) -> Option<Result<usize>> {
        let done = self.uring.completion().next()?;
        let Flight {
            tag,
            command,
            buffer,
        } = self.flights.remove(done.user_data() as usize);
        self.pool.give_back(buffer);
        self.bytes_in_flight -= u64::from(command.bytes);
        let cause = match u32::try_from(done.result()) {
            Ok(bytes) if bytes == command.bytes => return Some(Ok(tag)),
            Ok(bytes) => format!("only {bytes} bytes were moved"),
            Err(_) => io::Error::from_raw_os_error(-done.result()).to_string(),
        };
        let Command { op, offset, bytes } = command;
        let verb = match op {
            Op::Read => format!("read {bytes} bytes at {offset} of"),
            Op::Write | Op::WriteFua => format!("write {bytes} bytes at {offset} of"),
            Op::Flush | Op::Discard => "flush".to_owned(),
        };
        Some(Err(self.scratch.failure(verb, cause)))
    }

    /// Sends what is queued, and sleeps for up to `patience` if nothing has completed.
    fn enter(&mut self, patience: Duration) -> Result<()> {
        let entered = if patience.is_zero() {
            self.uring.submit()
        } else {
            let timeout = types::Timespec::from(patience);
            let arguments = types::SubmitArgs::new().timespec(&timeout);
            self.uring.submitter().submit_with_args(1, &arguments)
        };
        match entered.map_err(|cause| (Errno::from_io_error(&cause), cause)) {
            Ok(_) | Err((Some(Errno::TIME | Errno::INTR | Errno::AGAIN | Errno::BUSY), _)) => {
                Ok(())
            }
            Err((_, cause)) => Err(refusal(&cause)),
        }
    }
}

fn entry(scratch: &Scratch, command: &Command, buffer: &mut Buffer) -> squeue::Entry {
    let (file, Command { op, offset, bytes }) = (types::Fd(scratch.file.as_raw_fd()), *command);
    match op {
        Op::Read => opcode::Read::new(file, buffer.as_mut_ptr(), bytes)
            .offset(offset)
            .build(),
        Op::Write | Op::WriteFua => {
            let flags = match op {
                Op::WriteFua => ReadWriteFlags::DSYNC,
                _ => ReadWriteFlags::empty(),
            };
            let write = opcode::Write::new(file, buffer.fresh(bytes as usize).as_ptr(), bytes);
            write.offset(offset).rw_flags(flags.bits() as _).build()
        }
        Op::Flush => opcode::Fsync::new(file)
            .flags(types::FsyncFlags::DATASYNC)
            .build(),
        Op::Discard => opcode::Nop::new().build(),
    }
}

/// A wait with no deadline is made of many of these.
const LONGEST_SLEEP: Duration = Duration::from_secs(60);

impl Disk for Ring<'_> {
    fn submit(&mut self, _now: Nanos, _queue: usize, command: Command, tag: usize) -> Result<()> {
        let command = self.aligned(command);
        if command.op.is_write() {
            if self.tally.bytes_written + u64::from(command.bytes) > self.allowance {
                return Err(Error::new(
                    "the runs have written as much as their limit allows",
                ));
            }
            self.tally.bytes_written += u64::from(command.bytes);
        }
        self.waiting.push_back((command, tag));
        self.launch_waiting()
    }

    fn poll(&mut self, until: Nanos) -> Result<Polled> {
        let start = *self.start.get_or_insert_with(Instant::now);
        let clock = || Nanos(start.elapsed().as_nanos() as u64);
        loop {
            let now = clock();
            // A time that has come goes first, or a busy disk would put it off for ever.
            let is_due = now >= until || (until == Nanos::MAX && self.flights.is_empty());
            let is_ready = is_due || !self.uring.completion().is_empty();
            if !is_ready {
                self.enter(Duration::from_nanos((until - now).0).min(LONGEST_SLEEP))?;
                continue;
            } else if !self.uring.submission().is_empty() {
                self.enter(Duration::ZERO)?;
            }
            let tag = if is_due {
                None
            } else {
                self.land().transpose()?
            };
            self.launch_waiting()?;
            return Ok(Polled { now: clock(), tag });
        }
    }
}

impl Drop for Ring<'_> {
    /// After an error requests are still in flight, and closing the ring does not wait for them.
    fn drop(&mut self) {
        while !self.flights.is_empty() {
            if self.land().is_none() && self.enter(LONGEST_SLEEP).is_err() {
                return std::mem::forget(std::mem::take(&mut self.flights));
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_refusal_says_where_to_look() {
        let message = |errno: Errno| refusal(&errno.into()).to_string();
        assert!(message(Errno::PERM).contains("kernel.io_uring_disabled"));
        assert!(message(Errno::NOSYS).contains("built without it"));
    }

    #[test]
    fn a_request_that_fails_is_named() {
        // The build is on a disk, where the temporary folder may be in memory.
        let program = std::env::current_exe().unwrap();
        let scratch = Scratch::create(program.parent().unwrap(), 1 << 20).unwrap();
        let mut pool = Pool::default();
        let mut ring = Ring::new(&scratch, &mut pool, 0).unwrap();
        let read = Command {
            op: Op::Read,
            offset: 8192,
            bytes: 4096,
        };
        // The file has not been filled, so these lie beyond its end.
        (0..8).for_each(|tag| ring.submit(Nanos::ZERO, 0, read, tag).unwrap());
        let message = ring.poll(Nanos::MAX).err().unwrap().to_string();
        assert!(
            message.starts_with("cannot read 4096 bytes at 8192 of the scratch file in"),
            "{message}"
        );
        assert!(message.ends_with("only 0 bytes were moved"), "{message}");
    }
}
