// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The one file that a replay on real storage touches.

use std::fmt::Display;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::{Path, PathBuf};

use rustix::fs::{self, AtFlags, FallocateFlags, OFlags, StatxFlags};
use rustix::io::Errno;
use rustix::process::{getrlimit, Resource};

use super::buffers::Buffer;
use super::ring;
use crate::disk::Shape;
use crate::error::{Error, Result};

const MIB: u64 = 1 << 20;
const FILL_STEP_BYTES: u64 = 16 * MIB;
/// Others use the filesystem too, and must not find it full.
const SPARE_BYTES: u64 = 256 * MIB;
/// Where the kernel does not say what direct I/O needs, this suits every common disk.
const BLOCK_BYTES: u32 = 4096;
/// tmpfs takes `O_DIRECT`, and has no disk.
const TMPFS_MAGIC: fs::FsWord = 0x0102_1994;

/// An empty file for direct I/O. It has no name, so it goes when the process does, even if killed.
pub struct Scratch {
    pub(super) file: File,
    /// Of the offsets and lengths of requests.
    pub(super) alignment: u32,
    folder: PathBuf,
    bytes: u64,
}

/// Turns direct I/O on, and returns the alignment that it needs.
fn make_direct(file: &File) -> Result<u32> {
    let lacking =
        || Error::new("its filesystem has no direct I/O, so the page cache would be measured");
    if fs::fstatfs(file).map_err(Error::new)?.f_type == TMPFS_MAGIC {
        return Err(Error::new(
            "it is in memory (tmpfs); name a folder on a disk",
        ));
    }
    match fs::fcntl_setfl(file, OFlags::DIRECT) {
        Err(Errno::INVAL) => return Err(lacking()),
        other => other.map_err(Error::new)?,
    }
    let status = fs::statx(file, "", AtFlags::EMPTY_PATH, StatxFlags::DIOALIGN).ok();
    let told = status.filter(|status| status.stx_mask & StatxFlags::DIOALIGN.bits() != 0);
    match told.map_or(BLOCK_BYTES, |status| status.stx_dio_offset_align) {
        // Such a filesystem takes the flag, and goes through the cache all the same.
        0 => Err(lacking()),
        alignment => Ok(alignment),
    }
}

fn check_room(file: &File, bytes: u64) -> Result<()> {
    let space = fs::fstatvfs(file).map_err(Error::new)?;
    let free = space.f_bavail.saturating_mul(space.f_frsize);
    let limit = getrlimit(Resource::Fsize).current.unwrap_or(u64::MAX);
    let mib = bytes / MIB;
    if free < bytes.saturating_add(SPARE_BYTES) {
        let (free, spare) = (free / MIB, SPARE_BYTES / MIB);
        Err(Error::new(format!("it has {free} MiB free, too little for a scratch file of {mib} MiB and {spare} to spare")))
    } else if limit < bytes {
        Err(Error::new(format!(
            "the scratch file needs {mib} MiB, and 'ulimit -f' allows {limit} bytes"
        )))
    } else {
        Ok(())
    }
}

impl Scratch {
    /// Checks for io_uring, direct I/O and room. `bytes` is rounded down to whole MiB.
    pub fn create(folder: &Path, bytes: u64) -> Result<Self> {
        let bytes = bytes / MIB * MIB;
        if bytes == 0 {
            return Err(Error::new("a scratch file has at least 1 MiB"));
        }
        ring::open()?;
        let open = || {
            if !folder.metadata().map_err(Error::new)?.is_dir() {
                return Err(Error::new(
                    "it is not a folder; replay makes a file of its own in one",
                ));
            }
            let file = tempfile::tempfile_in(folder)
                .map_err(|cause| Error::at("cannot make a file there", cause))?;
            let alignment = make_direct(&file)?;
            check_room(&file, bytes)?;
            Ok(Self {
                file,
                alignment,
                folder: folder.to_owned(),
                bytes,
            })
        };
        open().map_err(|cause| Error::at(format!("cannot replay on {}", folder.display()), cause))
    }

    /// The size that it has once it is filled.
    pub fn bytes(&self) -> u64 {
        self.bytes
    }

    pub(super) fn shape(&self) -> Shape<'static> {
        Shape {
            capacity_bytes: self.bytes,
            page_bytes: self.alignment.max(BLOCK_BYTES),
            // The kernel drops a flush or FUA that the disk does not need.
            has_write_cache: true,
            commands_per_queue: ring::DEPTH,
            profile: None,
        }
    }

    pub(super) fn write_all(&self, mut progress: impl FnMut(u64)) -> Result<()> {
        // In one piece if it can be, and so that nobody takes the room meanwhile.
        match fs::fallocate(&self.file, FallocateFlags::empty(), 0, self.bytes) {
            Ok(()) | Err(Errno::OPNOTSUPP) => {}
            Err(cause) => return Err(self.failure("allocate", cause)),
        }
        let mut buffer = Buffer::new(FILL_STEP_BYTES as usize);
        for offset in (0..self.bytes).step_by(FILL_STEP_BYTES as usize) {
            let bytes = FILL_STEP_BYTES.min(self.bytes - offset);
            let written = self.file.write_all_at(buffer.fresh(bytes as usize), offset);
            written.map_err(|cause| self.failure("fill", cause))?;
            progress(offset + bytes);
        }
        self.sync()
    }

    pub(super) fn sync(&self) -> Result<()> {
        self.file
            .sync_all()
            .map_err(|cause| self.failure("sync", cause))
    }

    pub(super) fn failure(&self, verb: impl Display, cause: impl Display) -> Error {
        Error::at(
            format!(
                "cannot {verb} the scratch file in {}",
                self.folder.display()
            ),
            cause,
        )
    }
}
