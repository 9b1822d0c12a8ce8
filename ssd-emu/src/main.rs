// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `ssd-emu`: serves the simulated SSD as a block device, through ublk.

#![forbid(unsafe_code)]

mod queue;
mod session;

use std::ffi::OsString;
use std::fs::{self, File};
use std::os::unix::fs::FileTypeExt;
use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::{mpsc, Arc, Mutex};
use std::time::Instant;

use anyhow::{anyhow, ensure, Context, Result};
use clap::{value_parser, Parser};
use libublk::ctrl::UblkCtrlBuilder;
use libublk::io::UblkDev;
use libublk::{sys, UblkFlags};
use nix::sys::sysinfo::sysinfo;
use serde::Serialize;
use ssd_emu::{affordable_request_kib, Flows, Pacer, Store};
use ssd_model::{Counters, Profile, Scheduler};

use queue::Disk;

/// Unmapping takes real time, during which no request completes.
const MAX_DISCARD_BYTES: u32 = 64 << 20;

/// Serves a simulated SSD as /dev/ublkbN. Needs root and the ublk_drv module
#[derive(Parser)]
#[command(version, max_term_width = 100)]
struct Args {
    /// A preset (sn640, 980pro, flin-paper, cars-paper, mqsim-default, small, cached, tabs-paper),
    /// a cloud volume (aws-gp3, aws-gp2, aws-io2, gcp-hyperdisk, azure-p30) or a TOML profile
    #[arg(short, long, default_value = "small")]
    device: String,
    /// Change a setting of the device, as in write_cache.size_mib=64
    #[arg(long = "set", value_name = "SECTION.KEY=VALUE")]
    changes: Vec<String>,
    /// The scheduler inside: fcfs, ooo, sprinkler, sprinkler-fair, flin, cars or cars+flin
    #[arg(short, long, default_value = "ooo")]
    scheduler: Scheduler,
    /// Make the device this many times slower, so that the CPU is not the limit
    #[arg(short, long, value_name = "FACTOR", default_value_t = 1.0)]
    time_scale: f64,
    /// Hardware queues [default: one for each CPU, up to 4]
    #[arg(long, value_parser = value_parser!(u16).range(1..=64))]
    queues: Option<u16>,
    /// Requests that each queue accepts
    #[arg(long, default_value_t = 1023, value_parser = value_parser!(u16).range(1..=4096))]
    depth: u16,
    /// The largest request. Each place in each queue has a buffer of this size [default: 1024, or
    /// less if those would take more than a quarter of the memory]
    #[arg(long, value_name = "KIB", value_parser = value_parser!(u32).range(4..=1024))]
    request_kib: Option<u32>,
    /// Have the scheduler inside take this many equal parts of the disk for its flows, and not
    /// the queues
    #[arg(long, value_name = "COUNT", value_parser = value_parser!(u16).range(1..=1000))]
    regions: Option<u16>,
    /// Keep the data in this sparse file [default: a temporary one]
    #[arg(long, value_name = "FILE")]
    data: Option<PathBuf>,
    /// Drop what is written, and read zeros
    #[arg(long, conflicts_with = "data")]
    no_data: bool,
    /// Seeds the layout of a preconditioned device
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// At the end, write what the flash did and how late completions were, as JSON
    #[arg(long, value_name = "FILE")]
    summary: Option<PathBuf>,
    /// Run this with the disk's name in $DISK, and then remove the disk. Without it, print the
    /// disk's path and serve until a signal comes
    #[arg(last = true)]
    command: Vec<OsString>,
}

#[derive(Serialize)]
struct Summary {
    version: u32,
    requests: u64,
    /// Latency beyond the model's, as a fraction of the model's.
    added_latency: f64,
    write_amplification: Option<f64>,
    flash: Counters,
}

impl Args {
    /// Tells `fairio` that the disk holds no data, which it would take hours to read and see.
    fn mark_as_scratch(&self, node: &str) {
        const MARKS: &str = "/run/fairio/scratch";
        if self.data.is_some() {
            return;
        }
        let mark = || {
            let sequence = fs::read_to_string(node.replace("/dev/", "/sys/block/") + "/diskseq")?;
            let word = if self.no_data { "forgets" } else { "empty" };
            fs::create_dir_all(MARKS)?;
            fs::write(format!("{MARKS}/ssd-emu.{}", sequence.trim()), word)
        };
        if let Err(error) = mark() {
            session::note(format!("warning: cannot mark {node} as scratch: {error}"));
        }
    }

    fn disk(&self, profile: &Profile, queues: u16) -> Result<Disk> {
        let flows = self
            .regions
            .map_or(Flows::Queues, |count| Flows::Regions(count.into()));
        let pacer = Pacer::new(
            profile,
            &self.scheduler,
            self.seed,
            self.time_scale,
            queues.into(),
            flows,
        )?;
        let store = match &self.data {
            Some(path) => Store::open(path, profile.capacity_bytes())?,
            None if self.no_data => Store::none(),
            None => Store::temporary(profile.capacity_bytes())?,
        };
        Ok(Disk {
            start: Instant::now(),
            pacer: Mutex::new(pacer),
            store,
        })
    }
}

fn describe(profile: &Profile, device: &mut UblkDev) {
    device.set_default_params(profile.capacity_bytes());
    let params = &mut device.tgt.params;
    params.basic.attrs = match profile.has_write_cache() {
        true => sys::UBLK_ATTR_VOLATILE_CACHE | sys::UBLK_ATTR_FUA,
        false => 0,
    };
    params.types |= sys::UBLK_PARAM_TYPE_DISCARD;
    params.discard = sys::ublk_param_discard {
        discard_granularity: profile.page_bytes().max(4096),
        max_discard_sectors: MAX_DISCARD_BYTES >> 9,
        max_discard_segments: 1,
        ..Default::default()
    };
}

fn summarise(disk: &Disk, file: Option<File>) -> Result<()> {
    let pacer = disk.pacer();
    let (lateness, flash) = (pacer.lateness(), pacer.counters());
    let summary = Summary {
        version: 1,
        requests: lateness.requests,
        added_latency: lateness.fraction(),
        write_amplification: flash.write_amplification(),
        flash,
    };
    session::note(format!(
        "{} requests, with {:.1}% more latency than modelled",
        summary.requests,
        summary.added_latency * 100.0
    ));
    file.map_or(Ok(()), |file| serde_json::to_writer_pretty(file, &summary))
        .context("cannot write the summary")
}

fn run(args: Args) -> Result<u8> {
    ensure!(
        (0.01..=1e4).contains(&args.time_scale),
        "the time scale must be from 0.01 to 10000"
    );
    let profile = Profile::load(&args.device)?.with(&args.changes)?;
    let control = File::options()
        .read(true)
        .write(true)
        .open("/dev/ublk-control");
    control.context("cannot open /dev/ublk-control: run 'modprobe ublk_drv', and be root")?;
    let create = |path: &PathBuf| {
        let is_disk = fs::metadata(path).is_ok_and(|file| file.file_type().is_block_device());
        ensure!(!is_disk, "{} is a disk; name a file", path.display());
        File::create(path).with_context(|| format!("cannot write {}", path.display()))
    };
    let summary = args.summary.as_ref().map(create).transpose()?;
    let signals = session::signals()?;

    let cpus = std::thread::available_parallelism().map_or(1, usize::from);
    let queues = args.queues.unwrap_or(cpus.min(4) as u16);
    let disk = Arc::new(args.disk(&profile, queues)?);
    let request_kib = match args.request_kib {
        Some(kib) => kib.next_multiple_of(4),
        None => affordable_request_kib(
            u64::from(queues) * u64::from(args.depth),
            sysinfo()?.ram_total(),
        ),
    };
    let control = UblkCtrlBuilder::default()
        .name("ssd-emu")
        .nr_queues(queues)
        .depth(args.depth)
        .io_buf_bytes(request_kib << 10)
        .dev_flags(UblkFlags::UBLK_DEV_F_ADD_DEV)
        .build()
        .map_err(|error| anyhow!("ublk cannot add the device: {error:?}"))?;

    let (served, watched) = (disk.clone(), disk.clone());
    let (sender, outcome) = mpsc::channel();
    let signals = Mutex::new(signals);
    let ran = control.run_target(
        |device| {
            describe(&profile, device);
            Ok(())
        },
        move |queue, device| {
            if let Err(error) = queue::serve(&served, device, queue) {
                // Its requests would hang. When the process ends, the kernel fails them.
                session::note(format!("error: queue {queue} failed: {error:?}"));
                std::process::exit(1);
            }
        },
        move |control| {
            let signals = signals
                .into_inner()
                .unwrap_or_else(|poisoned| poisoned.into_inner());
            args.mark_as_scratch(&control.get_bdev_path());
            let status = session::run(&watched, &control.get_bdev_path(), &args.command, &signals);
            let stopped = control
                .kill_dev()
                .map_err(|error| anyhow!("ublk cannot stop the device: {error:?}"));
            let _ = sender.send(stopped.and(status));
        },
    );
    ran.map_err(|error| anyhow!("ublk cannot start the device: {error:?}"))?;
    let status = outcome.recv()??;
    summarise(&disk, summary)?;
    Ok(status)
}

fn main() -> ExitCode {
    run(Args::parse())
        .map(ExitCode::from)
        .unwrap_or_else(|error| {
            session::note(format!("error: {error:#}"));
            ExitCode::FAILURE
        })
}
