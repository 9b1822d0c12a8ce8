// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What becomes of the options and engines of fio that are not modelled.

use crate::error::{excerpt, Error, Result};

/// They shape reports, buffers, CPUs, the making of files, or the way to the disk.
const WITHOUT_EFFECT: &str = "
    description group_reporting stats unified_rw_reporting significant_figures unit_base comm
    gtod_reduce gtod_cpu clocksource job_start_clock_id disable_lat disable_clat disable_slat
    disable_bw_measurement disk_util clat_percentiles lat_percentiles slat_percentiles
    percentile_list block_error_percentiles write_bw_log write_lat_log write_iops_log
    write_hist_log write_iolog per_job_logs bwavgtime iopsavgtime
    thread threads cpus_allowed cpus_allowed_policy cpumask nice uid gid thinktime_spin thinkcycles
    mem iomem_align hugepage-size lockmem zero_buffers refill_buffers scramble_buffers gpu_dev_id
    gpu_dev_ids cuda_io rocm_io thp exec_prerun exec_postrun
    hipri hipri_percentage fixedbufs registerfiles sqthread_poll sqthread_poll_cpu nonvectored
    userspace_reap nowait uncached force_async libaio_vectored cmd_type cdb_len readfua atomic
    md_per_io_size pi_act pi_chk apptag apptag_mask deac io_submit_mode write_barrier
    sync_file_range priohint write_hint stream_id
    uri clustername clientname pool rbdname conf busy_poll initiator
    filetype unique_filename lockfile invalidate fadvise_hint fallocate overwrite unlink
    unlink_each_loop file_append fill_device create_on_open create_serialize create_fsync
    allow_file_create allow_mounted_write cgroup_nodelete
    continue_on_error ignore_error error_dump exitall_on_error max_latency rate_min rate_iops_min
    rate_cycle rwmixcycle flow_watermark flow_sleep randrepeat softrandommap
    verifysort verifysort_nr experimental_verify trim_verify_zero trim_backlog trim_backlog_batch
    latency_window latency_percentile latency_run spr_op spr_num_regions spr_cs
    zonecapacity read_beyond_wp max_open_zones job_max_open_zones ignore_zone_limits
    zone_reset_threshold zone_reset_frequency recover_zbd_write_error write_zone_remainder
    plids plid_select dp_scheme read_iolog_chunked
    log_* numa_* buffer_* dedupe_* verify_* steadystate_* replay_* merge_blktrace_* libblkio_*
    xnvme_* rbd_encryption_* no_completion_thread spdk_* env_context";

const PAGE_CACHE: &str = "there is no page cache, so every request goes to the device";
const ONE_BY_ONE: &str = "requests are submitted and reaped one by one, at the full iodepth";

/// Options that change the load in a way that is left out: names, the values that change nothing,
/// and what happens instead.
const APPROXIMATED: [(&str, &str, &str); 15] = [
    (
        "file_service_type",
        "",
        "every file is as likely as any other",
    ),
    (
        "openfiles",
        "0 1",
        "all files of the job are in use at once",
    ),
    ("direct", "1", PAGE_CACHE),
    ("buffered pre_read", "0", PAGE_CACHE),
    ("iodepth_batch iodepth_batch_complete_max", "1", ONE_BY_ONE),
    ("iodepth_batch_complete_min", "0 1", ONE_BY_ONE),
    ("iodepth_low serialize_overlap", "0", ONE_BY_ONE),
    (
        "latency_target",
        "0",
        "no depth is searched for: the job keeps its iodepth",
    ),
    (
        "steadystate",
        "",
        "the job does not stop when it is steady, but runs to its end",
    ),
    (
        "ramp_size",
        "0",
        "the job is measured from its start: use ramp_time",
    ),
    (
        "cmdprio*",
        "",
        "all requests of a job have the job's priority",
    ),
    (
        "ioscheduler",
        "none",
        "the host's scheduler is the one that --host names",
    ),
    (
        "sprandom",
        "0",
        "the writes are uniformly random, and cover the file once",
    ),
    (
        "thinktime_blocks_type",
        "issue",
        "blocks count when they are issued",
    ),
    (
        "trim_percentage",
        "0",
        "written blocks are not discarded again",
    ),
];

/// Options that make the job something other than plain reads and writes, in the same form.
const REFUSED: [(&str, &str, &str); 8] = [
    (
        "zonemode",
        "none strided",
        "the job is for a zoned drive, and the simulated one has no zones",
    ),
    (
        "fdp dataplacement",
        "0 none",
        "the job directs data placement, which the simulated drive lacks",
    ),
    ("num_range", "1", "a simulated discard has only one range"),
    (
        "write_mode sg_write_mode",
        "write",
        "the job sends other commands than reads and writes",
    ),
    (
        "verify_mode read_mode",
        "read",
        "the job sends other commands than reads and writes",
    ),
    (
        "read_iolog merge_blktrace_file",
        "",
        "the job replays a log: give that log itself as an input",
    ),
    (
        "opendir",
        "",
        "the load depends on the files in that folder: use nrfiles and filesize",
    ),
    (
        "profile",
        "",
        "the jobs are built into fio, and are not in this file",
    ),
];

fn is_among(name: &str, names: &str) -> bool {
    names
        .split_whitespace()
        .any(|known| match known.strip_suffix('*') {
            Some(prefix) => name.starts_with(prefix),
            None => known == name,
        })
}

pub(super) enum Fate {
    /// Its value asks for what happens anyway.
    Honoured,
    Ignored,
    Approximated(&'static str),
    Refused(&'static str),
}

/// `None` for a name that is not in the catalogue.
pub(super) fn fate(name: &str, value: &str) -> Option<Fate> {
    let value = if value.is_empty() { "1" } else { value };
    let look = |table: &[(&str, &str, &'static str)], fate: fn(&'static str) -> Fate| {
        let (_, harmless, what) = table.iter().find(|row| is_among(name, row.0))?;
        Some(if is_among(value, harmless) {
            Fate::Honoured
        } else {
            fate(what)
        })
    };
    look(&REFUSED, Fate::Refused)
        .or_else(|| look(&APPROXIMATED, Fate::Approximated))
        .or_else(|| is_among(name, WITHOUT_EFFECT).then_some(Fate::Ignored))
}

#[derive(Clone, Copy, Default)]
pub(super) struct Engine {
    pub synchronous: bool,
    pub caveat: Option<&'static str>,
}

const NO_DISK: [(&str, &str); 7] = [
    ("cpuio exec page_fault", "does no I/O"),
    ("net netsplice rdma", "talks over a network, and to no disk"),
    (
        "http rados dfs gfapi* libhdfs nfs ime_*",
        "is the client of a file or object server, not of a disk",
    ),
    (
        "filecreate filestat filedelete dircreate dirstat dirdelete",
        "works on a file system's names, and moves no data",
    ),
    (
        "falloc ftruncate e4defrag",
        "has a file system rearrange its blocks, and does no reads or writes",
    ),
    (
        "dev-dax libpmem pmemblk mtd",
        "is for persistent memory or raw flash, not for a block device",
    ),
    (
        "libzbc",
        "is for a zoned drive, and the simulated one has no zones",
    ),
];

impl Engine {
    pub(super) fn named(name: &str) -> Result<Self> {
        let (synchronous, caveat) = match name {
            "libaio" | "aio" | "io_uring" | "io_uring_cmd" | "posixaio" | "solarisaio"
            | "windowsaio" | "sg" | "xnvme" | "libblkio" | "nbd" | "rbd" | "libiscsi" => {
                (false, None)
            }
            _ if name.contains("spdk") => (false, None),
            "sync" | "psync" | "vsync" | "pvsync" | "pvsync2" | "libcufile" | "libhipfile" => {
                (true, None)
            }
            "mmap" | "splice" => (true, Some(PAGE_CACHE)),
            "null" | "cpp_null" => (
                false,
                Some("fio would drop the requests, and here they go to the device"),
            ),
            _ => {
                let known = NO_DISK.iter().find(|row| is_among(name, row.0));
                let cause = known.map_or("is unknown, so it may do anything", |row| row.1);
                return Err(Error::new(format!("the engine {} {cause}", excerpt(name))));
            }
        };
        Ok(Self {
            synchronous,
            caveat,
        })
    }
}
