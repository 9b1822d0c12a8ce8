// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The runs that calibration makes, and the arithmetic on them (mqFlashFQ, section III-B).
//!
//! M flows share the disk. K of them issue the request whose cost is sought, and the rest 16 KiB
//! writes. The write throughput that is given up, divided by the throughput that is bought with it,
//! is the cost of a byte. The greatest such cost over K = 1…M is taken.

use std::collections::BTreeMap;
use std::fmt;

use anyhow::{Context, Result};
use serde::{Deserialize, Serialize};

use super::profile::{self, Profile, SIZES_KIB};

const KIB: f64 = 1024.0;
const REFERENCE: Stream = Stream::new("randwrite", 16);
/// The workers of the TABS paper.
const READER: Stream = Stream::new("randread", 16);
const FUA_WRITER: Stream = Stream {
    sync: true,
    ..REFERENCE
};
const SEQUENTIAL_READS: Stream = Stream::new("read", 4);
const SEQUENTIAL_WRITES: Stream = Stream::new("write", 4);

/// What one flow issues.
#[derive(Clone, Copy, PartialEq)]
struct Stream {
    pattern: &'static str,
    kib: u32,
    sync: bool,
}

/// One run: some flows of a stream, beside some of the reference.
#[derive(Clone, Copy)]
pub(super) struct Trial {
    stream: Stream,
    flows: u32,
    reference_flows: u32,
    pub(super) scheduler: &'static str,
}

/// The bytes a second of a trial's two kinds of flow.
#[derive(Clone, Copy, Serialize, Deserialize)]
pub(super) struct Throughput {
    pub(super) stream: f64,
    pub(super) reference: f64,
}

impl Stream {
    const fn new(pattern: &'static str, kib: u32) -> Self {
        Self {
            pattern,
            kib,
            sync: false,
        }
    }

    fn job(self, name: &str) -> String {
        let Self { pattern, kib, sync } = self;
        format!(
            "[{name}]\nrw={pattern}\nbs={kib}k\nsync={}\n",
            u8::from(sync)
        )
    }
}

impl Trial {
    /// As in the paper's Table 2, the flows of a mix get equal bytes.
    fn mix(stream: Stream, flows: u32, of: u32) -> Self {
        Self {
            stream,
            flows,
            reference_flows: of - flows,
            scheduler: "mqflashfq",
        }
    }

    fn alone(stream: Stream) -> Self {
        Self {
            scheduler: "none",
            ..Self::mix(stream, 1, 1)
        }
    }

    pub(super) fn all(flows: u32) -> Vec<Self> {
        let sized = |pattern| SIZES_KIB.map(|kib| Stream::new(pattern, kib));
        let streams = [sized("randread"), sized("randwrite")].concat().into_iter();
        let mixes = streams
            .filter(|&stream| stream != REFERENCE)
            .flat_map(|stream| (1..=flows).map(move |count| Self::mix(stream, count, flows)));
        let alone = [READER, FUA_WRITER, SEQUENTIAL_READS, SEQUENTIAL_WRITES].map(Self::alone);
        let reference = Self::mix(REFERENCE, flows, flows);
        [reference].into_iter().chain(mixes).chain(alone).collect()
    }

    pub(super) fn job_file(&self, span_mib: u64) -> String {
        let mut text = format!(
            "[global]\nioengine=libaio\ndirect=1\nnorandommap\niodepth=128\nsize={span_mib}m\n"
        );
        text.extend((0..self.flows).map(|flow| self.stream.job(&format!("stream{flow}"))));
        text.extend((0..self.reference_flows).map(|flow| REFERENCE.job(&format!("write{flow}"))));
        text
    }

    /// Sums the flows' bytes a second, which are in the order of the job file.
    pub(super) fn throughput(&self, rates: &[f64]) -> Throughput {
        let (stream, reference) = rates.split_at(self.flows as usize);
        Throughput {
            stream: stream.iter().sum(),
            reference: reference.iter().sum(),
        }
    }
}

/// The label is also the trial's key in the file that an interrupted calibration leaves.
impl fmt::Display for Trial {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Stream { pattern, kib, sync } = self.stream;
        let fua = if sync { " with FUA" } else { "" };
        write!(formatter, "{kib} KiB {pattern}{fua}, ")?;
        match self.scheduler {
            "none" => write!(formatter, "alone"),
            _ => write!(
                formatter,
                "{} of {} flows",
                self.flows,
                self.flows + self.reference_flows
            ),
        }
    }
}

/// What a byte of the stream costs in each mix, in bytes of the reference.
fn costs_per_byte(reference_alone: f64, mixes: &[Throughput]) -> impl Iterator<Item = f64> + '_ {
    let served = mixes.iter().filter(|mix| mix.stream > 0.0);
    served.map(move |mix| (reference_alone - mix.reference) / mix.stream)
}

fn greatest_cost_per_byte(reference_alone: f64, mixes: &[Throughput]) -> Option<f64> {
    let greatest = costs_per_byte(reference_alone, mixes).reduce(f64::max);
    greatest.filter(|&cost| cost > 0.0)
}

/// Works out a profile from the throughput of every trial, by its label.
pub(super) fn conclude(
    (model, firmware): (String, String),
    flows: u32,
    measured: &BTreeMap<String, Throughput>,
) -> Result<Profile> {
    let get = |trial: Trial| {
        let found = measured.get(&trial.to_string()).copied();
        found.with_context(|| format!("'{trial}' was not measured"))
    };
    let full = |stream| get(Trial::mix(stream, flows, flows)).map(|all| all.stream);
    let alone = |stream| get(Trial::alone(stream)).map(|alone| alone.stream);
    let cost = |stream: Stream| -> Result<u32> {
        let bytes = f64::from(stream.kib) * KIB;
        if stream == REFERENCE {
            return Ok(bytes as u32);
        }
        let mixes = (1..=flows).map(|count| get(Trial::mix(stream, count, flows)));
        let per_byte =
            greatest_cost_per_byte(full(REFERENCE)?, &mixes.collect::<Result<Vec<_>>>()?)
                .context("the disk did no I/O in some runs; try a longer --runtime")?;
        Ok(((per_byte * bytes).round() as u32).clamp(1, sched_core::Cost::MAX.0))
    };
    let costs = |pattern| -> Result<_> {
        let mut costs = SIZES_KIB;
        for entry in &mut costs {
            *entry = cost(Stream::new(pattern, *entry))?;
        }
        Ok(costs)
    };
    let io_cost = |letter: char, pattern, sequential| -> Result<String> {
        let bps = full(Stream::new(pattern, 1024))?;
        let sequential = alone(sequential)? / (4.0 * KIB);
        let random = full(Stream::new(pattern, 4))? / (4.0 * KIB);
        Ok(format!(
            "{letter}bps={bps:.0} {letter}seqiops={sequential:.0} {letter}randiops={random:.0}"
        ))
    };
    Ok(Profile {
        version: profile::VERSION,
        model,
        firmware,
        read_cost: costs("randread")?,
        write_cost: costs("randwrite")?,
        read_max_kbps: (alone(READER)? / KIB) as u64,
        fua_max_kbps: (alone(FUA_WRITER)? / KIB) as u64,
        io_cost_model: [
            io_cost('r', "randread", SEQUENTIAL_READS)?,
            io_cost('w', "randwrite", SEQUENTIAL_WRITES)?,
        ]
        .join(" "),
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_papers_table_2_gives_the_papers_costs() {
        let table = [
            (987.25, 197.45),
            (862.73, 431.37),
            (687.50, 687.50),
            (480.57, 961.13),
            (245.60, 1227.98),
            (0.0, 2214.10),
        ];
        let mixes = table.map(|(reference, stream)| Throughput { stream, reference });
        let rounded = |cost: f64| format!("{cost:.4}");
        let costs: Vec<_> = costs_per_byte(1065.10, &mixes).map(rounded).collect();
        assert_eq!(costs.join(" "), "0.3943 0.4691 0.5492 0.6082 0.6674 0.4811");
        assert_eq!(
            rounded(greatest_cost_per_byte(1065.10, &mixes).unwrap()),
            "0.6674"
        );
    }

    #[test]
    fn a_disk_that_takes_a_millisecond_for_any_request_has_flat_costs() {
        let measure = |trial: Trial| {
            let per_kib = |flows: u32, stream: Stream| f64::from(flows) / f64::from(stream.kib);
            let requests =
                per_kib(trial.flows, trial.stream) + per_kib(trial.reference_flows, REFERENCE);
            let per_flow = 1000.0 / requests * KIB;
            let rates = vec![per_flow; (trial.flows + trial.reference_flows) as usize];
            (trial.to_string(), trial.throughput(&rates))
        };
        let measured: BTreeMap<_, _> = Trial::all(3).into_iter().map(measure).collect();
        assert_eq!(measured.len(), Trial::all(3).len());
        let profile = conclude(Default::default(), 3, &measured).unwrap();
        assert_eq!([profile.read_cost, profile.write_cost], [[16_384; 9]; 2]);
        assert_eq!(profile.fua_max_kbps, 16_000);
        assert!(profile
            .io_cost_model
            .starts_with("rbps=1048576000 rseqiops=1000 rrandiops=1000"));
    }
}
