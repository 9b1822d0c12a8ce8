// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A flow's *window* keeps its queue in the disk as short as its throughput allows.
//!
//! Its requests then wait here instead of there, which costs it nothing. A light flow finds no long
//! queue, and a turn can end soon.

use super::appraisal::Appraisal;
use super::arithmetic::{millis, scale, times};
use super::disk::Disk;
use super::load::Recent;

/// A queue this short is not worth shortening.
pub(super) const SHORT_QUEUE: u64 = millis(1);
/// A window that is only a guess stops growing at a queue this long. More would hide its price.
pub(super) const LONGEST_GUESS: u64 = millis(8);
/// The queue is never more than so many times the latency of a single request.
const LONGEST_QUEUE: u64 = 24;
/// Whatever its price, it fits so many times into the horizon, unless it is only so many round trips.
const QUEUES_PER_HORIZON: u64 = 4;
const ROUND_TRIPS: u64 = 4;
/// The window of a flow on a disk of which nothing is known.
pub(super) const FIRST: u64 = 128 << 10;

/// The queue, as time, that keeps the disk full with requests of this cost.
///
/// If P of them run side by side, they collide, and the last few percent take about 2 P² − 1
/// requests. That leaves enough to spare to show a larger P.
fn queue_time(appraisal: &Appraisal, request: u64) -> u64 {
    let (latency, each) = (appraisal.latency, appraisal.price.time(request));
    let others = appraisal.price.cost(latency.saturating_sub(each));
    let collisions = scale(times(latency.saturating_add(each), 2), others, request);
    (collisions
        .saturating_add(each)
        .min(times(latency, LONGEST_QUEUE)))
    .max(SHORT_QUEUE)
}

/// Whether a flow with so many `requests` has a long queue, and no latency to cut it by. It must
/// then send one at a time for a moment.
pub(super) fn needs_latency(appraisal: &Appraisal, recent: &Recent, requests: u64) -> bool {
    let queued = times(requests.saturating_sub(2), recent.request);
    appraisal.latency == 0 && !recent.load.commits() && appraisal.price.time(queued) > SHORT_QUEUE
}

/// The most that a window may be at the disk's pace. A commit is slow however few share it.
pub(super) fn most(appraisal: &Appraisal, recent: &Recent, disk: &Disk) -> u64 {
    let queue = (disk.horizon() / QUEUES_PER_HORIZON).max(times(appraisal.latency, ROUND_TRIPS));
    match recent.load.commits() {
        true => u64::MAX,
        false => disk.pace.capacity(queue, recent.request),
    }
}

/// The window that follows `old`. Until the load is known it is at least `first`, and doubles if
/// it `binds`.
pub(super) fn next(
    old: u64,
    appraisal: &Appraisal,
    recent: &Recent,
    first: u64,
    binds: bool,
) -> u64 {
    let (price, two_requests) = (appraisal.price, recent.request.saturating_add(1));
    let wanted = match (price.is_known(), appraisal.latency) {
        // A commit in a short window would shut its other requests out.
        _ if recent.load.commits() => {
            return scale(first, LONGEST_GUESS, SHORT_QUEUE).max(two_requests)
        }
        (true, 1..) => {
            return price
                .cost(queue_time(appraisal, recent.request))
                .max(two_requests)
        }
        (true, 0) => price.cost(SHORT_QUEUE),
        (false, _) => 0,
    };
    let old = if old == u64::MAX { first } else { old };
    let grown = times(old, if binds { 2 } else { 1 });
    grown.max(wanted).max(first).max(two_requests)
}
