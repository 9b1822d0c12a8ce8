// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Cloud volumes keep to their published limits.

use ssd_model::{Command, Device, Op, Priority, Profile};

use crate::common::{alone, assert_near, device, run, try_runs};
use crate::timed::latencies;

const MIB: f64 = (1 << 20) as f64;
const DEEP: &str = "rw=randrw iodepth=64 time_based runtime=5";

#[test]
fn small_requests_meet_one_limit_and_large_ones_the_other() {
    for (preset, iops, mib_per_s) in [
        ("aws-gp3", 3000.0, 125.0),
        ("aws-gp2", 3000.0, 128.0),
        ("aws-io2", 16_000.0, 500.0),
        ("gcp-hyperdisk", 3000.0, 140.0),
        ("azure-p30", 5000.0, 200.0),
    ] {
        let volume = device(preset, &[]);
        assert_near(alone(&volume, DEEP).iops, iops, 1.0);
        assert_near(
            alone(&volume, &format!("{DEEP} bs=1m")).bytes_per_s / MIB,
            mib_per_s,
            1.0,
        );
    }
}

#[test]
fn a_large_request_counts_once_for_each_256_kib() {
    let volume = device("aws-gp3", &["volume.mib_per_s=10000"]);
    assert_near(
        alone(&volume, &format!("{DEEP} bs=1100k")).iops,
        3000.0 / 5.0,
        1.0,
    );
}

#[test]
fn credits_run_out_when_amazon_says_and_come_back_while_idle() {
    // A thousandth of the credits of 100 GiB, which last for 2,000 s.
    let volume = device("aws-gp2", &["credits.most=5400"]);
    let iops = |times: &str| {
        alone(
            &volume,
            &format!("rw=randread iodepth=8 time_based {times}"),
        )
        .iops
    };
    assert_near(iops("runtime=1950ms"), 3000.0, 1.0);
    assert_near(iops("ramp_time=2050ms runtime=10"), 300.0, 1.0);

    let spent = device("aws-gp2", &["credits.initial=0"]);
    let after_10_s = |requests: u32| {
        alone(
            &spent,
            &format!("iodepth=8 startdelay=10 number_ios={requests}"),
        )
        .iops
    };
    assert_near(after_10_s(3000), 3000.0, 2.0);
    assert_near(after_10_s(6000), 600.0, 1.0);
}

#[test]
fn a_lone_request_waits_only_for_the_network() {
    let volume = device("aws-gp3", &["network.jitter_us=0"]);
    let mut device = Device::new(&volume, &Default::default(), &[Priority::default()], 0).unwrap();
    let block = |op| Command {
        op,
        offset: 0,
        bytes: 4096,
    };
    let commands = [
        (0, block(Op::Write)),
        (0, block(Op::Read)),
        (0, Command::FLUSH),
    ];
    assert_eq!(latencies(&mut device, &commands), [800, 500, 1]);
    assert_eq!(device.next_event(), None);
}

#[test]
fn a_light_reader_waits_behind_all_that_a_backup_has_sent() {
    let jobs =
        "[global] time_based ramp_time=1 runtime=5 [reader] rw=randread [backup] bs=1m iodepth=16";
    let flows = run(&device("aws-gp3", &[]), "ooo", jobs).flows;
    assert_near(flows[0].p50_us, 16.0 / 125.0 * 1e6, 2.0);
}

#[test]
fn what_a_volume_cannot_be_is_named() {
    let volume = device("aws-gp3", &[]);
    let refusal = try_runs(&volume, "flin", "[job] number_ios=1").unwrap_err();
    assert!(refusal.to_string().contains("a cloud volume has none"));
    for (preset, change, cause) in [
        ("aws-gp3", "volume.iops=0", "volume.iops"),
        ("aws-gp3", "network.jitter_us=nan", "network.jitter_us"),
        ("aws-gp3", "credits.most=10", "credits.per_s"),
        (
            "aws-gp3",
            "flash.read_us=10",
            "either a cloud volume or flash",
        ),
        ("sn640", "volume.iops=10", "either a cloud volume or flash"),
    ] {
        let message = Profile::load(preset)
            .unwrap()
            .with(&[change])
            .unwrap_err()
            .to_string();
        assert!(message.contains(cause), "{message}");
    }
}
