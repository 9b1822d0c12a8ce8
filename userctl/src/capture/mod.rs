// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio capture`: records a device's requests, and the cgroup of each, for `fairio replay`.

pub(crate) mod recorder;
pub(crate) mod summary;

use std::path::PathBuf;
use std::thread;
use std::time::{Duration, Instant};

use anyhow::Result;

use self::recorder::Recorder;
use crate::host::device::BlockDevice;
use crate::{host, interrupt, output};

/// A cgroup that lives for less may go without its name.
const POLL: Duration = Duration::from_millis(250);
const EXAMPLES: &str = "\
Examples:
  fairio capture nvme0n1 busy-hour --seconds 30
  fairio replay busy-hour";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// The block device to watch
    device: PathBuf,

    /// A new folder for the capture, best on another device
    #[arg(default_value = "capture")]
    dir: PathBuf,

    /// Stop after this long [default: at Ctrl-C]
    #[arg(short, long, value_parser = clap::value_parser!(u32).range(1..))]
    seconds: Option<u32>,

    /// Print JSON
    #[arg(long)]
    json: bool,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let device = BlockDevice::find(&args.device)?;
    host::require_root("trace a device")?;
    interrupt::defer()?;
    let mut recorder = Recorder::start(&device, &args.dir)?;
    output::note(format_args!("capturing {}; Ctrl-C ends it", device.name()));
    let start = Instant::now();
    let limit = args
        .seconds
        .map_or(Duration::MAX, |limit| Duration::from_secs(limit.into()));
    // A signal is the usual way to end, and so no failure.
    while start.elapsed() < limit && !interrupt::take() {
        recorder.poll()?;
        thread::sleep(POLL);
    }
    let capture = recorder.finish(None)?;
    output::print(match args.json {
        true => output::json(&capture)?,
        false => capture.render(),
    })
}
