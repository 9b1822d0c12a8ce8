// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a request costs the policies themselves, as flows and threads grow in number.

use std::collections::VecDeque;
use std::sync::Mutex;
use std::time::Instant;

use mqflashfq::MqFlashFq;
use sched_core::{
    Description, Disk, Events, FlowId, Host, Kind, Nanos, Operation, Policy, Relaxed, Weight,
};
use sched_sim::{Job, Scheduler};

const REQUESTS: u64 = 2_000_000;
/// The simulated disk does 200,000 requests a second.
const INTERVAL: u64 = 5_000;
const REPEATS: usize = 5;

fn scheduler<P: Policy>(flows: u64) -> (Scheduler<P, FlowId>, Vec<FlowId>) {
    let scheduler = Scheduler::new(
        Disk {
            depth: 1_024,
            fua: true,
        },
        64,
    );
    let add = |flow: u64| {
        scheduler
            .flows()
            .add(FlowId::ROOT, Weight::new(100 + flow % 4 * 100)?)
    };
    let flows = (0..flows).filter_map(add).collect();
    (scheduler, flows)
}

fn job(flow: FlowId, arrived: Nanos) -> Job<FlowId> {
    let description = Description {
        kind: Kind::new(Operation::Read),
        bytes: 4_096,
        arrived,
    };
    Job {
        description,
        payload: flow,
    }
}

/// Nanoseconds per request, with every flow backlogged all the time.
fn backlogged<P: Policy>(flows: u64) -> f64 {
    let (scheduler, flows) = scheduler::<P>(flows);
    let near = Relaxed::default();
    for &flow in flows.iter().cycle().take(flows.len() * 32) {
        scheduler.submit_near(&near, flow, 0, job(flow, Nanos(0)));
    }
    let (mut in_flight, mut done) = (VecDeque::new(), 0u64);
    let began = Instant::now();
    for now in (0..REQUESTS).map(|step| Nanos(step * INTERVAL)) {
        scheduler.run_timer(now);
        while in_flight.len() < 16 {
            let Some(dispatch) = scheduler.dispatch(near.get(), now) else {
                break;
            };
            in_flight.push_back(dispatch);
        }
        if let Some(dispatch) = in_flight.pop_front() {
            scheduler.complete(dispatch.ticket, now);
            let flow = dispatch.request.payload;
            scheduler.submit_near(&near, flow, 0, job(flow, now));
            done += 1;
        }
    }
    began.elapsed().as_nanos() as f64 / done as f64
}

/// Millions of requests a second, with a flow per thread and a disk that is never the limit.
/// With `one_lock` every event takes the same lock, as in FlashFQ.
///
/// A flow that is all but idle is there too, so that one thread takes the same path as several. With `in_rounds`
/// every request goes through the rounds, as it does on a disk that is full.
fn threaded(threads: u64, one_lock: bool, in_rounds: bool) -> f64 {
    let (scheduler, flows) = scheduler::<MqFlashFq>(threads + 1);
    let Some((&idle, flows)) = flows.split_last() else {
        return 0.0;
    };
    let lock = Mutex::new(());
    let guard = || one_lock.then(|| lock.lock());
    let began = Instant::now();
    let work = |flow: FlowId| {
        let (near, mut tickets) = (Relaxed::default(), Vec::new());
        for batch in 0..REQUESTS / threads / 8 {
            let now = Nanos(began.elapsed().as_nanos() as u64);
            scheduler.run_timer(now);
            if flow == flows[0] && batch % 10_000 == 0 {
                scheduler.submit(idle, 0, job(idle, now));
            }
            for _ in 0..8 {
                let _guard = guard();
                if in_rounds {
                    scheduler.submit(flow, 0, job(flow, now));
                    near.set(flow);
                } else {
                    scheduler.submit_near(&near, flow, 0, job(flow, now));
                }
            }
            tickets.extend(std::iter::from_fn(|| {
                let _guard = guard();
                Some(scheduler.dispatch(near.get(), now)?.ticket)
            }));
            for ticket in tickets.drain(..) {
                let _guard = guard();
                scheduler.complete(ticket, now);
            }
        }
    };
    std::thread::scope(|scope| {
        for &flow in flows {
            scope.spawn(move || work(flow));
        }
    });
    let completed: f64 = scheduler
        .get("completed")
        .ok()
        .and_then(|n| n.parse().ok())
        .unwrap_or(0.0);
    completed / began.elapsed().as_secs_f64() / 1e6
}

fn median(mut measure: impl FnMut() -> f64) -> f64 {
    let mut values = [0.0; REPEATS].map(|_| measure());
    values.sort_by(f64::total_cmp);
    values[REPEATS / 2]
}

fn report_flows<P: Policy>() {
    let [few, many] = [4, 1_000].map(|flows| median(|| backlogged::<P>(flows)));
    let name = P::NAME.to_string_lossy();
    println!("{name:10} {few:7.0} {many:11.0} {:6.2}", many / few);
}

fn main() {
    println!("ns/request 4 flows 1,000 flows  ratio");
    report_flows::<MqFlashFq>();
    report_flows::<hbfq::Hbfq>();
    report_flows::<acfq::Acfq>();
    report_flows::<tabs_sched::Tabs>();

    println!("\nmqflashfq, million requests/s\nthreads  with slack  behind one lock  in rounds  behind one lock");
    let cores = std::thread::available_parallelism().map_or(1, |cores| cores.get() as u64);
    for threads in (0..7)
        .map(|power| 1 << power)
        .take_while(|&threads| threads <= cores)
    {
        let pair = |in_rounds: bool| {
            [false, true].map(|one_lock| median(|| threaded(threads, one_lock, in_rounds)))
        };
        let [[passing, passing_locked], [rounds, rounds_locked]] = [false, true].map(pair);
        println!(
            "{threads:7} {passing:11.2} {passing_locked:16.2} {rounds:10.2} {rounds_locked:16.2}"
        );
    }
}
