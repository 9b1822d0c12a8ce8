// SPDX-License-Identifier: GPL-2.0 OR MIT

//! The files in `queue/iosched/`.

use sched_core::{counter, tunable, Attribute};

use crate::policy::MqFlashFq;
use crate::settings::{show_cpu_weights, store_cpu_weight};

pub(crate) const ATTRIBUTES: &[Attribute<MqFlashFq>] = &[
    tunable!(c"isolate", settings.isolate),
    tunable!(c"observe", settings.observe),
    tunable!(c"base_batch", settings.base_batch),
    tunable!(c"idle_timeout_us", settings.idle_timeout_us),
    tunable!(c"timer_period_us", settings.timer_period_us),
    tunable!(c"max_lag", settings.max_lag),
    tunable!(c"max_wait_ms", settings.max_wait_ms),
    tunable!(c"min_gain_percent", settings.min_gain_percent),
    tunable!(c"fixed_depth", settings.fixed_depth),
    tunable!(c"read_weight", settings.read_weight),
    tunable!(c"write_weight", settings.write_weight),
    Attribute {
        name: c"read_cost",
        show: |policy, _, out| policy.settings.read_cost.show(out),
        store: Some(|policy, _, text| policy.settings.read_cost.store(text)),
    },
    Attribute {
        name: c"write_cost",
        show: |policy, _, out| policy.settings.write_cost.show(out),
        store: Some(|policy, _, text| policy.settings.write_cost.store(text)),
    },
    Attribute {
        name: c"flow",
        show: |policy, _, out| policy.settings.show_flow(out),
        store: Some(|policy, _, text| policy.settings.store_flow(text)),
    },
    Attribute {
        name: c"cpu_weight",
        show: |_, flows, out| show_cpu_weights(flows, out),
        store: Some(|_, flows, text| store_cpu_weight(flows, text)),
    },
    Attribute {
        name: c"depth",
        show: |policy, _, out| match policy.settings.by_cost() {
            true => write!(out, "{}", policy.paper.depth.get()),
            false => write!(out, "{}", policy.promise.depth.get()),
        },
        store: None,
    },
    Attribute {
        name: c"in_flight",
        show: |policy, flows, out| match policy.settings.by_cost() {
            true => write!(out, "{}", policy.paper.load.in_flight.get()),
            false => write!(out, "{}", flows.totals().0),
        },
        store: None,
    },
    Attribute {
        name: c"completed",
        show: |_, flows, out| write!(out, "{}", flows.totals().1),
        store: None,
    },
    counter!(c"rounds", paper.rounds.opened),
    counter!(c"surveys", promise.surveys),
    counter!(c"timer_ticks", timer_ticks),
];
