// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Under `hbfq` and `acfq`, a flow that leaves the disk idle starves no one.

mod common;

use common::{device, workload};
use ssd_model::replay::{self, Options};

const LARGE_READS: &str = "[hog] rw=read bs=1m iodepth=16";

/// Every tenant keeps 80% of its due, and no request waits for a second.
fn assert_all_get_their_due(hosts: &[&str], preset: &str, jobs: &str) {
    let mut options = Options::default();
    options.hosts = hosts.iter().map(|host| host.parse().unwrap()).collect();
    options.baseline_only = true;
    let jobs = workload(&format!("[global] time_based runtime=2 {jobs}")).unwrap();
    let inside = ["ooo".parse().unwrap()];
    let report = replay::run(&jobs, &device(preset, &[]), &inside, &options).unwrap();
    for run in report.runs {
        for (tenant, flow) in run.tenants.iter().zip(&run.flows) {
            let part = tenant.kept.unwrap() / tenant.due;
            assert!(
                part >= 0.8 && flow.max_us < 1e6,
                "under {}, {} has {part} of its due, and waits {} µs",
                run.host,
                flow.name,
                flow.max_us
            );
        }
    }
}

#[test]
fn a_paced_reader_does_not_keep_an_idle_disk() {
    for weight in [1000, 100] {
        let jobs = format!("[db] cgroup_weight={weight} rw=randread rate_iops=500 {LARGE_READS}");
        assert_all_get_their_due(&["hbfq", "acfq"], "sn640", &jobs);
    }
}

#[test]
fn nor_does_it_beside_a_neighbour_that_is_shallow_too() {
    let jobs = "[db] cgroup_weight=1000 rw=randread rate_iops=500 [hog] rw=read bs=1m iodepth=2";
    assert_all_get_their_due(&["hbfq", "acfq"], "sn640", jobs);
}

#[test]
fn a_log_pays_for_its_own_time_and_not_for_that_of_cached_writes() {
    let jobs = "[log] cgroup_weight=1000 rw=write sync=1 [hog] rw=randwrite iodepth=128";
    assert_all_get_their_due(&["hbfq", "acfq"], "cached", jobs);
}

#[test]
fn several_logs_do_not_lower_the_price_for_each_other() {
    let jobs = "[log] numjobs=3 rw=write sync=1 [hog] rw=randread bs=128k iodepth=32";
    assert_all_get_their_due(&["hbfq", "acfq"], "cached", jobs);
}
