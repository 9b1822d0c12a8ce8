// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Transactions, the page-sized work of a die, and how long their parts take.

use crate::profile::{Settings, MAX_PAGE_TYPES};
use crate::Nanos;

/// What a die's array does.
#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FlashOp {
    /// Reads a page.
    Read,
    /// Writes a page.
    Program,
    /// Erases a block.
    Erase,
}

/// What a transaction is for. One that is for a write first reads the old page if it must.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Purpose {
    /// A read that the host waits for.
    HostRead {
        /// The same in all of one command's transactions. It is used again once that has ended.
        command: u32,
    },
    /// A write that the host waits for.
    HostWrite {
        /// As for a read.
        command: u32,
    },
    /// A write from the cache.
    WriteBack {
        /// The flushes that came before it.
        epoch: u32,
    },
    /// A miss in the cached mapping table.
    MapRead,
    /// A translation page with an entry that was evicted dirty.
    MapWrite,
    /// Garbage collection.
    Collection,
}

/// A page's worth of work for a die.
#[derive(Clone, Copy, Debug)]
pub struct Transaction {
    /// What the array does.
    pub op: FlashOp,
    /// Why it does so.
    pub purpose: Purpose,
    /// The submission queue that caused it. Collection has 0.
    pub flow: u16,
    /// Among all the planes of the device.
    pub plane: u16,
    /// The logical page, or the flash page where units are packed.
    pub page: u32,
    /// The page's place within its block. A striped program learns it as it begins.
    pub row: u32,
    /// What crosses the channel.
    pub bytes: u32,
    /// When it reached its die.
    pub enqueued: Nanos,
    /// Time on the channel and in the array: FLIN's T_transfer + T_memory.
    pub service: Nanos,
    /// FLIN's estimate of the turnaround if the flow ran alone, T_alone.
    pub(crate) alone: Nanos,
    /// FLIN has moved it to the front of the intense part of its queue.
    pub(crate) has_jumped: bool,
}

impl Transaction {
    pub(crate) fn new(op: FlashOp, purpose: Purpose, flow: u16, page: u32, bytes: u32) -> Self {
        Self {
            op,
            purpose,
            flow,
            plane: 0,
            page,
            row: 0,
            bytes,
            enqueued: Nanos::ZERO,
            service: Nanos::ZERO,
            alone: Nanos::ZERO,
            has_jumped: false,
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Timing {
    /// By [`FlashOp`], the mean over the types of page.
    array: [Nanos; 3],
    /// By [`FlashOp`] and type of page.
    typed: [[Nanos; MAX_PAGE_TYPES as usize]; 3],
    /// 1 if all take the same time.
    page_types: u32,
    program_variation: f64,
    suspend: [Nanos; 3],
    command: Nanos,
    extra_plane: Nanos,
    picos_per_byte: u64,
    pub page_bytes: u32,
}

impl Timing {
    pub(crate) fn new(settings: &Settings) -> Self {
        let (flash, channel) = (&settings.flash, &settings.channel);
        // The types are evenly spaced, from `spread` below the mean to as far above it.
        let last = f64::from(flash.page_types.max(2) - 1);
        let by_type = |(mean_us, spread): (f64, f64)| {
            let place = |kind: usize| 2.0 * kind as f64 / last - 1.0;
            std::array::from_fn(|kind| Nanos::from_micros(mean_us * (1.0 + spread * place(kind))))
        };
        Self {
            typed: [
                (flash.read_us, flash.read_spread),
                (flash.program_us, flash.program_spread),
                (flash.erase_us, 0.0),
            ]
            .map(by_type),
            page_types: match flash.read_spread == 0.0 && flash.program_spread == 0.0 {
                true => 1,
                false => flash.page_types,
            },
            program_variation: flash.program_variation,
            array: [flash.read_us, flash.program_us, flash.erase_us].map(Nanos::from_micros),
            suspend: [0.0, flash.suspend_program_us, flash.suspend_erase_us]
                .map(Nanos::from_micros),
            command: Nanos(channel.command_ns.into()),
            extra_plane: Nanos(channel.extra_plane_ns.into()),
            picos_per_byte: (channel.ns_per_byte * 1e3).round() as u64,
            page_bytes: settings.geometry.page_bytes,
        }
    }

    pub(crate) fn array(&self, op: FlashOp) -> Nanos {
        self.array[op as usize]
    }

    /// The array's time for a command, which is that of its slowest page.
    #[inline]
    pub(crate) fn array_for(&self, op: FlashOp, pages: &[Transaction]) -> Nanos {
        let kinds = pages.iter().map(|page| page.row % self.page_types);
        let time = match self.page_types {
            1 => self.array(op),
            _ => self.typed[op as usize][kinds.max().unwrap_or(0) as usize],
        };
        if op != FlashOp::Program || self.program_variation == 0.0 {
            return time;
        }
        // Each row of each plane has a speed of its own, which keeps the dies out of step.
        let row = u64::from(pages[0].plane) << 32 | u64::from(pages[0].row);
        let place = 2.0 * fastrand::Rng::with_seed(row).f64() - 1.0;
        Nanos((time.0 as f64 * (1.0 + self.program_variation * place)) as u64)
    }

    pub(crate) fn suspend(&self, op: FlashOp) -> Nanos {
        self.suspend[op as usize]
    }

    pub(crate) fn command(&self, planes: usize) -> Nanos {
        self.command + self.extra_plane * (planes as u64 - 1)
    }

    pub(crate) fn transfer(&self, bytes: u32) -> Nanos {
        Nanos(u64::from(bytes) * self.picos_per_byte / 1000)
    }

    pub(crate) fn service(&self, op: FlashOp, bytes: u32) -> Nanos {
        self.command + self.transfer(bytes) + self.array(op)
    }

    pub(crate) fn page_service(&self, op: FlashOp) -> Nanos {
        self.service(op, self.page_bytes)
    }
}
