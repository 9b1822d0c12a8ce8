// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What the jobs of one simulation do to each other: `stonewall` and `wait_for` hold one back,
//! `exitall` ends it, and `flow` keeps it in step.

use std::collections::BTreeMap;

use super::jobs::Job;

#[derive(Clone, Copy, PartialEq)]
enum State {
    /// For so many flows.
    Waiting(usize),
    Running,
    Done,
}

struct Member<'a> {
    /// A trace has none, and is bound to nobody.
    job: Option<&'a Job>,
    state: State,
    /// Which of the teams it is in, and its weight there.
    team: Option<(usize, u32)>,
    issued: u64,
}

/// The flows of one `flow_id`, with sums over those that are running.
#[derive(Default)]
struct Team {
    flows: Vec<usize>,
    weight: u64,
    issued: u64,
}

pub(super) struct Order<'a> {
    members: Vec<Member<'a>>,
    teams: Vec<Team>,
}

impl<'a> Order<'a> {
    /// Nobody waits for a job that takes no part.
    pub(super) fn new(jobs: &[Option<&'a Job>]) -> Self {
        let (mut members, mut teams) = (Vec::new(), Vec::new());
        let mut ids = BTreeMap::new();
        for (flow, &job) in jobs.iter().enumerate() {
            let is_awaited = |other: &&&Job| job.is_some_and(|job| job.waits_for(other));
            let team = job.and_then(|job| {
                let (id, weight) = job.spec.lockstep?;
                let team = *ids.entry((job.input, id)).or_insert_with(|| {
                    teams.push(Team::default());
                    teams.len() - 1
                });
                teams[team].flows.push(flow);
                Some((team, weight))
            });
            members.push(Member {
                job,
                state: State::Waiting(jobs.iter().flatten().filter(is_awaited).count()),
                team,
                issued: 0,
            });
        }
        Self { members, teams }
    }

    /// Starts a flow if it has nobody left to wait for, and says whether it did.
    pub(super) fn start(&mut self, flow: usize) -> bool {
        let member = &mut self.members[flow];
        if member.state != State::Waiting(0) {
            return false;
        }
        member.state = State::Running;
        if let Some((team, weight)) = member.team {
            self.teams[team].weight += u64::from(weight);
        }
        true
    }

    /// Whether a flow is running, and has not made more than its part of its team's requests.
    pub(super) fn may_issue(&self, flow: usize) -> bool {
        let member = &self.members[flow];
        let is_in_step = |(team, weight): (usize, u32)| {
            let team = &self.teams[team];
            u128::from(member.issued) * u128::from(team.weight)
                <= u128::from(team.issued) * u128::from(weight)
        };
        member.state == State::Running && member.team.is_none_or(is_in_step)
    }

    /// Counts a request, and returns the flows that this may let go on.
    pub(super) fn issued(&mut self, flow: usize) -> &[usize] {
        let member = &mut self.members[flow];
        let Some((team, _)) = member.team else {
            return &[];
        };
        member.issued += 1;
        self.teams[team].issued += 1;
        &self.teams[team].flows
    }

    /// Notes that a flow has completed its last request. Returns the flows that must look again,
    /// each with whether it is to end.
    pub(super) fn finish(&mut self, flow: usize) -> Vec<(usize, bool)> {
        let member = &mut self.members[flow];
        let (State::Running, Some(job)) = (member.state, member.job) else {
            return Vec::new();
        };
        member.state = State::Done;
        if let Some((team, weight)) = member.team {
            self.teams[team].weight -= u64::from(weight);
            self.teams[team].issued -= member.issued;
        }
        let mut affected = Vec::new();
        for (flow, other) in self.members.iter_mut().enumerate() {
            let Some(other_job) = other.job.filter(|_| other.state != State::Done) else {
                continue;
            };
            let ends = job.ends(other_job, other.state == State::Running);
            if let (State::Waiting(left), true) = (&mut other.state, other_job.waits_for(job)) {
                *left -= 1;
            }
            if ends || other.state == State::Waiting(0) || other.team.is_some() {
                affected.push((flow, ends));
            }
        }
        affected
    }
}
