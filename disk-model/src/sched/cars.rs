// SPDX-License-Identifier: GPL-2.0 OR MIT

//! CARS (Yang et al., DATE 2019): fetches only commands that will meet no conflict.
//!
//! A command passes the request filter once its mapping entries are cached and its die is idle.
//! One that fails keeps its place in the submission queue, and the filter tries the next.
//!
//! The paper also passes a command if its die's operation has had its time, and the filter sees no
//! queues. So while a read's data leaves a die, all that wait for that die pass, and its own queues
//! put their reads first.

use super::{BackEnd, Fetch, QUEUE_ENTRIES};
use crate::submissions::Submissions;
use crate::{Command, Nanos};

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Options {
    /// The dispatch size: commands taken from a queue in one turn.
    pub dispatch: usize,
    /// The throttling size: commands in a row after which a flow gives way. 0 never throttles.
    pub throttle: usize,
    /// How far into a queue the filter looks.
    pub window: usize,
    /// Work that is queued for a die is always a conflict. This is not in the paper.
    pub heeds_queued: bool,
}

impl Default for Options {
    fn default() -> Self {
        Self {
            dispatch: 4,
            throttle: 4,
            window: QUEUE_ENTRIES,
            heeds_queued: false,
        }
    }
}

pub(super) struct Cars {
    options: Options,
    last: usize,
    /// Commands in a row that came from `last`.
    streak: usize,
}

impl Cars {
    pub(super) fn new(options: Options) -> Self {
        Self {
            options,
            last: 0,
            streak: 0,
        }
    }

    fn first_without_conflict(
        &self,
        flow: usize,
        queues: &mut Submissions,
        back_end: &mut dyn BackEnd,
    ) -> Option<usize> {
        let has_die = |back_end: &dyn BackEnd, command: &Command| {
            let is_overdue = |die| !self.options.heeds_queued && back_end.is_unloading(die);
            back_end
                .die_for(command)
                .is_none_or(|die| back_end.is_free(die) || is_overdue(die))
        };
        let mut window = queues.waiting(flow).iter_mut().take(self.options.window);
        window.position(|entry| {
            let first_look = !std::mem::replace(&mut entry.prefetched, true);
            if first_look {
                back_end.translated(flow, &entry.command, true) && has_die(back_end, &entry.command)
            } else {
                has_die(back_end, &entry.command)
                    && back_end.translated(flow, &entry.command, false)
            }
        })
    }
}

impl Fetch for Cars {
    fn pick(
        &mut self,
        _: Nanos,
        queues: &mut Submissions,
        back_end: &mut dyn BackEnd,
    ) -> Option<(usize, usize)> {
        let Options {
            dispatch, throttle, ..
        } = self.options;
        let last = self.last;
        let throttled = throttle > 0
            && self.streak >= throttle
            && queues
                .rotation(0)
                .any(|flow| flow != last && queues.can_fetch(flow));
        let turn_is_over = self.streak > 0 && self.streak.is_multiple_of(dispatch);
        for flow in queues.rotation(last + usize::from(turn_is_over)) {
            if !queues.can_fetch(flow) || (throttled && flow == last) {
                continue;
            }
            if let Some(position) = self.first_without_conflict(flow, queues, back_end) {
                self.streak = if flow == last { self.streak + 1 } else { 1 };
                self.last = flow;
                return Some((flow, position));
            }
        }
        None
    }

    fn watches_dies(&self) -> bool {
        true
    }
}
