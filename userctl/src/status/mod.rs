// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio status`: the disks, the cgroup tree, and where each weight came from.

pub(crate) mod pods;
mod prometheus;
mod table;
pub(crate) mod top;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

use self::pods::{Pod, Pods};
use crate::accounts::counters::{self, Counters};
use crate::accounts::histogram::{self, Tails};
use crate::attach::tuning;
use crate::attach::{rivals, tenancy};
use crate::choices::{Choices, Entry};
use crate::host::disk::Disk;
use crate::host::disk::Tunables;
use crate::host::{cgroup, module, sysfs};
use crate::output;
use crate::profile::Profile;
use crate::weight::rule::Origin;
use crate::weight::sources::Sources;
use crate::weight::sync::Weighted;
use crate::weight::{follow, futile, Weight};

const VERSION: u32 = 1;
const EXAMPLES: &str = "\
Examples:
  fairio status
  fairio status --prometheus --output /var/lib/prometheus/node-exporter/fairio.prom";

#[derive(clap::Args)]
#[command(after_help = EXAMPLES)]
pub(crate) struct Args {
    /// Print JSON
    #[arg(long)]
    json: bool,

    /// Print Prometheus's text format
    #[arg(long, conflicts_with = "json")]
    prometheus: bool,

    /// Replace this file in one step, instead of printing
    #[arg(short, long, value_name = "FILE")]
    output: Option<PathBuf>,
}

#[derive(Serialize)]
struct Status {
    version: u32,
    loaded: bool,
    following: bool,
    follows_cpu_weight: bool,
    disks: Vec<DiskStatus>,
    persisted: Vec<PersistedStatus>,
    cgroups: Vec<CgroupStatus>,
    /// Weights that have no effect, and tenants that count as one.
    warnings: Vec<String>,
}

#[derive(Serialize)]
struct PersistedStatus {
    id: String,
    scheduler: String,
    /// None if the machine has no such disk now.
    disk: Option<String>,
    attached: bool,
}

#[derive(Serialize)]
struct DiskStatus {
    name: String,
    model: Option<String>,
    scheduler: String,
    persisted: Option<String>,
    profile: Option<PathBuf>,
    observing: bool,
    /// Those that are not the default.
    tunables: Tunables,
}

#[derive(Serialize)]
struct CgroupStatus {
    path: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pod: Option<Pod>,
    /// The root has neither a weight nor an origin.
    weight: Option<Weight>,
    disk_weights: BTreeMap<String, Weight>,
    origin: Option<Origin>,
    /// Whether the origin holds another weight, which has not been copied.
    stale: bool,
    counters: BTreeMap<String, Counters>,
    histograms: BTreeMap<String, Tails>,
}

/// Metrics are read often, and have no use for the warnings.
pub(crate) fn metrics() -> Result<String> {
    Ok(prometheus::render(&Status::read(&Sources::read())?))
}

pub(crate) fn as_json() -> Result<serde_json::Value> {
    Ok(serde_json::to_value(Status::with_warnings()?)?)
}

pub(crate) fn run(args: Args) -> Result<()> {
    let text = if args.json {
        output::json(&Status::with_warnings()?)?
    } else if args.prometheus {
        metrics()?
    } else {
        table::render(&Status::with_warnings()?)
    };
    match args.output {
        Some(path) => output::save(&path, &text),
        None => output::print(text),
    }
}

impl Status {
    fn with_warnings() -> Result<Self> {
        let sources = Sources::read();
        Ok(Self {
            warnings: [
                rivals::warnings(),
                tenancy::warnings(),
                futile::all(&sources),
            ]
            .concat(),
            ..Self::read(&sources)?
        })
    }

    fn read(sources: &Sources) -> Result<Self> {
        let persisted = Choices::persisted()?;
        let disk_status = |disk: Disk| {
            // Loop devices that are not in use would drown the list.
            let is_empty = sysfs::read(disk.device().path("size")).ok()? == "0";
            (!is_empty || disk.is_ours()).then_some(DiskStatus {
                name: disk.name(),
                model: disk.model(),
                scheduler: disk.scheduler().ok()?,
                persisted: persisted.get(&disk).map(str::to_owned),
                profile: Some(Profile::path(&disk)).filter(|path| path.exists()),
                observing: disk.is_observing(),
                tunables: tuning::changed(&disk),
            })
        };
        let persisted_status = |entry: Entry| PersistedStatus {
            attached: entry.is_attached(),
            disk: entry.disk.as_ref().map(Disk::name),
            id: entry.id,
            scheduler: entry.scheduler,
        };
        let (dirs, pods) = (cgroup::weighed_tree().into_iter(), Pods::read());
        let mut names = DiskNames::default();
        let dirs = dirs.filter(|dir| dir.join(cgroup::FAIR_STAT).exists());
        Ok(Self {
            version: VERSION,
            loaded: module::is_loaded("fairio"),
            following: follow::is_running(),
            disks: Disk::all().into_iter().filter_map(disk_status).collect(),
            follows_cpu_weight: sources.follows_cpu,
            persisted: persisted
                .disks()
                .into_iter()
                .map(persisted_status)
                .collect(),
            cgroups: dirs
                .map(|dir| CgroupStatus::read(&dir, sources, &pods, &mut names))
                .collect(),
            warnings: Vec::new(),
        })
    }
}

/// By `MAJ:MIN`. Finding one takes longer than reading a cgroup's files.
#[derive(Default)]
struct DiskNames(BTreeMap<String, String>);

impl DiskNames {
    fn rekey<T>(&mut self, by_number: BTreeMap<String, T>) -> BTreeMap<String, T> {
        let named = |(number, value): (String, T)| {
            let name = self
                .0
                .entry(number)
                .or_insert_with_key(|it| counters::disk_name(it));
            (name.clone(), value)
        };
        by_number.into_iter().map(named).collect()
    }
}

impl CgroupStatus {
    fn read(dir: &Path, sources: &Sources, pods: &Pods, names: &mut DiskNames) -> Self {
        let weighted = Weighted::open(dir);
        let origin = weighted.as_ref().map(|cgroup| cgroup.origin(sources));
        let weights = weighted.map(|cgroup| cgroup.weights);
        Self {
            path: cgroup::name(dir),
            pod: pods.of(dir),
            weight: weights.as_ref().map(|weights| weights.default),
            disk_weights: names.rekey(weights.unwrap_or_default().devices),
            origin: origin.map(|(origin, _)| origin),
            stale: origin.is_some_and(|(_, stale)| stale),
            counters: names.rekey(counters::read(dir)),
            histograms: names.rekey(histogram::read(dir)),
        }
    }
}
