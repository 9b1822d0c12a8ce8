// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Drives that collect garbage.

use crate::cases::{busy_beside_a_writer, random_set, Drive};

#[track_caller]
fn assert_most_is_kept(mut drive: Drive) {
    for (name, tenants) in busy_beside_a_writer() {
        let outcome = drive.share(&tenants);
        assert!(outcome.worst() >= 0.6, "{name}: {outcome}");
    }
}

#[test]
fn tenants_keep_most_of_their_due_while_the_drive_collects() {
    assert_most_is_kept(Drive::new("collecting"));
}

#[test]
fn a_log_that_sets_off_collection_itself_does_not_starve_the_writer() {
    let mut drive = Drive::new("collecting");
    drive.profile = drive.profile.with(&["initial.fill=0.9"]).unwrap();
    assert_most_is_kept(drive);
}

#[test]
#[ignore = "misses its bar: the writer is billed for the collection"]
fn a_writer_gets_the_depth_that_a_collecting_drive_with_no_cache_needs() {
    assert_most_is_kept(Drive::new("small"));
}

#[test]
fn three_unlike_tenants_keep_most_of_their_due() {
    let mut drive = Drive::new("collecting");
    for (seed, loser) in [
        (30001, "a mix whose rate is never steady"),
        (30007, "deep readers, which never show the drive's pauses"),
        (30009, "a log beside a heavy writer"),
    ] {
        let outcome = drive.share(&random_set(seed)[..3]);
        assert!(outcome.worst() >= 0.65, "{loser}: {outcome}");
    }
}

#[test]
fn a_small_share_is_priced_beside_writers() {
    let outcome = Drive::new("collecting").share(&random_set(80031)[..3]);
    assert!(outcome.worst() >= 0.6, "{outcome}");
}
