// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Every trace reader, behind the same recognition and decoding as a user's file.

#![no_main]

use std::io::Cursor;

use ssd_model::trace::{FlowBy, Options, Stats};

libfuzzer_sys::fuzz_target!(|data: &[u8]| {
    let divisions = [
        FlowBy::File,
        FlowBy::Process,
        FlowBy::Cgroup,
        FlowBy::Cpu,
        FlowBy::Volume,
    ];
    let mut options = Options::default();
    options.flow_by = divisions[data.len() % divisions.len()];
    if let Ok(stats) = Stats::of_reader("fuzz", Cursor::new(data.to_vec()), options) {
        let reads: u64 = stats.flows.iter().map(|flow| flow.counts.reads).sum();
        assert_eq!(reads, stats.total.reads);
        assert!(stats.total.bytes_read >= reads && stats.duration_s >= 0.0);
    }
});
