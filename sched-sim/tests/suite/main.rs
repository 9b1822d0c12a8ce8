// SPDX-License-Identifier: GPL-2.0 OR MIT

//! What every policy must do, and what every weighted one must.

mod properties;
mod shares;
mod threads;

/// Makes a module with one test for each generic function of the suite.
macro_rules! suite {
    ($name:ident: $policy:ty, $($module:ident::{$($test:ident),*}),*) => {
        mod $name {$($(
            #[test]
            fn $test() {
                crate::$module::$test::<$policy>();
            }
        )*)*}
    };
}

macro_rules! any_policy {
    ($name:ident: $policy:ty $(, $($more:tt)*)?) => {
        suite!($name: $policy,
            properties::{
                any_events_lose_and_repeat_nothing,
                no_tenant_starves_and_an_idle_disk_has_no_timer,
                settings_refuse_rubbish_and_change_nothing,
                a_lone_tenant_gets_the_whole_disk
            },
            threads::{threads_lose_and_repeat_nothing}
            $(, $($more)*)?
        );
    };
}

macro_rules! weighted_policy {
    ($name:ident: $policy:ty) => {
        any_policy!($name: $policy, shares::{
            shares_follow_weights,
            a_deep_queue_gains_nothing,
            bytes_follow_weights_whatever_the_size,
            fifty_children_get_their_parents_share,
            a_new_weight_applies_at_once,
            an_absent_tenant_earns_no_credit,
            stuck_requests_hold_up_no_one
        });
    };
}

weighted_policy!(for_mqflashfq: mqflashfq::MqFlashFq);
weighted_policy!(for_hbfq: hbfq::Hbfq);
weighted_policy!(for_acfq: acfq::Acfq);
any_policy!(for_tabs: tabs_sched::Tabs);
