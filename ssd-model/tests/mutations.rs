// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Seeded damage to good files. A reader takes what comes of it or refuses it briefly, and never panics.
//! `SEED=N` tries other damage. The folders called `fuzz` have targets for longer searches.

use std::fs;
use std::io::Cursor;
use std::panic::{catch_unwind, RefUnwindSafe};
use std::path::Path;

use fastrand::Rng;
use io_readers::job::{JobFile, Spec};
use io_readers::trace::{Options, Stats};
use ssd_model::replay::ProgramFile;
use ssd_model::Profile;

const ROUNDS: usize = 150;
const HEAD_BYTES: usize = 4096;
const TOKENS: [&str; 12] = [
    "0",
    "-1",
    "1e308",
    "nan",
    "18446744073709551615",
    "4294967296",
    "\n",
    ",",
    "\"",
    "=",
    "é",
    "\0",
];

fn damage(bytes: &mut Vec<u8>, rng: &mut Rng) {
    let at = rng.usize(..=bytes.len());
    let end = (at + rng.usize(..12)).min(bytes.len());
    let digits = bytes[at..]
        .iter()
        .take_while(|byte| byte.is_ascii_digit())
        .count();
    let token = TOKENS[rng.usize(..TOKENS.len())].bytes();
    match rng.u8(..8) {
        0 => bytes.truncate(at),
        1 => drop(bytes.drain(at..end)),
        2 => drop(bytes.splice(at..at, bytes[at..end].to_vec())),
        3 => drop(bytes.splice(at..end.min(at + 1), [rng.u8(..)])),
        _ => drop(bytes.splice(at..at + digits, token)),
    }
}

fn survives(
    folders: &[&str],
    kind: &str,
    read: impl Fn(&[u8]) -> io_readers::Result<()> + RefUnwindSafe,
) {
    let seed = std::env::var("SEED").map_or(1, |seed| seed.parse().unwrap());
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("..");
    let entries = folders
        .iter()
        .flat_map(|folder| fs::read_dir(root.join(folder)).unwrap());
    let paths = entries.map(|entry| entry.unwrap().path());
    let (mut taken, mut refused) = (0, 0);
    for path in paths.filter(|path| path.is_file() && path.to_string_lossy().ends_with(kind)) {
        let (whole, mut rng) = (fs::read(&path).unwrap(), Rng::with_seed(seed));
        for round in 0..ROUNDS {
            let mut bytes = whole[..whole.len().min(HEAD_BYTES)].to_vec();
            (0..=round % 3).for_each(|_| damage(&mut bytes, &mut rng));
            let place = || format!("{}, round {round}", path.display());
            match catch_unwind(|| read(&bytes).map_err(|error| error.to_string())) {
                Ok(Ok(())) => taken += 1,
                Ok(Err(error)) if (1..1000).contains(&error.len()) => refused += 1,
                Ok(Err(error)) => panic!("{}: {error}", place()),
                Err(_) => panic!("{}", place()),
            }
        }
    }
    assert!(taken > 0 && refused > 0, "{taken} taken, {refused} refused");
}

#[test]
fn traces() {
    let folders = [
        "io-readers/tests/traces/made-up",
        "io-readers/tests/traces/recorded",
    ];
    survives(&folders, "", |bytes| {
        Stats::of_reader("damaged", Cursor::new(bytes.to_vec()), Options::default()).map(drop)
    });
}

#[test]
fn jobs() {
    survives(&["scripts/scenarios"], ".fio", |bytes| {
        let file = JobFile::parse("damaged", &String::from_utf8_lossy(bytes))?;
        Spec::all(&file, &mut Vec::new()).map(drop)
    });
}

#[test]
fn programs() {
    survives(&["scripts/scenarios/programs"], ".toml", |bytes| {
        ProgramFile::parse("damaged", &String::from_utf8_lossy(bytes)).map(drop)
    });
}

#[test]
fn profiles() {
    survives(&["disk-model/presets"], ".toml", |bytes| {
        Profile::parse(&String::from_utf8_lossy(bytes)).map(drop)
    });
}
