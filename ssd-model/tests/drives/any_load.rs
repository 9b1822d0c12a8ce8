// SPDX-License-Identifier: GPL-2.0 OR MIT

//! No mechanism loses or strands a command, under any scheduler.

use proptest::prelude::*;
use ssd_model::{Command, Device, Nanos, Op, Priority, Profile};

/// What only a striped mapping has.
const STRIPED: [&str; 9] = [
    "flash.one_die_per_chip=true",
    "mapping.order=PDWC",
    "reserve.some={channels=1}",
    "write_cache.backlog_kib=12",
    "write_cache.hot_ms=30",
    "write_cache.ns_per_byte=2",
    "collection.victim=random",
    "wear.level_above=1",
    "read_cache.size_mib=1",
];
const OPTIONAL: [&str; 7] = [
    "firmware.flush_us=300",
    "firmware.discard_us_per_mib=1000",
    "firmware.stall_ms=1",
    "firmware.stall_every_ms=5",
    "slc_cache.size_mib=1",
    "slc_cache.full_program_us=3000",
    "read_ahead.kib=61",
];

fn any_command() -> impl Strategy<Value = (u64, usize, Command)> {
    let op = prop::sample::select(vec![
        Op::Read,
        Op::Read,
        Op::Write,
        Op::Write,
        Op::Write,
        Op::WriteFua,
        Op::Flush,
        Op::Discard,
    ]);
    let gap = prop_oneof![Just(0), 0..200_000u64, 0..20_000_000u64];
    let command = (op, 0..2_500_000u64, 1..70_000u32).prop_map(|(op, offset, bytes)| Command {
        op,
        offset,
        bytes,
    });
    (gap, 0..3usize, command)
}

proptest! {
    #[test]
    fn every_command_completes_once_and_in_order_of_time(
        commands in prop::collection::vec(any_command(), 1..400),
        scheduler in prop::sample::select(vec![
            "fcfs", "ooo", "sprinkler", "sprinkler-fair", "flin", "flin:gc-pages=0", "flin:stages=2", "cars", "cars+flin:throttle=1",
            "ooo-priority:yield=1",
        ]),
        cache_mib in 0..2,
        entries in prop::sample::select(vec![0, 1, 50]),
        inside in prop::sample::select(vec![1, 4, 500]),
        multi_plane in prop::sample::select(vec!["same-page", "any-page", "off"]),
        unit_bytes in prop::sample::select(vec![0, 0, 512, 4096, 8192]),
        firmware_us in prop::sample::select(vec![0, 5]),
        protected: bool,
        in_order: bool,
        optional: bool,
        block_per_flow: bool,
        striped in prop::sample::subsequence(&STRIPED[..], 0..=STRIPED.len()),
    ) {
        let (entries, journal) = if unit_bytes == 0 { (entries, 0) } else { (0, 300) };
        // Ten blocks of data, and room for two flows' open blocks if they have any.
        let blocks = if block_per_flow { 20 } else { 16 };
        let profile = Profile::parse(&format!(
            "version = 1\nbase = 'small'\n\
             geometry = {{ channels = 2, chips_per_channel = 2, blocks_per_plane = {blocks}, pages_per_block = 4, overprovisioning = {} }}\n\
             collection.start_free_blocks = 3\nwrite_cache.size_mib = {cache_mib}\nmapping.cached_entries = {entries}\n\
             host.commands = {inside}\nflash.multi_plane = '{multi_plane}'\nwrite_cache.pages_per_plane = {}\n\
             mapping.unit_bytes = {unit_bytes}\nmapping.block_per_flow = {block_per_flow}\nwrite_cache.protected = {protected}\n\
             journal = {{ bytes_per_write = {journal}, commit_kib = {journal}, commit_us = 5000, commit_tail = 1 }}\n\
             firmware = {{ read_us = {firmware_us}, jitter_us = {firmware_us}, reads = {firmware_us}, in_order = {in_order} }}",
            1.0 - 10.0 / f64::from(blocks),
            commands.len() % 3
        )).unwrap().with(if optional { &OPTIONAL[..] } else { &[] }).unwrap();
        let two_dies = ["geometry.chips_per_channel=1", "geometry.dies_per_chip=2"];
        let profile = match unit_bytes {
            0 => profile.with(&[&striped, &two_dies[..]].concat()).unwrap(),
            _ => profile,
        };
        let levels = [0, 1, 3].map(|level| Priority::new(level).unwrap());
        let mut device = Device::new(&profile, &scheduler.parse().unwrap(), &levels, 1).unwrap();
        let mut now = Nanos::ZERO;
        let mut pending = Vec::new();
        let mut read_up_to = [0; 3];
        for (tag, (gap, queue, mut command)) in (0..).zip(commands) {
            if optional && command.op == Op::Read {
                // Most reads follow their flow's last, or nothing would be read ahead.
                if command.offset % 8 != 0 && read_up_to[queue] < 2_500_000 {
                    command.offset = read_up_to[queue];
                }
                read_up_to[queue] = command.end();
            }
            now += Nanos(gap);
            device.submit(now, queue, command, tag).unwrap();
            pending.push(Some((now, queue)));
        }
        let mut latest = Nanos::ZERO;
        while let Some(at) = device.next_event() {
            if let Some(done) = device.poll(at) {
                let (submitted, queue) = pending[done.tag as usize].take().unwrap();
                assert!(done.at > submitted && done.at >= latest && done.queue == queue);
                latest = done.at;
            }
        }
        assert!(pending.iter().all(Option::is_none));
    }
}
