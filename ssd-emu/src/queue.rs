// SPDX-License-Identifier: GPL-2.0 OR MIT

//! One ublk queue, served by one thread.
//!
//! Data moves when a request arrives. The completion is then held until the model gives it.

use std::io;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use io_uring::types::{SubmitArgs, Timespec};
use libublk::helpers::IoBuf;
use libublk::io::{with_task_io_ring, BufDescList, UblkDev, UblkIOCtx, UblkQueue};
use libublk::{sys, BufDesc, UblkError, UblkIORes};
use nix::errno::Errno;
use ssd_emu::{Pacer, Store};
use ssd_model::{Command, Op};

/// How long a queue with nothing to do waits before it checks that the device is still there.
const IDLE_WAIT: Duration = Duration::from_secs(1);

/// What all the queues share.
pub(crate) struct Disk {
    pub start: Instant,
    pub pacer: Mutex<Pacer>,
    pub store: Store,
}

impl Disk {
    pub(crate) fn pacer(&self) -> MutexGuard<'_, Pacer> {
        self.pacer.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

fn command(request: &sys::ublksrv_io_desc) -> Option<Command> {
    let op = match request.op_flags & 0xff {
        sys::UBLK_IO_OP_READ => Op::Read,
        sys::UBLK_IO_OP_WRITE if request.op_flags & sys::UBLK_IO_F_FUA != 0 => Op::WriteFua,
        sys::UBLK_IO_OP_WRITE => Op::Write,
        sys::UBLK_IO_OP_DISCARD => Op::Discard,
        sys::UBLK_IO_OP_FLUSH => return Some(Command::FLUSH),
        _ => return None,
    };
    Some(Command {
        op,
        offset: request.start_sector << 9,
        bytes: request.nr_sectors.checked_mul(512)?,
    })
}

struct Server<'a> {
    disk: &'a Disk,
    queue: UblkQueue<'a>,
    /// By tag.
    buffers: Vec<IoBuf<u8>>,
    /// By tag, the bytes moved or a negative errno.
    results: Vec<i32>,
}

impl Server<'_> {
    fn index(&self) -> usize {
        self.queue.get_qid().into()
    }

    fn start(&mut self, now: Duration, tag: u16) -> Result<(), UblkError> {
        let command = match command(self.queue.get_iod(tag)) {
            Some(command)
                if self
                    .disk
                    .pacer()
                    .submit(now, self.index(), tag, command)
                    .is_ok() =>
            {
                command
            }
            _ => {
                self.results[usize::from(tag)] = -(Errno::EINVAL as i32);
                return self.complete(tag);
            }
        };
        let applied = self
            .disk
            .store
            .apply(&command, self.buffers[usize::from(tag)].as_mut_slice());
        self.results[usize::from(tag)] = match applied {
            Ok(()) if command.op == Op::Discard => 0,
            Ok(()) => command.bytes as i32,
            Err(error) => -error.raw_os_error().unwrap_or(Errno::EIO as i32),
        };
        Ok(())
    }

    fn complete(&self, tag: u16) -> Result<(), UblkError> {
        let buffer = BufDesc::Slice(self.buffers[usize::from(tag)].as_slice());
        let result = UblkIORes::Result(self.results[usize::from(tag)]);
        self.queue.complete_io_cmd_unified(tag, buffer, Ok(result))
    }

    /// Sends the completions, and waits for a request or for `wait` to pass.
    fn wait(&self, wait: Duration) -> Result<(), UblkError> {
        let timeout = Timespec::from(wait);
        let is_harmless = |error: &io::Error| {
            matches!(
                error.raw_os_error().map(Errno::from_raw),
                Some(Errno::ETIME | Errno::EINTR)
            )
        };
        with_task_io_ring(|ring| {
            match ring
                .submitter()
                .submit_with_args(1, &SubmitArgs::new().timespec(&timeout))
            {
                Err(error) if !is_harmless(&error) => Err(error.into()),
                _ => Ok(()),
            }
        })
    }

    fn run(&mut self) -> Result<(), UblkError> {
        let mut tags = Vec::new();
        loop {
            let arrived = |user_data, event: &io_uring::cqueue::Entry, _| {
                if event.result() == sys::UBLK_IO_RES_OK as i32 {
                    tags.push(UblkIOCtx::user_data_to_tag(user_data) as u16);
                }
            };
            let reaped = self.queue.flush_and_wake_io_tasks(arrived, 0);
            let now = self.disk.start.elapsed();
            tags.drain(..).try_for_each(|tag| self.start(now, tag))?;

            let next =
                self.disk
                    .pacer()
                    .collect(self.disk.start.elapsed(), self.index(), &mut tags);
            let idle = next.is_none() && tags.is_empty();
            tags.drain(..).try_for_each(|tag| self.complete(tag))?;
            match reaped {
                Err(UblkError::QueueIsDown) if idle => return Ok(()),
                Ok(_) if idle && self.queue.is_stopping() => self.wait(Duration::from_millis(1))?,
                Ok(_) | Err(UblkError::QueueIsDown) => {
                    self.wait(
                        next.map_or(IDLE_WAIT, |at| at.saturating_sub(self.disk.start.elapsed())),
                    )?;
                }
                Err(error) => return Err(error),
            }
        }
    }
}

/// Serves a queue until the device stops.
pub(crate) fn serve(disk: &Disk, device: &UblkDev, queue: u16) -> Result<(), UblkError> {
    let buffers = device.alloc_queue_io_bufs();
    let queue = UblkQueue::new(queue, device)?
        .submit_fetch_commands_unified(BufDescList::Slices(Some(&buffers)))?;
    Server {
        disk,
        queue,
        results: vec![0; buffers.len()],
        buffers,
    }
    .run()
}
