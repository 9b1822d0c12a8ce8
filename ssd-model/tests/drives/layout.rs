// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where data lies: reserved flash, the order of striping, and dies that take turns.

use ssd_model::Profile;

use super::common::{alone, assert_near, device, run, slowdowns, try_runs};

const NEIGHBOURS: &str = "[global] bs=8k runtime=100ms [db] rw=randread iodepth=4 \
                          [backup] rw=randwrite iodepth=64";

#[test]
fn reserved_channels_keep_a_neighbour_away() {
    let slowdown =
        |changes: &[&str]| slowdowns(&run(&device("flin-paper", changes), "ooo", NEIGHBOURS))[0];
    assert!(slowdown(&[]) > 3.0);
    assert_near(slowdown(&["reserve.db={channels='0-3'}"]), 1.0, 2.0);
    // Dies of its own still leave it the neighbour's transfers to wait for.
    let own_dies = slowdown(&["reserve.db={chips=[0,1]}"]);
    assert!((1.001..1.1).contains(&own_dies), "{own_dies}");
}

#[test]
fn a_reservation_has_only_its_own_flash() {
    let iops = |changes: &[&str]| {
        let job = "rw=write bs=8k iodepth=256 runtime=300ms";
        alone(&device("flin-paper", changes), job).iops
    };
    assert_near(
        iops(&["reserve.job={channels=[1,6]}"]),
        iops(&[]) / 4.0,
        3.0,
    );
}

#[test]
fn a_reservation_that_cannot_hold_is_refused() {
    for (change, jobs, cause) in [
        (
            "reserve.bd={channels=0}",
            NEIGHBOURS,
            "no flow is named \"bd\"",
        ),
        ("reserve.db={}", NEIGHBOURS, "all of the flash is reserved"),
        (
            "reserve.a={channels=0}",
            "[global] filename=f size=1m [a] [b]",
            "shares a file",
        ),
    ] {
        let error = try_runs(&device("flin-paper", &[change]), "ooo", jobs).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
    for (preset, change, cause) in [
        (
            "small",
            "reserve.db={channels='4-8'}",
            "reserve.db: channels: expected some of 0 to 7",
        ),
        ("small", "reserve.db={channels='3-1'}", "no number or range"),
        ("small", "mapping.order=CWDD", "each of C"),
        (
            "sn640",
            "reserve.db={channels=0}",
            "reserve needs mapping.unit_bytes = 0",
        ),
    ] {
        let error = Profile::load(preset).unwrap().with(&[change]).unwrap_err();
        assert!(error.to_string().contains(cause), "{error}");
    }
}

#[test]
fn striping_over_channels_last_puts_a_request_on_one_channel() {
    let mean_us = |order| {
        alone(
            &device("flin-paper", &[order]),
            "rw=randread bs=32k number_ios=100",
        )
        .mean_us
    };
    // Its four pages then cross in turn, at 24.6 µs each.
    let lost = mean_us("mapping.order=WPDC") - mean_us("mapping.order=CWDP");
    assert_near(lost, 3.0 * 24.6, 2.0);
}

#[test]
fn dies_that_take_turns_write_half_as_fast() {
    let iops = |change| {
        let job = "rw=write bs=8k iodepth=512 runtime=300ms";
        alone(
            &device("flin-paper", &["geometry.dies_per_chip=2", change]),
            job,
        )
        .iops
    };
    assert_near(
        iops("flash.one_die_per_chip=true"),
        iops("flash.one_die_per_chip=false") / 2.0,
        3.0,
    );
}

#[test]
fn priority_classes_share_four_to_two_to_one_and_the_urgent_goes_first() {
    let one_die = device(
        "flin-paper",
        &["geometry.channels=1", "geometry.chips_per_channel=1"],
    );
    let jobs = "[global] rw=randread iodepth=16 runtime=500ms prioclass=2 \
                [high] prio=2 [medium] prio=4 [low] prio=6";
    let flows = run(&one_die, "ooo-priority", jobs).flows;
    assert_near(flows[0].iops / flows[2].iops, 4.0, 5.0);
    assert_near(flows[1].iops / flows[2].iops, 2.0, 5.0);
    let flows = run(&one_die, "ooo-priority", &format!("{jobs} [urgent] prio=0")).flows;
    assert!(flows[0].requests <= 17 && flows[3].requests > 5000);
}
