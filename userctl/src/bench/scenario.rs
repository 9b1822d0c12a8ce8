// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A scenario: a fio job file whose jobs are grouped into weighted cgroups.

use std::collections::BTreeMap;
use std::path::{Component, Path, PathBuf};
use std::time::Duration;

use anyhow::{bail, ensure, Context, Result};
use io_readers::job::JobFile;

use super::built_in;
use crate::fio::job::Job;
use crate::weight::Weight;

#[derive(Clone, Default)]
pub(crate) struct Scenario {
    pub(super) name: String,
    pub(super) flows: Vec<Flow>,
    /// Every cgroup, those without jobs too. Parents sort before their children.
    pub(super) weights: BTreeMap<PathBuf, Weight>,
    /// Whether to run each flow alone as well, to find what it keeps.
    pub(super) wants_baseline: bool,
    /// What to write to `memory.high`, which bounds a cgroup's dirty pages.
    pub(super) memory_high: BTreeMap<PathBuf, String>,
    pub(super) needs_folder: bool,
    pub(super) sweeps_cores: bool,
    /// The number of cores, in one step of such a sweep.
    pub(super) cores: Option<usize>,
}

/// The jobs of one cgroup.
#[derive(Clone)]
pub(super) struct Flow {
    pub(super) cgroup: PathBuf,
    pub(super) jobs: Vec<Job>,
}

impl Flow {
    /// Whether each of its jobs is told to go slower than it could.
    pub(super) fn pauses(&self) -> bool {
        let options = ["rate", "rate_iops", "thinktime"];
        let pauses = |job: &Job| options.iter().any(|key| job.get(key).is_some());
        self.jobs.iter().all(pauses)
    }
}

impl Scenario {
    /// Loads the built-in scenario of that name, or else the file.
    pub(super) fn load(name: &Path) -> Result<Self> {
        if let Some(text) = built_in::job_file(name).filter(|_| !built_in::yields_to_file(name)) {
            return Self::parse(&name.to_string_lossy(), text);
        }
        ensure!(
            !built_in::is_only_simulated(name),
            "fio cannot express {0}; run 'fairio replay {0}'",
            name.display()
        );
        ensure!(
            name.exists(),
            "'{}' is neither a file nor a built-in scenario; 'fairio scenarios' lists those",
            name.display()
        );
        let stem = name.file_stem().unwrap_or_default().to_string_lossy();
        Self::of(&stem, JobFile::load(name)?).with_context(|| name.display().to_string())
    }

    pub(crate) fn parse(name: &str, text: &str) -> Result<Self> {
        Self::of(name, JobFile::parse(name, text)?)
    }

    fn of(name: &str, file: JobFile) -> Result<Self> {
        let mut scenario = Self {
            name: name.to_owned(),
            ..Self::default()
        };
        for directive in &file.directives {
            scenario
                .obey(directive)
                .with_context(|| format!("'fairio: {directive}'"))?;
        }
        for job in file.jobs {
            let name = format!("job [{}]", job.name);
            scenario.add_job(job.try_into()?).context(name)?;
        }
        scenario.complete_tree()?;
        Ok(scenario)
    }

    fn obey(&mut self, directive: &str) -> Result<()> {
        match directive.split_whitespace().collect::<Vec<_>>()[..] {
            ["weight", cgroup, weight] => self.set_weight(cgroup_path(cgroup)?, weight.parse()?)?,
            ["memory.high", cgroup, size] => {
                self.memory_high
                    .insert(cgroup_path(cgroup)?, size.to_owned());
            }
            ["baseline"] => self.wants_baseline = true,
            ["folder"] => self.needs_folder = true,
            ["sweep", "cores"] => self.sweeps_cores = true,
            _ => bail!(
                "expected 'weight CGROUP N', 'memory.high CGROUP SIZE', 'baseline', 'folder' or \
                 'sweep cores'"
            ),
        }
        Ok(())
    }

    fn add_job(&mut self, mut job: Job) -> Result<()> {
        let cgroup = cgroup_path(job.get("cgroup").unwrap_or(&job.name))?;
        if let Some(weight) = job.get("cgroup_weight") {
            self.set_weight(cgroup.clone(), weight.parse()?)?;
        }
        ensure!(
            job.get("ioscheduler").is_none(),
            "ioscheduler= would undo the comparison; name schedulers with --schedulers"
        );
        job.remove(&["cgroup", "cgroup_weight", "cgroup_nodelete"]);
        match self.flows.iter_mut().find(|flow| flow.cgroup == cgroup) {
            Some(flow) => flow.jobs.push(job),
            None => self.flows.push(Flow {
                cgroup,
                jobs: vec![job],
            }),
        }
        Ok(())
    }

    fn set_weight(&mut self, cgroup: PathBuf, weight: Weight) -> Result<()> {
        let name = cgroup.display().to_string();
        let first = *self.weights.entry(cgroup).or_insert(weight);
        ensure!(
            first == weight,
            "cgroup {name} is given two weights, {first} and {weight}"
        );
        Ok(())
    }

    fn complete_tree(&mut self) -> Result<()> {
        let weighted = self.weights.keys().map(|cgroup| (cgroup, "weight"));
        let limited = self.memory_high.keys().map(|cgroup| (cgroup, "limit"));
        for (cgroup, setting) in weighted.chain(limited) {
            ensure!(
                self.flows
                    .iter()
                    .any(|flow| flow.cgroup.starts_with(cgroup)),
                "cgroup {} has a {setting} but no job",
                cgroup.display()
            );
        }
        for flow in &self.flows {
            for cgroup in lineage(&flow.cgroup) {
                ensure!(
                    cgroup == flow.cgroup || self.flows.iter().all(|flow| flow.cgroup != cgroup),
                    "cgroup {} has both jobs and children, which cgroup v2 forbids; give its jobs \
                     a child of their own",
                    cgroup.display()
                );
                self.weights.entry(cgroup.to_owned()).or_default();
            }
        }
        Ok(())
    }

    /// Why the scenario counts as one that writes, if it does.
    pub(super) fn reason_to_write(&self) -> Option<String> {
        let side_effect = self.jobs().find_map(|job| Some((job, job.side_effect()?)));
        let any = || {
            self.jobs()
                .find_map(|job| Some((job, job.reason_to_write()?)))
        };
        let (job, reason) = side_effect.or_else(any)?;
        let (job, scenario) = (&job.name, &self.name);
        Some(format!(
            "job [{job}] of {scenario} counts as one that writes, since {reason}"
        ))
    }

    /// Describes the I/O that `flow` issues, but not for how long. Like flows get the same text.
    pub(super) fn load_of(&self, flow: &Flow) -> String {
        let of_job = |job: &Job| {
            let mut options: BTreeMap<_, _> = job.options().collect();
            if options.contains_key("time_based") {
                options.retain(|key, _| !["ramp_time", "runtime"].contains(key));
            }
            let options = options.iter().map(|(key, value)| format!("{key}={value}"));
            options.collect::<Vec<_>>().join(" ")
        };
        let limits = lineage(&flow.cgroup).filter_map(|cgroup| self.memory_high.get(cgroup));
        let limits = limits.map(|limit| format!("memory.high={limit}"));
        let parts: Vec<_> = flow.jobs.iter().map(of_job).chain(limits).collect();
        parts.join("; ")
    }

    pub(super) fn jobs(&self) -> impl Iterator<Item = &Job> {
        self.flows.iter().flat_map(|flow| &flow.jobs)
    }

    pub(super) fn duration(&self) -> Option<Duration> {
        let durations: Option<Vec<_>> = self.jobs().map(Job::duration).collect();
        durations?.into_iter().max()
    }

    /// The part of the disk that the weights give `flow` while every flow is busy.
    pub(super) fn wanted_share(&self, flow: &Flow) -> f64 {
        let share_among_siblings = |cgroup: &Path| {
            let all = self.weights.iter();
            let siblings = all.filter(|(other, _)| other.parent() == cgroup.parent());
            let total: f64 = siblings.map(|(_, weight)| f64::from(weight.get())).sum();
            f64::from(self.weights[cgroup].get()) / total
        };
        lineage(&flow.cgroup).map(share_among_siblings).product()
    }
}

/// A cgroup and its ancestors.
fn lineage(cgroup: &Path) -> impl Iterator<Item = &Path> {
    cgroup.ancestors().filter(|path| path.parent().is_some())
}

/// A path that stays inside the benchmark's own cgroup.
fn cgroup_path(name: &str) -> Result<PathBuf> {
    let components = Path::new(name.trim_start_matches('/')).components();
    let is_name = |component| matches!(component, Component::Normal(_));
    ensure!(
        components.clone().next().is_some() && components.clone().all(is_name),
        "'{name}' cannot name a cgroup; write a path such as tenants/db"
    );
    ensure!(
        !name.contains('$'),
        "cgroup '{name}' holds a variable that is not set"
    );
    Ok(components.collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    fn parse(text: &str) -> Result<Scenario> {
        Scenario::parse("test", text)
    }

    fn shares(scenario: &Scenario) -> Vec<f64> {
        let flows = scenario.flows.iter();
        flows.map(|flow| scenario.wanted_share(flow)).collect()
    }

    #[test]
    fn every_job_file_in_the_scripts_is_built_in_and_loads() {
        let dir = Path::new(env!("CARGO_MANIFEST_DIR")).join("../scripts/scenarios");
        let count = |dir: &Path| dir.read_dir().unwrap().count();
        assert_eq!(count(&dir), built_in::SCENARIOS.len() + 1);
        assert_eq!(count(&dir.join("programs")), built_in::PROGRAMS.len());
        for (name, text) in built_in::SCENARIOS {
            let scenario = Scenario::load(Path::new(name)).unwrap();
            assert!((shares(&scenario).iter().sum::<f64>() - 1.0).abs() < 1e-9);
            assert!(scenario.duration().is_some(), "{name}");
            let jobs = JobFile::parse(name, text).unwrap();
            io_readers::job::Spec::all(&jobs, &mut Vec::new()).unwrap();
        }
    }

    #[test]
    fn shares_multiply_down_the_tree() {
        let text = "; fairio: weight a 300\n[x]\ncgroup=a/x\n[y]\ncgroup=/a/y/\n\
                    cgroup_weight=300\n[y2]\ncgroup=a/y\n[b]\n";
        assert_eq!(shares(&parse(text).unwrap()), [0.1875, 0.5625, 0.25]);
    }

    #[test]
    fn mistakes_are_named() {
        for (text, cause) in [
            ("", "defines no job"),
            (
                "rw=read",
                r#"test:1: "rw=read" stands before any [section]"#,
            ),
            (
                "[a]\ncgroup_weight=0",
                "job [a]: a weight is a whole number",
            ),
            ("; caf\u{fffd}\n[caf\u{fffd}]", "test:2: this is not UTF-8"),
            ("[a]\ncgroup=../b", "cannot name a cgroup"),
            ("[a]\n[b]\ncgroup=a/b", "both jobs and children"),
            (
                "# fairio: weight b 5\n[a]",
                "cgroup b has a weight but no job",
            ),
            ("# fairio: weight a 5\n[a]\ncgroup_weight=6", "two weights"),
            ("# fairio: wieght a 5\n[a]", "expected 'weight CGROUP N'"),
        ] {
            let error = format!("{:#}", parse(text).err().unwrap());
            assert!(error.contains(cause), "{error}");
        }
    }
}
