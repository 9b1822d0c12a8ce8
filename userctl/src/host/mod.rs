// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The machine that `fairio` runs on: its block devices, schedulers and cgroups.

pub(crate) mod cgroup;
pub(crate) mod device;
pub(crate) mod disk;
pub(crate) mod guard;
pub(crate) mod identity;
pub(crate) mod iocost;
pub(crate) mod lock;
pub(crate) mod module;
pub(crate) mod mount;
pub(crate) mod sysfs;
pub(crate) mod systemd;

use std::env;
use std::path::PathBuf;
use std::process::Command;

use anyhow::{ensure, Result};

/// The schedulers that this project builds.
pub(crate) const OUR_SCHEDULERS: [&str; 4] = ["mqflashfq", "hbfq", "acfq", "tabs"];

/// State that lasts until the machine restarts.
pub(crate) const RUN_DIR: &str = "/run/fairio";
pub(crate) const CONFIG_DIR: &str = "/etc/fairio";

/// The running kernel, as `uname -r` has it.
pub(crate) fn kernel_release() -> Result<String> {
    sysfs::read("/proc/sys/kernel/osrelease")
}

/// Looks in `sbin` too, which is not on the `PATH` of udev or of most users.
pub(crate) fn find_program(name: &str) -> Option<PathBuf> {
    let path = env::var_os("PATH").unwrap_or_default();
    let dirs = env::split_paths(&path).chain(["/usr/sbin", "/sbin"].map(PathBuf::from));
    dirs.map(|dir| dir.join(name)).find(|path| path.is_file())
}

/// A system program, set to speak the language that we read its messages in.
pub(crate) fn program(name: &str) -> Command {
    let mut command = Command::new(find_program(name).unwrap_or_else(|| name.into()));
    command.env("LC_ALL", "C");
    command
}

pub(crate) fn require_root(purpose: &str) -> Result<()> {
    ensure!(
        nix::unistd::geteuid().is_root(),
        "only root can {purpose}; run the command again with sudo"
    );
    Ok(())
}
