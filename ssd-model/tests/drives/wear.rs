// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Collection's choice of victim, and wear.

use ssd_model::replay::Run;

use super::common::{device, run};

/// A plane of 256 blocks, three quarters full, written over many times.
fn worn(changes: &[&str], pattern: &str) -> Run {
    let plane = [
        "geometry.channels=1",
        "geometry.chips_per_channel=1",
        "geometry.planes_per_die=1",
        "geometry.pages_per_block=32",
        "geometry.overprovisioning=0.25",
        "collection.start_free_blocks=4",
    ];
    let job =
        format!("[job] rw=randwrite bs=8k norandommap io_size=1g number_ios=100000 {pattern}");
    run(&device("small", &[&plane, changes].concat()), "ooo", &job)
}

fn amplification(changes: &[&str], pattern: &str) -> f64 {
    worn(changes, pattern).write_amplification.unwrap()
}

#[test]
fn under_uniform_writes_greedy_is_best_and_chance_is_worst() {
    let rules: [&[&str]; 4] = [
        &[],
        &["collection.victim=oldest"],
        &["collection.victim=random", "collection.sample=3"],
        &["collection.victim=random"],
    ];
    let figures = rules.map(|rule| amplification(rule, ""));
    assert!(figures.is_sorted_by(|a, b| a * 1.02 < *b), "{figures:?}");
    // Any block would be as full as the mean, 192 in 251. Those without garbage are passed over.
    let of_any = 1.0 / (1.0 - 192.0 / 251.0);
    assert!((0.85 * of_any..of_any).contains(&figures[3]), "{figures:?}");
}

#[test]
fn cost_benefit_beats_greedy_where_some_data_is_hot() {
    let of = |rule| {
        amplification(
            &["mapping.block_per_flow=true", rule],
            "random_distribution=zoned:95/5:5/95",
        )
    };
    let (greedy, weighed) = (
        of("collection.victim=greedy"),
        of("collection.victim=cost-benefit"),
    );
    assert!(weighed < greedy * 0.95, "{weighed} {greedy}");
}

#[test]
fn levelling_spreads_the_erases_over_blocks_of_cold_data() {
    let plain = worn(&[], "size=4m").flash;
    let levelled = worn(
        &["wear.level_above=5", "wear.least_worn_first=true"],
        "size=4m",
    )
    .flash;
    assert_eq!(plain.least_block_erases, 0);
    assert!(
        levelled.most_block_erases - levelled.least_block_erases <= 10,
        "{levelled:?}"
    );
    assert!(
        levelled.most_block_erases < plain.most_block_erases * 2 / 3,
        "{levelled:?} {plain:?}"
    );
    assert!(levelled.pages_moved > plain.pages_moved);
}

#[test]
fn the_mean_of_the_erases_lies_between_the_least_and_the_most() {
    for unit in ["mapping.unit_bytes=0", "mapping.unit_bytes=4096"] {
        let flash = worn(&[unit], "").flash;
        let range = u64::from(flash.least_block_erases)..=flash.most_block_erases.into();
        assert!(
            *range.start() > 0 && range.contains(&(flash.erases / 256)),
            "{flash:?}"
        );
    }
}
