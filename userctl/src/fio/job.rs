// SPDX-License-Identifier: GPL-2.0 OR MIT

//! A job of fio's, held so that it can be rewritten. fio itself judges the options.

use std::fmt;
use std::time::Duration;

use anyhow::{ensure, Context, Error, Result};
use io_readers::job;

use crate::text;

/// A job, with the options of the `[global]` sections above it before its own.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Job {
    pub(crate) name: String,
    options: Vec<Setting>,
}

#[derive(Clone, Debug, PartialEq)]
struct Setting {
    /// The first of fio's names for the option.
    key: String,
    /// For fio, as it was written.
    text: Option<String>,
    /// For us, with its variables filled in. A bare option has `1`.
    value: String,
}

impl TryFrom<job::Job> for Job {
    type Error = Error;

    fn try_from(job: job::Job) -> Result<Self> {
        check_line("name", &job.name).context(job.place)?;
        let mut options = Vec::new();
        for option in job.options {
            let text = option.value.as_deref();
            check_line(&option.name, text.unwrap_or_default()).context(option.place.clone())?;
            // fio lets a variable be unset. Left as it is, it passes for nothing harmless.
            let expand = |text: &str| option.expanded().unwrap_or_else(|_| text.to_owned());
            options.push(Setting {
                key: option.main_name().to_owned(),
                value: text.map_or("1".to_owned(), expand),
                text: option.value,
            });
        }
        let name = job.name;
        Ok(Self { name, options })
    }
}

/// The guard judges what we read, so fio must not find another option in the line.
fn check_line(key: &str, value: &str) -> Result<()> {
    /// fio reads the rest of a longer line as a new one.
    const LONGEST: usize = 4000;
    let is_plain = |character: char| character.is_ascii_alphanumeric() || "_-".contains(character);
    ensure!(
        key.chars().all(is_plain) && !key.starts_with("include"),
        "{key:?} is not an option's name"
    );
    ensure!(
        key.len() + value.len() < LONGEST,
        "the line is longer than {LONGEST} bytes"
    );
    text::require_legible(value)
}

impl Job {
    /// The last value given to an option.
    pub(crate) fn get(&self, key: &str) -> Option<&str> {
        let found = self.options.iter().rfind(|option| option.key == key)?;
        Some(&found.value)
    }

    pub(crate) fn remove(&mut self, keys: &[&str]) {
        self.options
            .retain(|option| !keys.contains(&option.key.as_str()));
    }

    pub(crate) fn set(&mut self, key: &str, value: impl ToString) {
        self.remove(&[key]);
        self.options.push(Setting {
            key: key.to_owned(),
            text: Some(value.to_string()),
            value: value.to_string(),
        });
    }

    /// Every option in order, those that a later one overrides too.
    pub(crate) fn options(&self) -> impl Iterator<Item = (&str, &str)> {
        let options = self.options.iter();
        options.map(|option| (option.key.as_str(), option.value.as_str()))
    }

    /// The value of an option that is a count or a size. Of a range, it is the upper end.
    pub(crate) fn amount(&self, key: &str) -> Result<Option<u64>> {
        let parse = |text| job::largest_size(text).with_context(|| format!("{key}={text}"));
        self.get(key).map(parse).transpose()
    }

    /// The size of every read, write and discard, where the job has only one.
    pub(super) fn request_bytes(&self) -> [Option<u64>; 3] {
        let varied = ["bsrange", "bssplit", "read_iolog", "bs_is_seq_rand"];
        if varied.iter().any(|key| self.get(key).is_some()) {
            return [None; 3];
        }
        let sizes = self.get("bs").unwrap_or("4k").split(',');
        let sizes: Vec<_> = sizes.map(|size| job::largest_size(size).ok()).collect();
        // The last size stands for the directions after it.
        [0, 1, 2].map(|direction| sizes[direction.min(sizes.len() - 1)])
    }

    /// The value of an option that is a time, or 0 if it gives none plainly.
    pub(crate) fn seconds(&self, key: &str) -> f64 {
        let time = self.get(key).and_then(|text| job::longest_time(text).ok());
        time.unwrap_or_default().as_secs_f64()
    }

    /// How long the job should take, if it says so plainly.
    pub(crate) fn duration(&self) -> Option<Duration> {
        let optional = |key| job::longest_time(self.get(key).unwrap_or("0")).ok();
        let runtime = job::longest_time(self.get("runtime")?).ok()?;
        let lead_in = optional("startdelay")?.checked_add(optional("ramp_time")?)?;
        lead_in.checked_add(runtime)
    }
}

impl fmt::Display for Job {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(formatter, "[{}]", self.name)?;
        self.options
            .iter()
            .try_for_each(|Setting { key, text, .. }| match text {
                Some(text) => writeln!(formatter, "{key}={text}"),
                None => writeln!(formatter, "{key}"),
            })
    }
}

#[cfg(test)]
pub(super) mod tests {
    use std::fs;

    use io_readers::job::JobFile;

    use super::*;

    pub(in crate::fio) fn jobs(text: &str) -> Vec<Job> {
        let jobs = JobFile::parse("test", text).unwrap().jobs;
        jobs.into_iter()
            .map(|job| job.try_into().unwrap())
            .collect()
    }

    #[test]
    fn a_global_section_reaches_only_the_jobs_below_it() {
        let jobs = jobs("[global]\nbs = 4k ; small\n[a]\n[global]\nbs=8k\n[b]\ntime_based\n");
        assert_eq!(jobs[0].to_string(), "[a]\nbs=4k\n");
        assert_eq!(jobs[1].get("bs"), Some("8k"));
        assert_eq!(jobs[1].get("time_based"), Some("1"));
    }

    #[test]
    fn a_line_that_fio_would_read_otherwise_is_refused() {
        let long = format!("description={}exec_prerun=true", "x".repeat(8179));
        for line in ["include-other", "${OPTION}=1", &long] {
            let file = JobFile::parse("test", &format!("[a]\n{line}"));
            let job = file
                .ok()
                .and_then(|mut file| Job::try_from(file.jobs.remove(0)).ok());
            assert_eq!(job, None, "{line}");
        }
    }

    #[test]
    fn a_request_size_is_known_only_if_it_is_fixed() {
        let sizes = |options| jobs(&format!("[a]\n{options}"))[0].request_bytes();
        assert_eq!(sizes(""), [Some(4096); 3]);
        assert_eq!(sizes("bs=2300,1m"), [2300, 1 << 20, 1 << 20].map(Some));
        assert_eq!(sizes("bs=4k\nbssplit=4k/50:8k/50"), [None; 3]);
    }

    #[test]
    fn includes_are_followed_but_not_for_ever() {
        let dir = tempfile::tempdir().unwrap();
        fs::write(dir.path().join("writer"), "rw=write").unwrap();
        fs::write(dir.path().join("circle"), "include circle").unwrap();
        let including = |name| format!("[a]\ninclude {}", dir.path().join(name).display());
        assert!(jobs(&including("writer"))[0].reason_to_write().is_some());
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
