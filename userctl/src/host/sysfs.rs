// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The kernel's small text files, with errors that name the file.

use std::fs::{self, OpenOptions};
use std::io::{self, ErrorKind, Write};
use std::path::Path;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{Context, Result};

pub(crate) fn read(path: impl AsRef<Path>) -> Result<String> {
    let path = path.as_ref();
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(String::from_utf8_lossy(&bytes).trim().to_owned())
}

/// Writes `value` in one call, to a file that must exist.
pub(crate) fn write(path: impl AsRef<Path>, value: &str) -> Result<()> {
    let path = path.as_ref();
    OpenOptions::new()
        .write(true)
        .open(path)
        .and_then(|mut file| file.write_all(format!("{value}\n").as_bytes()))
        .with_context(|| format!("cannot write '{value}' to {}", path.display()))
}

/// Like [`write()`], but tries again for a while if the kernel says that it is busy.
pub(crate) fn write_when_free(path: &Path, value: &str) -> Result<()> {
    /// An NVMe command's timeout, since what keeps the kernel busy may be waiting for one.
    const PATIENCE: Duration = Duration::from_secs(30);
    let is_busy = |error: &anyhow::Error| {
        error.downcast_ref().map(io::Error::kind) == Some(ErrorKind::ResourceBusy)
    };
    let began = Instant::now();
    loop {
        match write(path, value) {
            Err(error) if is_busy(&error) && began.elapsed() < PATIENCE => {
                thread::sleep(Duration::from_millis(10));
            }
            outcome => return outcome,
        }
    }
}

/// The sorted names in a folder. A folder that is not there has none.
pub(crate) fn names(dir: impl AsRef<Path>) -> Vec<String> {
    let mut names: Vec<_> = fs::read_dir(dir)
        .into_iter()
        .flatten()
        .flatten()
        .map(|entry| entry.file_name().to_string_lossy().into_owned())
        .collect();
    names.sort();
    names
}
