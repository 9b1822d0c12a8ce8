// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The events. Requests that are not held wait in their CPU's flow, and need no lock of the disk.

use core::ffi::CStr;

use sched_core::{
    counter, tunable, Attribute, Cost, Description, Disk, Dispatch, FlowId, FlowSet, Host, Kind,
    Nanos, Operation, Origin, Policy, Relaxed, Request, Ticket,
};

use crate::alpha::{Alpha, ONE};
use crate::phases::{Phases, Status, Totals};
use crate::settings::{PerType, Settings};

/// The flow that serves as the FUA delay queue. No CPU has it.
const DELAYED: FlowId = FlowId::ROOT;
/// The FUA writes that unused credit adds up to. A larger burst would stall the reads again.
const GREATEST_BURST: u64 = 8;
const NEVER: u64 = u64::MAX;

/// The TABS policy for one disk.
pub struct Tabs {
    settings: Settings,
    status: Status,
    has_fua: bool,
    requests: PerType<Relaxed<u64>>,
    bytes: PerType<Relaxed<u64>>,
    last_read: Relaxed<Nanos>,
    deadline_releases: Relaxed<u64>,
    /// The total of reads at which the delay queue is worth another look.
    release_at: Relaxed<u64>,
    /// The CPUs' flows that have a request.
    passing: FlowSet,
    last_passed: Relaxed<FlowId>,
}

/// The state behind the disk's lock.
#[derive(Default)]
pub struct State {
    phases: Phases,
    /// What reads have earned and FUA writes have not spent.
    credit: u64,
    reads_credited: u64,
}

/// Other tenants wait for a journal commit, so it is not held behind data.
#[inline]
fn is_throttled(kind: Kind) -> bool {
    kind.fua && !kind.shared
}

impl Tabs {
    fn advance<H: Host<Self>>(&self, host: &H, state: &mut State, now: Nanos) {
        self.earn(state);
        let totals = Totals {
            now,
            requests: self.requests.get(),
            bytes: self.bytes.get(),
        };
        state.phases.advance(totals, &self.settings, &self.status);
        if self.status.scheduling.get() {
            host.wake_at(self.status.stage_ends.get());
        }
    }

    /// Credits the reads since the last call at the present α.
    fn earn(&self, state: &mut State) {
        let reads = self.requests.read.get();
        let new = reads.wrapping_sub(core::mem::replace(&mut state.reads_credited, reads));
        let Alpha(alpha) = state.phases.throttle().unwrap_or_default();
        let most = alpha.saturating_add(ONE).saturating_mul(GREATEST_BURST);
        state.credit = state
            .credit
            .saturating_add(alpha.saturating_mul(new))
            .min(most);
    }

    /// Whether the `oldest` delayed write goes now. If not, arranges to look again.
    fn releases<H: Host<Self>>(
        &self,
        host: &H,
        state: &mut State,
        oldest: Description,
        now: Nanos,
    ) -> bool {
        let Some(Alpha(alpha)) = state.phases.throttle() else {
            return true;
        };
        self.earn(state);
        if let Some(left) = state.credit.checked_sub(ONE) {
            state.credit = left;
            return true;
        }
        let reads_stopped = self
            .last_read
            .get()
            .plus(Nanos::from_millis(self.settings.read_idle_ms.get()));
        let deadline = oldest
            .arrived
            .plus(Nanos::from_millis(self.settings.deadline_ms.get()));
        if now >= deadline {
            self.deadline_releases.add(1);
        }
        if now >= deadline.min(reads_stopped) {
            return true;
        }
        host.wake_at(deadline.min(reads_stopped));
        self.release_at.set(match alpha {
            0 => NEVER,
            _ => state
                .reads_credited
                .saturating_add(ONE.saturating_sub(state.credit).div_ceil(alpha)),
        });
        false
    }

    #[inline]
    fn may_release(&self) -> bool {
        self.requests.read.get() >= self.release_at.get()
    }

    fn release<H: Host<Self>>(&self, host: &H, now: Nanos) -> Option<(FlowId, H::Request)> {
        host.lock_disk(|state, _| {
            host.lock_flow(DELAYED, |queues, ()| {
                let releases = queues
                    .peek_oldest()
                    .is_some_and(|oldest| self.releases(host, state, oldest, now));
                let request = releases.then(|| queues.pop_oldest()).flatten();
                if queues.is_empty() {
                    self.release_at.set(NEVER);
                }
                Some((DELAYED, request?))
            })
        })
    }

    /// Takes a request from the CPUs' flows in turn, so that a full disk starves none of them.
    #[inline]
    fn pass<H: Host<Self>>(&self, host: &H) -> Option<(FlowId, H::Request)> {
        loop {
            let after = FlowId::wrapping((self.last_passed.get().index() as u64).wrapping_add(1));
            let flow = self.passing.next_from(after)?;
            self.last_passed.set(flow);
            let request = host.lock_flow(flow, |queues, ()| {
                let request = queues.pop_oldest();
                if queues.is_empty() {
                    self.passing.remove(flow);
                }
                request
            });
            // Otherwise another CPU took it, and the flow is out of the set.
            if let Some(request) = request {
                return Some((flow, request));
            }
        }
    }

    #[inline]
    fn send<H: Host<Self>>(
        &self,
        host: &H,
        flow: FlowId,
        request: &Description,
        now: Nanos,
    ) -> Ticket {
        self.count(host, request, now);
        let cost = Cost::saturating(request.charged_bytes().into());
        Ticket { flow, cost }
    }

    #[inline]
    fn count<H: Host<Self>>(&self, host: &H, request: &Description, now: Nanos) {
        if request.kind.operation == Operation::Read {
            self.requests.read.add(1);
            self.bytes.read.add(request.bytes.into());
            self.last_read.set(now);
        } else if is_throttled(request.kind) {
            self.requests.fua.add(1);
            self.bytes.fua.add(request.bytes.into());
            // IDLE has no timer. It ends only if there are FUA writes, so they can look after it.
            let PerType { read, fua } = self.requests.get();
            let is_enough = read.wrapping_add(fua) > self.status.enough_requests.get();
            if !self.status.scheduling.get() && (is_enough || now >= self.status.stage_ends.get()) {
                host.lock_disk(|state, _| self.advance(host, state, now));
            }
        }
    }
}

impl Policy for Tabs {
    const NAME: &'static CStr = c"tabs";
    const ATTRIBUTES: &'static [Attribute<Self>] = &[
        tunable!(c"reset_period_ms", settings.reset_period_ms),
        tunable!(c"threshold", settings.threshold),
        tunable!(c"sched_phase_ms", settings.sched_phase_ms),
        tunable!(c"epoch_ms", settings.epoch_ms),
        tunable!(c"feedback_percent", settings.feedback_percent),
        tunable!(c"read_max_kbps", settings.max_kbps.read),
        tunable!(c"fua_max_kbps", settings.max_kbps.fua),
        tunable!(c"deadline_ms", settings.deadline_ms),
        tunable!(c"read_idle_ms", settings.read_idle_ms),
        Attribute {
            name: c"phase",
            show: |tabs, _, out| {
                out.write_str(if tabs.status.scheduling.get() {
                    "sched"
                } else {
                    "idle"
                })
            },
            store: None,
        },
        Attribute {
            name: c"alpha",
            show: |tabs, _, out| write!(out, "{}", Alpha(tabs.status.alpha.get())),
            store: None,
        },
        counter!(c"read_kbps", status.measured_kbps.read),
        counter!(c"fua_kbps", status.measured_kbps.fua),
        counter!(c"read_fair_kbps", status.fair_kbps.read),
        counter!(c"fua_fair_kbps", status.fair_kbps.fua),
        counter!(c"read_estimated_max_kbps", status.estimated_max_kbps.read),
        counter!(c"fua_estimated_max_kbps", status.estimated_max_kbps.fua),
        counter!(c"reads", requests.read),
        counter!(c"fua_writes", requests.fua),
        counter!(c"deadline_releases", deadline_releases),
    ];

    const WEIGHTED: bool = false;

    type Flow = ();
    type FlowState = ();
    type State = State;
    type Entry = ();

    fn new(disk: Disk) -> Self {
        Self {
            settings: Settings::default(),
            status: Status::default(),
            has_fua: disk.fua,
            requests: PerType::default(),
            bytes: PerType::default(),
            last_read: Relaxed::default(),
            deadline_releases: Relaxed::default(),
            release_at: Relaxed::new(NEVER),
            passing: FlowSet::default(),
            last_passed: Relaxed::default(),
        }
    }

    fn notice(&self) -> Option<&'static str> {
        (!self.has_fua).then_some("the disk has no FUA, so there is nothing to do")
    }

    #[inline]
    fn classify(&self, origin: Origin, kind: Kind) -> FlowId {
        if is_throttled(kind) && self.status.scheduling.get() {
            DELAYED
        } else {
            origin.cpu
        }
    }

    #[inline]
    fn arrive<H: Host<Self>>(&self, host: &H, flow: FlowId, request: H::Request, _now: Nanos) {
        host.lock_flow(flow, |queues, ()| {
            if flow != DELAYED {
                self.passing.insert(flow);
            } else if queues.is_empty() {
                self.release_at.set(0);
            }
            queues.push(request);
        });
    }

    #[inline]
    fn clear<H: Host<Self>>(&self, host: &H, flow: FlowId, request: Description) -> Option<Ticket> {
        (flow != DELAYED).then(|| self.send(host, flow, &request, request.arrived))
    }

    #[inline]
    fn has_work<H: Host<Self>>(&self, _host: &H) -> bool {
        !self.passing.is_empty() || self.may_release()
    }

    #[inline]
    fn dispatch<H: Host<Self>>(
        &self,
        host: &H,
        _near: FlowId,
        now: Nanos,
    ) -> Option<Dispatch<H::Request>> {
        let released = self.may_release().then(|| self.release(host, now));
        let (flow, request) = released.flatten().or_else(|| self.pass(host))?;
        let ticket = self.send(host, flow, &request.describe(), now);
        Some(Dispatch { request, ticket })
    }

    #[inline]
    fn complete<H: Host<Self>>(&self, _host: &H, _ticket: Ticket, _now: Nanos) -> bool {
        false
    }

    fn timer<H: Host<Self>>(&self, host: &H, now: Nanos) {
        host.lock_disk(|state, _| {
            self.advance(host, state, now);
            host.lock_flow(DELAYED, |queues, ()| {
                if !queues.is_empty() {
                    self.release_at.set(0);
                }
            });
        });
    }
}
