// SPDX-License-Identifier: GPL-2.0

//! The `tabs` I/O scheduler.

use fairio::Registration;
use kernel::prelude::*;

module! {
    type: Module,
    name: "tabs",
    description: "Fair bandwidth for reads and FUA writes",
    license: "GPL v2",
    alias: ["tabs-iosched"],
}

#[pin_data]
struct Module {
    #[pin]
    elevator: Registration<tabs_sched::Tabs>,
}

impl kernel::InPlaceModule for Module {
    fn init(module: &'static ThisModule) -> impl PinInit<Self, Error> {
        try_pin_init!(Self {
            elevator <- Registration::new(module),
        })
    }
}
