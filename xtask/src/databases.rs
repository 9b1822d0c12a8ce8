// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The bars of `scripts/databases`. A line is as in `tests/filesystems/peers.txt`.

use std::collections::BTreeMap;
use std::fs;
use std::path::Path;

use anyhow::{bail, ensure, Context, Result};

const PEERS: [&str; 3] = ["none", "bfq", "iocost-targets"];
const DATABASE_KEEPS: f64 = 0.70;
const BACKUP_KEEPS: f64 = 0.06;

#[derive(Clone, Copy)]
struct Run {
    transactions: f64,
    backup: f64,
}

/// By layout, case and control.
type Runs<'a> = BTreeMap<[&'a str; 3], Run>;

fn parse(text: &str) -> Result<Runs<'_>> {
    let mut runs = Runs::new();
    for line in text.lines().filter(|line| !line.starts_with('#')) {
        let [layout, case, control, rate, _, backup] = line.split(' ').collect::<Vec<_>>()[..]
        else {
            bail!("this is no run: {line}");
        };
        let (transactions, backup) = (rate.parse()?, backup.parse()?);
        runs.insert(
            [layout, case, control],
            Run {
                transactions,
                backup,
            },
        );
    }
    Ok(runs)
}

/// The line to print, and whether the run has passed.
fn verdict(all: &Runs<'_>, layout: &str, case: &str) -> Result<(String, bool)> {
    let find = |case, control| {
        let run = all.get(&[layout, case, control]).copied();
        run.with_context(|| format!("no figure for {layout} {case} {control}; run that too"))
    };
    let ours = find(case, "mqflashfq")?;
    let kept = ours.transactions / find(case, "alone")?.transactions;
    let backup = ours.backup / find("idle-backup", "none")?.backup;
    let mut misses = String::new();
    for (name, got, least) in [
        ("database", kept, DATABASE_KEEPS),
        ("backup", backup, BACKUP_KEEPS),
    ] {
        if got < least {
            misses += &format!("; the {name} should keep {:.0}%", least * 100.0);
        }
    }
    for peer in PEERS {
        if find(case, peer)?.transactions > ours.transactions {
            misses += &format!("; {peer} has more transactions");
        }
    }
    let (mark, kept, backup) = (
        if misses.is_empty() { "ok" } else { "FAIL" },
        kept * 100.0,
        backup * 100.0,
    );
    let line = format!("{mark:5} {layout} {case}: the database keeps {kept:.0}%, and the backup {backup:.1}%{misses}");
    Ok((line, misses.is_empty()))
}

/// A new run replaces a stored one.
pub(crate) fn judge(stored: &Path, new: &Path) -> Result<()> {
    let (stored, new) = (fs::read_to_string(stored)?, fs::read_to_string(new)?);
    let (mut all, new, mut failed) = (parse(&stored)?, parse(&new)?, 0);
    all.extend(&new);
    for &[layout, case, _] in new
        .keys()
        .filter(|key| key[2] == "mqflashfq" && key[1] != "idle-backup")
    {
        let (line, has_passed) = verdict(&all, layout, case)?;
        println!("{line}");
        failed += usize::from(!has_passed);
    }
    ensure!(failed == 0, "{failed} of the runs missed a bar");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn each_miss_is_named() {
        let runs = "fs idle-backup none 0 0 100\nfs db alone 100 1 0\nfs db none 10 1 0\nfs db bfq 70 1 0\n\
            fs db iocost-targets 10 1 0\nfs db mqflashfq 60 1 9";
        let (line, has_passed) = verdict(&parse(runs).unwrap(), "fs", "db").unwrap();
        assert!(line.ends_with("9.0%; the database should keep 70%; bfq has more transactions"));
        assert!(!has_passed);
    }
}
