// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The TOML files that describe programs, and the tenants that run them.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::{Range, RangeInclusive};
use std::sync::Arc;

use serde::de::DeserializeOwned;
use serde::Deserialize;

use crate::error::{excerpt, Error, Result};
use crate::{Command, Nanos, Op};

const VERSION: u32 = 1;
const BUILT_IN: &str = include_str!("../../programs.toml");
const MAX_STEPS: usize = 256;
/// A pass of up to so many requests is something that a user waits for as a whole.
const SHORT_REQUESTS: u64 = 32;
/// Programs move bulk data in order, and look up small pieces anywhere.
const SEQUENTIAL_KIB: u32 = 128;
/// The longest time that a file can name.
const MAX_SECONDS: f64 = 1e6;

#[derive(Deserialize)]
struct Header {
    version: u32,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct Document {
    #[serde(rename = "version")]
    _version: u32,
    runtime_s: Option<f64>,
    #[serde(default)]
    weights: BTreeMap<String, u32>,
    #[serde(default)]
    programs: BTreeMap<String, WrittenProgram>,
    #[serde(default)]
    tenants: Vec<WrittenTenant>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenTenant {
    program: String,
    #[serde(default)]
    background: Vec<String>,
    cgroup: Option<String>,
    weight: Option<u32>,
    #[serde(default)]
    start_s: f64,
    runtime_s: Option<f64>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenProgram {
    threads: Option<u32>,
    every_us: Option<f64>,
    #[serde(default)]
    new_cgroups: bool,
    steps: Vec<WrittenStep>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum WrittenOp {
    Read,
    Write,
    Fua,
    Discard,
    Flush,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
struct WrittenStep {
    op: WrittenOp,
    kib: Option<u32>,
    count: Option<u64>,
    #[serde(default)]
    endless: bool,
    depth: Option<u32>,
    sequential: Option<bool>,
    #[serde(default)]
    think_us: f64,
}

/// `count` requests, `depth` at a time, and then a pause with a mean of `think`.
#[derive(Clone, Copy)]
pub(crate) struct Step {
    pub op: Op,
    pub bytes: u32,
    pub count: u64,
    pub depth: u32,
    pub is_sequential: bool,
    pub think: Nanos,
}

/// Threads that go through the steps again and again. One pass is a transaction.
pub(crate) struct Program {
    pub threads: u32,
    /// The mean gap between transactions, if they are due at random times and not back to back.
    pub every: Option<Nanos>,
    /// Each transaction runs in a new child of the tenant's cgroup.
    pub new_cgroups: bool,
    pub steps: Vec<Step>,
}

/// A program as one tenant runs it.
#[derive(Clone)]
pub(crate) struct Instance {
    pub name: String,
    pub cgroup: String,
    pub program: Arc<Program>,
    pub during: Range<Nanos>,
    /// It weighs on the disk, but the tenant is not judged by it.
    pub is_background: bool,
}

/// Programs, and the tenants that run them.
pub struct ProgramFile {
    pub(crate) name: String,
    pub(crate) instances: Vec<Instance>,
    pub(crate) weights: BTreeMap<String, u32>,
}

/// Whether a text is meant as such a file.
pub(crate) fn recognises(name: &str, head: &[u8]) -> bool {
    let is_ours = |line: &str| {
        let line: String = line.split_whitespace().take(4).collect();
        line.starts_with("[[tenants]]") || line.starts_with("tenants=[")
    };
    name.ends_with(".toml") || String::from_utf8_lossy(head).lines().any(is_ours)
}

/// The parser's own message would echo a whole line, however long.
fn from_toml<T: DeserializeOwned>(name: &str, text: &str) -> Result<T> {
    toml::from_str(text).map_err(|error| {
        let before = text.bytes().take(error.span().map_or(0, |span| span.start));
        let line = before.filter(|&byte| byte == b'\n').count() + 1;
        let message = error.message().chars().take(200);
        let message: String = message
            .map(|c| if c.is_control() { ' ' } else { c })
            .collect();
        Error::at(format!("{name}:{line}"), message)
    })
}

fn within<T: PartialOrd + Display>(key: &str, value: T, range: RangeInclusive<T>) -> Result<T> {
    let (least, most) = (range.start(), range.end());
    match range.contains(&value) {
        true => Ok(value),
        false => Err(Error::new(format!("{key} must be from {least} to {most}"))),
    }
}

fn micros(key: &str, value: f64, least: f64) -> Result<Nanos> {
    within(key, value, least..=MAX_SECONDS * 1e6).map(Nanos::from_micros)
}

fn seconds(key: &str, value: f64, least: f64) -> Result<Nanos> {
    within(key, value, least..=MAX_SECONDS).map(|value| Nanos::from_micros(value * 1e6))
}

impl WrittenStep {
    fn check(&self, is_last: bool) -> Result<Step> {
        let op = match self.op {
            WrittenOp::Read => Op::Read,
            WrittenOp::Write => Op::Write,
            WrittenOp::Fua => Op::WriteFua,
            WrittenOp::Discard => Op::Discard,
            WrittenOp::Flush => Op::Flush,
        };
        let kib = match (op, self.kib) {
            (Op::Flush, None) => 0,
            (Op::Flush, Some(_)) => return Err(Error::new("a flush has no kib")),
            (_, None) => return Err(Error::new("give the size of its requests, as kib = 4")),
            (_, Some(kib)) => within("kib", kib, 1..=Command::MAX_TRANSFER_BYTES >> 10)?,
        };
        let count = match (self.endless, self.count) {
            (false, count) => within("count", count.unwrap_or(1), 1..=1 << 40)?,
            (true, None) if is_last => u64::MAX,
            (true, None) => return Err(Error::new("only the last step can be endless")),
            (true, Some(_)) => return Err(Error::new("an endless step has no count")),
        };
        let depth = within("depth", self.depth.unwrap_or(1), 1..=65_536)?;
        if u64::from(depth) > count {
            let cause = format!("a depth of {depth} needs a count as large, or endless = true");
            return Err(Error::new(cause));
        }
        Ok(Step {
            op,
            bytes: kib << 10,
            count,
            depth,
            is_sequential: self.sequential.unwrap_or(kib >= SEQUENTIAL_KIB),
            think: micros("think_us", self.think_us, 0.0)?,
        })
    }
}

impl WrittenProgram {
    fn check(&self) -> Result<Program> {
        let count = within("the number of steps", self.steps.len(), 1..=MAX_STEPS)?;
        let step = |(step, number): (&WrittenStep, usize)| {
            let checked = step.check(number == count);
            checked.map_err(|cause| Error::at(format!("step {number}"), cause))
        };
        let every = self.every_us.map(|gap| micros("every_us", gap, 1.0));
        Ok(Program {
            threads: within("threads", self.threads.unwrap_or(1), 1..=1024)?,
            every: every.transpose()?,
            new_cgroups: self.new_cgroups,
            steps: self
                .steps
                .iter()
                .zip(1..)
                .map(step)
                .collect::<Result<_>>()?,
        })
    }
}

impl Program {
    /// Whether its waits are those of whole transactions.
    pub(crate) fn is_short(&self) -> bool {
        let counts = self.steps.iter().map(|step| step.count);
        counts.fold(0, u64::saturating_add) <= SHORT_REQUESTS
    }

    pub(crate) fn most_outstanding(&self) -> u64 {
        let deepest = self.steps.iter().map(|step| step.depth).max();
        u64::from(self.threads) * u64::from(deepest.unwrap_or(0))
    }
}

impl ProgramFile {
    /// Reads and checks a file's text. `name` is what messages call it.
    pub fn parse(name: &str, text: &str) -> Result<Self> {
        // A newer file may have any shape.
        let Header { version } = from_toml(name, text)?;
        if version != VERSION {
            let cause = format!("it has version {version}, and this fairio reads {VERSION}");
            return Err(Error::at(name, cause));
        }
        let mut document: Document = from_toml(name, text)?;
        let built_in: Document = from_toml("the built-in programs", BUILT_IN)?;
        for (name, program) in built_in.programs {
            document.programs.entry(name).or_insert(program);
        }
        Self::of(name, &document).map_err(|cause| Error::at(name, cause))
    }

    fn of(name: &str, document: &Document) -> Result<Self> {
        let mut programs = BTreeMap::new();
        for (name, program) in &document.programs {
            let place = |cause| Error::at(format!("program {}", excerpt(name)), cause);
            programs.insert(name.as_str(), Arc::new(program.check().map_err(place)?));
        }
        within(
            "the number of [[tenants]]",
            document.tenants.len(),
            1..=crate::MAX_FLOWS,
        )?;
        let mut file = Self {
            name: name.to_owned(),
            instances: Vec::new(),
            weights: BTreeMap::new(),
        };
        for (cgroup, &weight) in &document.weights {
            file.set_weight(cgroup, weight)?;
        }
        for (tenant, number) in document.tenants.iter().zip(1..) {
            let added = file.add(tenant, &programs, document.runtime_s);
            added.map_err(|cause| Error::at(format!("tenant {number}"), cause))?;
        }
        for cgroup in file.weights.keys() {
            let is_under = |one: &Instance| std::path::Path::new(&one.cgroup).starts_with(cgroup);
            if !file.instances.iter().any(is_under) {
                let cause = format!("cgroup {} has a weight but no tenant", excerpt(cgroup));
                return Err(Error::new(cause));
            }
        }
        Ok(file)
    }

    fn set_weight(&mut self, cgroup: &str, weight: u32) -> Result<()> {
        let cgroup = cgroup.trim_matches('/');
        let place = format!("the weight of {}", excerpt(cgroup));
        within(&place, weight, 1..=10_000)?;
        match *self.weights.entry(cgroup.to_owned()).or_insert(weight) {
            first if first == weight => Ok(()),
            first => Err(Error::new(format!("{place} is both {first} and {weight}"))),
        }
    }

    fn add(
        &mut self,
        tenant: &WrittenTenant,
        programs: &BTreeMap<&str, Arc<Program>>,
        runtime_s: Option<f64>,
    ) -> Result<()> {
        let cgroup = tenant.cgroup.as_ref().unwrap_or(&tenant.program);
        if let Some(weight) = tenant.weight {
            self.set_weight(cgroup, weight)?;
        }
        let start = seconds("start_s", tenant.start_s, 0.0)?;
        let end = match (tenant.runtime_s, runtime_s) {
            (Some(own), _) => start + seconds("runtime_s", own, 1e-6)?,
            (None, Some(all)) => seconds("the file's runtime_s", all, 1e-6)?,
            (None, None) => return Err(Error::new("give runtime_s, here or atop the file")),
        };
        if end <= start {
            return Err(Error::new("it starts after the file's runtime_s is over"));
        }
        for (index, name) in [&tenant.program]
            .into_iter()
            .chain(&tenant.background)
            .enumerate()
        {
            let program = programs.get(name.as_str()).ok_or_else(|| {
                let known: Vec<_> = programs.keys().take(40).map(|name| excerpt(name)).collect();
                let known = known.join(", ");
                Error::new(format!(
                    "no program is named {}; there are {known}",
                    excerpt(name)
                ))
            })?;
            self.instances.push(Instance {
                name: name.clone(),
                cgroup: cgroup.trim_matches('/').to_owned(),
                program: program.clone(),
                during: start..end,
                is_background: index > 0,
            });
        }
        Ok(())
    }
}
