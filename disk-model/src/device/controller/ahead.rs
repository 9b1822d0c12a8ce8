// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Read-ahead: while a flow reads in order, the controller fetches what comes next by itself.

use std::collections::VecDeque;
use std::ops::Range;

use rustc_hash::FxHashMap;

use super::{Active, Controller};
use crate::profile::Settings;
use crate::{Command, Op};

/// Bytes that have been asked of the flash.
struct Window {
    bytes: Range<u64>,
    /// The controller's own command, until they have come.
    fetch: Option<u32>,
}

#[derive(Default)]
struct Stream {
    /// Where the flow's last read ended.
    next: Option<u64>,
    /// Each begins where the one before it ends.
    windows: VecDeque<Window>,
}

pub(super) struct ReadAhead {
    window_bytes: u64,
    capacity_bytes: u64,
    /// By flow.
    streams: FxHashMap<u16, Stream>,
    /// By fetch under way, the host's commands that wait for it.
    waiting: FxHashMap<u32, Vec<u32>>,
}

impl ReadAhead {
    pub(super) fn new(settings: &Settings) -> Option<Self> {
        (settings.read_ahead.kib > 0).then(|| Self {
            window_bytes: u64::from(settings.read_ahead.kib) << 10,
            capacity_bytes: settings.capacity_bytes(),
            streams: FxHashMap::default(),
            waiting: FxHashMap::default(),
        })
    }

    pub(super) fn fetches(&self) -> usize {
        self.waiting.len()
    }

    /// If the windows hold all of a read, has it wait for those that are under way, and counts them.
    fn join(&mut self, id: u32, flow: u16, command: &Command) -> Option<u32> {
        let windows = &self.streams.get(&flow)?.windows;
        if command.offset < windows.front()?.bytes.start
            || command.end() > windows.back()?.bytes.end
        {
            return None;
        }
        let overlaps = |window: &&Window| {
            window.bytes.start < command.end() && command.offset < window.bytes.end
        };
        let mut count = 0;
        for fetch in windows
            .iter()
            .filter(overlaps)
            .filter_map(|window| window.fetch)
        {
            self.waiting.entry(fetch).or_default().push(id);
            count += 1;
        }
        Some(count)
    }

    /// Notes a read, and returns the next window if it is time for one. That will be command `id`.
    fn follow(&mut self, flow: u16, command: &Command, id: u32) -> Option<Command> {
        let (stream, end) = (self.streams.entry(flow).or_default(), command.end());
        let is_in_order = stream.next.replace(end) == Some(command.offset);
        // A larger read keeps the dies busy by itself.
        if !is_in_order || u64::from(command.bytes) > self.window_bytes {
            stream.windows.clear();
            return None;
        }
        stream.windows.retain(|window| window.bytes.end > end);
        let start = stream.windows.back().map_or(end, |window| window.bytes.end);
        let bytes = start..(start + self.window_bytes).min(self.capacity_bytes);
        if start - end >= self.window_bytes || bytes.is_empty() {
            return None;
        }
        let fetch = Command {
            op: Op::Read,
            offset: start,
            bytes: (bytes.end - start) as u32,
        };
        stream.windows.push_back(Window {
            bytes,
            fetch: Some(id),
        });
        self.waiting.insert(id, Vec::new());
        Some(fetch)
    }
}

impl Controller {
    pub(super) fn read_and_look_ahead(&mut self, id: u32, flow: u16, command: &Command) {
        match self
            .ahead
            .as_mut()
            .and_then(|ahead| ahead.join(id, flow, command))
        {
            Some(fetches) => {
                self.commands[id as usize].unfinished_parts = fetches + 1;
                self.part_done(id);
            }
            None => self.read(id, flow, command),
        }
        let id = self.commands.vacant_key() as u32;
        if let Some(fetch) = self
            .ahead
            .as_mut()
            .and_then(|ahead| ahead.follow(flow, command, id))
        {
            self.commands.insert(Active {
                queue: flow.into(),
                tag: 0,
                command: fetch,
                unfinished_parts: fetch.pages(self.unit_bytes).len() as u32,
                expected_at: None,
            });
            self.read(id, flow, &fetch);
        }
    }

    /// If a command that is done was the controller's own, ends it and what waited for it.
    pub(super) fn finish_fetch(&mut self, id: u32) -> bool {
        let Some(ahead) = &mut self.ahead else {
            return false;
        };
        let Some(waiting) = ahead.waiting.remove(&id) else {
            return false;
        };
        let flow = self.commands.remove(id as usize).queue as u16;
        for window in &mut ahead.streams.entry(flow).or_default().windows {
            window.fetch.take_if(|fetch| *fetch == id);
        }
        waiting.into_iter().for_each(|host| self.part_done(host));
        true
    }
}
