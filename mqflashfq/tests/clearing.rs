// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Requests that go to the disk as they arrive.

use mqflashfq::MqFlashFq;
use sched_core::{
    Description, Disk, Events, FlowId, Host, Kind, Nanos, Operation, Relaxed, Ticket, Weight,
};
use sched_sim::{Job, Scheduler};

const NOW: Nanos = Nanos::from_millis(1_000);

struct Machine {
    scheduler: Scheduler<MqFlashFq, ()>,
    near: Relaxed<FlowId>,
    in_disk: Vec<Ticket>,
}

impl Machine {
    fn new() -> (Self, [FlowId; 2]) {
        let disk = Disk {
            depth: 1_023,
            fua: true,
        };
        let scheduler = Scheduler::new(disk, 1);
        let cgroups = [(); 2].map(|()| {
            scheduler
                .flows()
                .add(FlowId::ROOT, Weight::DEFAULT)
                .unwrap()
        });
        let (near, in_disk) = Default::default();
        (
            Self {
                scheduler,
                near,
                in_disk,
            },
            cgroups,
        )
    }

    /// Returns whether the request was cleared.
    fn read(&mut self, cgroup: FlowId) -> bool {
        let description = Description {
            kind: Kind::new(Operation::Read),
            bytes: 4_096,
            arrived: NOW,
        };
        let job = Job {
            description,
            payload: (),
        };
        let cleared = self.scheduler.submit_or_clear(&self.near, cgroup, 0, job);
        self.in_disk.extend(cleared.iter().map(|it| it.ticket));
        self.dispatch();
        cleared.is_some()
    }

    fn dispatch(&mut self) {
        while let Some(next) = self.scheduler.dispatch(self.near.get(), NOW) {
            self.in_disk.push(next.ticket);
        }
    }
}

#[test]
fn a_lone_flow_never_queues_after_its_first_request() {
    let (mut machine, [lone, _]) = Machine::new();
    machine.read(lone);
    assert!((0..500).all(|_| machine.read(lone)));
    assert_eq!(machine.scheduler.get("in_flight").unwrap(), "501");
    assert_eq!(machine.scheduler.deadline(), None);
}

#[test]
fn what_a_lone_flow_has_in_the_disk_counts_once_it_has_company() {
    let (mut machine, [deep, newcomer]) = Machine::new();
    (0..200).for_each(|_| _ = machine.read(deep));
    machine.read(newcomer);
    assert!(!machine.read(deep));
    assert_eq!(machine.in_disk.len(), 201);

    // Its first window is 32 of these requests.
    for ticket in machine.in_disk.drain(..168).collect::<Vec<_>>() {
        assert!(!machine.scheduler.complete(ticket, NOW));
    }
    assert!(machine.scheduler.complete(machine.in_disk.remove(0), NOW));
    machine.dispatch();
    assert_eq!(machine.scheduler.flows().queued(deep), 0);
}

#[test]
fn nothing_is_cleared_past_the_papers_rounds() {
    let (mut machine, [lone, _]) = Machine::new();
    machine.scheduler.set("isolate", "0").unwrap();
    assert!((0..10).all(|_| !machine.read(lone)));
    assert_eq!(machine.in_disk.len(), 10);
}
