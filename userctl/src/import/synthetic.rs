// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A synthetic flow of MQSim's, as the options of a fio job.

use anyhow::{ensure, Result};
use statrs::distribution::{ContinuousCDF, Normal};

use super::xml::Values;
use super::Notes;

const SECTOR_BYTES: u64 = 512;
const MAX_SECTORS: u64 = 65_536;
/// The sizes that stand for a normal distribution, each as likely as the others.
const QUANTILES: u32 = 20;

pub(super) struct Synthetic {
    /// All but those that depend on the drive.
    options: Vec<String>,
    working_set: f64,
}

impl Synthetic {
    pub(super) fn read(values: &Values, queue_depth: u32, notes: &mut Notes) -> Result<Self> {
        let reads = values.number("Read_Percentage", 0..=100, None)?;
        let sectors = values.number("Average_Request_Size", 1..=MAX_SECTORS, None)?;
        let options = [
            addresses(values, reads, sectors, notes)?,
            vec![sizes(values, sectors, notes)?],
            pace(values, reads, sectors, queue_depth, notes)?,
            length(values)?,
        ];
        if !values.pass_over("Seed").is_empty() {
            notes.add(
                "Seed",
                "the requests have MQSim's distributions, and are drawn from --seed",
            );
        }
        // MQSim takes any other percentage for the whole.
        let percent = values.number("Working_Set_Percentage", 0..=u32::MAX, 100)?;
        let percent = Some(percent).filter(|percent| (1..=100).contains(percent));
        Ok(Self {
            options: options.concat(),
            working_set: f64::from(percent.unwrap_or(100)) / 100.0,
        })
    }

    /// A line for each option, given the bytes of the drive that are the flow's.
    pub(super) fn job(&self, room: u64) -> String {
        let size = (room as f64 * self.working_set) as u64 / SECTOR_BYTES * SECTOR_BYTES;
        format!("{}\nsize={size}\n", self.options.join("\n"))
    }
}

fn addresses(values: &Values, reads: u32, sectors: u64, notes: &mut Notes) -> Result<Vec<String>> {
    let unit = values.number("Address_Alignment_Unit", 0..=MAX_SECTORS, 1)?;
    let unit = match values.switch("Generated_Aligned_Addresses", false)? {
        true => unit.max(1),
        false => 1,
    };
    let (direction, mix) = match reads {
        0 => ("write", None),
        100 => ("read", None),
        _ => ("rw", Some(format!("rwmixread={reads}"))),
    };
    let hot = values.number("Percentage_of_Hot_Region", 0..=100, 0)?;
    let kind = values.word(
        "Address_Distribution",
        "RANDOM_UNIFORM RANDOM_HOTCOLD STREAMING",
    )?;
    let mut options = match (kind, sectors.next_multiple_of(unit) - sectors) {
        ("STREAMING", 0) => vec![format!("rw={direction}")],
        ("STREAMING", gap) => vec![format!("rw={direction}:{}", gap * SECTOR_BYTES)],
        _ => vec![
            format!("rw=rand{direction}"),
            format!("blockalign={}", unit * SECTOR_BYTES),
            "norandommap".to_owned(),
        ],
    };
    match (kind, hot, 100 - hot) {
        ("RANDOM_HOTCOLD", 1..100, cold) => {
            options.push(format!(
                "random_distribution=zoned:{cold}/{hot}:{hot}/{cold}"
            ));
        }
        ("RANDOM_HOTCOLD", ..) => {
            notes.add(
                "Percentage_of_Hot_Region",
                "0 or 100 leaves one region, so addresses are uniform",
            );
        }
        ("STREAMING", ..) if mix.is_some() => {
            notes.add(
                "Address_Distribution",
                "reads and writes each have a stream of their own",
            );
        }
        _ => {}
    }
    options.extend(mix);
    Ok(options)
}

fn sizes(values: &Values, sectors: u64, notes: &mut Notes) -> Result<String> {
    // Despite its name, MQSim takes this for the standard deviation.
    let deviation = values.number("Variance_Request_Size", 0.0..=MAX_SECTORS as f64, 0.0)?;
    let tag = "Request_Size_Distribution";
    if values.word(tag, "FIXED NORMAL")? == "FIXED" || deviation == 0.0 {
        return Ok(format!("bs={}", sectors * SECTOR_BYTES));
    }
    notes.add(
        tag,
        format!("NORMAL becomes {QUANTILES} sizes, at its quantiles"),
    );
    let normal = Normal::new(sectors as f64, deviation)?;
    let size = |index: u32| {
        let sectors = normal.inverse_cdf((f64::from(index) + 0.5) / f64::from(QUANTILES));
        let sectors = (sectors.ceil() as u64).clamp(1, MAX_SECTORS);
        format!("{}/{}", sectors * SECTOR_BYTES, 100 / QUANTILES)
    };
    let sizes: Vec<_> = (0..QUANTILES).map(size).collect();
    // Otherwise every size is cut to a multiple of the least.
    Ok(format!("bssplit={}\nbs_unaligned", sizes.join(":")))
}

fn pace(
    values: &Values,
    reads: u32,
    sectors: u64,
    queue_depth: u32,
    notes: &mut Notes,
) -> Result<Vec<String>> {
    let (depth_tag, rate_tag) = ("Average_No_of_Reqs_in_Queue", "Bandwidth");
    if values.word("Synthetic_Generator_Type", "QUEUE_DEPTH BANDWIDTH")? == "QUEUE_DEPTH" {
        values.pass_over(rate_tag);
        let depth = values.number(depth_tag, 1..=u32::MAX, None)?;
        if depth > queue_depth {
            notes.add(depth_tag, "it is cut to IO_Queue_Depth");
        }
        return Ok(vec![format!("iodepth={}", depth.min(queue_depth))]);
    }
    values.pass_over(depth_tag);
    let request_bytes = sectors * SECTOR_BYTES;
    let iops = values.number(rate_tag, request_bytes..=u32::MAX.into(), None)? / request_bytes;
    let [read_iops, write_iops] =
        [reads, 100 - reads].map(|percent| ((iops * u64::from(percent) + 50) / 100).max(1));
    Ok(vec![
        format!("iodepth={queue_depth}"),
        format!("rate_iops={read_iops},{write_iops}"),
        "rate_process=poisson".to_owned(),
    ])
}

fn length(values: &Values) -> Result<Vec<String>> {
    let stop_ns = values.number("Stop_Time", 0..=10u64.pow(18), 0)?;
    let requests = values.number("Total_Requests_To_Generate", 0..=u32::MAX, 0)?;
    let cause = "it or Total_Requests_To_Generate must be above 0";
    ensure!(
        stop_ns > 0 || requests > 0,
        values.error("Stop_Time", cause)
    );
    Ok(match stop_ns {
        // Without `io_size`, a job also ends after one pass over its working set.
        0 => vec![format!("number_ios={requests}"), "io_size=1p".to_owned()],
        _ => vec![
            format!("runtime={}us", stop_ns.div_ceil(1000)),
            "time_based".to_owned(),
        ],
    })
}
