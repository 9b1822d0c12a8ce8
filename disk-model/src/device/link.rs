// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The PCIe link, and the bus to the cache's memory.

use crate::profile::Settings;
use crate::time::Lane;
use crate::Nanos;

/// One direction of the PCIe link. It carries transfers in order.
pub(super) struct Link {
    ns_per_byte: f64,
    payload_bytes: u32,
    overhead_bytes: u32,
    free_at: Nanos,
    /// The size of the last transfer, and its time. The next is mostly the same.
    last: (u32, Nanos),
    /// When each transfer ends, and the command that it belongs to.
    pub arrivals: Lane,
}

impl Link {
    pub(super) fn new(settings: &Settings, extra_overhead_bytes: u32) -> Self {
        let host = &settings.host;
        Self {
            ns_per_byte: 1.0 / (f64::from(host.pcie_lanes) * host.pcie_lane_gb_per_s),
            payload_bytes: host.pcie_payload_bytes,
            overhead_bytes: host.pcie_overhead_bytes + extra_overhead_bytes,
            free_at: Nanos::ZERO,
            last: (0, Nanos::ZERO),
            arrivals: Lane::default(),
        }
    }

    /// The bus to the write cache's memory, unless that takes no time.
    pub(super) fn to_memory(settings: &Settings) -> Option<Self> {
        (settings.write_cache.ns_per_byte > 0.0).then(|| Self {
            ns_per_byte: settings.write_cache.ns_per_byte,
            overhead_bytes: 0,
            ..Self::new(settings, 0)
        })
    }

    fn time(&self, bytes: u32) -> Nanos {
        let packets = bytes.div_ceil(self.payload_bytes);
        let on_wire = f64::from(bytes) + f64::from(packets) * f64::from(self.overhead_bytes);
        Nanos((on_wire * self.ns_per_byte) as u64)
    }

    #[inline(always)]
    pub(super) fn send(&mut self, now: Nanos, bytes: u32, command: u32) {
        if bytes != self.last.0 {
            self.last = (bytes, self.time(bytes));
        }
        self.free_at = self.free_at.max(now) + self.last.1;
        self.arrivals.push(self.free_at, command);
    }
}
