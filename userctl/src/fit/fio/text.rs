// SPDX-License-Identifier: GPL-2.0 OR MIT

//! fio's normal output. It names few of a job's options: the mix and the flushes are worked out
//! from the counts, and the I/O is taken to be direct unless they show otherwise.

use std::collections::{HashMap, HashSet};

use anyhow::{Context, Result};

use super::disks::Disk;
use super::{size_in_bytes, Entry, Run, SECTOR_BYTES};
use crate::fit::flush::FlushTimes;
use crate::fit::point::JobOptions;

/// The options that fio announced for some jobs.
struct Announced {
    options: JobOptions,
    are_alike: bool,
}

/// What a table of percentiles is of.
#[derive(Clone, Copy)]
enum Latency {
    Completion,
    Whole,
    Flush,
}

#[derive(Default)]
struct Reader<'a> {
    runs: Vec<Run>,
    run: Run,
    /// By group and name. Without a name it is the whole group.
    jobs: HashMap<(u32, Option<&'a str>), Announced>,
    /// The name and the process of each entry of the run.
    reported: HashSet<(&'a str, Option<&'a str>)>,
    /// The sums that end a report have begun.
    is_summed_up: bool,
    /// The direction that the lines are about.
    direction: Option<usize>,
    /// Of the percentiles that follow, with the microseconds in their unit.
    percentiles: Option<(Latency, f64)>,
}

pub(super) fn runs(output: &str) -> Result<Vec<Run>> {
    let mut reader = Reader::default();
    for (line, number) in output.lines().map(str::trim).zip(1..) {
        reader
            .read(line)
            .with_context(|| format!("line {number} is not as fio 3 prints it"))?;
    }
    reader.runs.push(reader.run);
    Ok(reader.runs)
}

/// What follows `key`, up to a comma, a bracket or a space.
fn field<'a>(line: &'a str, key: &str) -> Option<&'a str> {
    line.split_once(key)?
        .1
        .trim_start()
        .split([',', ')', ']', ' ', '%'])
        .next()
}

/// Such as `26.5k`.
fn count(text: &str) -> Option<f64> {
    let digits = text.trim_end_matches(['k', 'M']);
    let factor = match &text[digits.len()..] {
        "k" => 1e3,
        "M" => 1e6,
        _ => 1.0,
    };
    Some(digits.parse::<f64>().ok()? * factor)
}

/// Of a line such as `lat (usec): …`.
fn unit_in_micros(line: &str) -> Option<f64> {
    match field(line, "(")? {
        "nsec" => Some(1e-3),
        "usec" => Some(1.0),
        "msec" => Some(1e3),
        _ => None,
    }
}

/// Of a line such as `| 95.00th=[ 174], 99.00th=[ 190],`, with any number of decimals.
fn p99(line: &str) -> Option<&str> {
    line.split([',', '|']).find_map(|cell| {
        let (percent, value) = cell.split_once("th=[")?;
        (percent.trim().parse() == Ok(99.0)).then_some(value.split(']').next()?.trim())
    })
}

/// The numbers after `key`, as in `total=5,0,0,0` or `ios=5/0`.
fn counts(line: &str, key: &str) -> Option<Vec<f64>> {
    let list = line.split_once(key)?.1.split(' ').next()?;
    let numbers = list.trim_end_matches(',').split([',', '/']);
    numbers.take(4).map(count).collect()
}

fn disk(name: &str, line: &str) -> Option<Disk> {
    let (done, merged) = (counts(line, " ios=")?, counts(line, " merge=")?);
    let requests = |way: usize| Some(done.get(way)? + merged.get(way)?);
    Some(Disk {
        name: name.to_owned(),
        requests: [requests(0)?, requests(1)?],
        has_members: line.contains("aggrios=") || name.starts_with("md") || name.starts_with("dm-"),
    })
}

/// Reads `issued rwts: …`, which up to fio 3.3 is `issued rwt: …` and has no flushes.
fn read_issued(entry: &mut Entry, line: &str) -> Option<()> {
    let totals = counts(line, "total=")?;
    let (reads, writes) = (*totals.first()?, *totals.get(1)?);
    let mut flushes = totals.get(3).copied().unwrap_or(0.0);
    // Many versions count each fdatasync just beyond the totals, which is as a short read.
    if flushes == 0.0 && (entry.flushes.is_some() || reads == 0.0) {
        flushes = counts(line, "short=").map_or(0.0, |short| short[0]);
    }
    if flushes > 0.0 {
        let every = (writes / flushes).round().max(1.0);
        entry.options.insert("fsync".into(), every.to_string());
    }
    Some(())
}

/// The mix of a job that both reads and writes, from the figures so far.
fn note_mix(entry: &mut Entry) {
    let [reads, writes, _] = entry.transfers.map(|transfer| transfer.requests());
    let pattern = entry.options.get("rw").map(String::as_str);
    if matches!(pattern, Some("rw" | "readwrite" | "randrw")) && reads + writes > 0.0 {
        let percent = (100.0 * reads / (reads + writes)).round();
        entry
            .options
            .insert("rwmixread".into(), percent.to_string());
    }
}

impl<'a> Reader<'a> {
    fn take_run(&mut self) -> Run {
        (self.reported, self.is_summed_up) = (HashSet::new(), false);
        std::mem::take(&mut self.run)
    }

    /// `None` if the line is of a known kind, and cannot be read.
    fn read(&mut self, line: &'a str) -> Option<()> {
        if let Some((name, _)) = line.split_once(": (g=") {
            self.announce(name, line)?;
        } else if let Some((name, _)) = line.split_once(": (groupid=") {
            self.begin_entry(name, line)?;
        } else if line.starts_with("Run status group") {
            self.is_summed_up = true;
        } else if let Some((name, _)) = line.split_once(": ios=") {
            self.run.disks.extend(disk(name, line));
        } else if !self.run.entries.is_empty() {
            self.read_figures(line)?;
        }
        Some(())
    }

    fn announce(&mut self, name: &'a str, line: &str) -> Option<()> {
        if !self.run.entries.is_empty() {
            let run = self.take_run();
            self.runs.push(run);
            self.jobs = HashMap::new();
        }
        let (group, options) = (field(line, "(g=")?.parse().ok()?, announced(line)?);
        for name in [None, Some(name)] {
            let jobs = self.jobs.entry((group, name)).or_insert(Announced {
                options: options.clone(),
                are_alike: true,
            });
            jobs.are_alike &= jobs.options == options;
        }
        Some(())
    }

    fn begin_entry(&mut self, name: &'a str, line: &'a str) -> Option<()> {
        let process = (name, field(line, "pid="));
        if self.is_summed_up {
            // With `--status-interval` the same processes are reported again, from their start.
            let is_again = self.reported.contains(&process);
            let run = self.take_run();
            self.runs.extend((!is_again).then_some(run));
        }
        self.reported.insert(process);
        let group = field(line, "groupid=")?.parse().ok()?;
        let together = field(line, "jobs=")?;
        let own = self.jobs.get(&(group, Some(name)));
        let covered = self.jobs.get(&(group, (together == "1").then_some(name)));
        let mut options = own.map(|jobs| jobs.options.clone()).unwrap_or_default();
        let fault = if own.is_none() {
            Some("the lines that name its options are missing")
        } else if covered.is_some_and(|jobs| !jobs.are_alike) {
            Some("unlike jobs are reported as one, or under one name")
        } else if !options.contains_key("bs") {
            Some("the text does not give its mix of sizes; use --output-format=json")
        } else {
            (field(line, "err=")? != "0:").then_some("fio ended it with an error")
        };
        options.insert("numjobs".into(), together.to_owned());
        self.direction = None;
        self.run.entries.push(Entry {
            name: name.to_owned(),
            group,
            options,
            fault,
            ..Entry::default()
        });
        Some(())
    }

    fn read_figures(&mut self, line: &str) -> Option<()> {
        let entry = self.run.entries.last_mut()?;
        let label = line.split(':').next()?.trim_end();
        let kind = label.split(' ').next()?;
        let transfer = self.direction.map(|way| &mut entry.transfers[way]);
        if line.contains(": IOPS=") {
            self.direction = ["read", "write", "trim"]
                .iter()
                .position(|way| *way == label);
            if let Some(way) = self.direction {
                entry.transfers[way].iops = count(field(line, "IOPS=")?)?;
                entry.transfers[way].bytes_per_s =
                    size_in_bytes(field(line, "BW=")?.strip_suffix("/s")?)?;
                entry.transfers[way].runtime_ms =
                    count(line.split_once("msec)")?.0.rsplit('/').next()?)?;
                note_mix(entry);
            }
        } else if label.contains("percentiles") {
            let latency = match kind {
                "clat" => Some(Latency::Completion),
                "lat" => Some(Latency::Whole),
                "sync" => Some(Latency::Flush),
                _ => None,
            };
            self.percentiles = latency.zip(unit_in_micros(line));
        } else if ["slat", "clat", "lat", "sync"].contains(&kind) && line.contains("avg=") {
            let mean_us = count(field(line, "avg=")?)? * unit_in_micros(line)?;
            match (kind, transfer) {
                ("sync", _) => {
                    let p99_us = None;
                    entry.flushes = Some(FlushTimes { mean_us, p99_us });
                }
                ("slat", Some(transfer)) => transfer.slat_us = mean_us,
                ("clat", Some(transfer)) => transfer.clat_us = mean_us,
                (_, Some(transfer)) => transfer.lat_us = mean_us,
                // The sums of `unified_rw_reporting`.
                (_, None) => {}
            }
        } else if let Some((p99, (latency, unit))) = p99(line).zip(self.percentiles) {
            let p99_us = Some(count(p99)? * unit);
            match (latency, transfer) {
                (Latency::Flush, _) => entry.flushes.as_mut()?.p99_us = p99_us,
                (Latency::Completion, Some(transfer)) => transfer.clat_p99_us = p99_us,
                (Latency::Whole, Some(transfer)) => transfer.lat_p99_us = p99_us,
                (_, None) => {}
            }
        } else if label == "cpu" {
            entry.cpu_percent = count(field(line, "usr=")?)? + count(field(line, "sys=")?)?;
        } else if label.starts_with("issued rwt") {
            read_issued(entry, line)?;
        }
        Some(())
    }
}

/// The options in a line such as `a: (g=0): rw=read, bs=(R) 4096B-4096B, (W) …, ioengine=libaio, iodepth=4`.
fn announced(line: &str) -> Option<JobOptions> {
    let mut options = JobOptions::from([("direct".into(), "1".into())]);
    for name in ["rw", "ioengine", "iodepth"] {
        options.insert(name.into(), field(line, &format!(" {name}="))?.into());
    }
    let fixed = |way| {
        let (least, most) = field(line, way)?.split_once('-')?;
        // A size in larger units is rounded.
        let bytes = match size_in_bytes(least)? {
            bytes if least.ends_with("iB") => (bytes / SECTOR_BYTES).round() * SECTOR_BYTES,
            bytes => bytes,
        };
        (least == most).then_some(bytes)
    };
    if let Some((read, written)) = fixed("(R)").zip(fixed("(W)")) {
        let size = if read == written {
            read.to_string()
        } else {
            format!("{read},{written}")
        };
        options.insert("bs".into(), size);
        // Direct I/O is in whole sectors.
        if read % SECTOR_BYTES != 0.0 && written % SECTOR_BYTES != 0.0 {
            options.remove("direct");
        }
    }
    Some(options)
}
