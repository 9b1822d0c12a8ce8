// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What a job asks of the disk, and how it stands to the other jobs of its file.

use super::catalogue::{self, Engine, Fate};
use super::file::{Job, JobFile};
use super::files::{self, Volume};
use super::load::{Load, Service};
use super::settings::choice;
use super::value::{switch, within, Kilo};
use crate::error::{excerpt, Error, Result};
use crate::{Nanos, MAX_FLOWS};

/// The jobs that end when one does, under `exitall`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Exit {
    /// Those of its [group](Spec::group).
    Group,
    /// Those that are running.
    Running,
    /// All of its file.
    All,
}

/// A job that does plain I/O to a disk.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Spec {
    /// What fio's report calls it.
    pub name: String,
    /// The file and line of the job.
    pub place: String,
    /// `numjobs`.
    pub clones: u32,
    /// The requests that each clone keeps outstanding.
    pub depth: u32,
    /// `cgroup`.
    pub cgroup: Option<String>,
    /// `cgroup_weight`.
    pub weight: Option<u32>,
    /// `prioclass`.
    pub priority_class: u32,
    /// `prio`.
    pub priority_level: u32,
    /// The jobs that must end before it starts, by their places in the file: those above the
    /// latest `stonewall`, and the one that `wait_for` names.
    pub after: Vec<usize>,
    /// `stonewall` and `new_group` each begin the next.
    pub group: u32,
    /// Which jobs end with it.
    pub exit: Option<Exit>,
    /// `flow_id` and `flow`: jobs of one id make requests in proportion to the second.
    pub lockstep: Option<(u32, u32)>,
    section: String,
    pub(super) load: Load,
}

/// What to tell the user of a file, each thing once.
#[derive(Default)]
struct Notes {
    ignored: Vec<String>,
    /// A cause, and where it first arose.
    approximated: Vec<(String, String)>,
}

impl Notes {
    fn approximate(&mut self, place: &str, cause: String) {
        if self.approximated.iter().all(|noted| noted.0 != cause) {
            self.approximated.push((cause, place.to_owned()));
        }
    }
}

/// Options whose values only name things, so that a variable in them need not be set.
const NAMES: [&str; 3] = ["filename", "directory", "filename_format"];
/// Options that are read by themselves.
const APART: [&str; 9] = [
    "name",
    "ioengine",
    "kb_base",
    "stonewall",
    "new_group",
    "wait_for",
    "exitall",
    "exit_what",
    "flow_id",
];

impl Spec {
    /// The jobs of a file. Adds to `notes` which options were ignored or are only approximated.
    /// A job that is more than reads, writes, flushes and discards to a disk is an error.
    pub fn all(file: &JobFile, notes: &mut Vec<String>) -> Result<Vec<Self>> {
        // The engine comes first: with one that has no disk, its options are beside the point.
        let engines = file
            .jobs
            .iter()
            .map(|job| job.parsed("ioengine", Engine::named));
        let engines: Vec<_> = engines.collect::<Result<_>>()?;
        let mut exit_all = false;
        for job in &file.jobs {
            exit_all |= job.parsed("exitall", switch)? == Some(true);
        }
        let (mut specs, mut noted) = (Vec::<Self>::new(), Notes::default());
        let mut wall = 0;
        for (job, engine) in file.jobs.iter().zip(engines) {
            let mut spec = Self::of(job, engine.unwrap_or_default(), &mut noted)?;
            let is_on = |name| Ok::<_, Error>(job.parsed(name, switch)? == Some(true));
            let stonewall = is_on("stonewall")?;
            let new_group = stonewall || is_on("new_group")?;
            wall = if stonewall { specs.len() } else { wall };
            spec.group = specs
                .last()
                .map_or(0, |last| last.group + u32::from(new_group));
            spec.after = (0..wall).collect();
            spec.after
                .extend(job.parsed("wait_for", |name| Self::find(&specs, name))?);
            let whom = [
                ("group", Exit::Group),
                ("stonewall", Exit::Running),
                ("all", Exit::All),
            ];
            let exit = job.parsed("exit_what", |text| choice(text, &whom))?;
            spec.exit = exit_all.then_some(exit.unwrap_or(Exit::Group));
            spec.adopt_size(&specs);
            specs.push(spec);
            if specs.iter().map(|spec| spec.clones as usize).sum::<usize>() > MAX_FLOWS {
                return Err(Error::at(
                    &job.place,
                    format!("the limit is {MAX_FLOWS} flows"),
                ));
            }
        }
        let approximated = noted.approximated.into_iter();
        notes.extend(approximated.map(|(cause, place)| format!("{place}: {cause}")));
        if !noted.ignored.is_empty() {
            let names = noted.ignored.join(", ");
            notes.push(format!(
                "{}: ignored, as they cannot change the simulated load: {names}",
                file.name
            ));
        }
        Ok(specs)
    }

    /// What one clone needs of the disk.
    pub fn volumes(&self, clone: u32) -> Vec<Volume> {
        self.load.files.volumes(&self.section, clone)
    }

    /// How many files each clone has.
    pub fn file_count(&self) -> u32 {
        self.load.files.count()
    }

    /// Ends the job after this long, not counting its delay and ramp, if nothing does before.
    pub fn limit_runtime(&mut self, limit: Nanos) {
        let runtime = &mut self.load.limits.runtime;
        *runtime = Some(runtime.map_or(limit, |own| own.min(limit)));
    }

    /// Cuts the ramp to this long. Returns whether it was longer.
    pub fn limit_ramp(&mut self, limit: Nanos) -> bool {
        let ramp = &mut self.load.pace.ramp;
        std::mem::replace(ramp, limit.min(*ramp)) > limit
    }

    /// The drives that it names. A partition counts as its drive.
    pub fn drives(&self) -> impl Iterator<Item = &str> {
        self.load.files.disks().map(files::drive_of)
    }

    fn find(earlier: &[Self], name: &str) -> Result<usize> {
        let mut named = (0..earlier.len()).filter(|&index| earlier[index].name == name);
        match (named.next(), named.next()) {
            (Some(index), None) => Ok(index),
            (None, _) => Err(Error::new(format!(
                "no job above is named {}",
                excerpt(name)
            ))),
            _ => Err(Error::new(format!(
                "several jobs are named {}",
                excerpt(name)
            ))),
        }
    }

    /// A job without a size takes that of its file, which an earlier job may have made.
    fn adopt_size(&mut self, earlier: &[Self]) {
        let files = &self.load.files;
        if files.size.is_some()
            || files.file_size.is_some()
            || files.names.len() != 1
            || files.are_disks()
        {
            return;
        }
        let name = self.volumes(0).remove(0).name;
        let made = earlier
            .iter()
            .flat_map(|spec| spec.volumes(spec.clones - 1));
        let bytes = made
            .filter(|volume| volume.name == name)
            .filter_map(|volume| volume.bytes)
            .max();
        self.load.files.file_size = bytes.map(|bytes| (bytes, bytes));
    }

    fn of(job: &Job, engine: Engine, notes: &mut Notes) -> Result<Self> {
        let mut spec = Self {
            name: job.label()?,
            place: job.place.clone(),
            clones: 1,
            depth: 1,
            cgroup: None,
            weight: None,
            priority_class: 0,
            priority_level: 4,
            after: Vec::new(),
            group: 0,
            exit: None,
            lockstep: None,
            section: job.name.clone(),
            load: Load::default(),
        };
        spec.read_options(job, notes)?;
        let id = job.parsed("flow_id", |text| within(text, 0, u32::MAX))?;
        spec.lockstep = spec.lockstep.map(|(_, weight)| (id.unwrap_or(0), weight));
        let engine_name = job.get("ioengine")?.unwrap_or_default();
        let mut note = |cause| notes.approximate(&job.place, cause);
        if let Some(caveat) = engine.caveat {
            note(format!("ioengine={engine_name}: {caveat}"));
        }
        if engine.synchronous && spec.depth > 1 {
            note(format!(
                "ioengine={engine_name} is synchronous, so the depth is 1, as in fio"
            ));
            spec.depth = 1;
        }
        let Load {
            pattern,
            files,
            limits,
            durability,
            ..
        } = &mut spec.load;
        if limits.time_based && limits.runtime.is_none() {
            note("time_based has no effect without a runtime, as in fio".to_owned());
            limits.time_based = false;
        }
        if job.get("openfiles")?.as_deref() == Some("1") {
            files.service = Service::Sequential;
        } else if files.count() > 1 {
            // fio has zones only for one file at a time.
            pattern.zone_bytes = 0;
        }
        if pattern.zone_range == 0 {
            pattern.zone_range = pattern.zone_bytes;
        }
        files.pretend = engine_name.ends_with("null");
        let follows_depth = files.pretend || engine_name.is_empty();
        limits.completes_at_once = engine.synchronous || (follows_depth && spec.depth == 1);
        // Such a job's only pass takes all its time.
        durability.no_read_back |=
            limits.completes_at_once && limits.time_based && durability.verify_backlog == 0;
        if durability.verify_only && pattern.mix.writes() {
            limits.create_only |= !durability.verifies() || durability.no_read_back;
        }
        Ok(spec)
    }

    fn read_options(&mut self, job: &Job, notes: &mut Notes) -> Result<()> {
        let holding = job.holding();
        for option in &holding {
            let value = option.expanded().unwrap_or_default();
            if let Some(Fate::Refused(cause)) = catalogue::fate(option.main_name(), &value) {
                return Err(option.blame(cause));
            }
        }
        let base = job.parsed("kb_base", |text| {
            choice(text, &[("1024", Kilo::BINARY), ("1000", Kilo(1000))])
        })?;
        for option in &job.options {
            let name = option.main_name();
            let written = option.value.as_deref().unwrap_or_default();
            let value = match option.expanded() {
                Ok(value) => value,
                Err(_) if NAMES.contains(&name) => written.to_owned(),
                Err(_) if matches!(catalogue::fate(name, written), Some(Fate::Ignored)) => {
                    "0".to_owned()
                }
                Err(cause) => return Err(option.blame(cause)),
            };
            let set = self.set(name, &value, base.unwrap_or(Kilo::BINARY));
            if set.map_err(|cause| option.blame(cause))? {
                continue;
            }
            match catalogue::fate(name, &value) {
                None => return Err(option.blame("fio has no such option for a job on a disk")),
                Some(Fate::Ignored) if !notes.ignored.contains(&option.name) => {
                    notes.ignored.push(option.name.clone())
                }
                Some(Fate::Approximated(cause)) if holding.contains(&option) => {
                    notes.approximate(&option.place, format!("{}: {cause}", option.name));
                }
                Some(_) => {}
            }
        }
        Ok(())
    }

    fn set(&mut self, name: &str, value: &str, kilo: Kilo) -> Result<bool> {
        match name {
            "iodepth" => self.depth = within(value, 1, 65_536)?,
            "numjobs" => self.clones = within(value, 1, MAX_FLOWS as u32)?,
            "prioclass" => self.priority_class = within(value, 0, 3)?,
            "prio" => self.priority_level = within(value, 0, 7)?,
            "cgroup" => self.cgroup = Some(value.to_owned()),
            "cgroup_weight" => self.weight = Some(within(value, 1, 10_000)?),
            "flow" => {
                self.lockstep = Some((0, within(value, 0, u32::MAX)?)).filter(|flow| flow.1 > 0)
            }
            _ => return Ok(APART.contains(&name) || self.load.set(name, value, kilo)?),
        }
        Ok(true)
    }
}
