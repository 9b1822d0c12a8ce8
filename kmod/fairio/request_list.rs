// SPDX-License-Identifier: GPL-2.0

//! A flow's waiting requests of one direction, in the order of their priorities.

use core::mem::MaybeUninit;

use sched_core::{Description, Queue};

use crate::bindings::{self, list_head};
use crate::priority::Priority;
use crate::request::Request;
use crate::ring::{link_alone, link_before, unlink};

/// A FIFO for each priority that has requests. Each is a ring through `queuelist` with no head in
/// it, and their oldest requests stand in line by [`Request::due`]. So the list takes one word, and
/// nothing takes more steps than there are priorities.
///
/// # Invariants
///
/// `first`, and each request behind it, is on a valid ring of its own. The rings are of the
/// `queuelist`s of [`Request`]s that this list owns.
#[derive(Default)]
pub(crate) struct RequestList {
    first: Option<Request>,
}

// SAFETY: The block layer lets any CPU dispatch a request.
unsafe impl Send for RequestList {}

impl RequestList {
    #[inline]
    fn line(&self) -> impl Iterator<Item = &Request> {
        core::iter::successors(self.first.as_ref(), |oldest| oldest.behind().as_ref())
    }

    #[inline]
    fn ring_of(&self, priority: Priority) -> Option<*mut list_head> {
        let oldest = self.line().find(|oldest| oldest.priority() == priority);
        oldest.map(Request::link)
    }

    /// `oldest` must be on a ring that is not in line.
    #[inline]
    fn line_up(&mut self, mut oldest: Request) {
        if self.first.is_some() {
            return self.line_up_among_others(oldest);
        }
        *oldest.behind_mut() = None;
        self.first = Some(oldest);
    }

    #[inline(never)]
    fn line_up_among_others(&mut self, mut oldest: Request) {
        let mut place = &mut self.first;
        while place.as_ref().is_some_and(|it| it.due() <= oldest.due()) {
            let Some(ahead) = place else { break };
            place = ahead.behind_mut();
        }
        *oldest.behind_mut() = place.take();
        *place = Some(oldest);
    }

    /// Whether some request here would give way to one of `priority`.
    pub(crate) fn gives_way_to(&self, priority: Priority) -> bool {
        self.line()
            .any(|oldest| oldest.priority().steps() > priority.steps())
    }

    /// Whether `test` holds for one of the `most` oldest requests of the first priority in line.
    pub(crate) fn any_of_oldest(
        &self,
        most: usize,
        mut test: impl FnMut(&Request) -> bool,
    ) -> bool {
        let first = self.first.as_ref().map(Request::link);
        let links = core::iter::successors(first, |&link| {
            // SAFETY: By the type invariant the ring is valid, and `&self` keeps it unchanged.
            Some(unsafe { (*link).next }).filter(|&next| Some(next) != first)
        });
        // SAFETY: By the type invariant each belongs to a request of this list. It is only lent.
        (links.take(most)).any(|link| test(&unsafe { Request::from_link(link) }))
    }

    /// Tries to add `bio` to one of the newest requests of its `priority`. Those of another cgroup
    /// are passed over.
    ///
    /// # Safety
    ///
    /// The other arguments must be those of a running `bio_merge`, for the queue of these requests.
    pub(crate) unsafe fn merge(
        &mut self,
        priority: Priority,
        queue: *mut bindings::request_queue,
        bio: *mut bindings::bio,
        segments: u32,
    ) -> bool {
        let Some(ring) = self.ring_of(priority) else {
            return false;
        };
        let mut head = MaybeUninit::<list_head>::uninit();
        let head = head.as_mut_ptr();
        // SAFETY: By the type invariant the ring is valid, and `&mut self` makes it ours.
        unsafe { link_before(head, ring) };
        // SAFETY: `head` now heads a list of requests of `queue`, and `bio` is the caller's.
        let merged = unsafe { bindings::blk_bio_list_merge(queue, head, bio, segments) };
        // SAFETY: Merging a bio unlinks nothing, so `head` is still on the ring.
        unsafe { unlink(head) };
        merged
    }
}

impl Queue for RequestList {
    type Request = Request;

    #[inline]
    fn push(&mut self, request: Request) {
        match self.ring_of(request.priority()) {
            // SAFETY: By the type invariants the link is ours, and the ring is valid and ours.
            Some(ring) => unsafe { link_before(request.link(), ring) },
            None => {
                // SAFETY: By the invariant of `Request`, the link is ours.
                unsafe { link_alone(request.link()) };
                self.line_up(request);
            }
        }
    }

    #[inline]
    fn pop(&mut self) -> Option<Request> {
        let mut request = self.first.take()?;
        self.first = request.behind_mut().take();
        // SAFETY: By the type invariant the request is on a valid ring, which is ours.
        let next = unsafe { unlink(request.link()) };
        if next != request.link() {
            // SAFETY: By the type invariant `next` belongs to a request that this list owns.
            self.line_up(unsafe { Request::from_link(next) });
        }
        Some(request)
    }

    #[inline]
    fn peek(&self) -> Option<Description> {
        self.first.as_ref().map(sched_core::Request::describe)
    }

    #[inline]
    fn is_empty(&self) -> bool {
        self.first.is_none()
    }
}
