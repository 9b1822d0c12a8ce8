// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Disks that differ in how throughput grows with the requests in flight.

use sched_core::{Description, Nanos};

/// A few servers, each with a FIFO.
#[derive(Clone, Copy, Debug)]
pub struct DiskModel {
    /// The most requests that it accepts at once.
    pub accepts: u32,
    /// Requests that it can work on at once.
    pub servers: usize,
    /// The time that a 4 KiB request takes on a server.
    pub service: Nanos,
    /// What each further 4 KiB adds.
    pub per_extra_page: Nanos,
    /// How many times longer a FUA write takes.
    pub fua_factor: u64,
    /// A request needs one server in particular, as it does a flash chip. Otherwise any will do.
    pub collides: bool,
    /// The time that an idle server saves up, as a token bucket does.
    pub burst: Nanos,
}

impl DiskModel {
    /// Takes 16 requests and serves them side by side, at 8,000 a second.
    pub const PARALLEL: Self = Self {
        accepts: 16,
        servers: 16,
        service: Nanos::from_millis(2),
        per_extra_page: Nanos(0),
        fua_factor: 1,
        collides: false,
        burst: Nanos(0),
    };

    /// Takes everything, and lets 1,000 requests a second through.
    pub const DEEP: Self = Self {
        accepts: 2046,
        servers: 1,
        service: Nanos::from_millis(1),
        burst: Nanos::from_millis(100),
        ..Self::PARALLEL
    };

    /// Takes everything. Throughput only approaches its limit, as requests collide on 16 chips.
    pub const FLASH: Self = Self {
        accepts: 2046,
        service: Nanos::from_micros(100),
        per_extra_page: Nanos::from_micros(100),
        fua_factor: 6,
        collides: true,
        ..Self::PARALLEL
    };
}

pub(crate) struct Servers {
    pub(crate) model: DiskModel,
    free_at: Vec<Nanos>,
}

impl Servers {
    /// No request is quicker, whatever a server has saved up.
    const LEAST_LATENCY: Nanos = Nanos::from_micros(50);

    pub(crate) fn new(model: DiskModel) -> Self {
        let free_at = vec![Nanos(0); model.servers];
        Self { model, free_at }
    }

    /// Returns when `request` completes.
    pub(crate) fn start(
        &mut self,
        request: &Description,
        now: Nanos,
        rng: &mut fastrand::Rng,
    ) -> Nanos {
        let model = &self.model;
        let servers = 0..self.free_at.len();
        let server = if model.collides {
            rng.usize(servers)
        } else {
            servers.min_by_key(|&s| self.free_at[s]).unwrap_or(0)
        };
        let extra_pages = u64::from(request.charged_bytes().saturating_sub(1) / 4096);
        let factor = if request.kind.fua {
            model.fua_factor
        } else {
            1
        };
        let service = (model.service.0 + extra_pages * model.per_extra_page.0) * factor;
        let start = self.free_at[server].max(now.since(model.burst));
        self.free_at[server] = start.plus(Nanos(service));
        self.free_at[server].max(now.plus(Self::LEAST_LATENCY))
    }
}
