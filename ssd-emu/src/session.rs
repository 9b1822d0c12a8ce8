// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The life of the device: from when it appears until a signal, or the end of a command.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::process::ExitStatusExt;
use std::process::Command;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::signal::{self, Signal};
use nix::unistd::Pid;
use signal_hook::consts::{SIGCHLD, SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;

use crate::queue::Disk;

const CHECK_EVERY: Duration = Duration::from_secs(5);
/// Added latency, as a fraction of the model's, above which the results are in doubt.
const TOO_LATE: f64 = 0.1;

pub(crate) fn note(text: impl std::fmt::Display) {
    // A closed terminal must not keep the device from being removed.
    let _ = writeln!(io::stderr(), "ssd-emu: {text}");
}

/// Catches signals. They wait in the result from now on, so none can strand the device.
pub(crate) fn signals() -> Result<mpsc::Receiver<i32>> {
    let mut signals = Signals::new([SIGCHLD, SIGHUP, SIGINT, SIGTERM])?;
    let (sender, receiver) = mpsc::channel();
    thread::spawn(move || signals.forever().try_for_each(|signal| sender.send(signal)));
    Ok(receiver)
}

/// Runs `command`, or prints the device's path and waits for a signal. Returns the exit status.
pub(crate) fn run(
    disk: &Disk,
    path: &str,
    command: &[OsString],
    signals: &mpsc::Receiver<i32>,
) -> Result<u8> {
    let mut child = None;
    if let Some((program, arguments)) = command.split_first() {
        let spawned = Command::new(program)
            .args(arguments)
            .env("DISK", path.trim_start_matches("/dev/"))
            .spawn();
        child = Some(spawned.with_context(|| format!("cannot run {}", program.display()))?);
    } else {
        writeln!(io::stdout(), "{path}")?;
    }
    let mut checked = disk.pacer().lateness();
    loop {
        let event = signals.recv_timeout(CHECK_EVERY);
        let lateness = disk.pacer().lateness();
        let late = lateness
            .since(&std::mem::replace(&mut checked, lateness))
            .fraction();
        if late > TOO_LATE {
            note(format!(
                "warning: behind the model, adding {:.0}% to latency: raise --time-scale",
                late * 100.0
            ));
        }
        match (event, &mut child) {
            (Err(RecvTimeoutError::Timeout), _) | (Ok(SIGCHLD), None) => {}
            (_, None) => return Ok(0),
            (Ok(SIGCHLD) | Err(RecvTimeoutError::Disconnected), Some(child)) => {
                if let Some(status) = child.try_wait()? {
                    return Ok(status.code().unwrap_or(128 + status.signal().unwrap_or(0)) as u8);
                }
            }
            // The command may need the device in order to finish, so it goes first.
            (Ok(number), Some(child)) => {
                signal::kill(Pid::from_raw(child.id() as i32), Signal::try_from(number)?)?
            }
        }
    }
}
