// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whether the thread that replays kept up with the disk.

use std::fs;
use std::time::{Duration, Instant};

use rustix::time::{clock_gettime, ClockId};

/// A thread that wants a CPU for this much of the time cannot have sent more.
const SATURATED: f64 = 0.9;
/// Time in the run queue is counted as the disk's latency.
const CROWDED: f64 = 0.1;

/// Parts of a run's time.
#[derive(Clone, Copy)]
pub(super) struct Usage {
    running: f64,
    /// Ready to run, while something else had the CPU.
    queued: f64,
}

fn time_running() -> Duration {
    clock_gettime(ClockId::ThreadCPUTime)
        .try_into()
        .unwrap_or_default()
}

/// Not every kernel counts this.
fn time_queued() -> Option<Duration> {
    let counters = fs::read_to_string("/proc/thread-self/schedstat").ok()?;
    Some(Duration::from_nanos(
        counters.split(' ').nth(1)?.parse().ok()?,
    ))
}

impl Usage {
    pub(super) fn of<T>(work: impl FnOnce() -> T) -> (T, Self) {
        let times = || [time_running(), time_queued().unwrap_or_default()];
        let (start, before) = (Instant::now(), times());
        let result = work();
        let (after, elapsed) = (times(), start.elapsed());
        let [running, queued] = [0, 1].map(|kind| {
            after[kind]
                .saturating_sub(before[kind])
                .div_duration_f64(elapsed)
        });
        (result, Self { running, queued })
    }
}

/// The runs go by their descriptions.
pub(super) fn warnings(runs: &[(&str, Usage)]) -> Vec<String> {
    let beyond = |part: fn(&Usage) -> f64, limit: f64| {
        let parts = runs.iter().map(|run| (run.0, part(&run.1)));
        let beyond: Vec<_> = parts.filter(|run| run.1 >= limit).collect();
        let (name, most) = beyond.iter().max_by(|a, b| a.1.total_cmp(&b.1))?;
        let (count, all, percent) = (beyond.len(), runs.len(), most * 100.0);
        Some(format!(
            "in {count} of {all} runs, for up to {percent:.0}% of the time ({name})"
        ))
    };
    let saturated = beyond(|usage| usage.running + usage.queued, SATURATED).map(|runs| {
        format!("the CPU was the limit, and not the disk: replay's thread was busy {runs}")
    });
    let crowded = beyond(|usage| usage.queued, CROWDED)
        .map(|runs| format!("latencies include waits for a CPU: other work held replay up {runs}"));
    saturated.into_iter().chain(crowded).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_busy_or_crowded_thread_is_warned_of() {
        let usage = |running, queued| Usage { running, queued };
        let (calm, busy) = (("calm", usage(0.8, 0.05)), ("busy", usage(0.97, 0.0)));
        assert_eq!(warnings(&[calm]), [""; 0]);
        let [saturated] = &warnings(&[calm, busy])[..] else {
            panic!("expected one warning")
        };
        assert!(saturated.starts_with("the CPU was the limit"));
        assert!(saturated.ends_with("in 1 of 2 runs, for up to 97% of the time (busy)"));
        let [crowded] = &warnings(&[("late", usage(0.1, 0.3))])[..] else {
            panic!("expected one warning")
        };
        assert!(crowded.contains("waits for a CPU"));
    }
}
