// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Holds back Ctrl-C and its like until a command has put the machine back as it was.

use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, LazyLock};

use anyhow::{ensure, Result};
use signal_hook::consts::{SIGHUP, SIGINT, SIGQUIT, SIGTERM};

static CAUGHT: LazyLock<Arc<AtomicUsize>> = LazyLock::new(Arc::default);

/// From now on a signal only makes [`check`] fail.
pub(crate) fn defer() -> Result<()> {
    for signal in [SIGHUP, SIGINT, SIGQUIT, SIGTERM] {
        signal_hook::flag::register_usize(signal, Arc::clone(&CAUGHT), signal as usize)?;
    }
    Ok(())
}

pub(crate) fn caught() -> Option<i32> {
    Some(CAUGHT.load(Ordering::Relaxed) as i32).filter(|&signal| signal != 0)
}

/// Whether a signal has come, which then counts as dealt with.
pub(crate) fn take() -> bool {
    CAUGHT.swap(0, Ordering::Relaxed) != 0
}

pub(crate) fn check() -> Result<()> {
    ensure!(caught().is_none(), "interrupted");
    Ok(())
}

/// Dies of the signal that was held back, if any, so that a calling script stops too.
pub(crate) fn deliver() {
    if let Some(signal) = caught() {
        // This fails only for a signal that it does not know.
        let _ = signal_hook::low_level::emulate_default_handler(signal);
    }
}
