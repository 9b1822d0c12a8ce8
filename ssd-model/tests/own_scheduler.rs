// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A scheduler inside the drive, written against the public API alone. Copy this to start your own.
//!
//! The idea: at each die the flows take turns, however many transactions each has queued.

use std::collections::{HashMap, VecDeque};

use ssd_model::job::JobFile;
use ssd_model::replay::{self, Options, Run, Workload};
use ssd_model::stages::{Candidates, Choice, Insert, Running, Select, Stages, Transaction};
use ssd_model::{Nanos, Profile, Result, Scheduler};

struct TakeTurns;

impl Insert for TakeTurns {
    /// A flow's nth transaction goes behind the nth of every other flow.
    fn insert(
        &mut self,
        _die: usize,
        _busy: Nanos,
        queue: &mut VecDeque<Transaction>,
        new: Transaction,
    ) {
        let round = 1 + queue.iter().filter(|it| it.flow == new.flow).count();
        let mut seen: HashMap<u16, usize> = HashMap::new();
        let is_of_a_later_round = |queued: &Transaction| {
            let count = seen.entry(queued.flow).or_default();
            *count += 1;
            *count > round
        };
        let place = queue.iter().position(is_of_a_later_round);
        queue.insert(place.unwrap_or(queue.len()), new);
    }
}

/// `ooo`, with one of its four stages replaced.
fn take_turns() -> Scheduler {
    Scheduler::default().replacing("take-turns", |_setup| Stages {
        insert: Some(Box::new(TakeTurns)),
        ..Stages::default()
    })
}

fn compare(jobs: &str, device: &Profile, schedulers: &[Scheduler]) -> Result<Vec<Run>> {
    let mut workload = Workload::default();
    workload.add_jobs(&JobFile::parse("jobs", jobs)?)?;
    Ok(replay::run(&workload, device, schedulers, &Options::default())?.runs)
}

#[test]
fn taking_turns_shields_a_light_reader_from_a_deep_one() -> Result<()> {
    let jobs = "[global]\nrw=randread\nruntime=100ms\n[deep]\niodepth=512\n[light]\niodepth=1\n";
    let schedulers = ["ooo".parse()?, take_turns()];
    let runs = compare(jobs, &Profile::load("flin-paper")?, &schedulers)?;
    let (plain, ours) = (&runs[0], &runs[1]);
    assert_eq!(ours.scheduler, "take-turns");
    assert!(ours.flows[1].mean_us < plain.flows[1].mean_us / 4.0);
    assert!(ours.flows[0].iops > plain.flows[0].iops * 0.95);
    Ok(())
}

/// A last stage with a mistake in it: it never thinks of collection.
struct WritesFirst;

impl Select for WritesFirst {
    fn choose(&mut self, candidates: &Candidates) -> Option<Choice> {
        let write = candidates.write.map(|_| Choice::Write);
        write.or(candidates.read.map(|_| Choice::Read))
    }

    fn suspends(&self, _: &Candidates, _: &Running) -> bool {
        false
    }
}

#[test]
fn the_drive_collects_for_a_scheduler_that_forgets_to() -> Result<()> {
    let scheduler = Scheduler::default().replacing("writes-first", |_setup| Stages {
        select: Some(Box::new(WritesFirst)),
        ..Stages::default()
    });
    let device = Profile::load("small")?.with(&["geometry.channels=1"])?;
    let jobs = "[writer]\nrw=randwrite\nbs=8k\niodepth=32\nnumber_ios=30000\n";
    let run = compare(jobs, &device, &[scheduler])?.remove(0);
    assert_eq!(run.flows[0].requests, 30_000);
    assert!(run.flash.erases > 0);
    Ok(())
}
