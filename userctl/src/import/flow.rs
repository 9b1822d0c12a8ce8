// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A flow of MQSim's workload.xml.

use std::path::Path;

use anyhow::Result;

use super::drive::Drive;
use super::synthetic::Synthetic;
use super::trace::Trace;
use super::xml::Values;
use super::Notes;

pub(super) enum Load {
    Synthetic(Synthetic),
    Trace(Trace),
}

pub(super) struct Flow {
    /// As replay will call it.
    pub name: String,
    /// From 0 to 3.
    pub priority: u8,
    pub caches_reads: bool,
    pub caches_writes: bool,
    /// Its channels, chips, dies and planes.
    pub flash: [Vec<u32>; 4],
    pub occupancy: f64,
    pub load: Load,
}

impl Flow {
    /// `number` counts from 1, and `folder` is the one that workload.xml is in.
    pub(super) fn read(
        values: &Values,
        is_trace: bool,
        number: usize,
        drive: &Drive,
        folder: &Path,
        notes: &mut Notes,
    ) -> Result<Self> {
        let modes = "WRITE_CACHE READ_CACHE WRITE_READ_CACHE TURNED_OFF";
        let mode = values.word("Device_Level_Data_Caching_Mode", modes)?;
        let flow = Self {
            name: format!("flow-{number}{}", if is_trace { ".csv" } else { "" }),
            priority: match values.word("Priority_Class", "HIGH URGENT MEDIUM LOW")? {
                "URGENT" => 3,
                "HIGH" => 2,
                "MEDIUM" => 1,
                _ => 0,
            },
            caches_reads: mode.contains("READ"),
            caches_writes: mode.contains("WRITE"),
            flash: [
                values.numbers("Channel_IDs", drive.counts[0])?,
                values.numbers("Chip_IDs", drive.counts[1])?,
                values.numbers("Die_IDs", drive.counts[2])?,
                values.numbers("Plane_IDs", drive.counts[3])?,
            ],
            occupancy: values.number("Initial_Occupancy_Percentage", 0.0..=100.0, 50.0)? / 100.0,
            load: match is_trace {
                true => Load::Trace(Trace::read(values, folder, notes)?),
                false => Load::Synthetic(Synthetic::read(values, drive.queue_depth, notes)?),
            },
        };
        values.note_unread(notes);
        Ok(flow)
    }

    pub(super) fn is_trace(&self) -> bool {
        matches!(self.load, Load::Trace(_))
    }
}
