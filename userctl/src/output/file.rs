// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Writes a result to a file, and to nothing that only looks like one.

use std::env;
use std::fs::{self, File, Metadata, Permissions};
use std::io::{self, Read};
use std::ops::RangeInclusive;
use std::os::unix::fs::{FileTypeExt, MetadataExt, PermissionsExt};
use std::path::{self, Path, PathBuf};

use anyhow::{bail, ensure, Context, Result};
use nix::sys::stat::{major, minor};
use nix::unistd::geteuid;

/// Links that only the kernel can make, to files that this process has open.
const OWN_STREAMS: [&str; 4] = ["/dev/stdout", "/dev/stderr", "/dev/fd", "/proc/self/fd"];

/// Fails now if [`save`] would refuse the path later.
pub(crate) fn check(path: &Path) -> Result<()> {
    examine(path, geteuid().is_root()).map(drop)
}

/// Fails if writing to `path` would replace one of the files that a command reads.
pub(crate) fn check_apart<'a>(
    path: &Path,
    inputs: impl Iterator<Item = &'a PathBuf>,
) -> Result<()> {
    let target = path.canonicalize().ok().filter(|target| target.is_file());
    for input in inputs {
        ensure!(
            target.is_none() || input.canonicalize().ok() != target,
            "the results would replace {}; give --output another name",
            input.display()
        );
    }
    Ok(())
}

/// Writes to a path that the user gave. A file is replaced in one step.
pub(crate) fn save(path: &Path, contents: &str) -> Result<()> {
    save_from(path, &mut contents.as_bytes())
}

/// The same, for more than fits in memory.
pub(crate) fn save_from(path: &Path, contents: &mut dyn Read) -> Result<()> {
    let is_root = geteuid().is_root();
    match examine(path, is_root)? {
        Kind::Stream => stream(path, contents),
        // A link that has appeared since is replaced, not followed.
        Kind::File if is_root => swap_in(path, contents),
        Kind::File => swap_in(&target_of(path), contents),
    }
    .with_context(|| format!("cannot write {}", path.display()))
}

/// Replaces one of `fairio`'s own files, which the administrator may have made a link.
pub(crate) fn replace(path: &Path, contents: &str) -> Result<()> {
    swap_in(&target_of(path), &mut contents.as_bytes())
        .with_context(|| format!("cannot write {}", path.display()))
}

fn target_of(path: &Path) -> PathBuf {
    path.canonicalize().unwrap_or_else(|_| path.to_owned())
}

/// Where what is bound for `path` can be gathered. /tmp is often memory.
pub(crate) fn folder_for_scratch(path: &Path) -> PathBuf {
    let is_file = examine(path, false).is_ok_and(|kind| kind == Kind::File);
    let whole = path::absolute(path).ok().filter(|_| is_file);
    (whole.as_deref().and_then(Path::parent)).map_or_else(env::temp_dir, Path::to_owned)
}

/// Fails if root would be led to `dir` by a link that some other user made.
pub(crate) fn check_folder(dir: &Path) -> Result<()> {
    match geteuid().is_root() {
        true => refuse_foreign_links(dir),
        false => Ok(()),
    }
}

#[derive(Debug, PartialEq)]
enum Kind {
    File,
    Stream,
}

fn examine(path: &Path, is_root: bool) -> Result<Kind> {
    let name = path.display();
    let whole = path::absolute(path).with_context(|| format!("cannot write '{name}'"))?;
    let is_own_stream = OWN_STREAMS
        .iter()
        .any(|own| whole == Path::new(own) || whole.parent() == Some(Path::new(own)));
    let found = fs::metadata(path).ok();
    if let Some(found) = &found {
        ensure!(!found.is_dir(), "{name} is a folder; name a file in it");
        ensure!(
            !found.file_type().is_block_device(),
            "{name} is a disk, and results are not written onto disks; name a file"
        );
        ensure!(
            !found.file_type().is_char_device() || is_harmless(found),
            "{name} is a device; name a file"
        );
    }
    let dir = whole.parent().unwrap_or(&whole);
    ensure!(dir.is_dir(), "there is no folder {}", dir.display());
    if is_own_stream {
        return Ok(Kind::Stream);
    }
    if is_root {
        if let Ok(target) = fs::read_link(path) {
            let target = target.display();
            bail!("{name} is a symbolic link to {target}, which root does not follow; name the file itself");
        }
        refuse_foreign_links(dir)?;
    }
    Ok(match found {
        Some(found) if !found.is_file() => Kind::Stream,
        _ => Kind::File,
    })
}

/// Whether a character device is `/dev/null` or a terminal. A tape, a flash chip and an NVMe
/// namespace are such devices too, and merely opening a watchdog has effects.
fn is_harmless(device: &Metadata) -> bool {
    const MEMORY: u64 = 1;
    const NULL: u64 = 3;
    const FULL: u64 = 7;
    const PSEUDO_TERMINALS: RangeInclusive<u64> = 136..=143;
    let (major, minor) = (major(device.rdev()), minor(device.rdev()));
    let class = fs::read_link(format!("/sys/dev/char/{major}:{minor}/subsystem"));
    matches!((major, minor), (MEMORY, NULL | FULL))
        || PSEUDO_TERMINALS.contains(&major)
        || class.is_ok_and(|class| class.ends_with("tty"))
}

fn refuse_foreign_links(dir: &Path) -> Result<()> {
    let invoker = env::var("SUDO_UID").ok().and_then(|uid| uid.parse().ok());
    for step in path::absolute(dir)?.ancestors() {
        let Ok(link) = fs::symlink_metadata(step) else {
            continue;
        };
        ensure!(
            !link.is_symlink() || link.uid() == 0 || Some(link.uid()) == invoker,
            "{} is a symbolic link of user {}, which root does not follow",
            step.display(),
            link.uid()
        );
    }
    Ok(())
}

fn stream(path: &Path, contents: &mut dyn Read) -> io::Result<()> {
    let mut file = File::options().append(true).open(path)?;
    io::copy(contents, &mut file).map(drop)
}

/// Neither a reader nor a crash ever finds half of the file.
fn swap_in(path: &Path, contents: &mut dyn Read) -> io::Result<()> {
    let path = path::absolute(path)?;
    let existing = fs::symlink_metadata(&path).ok().filter(Metadata::is_file);
    let mode = existing.map_or(0o644, |file| file.mode() & 0o777);
    let mut file = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    io::copy(contents, file.as_file_mut())?;
    file.as_file()
        .set_permissions(Permissions::from_mode(mode))?;
    file.as_file().sync_all()?;
    file.persist(path)?;
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::os::unix::fs::symlink;

    use super::*;

    #[test]
    fn only_root_refuses_a_link() {
        let dir = tempfile::tempdir().unwrap();
        let link = dir.path().join("results.json");
        symlink("elsewhere", &link).unwrap();
        let error = examine(&link, true).unwrap_err();
        assert!(error.to_string().contains("symbolic link to elsewhere"));
        assert_eq!(examine(&link, false).unwrap(), Kind::File);
    }

    #[test]
    fn streams_are_written_to_and_other_devices_are_not() {
        for stream in ["/dev/null", "/dev/stdout", "/dev/fd/2"] {
            assert_eq!(examine(Path::new(stream), true).unwrap(), Kind::Stream);
        }
        let error = examine(Path::new("/dev/zero"), false).unwrap_err();
        assert!(error.to_string().contains("is a device"));
    }
}
