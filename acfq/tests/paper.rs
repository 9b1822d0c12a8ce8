// SPDX-License-Identifier: GPL-2.0 OR MIT

//! Section IV-B of the paper.

use acfq::Acfq;
use sched_core::{Kind, Operation};
use sched_sim::Stepper;

const READ: Kind = Kind::new(Operation::Read);

#[test]
fn slices_follow_weights_and_the_least_virtual_time_goes_next() {
    let mut test = Stepper::<Acfq>::new(&[100, 300], &[("slice_sectors", "32")]);
    test.submit('a', 50, READ, 4);
    test.submit('b', 50, READ, 4);
    // After each round the two are level, and either may go first.
    for _ in 0..5 {
        assert!(["aabbbbbb", "bbbbbbaa"].contains(&test.dispatch(8).as_str()));
    }
}

#[test]
fn service_is_counted_in_sectors() {
    let mut test = Stepper::<Acfq>::new(&[100, 100], &[("slice_sectors", "64")]);
    test.submit('a', 50, READ, 32);
    test.submit('b', 50, READ, 4);
    assert_eq!(test.dispatch(18), "abbbbbbbbabbbbbbbb");
}

/// `a` has dispatched every 320 µs, and has just completed all it had. `b` is waiting.
fn anticipating() -> Stepper<Acfq> {
    let mut test = Stepper::new(&[100, 100], &[]);
    test.submit('a', 1, READ, 4);
    test.submit('b', 1, READ, 4);
    for _ in 0..5 {
        assert_eq!(test.dispatch(9), "a");
        test.wait(300);
        assert_eq!(
            test.dispatch(9),
            "",
            "a flow with a request in flight is not idle"
        );
        test.complete();
        test.wait(20);
        test.submit('a', 1, READ, 4);
    }
    assert_eq!(test.dispatch(9), "a");
    test.complete();
    test
}

#[test]
fn line_9_keeps_the_queue_while_the_wait_is_below_its_average() {
    let mut test = anticipating();
    test.wait(319);
    assert_eq!(test.dispatch(9), "");
    test.submit('a', 1, READ, 4);
    assert_eq!(test.dispatch(9), "a");
}

#[test]
fn line_7_switches_when_the_wait_reaches_its_average() {
    let mut test = anticipating();
    test.wait(320);
    assert_eq!(test.dispatch(9), "b");
    assert_eq!(test.get("turns_idle"), "1");
}

#[test]
fn writeback_is_not_anticipated() {
    let mut test = Stepper::<Acfq>::new(&[100, 100], &[]);
    test.submit(
        'a',
        2,
        Kind {
            sync: false,
            ..Kind::new(Operation::Write)
        },
        4,
    );
    test.submit('b', 1, READ, 4);
    assert_eq!(test.dispatch(9), "aab");
}

#[test]
fn no_one_is_waited_for_once_the_waiting_requests_hold_all_the_tags() {
    let mut test = anticipating();
    assert_eq!(test.dispatch(9), "");
    test.scheduler.set_out_of_tags(true);
    assert_eq!(test.dispatch(9), "b");
}
