// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Whole drives: their profiles, the mechanisms of real ones, and what others measured on two.

mod any_load;
mod caches;
#[path = "../common/mod.rs"]
mod common;
mod layout;
mod mechanisms;
mod optional;
mod profiles;
mod published;
mod timed;
mod volumes;
mod wear;

use common::{assert_near, device, run};

#[test]
fn the_presets_predict_the_published_points() {
    for (preset, points) in [
        ("sn640", &published::SN640[..]),
        ("980pro", &published::PRO_980),
    ] {
        for point @ (.., iops, p99_us) in points.iter().copied() {
            let simulated = published::simulate(&device(preset, &[]), &point, 200);
            assert_near(simulated.iops, iops, 10.0);
            let factor = simulated.p99_us / p99_us;
            assert!(
                factor.max(factor.recip()) < 1.5,
                "{preset} {point:?}: {factor}"
            );
        }
    }
}

#[test]
fn a_reader_of_the_sn640_waits_as_long_as_a_deep_queue_of_writes() {
    let jobs = "[global] time_based ramp_time=200ms runtime=300ms \
                [reader] rw=randread [writer] rw=randwrite bs=1m iodepth=128";
    let slowness = |in_order| {
        let flows = run(&device("sn640", &[in_order]), "ooo", jobs).flows;
        flows[0].mean_us / flows[1].mean_us
    };
    assert_near(slowness("firmware.in_order=true"), 1.0, 5.0);
    assert!(slowness("firmware.in_order=false") < 0.02);
}
