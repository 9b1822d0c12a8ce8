// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Threads in place of CPUs, for the races that one thread cannot have.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};

use sched_core::{
    Description, Disk, Events, FlowId, Host, Kind, Nanos, Operation, Policy, Relaxed, Weight,
};
use sched_sim::{Job, Scheduler};

const THREADS: u32 = 6;
const REQUESTS: u32 = 20_000;

pub(crate) fn threads_lose_and_repeat_nothing<P: Policy>() {
    race::<P>(4);
    race::<P>(1_024);
}

fn race<P: Policy>(depth: u32) {
    let scheduler = Scheduler::<P, u32>::new(Disk { depth, fua: true }, THREADS);
    let add = |weight| {
        scheduler
            .flows()
            .add(FlowId::ROOT, Weight::new(weight).unwrap())
            .unwrap()
    };
    let cgroups = [100, 200, 400, 10_000].map(add);
    let hardware_queues = [0; 4].map(|_| Relaxed::default());
    let clock = AtomicU64::new(0);
    let now = || Nanos(clock.fetch_add(2_000, SeqCst));
    let drain = |near, seen: &mut Vec<u32>| {
        while let Some(dispatch) = scheduler.dispatch(near, now()) {
            seen.push(dispatch.request.payload);
            scheduler.complete(dispatch.ticket, now());
        }
    };
    let work = |cpu: u32| {
        let (near, mut seen) = (&hardware_queues[cpu as usize % 4], Vec::new());
        for payload in cpu * REQUESTS..(cpu + 1) * REQUESTS {
            let fua = payload % 3 == 0;
            let kind = Kind::new(if fua {
                Operation::Write
            } else {
                Operation::Read
            });
            let description = Description {
                kind: Kind { fua, ..kind },
                bytes: 4096,
                arrived: now(),
            };
            let cgroup = cgroups[(payload / 5 + cpu) as usize % cgroups.len()];
            let job = Job {
                description,
                payload,
            };
            if payload % 7 == 0 {
                scheduler.submit_near(near, cgroup, cpu, job);
            } else if let Some(cleared) = scheduler.submit_or_clear(near, cgroup, cpu, job) {
                seen.push(payload);
                scheduler.complete(cleared.ticket, now());
            }
            scheduler.run_timer(now());
            drain(near.get(), &mut seen);
        }
        seen
    };
    let mut seen: Vec<u32> = std::thread::scope(|scope| {
        let threads: Vec<_> = (0..THREADS)
            .map(|cpu| scope.spawn(move || work(cpu)))
            .collect();
        threads
            .into_iter()
            .flat_map(|thread| thread.join().unwrap())
            .collect()
    });

    while seen.len() < (THREADS * REQUESTS) as usize {
        let deadline = scheduler.deadline().expect("a request is stranded");
        clock.fetch_max(deadline.0, SeqCst);
        if scheduler.run_timer(now()) {
            drain(FlowId::ROOT, &mut seen);
        }
    }
    seen.sort_unstable();
    assert!(seen.into_iter().eq(0..THREADS * REQUESTS));
}
