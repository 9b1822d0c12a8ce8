// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A job of fio's, held so that it can be rewritten. fio itself judges the options.

use std::fmt;
use std::time::Duration;

use anyhow::{Context, Error, Result};

use crate::text;

/// A job, with the options of the `[global]` sections above it before its own.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Job {
    pub(crate) name: String,
    options: Vec<(String, Option<String>)>,
}

impl TryFrom<ssd_model::job::Job> for Job {
    type Error = Error;

    fn try_from(job: ssd_model::job::Job) -> Result<Self> {
        text::require_legible(&job.name).context(job.place)?;
        let mut options = Vec::new();
        for option in job.options {
            text::require_legible(option.value.as_deref().unwrap_or_default())
                .context(option.place)?;
            options.push((option.name, option.value));
        }
        let name = job.name;
        Ok(Self { name, options })
    }
}

impl Job {
    /// The last value given to an option, which has the names in `aliases`.
    pub(crate) fn get(&self, aliases: &[&str]) -> Option<&str> {
        let mut options = self.options.iter().rev();
        let (_, value) = options.find(|(key, _)| aliases.contains(&key.as_str()))?;
        Some(value.as_deref().unwrap_or("1"))
    }

    pub(crate) fn remove(&mut self, keys: &[&str]) {
        self.options
            .retain(|(key, _)| !keys.contains(&key.as_str()));
    }

    pub(crate) fn set(&mut self, key: &str, value: impl ToString) {
        self.remove(&[key]);
        self.options.push((key.to_owned(), Some(value.to_string())));
    }

    /// Whether the two jobs issue the same I/O.
    pub(crate) fn is_like(&self, other: &Self) -> bool {
        self.options == other.options
    }

    /// Whether the job could change the disk. What is not plainly a read counts.
    pub(crate) fn may_write(&self) -> bool {
        let pattern = self.get(&["rw", "readwrite"]).unwrap_or("read");
        let pattern = pattern.split(':').next().unwrap_or(pattern);
        !["read", "randread"].contains(&pattern) || self.get(&["read_iolog"]).is_some()
    }

    /// How long the job should take, if it says so plainly.
    pub(crate) fn duration(&self) -> Option<Duration> {
        let optional = |key| self.get(&[key]).map_or(Some(Duration::ZERO), parse_time);
        let runtime = parse_time(self.get(&["runtime", "timeout"])?)?;
        let lead_in = optional("startdelay")?.checked_add(optional("ramp_time")?)?;
        lead_in.checked_add(runtime)
    }
}

fn parse_time(text: &str) -> Option<Duration> {
    let unit = text.trim_start_matches(|character: char| character.is_ascii_digit());
    let count: u32 = text.strip_suffix(unit)?.parse().ok()?;
    let unit_millis = match unit.to_ascii_lowercase().as_str() {
        "ms" | "msec" => 1,
        "" | "s" | "sec" => 1_000,
        "m" => 60_000,
        "h" => 3_600_000,
        _ => return None,
    };
    Some(Duration::from_millis(unit_millis) * count)
}

impl fmt::Display for Job {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "[{}]", self.name)?;
        self.options.iter().try_for_each(|option| match option {
            (key, Some(value)) => writeln!(formatter, "{key}={value}"),
            (key, None) => writeln!(formatter, "{key}"),
        })
    }
}

#[cfg(test)]
mod tests {
    use std::fs;

    use ssd_model::job::JobFile;

    use super::*;

    fn jobs(text: &str) -> Vec<Job> {
        let jobs = JobFile::parse("test", text).unwrap().jobs;
        jobs.into_iter()
            .map(|job| job.try_into().unwrap())
            .collect()
    }

    #[test]
    fn a_global_section_reaches_only_the_jobs_below_it() {
        let jobs = jobs("[global]\nbs = 4k ; small\n[a]\n[global]\nbs=8k\n[b]\ntime_based\n");
        assert_eq!(jobs[0].to_string(), "[a]\nbs=4k\n");
        assert_eq!(jobs[1].get(&["bs"]), Some("8k"));
        assert_eq!(jobs[1].get(&["time_based"]), Some("1"));
    }

    #[test]
    fn whatever_is_not_plainly_a_read_may_write() {
        for (options, writes) in [
            ("", false),
            ("rw=randread:8", false),
            ("rw=write\nreadwrite=read", false),
            ("rw=read\nreadwrite=randtrim", true),
            ("rw=${PATTERN}", true),
            ("read_iolog=trace", true),
        ] {
            let job = &jobs(&format!("[a]\n{options}"))[0];
            assert_eq!(job.may_write(), writes, "{options}");
        }
    }

    #[test]
    fn includes_are_followed_but_not_for_ever() {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("writer"), "rw=write").unwrap();
        fs::write(dir.path().join("circle"), "include circle").unwrap();
        let including = |name| format!("[a]\ninclude {}", dir.path().join(name).display());
        assert!(jobs(&including("writer"))[0].may_write());
        assert_eq!(jobs(&including("writer\n").repeat(100)).len(), 100);
        let error = JobFile::parse("test", &including("circle")).unwrap_err();
        assert!(error.to_string().ends_with("do they go in a circle?"));
    }

    #[test]
    fn the_duration_adds_ramp_and_run_time() {
        let duration = |options| jobs(&format!("[a]\n{options}"))[0].duration();
        let expected = Duration::from_millis(120_500);
        assert_eq!(duration("ramp_time=500ms\nruntime=2m"), Some(expected));
        assert_eq!(duration("size=1g"), None);
    }
}
