// SPDX-License-Identifier: GPL-2.0 OR MIT

//! MQSim's ssdconfig.xml, as a profile. A tag that is left out has MQSim's default.

use anyhow::Result;
use ssd_model::Profile;
use toml::{toml, Table};

use super::flow::Flow;
use super::xml::Values;
use super::Notes;

const SECTOR_BYTES: u32 = 512;
const MAX_NANOS: f64 = 1e9;

/// What ssdconfig.xml says. The caches, the initial state and reservations also depend on the flows.
pub(super) struct Drive {
    profile: Table,
    /// Of channels, chips on a channel, dies in a chip and planes in a die.
    pub counts: [u32; 4],
    pub queue_depth: u32,
    pub scheduler: String,
    cache_mib: u32,
    is_preconditioned: bool,
}

/// The tags that matter only when they have another value, with the one that the model has.
const FIXED: [(&str, &str, &str); 8] = [
    ("Memory_Type", "FLASH", ""),
    ("Flash_Comm_Protocol", "NVDDR2", ""),
    ("HostInterface_Type", "NVME SATA", "the drive is NVMe"),
    ("Address_Mapping", "PAGE_LEVEL HYBRID", "mapping is by page"),
    (
        "Caching_Mechanism",
        "ADVANCED SIMPLE",
        "the cache is the ADVANCED one",
    ),
    (
        "Data_Cache_Sharing_Mode",
        "SHARED EQUAL_PARTITIONING",
        "all flows share the cache",
    ),
    (
        "CMT_Sharing_Mode",
        "SHARED EQUAL_PARTITIONING",
        "all flows share the cached mapping table",
    ),
    (
        "Use_Copyback_for_GC",
        "false true",
        "collection moves pages through the channel",
    ),
];

const WITHOUT_EFFECT: &str = "Seed SATA_Processing_Delay ResponseTime_Logging_Period_Length \
    Page_Metadat_Capacity Block_PE_Cycles_Limit Data_Cache_DRAM_Row_Size Data_Cache_DRAM_tRCD \
    Data_Cache_DRAM_tCL Data_Cache_DRAM_tRP Preferred_suspend_erase_time_for_read \
    Preferred_suspend_erase_time_for_write Preferred_suspend_write_time_for_read";

impl Drive {
    pub(super) fn read(values: &Values, notes: &mut Notes) -> Result<Self> {
        for (tag, words, instead) in FIXED {
            let word = values.word(tag, words)?;
            if !words.starts_with(word) {
                notes.add(tag, format!("{word} is not modelled: {instead}"));
            }
        }
        if values.switch("Enable_ResponseTime_Logging", false)? {
            notes.add(
                "Enable_ResponseTime_Logging",
                "give replay --timeline FILE or --log FILE",
            );
        }
        let counts = [
            values.number("Flash_Channel_Count", 1..=64, 8)?,
            values.number("Chip_No_Per_Channel", 1..=64, 4)?,
            values.number("Die_No_Per_Chip", 1..=64, 2)?,
            values.number("Plane_No_Per_Die", 1..=8, 2)?,
        ];
        let cache_bytes: u64 = values.number("Data_Cache_Capacity", 0..=1 << 34, 512 << 20)?;
        if !cache_bytes.is_multiple_of(1 << 20) {
            notes.add("Data_Cache_Capacity", "it is rounded up to whole MiB");
        }
        let drive = Self {
            profile: profile(values, counts, notes)?,
            counts,
            queue_depth: values.number("IO_Queue_Depth", 1..=65_536, 1024)?,
            scheduler: scheduler(values, notes)?,
            cache_mib: cache_bytes.div_ceil(1 << 20) as u32,
            is_preconditioned: values.switch("Enabled_Preconditioning", true)?,
        };
        let unused = values.pass_over(WITHOUT_EFFECT);
        if !unused.is_empty() {
            notes.add("not used", unused.join(", "));
        }
        values.note_unread(notes);
        Ok(drive)
    }

    /// The drive as one scenario's flows have it.
    pub(super) fn profile_for(&self, flows: &[Flow], notes: &mut Notes) -> Result<Profile> {
        let caches_writes = flows.iter().any(|flow| flow.caches_writes);
        let caches_reads = flows.iter().any(|flow| flow.caches_reads);
        let size = |is_on: bool| self.cache_mib * u32::from(is_on);
        let mut changes = vec![
            format!("write_cache.size_mib={}", size(caches_writes)),
            format!("read_cache.size_mib={}", size(caches_reads)),
        ];
        let tag = "Device_Level_Data_Caching_Mode";
        if caches_reads && caches_writes {
            notes.add(
                tag,
                "reads and writes each have a cache of the whole capacity",
            );
        }
        if flows.iter().any(|flow| flow.caches_reads != caches_reads) {
            notes.add(tag, "the read cache serves all flows, or none");
        }
        if flows
            .iter()
            .any(|it| it.is_trace() && it.caches_writes != caches_writes)
        {
            notes.add(
                tag,
                "a trace's writes cannot pass by a cache that other flows use",
            );
        }
        if self.is_preconditioned {
            let planes = |flow: &Flow| flow.flash.iter().map(Vec::len).product::<usize>() as f64;
            let filled: f64 = flows.iter().map(|it| it.occupancy * planes(it)).sum();
            let fill = filled / flows.iter().map(planes).sum::<f64>();
            changes.extend([
                "initial.state=steady".into(),
                format!("initial.fill={fill:?}"),
            ]);
            notes.add(
                "Enabled_Preconditioning",
                "the whole drive starts as after uniform random writes, at the flows' mean occupancy",
            );
        }
        let is_whole = |flow: &Flow| flow.flash.each_ref().map(|it| it.len() as u32) == self.counts;
        if !flows.iter().all(is_whole) {
            changes.extend(flows.iter().map(|flow| {
                let ([channels, chips, dies, planes], name) = (&flow.flash, &flow.name);
                format!("reserve.{name}={{channels={channels:?},chips={chips:?},dies={dies:?},planes={planes:?}}}")
            }));
        }
        Ok(Profile::parse(&self.profile.to_string())?.with(&changes)?)
    }
}

fn scheduler(values: &Values, notes: &mut Notes) -> Result<String> {
    let tag = "CMD_Suspension_Support";
    if values.word(tag, "ERASE NONE PROGRAM PROGRAM_ERASE")? != "NONE" {
        notes.add(
            tag,
            "ooo never suspends, and nor do MQSim's schedulers; sprinkler and flin do",
        );
    }
    let option = match values.switch("Preemptible_GC_Enabled", true)? {
        true => ":yield=1",
        false => "",
    };
    let policies = "OUT_OF_ORDER PRIORITY_OUT_OF_ORDER FLIN";
    Ok(
        match values.word("Transaction_Scheduling_Policy", policies)? {
            "OUT_OF_ORDER" => format!("ooo{option}"),
            "PRIORITY_OUT_OF_ORDER" => format!("ooo-priority{option}"),
            _ => "flin".to_owned(),
        },
    )
}

/// The mean time in µs and the spread of the first `types` of page.
fn page_times(
    values: &Values,
    kind: &str,
    types: usize,
    default: f64,
    notes: &mut Notes,
) -> Result<(f64, f64)> {
    let tag = |bit: &str| format!("Page_{kind}_Latency_{bit}");
    let time = |bit| values.number(&tag(bit), 1.0..=MAX_NANOS, default);
    let times = &[time("LSB")?, time("MSB")?, time("CSB")?][..types];
    let mean = times.iter().sum::<f64>() / types as f64;
    let least = times.iter().copied().fold(f64::MAX, f64::min);
    let most = times.iter().copied().fold(0.0, f64::max);
    let spread = (most - least) / 2.0 / mean;
    if ((least + most) / 2.0 - mean).abs() > 1.0 || spread > 0.9 {
        notes.add(
            &tag("CSB"),
            "the types of page keep their mean, but are evenly spaced",
        );
    }
    Ok((mean / 1e3, spread.min(0.9)))
}

fn flash(values: &Values, notes: &mut Notes) -> Result<Table> {
    let types = match values.word("Flash_Technology", "MLC SLC TLC")? {
        "SLC" => 1,
        "MLC" => 2,
        _ => 3,
    };
    let (read_us, read_spread) = page_times(values, "Read", types, 75e3, notes)?;
    let (program_us, program_spread) = page_times(values, "Program", types, 750e3, notes)?;
    let micros = |tag, default: f64| {
        values
            .number(tag, 0.0..=MAX_NANOS, default)
            .map(|it| it / 1e3)
    };
    let erase_us = micros("Block_Erase_Latency", 3.8e6)?;
    let suspend_program_us = micros("Suspend_Program_Time", 1e5)?;
    let suspend_erase_us = micros("Suspend_Erase_Time", 7e5)?;
    Ok(toml! {
        read_us = read_us
        read_spread = read_spread
        program_us = program_us
        program_spread = program_spread
        page_types = (types as u32)
        erase_us = erase_us
        suspend_program_us = suspend_program_us
        suspend_erase_us = suspend_erase_us
        one_die_per_chip = true
    })
}

/// `spare` is of the blocks in a plane.
fn collection(values: &Values, blocks: u32, spare: f64, notes: &mut Notes) -> Result<Table> {
    let part = |tag, default: f64| values.number(tag, 0.0..=1.0, default);
    let in_blocks = |part: f64| ((part * f64::from(blocks)) as u32).max(2);
    let wanted = in_blocks(part("GC_Exec_Threshold", 0.05)?);
    // The translation pages and each flow's open block need some of what is spare.
    let start = wanted.min(in_blocks(spare * 0.9).saturating_sub(3).max(2));
    if start < wanted {
        let cause =
            format!("over-provisioning allows {start} free blocks in a plane, not {wanted}");
        notes.add("GC_Exec_Threshold", cause);
    }
    let urgent = in_blocks(part("GC_Hard_Threshold", 0.005)?).min(start);
    let tag = "GC_Block_Selection_Policy";
    let (victim, sample) = match values.word(tag, "RGA GREEDY FIFO RANDOM RANDOM_P RANDOM_PP")? {
        "RGA" => ("random", blocks.ilog2()),
        "GREEDY" => ("greedy", 1),
        "FIFO" => ("oldest", 1),
        random => {
            notes.add(
                tag,
                format!("{random} draws from the full blocks with any garbage"),
            );
            ("random", 1)
        }
    };
    Ok(toml! {
        start_free_blocks = start
        urgent_free_blocks = urgent
        victim = victim
        sample = sample
    })
}

fn mapping(values: &Values, pages: f64, page_bytes: u32, notes: &mut Notes) -> Result<Table> {
    // An entry has two addresses, and a bit for each sector.
    let entry_bytes = ((2.0 * pages.log2() + f64::from(page_bytes / SECTOR_BYTES)) / 8.0).ceil();
    let capacity = values.number("CMT_Capacity", 0.0..=f64::from(u32::MAX), 2_097_152.0)?;
    let mut entries = 0;
    if !values.switch("Ideal_Mapping_Table", false)? {
        entries = ((capacity / entry_bytes) as u32).max(1);
        notes.add(
            "Ideal_Mapping_Table",
            "translation pages are programmed here. MQSim leaves them queued, and its later misses on them are free",
        );
    }
    let order = values.text("Plane_Allocation_Scheme");
    let order = order.unwrap_or("CWDP".to_owned());
    Ok(toml! {
        cached_entries = entries
        miss_bytes = SECTOR_BYTES
        order = order
    })
}

fn profile(values: &Values, counts: [u32; 4], notes: &mut Notes) -> Result<Table> {
    let [channels, chips, dies, planes] = counts;
    let blocks: u32 = values.number("Block_No_Per_Plane", 8..=65_536, 2048)?;
    let block_pages: u32 = values.number("Page_No_Per_Block", 4..=16_384, 256)?;
    let page_bytes: u32 = values.number("Page_Capacity", 512..=65_536, 8192)?;
    let spare = values.number("Overprovisioning_Ratio", 0.0..=0.9, 0.07)?;
    let all_planes: u32 = counts.iter().product();
    let pages = f64::from(all_planes) * f64::from(blocks * block_pages);

    // MQSim cuts the time of a transfer down to whole nanoseconds.
    let transfer_ns = 1000 / values.number("Channel_Transfer_Rate", 1..=u32::MAX, 300)?;
    if transfer_ns == 0 {
        notes.add(
            "Channel_Transfer_Rate",
            "above 1000, data takes no time on a channel, as in MQSim",
        );
    }
    let channel_ns =
        f64::from(transfer_ns) / values.number("Flash_Channel_Width", 1.0..=64.0, 1.0)?;
    let memory_rate = values.number("Data_Cache_DRAM_Data_Rate", 1.0..=1e6, 800.0)?;
    let burst_bytes = values.number("Data_Cache_DRAM_Data_Busrt_Size", 1.0..=4096.0, 4.0)?;
    let lanes: u32 = values.number("PCIe_Lane_Count", 1..=32, 4)?;
    let lane_gb_per_s = values.number("PCIe_Lane_Bandwidth", 0.001..=1e3, 0.4)?;
    let fetch_size: u32 = values.number("Queue_Fetch_Size", 1..=65_536, 512)?;
    let least_worn_first = values.switch("Dynamic_Wearleveling_Enabled", true)?;
    let level_above: u32 = values.number("Static_Wearleveling_Threshold", 0..=u32::MAX, 100)?;
    let levels = values.switch("Static_Wearleveling_Enabled", true)?;

    let mut profile = toml! {
        version = 1
        base = "flin-paper"

        [geometry]
        channels = channels
        chips_per_channel = chips
        dies_per_chip = dies
        planes_per_die = planes
        blocks_per_plane = blocks
        pages_per_block = block_pages
        page_bytes = page_bytes
        overprovisioning = spare

        [channel]
        ns_per_byte = channel_ns

        [host]
        pcie_lanes = lanes
        pcie_lane_gb_per_s = lane_gb_per_s
        commands_per_queue = fetch_size

        [write_cache]
        write_back_above = 0.99
        hot_ms = 1000.0
        backlog_kib = ((all_planes * (page_bytes / SECTOR_BYTES)).div_ceil(2))
        ns_per_byte = (1e3 / memory_rate / burst_bytes / 2.0)

        [wear]
        least_worn_first = least_worn_first
        level_above = (level_above * u32::from(levels))
    };
    let sections = [
        ("flash", flash(values, notes)?),
        ("collection", collection(values, blocks, spare, notes)?),
        ("mapping", mapping(values, pages, page_bytes, notes)?),
    ];
    profile.extend(sections.map(|(name, section)| (name.to_owned(), section.into())));
    Ok(profile)
}
