// SPDX-License-Identifier: GPL-2.0

//! The `acfq` I/O scheduler.

use fairio::Registration;
use kernel::prelude::*;

module! {
    type: Module,
    name: "acfq",
    description: "Sector-based fair queueing with anticipation",
    license: "GPL v2",
    alias: ["acfq-iosched"],
}

#[pin_data]
struct Module {
    #[pin]
    elevator: Registration<acfq::Acfq>,
}

impl kernel::InPlaceModule for Module {
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            elevator <- Registration::new(module),
        })
    }
}
