// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The files in a tar or zip archive, one after another.

use std::io::{self, Seek};

use crate::error::{Error, Result};
use crate::input::{Archive, Input};

/// What macOS adds for each file.
fn is_resource_fork(path: &str) -> bool {
    path.rsplit('/')
        .next()
        .is_some_and(|name| name.starts_with("._") || name == ".DS_Store")
}

/// Calls `visit` for each regular file that is not empty. Returns whether the archive was whole.
pub(crate) fn each_file(input: Input, visit: &mut dyn FnMut(Input) -> Result<()>) -> Result<bool> {
    let name = input.name.clone();
    let failed = |cause: &dyn std::fmt::Display| Error::at(&name, cause);
    let member = |path: &str| format!("{name}({})", path.escape_debug());
    match Archive::of(input.head()).ok_or_else(|| failed(&"this is no archive"))? {
        Archive::Tar => {
            let cut_off = input.cut_off();
            let mut archive = tar::Archive::new(input.bytes());
            let mut whole = true;
            for entry in archive.entries().map_err(|cause| failed(&cause))? {
                let entry = match entry {
                    Err(_) if cut_off.get() => break,
                    entry => entry.map_err(|cause| failed(&cause))?,
                };
                let (path, size) = (
                    String::from_utf8_lossy(&entry.path_bytes()).into_owned(),
                    entry.size(),
                );
                let kind = entry.header().entry_type();
                if (kind.is_file() || kind.is_gnu_sparse()) && size > 0 && !is_resource_fork(&path)
                {
                    let file = Input::of_length(&member(&path), entry, size)?;
                    let ended_early = file.cut_off();
                    visit(file)?;
                    whole = !ended_early.get();
                }
                if !whole {
                    break;
                }
            }
            Ok(whole && !cut_off.get())
        }
        Archive::Zip => {
            // Its directory is at the end, and the input may be a pipe.
            let spooled = tempfile::tempfile().and_then(|mut file| {
                io::copy(&mut input.bytes(), &mut file)?;
                file.rewind().map(|()| file)
            });
            let file =
                spooled.map_err(|cause| failed(&format!("while copying it to TMPDIR: {cause}")))?;
            let mut archive =
                zip::ZipArchive::new(io::BufReader::new(file)).map_err(|cause| failed(&cause))?;
            let paths: Vec<_> = (0..archive.len())
                .map(|index| {
                    archive
                        .by_index_raw(index)
                        .map(|entry| String::from_utf8_lossy(entry.name_raw()).into_owned())
                })
                .collect();
            for (index, path) in paths.into_iter().enumerate() {
                let path = path.map_err(|cause| failed(&cause))?;
                let entry = archive
                    .by_index(index)
                    .map_err(|cause| Error::at(member(&path), cause))?;
                if entry.is_file() && entry.size() > 0 && !is_resource_fork(&path) {
                    visit(Input::new(&member(&path), entry)?)?;
                }
            }
            Ok(true)
        }
    }
}
