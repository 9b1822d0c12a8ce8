// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A scheduler under manual control, for walking through an algorithm.

use sched_core::{Description, Disk, Events, FlowId, Host, Kind, Nanos, Policy, Ticket, Weight};

use crate::{Job, Scheduler};

/// Nothing is dispatched or completed until the test says so. Tenants are named by a letter.
pub struct Stepper<P: Policy> {
    /// The scheduler under test.
    pub scheduler: Scheduler<P, char>,
    /// The time.
    pub now: Nanos,
    cgroups: Vec<FlowId>,
    in_flight: Vec<Ticket>,
}

impl<P: Policy> Stepper<P> {
    /// Makes tenants `a`, `b`, … with `weights`, and applies `settings`.
    ///
    /// # Panics
    ///
    /// If a weight or a setting is refused.
    pub fn new(weights: &[u64], settings: &[(&str, &str)]) -> Self {
        let scheduler = Scheduler::new(
            Disk {
                depth: 1 << 16,
                fua: true,
            },
            1,
        );
        for (name, value) in settings {
            scheduler
                .set(name, value)
                .unwrap_or_else(|why| panic!("{name}: {why}"));
        }
        let add = |&weight: &u64| scheduler.flows().add(FlowId::ROOT, Weight::new(weight)?);
        let cgroups = weights.iter().map(add).collect::<Option<_>>();
        Self {
            scheduler,
            now: Nanos::from_millis(1_000),
            cgroups: cgroups.expect("the weights are in range"),
            in_flight: Vec::new(),
        }
    }

    /// Has `tenant` send `count` requests of `kib` KiB.
    pub fn submit(&self, tenant: char, count: usize, kind: Kind, kib: u32) {
        let description = Description {
            kind,
            bytes: kib << 10,
            arrived: self.now,
        };
        let cgroup = self.cgroups[tenant as usize - 'a' as usize];
        for _ in 0..count {
            self.scheduler.submit(
                cgroup,
                0,
                Job {
                    description,
                    payload: tenant,
                },
            );
        }
    }

    /// Dispatches up to `most` requests, and spells out whose they were.
    pub fn dispatch(&mut self, most: usize) -> String {
        let next = || {
            let dispatch = self.scheduler.dispatch(FlowId::ROOT, self.now)?;
            self.in_flight.push(dispatch.ticket);
            Some(dispatch.request.payload)
        };
        std::iter::from_fn(next).take(most).collect()
    }

    /// Completes all that is in flight.
    pub fn complete(&mut self) {
        for ticket in self.in_flight.drain(..) {
            self.scheduler.complete(ticket, self.now);
        }
    }

    /// Lets `micros` pass, and fires the timer whenever it is due.
    pub fn wait(&mut self, micros: u64) {
        let end = self.now.plus(Nanos::from_micros(micros));
        while let Some(deadline) = self.scheduler.deadline().filter(|&time| time <= end) {
            self.now = self.now.max(deadline);
            self.scheduler.run_timer(self.now);
        }
        self.now = end;
    }

    /// Reads an attribute.
    ///
    /// # Panics
    ///
    /// If there is none of that name.
    pub fn get(&self, name: &str) -> String {
        self.scheduler
            .get(name)
            .unwrap_or_else(|why| panic!("{name}: {why}"))
    }
}
