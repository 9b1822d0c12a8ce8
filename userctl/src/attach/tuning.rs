// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Tunables: those that are asked for, and those in which a disk differs from the default.

use anyhow::{Context, Result};
use ssd_model::replay::HostScheduler;

use crate::host::disk::{Disk, Tunables, OBSERVE};
use crate::profile::Profile;

pub(super) fn assignment(text: &str) -> Result<(String, String)> {
    let (name, value) = text.split_once('=').context("expected NAME=VALUE")?;
    Ok((name.to_owned(), value.to_owned()))
}

/// What the files of `scheduler` would hold with these `changes`. The policy's own code says.
fn outcome<'a>(
    scheduler: &str,
    changes: impl IntoIterator<Item = (&'a String, &'a String)>,
) -> Result<Tunables> {
    let mut policy: HostScheduler = scheduler.parse()?;
    changes
        .into_iter()
        .for_each(|(name, value)| policy.set(name, value));
    Ok(policy.tunables()?)
}

/// Those of `wanted` that make a difference. It fails if the scheduler would refuse one.
pub(super) fn beyond_defaults(scheduler: &str, wanted: &Tunables) -> Result<Tunables> {
    if wanted.is_empty() {
        return Ok(Tunables::new());
    }
    let (defaults, tuned) = (outcome(scheduler, [])?, outcome(scheduler, wanted)?);
    let mut changes = wanted.clone();
    changes.retain(|name, _| tuned.get(name) != defaults.get(name));
    Ok(changes)
}

/// The tunables of an attached disk that are neither the default nor from its calibration.
pub(crate) fn changed(disk: &Disk) -> Tunables {
    let expected = || {
        let scheduler = disk.scheduler().ok().filter(|_| disk.is_ours())?;
        let profile = Profile::of(disk).ok().flatten();
        let calibrated = profile.map(|(_, profile)| profile.tunables(&scheduler));
        let calibrated: Tunables = calibrated.into_iter().flatten().collect();
        outcome(&scheduler, [])
            .ok()
            .zip(outcome(&scheduler, &calibrated).ok())
    };
    let Some((defaults, calibrated)) = expected() else {
        return Tunables::new();
    };
    let mut tunables = disk.tunables();
    tunables.retain(|name, value| {
        let differs = |from: &Tunables| from.get(name).is_some_and(|usual| usual != value);
        differs(&defaults) && differs(&calibrated)
    });
    tunables
}

/// What an operator should know of those.
pub(crate) fn notes(disk: &str, changed: &Tunables) -> Vec<String> {
    let note = |(name, value): (&String, &String)| {
        match name.as_str() {
        OBSERVE => format!(
            "{disk} is only observed, and no tenant is protected; 'fairio attach {disk}' enforces the weights"
        ),
        "isolate" => format!(
            "{disk} has isolate=0, so tenants share it by cost, and one can still starve another"
        ),
        _ => format!("{disk} has {name}={}, which is not the default", value.replace('\n', ", ")),
    }
    };
    changed.iter().map(note).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_what_makes_a_difference_is_kept_and_a_bad_value_is_named() {
        let of = |pairs: &[&str]| {
            let wanted = pairs.iter().map(|pair| assignment(pair).unwrap()).collect();
            beyond_defaults("mqflashfq", &wanted).map_err(|error| error.to_string())
        };
        let kept = of(&["isolate=1", "max_wait_ms=500"]).unwrap();
        assert_eq!(kept.keys().collect::<Vec<_>>(), ["max_wait_ms"]);
        assert!(of(&["max_wait_ms=5"])
            .unwrap_err()
            .contains("max_wait_ms: the value is malformed"));
        assert!(of(&["novel=5"]).unwrap_err().contains("no such setting"));
    }
}
