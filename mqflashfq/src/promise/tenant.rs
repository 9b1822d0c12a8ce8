// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the planner knows of one flow.

use sched_core::{Nanos, Role};

use super::account::Account;
use super::appraisal::{Appraisal, CommonPrices, Company, Period};
use super::arithmetic::{add, net, scale, times, WHOLE};
use super::blame::Part;
use super::disk::{Disk, Sprint};
use super::journal::Syncing;
use super::load::Recent;
use super::need::Need;
use super::room::Room;
use super::window;
use crate::lane::Lane;

/// Less than this in the disk, with pauses or reads between the writes, fills no cache.
const BULKY: u64 = 96 << 10;

/// The weights of a cgroup's children that take part in one period.
#[derive(Clone, Copy, Default)]
pub(super) struct Rivals {
    pub(super) period: u64,
    pub(super) weights: u64,
    /// The last period in which its own requests were among them.
    pub(super) counted: u64,
}

/// How a flow is spread over its branches.
#[derive(Default)]
pub(super) struct Spread {
    pub(super) claims: u64,
    pub(super) slow_for: Nanos,
}

/// Where a flow stands in the taking of turns.
#[derive(Default)]
pub(super) struct Standing {
    /// It has requests that get answered, or is likely to have one in a moment.
    pub(super) is_present: bool,
    /// It is short of its due, or was when others were last let in freely.
    pub(super) is_victim: bool,
    /// It has used up its turn.
    pub(super) is_ahead: bool,
    /// Others are held for it.
    pub(super) is_awaited: bool,
    /// It is held, or confined to the victims' room.
    pub(super) is_guest: bool,
    /// Its grant is less than it would use alone, so its speed says nothing of its price.
    pub(super) is_restricted: bool,
    pub(super) role: Role,
    /// Until then another flow waits for its writeback.
    pub(super) hurried_until: Nanos,
    /// What it has lately been billed for others' losses.
    pub(super) harm: u64,
    pub(super) room: Room,
    pub(super) window: u64,
    pub(super) next_survey: Nanos,
    /// After being shut out for this long it gets a request through.
    pub(super) longest_wait: Nanos,
}

impl Standing {
    /// It is not held, and no one is held for it.
    pub(super) fn release(&mut self) {
        (self.is_guest, self.is_awaited, self.is_restricted) = (false, false, false);
        self.role = Role::Free;
    }
}

/// A flow's entry behind the disk's lock.
#[derive(Default)]
pub struct Tenant {
    /// Which of the cgroups that have had this flow it is.
    pub(super) generation: u32,
    /// Its lane at this visit, with the meter of the `span` since the last.
    pub(super) lane: Lane,
    pub(super) visited: Nanos,
    pub(super) span: u64,
    /// Of that span: what it kept, what it lost, and what it kept or had the disk wait for it.
    pub(super) kept: u64,
    pub(super) lost: u64,
    pub(super) used: u64,
    /// A fading sum of what it used, less its part of the pressure.
    pub(super) excess: i64,
    pub(super) company: Company,
    quiet_for: u64,
    /// Its *pressure* on the disk is its mean cost in flight and its backlog. `lingering` is the part
    /// of that which was written before this period.
    pub(super) occupancy: u64,
    pub(super) backlog: u64,
    pub(super) lingering: u64,
    /// It has sent a flush or a FUA write since it last had nothing in the disk.
    pub(super) is_flushing: bool,
    /// How long it has had the disk to itself without a completion.
    pub(super) unanswered: u64,
    /// Others' writes may have been in its way at some point since its last completion.
    pub(super) is_behind_writes: bool,
    pub(super) recent: Recent,
    pub(super) appraisal: Appraisal,
    pub(super) account: Account,
    pub(super) need: Need,
    pub(super) standing: Standing,
    pub(super) syncing: Syncing,
    pub(super) rivals: Rivals,
    pub(super) spread: Spread,
    pub(super) blame: Part,
    sprint: Sprint,
}

impl Tenant {
    /// Whether it has a request anywhere, or waits for the journal's.
    pub(super) fn is_busy(&self) -> bool {
        self.lane.is_busy() || self.syncing.is_waiting()
    }

    /// Whether it had a request in the disk for the whole period.
    pub(super) fn is_saturated(&self) -> bool {
        self.lane.meter.in_disk.0 >= self.span
    }

    /// How long it has gone without a completion.
    pub(super) fn silence(&self) -> u64 {
        let progress = self.lane.last_progress.max(self.syncing.progress());
        self.visited.since(progress).0
    }

    /// What it was entitled to of this period: its share, unless it had no use for that.
    pub(super) fn due(&self) -> Nanos {
        let share = scale(self.span, self.account.share, WHOLE);
        Nanos(if self.account.takes_part {
            share
        } else {
            share.min(self.used)
        })
    }

    pub(super) fn can_pay_for_a_survey(&self, horizon: u64) -> bool {
        !self.standing.is_ahead || self.account.funds >= net(0, self.account.of(horizon) / 2)
    }

    pub(super) fn needs_latency(&self) -> bool {
        window::needs_latency(&self.appraisal, &self.recent, self.lane.requests())
    }

    /// Takes in a new reading of its lane.
    pub(super) fn observe(&mut self, disk: &mut Disk, common: &CommonPrices, driver_depth: u32) {
        let (lane, meter) = (&self.lane, &self.lane.meter);
        self.recent.note(lane, driver_depth);
        self.appraisal.look_up(
            &self.recent,
            meter.latency,
            common,
            disk.least_price(),
            self.visited,
        );
        disk.note_speed(&mut self.sprint, lane);
        // Requests that the disk keeps passing over are in no one's way.
        let is_passed_over = self.silence().saturating_sub(disk.idle) > disk.horizon() / 2;
        // Large writes show as a backlog. Small ones do their harm in the commits that carry them.
        let commits = match self.recent.request < BULKY {
            true => self.syncing.occupancy,
            false => 0,
        };
        let occupancy = meter.occupancy.saturating_add(commits);
        self.occupancy = match is_passed_over {
            true => 0,
            false => scale(occupancy, 1, self.span),
        };
        self.lingering = disk.drain(self.backlog);
        self.backlog = self.lingering.saturating_add(self.cached());
        self.is_flushing = lane.in_flight > 0 && (self.is_flushing || meter.sent.syncs > 0);
    }

    /// What it is taken to have left in the disk's cache in this period.
    fn cached(&self) -> u64 {
        let (meter, is_bulky) = (
            &self.lane.meter,
            self.occupancy.max(self.recent.request) >= BULKY,
        );
        match (
            self.is_saturated(),
            is_bulky || self.recent.load.has_only_writes(),
        ) {
            // It has just joined, and brings what it wrote while no one watched.
            _ if meter.sent.written > meter.sent.cost => meter.sent.written,
            // A writer that always waits for the disk may be keeping the cache full, at any rate.
            (true, true) => times(meter.sent.written, 2),
            (false, true) if meter.sent.written >= times(BULKY, 2) => meter.sent.written,
            _ if is_bulky => meter.sent.written,
            _ => 0,
        }
    }

    /// Works out what it kept and lost, and learns what its `company` allows.
    pub(super) fn appraise(&mut self, company: Company, disk: &Disk, common: &mut CommonPrices) {
        let (meter, standing) = (&self.lane.meter, &self.standing);
        let period = Period {
            lane: &self.lane,
            recent: &self.recent,
            span: self.span,
            now: self.visited,
            backlog: self.backlog,
            disk_pause: disk.pause,
            pause: if self.is_busy() { self.silence() } else { 0 },
        };
        self.company = company;
        let (kept, beyond) = self.appraisal.keep(period);
        self.kept = kept;
        add(&mut self.used, beyond);
        self.lost = meter.busy().0.saturating_sub(self.kept);
        if meter.completions > 0 || self.lane.in_flight == 0 {
            (self.unanswered, self.is_behind_writes) = (0, false);
        } else if company.is_alone {
            add(&mut self.unanswered, meter.in_disk.0);
        }
        self.is_behind_writes |= company.is_doubtful;
        if self.recent.request == 0 {
            return;
        }
        self.appraisal.note_blocking(period);
        self.appraisal
            .note_reads(period, company, disk.has_writers());
        let is_probing =
            standing.is_restricted && !standing.is_guest && self.appraisal.latency == 0;
        self.quiet_for = match company.is_quiet {
            true => self.quiet_for.saturating_add(self.span),
            false => 0,
        };
        // A request that ends in quiet may have begun behind a long queue.
        if self.quiet_for >= meter.latency.0 && (is_probing || !company.is_doubtful) {
            self.appraisal.learn_latency(period, common);
        }
        if !company.is_alone || (standing.is_restricted && meter.held.0 > 0) {
            return self.appraisal.interrupt();
        }
        self.appraisal.learn(period, company.is_doubtful, common);
        if !company.is_doubtful && !self.appraisal.is_trusted {
            (self.kept, self.lost) = (meter.in_disk.0, meter.shut_out.0);
        }
    }
}
