// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Reads users' text files, however their editor saved them.

use std::fs;
use std::path::Path;

use anyhow::{ensure, Context, Result};

pub(crate) fn read(path: &Path) -> Result<String> {
    let bytes = fs::read(path).with_context(|| format!("cannot read {}", path.display()))?;
    let text = decode(&bytes);
    if std::str::from_utf8(&bytes).is_err() {
        for (line, number) in text.lines().zip(1..) {
            require_legible(line).with_context(|| format!("{}: line {number}", path.display()))?;
        }
    }
    Ok(text)
}

/// A legacy code page cannot be told from another, so it is not guessed at.
pub(crate) fn require_legible(text: &str) -> Result<()> {
    ensure!(
        !text.contains(char::REPLACEMENT_CHARACTER),
        "this is not UTF-8; save the file as UTF-8"
    );
    Ok(())
}

/// Follows a byte-order mark, and ends every line with a line feed.
fn decode(bytes: &[u8]) -> String {
    let utf16 = |bytes: &[u8], unit: fn([u8; 2]) -> u16| {
        let units = bytes.chunks_exact(2).map(|pair| unit([pair[0], pair[1]]));
        String::from_utf16_lossy(&units.collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => utf16(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => utf16(rest, u16::from_be_bytes),
        [0xef, 0xbb, 0xbf, rest @ ..] | rest => String::from_utf8_lossy(rest).into_owned(),
    };
    text.replace("\r\n", "\n").replace('\r', "\n")
}

#[cfg(test)]
mod tests {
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
        for bytes in saved {
            assert_eq!(decode(bytes), "a\nb");
        }
    }
}
