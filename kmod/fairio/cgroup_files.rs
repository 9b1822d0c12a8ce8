// SPDX-License-Identifier: GPL-2.0

//! `io.fair.weight`, `io.fair.stat` and `io.fair.latency`.

use kernel::error::from_result;
use kernel::prelude::*;
use kernel::seq_file::SeqFile;
use kernel::seq_print;
use sched_core::{Flows, WeightSetting};

use crate::bindings;
use crate::cgroup::{check_disk, Cgroup, FlowTable, Settings};
use crate::ffi::{text_of, Static};

/// The last entry stays zero, to end the table.
static FILES: Static<[bindings::cftype; 4]> = Static::zeroed();

/// Fills in the table of files.
///
/// # Safety
///
/// It must be called only once.
pub(crate) unsafe fn table() -> *mut bindings::cftype {
    // SAFETY: This is the only call, so nothing else uses the table yet. Zeros are valid.
    let [weight, stat, latency, _] = unsafe { &mut *FILES.get() };
    let set_name = |file: &mut bindings::cftype, name: &[u8]| {
        file.name.iter_mut().zip(name).for_each(|(to, c)| *to = *c);
    };
    set_name(weight, b"fair.weight");
    weight.flags = bindings::CFTYPE_NOT_ON_ROOT;
    weight.seq_show = Some(show_weight);
    weight.write = Some(write_weight);
    set_name(stat, b"fair.stat");
    stat.seq_show = Some(show_stat);
    set_name(latency, b"fair.latency");
    latency.seq_show = Some(show_latency);
    FILES.get().cast()
}

/// # Safety
///
/// `file` must be the argument of a running `seq_show` of ours, for all of `'a`.
unsafe fn reading<'a>(file: *mut bindings::seq_file) -> (Cgroup, &'a SeqFile) {
    // SAFETY: kernfs keeps its open file in `private`, and the read is under way.
    let cgroup = unsafe { Cgroup::of_file((*file).private.cast()) };
    // SAFETY: The reader has the `seq_file` to itself.
    (cgroup, unsafe { SeqFile::from_raw(file) })
}

/// # Safety
///
/// Only for use as `cftype::seq_show`.
unsafe extern "C" fn show_weight(file: *mut bindings::seq_file, _: *mut c_void) -> c_int {
    // SAFETY: This is a `seq_show` of ours.
    let (cgroup, out) = unsafe { reading(file) };
    cgroup.locked(|settings, _| {
        seq_print!(out, "default {}\n", settings.default.get());
        for (device, weight) in &settings.devices {
            seq_print!(out, "{}:{} {}\n", device.major, device.minor, weight.get());
        }
    });
    0
}

/// # Safety
///
/// Only for use as `cftype::seq_show`.
unsafe extern "C" fn show_stat(file: *mut bindings::seq_file, _: *mut c_void) -> c_int {
    // SAFETY: This is a `seq_show` of ours.
    let (cgroup, out) = unsafe { reading(file) };
    cgroup.locked(|_, groups| {
        for group in groups {
            let (table, flow) = (group.accounts(), group.flow());
            let totals = group.usage.totals(table.map(|table| table.record(flow)));
            let times = |it: Flows<'_>| (it.sacrifice(flow), it.time_due(flow), it.footprint(flow));
            let (sacrifice, due, footprint) =
                table.map(FlowTable::flows).map(times).unwrap_or_default();
            seq_print!(out, "{}:{}", group.device.major, group.device.minor);
            for (key, value) in [
                ("requests", totals.requests),
                ("cost", totals.cost),
                ("wait_us", totals.waited.as_micros()),
                ("lost_us", sacrifice.lost.as_micros()),
                ("held_us", sacrifice.held.as_micros()),
                ("due_us", due.as_micros()),
                ("kept_us", footprint.kept.as_micros()),
                ("caused_us", footprint.caused.as_micros()),
                ("guessed_us", footprint.guessed.as_micros()),
            ] {
                seq_print!(out, " {}={}", key, value);
            }
            seq_print!(out, "\n");
        }
    });
    0
}

/// # Safety
///
/// Only for use as `cftype::seq_show`.
unsafe extern "C" fn show_latency(file: *mut bindings::seq_file, _: *mut c_void) -> c_int {
    // SAFETY: This is a `seq_show` of ours.
    let (cgroup, out) = unsafe { reading(file) };
    let show = |key: &str, counts: &[u64]| {
        for (index, count) in counts.iter().enumerate() {
            let before = if index == 0 { key } else { "," };
            seq_print!(out, "{}{}", before, count);
        }
    };
    cgroup.locked(|_, groups| {
        for (group, table) in groups.filter_map(|group| Some((group, group.accounts()?))) {
            seq_print!(out, "{}:{}", group.device.major, group.device.minor);
            table.record(group.flow()).histograms(|waits, latencies| {
                show(" wait=", waits);
                show(" disk=", latencies);
            });
            seq_print!(out, "\n");
        }
    });
    0
}

/// # Safety
///
/// Only for use as `cftype::write`.
unsafe extern "C" fn write_weight(
    file: *mut bindings::kernfs_open_file,
    buffer: *mut c_char,
    length: usize,
    _offset: bindings::loff_t,
) -> isize {
    from_result(|| {
        // SAFETY: kernfs passes `length` bytes that last for the call.
        let text = unsafe { text_of(buffer, length) }?;
        let setting = text.parse().map_err(|_| EINVAL)?;
        if let WeightSetting::Device(device, Some(_)) = setting {
            // SAFETY: This is a write to a file of ours.
            unsafe { check_disk(device) }?;
        }
        // SAFETY: This is a write to a file of ours.
        unsafe { Cgroup::of_file(file) }.update(|settings| apply(settings, setting))?;
        Ok(length as isize)
    })
}

/// Runs under a spinlock.
fn apply(settings: &mut Settings, setting: WeightSetting) -> Result {
    let devices = &mut settings.devices;
    match setting {
        WeightSetting::Default(weight) => settings.default = weight,
        WeightSetting::Device(device, None) => devices.retain(|entry| entry.0 != device),
        WeightSetting::Device(device, Some(weight)) => {
            match devices.iter_mut().find(|entry| entry.0 == device) {
                Some(entry) => entry.1 = weight,
                None => devices.push((device, weight), GFP_ATOMIC)?,
            }
        }
    }
    Ok(())
}
