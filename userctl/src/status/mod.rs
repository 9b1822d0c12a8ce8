// SPDX-License-Identifier: GPL-2.0 OR MIT

//! `fairio status`: the disks, the cgroup tree, and where each weight came from.

mod counters;
mod prometheus;
pub(crate) mod top;

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use anyhow::Result;
use serde::Serialize;

use self::counters::Counters;
use crate::attach::choices::Choices;
use crate::calibrate::profile::Profile;
use crate::host::disk::Disk;
use crate::host::{cgroup, module, sysfs};
use crate::output;
use crate::weight::rule::Origin;
use crate::weight::sync::Weighted;
use crate::weight::{follow, Weight};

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
    disks: Vec<DiskStatus>,
    cgroups: Vec<CgroupStatus>,
}

#[derive(Serialize)]
struct DiskStatus {
    name: String,
    model: Option<String>,
    scheduler: String,
    persisted: Option<String>,
    profile: Option<PathBuf>,
}

#[derive(Serialize)]
struct CgroupStatus {
    path: String,
    /// The root has neither a weight nor an origin.
    weight: Option<Weight>,
    disk_weights: BTreeMap<String, Weight>,
    origin: Option<Origin>,
    /// Whether the origin holds another weight, which has not been copied.
    stale: bool,
    counters: BTreeMap<String, Counters>,
}

pub(crate) fn run(args: Args) -> Result<()> {
    let status = Status::read()?;
    let text = if args.json {
        output::json(&status)?
    } else if args.prometheus {
        prometheus::render(&status)
    } else {
        status.render()
    };
    match args.output {
        Some(path) => output::save(&path, &text),
        None => output::print(text),
    }
}

impl Status {
    fn read() -> Result<Self> {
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
            })
        };
        let dirs = cgroup::subtree(Path::new(cgroup::ROOT)).into_iter();
        let dirs = dirs.filter(|dir| dir.join(cgroup::FAIR_STAT).exists());
        Ok(Self {
            version: VERSION,
            loaded: module::is_loaded("fairio"),
            following: follow::is_running(),
            disks: Disk::all().into_iter().filter_map(disk_status).collect(),
            cgroups: dirs.map(|dir| CgroupStatus::read(&dir)).collect(),
        })
    }

    fn render(&self) -> String {
        let heading = |names: &[&str]| names.iter().map(|name| (*name).to_owned()).collect();
        let mut disks = vec![heading(&[
            "disk",
            "scheduler",
            "persisted",
            "calibrated",
            "model",
        ])];
        disks.extend(self.disks.iter().map(DiskStatus::row));
        let mut text = output::columns(5, &disks) + "\n";
        if !self.loaded {
            return text + "fairio.ko is not loaded; 'fairio attach DISK' loads it.\n";
        }
        let mut cgroups = vec![heading(&["cgroup", "weight", "from"])];
        cgroups.extend(self.cgroups.iter().map(CgroupStatus::row));
        text += &output::columns(3, &cgroups);
        if !self.following {
            text += "\nStandard weights are not being followed; run 'systemctl start fairio'.\n";
        }
        text
    }
}

impl DiskStatus {
    fn row(&self) -> Vec<String> {
        vec![
            self.name.clone(),
            self.scheduler.clone(),
            self.persisted.as_deref().unwrap_or("no").to_owned(),
            self.profile.as_ref().map_or("no", |_| "yes").to_owned(),
            self.model.clone().unwrap_or_default(),
        ]
    }
}

fn by_disk_name<T>(by_number: BTreeMap<String, T>) -> BTreeMap<String, T> {
    let named = |(number, value): (String, T)| (counters::disk_name(&number), value);
    by_number.into_iter().map(named).collect()
}

impl CgroupStatus {
    fn read(dir: &Path) -> Self {
        let weighted = Weighted::open(dir);
        let origin = weighted.as_ref().map(Weighted::origin);
        let weights = weighted.map(|cgroup| cgroup.weights);
        Self {
            path: cgroup::name(dir),
            weight: weights.as_ref().map(|weights| weights.default),
            disk_weights: by_disk_name(weights.unwrap_or_default().devices),
            origin: origin.map(|(origin, _)| origin),
            stale: origin.is_some_and(|(_, stale)| stale),
            counters: by_disk_name(counters::read(dir)),
        }
    }

    fn row(&self) -> Vec<String> {
        let (Some(weight), Some(origin)) = (self.weight, self.origin) else {
            return vec![self.path.clone()];
        };
        let indent = "  ".repeat(self.path.matches('/').count());
        let name = self.path.rsplit('/').next().unwrap_or_default();
        let by_disk = self.disk_weights.iter();
        let by_disk = by_disk.map(|(disk, weight)| format!(", {weight} on {disk}"));
        let stale = if self.stale { " (not copied yet)" } else { "" };
        vec![
            format!("{indent}{name}"),
            format!("{weight}{}", by_disk.collect::<String>()),
            format!("{origin}{stale}"),
        ]
    }
}
