// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What one die would be doing if one flow had the device to itself.
//!
//! FLIN's Eq. 4 forgets a flow's backlog whenever the real queue is clear of it, and keeps reads
//! and writes apart. This runs on beside the real die, with reads ahead of queued writes.

use crate::transaction::{FlashOp, Transaction};
use crate::Nanos;

#[derive(Clone, Copy, Default)]
pub(super) struct AloneDie {
    reads_end: Nanos,
    writes_end: Nanos,
}

pub(super) struct Served {
    pub end: Nanos,
    /// What it adds to the latency of the writes that it passes, in all.
    pub delay_to_others: Nanos,
}

impl AloneDie {
    /// `program` is the time of one write.
    pub(super) fn serve(&mut self, new: &Transaction, program: Nanos) -> Served {
        let now = new.enqueued;
        if new.op != FlashOp::Read {
            self.writes_end = self.writes_end.max(self.reads_end).max(now) + new.service;
            return Served {
                end: self.writes_end,
                delay_to_others: Nanos::ZERO,
            };
        }
        let writing = self.writes_end - now;
        let whole_writes = writing.0 / program.0.max(1);
        if self.reads_end <= now {
            self.reads_end = now + (writing - program * whole_writes);
        }
        self.reads_end += new.service;
        if writing > Nanos::ZERO {
            self.writes_end += new.service;
        }
        Served {
            end: self.reads_end,
            delay_to_others: new.service * whole_writes,
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::transaction::Purpose;

    #[test]
    fn a_read_waits_for_the_write_in_progress_and_delays_the_rest() {
        let mut die = AloneDie::default();
        let mut serve = |op, enqueued, service| {
            let new = Transaction {
                enqueued: Nanos(enqueued),
                service: Nanos(service),
                ..Transaction::new(op, Purpose::MapWrite, 0, 0, 0)
            };
            let served = die.serve(&new, Nanos(1000));
            (served.end.0, served.delay_to_others.0)
        };
        let writes = [0; 3].map(|now| serve(FlashOp::Program, now, 1000).0);
        assert_eq!(writes, [1000, 2000, 3000]);
        assert_eq!(serve(FlashOp::Read, 400, 100), (1100, 200));
        assert_eq!(serve(FlashOp::Program, 500, 1000), (4100, 0));
        assert_eq!(serve(FlashOp::Read, 9000, 100), (9100, 0));
    }
}
