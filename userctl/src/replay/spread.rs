// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The table of how the rounds on a real disk differed.

use ssd_model::replay::{Range, Spread};

use crate::bench::table::{figure, table};

fn cell(range: Option<Range>, scale: f64) -> String {
    range.map_or("-".to_owned(), |range| {
        let [least, median, greatest] =
            [range.least, range.median, range.greatest].map(|value| figure(Some(value * scale)));
        format!("{median} ({least}–{greatest})")
    })
}

/// A row for each tenant, given each run's label, its tenants' names and its spread.
pub(crate) fn rows<'a>(
    runs: impl Iterator<Item = (String, Vec<&'a str>, &'a Spread)>,
) -> Option<Vec<Vec<String>>> {
    let heading = "median (range),tenant,kept %,MB/s,MB/s alone,p99 ms,rounds worse off";
    let mut rows = Vec::new();
    for (label, names, spread) in runs {
        rows.extend(names.iter().zip(&spread.tenants).map(|(&name, tenant)| {
            vec![
                label.clone(),
                name.to_owned(),
                cell(tenant.kept, 100.0),
                cell(tenant.bytes_per_s, 1e-6),
                cell(tenant.alone_bytes_per_s, 1e-6),
                cell(tenant.wait_p99_us, 1e-3),
                format!("{} of {}", tenant.worse_off_rounds, spread.rounds),
            ]
        }));
    }
    (!rows.is_empty()).then(|| table(heading, rows))
}
