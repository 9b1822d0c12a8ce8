// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The status as a person reads it.

use super::{CgroupStatus, DiskStatus, Status};
use crate::accounts::counters::Counters;
use crate::attach::tuning;
use crate::output;

fn heading(names: &[&str]) -> Vec<String> {
    names.iter().map(|name| (*name).to_owned()).collect()
}

pub(super) fn render(status: &Status) -> String {
    let mut disks = vec![heading(&[
        "disk",
        "scheduler",
        "persisted",
        "calibrated",
        "model",
    ])];
    disks.extend(status.disks.iter().map(disk_row));
    let mut parts = vec![output::columns(5, &disks)];
    if status.loaded {
        parts.push(cgroups(&status.cgroups));
    }
    let notes = notes(status).into_iter();
    let notes: String = notes.map(|note| output::printable(&note) + "\n").collect();
    parts.extend(Some(notes).filter(|notes| !notes.is_empty()));
    parts.join("\n")
}

fn notes(status: &Status) -> Vec<String> {
    let mut notes = Vec::new();
    if !status.loaded {
        notes.push("fairio.ko is not loaded; 'fairio attach DISK' loads it.".to_owned());
    } else if !status.following {
        notes.push(
            "Standard weights are not being followed; run 'systemctl start fairio'.".to_owned(),
        );
    }
    if status.loaded && !nix::unistd::geteuid().is_root() {
        notes.push("Only root can see for certain where a weight came from.".to_owned());
    }
    let disks = status.disks.iter();
    notes.extend(disks.flat_map(|disk| tuning::notes(&disk.name, &disk.tunables)));
    let detached = status.persisted.iter().filter(|entry| !entry.attached);
    notes.extend(detached.map(|entry| {
        let name = entry.disk.as_ref().unwrap_or(&entry.id);
        format!("warning: {name} is persisted, but not attached; run 'fairio doctor'")
    }));
    notes.extend(
        status
            .warnings
            .iter()
            .map(|warning| format!("warning: {warning}")),
    );
    notes
}

fn disk_row(disk: &DiskStatus) -> Vec<String> {
    vec![
        disk.name.clone(),
        disk.scheduler.clone(),
        disk.persisted.as_deref().unwrap_or("no").to_owned(),
        disk.profile.as_ref().map_or("no", |_| "yes").to_owned(),
        disk.model.clone().unwrap_or_default(),
    ]
}

fn cgroups(cgroups: &[CgroupStatus]) -> String {
    let mut rows = vec![heading(&[
        "cgroup", "weight", "from", "lost s", "held s", "caused s",
    ])];
    let mut above = None;
    for cgroup in cgroups {
        // A pod's containers follow it, and need no name of their own.
        let pod = cgroup.pod.as_ref().filter(|pod| above != Some(*pod));
        let mut row = cgroup_row(cgroup);
        if let Some(pod) = pod {
            row[0] += &format!(" ({pod})");
        }
        rows.push(row);
        above = cgroup.pod.as_ref();
    }
    if rows[1..].iter().all(|row| row[3..].concat().is_empty()) {
        rows[0].truncate(3);
    } else if rows[1..].iter().all(|row| row[5].is_empty()) {
        rows[0].truncate(5);
    }
    output::columns(3, &rows)
}

fn cgroup_row(cgroup: &CgroupStatus) -> Vec<String> {
    let mut row = match (cgroup.weight, cgroup.origin) {
        (Some(weight), Some(origin)) => {
            let indent = "  ".repeat(cgroup.path.matches('/').count());
            let name = cgroup.path.rsplit('/').next().unwrap_or_default();
            let by_disk = cgroup.disk_weights.iter();
            let by_disk = by_disk.map(|(disk, weight)| format!(", {weight} on {disk}"));
            let stale = if cgroup.stale {
                " (not copied yet)"
            } else {
                ""
            };
            vec![
                format!("{indent}{name}"),
                format!("{weight}{}", by_disk.collect::<String>()),
                format!("{origin}{stale}"),
            ]
        }
        _ => vec![cgroup.path.clone(), String::new(), String::new()],
    };
    let on_all_disks = |micros: fn(&Counters) -> Option<u64>| {
        let total = cgroup
            .counters
            .values()
            .filter_map(micros)
            .reduce(u64::saturating_add);
        total
            .map(|total| format!("{:.1}", total as f64 / 1e6))
            .unwrap_or_default()
    };
    row.push(on_all_disks(|counters| counters.lost_us));
    row.push(on_all_disks(|counters| counters.held_us));
    row.push(on_all_disks(|counters| counters.caused_us));
    row
}

#[cfg(test)]
mod tests {
    use super::super::pods::Pod;
    use super::*;
    use crate::weight::rule::Origin;

    #[test]
    fn lost_and_held_are_shown_only_if_the_modules_give_them() {
        let table = |lost_us, held_us| {
            let counters = Counters {
                lost_us,
                held_us,
                ..Counters::default()
            };
            cgroups(&[CgroupStatus {
                path: "/pod1".into(),
                pod: Some(Pod {
                    namespace: "shop".into(),
                    name: "db".into(),
                }),
                weight: "39".parse().ok(),
                disk_weights: [].into(),
                origin: Some(Origin::CpuWeight),
                stale: false,
                counters: [("a".into(), counters), ("b".into(), counters)].into(),
                histograms: [].into(),
            }])
        };
        assert_eq!(
            table(None, None),
            "cgroup            weight  from\n  pod1 (shop/db)  39      cpu.weight\n"
        );
        assert!(table(Some(1_250_000), Some(0)).ends_with("cpu.weight     2.5     0.0\n"));
    }
}
