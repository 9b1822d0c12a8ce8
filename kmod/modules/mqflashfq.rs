// SPDX-License-Identifier: GPL-2.0

//! The `mqflashfq` I/O scheduler.

use fairio::Registration;
use kernel::prelude::*;

module! {
    type: Module,
    name: "mqflashfq",
    description: "Multi-queue start-time fair queueing for SSDs",
    license: "GPL v2",
    alias: ["mqflashfq-iosched"],
}

#[pin_data]
struct Module {
    #[pin]
    elevator: Registration<mqflashfq::MqFlashFq>,
}

impl kernel::InPlaceModule for Module {
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            elevator <- Registration::new(module),
        })
    }
}
