//! System calls that would fail with `EFAULT` on a guarded block, under `profile=debug`.

use crate::build::{program, program_with};
use crate::run::{Allocator, DEBUG, GLIBC, Run};

const CALLS: &str = "poll ppoll select epoll_wait access open openat fopen stat lstat fstat fstatat \
    unlink mkdir rename chdir readlink execve execv posix_spawn pipe nanosleep getrandom connect \
    bind accept getsockopt setsockopt ioctl read readv writev recvmsg";

cases! { "system_calls.c" on [GLIBC, DEBUG];
    a_function_has_one_address,
    arguments_and_errors_pass,
    a_wait_can_be_cancelled,
}

fn case(words: impl AsRef<str>) -> Run {
    program("system_calls.c").case(words)
}

#[test]
fn a_freed_block_is_reported_with_its_history() {
    for name in CALLS.split(' ') {
        let outcome = case(format!("stale {name}")).on(DEBUG);
        outcome.stops(&["use after free in ", &format!("{name}: "), "of freed block"]);
        assert!(outcome.stderr.contains("freed by") && outcome.stderr.contains("allocated by"));
    }
}

#[test]
fn a_block_that_is_too_short_is_reported() {
    case("too_short poll").on(DEBUG).stops(&["heap overflow in poll: write of 32 bytes"]);
    case("too_short stat").on(DEBUG).stops(&["heap overflow in ", "of 16 bytes"]);
    case("too_short access").on(DEBUG).stops(&["over-read in access: read of at least 17 bytes"]);
}

#[test]
fn memory_that_is_foreign_or_protected_just_fails() {
    for name in CALLS.split(' ') {
        case(format!("foreign {name}")).passes_on([GLIBC, DEBUG]);
        case(format!("protected {name}")).passes_on([DEBUG]);
    }
}

#[test]
fn every_way_of_binding_is_covered() {
    case("stale in_data").on(DEBUG).stops(&["use after free in access: "]);
    case("stale looked_up").on(DEBUG).stops(&["use after free in rmdir: "]);
    let flags = ["-Wl,-z,now", "-fno-plt", "-D_FILE_OFFSET_BITS=64"];
    let bound_at_once = program_with("system_calls.c", &flags);
    bound_at_once.case("stale open").on(DEBUG).stops(&["use after free in open: "]);
}

#[test]
fn a_trial_gets_the_error() {
    let outcome = case("stale poll").on(Allocator::Riffle("profile=debug,on_mistake=report"));
    outcome.says(&["use after free in poll: "]);
    assert!(outcome.status.success(), "{outcome}");
}
