// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Transactions, the page-sized work of a die, and how long their parts take.

use crate::profile::Settings;
use crate::Nanos;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum FlashOp {
    Read,
    Program,
    Erase,
}

/// What a transaction is for. One that is for a write first reads the old page if it must.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    HostRead { command: u32 },
    HostWrite { command: u32 },
    WriteBack { epoch: u32 },
    MapRead,
    MapWrite,
    Collection,
}

#[derive(Clone, Copy, Debug)]
pub(crate) struct Transaction {
    pub op: FlashOp,
    pub purpose: Purpose,
    pub flow: u16,
    pub plane: u16,
    /// The logical page.
    pub page: u32,
    /// For a read, the page's place within its block.
    pub row: u32,
    /// What crosses the channel.
    pub bytes: u32,
    pub enqueued: Nanos,
    /// Time on the channel and in the array: FLIN's T_transfer + T_memory.
    pub service: Nanos,
    /// FLIN's estimate of the turnaround if the flow ran alone, T_alone.
    pub alone: Nanos,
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
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Timing {
    /// By [`FlashOp`].
    array: [Nanos; 3],
    suspend: [Nanos; 3],
    command: Nanos,
    extra_plane: Nanos,
    picos_per_byte: u64,
    pub page_bytes: u32,
}

impl Timing {
    pub(crate) fn new(settings: &Settings) -> Self {
        let (flash, channel) = (&settings.flash, &settings.channel);
        Self {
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
