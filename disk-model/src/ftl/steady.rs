// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Preconditioning: builds the steady state of uniform random writes without simulating them.
//!
//! Every valid page is equally likely to be overwritten, so a block's valid count decays
//! exponentially with its age until collection takes it.

use fastrand::Rng;

use super::plane::Plane;
use crate::profile::Settings;

/// Fills an empty plane, mapping the fraction `fill` of its logical pages.
pub(super) fn fill(plane: &mut Plane, settings: &Settings, fill: f64, rng: &mut Rng) {
    let block_pages = settings.geometry.pages_per_block;
    let blocks = plane.free_pages() / block_pages - settings.collection.start_free_blocks - 1;
    let logical_pages = plane.logical_pages();
    let mut unplaced = (f64::from(logical_pages) * fill) as u32;
    let mut order = scattered(logical_pages, rng);

    let decay_of = |valid: u32| decay_for(f64::from(valid) / f64::from(blocks * block_pages));
    // The open block is nearly full, so that collection is about to start. It differs from plane
    // to plane by up to what one victim frees, or they would all start at the same moment.
    let freed = f64::from(block_pages) * -(-decay_of(unplaced)).exp_m1();
    let open_pages = block_pages - 1 - rng.u32(..(freed as u32).clamp(1, block_pages));
    let open_valid = open_pages.min(unplaced);
    unplaced -= open_valid;

    let decay = decay_of(unplaced);
    let mut rows: Vec<u32> = (0..block_pages).collect();
    let mut owed = 0.0;
    for block in 0..blocks {
        let younger = blocks - 1 - block;
        let age = (f64::from(younger) + 0.5) / f64::from(blocks);
        owed += f64::from(block_pages) * (-decay * age).exp();
        // Whatever rounding does, the younger blocks must be able to take the rest.
        let least = unplaced.saturating_sub(younger * block_pages);
        let valid = (owed as u32).clamp(least, unplaced.min(block_pages));
        owed -= f64::from(valid);
        unplaced -= valid;
        if block % 64 == 0 {
            rng.shuffle(&mut rows);
        }
        for &row in &rows {
            plane.preload(if row < valid { order.next() } else { None });
        }
    }
    for row in 0..open_pages {
        plane.preload(if row < open_valid { order.next() } else { None });
    }
}

/// The `k` for which the mean of `exp(-k × age)` over ages 0 to 1 is `occupancy`.
pub(super) fn decay_for(occupancy: f64) -> f64 {
    let (mut low, mut high) = (0.0, 1e6);
    for _ in 0..64 {
        let middle: f64 = (low + high) / 2.0;
        if -(-middle).exp_m1() / middle > occupancy {
            low = middle;
        } else {
            high = middle;
        }
    }
    high
}

/// A stride that visits every number below `count`, and carries neighbours far apart.
pub(super) fn scattering_stride(count: u32) -> u32 {
    let gcd = |mut a: u32, mut b: u32| {
        while b != 0 {
            (a, b) = (b, a % b);
        }
        a
    };
    let golden = (f64::from(count) * 0.618) as u32;
    let stride = (golden..count).find(|&stride| gcd(stride, count) == 1);
    stride.unwrap_or(1)
}

/// Every number below `count` once, scattered.
fn scattered(count: u32, rng: &mut Rng) -> impl Iterator<Item = u32> {
    let stride = scattering_stride(count);
    std::iter::successors(Some(rng.u32(..count)), move |page| {
        let next = page + stride;
        Some(if next >= count { next - count } else { next })
    })
}
