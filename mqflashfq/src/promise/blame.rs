// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Who slowed whom, for the operator. Nothing here bears on who sends.
//!
//! Each flow's lost time is put down to the other flows, by what they were charged in that period.

use sched_core::{Footprint, Nanos, Sacrifice};

use super::arithmetic::{add, scale, times, WHOLE};
use super::tenant::Tenant;

/// Behind a long queue even a flow's quickest request is slow. So it is not taken to keep more than so
/// many times its part of the disk.
const OVERLAP: u64 = 4;

/// One flow's period.
#[derive(Default)]
pub(super) struct Part {
    charge: u64,
    kept: u64,
    /// Its loss for each unit of the others' charges, as a part of [`WHOLE`].
    grievance: u64,
}

/// The sums over all flows.
#[derive(Default)]
pub(super) struct Blame {
    charges: u64,
    grievances: u64,
}

impl Blame {
    pub(super) fn of(charges: u64) -> Self {
        Self {
            charges,
            grievances: 0,
        }
    }

    /// The first pass. `tenant` was `billed` for waste.
    pub(super) fn include(&mut self, tenant: &mut Tenant, billed: u64) -> Sacrifice {
        let (meter, charge) = (&tenant.lane.meter, tenant.used.saturating_add(billed));
        let (mut kept, mut lost) = (tenant.kept, tenant.lost);
        if !tenant.appraisal.price.is_known() {
            // The planner must fear the worst. The operator is better served by a guess.
            let depth = tenant.recent.in_disk(&tenant.lane).max(1);
            let at_best = match tenant.recent.has_writes() {
                true => 0,
                false => scale(tenant.appraisal.quickest, meter.completions, depth),
            };
            let at_best = at_best.min(times(charge, OVERLAP));
            kept = kept.max(charge.max(at_best).min(meter.in_disk.0));
            lost = meter.busy().0.saturating_sub(kept);
        }
        let grievance = scale(lost, WHOLE, self.charges.saturating_sub(charge));
        add(&mut self.grievances, grievance);
        tenant.blame = Part {
            charge,
            kept,
            grievance,
        };
        Sacrifice {
            lost: Nanos(lost),
            held: meter.held,
        }
    }

    /// The second pass.
    pub(super) fn footprint(&self, tenant: &Tenant) -> Footprint {
        let (part, appraisal) = (&tenant.blame, &tenant.appraisal);
        let others = self.grievances.saturating_sub(part.grievance);
        Footprint {
            kept: Nanos(part.kept),
            caused: Nanos(scale(part.charge, others, WHOLE)),
            guessed: match appraisal.is_clean && appraisal.price.is_known() {
                true => Nanos(0),
                false => tenant.lane.meter.busy(),
            },
        }
    }
}
