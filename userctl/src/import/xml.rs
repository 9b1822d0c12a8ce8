// SPDX-License-Identifier: GPL-2.0 OR MIT

//! MQSim's XML: elements whose children each hold one value.

use std::cell::Cell;
use std::collections::BTreeMap;
use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::Path;
use std::str::FromStr;

use anyhow::{anyhow, bail, ensure, Context, Result};
use io_readers::error::excerpt;
use roxmltree::{Document, Node};

use super::Notes;
use crate::text;

const MAX_MIB: u64 = 4;

pub(super) struct File {
    name: String,
    text: String,
}

impl File {
    pub(super) fn read(path: &Path) -> Result<Self> {
        Ok(Self {
            name: path.display().to_string(),
            text: text::read_up_to(path, MAX_MIB)?,
        })
    }

    pub(super) fn name(&self) -> &str {
        &self.name
    }

    pub(super) fn parse(&self) -> Result<Document<'_>> {
        let mut lines = (1..).zip(self.text.lines());
        if let Some((number, _)) = lines.find(|(_, line)| line.starts_with("<<<<<<<")) {
            bail!(
                "{}: line {number}: a merge conflict is left in the file",
                self.name
            );
        }
        let parsed = Document::parse(&self.text).map_err(|cause| anyhow!(text::abridged(cause)));
        parsed.with_context(|| format!("{} is not well-formed XML", self.name))
    }
}

pub(super) fn elements<'a>(node: Node<'a, 'a>) -> impl Iterator<Item = Node<'a, 'a>> {
    node.children().filter(Node::is_element)
}

/// The values in or below one element. It remembers which were asked for, so that none is dropped
/// in silence.
pub(super) struct Values<'a> {
    file: &'a str,
    element: Node<'a, 'a>,
    by_tag: BTreeMap<&'a str, (Node<'a, 'a>, Cell<bool>)>,
}

impl<'a> Values<'a> {
    /// As in MQSim, the last of a repeated tag counts.
    pub(super) fn of(file: &'a str, element: Node<'a, 'a>) -> Self {
        let is_leaf = |node: &Node| node.is_element() && node.first_element_child().is_none();
        let leaves = element.descendants().skip(1).filter(is_leaf);
        let entry = |node: Node<'a, 'a>| (node.tag_name().name(), (node, Cell::new(false)));
        Self {
            file,
            element,
            by_tag: leaves.map(entry).collect(),
        }
    }

    /// An error at the tag's line, or else at the element's.
    pub(super) fn error(&self, tag: &str, cause: impl Display) -> anyhow::Error {
        let node = self.by_tag.get(tag).map_or(self.element, |entry| entry.0);
        let line = node.document().text_pos_at(node.range().start).row;
        anyhow!("{}: line {line}: {tag}: {cause}", self.file)
    }

    pub(super) fn text(&self, tag: &str) -> Option<String> {
        let (node, is_read) = self.by_tag.get(tag)?;
        is_read.set(true);
        let pieces = node.children().filter(Node::is_text);
        let text: String = pieces.filter_map(|piece| piece.text()).collect();
        Some(text.trim().to_owned())
    }

    /// Without a default, the tag must be there.
    pub(super) fn number<T: FromStr + PartialOrd + Display>(
        &self,
        tag: &str,
        range: RangeInclusive<T>,
        default: impl Into<Option<T>>,
    ) -> Result<T> {
        let Some(text) = self.text(tag) else {
            return default
                .into()
                .ok_or_else(|| self.error(tag, "it is missing"));
        };
        let number = text.parse().ok().filter(|number| range.contains(number));
        number.ok_or_else(|| {
            let (least, most, text) = (range.start(), range.end(), excerpt(&text));
            self.error(
                tag,
                format!("expected a number from {least} to {most}, not {text}"),
            )
        })
    }

    /// One of `words`, which spaces separate. The first is the default.
    pub(super) fn word(&self, tag: &str, words: &'static str) -> Result<&'static str> {
        let text = self.text(tag);
        let is_it = |word: &&str| text.as_ref().is_none_or(|it| it.eq_ignore_ascii_case(word));
        words.split(' ').find(is_it).ok_or_else(|| {
            let (words, text) = (words.replace(' ', ", "), excerpt(&text.unwrap_or_default()));
            self.error(tag, format!("expected one of {words}, not {text}"))
        })
    }

    pub(super) fn switch(&self, tag: &str, default: bool) -> Result<bool> {
        Ok(self.word(tag, if default { "true false" } else { "false true" })? == "true")
    }

    /// Numbers below `count`, with commas between them. All of them if the tag is left out.
    pub(super) fn numbers(&self, tag: &str, count: u32) -> Result<Vec<u32>> {
        let Some(text) = self.text(tag) else {
            return Ok((0..count).collect());
        };
        let number = |it: &str| it.trim().parse().ok().filter(|&number| number < count);
        let numbers: Option<Vec<u32>> = text.split_terminator(',').map(number).collect();
        let mut numbers = numbers.unwrap_or_default();
        numbers.sort_unstable();
        numbers.dedup();
        let cause = format!("expected some of 0 to {}, with commas", count - 1);
        ensure!(!numbers.is_empty(), self.error(tag, cause));
        Ok(numbers)
    }

    /// Marks tags that spaces separate as read, and returns those that are there.
    pub(super) fn pass_over(&self, tags: &'static str) -> Vec<&'static str> {
        let tags = tags.split_whitespace();
        tags.filter(|tag| self.text(tag).is_some()).collect()
    }

    pub(super) fn note_unread(&self, notes: &mut Notes) {
        for (tag, _) in self.by_tag.iter().filter(|(_, entry)| !entry.1.get()) {
            notes.add(
                &excerpt(tag),
                "MQSim has no such setting here, so it is ignored",
            );
        }
    }
}
