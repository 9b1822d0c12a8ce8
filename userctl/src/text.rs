// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads users' text files, however their editor saved them.

use std::fs::File;
use std::io::Read;
use std::path::Path;

use anyhow::{ensure, Context, Result};

/// What is parsed from so much text still fits in a gigabyte or two.
const MAX_MIB: u64 = 64;
const MAX_QUOTED_CHARS: usize = 240;

pub(crate) fn read(path: &Path) -> Result<String> {
    read_up_to(path, MAX_MIB)
}

pub(crate) fn read_up_to(path: &Path, max_mib: u64) -> Result<String> {
    let (name, limit) = (path.display(), max_mib << 20);
    let mut bytes = Vec::new();
    File::open(path)
        .and_then(|file| file.take(limit + 1).read_to_end(&mut bytes))
        .with_context(|| format!("cannot read {name}"))?;
    ensure!(
        bytes.len() as u64 <= limit,
        "cannot use {name}: the limit for such a file is {max_mib} MiB"
    );
    let (text, _, is_malformed) = encoding_rs::UTF_8.decode(&bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    if is_malformed {
        for (line, number) in text.lines().zip(1..) {
            require_legible(line).with_context(|| format!("{name}: line {number}"))?;
        }
    }
    Ok(text)
}

/// A message that may quote any amount of a file, with its middle left out if it is long.
pub(crate) fn abridged(message: impl ToString) -> String {
    let mut message = message.to_string();
    let mut cuts = message.char_indices().map(|(at, _)| at);
    let half = MAX_QUOTED_CHARS / 2;
    if let Some((from, to)) = cuts.nth(half).zip(cuts.nth_back(half)) {
        message.replace_range(from..to, "…");
    }
    message
}

/// A legacy code page cannot be told from another, so it is not guessed at.
pub(crate) fn require_legible(text: &str) -> Result<()> {
    ensure!(
        !text.contains(char::REPLACEMENT_CHARACTER),
        "this is not UTF-8; save the file as UTF-8"
    );
    Ok(())
}

#[cfg(test)]
mod tests {
    use std::fs;

    use super::*;

    #[test]
    fn a_legacy_code_page_is_named() {
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, b"a\ncaf\xe9").unwrap();
        let error = format!("{:#}", read(file.path()).unwrap_err());
        assert!(error.contains("line 2: this is not UTF-8"));
    }

    #[test]
    fn marks_and_line_ends_make_no_difference() {
        let saved: [&[u8]; 4] = [
            b"\xef\xbb\xbfa\r\nb",
            b"\xff\xfea\0\r\0\n\0b\0",
            b"\xfe\xff\0a\0\n\0b",
            b"a\rb",
        ];
        let file = tempfile::NamedTempFile::new().unwrap();
        for bytes in saved {
            fs::write(&file, bytes).unwrap();
            assert_eq!(read(file.path()).unwrap(), "a\nb");
        }
    }
}
