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

use super::sizes::Sizes;
use crate::profile::{self, Profile, SIZES_KIB};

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

/// Which mixes a calibration runs.
#[derive(Clone, Copy)]
pub(super) struct Plan {
    pub(super) flows: u32,
    pub(super) sizes: Sizes,
}

/// One run: some flows of a stream, beside some of the reference.
#[derive(Clone, Copy, PartialEq)]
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
pub(super) fn costs_per_byte(
    reference_alone: f64,
    mixes: &[Throughput],
) -> impl Iterator<Item = f64> + '_ {
    let served = mixes.iter().filter(|mix| mix.stream > 0.0);
    served.map(move |mix| (reference_alone - mix.reference) / mix.stream)
}

fn greatest_cost_per_byte(reference_alone: f64, mixes: &[Throughput]) -> Option<f64> {
    let greatest = costs_per_byte(reference_alone, mixes).reduce(f64::max);
    greatest.filter(|&cost| cost > 0.0)
}

impl Plan {
    pub(super) fn trials(self) -> Vec<Trial> {
        let Self { flows, sizes } = self;
        let mut trials = vec![Trial::mix(REFERENCE, flows, flows)];
        for pattern in ["randread", "randwrite"] {
            let streams = sizes.measured().map(|kib| Stream::new(pattern, kib));
            for stream in streams.filter(|&stream| stream != REFERENCE) {
                trials.extend((1..=flows).map(|count| Trial::mix(stream, count, flows)));
            }
            // io.cost's model needs this one, whatever the sizes.
            let smallest = Trial::mix(Stream::new(pattern, 4), flows, flows);
            if !trials.contains(&smallest) {
                trials.push(smallest);
            }
        }
        trials.extend([READER, FUA_WRITER, SEQUENTIAL_READS, SEQUENTIAL_WRITES].map(Trial::alone));
        trials
    }

    /// Works out a profile from the throughput of every trial, by its label.
    pub(super) fn conclude(
        self,
        (model, firmware): (String, String),
        measured: &BTreeMap<String, Throughput>,
    ) -> Result<Profile> {
        let Self { flows, sizes } = self;
        let get = |trial: Trial| {
            let found = measured.get(&trial.to_string()).copied();
            found.with_context(|| format!("'{trial}' was not measured"))
        };
        let full = |stream| get(Trial::mix(stream, flows, flows)).map(|all| all.stream);
        let alone = |stream| get(Trial::alone(stream)).map(|alone| alone.stream);
        let per_byte = |stream: Stream| -> Result<f64> {
            if stream == REFERENCE {
                return Ok(1.0);
            }
            let mixes = (1..=flows).map(|count| get(Trial::mix(stream, count, flows)));
            greatest_cost_per_byte(full(REFERENCE)?, &mixes.collect::<Result<Vec<_>>>()?)
                .context("the disk did no I/O in some runs; try a longer --runtime")
        };
        let costs = |pattern| -> Result<_> {
            let mut costs = SIZES_KIB;
            for entry in &mut costs {
                let cost = per_byte(Stream::new(pattern, sizes.nearest(*entry)))?
                    * f64::from(*entry)
                    * KIB;
                *entry = (cost.round() as u32).clamp(1, sched_core::Cost::MAX.0);
            }
            Ok(costs)
        };
        let io_cost = |letter: char, pattern, sequential| -> Result<String> {
            let bps = full(Stream::new(pattern, sizes.nearest(1024)))?;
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

    /// Calibrates a disk that takes a millisecond for any request.
    fn flat_disk(sizes: Sizes) -> Profile {
        let measure = |trial: Trial| {
            let per_kib = |flows: u32, stream: Stream| f64::from(flows) / f64::from(stream.kib);
            let requests =
                per_kib(trial.flows, trial.stream) + per_kib(trial.reference_flows, REFERENCE);
            let per_flow = 1000.0 / requests * KIB;
            let rates = vec![per_flow; (trial.flows + trial.reference_flows) as usize];
            (trial.to_string(), trial.throughput(&rates))
        };
        let plan = Plan { flows: 3, sizes };
        let measured: BTreeMap<_, _> = plan.trials().into_iter().map(measure).collect();
        assert_eq!(measured.len(), plan.trials().len());
        plan.conclude(Default::default(), &measured).unwrap()
    }

    #[test]
    fn sizes_that_were_not_measured_cost_by_the_byte() {
        let profile = flat_disk("16-64".parse().unwrap());
        let kib = [4, 8, 16, 16, 16, 32, 64, 128, 256];
        assert_eq!(profile.read_cost, kib.map(|kib| kib * 1024));
        assert!(profile
            .io_cost_model
            .contains("wbps=65536000 wseqiops=1000 wrandiops=1000"));
    }

    #[test]
    fn a_disk_that_takes_as_long_for_any_request_has_flat_costs() {
        let profile = flat_disk(Sizes::default());
        assert_eq!([profile.read_cost, profile.write_cost], [[16_384; 9]; 2]);
        assert_eq!(profile.fua_max_kbps, 16_000);
        assert!(profile
            .io_cost_model
            .starts_with("rbps=1048576000 rseqiops=1000 rrandiops=1000"));
    }
}
