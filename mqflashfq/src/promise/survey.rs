// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A *survey* is a turn that a flow has to itself, because it may be short and has no price to tell
//! by. It is paid for as any other turn, and usually lasts a few milliseconds.

use sched_core::{FlowId, Nanos};

use super::appraisal::STALL;
use super::arithmetic::{add, millis, times};
use super::tenant::Tenant;

/// A flow that light ones never leave alone gets no price. It gives up after so many disturbed
/// periods, and then leaves the others in peace for so many times as long as it took.
const LOOKS: u64 = 16;
const REST: u64 = 8;
/// It can wait so many times as long for a cache to empty, since that time is mostly the writers'.
const PATIENCE: u64 = 4;
/// Beyond this, the others' requests are not going to drain.
const LONGEST: u64 = millis(1_000);

/// What a survey's period was like.
#[derive(Default)]
pub(super) struct Progress {
    /// The flow is there, and still lacks a price or a latency.
    pub(super) is_wanted: bool,
    /// It had completions, but not by itself.
    pub(super) is_disturbed: bool,
    /// How long it has had the disk to itself without a completion.
    pub(super) unanswered: u64,
    /// Its share of the horizon, which is what it can pay for.
    pub(super) means: u64,
    /// Held flows still have requests in the disk, or writes in its cache.
    pub(super) others_in_disk: bool,
    pub(super) others_in_cache: bool,
    /// A held flow's requests pile up, so it was not going as fast as the disk let it.
    pub(super) piles_up: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Survey {
    pub(super) flow: FlowId,
    /// The flow had no price at all, so all its time was counted as lost.
    pub(super) began_blind: bool,
    /// While a cache empties, only writers need to be held.
    pub(super) holds_readers: bool,
    /// A paced flow pays for every moment with all its requests, so no cache is then waited for.
    pub(super) is_cut_short: bool,
    /// Its flow waits for something that the held flows did not put in the disk.
    pub(super) is_stuck: bool,
    is_on_credit: bool,
    length: u64,
    alone: u64,
    looks: u64,
}

impl Survey {
    pub(super) fn new(flow: FlowId, tenant: &Tenant, horizon: u64) -> Self {
        Self {
            flow,
            began_blind: !tenant.appraisal.price.is_known(),
            holds_readers: !tenant.company.is_doubtful,
            is_cut_short: false,
            is_stuck: false,
            is_on_credit: !tenant.can_pay_for_a_survey(horizon),
            length: 0,
            alone: 0,
            looks: 0,
        }
    }

    /// Returns whether it goes on.
    pub(super) fn step(&mut self, progress: &Progress, span: u64) -> bool {
        add(&mut self.length, span);
        if !progress.others_in_disk {
            add(
                &mut self.alone,
                if progress.others_in_cache && !self.holds_readers {
                    span / PATIENCE
                } else {
                    span
                },
            );
            let is_look = self.holds_readers && progress.is_disturbed;
            add(&mut self.looks, is_look.into());
        }
        self.is_stuck = progress.unanswered > STALL;
        self.is_cut_short |= progress.piles_up;
        self.holds_readers |= !progress.others_in_cache || self.is_cut_short;
        progress.is_wanted
            && self.length < LONGEST
            && self.alone < progress.means
            && self.looks < LOOKS
    }

    /// Light flows have not left its flow alone so far, and it can have no less company than theirs.
    pub(super) fn settles_for_less(&self) -> bool {
        self.looks >= LOOKS / 2
    }

    /// When its flow may have the next. One that is deep in debt has paid nothing for this one.
    pub(super) fn retry(&self, tenant: &Tenant, horizon: u64) -> Nanos {
        let length = match tenant.appraisal.is_trusted {
            _ if self.is_on_credit => self.length.max(horizon),
            true => 0,
            false => self.length,
        };
        tenant.visited.plus(Nanos(times(length, REST)))
    }
}
