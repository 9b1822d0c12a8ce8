// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What tenants keep of their due under mqFlashFQ: `cargo bench --bench isolation [-- PART DRIVE...]`.
//!
//! The parts are `busy`, `bursts`, `changes`, `lost`, and `sets`, which takes `SETS`, `FIRST_SEED`
//! and `MOST_TENANTS`.
//! A cell is the worst tenant's part of its due, and the sum of what all keep.

#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/isolation/cases.rs"]
mod cases;
#[allow(dead_code, reason = "the tests use the rest")]
#[path = "../tests/isolation/world.rs"]
mod world;

use cases::{coming_and_going, random_set, tenant, Drive, BUSY, LOG};
use world::{reads, writes, Load};

fn busy(drive: &mut Drive, collects: bool) {
    for (name, tenants) in BUSY {
        if !collects || tenants[1].load.write_percent > 0 {
            let outcome = drive.share(&tenants);
            let waited = outcome.served[0].shut_out_ms;
            println!("  {name:8} {outcome}; the first was shut out for {waited:.1} ms at most");
        }
    }
}

fn changes(drive: &mut Drive) {
    for (second, outcome) in coming_and_going(drive).iter().enumerate() {
        println!("  second {:2}: {outcome}", second + 1);
    }
}

fn lost(drive: &mut Drive) {
    for (name, tenants) in BUSY {
        println!("  {name:8} (estimate, truth): {:.3?}", drive.lost(&tenants));
    }
}

/// What each of two tenants keeps, where one or both send in bursts.
fn bursts(drive: &mut Drive) {
    let bursty = |burst: u32, load: Load| Load { burst, ..load };
    let (large, small) = (bursty(64, writes(128, 32)), bursty(512, writes(4, 32)));
    let mix = Load {
        write_percent: 50,
        ..bursty(200, reads(64, 16))
    };
    let firsts = [
        ("log", LOG),
        ("reader", reads(4, 1)),
        ("bursts of reads", bursty(256, reads(4, 32))),
        ("bursts of writes", large),
    ];
    for (name, first) in firsts {
        let kept = [large, small, mix].map(|second| {
            drive
                .share(&[tenant(1000, first), tenant(100, second)])
                .kept
        });
        println!("  {name:16} beside large writes, small writes, a mix: {kept:.2?}");
    }
}

fn number(variable: &str, default: u64) -> u64 {
    std::env::var(variable).map_or(default, |text| text.parse().expect(variable))
}

fn sets(drive: &mut Drive) {
    let count = number("SETS", 200);
    let first = number("FIRST_SEED", 1_000);
    let seeds = first..first + count;
    let most_tenants = number("MOST_TENANTS", u64::MAX) as usize;
    let random_set = |seed: u64| {
        let mut tenants = random_set(seed);
        tenants.truncate(most_tenants);
        tenants
    };
    let mut outcomes: Vec<_> = seeds
        .map(|seed| {
            let mut outcome = drive.share(&random_set(seed));
            outcome.served.clear();
            if outcome.worst() < 0.8 {
                println!("  set {seed}: {outcome}");
            }
            (seed, outcome)
        })
        .collect();
    outcomes.sort_by(|a, b| a.1.worst().total_cmp(&b.1.worst()));
    let reach = |part: f64| outcomes.iter().filter(|set| set.1.worst() >= part).count();
    let sum = outcomes.iter().map(|set| set.1.sum()).sum::<f64>() / count as f64;
    println!(
        "  of {count} sets, {} reach 90%, {} reach 80% and {} reach 50%; the mean sum is {sum:.2}",
        reach(0.9),
        reach(0.8),
        reach(0.5)
    );
    if let Some((seed, outcome)) = outcomes.first() {
        println!("  the worst is set {seed}: {outcome}");
        for ((tenant, kept), due) in random_set(*seed)
            .iter()
            .zip(&outcome.kept)
            .zip(&outcome.dues)
        {
            println!(
                "    {:4.0}% of {:5.2}%: {:?}",
                100.0 * kept / due,
                100.0 * due,
                tenant.load
            );
        }
    }
}

fn main() {
    let words: Vec<String> = std::env::args()
        .skip(1)
        .filter(|word| word != "--bench")
        .collect();
    let (parts, drives) = match words.split_first() {
        None => (
            vec!["busy", "bursts", "changes", "lost", "sets"],
            vec!["cached"],
        ),
        Some((part, [])) => (vec![part.as_str()], vec!["cached"]),
        Some((part, drives)) => (
            vec![part.as_str()],
            drives.iter().map(String::as_str).collect(),
        ),
    };
    for name in drives {
        let mut drive = Drive::new(name);
        for &part in &parts {
            println!("{part}, on {name}");
            match part {
                "busy" => busy(&mut drive, ["collecting", "small"].contains(&name)),
                "bursts" => bursts(&mut drive),
                "changes" => changes(&mut drive),
                "lost" => lost(&mut drive),
                "sets" => sets(&mut drive),
                _ => panic!("no part is called {part}"),
            }
        }
    }
}
