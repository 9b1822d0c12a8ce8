// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Seeded properties. `PROPTEST_CASES` runs more of them.

use proptest::collection::vec;
use proptest::prelude::*;
use proptest::sample::{select, Index};
use proptest::test_runner::{Config, RngAlgorithm, TestRng, TestRunner};
use sched_core::{
    Description, Disk, Events, FlowId, Host, Kind, Nanos, Operation, Policy, Relaxed, Ticket,
    Weight,
};
use sched_sim::{DiskModel, Job, Rig, Scheduler, SettingError, Tenant};

fn check<S: Strategy>(cases: u32, strategy: S, test: impl Fn(S::Value)) {
    let mut config = Config::default();
    if std::env::var_os("PROPTEST_CASES").is_none() {
        config.cases = cases;
    }
    config.failure_persistence = None;
    let rng = TestRng::deterministic_rng(RngAlgorithm::ChaCha);
    let outcome = TestRunner::new_with_rng(config, rng).run(&strategy, |value| {
        test(value);
        Ok(())
    });
    outcome.unwrap_or_else(|failure| panic!("{failure}"));
}

fn kinds() -> impl Strategy<Value = Kind> {
    let operations = select(vec![
        Operation::Read,
        Operation::Read,
        Operation::Write,
        Operation::Write,
        Operation::Command,
    ]);
    (
        operations,
        any::<bool>(),
        any::<bool>(),
        prop::bool::weighted(0.1),
    )
        .prop_map(|(operation, sync, fua, shared)| Kind {
            operation,
            sync: sync || operation == Operation::Read,
            fua: fua && operation == Operation::Write,
            shared,
        })
}

fn weights() -> impl Strategy<Value = u64> {
    prop_oneof![Just(1), Just(10_000), 1..=1_000u64]
}

#[derive(Clone, Debug)]
enum Event {
    Submit {
        cgroup: Index,
        cpu: u32,
        kind: Kind,
        bytes: u32,
        count: u32,
    },
    Complete(Index),
    Wait(u64),
    /// The next events come from a CPU that read the clock earlier.
    Lag(u64),
    AddCgroup {
        parent: Index,
        weight: u64,
    },
    RemoveCgroup,
    Reweigh {
        cgroup: Index,
        weight: u64,
    },
    Set {
        attribute: Index,
        value: String,
    },
}

/// Numbers near the limits of every tunable, and the words that some take.
fn setting_values() -> impl Strategy<Value = String> {
    let round = (0..7u32, select(vec![1u64, 2, 3, 5, 6, 9]))
        .prop_map(|(zeros, digit)| digit * 10u64.pow(zeros));
    let number = prop_oneof![Just(0), round, (0..=32u32).prop_map(|bits| 1 << bits)];
    prop_oneof![
        8 => number.clone().prop_map(|number| number.to_string()),
        1 => number.prop_map(|number| format!("{number} ").repeat(9)),
        1 => select(vec!["cpu", "cgroup", "0 1", "1 10000"]).prop_map(String::from),
    ]
}

fn events() -> impl Strategy<Value = Event> {
    let bytes = select(vec![0, 512, 4096, 4096, 4096, 100 << 10, 1 << 20, u32::MAX]);
    prop_oneof![
        8 => (any::<Index>(), 0..6u32, kinds(), bytes, 1..20u32)
            .prop_map(|(cgroup, cpu, kind, bytes, count)| Event::Submit { cgroup, cpu, kind, bytes, count }),
        12 => any::<Index>().prop_map(Event::Complete),
        4 => (0..30u32).prop_map(|bits| Event::Wait(1 << bits)),
        1 => (0..2_000_000u64).prop_map(Event::Lag),
        2 => (any::<Index>(), weights()).prop_map(|(parent, weight)| Event::AddCgroup { parent, weight }),
        1 => Just(Event::RemoveCgroup),
        1 => (any::<Index>(), weights()).prop_map(|(cgroup, weight)| Event::Reweigh { cgroup, weight }),
        3 => (any::<Index>(), setting_values()).prop_map(|(attribute, value)| Event::Set { attribute, value }),
    ]
}

/// A host that dispatches only when the policy says that it must.
struct Player<P: Policy> {
    scheduler: Scheduler<P, u32>,
    now: Nanos,
    cgroups: Vec<FlowId>,
    /// The CPUs share two hardware queues. The last CPU goes without.
    near: [Relaxed<FlowId>; 2],
    in_flight: Vec<Ticket>,
    submitted: u32,
    dispatched: Vec<u32>,
}

impl<P: Policy> Player<P> {
    fn dispatch(&mut self, near: FlowId) {
        while self.scheduler.policy().has_work_near(&self.scheduler, near) {
            let Some(dispatch) = self.scheduler.dispatch(near, self.now) else {
                return;
            };
            self.dispatched.push(dispatch.request.payload);
            self.in_flight.push(dispatch.ticket);
        }
    }

    fn complete(&mut self, index: usize) {
        if self
            .scheduler
            .complete(self.in_flight.swap_remove(index), self.now)
        {
            self.dispatch(FlowId::ROOT);
        }
    }

    fn wait_until(&mut self, time: Nanos) {
        self.now = self.now.max(time);
        if self.scheduler.run_timer(self.now) {
            self.dispatch(FlowId::ROOT);
        }
    }

    fn play(&mut self, event: Event) {
        let flows = self.scheduler.flows();
        match event {
            Event::Submit {
                cgroup,
                cpu,
                kind,
                bytes,
                count,
            } => {
                let description = Description {
                    kind,
                    bytes,
                    arrived: self.now,
                };
                let (cgroup, near) = (*cgroup.get(&self.cgroups), &self.near[cpu as usize % 2]);
                for payload in self.submitted..self.submitted + count {
                    let job = Job {
                        description,
                        payload,
                    };
                    match cpu {
                        5 => self.scheduler.submit(cgroup, cpu, job),
                        // These find the driver full.
                        3 | 4 => self.scheduler.submit_near(near, cgroup, cpu, job),
                        _ => {
                            let cleared = self.scheduler.submit_or_clear(near, cgroup, cpu, job);
                            self.dispatched.extend(cleared.is_some().then_some(payload));
                            self.in_flight.extend(cleared.map(|it| it.ticket));
                        }
                    }
                }
                self.submitted += count;
                self.dispatch(near.get());
            }
            Event::Complete(_) if self.in_flight.is_empty() => {}
            Event::Complete(index) => self.complete(index.index(self.in_flight.len())),
            Event::Wait(span) => self.wait_until(self.now.plus(Nanos(span))),
            Event::Lag(span) => self.now = self.now.since(Nanos(span)),
            Event::AddCgroup { parent, weight } => {
                let added = flows.add(*parent.get(&self.cgroups), Weight::new(weight).unwrap());
                self.cgroups.extend(added);
            }
            Event::RemoveCgroup if self.cgroups.len() == 1 => {}
            Event::RemoveCgroup => flows.remove(self.cgroups.pop().unwrap()),
            Event::Reweigh { cgroup, weight } => {
                flows.set_weight(*cgroup.get(&self.cgroups), Weight::new(weight).unwrap())
            }
            Event::Set { attribute, value } => {
                let name = attribute.get(P::ATTRIBUTES).name.to_str().unwrap();
                let outcome = self.scheduler.set(name, &value);
                assert_ne!(outcome, Err(SettingError::Unknown));
            }
        }
    }
}

pub(crate) fn any_events_lose_and_repeat_nothing<P: Policy>() {
    check(
        600,
        (prop_oneof![1..40u32, Just(1_024)], vec(events(), 1..200)),
        |(depth, events)| {
            let mut player = Player::<P> {
                scheduler: Scheduler::new(Disk { depth, fua: true }, 4),
                now: Nanos::from_millis(1_000),
                cgroups: vec![FlowId::ROOT],
                near: Default::default(),
                in_flight: Vec::new(),
                submitted: 0,
                dispatched: Vec::new(),
            };
            // TABS would stay in IDLE with so few requests. The others have no such setting.
            player.scheduler.set("threshold", "20").ok();
            events.into_iter().for_each(|event| player.play(event));

            let give_up = player.now.plus(Nanos::from_millis(120_000));
            while player.dispatched.len() < player.submitted as usize {
                if player.in_flight.is_empty() {
                    let deadline = player.scheduler.deadline().expect("a request is stranded");
                    assert!(deadline < give_up, "a request starves on an idle disk");
                    player.wait_until(deadline);
                } else {
                    player.complete(0);
                }
            }
            // A count that has slipped would hold requests back only much later.
            while !player.in_flight.is_empty() {
                player.complete(0);
            }
            player.wait_until(give_up);
            if let Ok(in_flight) = player.scheduler.get("in_flight") {
                assert_eq!(in_flight, "0");
            }
            player.dispatched.sort_unstable();
            assert_eq!(player.dispatched, (0..player.submitted).collect::<Vec<_>>());
        },
    );
}

pub(crate) fn no_tenant_starves_and_an_idle_disk_has_no_timer<P: Policy>() {
    let tenant = (
        1..12u32,
        select(vec![4096, 65_536]),
        kinds(),
        select(vec![0, 20, 900, 5_000]),
        0..4u32,
    )
        .prop_map(|(depth, bytes, kind, think, cpu)| Tenant {
            depth,
            bytes,
            kind,
            think: Nanos::from_micros(think),
            cpu,
        });
    let tenants = vec((any::<Index>(), weights(), tenant), 1..8);
    let disks = select(vec![DiskModel::PARALLEL, DiskModel::DEEP]);
    check(
        32,
        (disks, any::<u64>(), tenants),
        |(disk, seed, tenants)| {
            let mut rig = Rig::<P>::new(disk, seed);
            for (name, value) in [("max_wait_ms", "500"), ("threshold", "100")] {
                rig.scheduler.set(name, value).ok();
            }
            let mut cgroups = vec![FlowId::ROOT];
            for &(parent, weight, tenant) in &tenants {
                cgroups.push(rig.cgroup(*parent.get(&cgroups), weight));
                rig.start(*cgroups.last().unwrap(), tenant);
            }
            for _ in 0..2 {
                let served = rig.run(Nanos::from_millis(1_500));
                assert!(
                    served.iter().all(|tenant| tenant.requests > 0),
                    "{served:?}"
                );
            }
            (0..tenants.len()).for_each(|tenant| rig.stop(tenant));
            rig.run(Nanos::from_millis(3_000));
            assert_eq!(rig.outstanding(), 0);
            assert_eq!(rig.scheduler.deadline(), None);
        },
    );
}

pub(crate) fn settings_refuse_rubbish_and_change_nothing<P: Policy>() {
    let scheduler = Scheduler::<P, ()>::new(
        Disk {
            depth: 8,
            fua: true,
        },
        4,
    );
    for attribute in P::ATTRIBUTES {
        let name = attribute.name.to_str().unwrap();
        let before = scheduler.get(name).unwrap();
        for rubbish in [
            "",
            "\n",
            "-1",
            "1.5",
            "0x10",
            "1x",
            "1 2 3",
            "4 100",
            "18446744073709551615",
            "18446744073709551616",
            "é",
        ] {
            assert!(
                scheduler.set(name, rubbish).is_err(),
                "{name} took {rubbish:?}"
            );
            assert_eq!(scheduler.get(name).unwrap(), before, "{name}");
        }
        if attribute.store.is_some() && name != "cpu_weight" {
            assert_eq!(
                scheduler.set(name, &format!("{before}\n")),
                Ok(()),
                "{name}"
            );
        }
    }
}

pub(crate) fn a_lone_tenant_gets_the_whole_disk<P: Policy>() {
    let mut rig = Rig::<P>::new(DiskModel::PARALLEL, 1);
    rig.start(rig.cgroup(FlowId::ROOT, 100), Tenant::reader(64));
    assert_eq!(rig.run(Nanos::from_millis(1_000))[0].requests, 8_000);
    assert_eq!(rig.scheduler.deadline(), None);
}
