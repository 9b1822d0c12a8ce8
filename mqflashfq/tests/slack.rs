// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A disk with room for all that is asked of it.

use std::collections::VecDeque;

use mqflashfq::MqFlashFq;
use sched_core::{
    Description, Disk, Events, FlowId, Host, Kind, Nanos, Operation, Policy, Relaxed, Ticket,
    Weight,
};
use sched_sim::{DiskModel, Job, Rig, Scheduler, Tenant};

/// One hardware queue, on a disk that completes a request when it is told to.
struct Queue {
    scheduler: Scheduler<MqFlashFq, ()>,
    flows: [FlowId; 4],
    near: Relaxed<FlowId>,
    now: Nanos,
}

impl Queue {
    /// Every flow has had a request, and the timer has seen that the disk is empty.
    fn with_slack() -> Self {
        let scheduler = Scheduler::new(
            Disk {
                depth: 1_024,
                fua: true,
            },
            1,
        );
        let add = |_| {
            scheduler
                .flows()
                .add(FlowId::ROOT, Weight::DEFAULT)
                .unwrap()
        };
        let mut queue = Self {
            flows: [0; 4].map(add),
            scheduler,
            near: Relaxed::default(),
            now: Nanos::from_millis(1_000),
        };
        (0..4).for_each(|flow| queue.burst(flow, 1));
        (0..20).for_each(|_| queue.wait(100));
        queue
    }

    fn submit(&self, flow: usize, count: usize) {
        let description = Description {
            kind: Kind::new(Operation::Read),
            bytes: 4_096,
            arrived: self.now,
        };
        for _ in 0..count {
            let job = Job {
                description,
                payload: (),
            };
            self.scheduler
                .submit_near(&self.near, self.flows[flow], 0, job);
        }
    }

    fn dispatch(&self) -> Vec<Ticket> {
        let (scheduler, near) = (&self.scheduler, self.near.get());
        let next = || {
            let has_work = scheduler.policy().has_work_near(scheduler, near);
            Some(
                has_work
                    .then(|| scheduler.dispatch(near, self.now))??
                    .ticket,
            )
        };
        std::iter::from_fn(next).collect()
    }

    fn wait(&mut self, micros: u64) {
        self.now = self.now.plus(Nanos::from_micros(micros));
        self.scheduler.run_timer(self.now);
    }

    /// One CPU prepares `count` requests, and then completes all that it may dispatch.
    fn burst(&mut self, flow: usize, count: usize) {
        (0..count).for_each(|_| self.wait(6));
        self.submit(flow, count);
        loop {
            let tickets = self.dispatch();
            if tickets.is_empty() {
                break;
            }
            for ticket in tickets {
                self.wait(1);
                self.scheduler.complete(ticket, self.now);
            }
        }
    }

    fn count(&self, name: &str) -> u64 {
        self.scheduler.get(name).unwrap().parse().unwrap()
    }
}

#[test]
fn requests_pass_without_a_round_and_are_all_counted() {
    let mut queue = Queue::with_slack();
    let rounds = queue.count("rounds");
    (0..10_000).for_each(|turn| queue.burst(turn % 4, 16));
    (0..20).for_each(|_| queue.wait(100));
    assert_eq!(queue.count("rounds"), rounds);
    assert_eq!(
        (queue.count("completed"), queue.count("in_flight")),
        (160_004, 0)
    );
    assert_eq!(queue.scheduler.deadline(), None);
}

#[test]
fn a_burst_stops_at_twice_the_depth() {
    let queue = Queue::with_slack();
    queue.submit(0, 100);
    assert_eq!(queue.dispatch().len(), 32);
    assert_eq!(queue.count("in_flight"), 32);
}

#[test]
fn a_flow_that_loses_its_hardware_queue_to_another_is_not_delayed() {
    let queue = Queue::with_slack();
    queue.submit(0, 3);
    queue.submit(1, 2);
    assert_eq!(queue.dispatch().len(), 5);
}

/// As when the queue is quiesced, and blk-mq then runs another hardware queue.
#[test]
fn the_timer_finds_a_request_whose_dispatch_never_came() {
    let mut queue = Queue::with_slack();
    queue.submit(0, 1);
    queue.near.set(FlowId::ROOT);
    assert_eq!(queue.dispatch().len(), 0);
    queue.wait(200);
    assert_eq!(queue.dispatch().len(), 1);
}

#[test]
fn a_request_that_passed_and_got_stuck_is_written_off() {
    let mut queue = Queue::with_slack();
    queue.submit(0, 1);
    assert_eq!(queue.dispatch().len(), 1);
    queue.wait(200);
    assert_eq!(queue.count("in_flight"), 1);
    (0..2_000).for_each(|_| queue.wait(200));
    assert_eq!(
        (queue.count("in_flight"), queue.scheduler.deadline()),
        (0, None)
    );
}

#[test]
fn where_the_cpu_is_the_limit_the_depth_grows_to_hold_nothing() {
    let mut queue = Queue::with_slack();
    // The sizes vary, or the timer would see the same part of every burst.
    let burst = |queue: &mut Queue, turn: usize| queue.burst(turn % 4, 70 + turn % 29);
    (0..1_000).for_each(|turn| burst(&mut queue, turn));
    let rounds = queue.count("rounds");
    (0..5_000).for_each(|turn| burst(&mut queue, turn));
    assert_eq!(queue.count("rounds"), rounds);
    assert!(queue.count("depth") <= 256, "{}", queue.count("depth"));
}

#[test]
fn places_kept_for_bursts_do_not_shut_others_out_of_an_empty_disk() {
    let mut queue = Queue::with_slack();
    queue.scheduler.set("fixed_depth", "4").unwrap();
    for turn in 0..100 {
        queue.burst(turn % 4, 16);
        assert_eq!(
            queue.scheduler.flows().queued(queue.flows[turn % 4]),
            0,
            "{turn}"
        );
    }
}

#[test]
fn shares_return_as_soon_as_the_disk_is_full() {
    let mut rig = Rig::<MqFlashFq>::new(DiskModel::PARALLEL, 1);
    let cgroups = [100, 300].map(|weight| rig.cgroup(FlowId::ROOT, weight));
    let relaxed = Tenant {
        think: Nanos::from_millis(2),
        ..Tenant::reader(1)
    };
    cgroups
        .iter()
        .for_each(|&cgroup| rig.start(cgroup, relaxed));
    rig.run(Nanos::from_millis(3_000));
    (0..2).for_each(|tenant| rig.stop(tenant));
    cgroups
        .iter()
        .for_each(|&cgroup| rig.start(cgroup, Tenant::reader(64)));
    rig.run(Nanos::from_millis(20));
    let served = rig.run(Nanos::from_millis(200));
    let ratio = served[3].requests as f64 / served[2].requests as f64;
    assert!((ratio - 3.0).abs() < 0.1, "{served:?}");
}

#[test]
fn a_depth_that_grew_for_bursts_falls_again_when_the_disk_is_full() {
    let mut queue = Queue::with_slack();
    (0..1_000).for_each(|turn| queue.burst(turn % 4, 70 + turn % 29));
    assert!(queue.count("depth") > 100);
    // The disk now takes 10 µs for each request, one at a time.
    (0..4).for_each(|flow| queue.submit(flow, 200));
    let mut in_flight = VecDeque::new();
    for _ in 0..200_000 {
        in_flight.extend(queue.dispatch());
        queue.wait(10);
        let ticket = in_flight.pop_front().unwrap();
        queue.scheduler.complete(ticket, queue.now);
        let flow = queue.flows.iter().position(|&flow| flow == ticket.flow);
        queue.submit(flow.unwrap(), 1);
    }
    assert!(queue.count("depth") <= 16, "{}", queue.count("depth"));
}
