// SPDX-License-Identifier: GPL-2.0

//! The `hbfq` I/O scheduler.

use fairio::Registration;
use kernel::prelude::*;

module! {
    type: Module,
    name: "hbfq",
    description: "Budget fair queueing with history",
    license: "GPL v2",
    alias: ["hbfq-iosched"],
}

#[pin_data]
struct Module {
    #[pin]
    elevator: Registration<hbfq::Hbfq>,
}

impl kernel::InPlaceModule for Module {
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            elevator <- Registration::new(module),
        })
    }
}
