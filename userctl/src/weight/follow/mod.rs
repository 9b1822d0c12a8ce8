// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio follow`: the service that copies the standard weights into `io.fair.weight`.
//!
//! Tenants own parts of the tree that it watches. So trouble with one cgroup never ends the service,
//! subtrees take turns ([`backlog`]), and none can use up the watches ([`watcher`]).

mod backlog;
mod watcher;

use std::os::fd::{AsFd, AsRawFd, OwnedFd};
use std::path::{Path, PathBuf};
use std::process;
use std::thread::{self, JoinHandle};
use std::time::{Duration, Instant};

use anyhow::{ensure, Context, Result};
use nix::errno::Errno;
use nix::poll::{poll, PollFd, PollFlags, PollTimeout};
use nix::sys::inotify::{AddWatchFlags, Inotify};
use nix::sys::socket::{
    self, AddressFamily, MsgFlags, NetlinkAddr, SockFlag, SockProtocol, SockType,
};

use self::backlog::{Backlog, Work};
use self::watcher::Watcher;
use super::sources::{self, Sources};
use super::sync::Weighted;
use crate::choices::Choices;
use crate::host::{self, cgroup, module};
use crate::output::{self, Rationed};

const LOCK: &str = "follow.lock";
/// Weights are written in bursts, to two files or to ours as well. Act on the end of the burst.
const SETTLE: Duration = Duration::from_millis(10);
/// The most work between two such pauses.
const STINT: Duration = Duration::from_millis(5);
/// `EX_CONFIG`. fairio.service does not restart after it.
const NO_MODULES: i32 = 78;

const HELP: &str = "\
The package runs this as fairio.service, with the FOLLOW_OPTIONS of /etc/fairio/follow.env.
It exits with 78 if disks are persisted and the modules cannot be loaded.

Examples:
  fairio follow --once
  fairio follow --cpu-weight";

#[derive(clap::Args)]
#[command(after_help = HELP)]
pub(crate) struct Args {
    /// Copy the weights once, and exit
    #[arg(long)]
    once: bool,

    /// Give a cgroup that has no I/O weight its cpu.weight, so that disk shares follow Kubernetes's
    /// CPU requests
    #[arg(long)]
    cpu_weight: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    host::require_root("set the weights of all cgroups")?;
    cgroup::require_io_controller()?;
    if args.once {
        if !is_running() {
            sources::set_follows_cpu(args.cpu_weight)?;
        }
        let (sources, dirs) = (Sources::read(), cgroup::weighed_tree());
        ensure!(
            sources.follows_cpu || !args.cpu_weight,
            "the service would undo that; give it --cpu-weight in /etc/fairio/follow.env"
        );
        let outcomes: Vec<_> = dirs.iter().map(|dir| sync(dir, &sources)).collect();
        return outcomes.into_iter().collect();
    }
    exit_unless_usable();
    let _lock = lock()?.context("'fairio follow' is running already, perhaps in a pod")?;
    sources::set_follows_cpu(args.cpu_weight)?;
    serve()
}

/// Gives nothing if another process follows the weights.
fn lock() -> Result<Option<[host::lock::Lock; 2]>> {
    let announce = |alone| Ok([alone, host::lock::announce(LOCK)?]);
    host::lock::try_take("follow")?.map(announce).transpose()
}

/// Follows the weights in a thread, which ends only if it fails.
pub(crate) fn start_unless_running() -> Result<Option<JoinHandle<Result<()>>>> {
    Ok(lock()?.map(|lock| {
        thread::spawn(move || {
            let _lock = lock;
            serve()
        })
    }))
}

/// Gives the follower a few seconds to bring every weight in line.
pub(crate) fn wait_until_settled() {
    const PATIENCE: Duration = Duration::from_secs(5);
    let (sources, began) = (Sources::read(), Instant::now());
    let is_stale = |dir: &PathBuf| Weighted::open(dir).is_some_and(|it| it.origin(&sources).1);
    while began.elapsed() < PATIENCE && cgroup::weighed_tree().iter().any(is_stale) {
        thread::sleep(PATIENCE / 50);
    }
}

pub(crate) fn is_running() -> bool {
    host::lock::is_announced(LOCK)
}

/// After an upgrade to a kernel without the modules, a service that ran would look like isolation.
fn exit_unless_usable() {
    let Ok(persisted) = Choices::persisted() else {
        return;
    };
    let disks = persisted.disks();
    let is_missed = disks.iter().any(|entry| entry.disk.is_some())
        || !(disks.is_empty() || module::is_installed("fairio"));
    if is_missed && !module::is_loaded("fairio") {
        output::note(format_args!(
            "error: the disks in {} are not attached, and nothing isolates their tenants, because \
             fairio.ko is not loaded. {}",
            persisted.path().display(),
            module::why_not_loaded()
        ));
        process::exit(NO_MODULES);
    }
}

fn serve() -> Result<()> {
    let uevents = kernel_events().context("cannot listen for the kernel's events")?;
    let mut backlog = Backlog::default();
    let mut watcher = Watcher::new(&mut backlog)?;
    let (mut sources, runtimes) = (Sources::read(), watcher::new_inotify()?);
    let mut complaints = Rationed::default();
    let changes = AddWatchFlags::IN_MOVED_TO | AddWatchFlags::IN_DELETE;
    (runtimes.add_watch(host::RUN_DIR, changes))
        .with_context(|| format!("cannot watch {}", host::RUN_DIR))?;
    read_asked(&mut sources, &mut backlog);
    read_records(&mut sources, &runtimes, &mut backlog);
    loop {
        let began = Instant::now();
        while let Some((dir, work)) = backlog.pop() {
            if work == Work::Explore {
                watcher.explore(&dir, &mut backlog);
            }
            sync(&dir, &sources).unwrap_or_else(|error| complaints.warn(&error));
            if began.elapsed() >= STINT {
                break;
            }
        }
        if backlog.is_empty() {
            let events = [watcher.as_fd(), uevents.as_fd(), runtimes.as_fd()];
            let mut events = events.map(|source| PollFd::new(source, PollFlags::POLLIN));
            let timeout = watcher.patience().map_or(PollTimeout::NONE, |patience| {
                PollTimeout::try_from(patience).unwrap_or(PollTimeout::MAX)
            });
            match poll(&mut events, timeout) {
                Ok(_) | Err(Errno::EINTR) => {}
                Err(error) => return Err(error).context("cannot wait for events"),
            }
        }
        thread::sleep(SETTLE);
        watcher.take_changes(&mut backlog)?;
        if module_was_loaded(&uevents) {
            backlog.push(Path::new(cgroup::ROOT), Work::Explore);
        }
        if runtimes.read_events().is_ok() {
            read_asked(&mut sources, &mut backlog);
            read_records(&mut sources, &runtimes, &mut backlog);
        }
    }
}

fn read_asked(sources: &mut Sources, backlog: &mut Backlog) {
    match (&sources.reread_modes(), &sources.asked) {
        (None, None) => {}
        (Some(old), Some(new)) => {
            (old.differences(new)).for_each(|dir| backlog.push(dir, Work::Sync))
        }
        _ => backlog.push(Path::new(cgroup::ROOT), Work::Explore),
    }
}

/// A runtime writes its record after the cgroup's files, so its folders are watched too.
fn read_records(sources: &mut Sources, runtimes: &Inotify, backlog: &mut Backlog) {
    let events = AddWatchFlags::IN_CREATE | AddWatchFlags::IN_MOVED_TO;
    // Without the watch, a record is still found at the next change that is seen.
    let mut watch = |dir: &Path| {
        let _ = runtimes.add_watch(dir, events);
    };
    for dir in sources.records.refresh(&mut watch) {
        backlog.push(&dir, Work::Sync);
    }
}

/// A cgroup may be removed at any moment, and that is no failure.
fn sync(dir: &Path, sources: &Sources) -> Result<()> {
    match Weighted::open(dir).map(|cgroup| cgroup.sync(sources)) {
        Some(Err(error)) if dir.join(cgroup::FAIR_WEIGHT).exists() => Err(error),
        _ => Ok(()),
    }
}

/// inotify says nothing when loading fairio.ko adds its files, but a uevent does.
fn kernel_events() -> nix::Result<OwnedFd> {
    const KERNEL_GROUP: u32 = 1;
    let events = socket::socket(
        AddressFamily::Netlink,
        SockType::Datagram,
        SockFlag::SOCK_CLOEXEC | SockFlag::SOCK_NONBLOCK,
        SockProtocol::NetlinkKObjectUEvent,
    )?;
    socket::bind(events.as_raw_fd(), &NetlinkAddr::new(0, KERNEL_GROUP))?;
    Ok(events)
}

fn module_was_loaded(uevents: &OwnedFd) -> bool {
    let (mut loaded, mut header) = (false, [0; 32]);
    loop {
        match socket::recv(uevents.as_raw_fd(), &mut header, MsgFlags::empty()) {
            Ok(length) => loaded |= header[..length].starts_with(b"add@/module/fairio\0"),
            // Events were lost.
            Err(Errno::ENOBUFS) => loaded = true,
            Err(_) => return loaded,
        }
    }
}
