// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The disk's data, in a sparse file. The model keeps only time.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use anyhow::{ensure, Context, Result};
use nix::fcntl::{fallocate, FallocateFlags};
use ssd_model::{Command, Op};

pub struct Store {
    /// Without one, writes are dropped and reads give zeros.
    file: Option<File>,
    /// The file outlives the device, so flush and FUA must reach it.
    lasting: bool,
}

impl Store {
    pub fn none() -> Self {
        Self {
            file: None,
            lasting: false,
        }
    }

    pub fn temporary(bytes: u64) -> Result<Self> {
        let file = tempfile::tempfile().and_then(|file| file.set_len(bytes).map(|()| file));
        let file =
            file.context("cannot make a temporary file for the data (set TMPDIR to move it)")?;
        Ok(Self {
            file: Some(file),
            lasting: false,
        })
    }

    /// Uses the file as it is, or makes it. It is lengthened if need be, and never shortened.
    pub fn open(path: &Path, bytes: u64) -> Result<Self> {
        let open = || {
            ensure!(!path.exists() || path.is_file(), "it is not a regular file");
            let file = File::options()
                .read(true)
                .write(true)
                .create(true)
                .truncate(false)
                .open(path)?;
            file.try_lock().context("another program has it locked")?;
            if file.metadata()?.len() < bytes {
                file.set_len(bytes)?;
            }
            Ok(file)
        };
        let file = open().with_context(|| format!("cannot keep the data in {}", path.display()))?;
        Ok(Self {
            file: Some(file),
            lasting: true,
        })
    }

    /// Carries out a command. A read or write uses the start of `buffer`.
    pub fn apply(&self, command: &Command, buffer: &mut [u8]) -> io::Result<()> {
        let Command { op, offset, bytes } = *command;
        let Some(file) = &self.file else {
            if op == Op::Read {
                buffer[..bytes as usize].fill(0);
            }
            return Ok(());
        };
        match op {
            Op::Read => file.read_exact_at(&mut buffer[..bytes as usize], offset)?,
            Op::Write | Op::WriteFua => file.write_all_at(&buffer[..bytes as usize], offset)?,
            Op::Discard => {
                let punch =
                    FallocateFlags::FALLOC_FL_PUNCH_HOLE | FallocateFlags::FALLOC_FL_KEEP_SIZE;
                fallocate(file, punch, offset as i64, bytes.into())?;
            }
            Op::Flush => {}
        }
        if self.lasting && matches!(op, Op::Flush | Op::WriteFua) {
            file.sync_data()?;
        }
        Ok(())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn apply(store: &Store, op: Op, offset: u64, mut data: [u8; 4]) -> [u8; 4] {
        store
            .apply(
                &Command {
                    op,
                    offset,
                    bytes: 4,
                },
                &mut data,
            )
            .unwrap();
        data
    }

    #[test]
    fn data_stays_until_it_is_discarded() {
        let store = Store::temporary(1 << 30).unwrap();
        apply(&store, Op::Write, 4096, *b"data");
        assert_eq!(&apply(&store, Op::Read, 4094, [1; 4]), b"\0\0da");
        apply(&store, Op::Discard, 4098, [1; 4]);
        assert_eq!(&apply(&store, Op::Read, 4096, [1; 4]), b"da\0\0");
        assert_eq!(apply(&Store::none(), Op::Read, 0, [1; 4]), [0; 4]);
    }

    #[test]
    fn a_named_file_keeps_what_it_holds_and_has_one_user() {
        let file = tempfile::NamedTempFile::new().unwrap();
        std::fs::write(&file, "old data").unwrap();
        let store = Store::open(file.path(), 4).unwrap();
        assert_eq!(&apply(&store, Op::Read, 4, [0; 4]), b"data");
        assert!(Store::open(file.path(), 4).is_err());
        assert!(Store::open(Path::new("/dev/null"), 4).is_err());
    }
}
