// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio's options: those that are modelled, and those that cannot change what the disk sees.

use super::spec::{Spec, READ, TRIM, WRITE};
use super::value::{by_direction, length, size, switch, time, within, Extent, Lengths};
use crate::error::{excerpt, Error, Result};
use crate::MAX_FLOWS;

const NOT_MODELLED: &str = "is not modelled, and could change the result";

/// Options about reports, buffers, CPUs and setting up files. Random offsets are always drawn
/// independently, so the options about fio's random map are here too.
const WITHOUT_EFFECT: &str = "
    description group_reporting new_group stats unified_rw_reporting significant_figures unit_base
    gtod_reduce gtod_cpu clocksource disable_lat disable_clat disable_slat disable_bw disk_util
    disable_bw_measurement clat_percentiles lat_percentiles slat_percentiles percentile_list
    write_bw_log write_lat_log write_iops_log write_hist_log write_iolog per_job_logs log_avg_msec
    log_hist_msec log_hist_coarseness log_max_value log_offset log_prio log_compression
    log_unix_epoch log_entries bwavgtime iopsavgtime
    thread cpus_allowed cpus_allowed_policy cpumask numa_cpu_nodes numa_mem_policy nice
    mem iomem mem_align iomem_align hugepage-size lockmem zero_buffers refill_buffers
    scramble_buffers buffer_pattern buffer_compress_percentage buffer_compress_chunk
    dedupe_percentage hipri fixedbufs registerfiles sqthread_poll sqthread_poll_cpu nonvectored
    userspace_reap directory invalidate fadvise_hint fallocate overwrite unlink create_on_open
    create_serialize create_fsync allow_file_create allow_mounted_write cgroup_nodelete
    continue_on_error exitall_on_error randrepeat allrandrepeat norandommap softrandommap
    random_generator";

/// Options that are modelled at one value only, which is fio's default for all but two.
const ONLY_AT: [(&str, &str); 20] = [
    ("direct", "1"),
    ("buffered", "0"),
    ("random_distribution", "random"),
    ("rw_sequencer", "sequential"),
    ("kb_base", "1024"),
    ("nrfiles", "1"),
    ("verify", "0"),
    ("verify", "none"),
    ("do_verify", "0"),
    ("verify_fatal", "0"),
    ("exitall", "0"),
    ("zonemode", "none"),
    ("io_submit_mode", "inline"),
    ("iodepth_batch", "1"),
    ("iodepth_batch_submit", "1"),
    ("iodepth_batch_complete", "1"),
    ("iodepth_batch_complete_min", "1"),
    ("iodepth_batch_complete_max", "1"),
    ("thinktime_spin", "0"),
    ("bs_unaligned", "0"),
];

fn not_modelled(value: &str) -> Error {
    Error::new(format!("the value {} {NOT_MODELLED}", excerpt(value)))
}

impl Spec {
    pub(super) fn set(&mut self, name: &str, value: &str) -> Result<()> {
        let nonzero = |count: u64| (count > 0).then_some(count);
        let extent = |text| {
            Extent::parse(text).map(|extent| Some(extent).filter(|extent| extent.of(u64::MAX) > 0))
        };
        match name {
            "name" => value.clone_into(&mut self.name),
            "rw" | "readwrite" => self.set_pattern(value)?,
            "rwmixread" => self.read_percent = within(value, 0, 100)?,
            "rwmixwrite" => self.read_percent = 100 - within(value, 0, 100)?,
            "percentage_random" => {
                by_direction(value, &mut self.random_percent, |text| within(text, 0, 100))?
            }
            "bs" | "blocksize" => self.set_lengths(value, Lengths::fixed)?,
            "bsrange" | "blocksize_range" => self.set_lengths(value, Lengths::range)?,
            "bssplit" => self.set_lengths(value, Lengths::split)?,
            "ba" | "blockalign" => {
                by_direction(value, &mut self.alignment, |text| length(text).map(Some))?
            }
            "ioengine" => self.set_engine(value)?,
            "iodepth" => self.depth = within(value, 1, 65_536)?,
            "numjobs" => self.clones = within(value, 1, MAX_FLOWS as u32)?,
            "filename" if value.replace("\\:", "").contains(':') => {
                return Err(Error::new(format!("a list of files {NOT_MODELLED}")));
            }
            "filename" => self.file = Some(value.to_owned()),
            "offset" | "fileoffset" => self.offset = Extent::parse(value)?,
            "offset_increment" => self.offset_increment = Extent::parse(value)?,
            "size" | "filesize" => self.size = extent(value)?,
            "io_size" | "io_limit" => self.io_size = extent(value)?,
            "number_ios" => self.request_limit = nonzero(size(value)?),
            "loops" => self.loops = within(value, 1, u32::MAX)?,
            "runtime" | "timeout" => {
                self.runtime = Some(time(value, "s")?).filter(|span| span.0 > 0)
            }
            "time_based" => self.time_based = switch(value)?,
            "ramp_time" => self.ramp = time(value, "s")?,
            "startdelay" => self.start_delay = time(value, "s")?,
            "rate" => by_direction(value, &mut self.bytes_per_second, size)?,
            "rate_iops" => by_direction(value, &mut self.requests_per_second, size)?,
            "rate_process" if matches!(value, "linear" | "poisson") => {
                self.poisson = value == "poisson"
            }
            "thinktime" => self.think = time(value, "us")?,
            "thinktime_blocks" => self.think_every = within(value, 1, u32::MAX)?,
            "sync" if matches!(value, "sync" | "dsync" | "none") => self.fua = value != "none",
            "sync" => self.fua = switch(value)?,
            "fsync" | "fdatasync" => self.flush_every = within(value, 0, u32::MAX)?,
            "end_fsync" | "fsync_on_close" => self.flush_at_end = switch(value)?,
            "stonewall" | "wait_for_previous" => self.stonewall = switch(value)?,
            "prioclass" => self.priority_class = within(value, 0, 3)?,
            "prio" => self.priority_level = within(value, 0, 7)?,
            "cgroup" => self.cgroup = Some(value.to_owned()),
            "cgroup_weight" => self.weight = Some(within(value, 1, 10_000)?),
            "randseed" => self.seed = size(value)?,
            _ if WITHOUT_EFFECT.split_whitespace().any(|known| known == name) => {}
            _ if ONLY_AT.contains(&(name, if value.is_empty() { "1" } else { value })) => {}
            _ if name == "rate_process" || ONLY_AT.iter().any(|known| known.0 == name) => {
                return Err(not_modelled(value))
            }
            _ => {
                return Err(Error::new(format!(
                    "this option is unknown or {NOT_MODELLED}"
                )))
            }
        }
        Ok(())
    }

    /// In fio `bssplit` overrides `bs` and `bsrange` wherever they stand.
    fn set_lengths(&mut self, value: &str, parse: fn(&str) -> Result<Lengths>) -> Result<()> {
        let mut given = [None, None, None];
        by_direction(value, &mut given, |text| parse(text).map(Some))?;
        for (lengths, given) in self.lengths.iter_mut().zip(given) {
            match (&*lengths, given) {
                (Lengths::Split(_), Some(Lengths::Range(..))) | (_, None) => {}
                (_, Some(given)) => *lengths = given,
            }
        }
        Ok(())
    }

    fn set_pattern(&mut self, value: &str) -> Result<()> {
        self.random = value.starts_with("rand");
        self.direction = match value {
            "read" | "randread" => Some(READ),
            "write" | "randwrite" => Some(WRITE),
            "trim" | "randtrim" => Some(TRIM),
            "rw" | "readwrite" | "randrw" => None,
            _ => return Err(not_modelled(value)),
        };
        Ok(())
    }

    fn set_engine(&mut self, value: &str) -> Result<()> {
        self.synchronous_engine = match value {
            "libaio" | "io_uring" | "io_uring_cmd" | "posixaio" | "windowsaio" | "spdk"
            | "xnvme" => None,
            "sync" | "psync" | "vsync" | "pvsync" | "pvsync2" => Some(value.to_owned()),
            _ => return Err(not_modelled(value)),
        };
        Ok(())
    }
}
