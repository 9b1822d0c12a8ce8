// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Sets of tenants, and what each of them keeps of its due.

use std::collections::HashMap;
use std::fmt;

use sched_core::FlowId;
use ssd_model::Profile;

use crate::world::{reads, writes, Load, Served, World};

/// A tenant, in the cgroup `group` if it has one.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Tenant {
    pub(crate) group: Option<(usize, u64)>,
    pub(crate) weight: u64,
    pub(crate) load: Load,
}

pub(crate) const fn tenant(weight: u64, load: Load) -> Tenant {
    Tenant {
        group: None,
        weight,
        load,
    }
}

pub(crate) const LOG: Load = Load {
    syncs: true,
    ..writes(4, 1)
};

pub(crate) const BUSY: [(&str, [Tenant; 2]); 7] = [
    (
        "shallow",
        [tenant(500, reads(4, 32)), tenant(100, reads(4, 256))],
    ),
    (
        "single",
        [tenant(1000, reads(4, 1)), tenant(100, reads(4, 256))],
    ),
    (
        "scan",
        [tenant(100, reads(4, 128)), tenant(100, reads(1024, 16))],
    ),
    (
        "backup",
        [tenant(1000, reads(4, 1)), tenant(100, reads(1024, 16))],
    ),
    (
        "writer",
        [tenant(100, reads(4, 32)), tenant(100, writes(1024, 16))],
    ),
    (
        "dd",
        [tenant(1000, reads(1024, 1)), tenant(100, reads(1024, 1))],
    ),
    ("commit", [tenant(1000, LOG), tenant(100, writes(1024, 16))]),
];

/// `writer` and `commit`.
pub(crate) fn busy_beside_a_writer() -> impl Iterator<Item = (&'static str, [Tenant; 2])> {
    BUSY.into_iter()
        .filter(|case| case.1[1].load.write_percent > 0)
}

const fn paced(pace_us: u64, load: Load) -> Load {
    Load { pace_us, ..load }
}

pub(crate) const APART: [Tenant; 2] = [tenant(1000, reads(4, 1)), tenant(100, reads(4, 1))];
pub(crate) const PACED: [Tenant; 2] = [
    tenant(1000, paced(500, reads(4, 32))),
    tenant(100, reads(1024, 16)),
];
pub(crate) const WEIGHTS: [Tenant; 4] = [
    tenant(100, reads(4, 128)),
    tenant(200, reads(4, 128)),
    tenant(400, reads(4, 128)),
    tenant(500, reads(4, 128)),
];

/// 2 to 16 tenants, some of them in up to three parent cgroups.
pub(crate) fn random_set(seed: u64) -> Vec<Tenant> {
    let mut rng = fastrand::Rng::with_seed(seed);
    let weight = |rng: &mut fastrand::Rng| (10.0 * 100f64.powf(rng.f64())).round() as u64;
    let groups: Vec<_> = (0..3).map(|group| (group, weight(&mut rng))).collect();
    let count = rng.usize(2..=16);
    let make = |_| {
        let (kib, depth) = (4 << rng.u32(..=8), 1 << rng.u32(..=8));
        let load = match rng.u32(..10) {
            0..5 => reads(kib, depth),
            5..7 => writes(kib, depth),
            7..9 => Load {
                write_percent: 10 * rng.u32(1..=7),
                ..reads(kib, depth)
            },
            _ => Load { kib, ..LOG },
        };
        Tenant {
            group: groups.get(rng.usize(..6)).copied(),
            weight: weight(&mut rng),
            load,
        }
    };
    (0..count).map(make).collect()
}

pub(crate) fn dues(tenants: &[Tenant]) -> Vec<f64> {
    let groups: HashMap<_, _> = tenants.iter().filter_map(|tenant| tenant.group).collect();
    let weights_in = |group| -> f64 {
        let members = tenants.iter().filter(|tenant| tenant.group == group);
        members.map(|tenant| tenant.weight as f64).sum()
    };
    let top = weights_in(None) + groups.values().sum::<u64>() as f64;
    let due = |tenant: &Tenant| match tenant.group {
        None => tenant.weight as f64 / top,
        Some((_, weight)) => weight as f64 / top * tenant.weight as f64 / weights_in(tenant.group),
    };
    tenants.iter().map(due).collect()
}

/// A drive, and how long a run on it takes.
pub(crate) struct Drive {
    pub(crate) profile: Profile,
    is_emulated: bool,
    pub(crate) ramp: f64,
    pub(crate) seconds: f64,
    /// The same two for a tenant alone, which needs less.
    alone_for: (f64, f64),
    alone: HashMap<Load, f64>,
}

/// What some tenants got side by side.
pub(crate) struct Outcome {
    pub(crate) served: Vec<Served>,
    pub(crate) kept: Vec<f64>,
    pub(crate) dues: Vec<f64>,
}

impl Drive {
    /// A preset, or `cached` when it is `collecting` garbage, `uncached`, or as the guest has it
    /// `emulated`: a quarter of the size and ten times slower. `any-page` is `flin-paper`
    /// with planes that cannot get out of step.
    pub(crate) fn new(name: &str) -> Self {
        let (preset, changes, times): (_, &[&str], _) = match name {
            "collecting" => (
                "cached",
                &[
                    "geometry.blocks_per_plane=128",
                    "initial.state=steady",
                    "initial.fill=0.7",
                ],
                [9.0, 12.0, 9.0, 12.0],
            ),
            "small" => (name, &[], [9.0, 12.0, 9.0, 12.0]),
            "uncached" => ("cached", &["write_cache.size_mib=0"], [3.0, 3.0, 0.3, 0.7]),
            "any-page" => (
                "flin-paper",
                &["flash.multi_plane=any-page"],
                [3.0, 3.0, 0.3, 0.7],
            ),
            "emulated" => (
                "cached",
                &["geometry.channels=2", "write_cache.size_mib=16"],
                [3.0, 2.0, 3.0, 7.0],
            ),
            _ => (name, &[], [3.0, 3.0, 0.3, 0.7]),
        };
        Self {
            profile: Profile::load(preset).unwrap().with(changes).unwrap(),
            is_emulated: name == "emulated",
            ramp: times[0],
            seconds: times[1],
            alone_for: (times[2], times[3]),
            alone: HashMap::new(),
        }
    }

    fn time_scale(&self) -> u64 {
        if self.is_emulated {
            10
        } else {
            1
        }
    }

    pub(crate) fn fitted(&self, load: Load) -> Load {
        match self.is_emulated && load.depth > 2 {
            true => Load {
                depth: load.depth / 4,
                ..load
            },
            false => load,
        }
    }

    /// Requests a second, with no scheduler and no one else.
    pub(crate) fn alone(&mut self, load: Load) -> f64 {
        let (profile, time_scale, load) = (&self.profile, self.time_scale(), self.fitted(load));
        *self.alone.entry(load).or_insert_with(|| {
            let mut world = World::new(profile, time_scale, false);
            world.start(FlowId::ROOT, load);
            let (ramp, seconds) = match load.write_percent {
                0 => (0.1 * time_scale as f64, 0.4 * time_scale as f64),
                100 => self.alone_for,
                // Its few writes may take seconds to fill a cache.
                _ => (self.alone_for.0.max(3.0), self.alone_for.1),
            };
            // A deep queue of large requests completes in waves.
            let waves = if load.kib * load.depth > 1 << 15 {
                3.0
            } else {
                1.0
            };
            world.run(ramp * waves);
            world.run(seconds * waves)[0].per_second
        })
    }

    pub(crate) fn start(&self, tenants: &[Tenant], is_scheduled: bool) -> World {
        let mut world = World::new(&self.profile, self.time_scale(), is_scheduled);
        let mut groups = HashMap::new();
        for tenant in tenants {
            let parent = tenant.group.map_or(FlowId::ROOT, |(group, weight)| {
                *(groups.entry(group)).or_insert_with(|| world.cgroup(FlowId::ROOT, weight))
            });
            world.start(
                world.cgroup(parent, tenant.weight),
                self.fitted(tenant.load),
            );
        }
        world
    }

    pub(crate) fn share(&mut self, tenants: &[Tenant]) -> Outcome {
        let mut world = self.start(tenants, true);
        world.run(self.ramp);
        self.judge(tenants, world.run(self.seconds))
    }

    /// The part of its time that each tenant lost: by the scheduler's estimate, and as measured.
    pub(crate) fn lost(&mut self, tenants: &[Tenant]) -> Vec<(f64, f64)> {
        let mut world = self.start(tenants, true);
        world.run(1.0);
        let before = world.lost_seconds();
        let outcome = self.judge(tenants, world.run(1.0));
        let estimates = world.lost_seconds().into_iter().zip(before);
        let truths = outcome.served.iter().zip(&outcome.kept);
        (estimates.map(|(after, before)| after - before))
            .zip(truths.map(|(served, kept)| served.busy - kept))
            .collect()
    }

    pub(crate) fn judge(&mut self, tenants: &[Tenant], served: Vec<Served>) -> Outcome {
        let kept = tenants.iter().zip(&served);
        Outcome {
            kept: kept
                .map(|(t, served)| served.per_second / self.alone(t.load))
                .collect(),
            dues: dues(tenants),
            served,
        }
    }
}

/// A reader of weight 500 is there throughout. Beside it come, one after the other and for four
/// seconds each: a writer; a scan in the writer's cgroup; no one.
pub(crate) fn coming_and_going(drive: &mut Drive) -> Vec<Outcome> {
    let stays = tenant(500, reads(4, 8));
    let mut world = drive.start(&[stays], true);
    let other = world.cgroup(FlowId::ROOT, 100);
    world.run(0.5);
    let mut seconds = Vec::new();
    for (program, load) in [(1, writes(1024, 16)), (2, reads(256, 64))] {
        world.start(other, load);
        for _ in 0..4 {
            let served = world.run(1.0);
            let both = vec![served[0].clone(), served[program].clone()];
            seconds.push(drive.judge(&[stays, tenant(100, load)], both));
        }
        world.stop(program);
    }
    for _ in 0..2 {
        seconds.push(drive.judge(&[stays], world.run(1.0)[..1].to_vec()));
    }
    seconds
}

impl Outcome {
    /// The least part of its due that a tenant kept.
    pub(crate) fn worst(&self) -> f64 {
        let parts = self
            .kept
            .iter()
            .zip(&self.dues)
            .map(|(kept, due)| kept / due);
        parts.fold(f64::MAX, f64::min)
    }

    pub(crate) fn sum(&self) -> f64 {
        self.kept.iter().sum()
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{:3.0}%, {:.2}", self.worst() * 100.0, self.sum())
    }
}

impl Served {
    pub(crate) fn mean_us(&self) -> f64 {
        self.latencies_us
            .iter()
            .map(|&us| f64::from(us))
            .sum::<f64>()
            / self.latencies_us.len() as f64
    }

    pub(crate) fn p99_us(&self) -> f64 {
        let mut sorted = self.latencies_us.clone();
        sorted.sort_by(f32::total_cmp);
        sorted[sorted.len() * 99 / 100].into()
    }
}
