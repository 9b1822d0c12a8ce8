// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Works out how large a job's files are, and which part of each it uses.

use std::ops::Range;

use fastrand::Rng;

use super::load::{Files, Load};
use super::value::{Extent, MAX_SIZE};
use crate::error::{Error, Result};

/// A file that a job names, or all the files that it makes, end to end.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Volume {
    /// Jobs share the volumes of one name.
    pub name: String,
    /// `None` takes as much as there is.
    pub bytes: Option<u64>,
    /// The name is from `filename`, and was not made from the job's.
    pub is_given: bool,
}

/// One file, as large as the job wants it, on a part of the disk that may be smaller.
#[derive(Clone)]
pub(super) struct Placed {
    /// The job's part: its offset and size.
    pub start: u64,
    pub span: u64,
    /// No request passes this.
    pub length: u64,
    /// Where the file begins in its volume, and where the volume is on the disk.
    base: u64,
    room: Range<u64>,
}

impl Placed {
    /// From an offset in the file to one on the disk. What lies beyond the room wraps around.
    pub(super) fn on_disk(&self, offset: u64, bytes: u32) -> u64 {
        let (offset, size) = (self.base + offset, self.room.end - self.room.start);
        let last = size.saturating_sub(bytes.into());
        self.room.start
            + if offset <= last {
                offset
            } else {
                (offset % size).min(last)
            }
    }

    /// What the file needs of its volume and what that has, if that is less.
    pub(super) fn shortage(&self) -> Option<(u64, u64)> {
        let (wanted, size) = (
            self.base + self.start + self.span,
            self.room.end - self.room.start,
        );
        (wanted > size).then_some((wanted, size))
    }
}

/// `/dev/nvme0n1p2` is on `/dev/nvme0`, as are its other namespaces, and `/dev/sda2` on `/dev/sda`.
pub(super) fn drive_of(disk: &str) -> &str {
    let is_digit = |c: char| c.is_ascii_digit();
    if let Some(rest) = disk.strip_prefix("/dev/nvme") {
        &disk[..disk.len() - rest.trim_start_matches(is_digit).len()]
    } else if ["/dev/sd", "/dev/vd", "/dev/xvd"]
        .iter()
        .any(|kind| disk.starts_with(kind))
    {
        disk.trim_end_matches(is_digit)
    } else {
        disk
    }
}

impl Files {
    pub(super) fn count(&self) -> u32 {
        if self.names.is_empty() {
            self.count
        } else {
            self.names.len() as u32
        }
    }

    pub(super) fn are_disks(&self) -> bool {
        self.disks().next().is_some()
    }

    pub(super) fn disks(&self) -> impl Iterator<Item = &str> {
        let is_disk = |name: &&str| {
            name.starts_with("/dev/")
                && !matches!(&name[5..], "null" | "zero")
                && !name.starts_with("/dev/shm/")
        };
        let names = self.names.iter().filter(|_| !self.pretend);
        names.map(String::as_str).filter(is_disk)
    }

    fn offset(&self, clone: u32, whole: u64) -> u64 {
        let bytes = |extent: Option<Extent>| extent.map_or(0, |extent| extent.of(whole));
        let increment = bytes(self.offset_increment).saturating_mul(clone.into());
        bytes(self.offset).saturating_add(increment).min(MAX_SIZE)
    }

    fn has_relative_offset(&self) -> bool {
        [self.offset, self.offset_increment]
            .into_iter()
            .flatten()
            .any(Extent::is_percent)
    }

    /// The most that one file takes, if that does not depend on the disk.
    fn file_bytes(&self, clone: u32) -> Option<u64> {
        match (self.file_size, self.size) {
            (Some((_, largest)), _) => Some(largest),
            (None, Some(Extent::Bytes(size))) if !self.has_relative_offset() => {
                Some(self.offset(clone, 0) + size.div_ceil(self.count().into()))
            }
            _ => None,
        }
    }

    pub(super) fn volumes(&self, section: &str, clone: u32) -> Vec<Volume> {
        // Clones take turns among the directories.
        let directories: Vec<_> = self.directory.split(':').collect();
        let directory = directories[clone as usize % directories.len()];
        let volume = |name: &str, bytes| Volume {
            name: format!("{directory}/{name}"),
            bytes,
            is_given: !self.names.is_empty(),
        };
        let bytes = self.file_bytes(clone);
        if !self.names.is_empty() {
            return self.names.iter().map(|name| volume(name, bytes)).collect();
        }
        let name = self
            .name_format
            .replace("$jobnum", &clone.to_string())
            .replace("$jobname", section);
        vec![volume(
            &name,
            bytes.map(|bytes| {
                self.pitch(bytes)
                    .saturating_mul(self.count.into())
                    .min(MAX_SIZE)
            }),
        )]
    }

    /// Files that share a volume begin at blocks of a file system.
    fn pitch(&self, bytes: u64) -> u64 {
        if self.count > 1 {
            bytes.next_multiple_of(4096)
        } else {
            bytes
        }
    }
}

/// A clone's files, and the bytes in one pass over them. `rooms` are those of its volumes.
pub(super) fn place(
    load: &Load,
    clone: u32,
    rooms: &[Range<u64>],
    rng: &mut Rng,
) -> Result<(Vec<Placed>, u64)> {
    let (files, block) = (&load.files, load.pattern.shortest());
    let count = u64::from(files.count());
    let sharing = if files.names.is_empty() { count } else { 1 };
    let (mut placed, mut total) = (Vec::new(), 0u64);
    for index in 0..count {
        let room = rooms
            .get((index / sharing) as usize)
            .filter(|room| !room.is_empty());
        let room = room.ok_or_else(|| Error::new("a file of the job has no room on the device"))?;
        let share = match (room.end - room.start) / sharing {
            share if sharing > 1 => share / 4096 * 4096,
            share => share,
        };
        let whole = match files.file_size {
            Some((least, most)) if least < most => {
                (rng.u64(least..most) / block * block).max(least)
            }
            Some((size, _)) => size,
            None => share,
        };
        let mut start = files.offset(clone, whole);
        if files.has_relative_offset() {
            start = start.next_multiple_of(files.offset_alignment.unwrap_or(block));
        }
        let rest = whole.saturating_sub(start);
        let span = match (files.size, load.limits.io_size) {
            (Some(Extent::Bytes(size)), _) if files.file_size.is_none() => size / count,
            (Some(Extent::Percent(percent @ ..100)), _) => {
                Extent::Percent(percent).of(whole).min(rest) / block * block
            }
            // The job was written for a larger disk, and says how much of it to use.
            (None, Some(Extent::Bytes(bytes))) if files.file_size.is_none() && rest == 0 => bytes,
            _ => rest,
        };
        let pitch = files
            .file_bytes(clone)
            .map_or(share, |bytes| files.pitch(bytes));
        let length = match files.are_disks() {
            true if files.size.is_some() || files.file_size.is_some() => 8 * MAX_SIZE,
            _ if files.file_size.is_none() && files.size.is_some_and(Extent::is_percent) => whole,
            _ => start + span,
        };
        let base = (index % sharing).saturating_mul(pitch).min(MAX_SIZE);
        placed.push(Placed {
            start,
            span,
            length,
            base,
            room: room.clone(),
        });
        total = total.saturating_add(match load.limits.io_size {
            Some(percent @ Extent::Percent(_)) => percent.of(span),
            _ => span,
        });
    }
    let spans = || placed.iter().map(|file| file.span);
    let widest = spans().max().unwrap_or(0);
    if widest < block {
        return Err(Error::new(format!(
            "the job has {widest} bytes of a file after its offset, and a request of {block}"
        )));
    }
    let longest = load.pattern.longest();
    let is_cramped = |file: &&Placed| file.room.end - file.room.start < longest.min(file.span);
    if let Some(file) = placed.iter().find(is_cramped) {
        let size = file.room.end - file.room.start;
        return Err(Error::new(format!(
            "the job has {size} bytes of the device, and a request of {longest}"
        )));
    }
    if let Some(Extent::Bytes(size)) = files.size {
        total = total.min(size);
    }
    Ok((placed, total))
}
