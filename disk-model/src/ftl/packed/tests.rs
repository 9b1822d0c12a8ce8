// SPDX-License-Identifier: GPL-2.0 OR MIT

//! No unit is lost or doubled, however writes, discards and collection interleave.

use std::collections::BTreeSet;

use proptest::prelude::*;

use super::*;
use crate::Profile;

#[derive(Clone, Debug)]
enum Action {
    Write(usize, BTreeSet<u32>),
    Discard(u32),
    Collect(usize),
}

fn action() -> impl Strategy<Value = Action> {
    // A hot set makes the host overwrite units that collection carries. Most writes ask for one
    // die, to drive it to its limit.
    let unit = || prop_oneof![0..8u32, 0..UNITS];
    let die = prop_oneof![3 => Just(0), 1 => Just(1)];
    prop_oneof![
        8 => (die, prop::collection::btree_set(unit(), 1..=4))
            .prop_map(|(die, units)| Action::Write(die, units)),
        1 => unit().prop_map(Action::Discard),
        4 => (0..2usize).prop_map(Action::Collect),
    ]
}

/// Two dies of two planes, with 40 of each plane's 64 pages for the host.
const UNITS: u32 = 2 * 2 * 40 * 4;

fn assert_holds_exactly(ftl: &Packed, expected: &BTreeSet<u32>) {
    let mut places = BTreeSet::new();
    let mut valid = [[0; 16]; 2];
    let mut written_in_the_run = 0;
    for unit in 0..UNITS {
        assert_eq!(ftl.is_mapped(unit), expected.contains(&unit));
        if let Some(physical) = ftl.locate(unit) {
            assert!(places.insert(physical));
            let place = ftl.shape.place_of(ftl.shape.page_of(physical));
            valid[place.die][place.block as usize] += 1;
            written_in_the_run += u64::from(ftl.writer_at(place) != NOBODY);
        }
    }
    for (log, valid) in ftl.logs.iter().zip(valid) {
        assert!(log.blocks.iter().map(|block| block.valid).eq(valid));
        assert_eq!(log.valid, valid.iter().sum());
    }
    assert_eq!(ftl.valid_by_flow, [written_in_the_run]);
}

proptest! {
    #[test]
    fn collection_keeps_every_unit_once(
        actions in prop::collection::vec(action(), 0..1000),
        fill in prop::option::of(prop_oneof![Just(1.0), 0.0..=1.0]),
        start in 2..=3,
        seed: u64,
    ) {
        let profile = Profile::parse(&format!(
            "version = 1\nbase = 'small'\nmapping.unit_bytes = 2048\n\
             geometry = {{ channels = 2, chips_per_channel = 1, blocks_per_plane = 16, \
             pages_per_block = 4, overprovisioning = 0.375 }}\n\
             collection.start_free_blocks = {start}\ninitial = {{ state = '{}', fill = {:?} }}",
            fill.map_or("empty", |_| "steady"),
            fill.unwrap_or(0.0),
        )).unwrap();
        let mut ftl = Packed::new(profile.ssd().unwrap(), 1, seed);
        let mut expected: BTreeSet<_> = (0..UNITS).filter(|&unit| ftl.is_mapped(unit)).collect();
        assert_eq!(expected.len(), 2 * (f64::from(UNITS / 2) * fill.unwrap_or(0.0)) as usize);

        for action in actions {
            match action {
                Action::Write(die, units) => {
                    let die = [die, 1 - die].into_iter().find(|&die| ftl.room(die) > 0).unwrap();
                    ftl.write(die, &Vec::from_iter(units.clone()), 0);
                    expected.extend(units);
                    while ftl.collection[die].urgent {
                        assert!(!ftl.collect(die).is_empty());
                    }
                }
                Action::Discard(unit) => {
                    ftl.discard(unit..unit + 1);
                    expected.remove(&unit);
                }
                Action::Collect(die) => drop(ftl.collect(die)),
            }
        }
        assert_holds_exactly(&ftl, &expected);
    }
}
