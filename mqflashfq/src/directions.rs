// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Fair queueing between one flow's reads and writes, the paper's RQ and WQ.

use sched_core::{Cost, Description, Direction, Queue, Queues, Request};

use crate::settings::Settings;

/// The reads' virtual time less the writes'.
#[derive(Default)]
pub(crate) struct Directions {
    read_lead: i64,
}

impl Directions {
    /// Takes the next request, from the queue that is behind.
    #[inline]
    pub(crate) fn pop<Q: Queue>(
        &mut self,
        queues: &mut Queues<Q>,
        settings: &Settings,
    ) -> Option<(Q::Request, Description, Cost)> {
        let reads_wait = !queues.of(Direction::Read).is_empty();
        let writes_wait = !queues.of(Direction::Write).is_empty();
        let direction = if reads_wait && (!writes_wait || self.read_lead <= 0) {
            Direction::Read
        } else {
            Direction::Write
        };
        let request = queues.of(direction).pop()?;
        let description = request.describe();
        let cost = settings.cost(&description);
        // Multiplying by the other weight is dividing by one's own, on a common scale.
        let step = |other_weight: u64| i64::from(cost.0).saturating_mul(other_weight as i64);
        // A queue pays off its lead while it is empty, but earns no credit.
        self.read_lead = match direction {
            Direction::Read => {
                let lead = self
                    .read_lead
                    .saturating_add(step(settings.write_weight.get()));
                lead.min(if writes_wait { i64::MAX } else { 0 })
            }
            Direction::Write => {
                let lead = self
                    .read_lead
                    .saturating_sub(step(settings.read_weight.get()));
                lead.max(if reads_wait { i64::MIN } else { 0 })
            }
        };
        Some((request, description, cost))
    }
}
