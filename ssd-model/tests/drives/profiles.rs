// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Profiles: their limits, and those that users have stored.

use ssd_model::{Command, Device, Op, Priority, Profile};

use crate::timed::latencies;

/// From `fairio replay --show-device` at commit c2da165.
const VERSION_1: &str = include_str!("../stored/device-v1.toml");

#[test]
fn a_stored_profile_of_version_1_opens_whole() {
    let profile = Profile::parse(VERSION_1).unwrap();
    assert_eq!(profile.to_toml(), VERSION_1);
    assert!(profile.has_write_cache());

    let queues = [Priority::default()];
    let mut device = Device::new(&profile, &"ooo".parse().unwrap(), &queues, 0).unwrap();
    let page = |op| Command {
        op,
        offset: 0,
        bytes: 16_384,
    };
    let commands = [
        (0, page(Op::Read)),
        (1000, page(Op::Read)),
        (2000, page(Op::Write)),
        (3000, Command::FLUSH),
    ];
    // A read takes 41.5 µs in the array, 20.8 on the channel and 5 on the link. The first also
    // misses in the mapping table.
    assert_eq!(latencies(&mut device, &commands), [129, 67, 5, 720]);
}

#[test]
fn a_profile_without_the_write_back_limit_still_opens() {
    let text = Profile::load("cached").unwrap().to_toml();
    let older = text.replace("pages_per_plane = 0\n", "");
    assert_ne!(older, text);
    Profile::parse(&older).unwrap();
}

#[test]
fn profiles_outside_the_limits_are_refused_by_name() {
    let refusal = |text: &str| Profile::parse(text).unwrap_err().to_string();
    assert!(refusal("version = 2").contains("version 2"));
    assert!(refusal("base = 'small'").contains("version = 1"));
    for (text, cause) in [
        ("[geometry]\nchannels = 0", "geometry.channels"),
        ("[geometry]\nchanels = 4", "chanels"),
        (
            "[geometry]\nchannels = 64\nchips_per_channel = 64",
            "pages in a device",
        ),
        ("[geometry]\noverprovisioning = 0", "spare blocks"),
        ("[mapping]\nunit_bytes = 3000", "a power of two from 512"),
        ("[mapping]\nunit_bytes = 16384", "to geometry.page_bytes"),
        (
            "[mapping]\nunit_bytes = 512\ncached_entries = 9",
            "cached_entries needs",
        ),
        (
            "[mapping]\nunit_bytes = 4096\n[geometry]\npages_per_block = 4",
            "a spare page in each block",
        ),
        (
            "[mapping]\nunit_bytes = 512\n[geometry]\nchannels = 64",
            "units of mapping.unit_bytes",
        ),
        ("[journal]\ncommit_kib = 64", "a journal needs"),
        ("[firmware]\nread_us = -1", "firmware.read_us"),
        ("[firmware]\nstall_ms = 5", "needs a stall_every_ms"),
        ("[slc_cache]\nsize_mib = 5", "at least flash.program_us"),
        ("[firmware]\nreed_us = 1", "reed_us"),
        ("[flash]\nread_us = nan", "flash.read_us"),
        ("[flash]\nread_us = 'slow'", "flash.read_us"),
    ] {
        let message = refusal(&format!("version = 1\nbase = 'flin-paper'\n{text}"));
        assert!(message.contains(cause), "{message}");
    }
    for preset in Profile::presets() {
        let text = Profile::load(preset).unwrap().to_toml();
        assert_eq!(Profile::parse(&text).unwrap().to_toml(), text);
    }
}
