// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What `mqflashfq` promises, on a simulated `sn640`, as `fairio replay` scores it.

use std::fmt::Write;
use std::process::Command;

use serde_json::Value;

/// The tenants of one replay under `mqflashfq`, or under a further `--host`.
fn replay(arguments: &str) -> Vec<Value> {
    replay_on("sn640", arguments)
}

fn replay_on(device: &str, arguments: &str) -> Vec<Value> {
    let mut fairio = Command::new(env!("CARGO_BIN_EXE_fairio"));
    fairio.current_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/tests/scheduling"));
    fairio.args([
        "replay",
        "-d",
        device,
        "--host",
        "mqflashfq",
        "-j1",
        "--json",
    ]);
    let output = fairio.args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "{output:?}");
    let document: Value = serde_json::from_slice(&output.stdout).unwrap();
    let last = document["runs"].as_array().unwrap().last().unwrap();
    last["tenants"].as_array().unwrap().clone()
}

fn figure(tenant: &Value, key: &str) -> f64 {
    tenant[key].as_f64().unwrap()
}

fn waits(tenant: &Value) -> String {
    let [name, got, none] = ["name", "waits", "none_waits"].map(|key| &tenant[key]);
    format!("{name} waits {got}, and under none {none}")
}

#[track_caller]
fn assert_no_worse(tenants: &[Value]) {
    assert!(!tenants.is_empty());
    let worse = tenants.iter().filter(|one| one["verdict"] != "no_worse");
    let worse: Vec<_> = worse.map(waits).collect();
    assert!(worse.is_empty(), "{}", worse.join("\n"));
}

#[test]
fn a_light_pair_is_left_alone() {
    assert_no_worse(&replay("light-pair.fio"));
}

#[test]
fn a_rare_reader_is_left_alone() {
    assert_no_worse(&replay("rare-reader.fio"));
}

#[test]
fn two_paced_tenants_are_left_alone() {
    assert_no_worse(&replay("two-paced.fio"));
}

#[test]
fn four_paced_tenants_are_left_alone() {
    assert_no_worse(&replay("four-paced.fio"));
}

#[test]
fn paced_tenants_that_are_never_idle_and_all_write_are_left_alone() {
    assert_no_worse(&replay_on("980pro", "busy-mixes.fio"));
}

#[test]
fn a_paced_database_is_no_worse_beside_a_mix() {
    assert_no_worse(&replay("paced-mix.fio")[..1]);
}

#[test]
fn a_paced_database_is_no_worse_beside_jobs_that_change() {
    assert_no_worse(&replay("paced-restart.fio")[..1]);
}

#[test]
fn a_nearly_idle_slice_takes_nothing_from_the_database() {
    let database = &replay("idle-third.fio")[0];
    assert!(
        (0.90..0.92).contains(&figure(database, "due")),
        "{database}"
    );
    assert!(figure(database, "kept") >= 0.86, "{database}");
}

#[test]
fn a_brief_tenant_gets_its_share_at_once() {
    let database = &replay("late250.fio")[0];
    assert!(figure(database, "kept") >= 0.7, "{database}");
}

#[test]
fn shares_hold_on_a_throttled_disk_that_was_priced_in_a_burst() {
    let settings = "--set volume.iops=120 --set volume.request_kib=0 --set volume.burst_ms=400";
    let tenants = replay_on("aws-gp3", &format!("after-a-burst.toml {settings}"));
    for reader in &tenants[..2] {
        let part = figure(reader, "kept") / figure(reader, "due");
        assert!(part >= 0.9, "{reader}");
    }
}

/// A trace as servers make them: bursts of every length, between pauses of every length.
fn bursty_trace(seed: u64, write_percent: u32, sizes_kib: &[u64]) -> String {
    let mut rng = fastrand::Rng::with_seed(seed);
    let (mut text, mut micros) = (String::new(), 0);
    for _ in 0..1000 {
        for _ in 0..1 << rng.u32(..8) {
            let op = if rng.u32(..100) < write_percent {
                'W'
            } else {
                'R'
            };
            let bytes = sizes_kib[rng.usize(..sizes_kib.len())] << 10;
            writeln!(text, "0,{op},{},{bytes},{micros}", rng.u64(..1 << 20) << 12).unwrap();
            micros += rng.u64(..1000);
        }
        micros += 200 << rng.u32(..10);
    }
    text
}

#[test]
fn bursty_traces_at_a_tenth_of_the_load_are_left_alone() {
    let folder = tempfile::tempdir().unwrap();
    let kinds: [(u32, &[u64]); 4] = [
        (35, &[8]),
        (10, &[4, 32, 64]),
        (60, &[4, 16, 64]),
        (75, &[4]),
    ];
    let mut arguments = "--load 10% --duration 5".to_owned();
    for ((write_percent, sizes_kib), seed) in kinds.into_iter().zip(0..) {
        let path = folder.path().join(format!("{seed}.csv"));
        std::fs::write(&path, bursty_trace(seed, write_percent, sizes_kib)).unwrap();
        write!(arguments, " {}", path.display()).unwrap();
    }
    assert_no_worse(&replay(&arguments));
}

/// How a tenant was let down.
///
/// No one is worse off where the disk has room for all, nor is a heavy or a modest tenant anywhere.
/// One that asks for more than its share keeps that share. No one is shut out.
fn broken_promises((tenant, weight): (&Value, f64), weights: f64) -> Vec<String> {
    let (name, share, mut broken) = (&tenant["name"], weight / weights, Vec::new());
    if tenant["verdict"] == "worse_off" {
        broken.push(waits(tenant));
    }
    let [due, kept, shut_out_us] = ["due", "kept", "shut_out_us"].map(|key| figure(tenant, key));
    // The disk waits out a heavy tenant's short pauses, so a light one can count only on its weight.
    let least = if due > 0.8 {
        0.9 * due
    } else {
        0.8 * due.min(share)
    };
    if due < 1.0 && kept < least {
        broken.push(format!("{name} keeps {kept:.3}, and is due {due:.3}"));
    }
    if shut_out_us > 250e3 {
        broken.push(format!("{name} is shut out for {shut_out_us} µs"));
    }
    broken
}

macro_rules! programs {
    ($($scenario:ident: $weights:expr),* $(,)?) => {$(
        #[test]
        fn $scenario() {
            let name = stringify!($scenario).replace('_', "-");
            let tenants = crate::replay(&format!("{name} --duration 3"));
            let weights = $weights.map(f64::from);
            assert_eq!(tenants.len(), weights.len());
            let all = weights.iter().sum();
            let broken: Vec<_> = (tenants.iter().zip(weights))
                .flat_map(|tenant| crate::broken_promises(tenant, all))
                .collect();
            assert!(broken.is_empty(), "{}", broken.join("\n"));
        }
    )*};
}

mod the_promise_holds_in {
    programs!(
        oltp_backup: [1000, 100],
        // The third is all but idle.
        oltp_backup_tick: [1000, 100, 0],
        oltp_copy: [1000, 100],
        oltp_build: [1000, 100],
        oltp_ci: [1000, 100],
        kv_restore: [1000, 100],
        etcd_jobs: [100; 3],
        shell_jobs: [100, 1000, 100],
        three_jobs: [300, 200, 100],
        four_services: [100; 4],
        two_services: [100; 2],
        five_services: [100; 5],
    );
}

#[test]
fn the_estimate_of_what_is_kept_is_near_the_truth_also_while_observing() {
    for host in ["", " --host mqflashfq:observe=1"] {
        for tenant in replay(&format!("backup --duration 1{host}")) {
            let error = figure(&tenant, "estimated_kept") - figure(&tenant, "kept");
            assert!(error.abs() < 0.1, "{tenant}");
        }
    }
}
