// SPDX-License-Identifier: GPL-2.0

//! Paces reclaim, which does not wait for what it writes to swap.
//!
//! Those writes are never held, since anyone may need the memory. So that they do not fill the disk's
//! queue, they count as overflows. Once a cgroup has swapped beyond its credit, kswapd and that cgroup's
//! own reclaim also nap before each write, and for a while send one at a time. Other tasks that need
//! memory reclaim it at full speed.

use sched_core::{FlowId, Host, Nanos, Policy, Relaxed};

use crate::bindings;
use crate::elevator::Elevator;
use crate::timer;

/// A task in reclaim may hold locks, so only kswapd serves the whole delay there.
const LONGEST_NAP: Nanos = Nanos::from_millis(250);
/// Out of debt, reclaim could fill the disk's queue before the planner had seen any of it. So it sends
/// one write at a time for this long after a delay, and looks so often whether the last is done.
const PROBATION: Nanos = Nanos::from_millis(10_000);
const LOOK: Nanos = Nanos::from_micros(200);

/// The cgroup that last swapped beyond its credit, and when the delay for such a debt ends.
#[derive(Default)]
pub(crate) struct Overdraft {
    flow: Relaxed<FlowId>,
    until: Relaxed<Nanos>,
}

impl Overdraft {
    pub(crate) fn note(&self, flow: FlowId, until: Nanos) {
        if flow != FlowId::ROOT {
            self.flow.set(flow);
        }
        self.until.set(until.max(self.until.get()));
    }

    fn is_recent(&self, now: Nanos) -> bool {
        let until = self.until.get();
        until > Nanos(0) && now < until.plus(PROBATION)
    }
}

/// Until when this task naps, if it is one of those that do.
fn nap<P: Policy>(elevator: &Elevator<P>, now: Nanos) -> Option<Nanos> {
    let (overdraft, until) = (&elevator.overdraft, elevator.overdraft.until.get());
    if !overdraft.is_recent(now) {
        return None;
    }
    // SAFETY: It can be called in any context.
    if unsafe { bindings::fairio_helper_is_kswapd() } {
        return Some(until);
    }
    let own = elevator.current_flow().filter(|&own| own != FlowId::ROOT)?;
    (own == overdraft.flow.get()).then(|| until.min(now.plus(LONGEST_NAP)))
}

/// Comes before a write to swap takes a tag. Returns whether it may have slept.
///
/// # Safety
///
/// The caller must be allowed to sleep.
#[cold]
pub(crate) unsafe fn pace<P: Policy>(elevator: &Elevator<P>) -> bool {
    if elevator.flows().active() <= 1 || !elevator.policy().holds() {
        return false;
    }
    // SAFETY: The caller is allowed to sleep.
    let sleep_until = |until: Nanos| unsafe { bindings::fairio_helper_sleep_until(until.0, false) };
    let nap = nap(elevator, timer::now());
    if let Some(until) = nap {
        // Even a nap that is over sends what the task has plugged, so that it counts below.
        sleep_until(until.max(timer::now().plus(LOOK)));
        for _ in (0..LONGEST_NAP.0 / LOOK.0).take_while(|_| !elevator.overflow.is_empty()) {
            sleep_until(timer::now().plus(LOOK));
        }
    }
    let waits = elevator.overflow.is_full();
    if waits {
        // SAFETY: The caller is allowed to sleep.
        unsafe { elevator.overflow.wait() };
    }
    nap.is_some() || waits
}
