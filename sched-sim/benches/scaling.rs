// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a request costs the policies themselves, as flows and threads grow in number:
//! `cargo bench -p sched-sim [-- flows|threads|lines]`.

use std::collections::VecDeque;
use std::sync::atomic::{
    AtomicU64,
    Ordering::{Acquire, Release},
};
use std::sync::Mutex;
use std::time::{Duration, Instant};

use mqflashfq::MqFlashFq;
use sched_core::{
    Description, Disk, Dispatch, Events, FlowId, Host, Kind, Nanos, Operation, Policy, Relaxed,
    Weight,
};
use sched_sim::{Job, ManyCpus, Scheduler};

const REQUESTS: u64 = 2_000_000;
/// The simulated disk does 200,000 requests a second.
const INTERVAL: u64 = 5_000;
const REPEATS: usize = 5;
const RAMP: Duration = Duration::from_millis(400);
const RUNTIME: Duration = Duration::from_millis(600);
/// Requests for each reading of the clock.
const BATCH: usize = 32;

fn scheduler<P: Policy, T>(flows: u64, cpus: u32) -> (Scheduler<P, T>, Vec<FlowId>) {
    let scheduler = Scheduler::new(
        Disk {
            depth: 1_024,
            fua: true,
        },
        cpus,
    );
    let add = |flow: u64| {
        scheduler
            .flows()
            .add(FlowId::ROOT, Weight::new(100 + flow % 4 * 100)?)
    };
    let flows = (0..flows).filter_map(add).collect();
    (scheduler, flows)
}

fn job<T>(payload: T, arrived: Nanos) -> Job<T> {
    let description = Description {
        kind: Kind::new(Operation::Read),
        bytes: 4_096,
        arrived,
    };
    Job {
        description,
        payload,
    }
}

/// Nanoseconds per request, with every flow backlogged all the time.
fn backlogged<P: Policy>(flows: u64) -> f64 {
    let (scheduler, flows) = scheduler::<P, FlowId>(flows, 64);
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

/// Millions of requests a second, and the heavier tenants' part of them, which should be 0.75.
///
/// Each thread keeps 64 requests outstanding for a tenant of weight 100 and for one of 300, and
/// stands for a disk as fast as itself. With `shared` the threads have the same two cgroups. With
/// `one_lock` every event takes the same lock, as in FlashFQ.
fn threaded(threads: usize, shared: bool, one_lock: bool) -> (f64, f64) {
    let (scheduler, _) = scheduler::<MqFlashFq, (usize, usize)>(0, threads as u32);
    let add = |weight: u64| scheduler.flows().add(FlowId::ROOT, Weight::new(weight)?);
    let pairs = Vec::from_iter((0..threads).filter_map(|_| Some([add(100)?, add(300)?])));
    // Requests that another thread dispatched go back to their own.
    let returned = Vec::from_iter((0..threads).map(|_| Mutex::new(Vec::new())));
    let (lock, began) = (Mutex::new(()), Instant::now());
    let guard = || one_lock.then(|| lock.lock());
    let work = |cpu: usize| {
        let (near, cgroups) = (Relaxed::default(), pairs[if shared { 0 } else { cpu }]);
        let (mut in_disk, mut done) = (VecDeque::new(), [0u64; 2]);
        let mut idle = Vec::from_iter((0..128).map(|request| request % 2));
        loop {
            let elapsed = began.elapsed();
            let now = Nanos(elapsed.as_nanos() as u64);
            if elapsed >= RAMP + RUNTIME {
                return done;
            }
            scheduler.run_timer(now);
            let dispatch = |in_disk: &mut VecDeque<_>| {
                let _guard = guard();
                in_disk.extend(std::iter::from_fn(|| scheduler.dispatch(near.get(), now)));
            };
            dispatch(&mut in_disk);
            for _ in 0..BATCH {
                while let Some(tenant) = idle.pop() {
                    let _guard = guard();
                    let job = job((cpu, tenant), now);
                    in_disk.extend(scheduler.submit_or_clear(
                        &near,
                        cgroups[tenant],
                        cpu as u32,
                        job,
                    ));
                }
                dispatch(&mut in_disk);
                if let Some(Dispatch { request, ticket }) = in_disk.pop_front() {
                    let _guard = guard();
                    scheduler.complete(ticket, now);
                    let (owner, tenant) = request.payload;
                    done[tenant] += u64::from(elapsed >= RAMP);
                    match owner == cpu {
                        true => idle.push(tenant),
                        false => returned[owner].lock().unwrap().push(tenant),
                    }
                }
            }
            idle.append(&mut returned[cpu].lock().unwrap());
        }
    };
    let done: Vec<[u64; 2]> = std::thread::scope(|scope| {
        let running = Vec::from_iter((0..threads).map(|cpu| scope.spawn(move || work(cpu))));
        running.into_iter().map(|t| t.join().unwrap()).collect()
    });
    let [light, heavy] = [0, 1].map(|tenant| done.iter().map(|d| d[tenant]).sum::<u64>() as f64);
    (
        (light + heavy) / RUNTIME.as_secs_f64() / 1e6,
        heavy / (light + heavy),
    )
}

/// Nanoseconds for a cache line to move between two of this machine's CPUs.
fn move_cost() -> f64 {
    const MOVES: u64 = 2_000_000;
    let (turn, began) = (AtomicU64::new(0), Instant::now());
    let play = |first: u64| {
        for own in (first..MOVES).step_by(2) {
            while turn.load(Acquire) != own {}
            turn.store(own + 1, Release);
        }
    };
    std::thread::scope(|scope| {
        scope.spawn(|| play(0));
        play(1);
    });
    began.elapsed().as_nanos() as f64 / MOVES as f64
}

fn report_moves<P: Policy>(cgroups: u32, isolate: Option<&str>, cost: Option<f64>) {
    let mut machine = ManyCpus::<P>::new(64);
    let scheduler = machine.scheduler();
    if let Some(value) = isolate {
        scheduler.set("isolate", value).unwrap();
    }
    let add = |i: u32| {
        scheduler
            .flows()
            .add(FlowId::ROOT, Weight::new(u64::from(i % 4 + 1) * 100)?)
    };
    let flows = Vec::from_iter((0..cgroups).filter_map(add));
    (0..64).for_each(|cpu| machine.start(flows[(cpu % cgroups) as usize], cpu, 32));
    machine.run(Nanos::from_millis(2_000), false).unwrap();
    let moves = machine.run(Nanos::from_millis(100), true).unwrap();
    let (all, hottest) = (
        moves.per_request(moves.all),
        moves.per_request(moves.hottest),
    );
    let name = P::NAME.to_string_lossy() + if isolate.is_some() { ":isolate=0" } else { "" };
    let done = moves.requests.iter().sum::<u64>() as f64 / 1e5;
    print!("{name:20} {cgroups:7} {done:9.2} {all:8.3} {hottest:8.4}");
    match cost {
        Some(cost) => println!(" {:9.1} {:9.0}", all * cost, 1e3 / (hottest * cost)),
        None => println!(),
    }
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

fn report_threads(cores: usize) {
    println!("mqflashfq on a full disk: million requests/s (the heavier tenants' part)");
    println!("threads  cgroups of their own  the same two cgroups  behind one lock");
    for threads in (0..7).map(|power| 1 << power).take_while(|&n| n <= cores) {
        print!("{threads:7}");
        for (shared, one_lock) in [(false, false), (true, false), (false, true)] {
            let mut runs = [(); REPEATS].map(|()| threaded(threads, shared, one_lock));
            runs.sort_by(|a, b| a.0.total_cmp(&b.0));
            let (rate, part) = runs[REPEATS / 2];
            print!("  {rate:12.2} ({part:.3})");
        }
        println!();
    }
}

fn main() {
    let part = std::env::args().skip(1).find(|word| word != "--bench");
    let wanted = |name: &str| part.as_deref().is_none_or(|part| part == name);
    let cores = std::thread::available_parallelism().map_or(1, usize::from);
    if wanted("flows") {
        println!("ns/request 4 flows 1,000 flows  ratio");
        report_flows::<MqFlashFq>();
        report_flows::<hbfq::Hbfq>();
        report_flows::<acfq::Acfq>();
        report_flows::<tabs_sched::Tabs>();
    }
    if wanted("threads") {
        report_threads(cores);
    }
    if wanted("lines") {
        let cost = (cores > 1).then(|| median(move_cost));
        println!("64 simulated CPUs. A move takes {cost:.0?} ns here; the last two columns are projected");
        println!("scheduler            cgroups million/s    moves  hottest ns/request ceiling, million/s");
        for cgroups in [1, 4, 16, 64] {
            report_moves::<MqFlashFq>(cgroups, None, cost);
        }
        report_moves::<MqFlashFq>(4, Some("0"), cost);
        report_moves::<tabs_sched::Tabs>(4, None, cost);
    }
}
