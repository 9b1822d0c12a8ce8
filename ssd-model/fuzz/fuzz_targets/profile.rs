// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Profiles: whatever is accepted must make a device that works.

#![no_main]

use ssd_model::{Command, Device, Nanos, Op, Priority, Profile};

libfuzzer_sys::fuzz_target!(|text: &str| {
    let Some(profile) = Profile::parse(text)
        .ok()
        .filter(|profile| profile.table_bytes() < 1 << 22)
    else {
        return;
    };
    let mut device = Device::new(
        &profile,
        &"flin".parse().unwrap(),
        &[Priority::default()],
        0,
    )
    .unwrap();
    let last = Command {
        op: Op::Write,
        offset: profile.capacity_bytes() - 1,
        bytes: 1,
    };
    for tag in 0..100 {
        device.submit(Nanos::ZERO, 0, last, tag).unwrap();
        assert_eq!(device.poll(Nanos::MAX).unwrap().tag, tag);
    }
});
