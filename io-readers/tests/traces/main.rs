// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The trace readers, on small traces that hold the same three requests in every format.

mod binary;
mod choices;
mod formats;
mod text;

use std::io::{Cursor, Write};

use io_readers::trace::{FlowBy, Options, Stats};

fn read_by(flow_by: FlowBy, bytes: impl Into<Vec<u8>>) -> io_readers::Result<Stats> {
    let mut options = Options::default();
    options.flow_by = flow_by;
    Stats::of_reader("t", Cursor::new(bytes.into()), options)
}

fn with(change: impl FnOnce(&mut Options), text: &str) -> io_readers::Result<Stats> {
    let mut options = Options::default();
    change(&mut options);
    Stats::of_reader("t", Cursor::new(text.to_owned()), options)
}

fn by_columns(map: &str, text: &str) -> io_readers::Result<Stats> {
    let columns = map.parse()?;
    with(|options| options.columns = Some(columns), text)
}

fn read(bytes: impl Into<Vec<u8>>) -> Stats {
    read_by(FlowBy::File, bytes).unwrap()
}

fn refusal(bytes: impl Into<Vec<u8>>) -> String {
    read_by(FlowBy::File, bytes).unwrap_err().to_string()
}

fn flow_names(flow_by: FlowBy, bytes: impl Into<Vec<u8>>) -> Vec<String> {
    let flows = read_by(flow_by, bytes).unwrap().flows;
    flows.into_iter().map(|flow| flow.name).collect()
}

/// A read of 4 KiB, and writes of 1 KiB and 8 KiB, over two seconds and up to 1 MiB + 8 KiB.
#[track_caller]
fn assert_is_the_sample(stats: &Stats) {
    let total = stats.total;
    assert_eq!(
        (
            total.reads,
            total.writes,
            total.bytes_read,
            total.bytes_written
        ),
        (1, 2, 4096, 9216)
    );
    assert_eq!((stats.duration_s, stats.extent_bytes), (2.0, 1_056_768));
    assert_eq!(stats.warnings, [""; 0]);
}

fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = flate2::write::GzEncoder::new(Vec::new(), Default::default());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

fn zstd(bytes: &[u8]) -> Vec<u8> {
    zstd::encode_all(bytes, 1).unwrap()
}
