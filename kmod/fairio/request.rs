// SPDX-License-Identifier: GPL-2.0

//! Requests that the elevator owns, and the tickets that they leave with.

use core::ptr::{self, NonNull};

use sched_core::{Cost, Description, FlowId, Kind, Nanos, Operation, Ticket};

use crate::bindings::{self, list_head};
use crate::cgroup::Group;
use crate::compat::{fifo_time, private_words};
use crate::priority::Priority;
use crate::ring::{link_before, unlink};

/// `elv.priv[0]` has a ticket's flow, and above this bit its [`Way`].
const WAY_SHIFT: u32 = 16;
/// `elv.priv[1]` has its cost, and above this bit the microsecond at which it was given.
const TIME_SHIFT: u32 = 32;

/// How a request came by its ticket.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Way {
    Dispatched = 1,
    /// It went past the policy's queues.
    Bypassed,
    /// The same, for want of room. See [`crate::overflow`].
    Overflowed,
    /// The same, and the policy takes no note of such requests.
    OverflowedUnseen,
}

/// Decodes a `blk_opf_t`.
#[inline]
pub(crate) fn kind_of(flags: bindings::blk_opf_t) -> Kind {
    let operation = match flags & bindings::FAIRIO_REQ_OP_MASK {
        bindings::req_op_REQ_OP_READ => Operation::Read,
        bindings::req_op_REQ_OP_WRITE | bindings::req_op_REQ_OP_ZONE_APPEND => Operation::Write,
        _ => Operation::Command,
    };
    Kind {
        operation,
        sync: operation == Operation::Read || flags & bindings::FAIRIO_REQ_SYNC != 0,
        fua: flags & bindings::FAIRIO_REQ_FUA != 0,
        shared: flags & bindings::FAIRIO_REQ_SHARED != 0,
    }
}

/// A write to swap. A read from it is not marked.
#[inline]
pub(crate) fn is_swap(flags: bindings::blk_opf_t) -> bool {
    flags & bindings::FAIRIO_REQ_SWAP != 0
}

/// Tells writeback from direct I/O, as `blk-wbt.c` does.
#[inline]
pub(crate) fn is_buffered_write(flags: bindings::blk_opf_t) -> bool {
    flags & bindings::FAIRIO_REQ_OP_MASK == bindings::req_op_REQ_OP_WRITE
        && flags & bindings::FAIRIO_REQ_DIRECT != bindings::FAIRIO_REQ_DIRECT
}

/// A request between `insert_requests` and `dispatch_request`.
///
/// # Invariants
///
/// The pointer is to a live request, on a queue with one of our elevators, that nothing else
/// completes or links. It has an owner, so the block layer leaves `queuelist`, `fifo_time` and
/// `elv.priv` alone. That holds null or the request behind this one, and then its priority.
#[repr(transparent)]
pub(crate) struct Request(NonNull<bindings::request>);

impl Request {
    /// Takes the first request off `list`, and notes that it arrived `now`. With it comes the ticket
    /// that it was given as a flush, if it then turned out to need none.
    ///
    /// # Safety
    ///
    /// `list` must be the list that the running `insert_requests` was given.
    #[inline]
    pub(crate) unsafe fn take_first(
        list: *mut list_head,
        now: Nanos,
    ) -> Option<(Self, Option<Ticket>)> {
        // SAFETY: `list` is a valid list, which is the caller's alone.
        let link = unsafe { (*list).next };
        if link == list {
            return None;
        }
        // SAFETY: `link` is on that list.
        unsafe { unlink(link) };
        // SAFETY: The list links requests, and `insert_requests` hands them over.
        let request = unsafe { Self::from_link(link) };
        // INVARIANT: This leaves `elv.priv` null.
        // SAFETY: The request is live, and was handed over.
        let flush = unsafe { take_ticket(request.as_ptr()) }.map(|taken| taken.0);
        // SAFETY: By the type invariant `fifo_time` is ours.
        unsafe { *fifo_time(request.as_ptr()) = now.0 };
        // SAFETY: By the type invariant the request is live.
        unsafe { bindings::fairio_helper_trace_insert(request.as_ptr()) };
        Some((request, flush))
    }

    /// # Safety
    ///
    /// `link` must be the `queuelist` of a request for which the type invariant holds.
    #[inline]
    pub(crate) unsafe fn from_link(link: *mut list_head) -> Self {
        // SAFETY: `link` is in a live request, and so not null.
        Self(unsafe { Self::owner_of(NonNull::new_unchecked(link)) })
    }

    /// # Safety
    ///
    /// `link` must be the `queuelist` of a live request.
    #[inline]
    pub(crate) unsafe fn owner_of(link: NonNull<list_head>) -> NonNull<bindings::request> {
        let offset = core::mem::offset_of!(bindings::request, __bindgen_anon_1);
        // SAFETY: `link` is `offset` bytes into a request.
        unsafe { link.byte_sub(offset) }.cast()
    }

    #[inline]
    fn as_ptr(&self) -> *mut bindings::request {
        self.0.as_ptr()
    }

    #[inline]
    pub(crate) fn link(&self) -> *mut list_head {
        // SAFETY: By the type invariant the request is live. This union holds `queuelist`.
        unsafe { &raw mut (*self.as_ptr()).__bindgen_anon_1 }.cast()
    }

    /// Its first bio, or null. That is live for as long as `self` is.
    #[inline]
    pub(crate) fn bio(&self) -> *mut bindings::bio {
        // SAFETY: By the type invariant the request is live.
        unsafe { (*self.as_ptr()).bio }
    }

    #[inline]
    pub(crate) fn flags(&self) -> bindings::blk_opf_t {
        // SAFETY: By the type invariant the request is live.
        unsafe { (*self.as_ptr()).cmd_flags }
    }

    /// The priority that its submitter asked for.
    #[inline]
    pub(crate) fn asked_priority(&self) -> Priority {
        // SAFETY: By the type invariant the request is live, and so are its bios.
        unsafe { Priority::of_bio(self.bio()) }
    }

    /// Sets the priority that it waits with.
    #[inline]
    pub(crate) fn set_priority(&mut self, priority: Priority) {
        // SAFETY: By the type invariant the request is live, and `elv.priv` is ours.
        unsafe {
            (*private_words(self.as_ptr()))[1] = ptr::without_provenance_mut(priority.0.into())
        };
    }

    #[inline]
    pub(crate) fn priority(&self) -> Priority {
        // SAFETY: By the type invariant the request is live, and `elv.priv` is ours.
        Priority(unsafe { (*private_words(self.as_ptr()))[1] }.addr() as u16)
    }

    /// Its place in the order of its flow.
    #[inline]
    pub(crate) fn due(&self) -> Nanos {
        // SAFETY: By the type invariant the request is live, and `fifo_time` is ours.
        (self.priority()).due(Nanos(unsafe { *fifo_time(self.as_ptr()) }))
    }

    /// The request that stands in line behind this one.
    #[inline]
    pub(crate) fn behind(&self) -> &Option<Self> {
        // SAFETY: By the type invariant the word is ours, and is null or a request. An `Option` of
        // a transparent `NonNull` is laid out so.
        unsafe { &*private_words(self.as_ptr()).cast() }
    }

    #[inline]
    pub(crate) fn behind_mut(&mut self) -> &mut Option<Self> {
        // SAFETY: As in `behind`, and `self` is borrowed exclusively.
        unsafe { &mut *private_words(self.as_ptr()).cast() }
    }

    /// The cgroup that owns the request. For writeback that is not the submitter's.
    #[inline]
    pub(crate) fn group(&self) -> Option<&Group> {
        // SAFETY: By the type invariant the request is live.
        let (bio, queue) = unsafe { ((*self.as_ptr()).bio, (*self.as_ptr()).q) };
        // SAFETY: A request's bios last until it completes, which it cannot while `self` is
        // borrowed. It holds a usage reference on its queue, which has one of our elevators.
        unsafe { Group::of_bio(bio, queue) }
    }

    /// Hands the request back to the block layer, with `ticket` for [`take_ticket`].
    #[inline]
    pub(crate) fn into_dispatched(self, ticket: Ticket, now: Nanos) -> *mut bindings::request {
        // SAFETY: By the type invariant the request is live, and `elv.priv` is ours.
        unsafe { put_ticket(self.as_ptr(), ticket, Way::Dispatched, now) };
        self.as_ptr()
    }

    /// Hands the request back at the end of `list`, with `ticket` for [`take_ticket`].
    ///
    /// # Safety
    ///
    /// `list` must be a valid list of requests, which the caller has to itself.
    pub(crate) unsafe fn into_bypassed(self, ticket: Ticket, way: Way, list: *mut list_head) {
        let now = sched_core::Request::describe(&self).arrived;
        // SAFETY: By the type invariant the request is live, and `elv.priv` is ours.
        unsafe { put_ticket(self.as_ptr(), ticket, way, now) };
        // SAFETY: By the type invariant the link is ours, and the caller vouches for `list`.
        unsafe { link_before(self.link(), list) };
    }
}

impl sched_core::Request for Request {
    #[inline]
    fn describe(&self) -> Description {
        let request = self.as_ptr();
        // SAFETY: By the type invariant the request is live. Only a merge changes these fields,
        // and that needs the `RequestList` that it is on exclusively.
        let (flags, bytes, arrived) = unsafe {
            (
                (*request).cmd_flags,
                (*request).__data_len,
                *fifo_time(request),
            )
        };
        Description {
            kind: kind_of(flags),
            bytes,
            arrived: Nanos(arrived),
        }
    }
}

/// Leaves `ticket` for [`take_ticket`].
///
/// # Safety
///
/// `request` must be live, and its `elv.priv` the caller's.
#[inline]
pub(crate) unsafe fn put_ticket(
    request: *mut bindings::request,
    ticket: Ticket,
    way: Way,
    now: Nanos,
) {
    let flow = ticket.flow.index() | (way as usize) << WAY_SHIFT;
    let words = [
        flow,
        ticket.cost.0 as usize | (now.as_micros() as usize) << TIME_SHIFT,
    ];
    // SAFETY: The caller guarantees it.
    unsafe { *private_words(request) = words.map(ptr::without_provenance_mut) };
}

/// The microseconds since [`put_ticket`].
///
/// # Safety
///
/// As for [`take_ticket`].
#[inline]
pub(crate) unsafe fn age_of_ticket(request: *mut bindings::request, now: Nanos) -> u32 {
    // SAFETY: The caller guarantees it.
    let given = (unsafe { (*private_words(request))[1] }.addr() >> TIME_SHIFT) as u32;
    // A plug reads the clock once, so `now` can be a little before that.
    ((now.as_micros() as u32).wrapping_sub(given) as i32).max(0) as u32
}

/// Removes the ticket that [`put_ticket`] left, if there is one.
///
/// # Safety
///
/// `request` must be live, and its `elv.priv` the caller's, as in `prepare_request` and
/// `finish_request`. It must not be waiting in a flow.
#[inline]
pub(crate) unsafe fn take_ticket(request: *mut bindings::request) -> Option<(Ticket, Way)> {
    // SAFETY: The caller guarantees it.
    let [flow, cost] = unsafe { private_words(request).replace([ptr::null_mut(); 2]) };
    let ticket = Ticket {
        flow: FlowId::wrapping(flow.addr() as u64),
        cost: Cost(cost.addr() as u32),
    };
    let way = match flow.addr() >> WAY_SHIFT {
        0 => return None,
        way if way == Way::Dispatched as usize => Way::Dispatched,
        way if way == Way::Bypassed as usize => Way::Bypassed,
        way if way == Way::Overflowed as usize => Way::Overflowed,
        _ => Way::OverflowedUnseen,
    };
    Some((ticket, way))
}
