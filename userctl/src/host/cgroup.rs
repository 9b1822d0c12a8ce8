// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The cgroup v2 tree.

use std::fs;
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};

use super::sysfs;

pub(crate) const ROOT: &str = "/sys/fs/cgroup";
pub(crate) const SUBTREE_CONTROL: &str = "cgroup.subtree_control";

pub(crate) const FAIR_WEIGHT: &str = "io.fair.weight";
pub(crate) const FAIR_STAT: &str = "io.fair.stat";
pub(crate) const FAIR_LATENCY: &str = "io.fair.latency";
pub(crate) const BFQ_WEIGHT: &str = "io.bfq.weight";
pub(crate) const IO_WEIGHT: &str = "io.weight";
pub(crate) const CPU_WEIGHT: &str = "cpu.weight";

fn lists_io(file: &Path) -> bool {
    sysfs::read(file).is_ok_and(|names| names.split(' ').any(|name| name == "io"))
}

pub(crate) fn require_io_controller() -> Result<()> {
    let controllers = Path::new(ROOT).join("cgroup.controllers");
    ensure!(
        controllers.exists(),
        "{ROOT} is not cgroup v2; boot with systemd.unified_cgroup_hierarchy=1"
    );
    ensure!(
        lists_io(&controllers),
        "cgroup v2 has no io controller; unmount cgroup v1's blkio, and take cgroup_disable=io \
         off the kernel's command line"
    );
    Ok(())
}

/// Finds a cgroup by its path, with or without the mount point.
pub(crate) fn find(name: &Path) -> Result<PathBuf> {
    let relative = name.strip_prefix(ROOT).or(name.strip_prefix("/"));
    let dir = Path::new(ROOT)
        .join(relative.unwrap_or(name))
        .canonicalize();
    let dir = dir.ok().filter(|dir| dir.starts_with(ROOT) && dir.is_dir());
    dir.with_context(|| format!("there is no cgroup {} under {ROOT}", name.display()))
}

/// The path of the cgroup at `dir`, as /proc/PID/cgroup has it. A byte that is not UTF-8 becomes
/// U+FFFD and two hex digits, as do those of U+FFFD itself, so no two cgroups get the same name.
pub(crate) fn name(dir: &Path) -> String {
    const MARK: char = char::REPLACEMENT_CHARACTER;
    let spell = |bytes: &[u8]| -> String {
        let spelt: Vec<_> = bytes
            .iter()
            .map(|byte| format!("{MARK}{byte:02x}"))
            .collect();
        spelt.concat()
    };
    let mut name = "/".to_owned();
    for chunk in dir
        .strip_prefix(ROOT)
        .unwrap_or(dir)
        .as_os_str()
        .as_bytes()
        .utf8_chunks()
    {
        name += &chunk
            .valid()
            .replace(MARK, &spell(MARK.to_string().as_bytes()));
        name += &spell(chunk.invalid());
    }
    name
}

/// The cgroups from just beneath the root down to `dir`.
pub(crate) fn lineage(dir: &Path) -> Vec<&Path> {
    let mut dirs: Vec<_> = dir
        .ancestors()
        .take_while(|dir| *dir != Path::new(ROOT))
        .collect();
    dirs.reverse();
    dirs
}

/// Whether any process lives in the cgroup or beneath it.
pub(crate) fn is_populated(dir: &Path) -> bool {
    let events = sysfs::read(dir.join("cgroup.events"));
    events.is_ok_and(|events| events.lines().any(|line| line == "populated 1"))
}

/// Whether the children of the cgroup at `dir` have the io controller.
pub(crate) fn delegates_io(dir: &Path) -> bool {
    lists_io(&dir.join(SUBTREE_CONTROL))
}

pub(crate) fn delegate_io(dir: &Path) -> Result<()> {
    sysfs::write(dir.join(SUBTREE_CONTROL), "+io")
}

/// The children of the cgroup at `dir`, sorted. One that has gone has none.
pub(crate) fn children(dir: &Path) -> Vec<PathBuf> {
    let mut children: Vec<_> = fs::read_dir(dir)
        .into_iter()
        .flatten()
        .flatten()
        .filter(|entry| entry.file_type().is_ok_and(|kind| kind.is_dir()))
        .map(|entry| entry.path())
        .collect();
    children.sort();
    children
}

/// The cgroup at `dir` and all beneath it that a path can name, parents first.
pub(crate) fn subtree(dir: &Path) -> Vec<PathBuf> {
    walk(dir, children)
}

/// Whether the schedulers tell the cgroup from its parent, and a path can name its files.
pub(crate) fn is_within_reach(dir: &Path) -> bool {
    const LEVELS: usize = 32;
    const LONGEST_PATH: usize = 4000;
    dir.as_os_str().len() <= LONGEST_PATH && lineage(dir).len() <= LEVELS
}

/// The children of the cgroup at `dir` that have weights.
pub(crate) fn weighed_children(dir: &Path) -> Vec<PathBuf> {
    let mut dirs = if delegates_io(dir) {
        children(dir)
    } else {
        Vec::new()
    };
    dirs.retain(|dir| is_within_reach(dir));
    dirs
}

/// The root and all cgroups that have weights, parents first.
pub(crate) fn weighed_tree() -> Vec<PathBuf> {
    walk(Path::new(ROOT), weighed_children)
}

/// `dir` and all that `children` leads to from there, parents first.
pub(crate) fn walk(dir: &Path, children: impl Fn(&Path) -> Vec<PathBuf>) -> Vec<PathBuf> {
    let (mut dirs, mut pending) = (Vec::new(), vec![dir.to_owned()]);
    while let Some(dir) = pending.pop() {
        pending.extend(children(&dir).into_iter().rev());
        dirs.push(dir);
    }
    dirs
}

/// Waits until the kernel has freed the I/O state of removed cgroups, which takes a few RCU grace
/// periods. Those that stay longer are pinned by their page cache, and still have all their state.
pub(crate) fn wait_until_freed() {
    const PATIENCE: Duration = Duration::from_secs(3);
    let dying = || {
        let stat = sysfs::read(Path::new(ROOT).join("cgroup.stat")).ok()?;
        let mut lines = stat.lines();
        let count = lines.find_map(|line| line.strip_prefix("nr_dying_subsys_io "))?;
        count.parse::<u64>().ok()
    };
    let (mut fewest, mut since) = (dying(), Instant::now());
    while fewest != Some(0) && since.elapsed() < PATIENCE {
        thread::sleep(Duration::from_millis(20));
        let now = dying();
        if now < fewest {
            (fewest, since) = (now, Instant::now());
        }
    }
}

#[cfg(test)]
mod tests {
    use std::ffi::OsStr;

    use super::*;

    #[test]
    fn no_two_cgroups_have_one_name() {
        let named = |bytes: &[u8]| name(&Path::new(ROOT).join(OsStr::from_bytes(bytes)));
        assert_eq!(named(b"a\xff/b\xfe"), "/a\u{fffd}ff/b\u{fffd}fe");
        assert_ne!(named("a\u{fffd}ff".as_bytes()), named(b"a\xff"));
        assert_eq!(named(r"é\x2d.slice".as_bytes()), r"/é\x2d.slice");
    }
}
