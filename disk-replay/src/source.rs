// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Where a flow's requests come from.

use io_readers::job::{Generator, Planned};

use crate::error::Result;
use crate::Nanos;

pub(super) trait Source {
    /// Called once, when the flow may begin. Requests before the time returned are not measured.
    fn start(&mut self, now: Nanos) -> Nanos {
        now
    }

    /// Asked at `now` whenever the flow has room for a request, until it answers `None`.
    fn next(&mut self, now: Nanos) -> Result<Option<Planned>>;
}

impl Source for Generator<'_> {
    fn start(&mut self, now: Nanos) -> Nanos {
        Generator::start(self, now)
    }

    fn next(&mut self, now: Nanos) -> Result<Option<Planned>> {
        Ok(Generator::next(self, now))
    }
}
