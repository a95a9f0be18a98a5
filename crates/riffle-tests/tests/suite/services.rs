//! What waits in caches and quarantines stays small, however many threads and call sites there are.

use crate::build::program;
use crate::run::{Allocator, DEFAULT, FAST, STRICT};

#[track_caller]
fn adds_at_most(case: &str, mib: [i64; 3]) {
    for (profile, bound) in [FAST, DEFAULT, STRICT].into_iter().zip(mib) {
        let outcome = program("services.c").case(case).on(profile);
        assert!(outcome.numbers()[0] <= bound, "{outcome}");
    }
}

#[test]
fn one_worker_holds_a_few_mib() {
    adds_at_most("workers 1 16 20000", [1, 4, 24]);
}

#[test]
fn idle_workers_hold_no_more_than_the_budget() {
    adds_at_most("workers_in_turn 8 16 3000", [8, 22, 50]);
    adds_at_most("workers_in_turn 200 16 500", [40, 45, 190]);
}

#[test]
fn workers_that_take_turns_share_what_larger_blocks_hold() {
    adds_at_most("workers_in_turn 32 4096 300", [8, 14, 60]);
}

/// It takes 180,000 pages in all. The layout is random, and so is how well they fit.
#[test]
fn memory_that_a_scan_has_freed_is_kept_for_its_turn() {
    let run = program("services.c").case("steady_worker 4096 2000");
    let faults = |_| run.on(Allocator::Riffle("profile=strict,keep=16M")).numbers()[0];
    let least = (0..3).map(faults).min().unwrap();
    assert!(least < 8000, "{least}");
}

#[test]
fn workers_that_have_exited_leave_little() {
    for profile in [FAST, DEFAULT] {
        let outcome = program("services.c").case("workers 40 16 500").on(profile);
        assert!(outcome.numbers()[1] <= 16, "{outcome}");
    }
}

#[test]
fn the_ends_of_the_options_ranges_serve() {
    let ends =
        ["shuffle=2,delay=1", "shuffle=4096,delay=4096", "shuffle=4096,delay=1,partitions=1"];
    program("services.c").case("workers 3 16 1000").passes_on(ends.map(Allocator::Riffle));
}
