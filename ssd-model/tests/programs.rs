// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Files of programs: what they make the simulated tenants do, and what is refused.

use ssd_model::replay::{self, Options, ProgramFile, Run, Workload};
use ssd_model::{Profile, Result};

fn try_run(text: &str, host: &str) -> Result<Run> {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("in");
    std::fs::write(&path, text).unwrap();
    let mut workload = Workload::default();
    workload.add_path(&path, Default::default())?;
    let mut options = Options::default();
    options.hosts = vec![host.parse()?];
    let device = Profile::load("flin-paper")?;
    let mut report = replay::run(&workload, &device, &["ooo".parse()?], &options)?;
    Ok(report.runs.remove(0))
}

/// A file in which one tenant runs `program` for a second.
fn lone(program: &str) -> String {
    format!("version = 1\nruntime_s = 1\n[programs.p]\n{program}\n[[tenants]]\nprogram = 'p'\n")
}

fn run(program: &str) -> Run {
    try_run(&lone(program), "none").unwrap()
}

#[track_caller]
fn assert_near(got: f64, wanted: f64, part: f64) {
    assert!((got / wanted - 1.0).abs() <= part, "{got}, not {wanted}");
}

/// A read of one page on an idle `flin-paper`.
const READ_US: f64 = 102.4;

#[test]
fn a_transaction_is_its_dependent_requests_and_the_thought_between_them() {
    let run = run(
        "steps = [{ op = 'read', kib = 8, count = 3, think_us = 200 }, \
                            { op = 'read', kib = 8, think_us = 400 }]",
    );
    let (tenant, pass_us) = (&run.tenants[0], 4.0 * READ_US + 600.0);
    assert!(tenant.per_transaction);
    assert_near(tenant.waits.unwrap().mean_us, pass_us - 400.0, 0.05);
    assert_near(run.flows[0].mean_us, READ_US, 0.01);
    assert_near(run.flows[0].iops, 4e6 / pass_us, 0.05);
    assert_near(tenant.demand, 4.0 * READ_US / pass_us, 0.05);
    assert_near(tenant.kept.unwrap(), 1.0, 1e-9);
}

#[test]
fn phases_follow_each_other_at_their_own_depths() {
    let run = run(
        "steps = [{ op = 'read', kib = 8, count = 300, depth = 4 }, \
                            { op = 'discard', kib = 8, count = 100 }, { op = 'flush' }]",
    );
    let counts = run.flows[0].counts;
    assert!(!run.tenants[0].per_transaction && counts.flushes > 20);
    assert_eq!(counts.discards / 100, counts.flushes);
    assert_near(counts.reads as f64, 300.0 * counts.flushes as f64, 0.05);
    assert!(counts.reads as f64 > 3e6 / READ_US);
}

#[test]
fn paced_transactions_wait_from_when_they_were_due() {
    let paced = |threads| {
        run(&format!(
            "threads = {threads}\nevery_us = 50\nsteps = [{{ op = 'read', kib = 8 }}]"
        ))
    };
    let (ample, scarce) = (paced(32), paced(1));
    assert_near(ample.flows[0].iops, 20_000.0, 0.03);
    assert!(ample.tenants[0].waits.unwrap().longest_us < 1e3);
    // One thread serves half of them, so the last has waited for half of the run.
    assert_near(scarce.tenants[0].waits.unwrap().longest_us, 0.51e6, 0.03);
}

#[test]
fn a_transaction_that_never_ends_has_waited_all_the_time() {
    let run = run("steps = [{ op = 'read', kib = 8, think_us = 1e12 }, { op = 'flush' }]");
    assert_near(run.tenants[0].waits.unwrap().longest_us, 1e6, 0.001);
}

#[test]
fn tenants_come_and_go_and_are_not_judged_by_their_background() {
    let text = "version = 1\nruntime_s = 1\nweights = { a = 300 }\n\
        [programs.busy]\nsteps = [{ op = 'read', kib = 8, depth = 4, endless = true }]\n\
        [[tenants]]\nprogram = 'busy'\n\
        [[tenants]]\nprogram = 'kv'\nbackground = ['backup']\ncgroup = 'a/kv'\nstart_s = 0.5\nruntime_s = 0.25";
    let run = try_run(text, "none").unwrap();
    let [stays, visits] = [0, 1].map(|tenant| &run.tenants[tenant]);
    assert_near(stays.due, 0.75 + 0.25 * 0.25, 0.01);
    assert_near(visits.due, 0.75, 0.01);
    assert_eq!((visits.name.as_str(), visits.flows.len()), ("a/kv", 2));
    assert_eq!(visits.bytes_per_s, run.flows[1].bytes_per_s);
    assert_near(run.flows[1].requests as f64, 1250.0, 0.1);
}

#[test]
fn each_transaction_can_have_a_new_cgroup() {
    // Under turns by cgroup, threads that share one overlap, and those that do not take turns.
    let iops = |new_cgroups| {
        let steps = "steps = [{ op = 'read', kib = 8, count = 2 }]";
        let text = lone(&format!(
            "threads = 8\nnew_cgroups = {new_cgroups}\n{steps}"
        ));
        try_run(&text, "acfq").unwrap().flows[0].iops
    };
    assert!(iops(true) < iops(false) / 2.0);
}

#[test]
fn how_a_file_was_saved_makes_no_difference() {
    let text = lone("steps = [{ op = 'read', kib = 8, think_us = 9000 }]");
    let saved = format!("\u{feff}{}", text.replace('\n', "\r\n"));
    assert_eq!(
        try_run(&saved, "none").unwrap(),
        try_run(&text, "none").unwrap()
    );
}

#[test]
fn mistakes_are_named_with_their_place() {
    let step = |keys: &str| lone(&format!("steps = [{{ {keys} }}]"));
    let good = step("op = 'flush'");
    for (text, cause) in [
        (
            good.replace("version = 1", "version = 2\nnovel = 1"),
            "it has version 2",
        ),
        (good.replace("version = 1", ""), "missing field `version`"),
        (
            good.replace("runtime_s = 1", ""),
            "tenant 1: give runtime_s",
        ),
        (
            good.replace("= 'p'", "= 'q'"),
            "tenant 1: no program is named \"q\"; there are",
        ),
        (
            good.clone() + "weight = 0",
            "the weight of \"p\" must be from 1 to 10000",
        ),
        (good.clone() + "start_s = 1", "it starts after"),
        (
            good.clone() + "[weights]\nq = 5",
            "\"q\" has a weight but no tenant",
        ),
        (
            good.clone() + "weight = 4\n[weights]\np = 5",
            "is both 5 and 4",
        ),
        (step("op = 'reed'"), "in:4: unknown variant `reed`"),
        (step("op = 'read', size = 4"), "in:4: unknown field `size`"),
        (step("op = 'read'"), "program \"p\": step 1: give the size"),
        (
            step("op = 'read', kib = 4, depth = 8"),
            "a depth of 8 needs a count",
        ),
        (
            step("op = 'flush', think_us = nan"),
            "think_us must be from 0",
        ),
        (lone("steps = []"), "the number of steps must be from 1"),
        (
            lone("threads = 1024\nsteps = [{ op = 'flush', depth = 9999, endless = true }]"),
            "the limit is 2097152",
        ),
        (
            good.clone() + &"#".repeat(1 << 20),
            "the limit for such a file is 1 MiB",
        ),
    ] {
        let message = try_run(&text, "none").unwrap_err().to_string();
        assert!(message.contains(cause), "{message}");
    }
    let long = ProgramFile::parse("in", &format!("{good}{} = 1", "k".repeat(9999)));
    assert!(long.err().unwrap().to_string().len() < 300);
}
