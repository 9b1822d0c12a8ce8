// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Lays the workload's volumes and files side by side on the device.

use std::ops::Range;

use crate::disk::Shape;
use crate::error::{excerpt, Error, Result};
use crate::Workload;
use crate::{Command, Op};

/// A region for each volume, in the partition of the device that its flows are given.
pub(super) fn regions(workload: &Workload, shape: &Shape) -> Result<Vec<Range<u64>>> {
    let partitions: Vec<_> = match shape.profile {
        Some(profile) => (profile.partitions().into_iter())
            .map(|partition| (partition.flow, partition.bytes))
            .collect(),
        None => vec![(None, 0..shape.capacity_bytes)],
    };
    let homes = homes(workload, &partitions)?;
    let mut regions = vec![0..0; homes.len()];
    for (partition, (_, bytes)) in partitions.iter().enumerate() {
        let volumes = || (0..homes.len()).filter(|&volume| homes[volume] == partition);
        let extents: Vec<_> = volumes().map(|it| workload.volumes[it].extent).collect();
        for (volume, region) in volumes().zip(side_by_side(&extents, bytes, shape)?) {
            regions[volume] = region;
        }
    }
    Ok(regions)
}

/// For each volume, its partition.
fn homes(workload: &Workload, partitions: &[(Option<String>, Range<u64>)]) -> Result<Vec<usize>> {
    let unreserved = partitions.iter().position(|it| it.0.is_none());
    let mut of_flows = vec![unreserved; workload.flows.len()];
    for (partition, (name, _)) in partitions.iter().enumerate() {
        let Some(name) = name else { continue };
        let flows = workload
            .named(name)
            .map_err(|it| Error::at("reserve", it))?;
        flows.iter().for_each(|&it| of_flows[it] = Some(partition));
    }
    let mut of_volumes = vec![None; workload.volumes.len()];
    for (flow, home) in of_flows.into_iter().enumerate() {
        let refuse = |cause| Error::at(excerpt(&workload.flows[flow].name), cause);
        let home = home.ok_or_else(|| refuse("all of the flash is reserved for other flows"))?;
        for volume in workload.volumes_of(flow) {
            if *of_volumes[volume].get_or_insert(home) != home {
                return Err(refuse(
                    "it shares a file or a trace with a flow that `reserve` puts elsewhere",
                ));
            }
        }
    }
    Ok(of_volumes.iter().map(|home| home.unwrap_or(0)).collect())
}

/// A region for each extent. Each gets what it asks for if all fit. Otherwise the smaller ones
/// do, and the rest share equally what is left. [`u64::MAX`] asks for as much as there is.
fn side_by_side(extents: &[u64], room: &Range<u64>, shape: &Shape) -> Result<Vec<Range<u64>>> {
    let page_bytes = u64::from(shape.page_bytes);
    let mut pages_left = (room.end - room.start) / page_bytes;
    if extents.len() as u64 > pages_left {
        return Err(Error::new(format!(
            "the device is too small for {} volumes",
            extents.len()
        )));
    }
    let mut smallest_first: Vec<usize> = (0..extents.len()).collect();
    smallest_first.sort_by_key(|&volume| extents[volume]);
    let mut pages = vec![0; extents.len()];
    for (placed, &volume) in smallest_first.iter().enumerate() {
        let share = pages_left / (extents.len() - placed) as u64;
        pages[volume] = extents[volume].div_ceil(page_bytes).min(share);
        pages_left -= pages[volume];
    }
    let mut end = room.start;
    let region = |pages: u64| {
        let start = end;
        end += pages * page_bytes;
        start..end
    };
    Ok(pages.into_iter().map(region).collect())
}

/// Moves a command into its volume's region, wrapping an offset that lies beyond it.
pub(super) fn place(command: Command, region: &Range<u64>) -> Result<Command> {
    if command.op == Op::Flush {
        return Ok(command);
    }
    let size = region.end - region.start;
    let Some(last) = size.checked_sub(command.bytes.into()) else {
        let cause = format!(
            "a request of {} bytes exceeds the {size} that its volume has of the device",
            command.bytes
        );
        return Err(Error::new(cause));
    };
    let offset = if command.offset <= last {
        command.offset
    } else {
        (command.offset % size).min(last)
    };
    Ok(Command {
        offset: region.start + offset,
        ..command
    })
}
