// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The one place that opens users' files: it undoes compression and text encodings, and never
//! seeks, so that a pipe is as good as a file.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::Path;
use std::rc::Rc;

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::compression::{self, Method};
use crate::error::{Error, Result};

const MAX_LINE_BYTES: usize = 1 << 16;
const MAX_SMALL_TEXT_BYTES: u64 = 1 << 20;
const HEAD_BYTES: u64 = 1 << 16;

#[derive(Clone, Copy)]
pub(crate) enum Archive {
    Tar,
    Zip,
}

impl Archive {
    pub(crate) fn of(head: &[u8]) -> Option<Self> {
        match (head, head.get(257..263)) {
            ([b'P', b'K', 3, 4, ..] | [b'P', b'K', 5, 6, ..], _) => Some(Self::Zip),
            (_, Some(b"ustar\0" | b"ustar ")) => Some(Self::Tar),
            _ => None,
        }
    }
}

/// A decompressed stream whose first bytes can be looked at.
pub struct Input<'a> {
    /// What messages call it.
    pub name: String,
    head: Vec<u8>,
    rest: Box<dyn Read + 'a>,
    /// The compressed stream ended early.
    cut_off: Rc<Cell<bool>>,
}

impl<'a> Input<'a> {
    /// Opens a file, or standard input for `-`.
    pub(crate) fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Self::new("stdin", io::stdin());
        }
        let file = File::open(path).map_err(|cause| Error::at(path.display(), cause))?;
        Self::new(&path.display().to_string(), file)
    }

    pub(crate) fn new(name: &str, reader: impl Read + 'a) -> Result<Self> {
        Self::decompressed(name, Box::new(reader), Rc::default())
    }

    /// A stream that is cut off if it has fewer than `length` bytes.
    pub(crate) fn of_length(name: &str, reader: impl Read + 'a, length: u64) -> Result<Self> {
        let cut_off = Rc::<Cell<bool>>::default();
        let measured = compression::expecting(length, reader, cut_off.clone());
        Self::decompressed(name, Box::new(measured), cut_off)
    }

    fn decompressed(
        name: &str,
        reader: Box<dyn Read + 'a>,
        cut_off: Rc<Cell<bool>>,
    ) -> Result<Self> {
        let raw = Self::peek(name, reader, cut_off.clone())?;
        let Some(method) = Method::of(&raw.head) else {
            return Ok(raw);
        };
        let decoder = method.decoder(raw.bytes(), cut_off.clone());
        Self::peek(
            name,
            decoder.map_err(|cause| Error::at(name, cause))?,
            cut_off,
        )
    }

    /// The head, less a last line that goes on beyond it.
    pub(crate) fn whole_lines_of_head(&self) -> &[u8] {
        let last_newline = self.head.iter().rposition(|&byte| byte == b'\n');
        let end = last_newline.filter(|_| self.head.len() as u64 == HEAD_BYTES);
        &self.head[..end.unwrap_or(self.head.len())]
    }

    /// The first 64 KiB.
    pub fn head(&self) -> &[u8] {
        &self.head
    }

    /// A flag that is set once a compressed stream has ended early.
    pub(crate) fn cut_off(&self) -> Rc<Cell<bool>> {
        self.cut_off.clone()
    }

    pub(crate) fn bytes(self) -> impl Read + 'a {
        Cursor::new(self.head).chain(self.rest)
    }

    /// The same stream in UTF-8, without a byte-order mark and with `\n` ending its lines.
    pub(crate) fn into_text(self) -> Result<Self> {
        let (name, cut_off) = (self.name.clone(), self.cut_off());
        let mut builder = DecodeReaderBytesBuilder::new();
        builder.utf8_passthru(true).strip_bom(true);
        let text = Self::peek(
            &name,
            Box::new(builder.build(self.bytes())),
            cut_off.clone(),
        )?;
        if text.head.contains(&b'\r') && !text.head.contains(&b'\n') {
            return Self::peek(&name, Box::new(ReturnsAsNewlines(text.bytes())), cut_off);
        }
        Ok(text)
    }

    pub(crate) fn lines(self) -> Lines<'a> {
        Lines {
            name: self.name.clone(),
            cut_off: self.cut_off(),
            reader: Box::new(BufReader::with_capacity(1 << 16, self.bytes())),
            bytes: Vec::new(),
            repaired: String::new(),
            number: 0,
        }
    }

    /// All of a text that is small by nature, such as a profile or a job file.
    pub fn small_text(self) -> Result<String> {
        let (name, cut_off) = (self.name.clone(), self.cut_off());
        if Archive::of(&self.head).is_some() {
            return Err(Error::at(name, "this is an archive: unpack it"));
        }
        let mut bytes = Vec::new();
        let mut limited = self.bytes().take(MAX_SMALL_TEXT_BYTES + 1);
        limited
            .read_to_end(&mut bytes)
            .map_err(|cause| Error::at(&name, cause))?;
        if limited.limit() == 0 {
            return Err(Error::at(name, "the limit for such a file is 1 MiB"));
        }
        if cut_off.get() {
            return Err(Error::at(name, "the compressed data is cut off"));
        }
        Ok(String::from_utf8_lossy(&bytes).into_owned())
    }

    fn peek(name: &str, mut rest: Box<dyn Read + 'a>, cut_off: Rc<Cell<bool>>) -> Result<Self> {
        let mut head = Vec::new();
        let read = rest.by_ref().take(HEAD_BYTES).read_to_end(&mut head);
        read.map_err(|cause| Error::at(name, cause))?;
        Ok(Self {
            name: name.to_owned(),
            head,
            rest,
            cut_off,
        })
    }
}

struct ReturnsAsNewlines<R>(R);

impl<R: Read> Read for ReturnsAsNewlines<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.0.read(buffer)?;
        let returns = buffer[..count].iter_mut().filter(|byte| **byte == b'\r');
        returns.for_each(|byte| *byte = b'\n');
        Ok(count)
    }
}

/// All of a small text file, however it was saved.
pub fn read_small_text(path: &Path) -> Result<String> {
    Input::open(path)?.into_text()?.small_text()
}

pub(crate) struct Lines<'a> {
    name: String,
    cut_off: Rc<Cell<bool>>,
    reader: Box<dyn BufRead + 'a>,
    bytes: Vec<u8>,
    repaired: String,
    number: u64,
}

pub(crate) struct Line<'a> {
    /// Without the white space around it.
    pub text: &'a str,
    /// Whether a newline ended it. If not, it is the last, and may be incomplete.
    pub terminated: bool,
}

/// Strips white space, and the marks that joining or editing files leaves at the edge of a line.
pub(crate) fn trim(text: &str) -> &str {
    text.trim_matches(|c: char| c.is_whitespace() || matches!(c, '\u{feff}' | '\u{200b}' | '\x1a'))
}

impl Lines<'_> {
    /// The file and number of the latest line.
    pub(crate) fn place(&self) -> String {
        format!("{}:{}", self.name, self.number)
    }

    pub(crate) fn next(&mut self) -> Result<Option<Line<'_>>> {
        self.bytes.clear();
        self.number += 1;
        let mut limited = self.reader.by_ref().take(MAX_LINE_BYTES as u64 + 1);
        let read = limited.read_until(b'\n', &mut self.bytes);
        let length = read.map_err(|cause| Error::at(self.place(), cause))?;
        let terminated = self.bytes.ends_with(b"\n");
        if length > MAX_LINE_BYTES {
            return Err(Error::at(
                self.place(),
                format!("the limit is {MAX_LINE_BYTES} bytes in a line"),
            ));
        }
        // Where decompression stopped short, a number can have lost digits and still be a number.
        if length == 0 || (!terminated && self.cut_off.get()) {
            return Ok(None);
        }
        let text = std::str::from_utf8(&self.bytes).unwrap_or_else(|_| {
            self.repaired = String::from_utf8_lossy(&self.bytes).into_owned();
            &self.repaired
        });
        Ok(Some(Line {
            text: trim(text),
            terminated,
        }))
    }
}
