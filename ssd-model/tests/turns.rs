// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Under `hbfq` and `acfq`, a flow that leaves the disk idle starves no one.

mod common;

use common::{device, workload};
use ssd_model::replay::{self, Options};

const LARGE_READS: &str = "[hog] rw=read bs=1m iodepth=16";

/// Every tenant keeps 80% of its share by `weights`, and no request waits for a second. These two
/// wait out a flow's pauses, so what it leaves unused does not go to the others.
fn assert_all_keep_their_share(weights: &[u32], preset: &str, jobs: &str) {
    let mut options = Options::default();
    options.hosts = vec!["hbfq".parse().unwrap(), "acfq".parse().unwrap()];
    options.baseline_only = true;
    let jobs = workload(&format!("[global] time_based runtime=2 {jobs}")).unwrap();
    let inside = ["ooo".parse().unwrap()];
    let report = replay::run(&jobs, &device(preset, &[]), &inside, &options).unwrap();
    for run in report.runs {
        assert_eq!(run.tenants.len(), weights.len());
        for (tenant, &weight) in run.tenants.iter().zip(weights) {
            let share = f64::from(weight) / f64::from(weights.iter().sum::<u32>());
            let kept = tenant.kept.unwrap();
            assert!(kept >= 0.8 * share, "{}: {kept} for {share}", run.host);
        }
        for flow in &run.flows {
            assert!(flow.max_us < 1e6, "{}: {} µs", run.host, flow.max_us);
        }
    }
}

#[test]
fn a_paced_reader_keeps_an_idle_disk_for_no_more_than_its_share() {
    for weight in [1000, 100] {
        let jobs = format!("[db] cgroup_weight={weight} rw=randread rate_iops=500 {LARGE_READS}");
        assert_all_keep_their_share(&[weight, 100], "sn640", &jobs);
    }
}

#[test]
fn so_it_does_beside_a_neighbour_that_is_shallow_too() {
    let jobs = "[db] cgroup_weight=1000 rw=randread rate_iops=500 [hog] rw=read bs=1m iodepth=2";
    assert_all_keep_their_share(&[1000, 100], "sn640", jobs);
}

#[test]
fn a_log_pays_for_its_own_time_and_not_for_that_of_cached_writes() {
    let jobs = "[log] cgroup_weight=1000 rw=write sync=1 [hog] rw=randwrite iodepth=128";
    assert_all_keep_their_share(&[1000, 100], "cached", jobs);
}

#[test]
fn several_logs_do_not_lower_the_price_for_each_other() {
    let jobs = "[log] numjobs=3 rw=write sync=1 [hog] rw=randread bs=128k iodepth=32";
    assert_all_keep_their_share(&[100, 100], "cached", jobs);
}
