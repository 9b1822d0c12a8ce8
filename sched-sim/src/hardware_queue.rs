// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What blk-mq and `kmod/fairio` do between a submitter, a policy and the driver.

use std::collections::VecDeque;

use sched_core::{
    Description, Events, FlowId, Host, Kind, Nanos, Operation, Origin, Policy, Relaxed, Request,
    Ticket,
};

/// How a request got past the policy. It goes to [`HardwareQueue::complete`].
#[derive(Clone, Copy, Debug)]
pub struct Receipt(Way);

#[derive(Clone, Copy, Debug)]
enum Way {
    Dispatched(Ticket),
    Bypassed(Ticket),
    /// A flush of whose end the policy does not want to hear.
    Unseen,
}

/// The one path by which simulations drive a policy.
///
/// After each event, take what [`next`](Self::next) gives to the disk. It asks the policy only when
/// the kernel would, so a missed wake-up shows as a stall. Merging and scheduler tags are left out.
pub struct HardwareQueue<R> {
    near: Relaxed<FlowId>,
    /// The most requests that the driver accepts.
    depth: u32,
    in_driver: u32,
    /// Requests that did not have to wait.
    passed: VecDeque<(R, Receipt)>,
    /// A run of the queue was asked for. A full driver only puts it off.
    must_run: bool,
}

fn origin<P: Policy>(host: &impl Host<P>, cgroup: FlowId, cpu: u32) -> Origin {
    let cpu = host.flows().cpu(cpu);
    Origin { cgroup, cpu }
}

impl<R: Request> HardwareQueue<R> {
    /// A queue whose driver accepts `depth` requests.
    pub fn new(depth: u32) -> Self {
        Self {
            near: Relaxed::default(),
            depth,
            in_driver: 0,
            passed: VecDeque::new(),
            must_run: false,
        }
    }

    /// A task of `cgroup` submits `request` on `cpu`.
    pub fn insert<P, H>(&mut self, host: &H, cgroup: FlowId, cpu: u32, request: R)
    where
        P: Policy,
        H: Host<P, Request = R>,
    {
        let (origin, description) = (origin(host, cgroup, cpu), request.describe());
        let flow = host.flow_for(origin, description.kind);
        self.must_run = true;
        let is_shared = description.kind.shared;
        let has_room = self.passed.is_empty() && self.in_driver < self.depth;
        let bypass = || is_shared.then(|| host.bypass(origin, description))?;
        let clear = || has_room.then(|| host.clear(flow, description))?;
        match (bypass().map(Way::Bypassed)).or_else(|| clear().map(Way::Dispatched)) {
            Some(way) => self.passed.push_back((request, Receipt(way))),
            None => host.arrive_near(&self.near, flow, request, description.arrived),
        }
    }

    /// The same for a flush, which the policy hears of as a write of nothing, but cannot hold.
    pub fn flush<P, H>(&mut self, host: &H, cgroup: FlowId, cpu: u32, request: R)
    where
        P: Policy,
        H: Host<P, Request = R>,
    {
        let flush = Description {
            kind: Kind::new(Operation::Write),
            bytes: 0,
            ..request.describe()
        };
        let ticket = host.bypass(origin(host, cgroup, cpu), flush);
        let way = ticket.map_or(Way::Unseen, Way::Bypassed);
        self.passed.push_back((request, Receipt(way)));
    }

    /// The next request for the disk. What the policy did not hold goes even to a full driver.
    pub fn next<P, H>(&mut self, host: &H, now: Nanos) -> Option<(R, Receipt)>
    where
        P: Policy,
        H: Host<P, Request = R>,
    {
        let next = self.passed.pop_front().or_else(|| {
            let near = self.near.get();
            self.must_run = self.must_run && host.policy().has_work_near(host, near);
            if !self.must_run || self.in_driver >= self.depth {
                return None;
            }
            let dispatch = host.dispatch(near, now);
            self.must_run = dispatch.is_some();
            dispatch.map(|sent| (sent.request, Receipt(Way::Dispatched(sent.ticket))))
        })?;
        self.in_driver += 1;
        Some(next)
    }

    /// The disk has done a request from [`next`](Self::next).
    pub fn complete<P: Policy>(&mut self, host: &impl Host<P>, receipt: Receipt, now: Nanos) {
        self.in_driver -= 1;
        self.must_run |= match receipt.0 {
            Way::Dispatched(ticket) => host.complete(ticket, now),
            Way::Bypassed(ticket) => host.bypass_ended(ticket, now),
            Way::Unseen => false,
        };
    }

    /// Takes the answer of the policy's timer: whether to dispatch now.
    pub fn timer_fired(&mut self, has_work: bool) {
        self.must_run |= has_work;
    }
}

#[cfg(test)]
mod tests {
    use sched_core::{Disk, Weight};

    use super::*;
    use crate::{Job, Scheduler};

    fn job(payload: char) -> Job<char> {
        let description = Description {
            kind: Kind::new(Operation::Read),
            bytes: 4096,
            arrived: Nanos(1),
        };
        Job {
            description,
            payload,
        }
    }

    #[test]
    fn a_full_driver_holds_requests_but_not_flushes_and_a_completion_resumes() {
        let disk = Disk {
            depth: 1,
            fua: true,
        };
        let host = Scheduler::<acfq::Acfq, char>::new(disk, 1);
        let cgroup = host.flows().add(FlowId::ROOT, Weight::default()).unwrap();
        let mut queue = HardwareQueue::new(disk.depth);
        let next = |queue: &mut HardwareQueue<_>| {
            let (job, receipt): (Job<char>, _) = queue.next(&host, Nanos(1))?;
            Some((job.payload, receipt))
        };
        queue.insert(&host, cgroup, 0, job('a'));
        let first = next(&mut queue).unwrap();
        queue.insert(&host, cgroup, 0, job('b'));
        assert!(next(&mut queue).is_none());
        queue.flush(&host, cgroup, 0, job('f'));
        let flush = next(&mut queue).unwrap();
        for (_, receipt) in [first, flush] {
            assert!(next(&mut queue).is_none());
            queue.complete(&host, receipt, Nanos(1));
        }
        assert_eq!(
            [first.0, flush.0, next(&mut queue).unwrap().0],
            ['a', 'f', 'b']
        );
    }
}
