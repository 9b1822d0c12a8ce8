// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The cgroup v2 tree.

use std::fs;
use std::path::{Path, PathBuf};
use std::thread;
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};

use super::sysfs;

pub(crate) const ROOT: &str = "/sys/fs/cgroup";
pub(crate) const SUBTREE_CONTROL: &str = "cgroup.subtree_control";

pub(crate) const FAIR_WEIGHT: &str = "io.fair.weight";
pub(crate) const FAIR_STAT: &str = "io.fair.stat";
pub(crate) const BFQ_WEIGHT: &str = "io.bfq.weight";
pub(crate) const IO_WEIGHT: &str = "io.weight";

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

/// The path of the cgroup at `dir`, as /proc/PID/cgroup has it.
pub(crate) fn name(dir: &Path) -> String {
    format!("/{}", dir.strip_prefix(ROOT).unwrap_or(dir).display())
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

/// The cgroup at `dir` and all beneath it, parents first.
pub(crate) fn subtree(dir: &Path) -> Vec<PathBuf> {
    let mut dirs = vec![dir.to_owned()];
    dirs.extend(children(dir).iter().flat_map(|child| subtree(child)));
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
