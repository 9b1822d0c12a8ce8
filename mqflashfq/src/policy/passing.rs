// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The way through for requests while the disk has slack. It writes nothing that CPUs share.
//!
//! A *passing* flow is in no round. Its requests are found by the `near` of the CPU that queued
//! them, they cost it no virtual time, and the timer collects its counts. It joins the rounds as
//! soon as another flow waits, it would overfill the disk, or it loses its place as `near`.
//!
//! A flow with a request queued is either passing or waiting, and changes sides only under its lock.
//! The timer runs while any flow passes, and puts one that was left behind into the rounds.

use sched_core::{Cost, Dispatch, FlowId, Host, Nanos, Queues, Ticket};

use super::{is_contended, FlowState, MqFlashFq};
use crate::load::Unreported;

impl MqFlashFq {
    /// A lone flow shares no memory with another anyway, and is spared the timer.
    #[inline]
    pub(super) fn may_pass<H: Host<Self>>(&self, host: &H) -> bool {
        is_contended(host) && self.has_slack.get() && self.rounds.waiting.is_empty()
    }

    #[inline]
    pub(super) fn has_passing_request<H: Host<Self>>(&self, host: &H, flow: FlowId) -> bool {
        self.passing.contains(flow) && host.flows().queued(flow) > 0
    }

    #[inline]
    pub(super) fn arrive_passing<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        request: H::Request,
        now: Nanos,
    ) {
        host.lock_flow(flow, |queues, state| {
            // Another CPU may have put it into the rounds since `may_pass`.
            if !self.rounds.waiting.contains(flow) {
                self.passing.insert(flow);
            }
            self.enqueue(queues, state, request);
        });
        self.arm_timer(host, now);
    }

    /// Takes a request from the passing `flow`, or else has it wait its turn.
    #[inline]
    pub(super) fn pass<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        host.lock_flow(flow, |queues, state| {
            let own = state.unreported.in_flight;
            let limit = self.driver_depth.min(self.ceiling.get().into());
            let is_full = self.load.occupancy().saturating_add(own.into()) >= limit;
            if is_full || !self.rounds.waiting.is_empty() || !self.passing.contains(flow) {
                self.stop_passing(host, flow, queues, state, now);
                return None;
            }
            let (request, cost) = state.directions.pop(queues, &self.settings)?;
            state.send(now);
            state.unreported.in_flight = own.saturating_add(1);
            let ticket = Ticket { flow, cost };
            Some(Dispatch { request, ticket })
        })
    }

    /// Requests that were reported end first, so the disk never looks fuller than it is.
    #[inline]
    pub(super) fn complete_passing(&self, state: &mut FlowState, cost: Cost) {
        let unreported = &mut state.unreported;
        if state.in_flight > unreported.in_flight {
            self.load.in_flight.subtract(1);
        } else {
            unreported.in_flight = unreported.in_flight.saturating_sub(1);
        }
        state.in_flight = state.in_flight.saturating_sub(1);
        unreported.complete(cost);
    }

    /// Hands `flow` over to the rounds if it is passing. The caller holds its lock.
    #[cold]
    pub(super) fn stop_passing<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        queues: &Queues<H::Queue>,
        state: &mut FlowState,
        now: Nanos,
    ) {
        if !self.passing.contains(flow) {
            return;
        }
        self.load.collect(&mut state.unreported);
        if state.in_flight > 0 || !queues.is_empty() {
            host.flow(flow).set(self.start_tag(host, flow, state, now));
        }
        if queues.is_empty() {
            self.quiet.insert(flow);
        } else {
            self.rounds.enter(flow, host.flow(flow).get());
        }
        // Last, so that the timer always finds the flow in one set or the other.
        self.passing.remove(flow);
    }

    /// The timer's visit to each passing flow.
    pub(super) fn collect_passing<H: Host<Self>>(&self, host: &H, now: Nanos) {
        let may_pass = self.may_pass(host);
        for flow in self.passing.iter() {
            host.lock_flow(flow, |queues, state| {
                let goes_on = match queues.peek_oldest() {
                    Some(oldest) => now.since(oldest.arrived) < self.timer_period(),
                    None => state.unreported != Unreported::default(),
                };
                if may_pass && goes_on {
                    self.load.collect(&mut state.unreported);
                } else {
                    self.stop_passing(host, flow, queues, state, now);
                }
            });
        }
    }
}
