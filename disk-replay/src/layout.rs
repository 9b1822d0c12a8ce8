// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Lays the workload's volumes and files side by side on the device.

use std::ops::Range;

use crate::disk::Shape;
use crate::error::{Error, Result};
use crate::{Command, Op};

/// A region for each extent. Each gets what it asks for if all fit. Otherwise the smaller ones
/// do, and the rest share equally what is left. [`u64::MAX`] asks for as much as there is.
pub(super) fn regions(extents: &[u64], shape: &Shape) -> Result<Vec<Range<u64>>> {
    let page_bytes = u64::from(shape.page_bytes);
    let mut pages_left = shape.capacity_bytes / page_bytes;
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
    let mut end = 0;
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
