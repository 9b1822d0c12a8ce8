// SPDX-License-Identifier: GPL-2.0

//! One disk's scheduler: the storage, locks and timer that its policy runs on.

use core::num::NonZeroU32;

use kernel::prelude::*;
use pin_init::{init_array_from_fn, pin_init_array_from_fn};
use sched_core::{
    Disk, Dispatch, Events, FlowId, Flows, Host, Kind, Nanos, Operation, Origin, Policy, Queues,
    Relaxed, Request as _, Role, Ticket, Waiters, MAX_FLOWS,
};

use crate::admission::current_work;
use crate::bindings;
use crate::cgroup::{FlowTable, Group};
use crate::compat;
use crate::ffi::outlined;
use crate::gate::Gate;
use crate::hardware_queue::HardwareQueue;
use crate::lock::{new_irq_lock, IrqLock};
use crate::overflow::Overflow;
use crate::passing::may_be_awaited;
use crate::priority::Priority;
use crate::request::{Request, Way};
use crate::request_list::RequestList;
use crate::swap::Overdraft;
use crate::timer::{self, Timer};
use crate::trace::Subject;
use crate::usage::Record;
use crate::workers::Workers;

/// Beyond this many, hardware queues share what we keep for them.
const HARDWARE_QUEUES: usize = 1024;

/// What became of a new request.
pub(crate) enum Inserted {
    Queued,
    /// It need not wait.
    Cleared(Request, Ticket),
    /// It must not, and goes before all others.
    Urgent(Request, Ticket, Way),
}

/// Flows are busy on different CPUs, so none shares a cache line with another.
#[pin_data]
#[repr(align(64))]
struct Slot<P: Policy> {
    shared: P::Flow,
    /// The id of the task that sent its last synchronous write.
    writer: Relaxed<u32>,
    #[pin]
    locked: IrqLock<(Queues<RequestList>, P::FlowState)>,
    #[pin]
    gate: Gate,
}

struct DiskState<P: Policy> {
    state: P::State,
    entries: [P::Entry; MAX_FLOWS],
}

/// What `elevator_data` points to. It is a few MiB, and nothing is allocated after it.
///
/// # Invariants
///
/// `queue` is live, and this is its elevator.
#[pin_data]
#[repr(C)]
pub(crate) struct Elevator<P: Policy> {
    /// First, where the cgroup policy finds it without knowing `P`.
    #[pin]
    table: FlowTable,
    queue: *mut bindings::request_queue,
    /// How many CPUs take their scheduler tags from one set.
    cpus_per_tag_set: NonZeroU32,
    policy: P,
    pub(crate) workers: Workers,
    pub(crate) overdraft: Overdraft,
    #[pin]
    pub(crate) overflow: Overflow,
    #[pin]
    timer: Timer,
    #[pin]
    disk: IrqLock<DiskState<P>>,
    #[pin]
    slots: [Slot<P>; MAX_FLOWS],
    hardware_queues: [HardwareQueue; HARDWARE_QUEUES],
}

impl<P: Policy> Elevator<P> {
    /// # Safety
    ///
    /// The result must become the elevator of `queue`, and [`Elevator::stop`] must be called before
    /// it is dropped.
    pub(crate) unsafe fn new(
        queue: *mut bindings::request_queue,
        disk: Disk,
        cpus_per_tag_set: NonZeroU32,
    ) -> impl PinInit<Self> {
        pin_init!(Self {
            table <- FlowTable::new(),
            queue,
            cpus_per_tag_set,
            policy <- outlined(move || P::new(disk)),
            workers <- outlined(Workers::default),
            overdraft: Overdraft::default(),
            overflow <- Overflow::new(disk),
            // SAFETY: This is the timer that `timer_fired` expects, and `stop` cancels it.
            timer <- unsafe { Timer::new(Self::timer_fired) },
            disk <- new_irq_lock!(
                init!(DiskState::<P> {
                    state <- outlined(P::State::default),
                    entries <- init_array_from_fn(|_| P::Entry::default()),
                }),
                c"fairio.disk"
            ),
            slots <- pin_init_array_from_fn(|_| pin_init!(Slot::<P> {
                shared: P::Flow::default(),
                writer: Relaxed::default(),
                locked <- new_irq_lock!(
                    (Queues::default(), P::FlowState::default()),
                    c"fairio.flow"
                ),
                gate <- Gate::new(),
            })),
            hardware_queues <- init_array_from_fn(|_| HardwareQueue::default()),
        })
    }

    /// # Safety
    ///
    /// `elevator` must be of `P`, and for `'a` between `init_sched` and `exit_sched`.
    #[inline]
    pub(crate) unsafe fn from_raw<'a>(elevator: *mut bindings::elevator_queue) -> &'a Self {
        // SAFETY: `init_sched` made a `Self` there, which is only ever shared.
        unsafe { &*(*elevator).elevator_data.cast() }
    }

    /// # Safety
    ///
    /// `queue` must have an elevator of `P` for `'a`. A usage reference on the queue ensures that
    /// it is not switched, and so does being inside a run of a hardware queue.
    #[inline]
    pub(crate) unsafe fn of_queue<'a>(queue: *mut bindings::request_queue) -> &'a Self {
        // SAFETY: The caller guarantees it.
        unsafe { Self::from_raw((*queue).elevator.cast()) }
    }

    #[inline]
    pub(crate) fn queue(&self) -> *mut bindings::request_queue {
        self.queue
    }

    /// Cancels the timer, and returns the queue.
    pub(crate) fn stop(&self) -> *mut bindings::request_queue {
        self.timer.cancel();
        self.queue
    }

    /// Lets the policy act on a new setting, such as a shorter deadline.
    pub(crate) fn settings_changed(&self) {
        self.timer.wake_at(timer::now());
    }

    #[inline]
    pub(crate) fn origin(&self, group: Option<&Group>, cpu: u32) -> Origin {
        Origin {
            cgroup: group.map_or(FlowId::ROOT, Group::flow),
            cpu: self.flows().cpu(cpu),
        }
    }

    /// Where a request waits, and with what priority.
    #[inline]
    pub(crate) fn classify(
        &self,
        origin: Origin,
        kind: Kind,
        asked: Priority,
    ) -> (FlowId, Priority) {
        // Those wait among the requests of other cgroups, which a priority must not pass.
        let priority = match !P::WEIGHTED || kind.shared {
            true => Priority::NORMAL,
            false => asked,
        };
        match priority.is_idle() {
            true => (self.policy.classify_idle(origin, kind), priority),
            false => (self.flow_for(origin, kind), priority),
        }
    }

    /// Takes `request`, which came from `cpu` by the hardware queue that `near` belongs to. The
    /// policy may clear it if the driver `has_room`.
    #[inline]
    pub(crate) fn insert(
        &self,
        near: &Relaxed<FlowId>,
        cpu: u32,
        mut request: Request,
        has_room: bool,
        overflows: impl FnOnce(FlowId) -> bool,
    ) -> Inserted {
        let (group, description) = (request.group(), request.describe());
        let origin = self.origin(group, cpu);
        let (flow, priority) = self.classify(origin, description.kind, request.asked_priority());
        if description.kind.shared || (self.flows().queued(flow) > 0 && overflows(flow)) {
            if let Some((ticket, way)) = self.let_pass(&request, cpu) {
                return Inserted::Urgent(request, ticket, way);
            }
        }
        if description.kind.operation == Operation::Write && origin.cgroup != FlowId::ROOT {
            current_work().inspect(|&work| self.workers.note(work, origin.cgroup));
        }
        if description.kind.sync && description.kind.operation == Operation::Write {
            let writer = &self.flows().trunk(flow).of(&self.slots).writer;
            // SAFETY: It can be called in any context.
            writer.set(unsafe { bindings::fairio_helper_task_id() });
        }
        if has_room {
            if let Some(ticket) = self.clear(flow, description) {
                self.count(group, ticket, Nanos(0));
                return Inserted::Cleared(request, ticket);
            }
        }
        // SAFETY: The request is ours, and so are its bios.
        if unsafe { may_be_awaited(self, description.kind.operation, request.bio()) } {
            match self.send_on_credit(flow, cpu, request) {
                Ok(inserted) => return inserted,
                Err(refused) => request = refused,
            }
        }
        request.set_priority(priority);
        self.arrive_near(near, flow, request, description.arrived);
        Inserted::Queued
    }

    /// Whether a bio is sure to find its flow's queue empty. This is quicker than classifying it.
    #[inline]
    pub(crate) fn finds_no_queue(&self, group: &Group, kind: Kind, asked: Priority) -> bool {
        // No request waits in the journal's flow, so it can stand for a CPU's.
        let (cgroup, cpu) = (group.flow(), FlowId::JOURNAL);
        self.policy.classify(Origin { cgroup, cpu }, kind) == cgroup
            && !asked.is_idle()
            && !self.flows().has_branches(cgroup)
            && self.flows().queued(cgroup) == 0
    }

    #[inline]
    pub(crate) fn has_queued_work(&self, queue: &HardwareQueue) -> bool {
        self.policy.has_work_near(self, queue.near.get())
    }

    #[expect(
        clippy::indexing_slicing,
        reason = "the index is taken modulo the length"
    )]
    pub(crate) fn hardware_queue(&self, index: u32) -> &HardwareQueue {
        &self.hardware_queues[index as usize % HARDWARE_QUEUES]
    }

    /// The counts of `flow`, or of its trunk.
    #[inline]
    pub(crate) fn record(&self, flow: FlowId) -> &Record {
        self.table.record(self.flows().trunk(flow))
    }

    #[inline]
    pub(crate) fn subject(&self, flow: FlowId) -> Subject {
        // SAFETY: By the type invariant this is the queue's elevator. No caller keeps the result.
        unsafe { Subject::new(self.queue, self.record(flow).cgroup.get()) }
    }

    /// A request of `group` goes to the disk.
    #[inline(always)]
    pub(crate) fn count(&self, group: Option<&Group>, ticket: Ticket, waited: Nanos) {
        if let Some(group) = group {
            group.usage.charge(ticket.cost, waited);
            self.table.record(group.flow()).note_wait(waited);
        }
    }

    /// A request with a ticket is done. Returns whether to dispatch now.
    #[inline]
    pub(crate) fn end(&self, ticket: Ticket, way: Way, now: Nanos) -> bool {
        match way {
            Way::Dispatched => self.complete(ticket, now),
            _ => self.end_passed(ticket, way, now),
        }
    }

    #[cold]
    pub(crate) fn end_passed(&self, ticket: Ticket, way: Way, now: Nanos) -> bool {
        if way != Way::Bypassed {
            self.overflow.end();
        }
        way != Way::OverflowedUnseen && self.bypass_ended(ticket, now)
    }

    /// The next request for the driver, or null.
    #[inline(never)]
    pub(crate) fn next_request(&self, near: FlowId) -> *mut bindings::request {
        let now = timer::now();
        let Some(Dispatch { request, ticket }) = self.dispatch(near, now) else {
            return core::ptr::null_mut();
        };
        self.count(
            request.group(),
            ticket,
            now.since(request.describe().arrived),
        );
        self.gate(ticket.flow).wake(|| {
            let (flows, flow) = (self.flows(), ticket.flow);
            let wants_writeback = |most: u32| flows.queued(flow) < most;
            let for_writeback = self.policy.writeback_queue().is_some_and(wants_writeback);
            (flows.submitters_to_wake(flow, self.tags_for(flow))).max(for_writeback.into())
        });
        request.into_dispatched(ticket, now)
    }

    /// The scheduler tags of each hardware queue.
    #[inline]
    pub(crate) fn tags(&self) -> u32 {
        // SAFETY: By the type invariant the queue is live. This changes only while it is frozen
        // and quiesced, and so not during a submission or a dispatch.
        unsafe { compat::scheduler_tags(self.queue) }
    }

    /// The tags that the allowance of `flow` is a share of. Branches that draw on the same tags
    /// divide them.
    #[inline]
    pub(crate) fn tags_for(&self, flow: FlowId) -> u32 {
        match self.flows().trunk(flow) == flow {
            true => self.tags(),
            false => self.tags() / self.cpus_per_tag_set,
        }
    }

    #[inline]
    pub(crate) fn gate(&self, flow: FlowId) -> &Gate {
        &flow.of(&self.slots).gate
    }

    /// # Safety
    ///
    /// Only for use as the callback of the `timer` field.
    unsafe extern "C" fn timer_fired(timer: *mut bindings::hrtimer) -> bindings::hrtimer_restart {
        // SAFETY: `timer` is the first field of our `timer` field, and `stop` waits for this call.
        let this = unsafe { &*kernel::container_of!(timer.cast::<Timer>(), Self, timer) };
        this.timer.fired();
        if this.timer(timer::now()) {
            // SAFETY: By the type invariant the queue is live, and its hardware queues change only
            // while it has no elevator. An asynchronous run may be asked for from an interrupt.
            unsafe { bindings::fairio_helper_run_any_hw_queue(this.queue) };
        }
        // SAFETY: It only returns a constant.
        unsafe { bindings::fairio_helper_no_restart() }
    }
}

impl<P: Policy> Host<P> for Elevator<P> {
    type Request = Request;
    type Queue = RequestList;

    #[inline]
    fn policy(&self) -> &P {
        &self.policy
    }

    #[inline]
    fn flows(&self) -> Flows<'_> {
        self.table.flows()
    }

    #[inline]
    fn flow(&self, flow: FlowId) -> &P::Flow {
        &flow.of(&self.slots).shared
    }

    #[inline(always)]
    fn lock_flow<R>(
        &self,
        flow: FlowId,
        action: impl FnOnce(&mut Queues<RequestList>, &mut P::FlowState) -> R,
    ) -> R {
        let mut guard = flow.of(&self.slots).locked.lock();
        let (queues, state) = &mut *guard;
        action(queues, state)
    }

    #[inline(always)]
    fn lock_disk<R>(
        &self,
        action: impl FnOnce(&mut P::State, &mut [P::Entry; MAX_FLOWS]) -> R,
    ) -> R {
        let mut guard = self.disk.lock();
        let DiskState { state, entries } = &mut *guard;
        action(state, entries)
    }

    #[inline]
    fn wake_at(&self, deadline: Nanos) {
        self.timer.wake_at(deadline);
    }

    #[inline]
    fn has_more_outside(&self, flow: FlowId) -> bool {
        self.gate(flow).has_sleepers()
    }

    fn is_writer_blocked(&self, flow: FlowId) -> bool {
        // SAFETY: It can be called in any context, with any id.
        unsafe { bindings::fairio_helper_task_is_blocked(flow.of(&self.slots).writer.get()) }
    }

    fn waiters(&self, flow: FlowId) -> Waiters {
        self.find_waiters(flow)
    }

    fn note_role(&self, flow: FlowId, old: Role, new: Role, funds: i64) {
        self.subject(flow).role(old, false, funds);
        self.subject(flow).role(new, true, funds);
    }

    fn is_out_of_tags(&self) -> bool {
        // The timer can run while the queue is frozen and its tags are replaced.
        // SAFETY: By the type invariant the queue is live.
        if !unsafe { bindings::fairio_helper_queue_tryget(self.queue) } {
            return false;
        }
        // SAFETY: The queue is in use, and has scheduler tags.
        let is_out = unsafe { bindings::fairio_helper_out_of_sched_tags(self.queue) };
        // SAFETY: This is the reference from above.
        unsafe { bindings::fairio_helper_queue_put(self.queue) };
        is_out
    }
}
