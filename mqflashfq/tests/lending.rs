// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Requests that go past a held flow's queue, and a disk that is only observed.

use mqflashfq::MqFlashFq;
use sched_core::{Description, Events, FlowId, Host, Kind, Nanos, Operation, Origin, Policy};
use sched_sim::{DiskModel, Rig, Tenant};

const MILLISECOND: Nanos = Nanos::from_millis(1);

/// A reader of weight 1000 beside a deep one of weight 1, which is held. The rig's clock starts at 1 s.
struct Contest {
    rig: Rig<MqFlashFq>,
    heavy: FlowId,
    light: FlowId,
    now: Nanos,
}

impl Contest {
    fn new(observe: &str) -> Self {
        let mut rig = Rig::<MqFlashFq>::new(DiskModel::DEEP, 1);
        rig.scheduler.set("observe", observe).unwrap();
        let [heavy, light] = [1000, 1].map(|weight| rig.cgroup(FlowId::ROOT, weight));
        rig.start(heavy, Tenant::reader(2));
        rig.start(light, Tenant::reader(64));
        rig.run(Nanos::from_millis(2_000));
        let now = Nanos::from_millis(3_000);
        Self {
            rig,
            heavy,
            light,
            now,
        }
    }

    fn read(&self, shared: bool) -> Description {
        Description {
            kind: Kind {
                shared,
                ..Kind::new(Operation::Read)
            },
            bytes: 4_096,
            arrived: self.now,
        }
    }

    /// Returns the light tenant's completions.
    fn run(&mut self, time: Nanos) -> u64 {
        self.now = self.now.plus(time);
        self.rig.run(time)[1].requests
    }
}

#[test]
fn a_held_flow_borrows_up_to_its_line_and_its_task_is_delayed() {
    let mut contest = Contest::new("0");
    let (scheduler, light) = (&contest.rig.scheduler, contest.light);
    let lend = || scheduler.lend(light, contest.read(false));
    let tickets: Vec<_> = std::iter::from_fn(lend).take(1_000).collect();
    assert!((1..100).contains(&tickets.len()), "{}", tickets.len());
    let delay = |flow| scheduler.policy().delay(scheduler, flow, contest.now);
    assert!(delay(light) > Some(contest.now.plus(MILLISECOND)));
    assert_eq!(delay(contest.heavy), None);

    for ticket in tickets {
        scheduler.complete(ticket, contest.now);
    }
    contest.run(Nanos::from_millis(500));
    let scheduler = &contest.rig.scheduler;
    assert!(scheduler.policy().would_lend(scheduler, light));
}

#[test]
fn requests_that_bypass_a_flows_queue_do_not_leave_it_shut_out() {
    let mut contest = Contest::new("0");
    let origin = Origin {
        cgroup: contest.light,
        cpu: contest.rig.scheduler.flows().cpu(0),
    };
    let mut served = 0;
    for _ in 0..3_000 {
        let ticket = contest.rig.scheduler.bypass(origin, contest.read(true));
        served += contest.run(MILLISECOND);
        (contest.rig.scheduler).bypass_ended(ticket.unwrap(), contest.now);
    }
    assert!(served >= 5, "{served}");
}

#[test]
fn observing_holds_nothing_and_blames_the_deep_flow() {
    let contest = Contest::new("1");
    let flows = contest.rig.scheduler.flows();
    let [heavy, light] = [contest.heavy, contest.light].map(|flow| flows.sacrifice(flow));
    assert_eq!((heavy.held, light.held), (Nanos(0), Nanos(0)));
    assert!(heavy.lost > Nanos::from_millis(1_800), "{heavy:?}");
    assert!(light.lost < Nanos::from_millis(200), "{light:?}");
    let caused = flows.footprint(contest.light).caused;
    assert!(
        caused.0.abs_diff(heavy.lost.0) < heavy.lost.0 / 20,
        "{caused:?}"
    );

    flows.remove(contest.light);
    assert_eq!(flows.footprint(FlowId::ROOT).caused, caused);
}
