// SPDX-License-Identifier: GPL-2.0

//! Paces reclaim, which does not wait for what it writes to swap.
//!
//! Those writes are never held, since anyone may need the memory. So that they do not fill the disk's
//! queue, they count as overflows. Once a cgroup has swapped beyond its credit, kswapd and that cgroup's
//! own reclaim also nap before each write. Other tasks that need memory reclaim it at full speed.

use kernel::sync::rcu;
use sched_core::{FlowId, Host, Nanos, Policy, Relaxed};

use crate::bindings;
use crate::cgroup::Group;
use crate::elevator::Elevator;
use crate::timer;

/// A task in reclaim may hold locks, so only kswapd serves the whole delay there.
const LONGEST_NAP: Nanos = Nanos::from_millis(250);

/// The flow that last swapped beyond its credit.
#[derive(Default)]
pub(crate) struct Overdraft {
    flow: Relaxed<FlowId>,
    until: Relaxed<Nanos>,
}

impl Overdraft {
    pub(crate) fn note(&self, flow: FlowId, until: Nanos) {
        self.flow.set(flow);
        self.until.set(until);
    }
}

/// Until when this task naps, if it is one of those that do.
///
/// # Safety
///
/// The caller must hold a usage reference on the queue of `elevator`.
unsafe fn nap<P: Policy>(elevator: &Elevator<P>) -> Option<Nanos> {
    let (now, until) = (timer::now(), elevator.overdraft.until.get());
    // SAFETY: It can be called in any context.
    if now >= until || unsafe { bindings::fairio_helper_is_kswapd() } {
        return (now < until).then_some(until);
    }
    let _rcu = rcu::read_lock();
    // SAFETY: The RCU read lock keeps the `blkg` live, and the queue is in use.
    let own = unsafe { Group::of_blkg(bindings::fairio_helper_current_blkg(elevator.queue())) }?;
    (own.flow() == elevator.overdraft.flow.get()).then(|| until.min(now.plus(LONGEST_NAP)))
}

/// Comes before a write to swap takes a tag. Returns whether it slept.
///
/// # Safety
///
/// The caller must hold a usage reference on the queue of `elevator`, and be allowed to sleep.
#[cold]
pub(crate) unsafe fn pace<P: Policy>(elevator: &Elevator<P>) -> bool {
    if elevator.flows().active() <= 1 || !elevator.policy().holds() {
        return false;
    }
    // SAFETY: The queue is in use.
    let nap = unsafe { nap(elevator) };
    if let Some(until) = nap {
        // SAFETY: The caller is allowed to sleep.
        unsafe { bindings::fairio_helper_sleep_until(until.0, false) };
    }
    let waits = elevator.overflow.is_full();
    if waits {
        // SAFETY: The caller is allowed to sleep.
        unsafe { elevator.overflow.wait() };
    }
    nap.is_some() || waits
}
