//! Faults outside guarded blocks, which `profile=debug` reports if they kill.

use std::os::unix::process::ExitStatusExt;

use crate::build::{program, setting};
use crate::run::{Allocator, DEBUG, DEFAULT, GLIBC, Run};

fn case(words: impl AsRef<str>) -> Run {
    program("fatal_faults.c").case(words)
}

/// Each with the phrases of its first line.
fn faults() -> Vec<(&'static str, [&'static str; 2])> {
    let mut faults = vec![
        ("write", ["in a write: SIGSEGV at 0x0", "null pointer"]),
        ("read", ["in a read: SIGSEGV at 0x10000", "not mapped"]),
        ("protected", ["in a write: SIGSEGV", "protected"]),
        ("jump", ["in a jump: SIGSEGV at 0x10000", "not mapped"]),
        ("file", ["in a read: SIGBUS", "mapped file"]),
        ("instruction", ["in an instruction: SIGILL", "a trap"]),
    ];
    // Elsewhere a division by zero gives a result.
    if cfg!(target_arch = "x86_64") && setting("RIFFLE_TEST_TARGET", "").is_empty() {
        faults.push(("division", ["in arithmetic: SIGFPE", "division by zero"]));
    }
    faults
}

#[test]
fn a_fault_that_kills_is_reported_and_keeps_its_signal() {
    for (fault, [act, cause]) in faults() {
        for way in ["unhandled", "no_longer_handled"] {
            let run = case(format!("{way} {fault}"));
            let outcome = run.on(DEBUG);
            outcome.says(&[&format!("riffle: fatal fault {act}"), cause]);
            let first_frame = outcome.stderr.lines().find(|line| line.contains(" #0 "));
            assert!(first_frame.is_some_and(|it| it.contains("fatal_faults.c")), "{outcome}");
            assert_eq!(outcome.status.signal(), run.on(GLIBC).status.signal(), "{outcome}");
        }
    }
}

#[test]
fn a_stack_overflow_is_reported_on_a_signal_stack() {
    let outcome = case("unhandled recursion").on(DEBUG);
    outcome.says(&["fatal fault in a ", "a stack overflow"]);
    assert!(outcome.faulted() && outcome.stderr.contains(" #5 "), "{outcome}");
}

#[test]
fn a_fault_is_reported_if_its_handler_dies_of_it() {
    for when in ["at_once", "on_return"] {
        let outcome = case(format!("raised_again {when}")).on(DEBUG);
        outcome.says(&["fatal fault in a write: SIGSEGV at 0x0"]);
        assert!(outcome.faulted(), "{outcome}");
    }
    let outcome = case("raised_later").on(DEBUG);
    assert!(outcome.faulted() && outcome.stderr.is_empty(), "{outcome}");
}

#[test]
fn a_fault_that_is_handled_is_not_reported() {
    for (fault, _) in faults() {
        case(format!("handled {fault}")).passes_on([GLIBC, DEBUG]);
    }
}

#[test]
fn a_signal_that_is_sent_kills_in_silence() {
    for signal in [4, 7, 8, 11] {
        let outcome = case(format!("sent {signal}")).on(DEBUG);
        assert!(outcome.status.signal() == Some(signal) && outcome.stderr.is_empty(), "{outcome}");
    }
}

#[test]
fn other_profiles_report_no_fault() {
    for allocator in [DEFAULT, Allocator::Riffle("sample=1")] {
        for fault in ["write", "file"] {
            let outcome = case(format!("unhandled {fault}")).on(allocator);
            assert!(outcome.status.signal().is_some() && outcome.stderr.is_empty(), "{outcome}");
        }
    }
}
