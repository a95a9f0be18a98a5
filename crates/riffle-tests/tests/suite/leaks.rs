//! The option `leak_check`.

use crate::build::{self, program};
use crate::run::{Allocator, Run};

const DEBUG: &str = "profile=debug,leak_check";

/// What each report of a run says after "memory leak: ". The program's status must stay 0.
#[track_caller]
fn leaks_in(run: &Run, options: &str) -> Vec<String> {
    let outcome = run.on(Allocator::Riffle(options));
    assert!(outcome.status.success() && !outcome.stderr.contains("not looked for"), "{outcome}");
    let leaks = outcome.stderr.lines().filter_map(|it| it.strip_prefix("riffle: memory leak: "));
    leaks.map(String::from).collect()
}

fn leaks(case: &str, options: &str) -> Vec<String> {
    leaks_in(&program("leaks.c").case(case), options)
}

/// An emulator has its own memory among the program's, and no `ptrace`.
fn is_emulated() -> bool {
    !build::setting("RIFFLE_TEST_RUNNER", "").is_empty()
}

#[test]
fn old_copies_on_the_stack_hide_no_leak() {
    for size in [0, 1, 50_000, 3_000_000].into_iter().filter(|_| !is_emulated()) {
        let expected = format!("{size} bytes in 1 block, direct");
        assert_eq!(leaks(&format!("the_last_block {size}"), DEBUG), [expected]);
        assert_eq!(leaks("before_a_call_of_exit", DEBUG), ["10 bytes in 1 block, direct"]);
    }
    assert!(leaks("the_last_block 1", "profile=debug").is_empty());
}

#[test]
fn leaks_come_by_stack_and_kind_with_the_largest_first() {
    for options in ["", ",guard_exact", ",guard_front"].into_iter().filter(|_| !is_emulated()) {
        let expected = [
            "1000 bytes in 1 block, direct",
            "300 bytes in 3 blocks, direct",
            "172 bytes in 4 blocks, indirect",
            "43 bytes in 1 block, direct",
        ];
        assert_eq!(leaks("from_several_places", &format!("{DEBUG}{options}")), expected);
        let ring = ["32 bytes in 2 blocks, indirect", "16 bytes in 1 block, direct"];
        assert_eq!(leaks("a_ring", DEBUG), ring);
    }
}

#[test]
fn the_leaks_of_other_threads_are_found() {
    let cases = [
        "in_a_thread_that_has_ended",
        "in_a_thread_that_sleeps",
        "after_the_first_thread_has_ended",
    ];
    // Only glibc's stacks are known by their records.
    for case in cases.into_iter().filter(|_| !is_emulated() && cfg!(target_env = "gnu")) {
        assert_eq!(leaks(case, DEBUG), ["77 bytes in 1 block, direct"], "{case}");
    }
}

#[test]
fn what_is_still_reachable_is_no_leak() {
    let all = [DEBUG, "profile=debug,leak_check,guard_exact,guard_sizes=27", "leak_check"];
    for options in all.into_iter().chain(["profile=strict,leak_check"]).filter(|_| !is_emulated()) {
        for case in ["everywhere", "running_threads", "a_thread_that_a_fork_has_left_behind"] {
            assert_eq!(
                leaks(&format!("reachable_from_{case}"), options),
                [""; 0],
                "{case} {options}"
            );
        }
    }
}

#[test]
fn a_leak_without_a_stack_says_why() {
    let unguarded = "the budget or the range of sizes left them unguarded";
    let cases = [
        ("profile=debug,leak_check,guard_budget=1M", unguarded),
        ("leak_check", "only profile=debug keeps every stack"),
    ];
    for (options, why) in cases.into_iter().filter(|_| !is_emulated()) {
        let expected = format!("3000000 bytes in 1 block, direct, without a stack: {why}");
        assert_eq!(leaks("the_last_block 3000000", options), [expected]);
    }
}

#[test]
fn a_search_that_cannot_be_made_says_so() {
    let run = program("leaks.c").case("a_ring");
    let outcome = run.on(Allocator::Riffle("profile=compact,leak_check"));
    assert_eq!(outcome.stderr, "riffle: leaks were not looked for: that takes the main heap\n");
}
