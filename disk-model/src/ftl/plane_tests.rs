// SPDX-License-Identifier: GPL-2.0 OR MIT

//! No page is lost or doubled, however writes, discards and collection interleave.

use std::collections::BTreeMap;

use proptest::prelude::*;

use super::*;
use crate::ftl::steady;
use crate::Profile;

#[derive(Clone, Debug)]
enum Action {
    Write(u32, u16),
    Discard(u32),
    Collect,
}

fn action() -> impl Strategy<Value = Action> {
    // A hot set makes the host overwrite pages that collection is in the middle of moving.
    let page = || prop_oneof![0..8u32, any::<u32>()];
    prop_oneof![
        4 => (page(), 0..3u16).prop_map(|(page, writer)| Action::Write(page, writer)),
        1 => page().prop_map(Action::Discard),
        4 => Just(Action::Collect),
    ]
}

fn assert_holds_exactly(plane: &Plane, expected: &BTreeMap<u32, u16>) {
    for logical in 0..plane.logical_pages() {
        let entry = plane.forward.get(logical);
        assert_eq!(entry.map(Entry::writer), expected.get(&logical).copied());
        if let Some(entry) = entry {
            assert_eq!(plane.reverse[entry.physical() as usize], logical + 1);
        }
    }
    let live = |pages: &[u32]| pages.iter().filter(|&&page| page != 0).count();
    assert_eq!(live(&plane.reverse), expected.len());
    for (block, pages) in plane.reverse.chunks(plane.block_pages as usize).enumerate() {
        assert_eq!(usize::from(plane.valid[block] % NOT_A_VICTIM), live(pages));
        assert!(!plane.free.contains(&(block as u16)) || live(pages) == 0);
    }
}

proptest! {
    #[test]
    fn collection_keeps_every_page_once(
        actions in prop::collection::vec(action(), 0..1500),
        fill in prop::option::of(0.0..=1.0),
        own_heads in 0..3u32,
        victim in prop::sample::select(&["greedy", "random", "oldest", "cost-benefit"][..]),
        level_above in 0..3u32,
        least_worn_first: bool,
        seed: u64,
    ) {
        // The least over-provisioning that a profile may have with so many heads, for three flows.
        let changes = [
            "geometry.blocks_per_plane=32",
            "geometry.pages_per_block=8",
            &format!("geometry.overprovisioning={}", f64::from(4 + 2 * own_heads) / 32.0),
            "mapping.block_per_flow=true",
            "collection.start_free_blocks=2",
            &format!("collection.victim={victim}"),
            &format!("wear.level_above={level_above}"),
            &format!("wear.least_worn_first={least_worn_first}"),
        ];
        let settings = Profile::load("small").unwrap().with(&changes).unwrap().ssd().unwrap().clone();
        let mut plane = Plane::new(&settings, 3, seed);
        assert_eq!(plane.heads.len() as u32, 1 + own_heads);
        let pages = plane.logical_pages();
        if let Some(fill) = fill {
            steady::fill(&mut plane, &settings, fill, &mut fastrand::Rng::with_seed(seed));
        }
        let mut expected: BTreeMap<_, _> =
            (0..pages).filter_map(|page| plane.locate(page).map(|_| (page, NOBODY))).collect();
        assert_eq!(expected.len(), (f64::from(pages) * fill.unwrap_or(0.0)) as usize);

        for action in actions {
            match action {
                Action::Write(page, writer) => {
                    while plane.free_pages() < 2 * plane.block_pages {
                        assert!(plane.collection_step().is_some());
                        plane.collect();
                    }
                    let (head, page) = (plane.head_of(Some(writer)), page % pages);
                    assert_eq!(plane.write(head, page, writer), expected.insert(page, writer));
                }
                Action::Discard(page) => {
                    assert_eq!(plane.discard(page % pages), expected.remove(&(page % pages)));
                }
                Action::Collect => plane.collect(),
            }
        }
        assert_holds_exactly(&plane, &expected);
    }
}
