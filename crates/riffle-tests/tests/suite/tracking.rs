//! The option `track` changes nothing for the program. `misuse` also runs with it, and the command's
//! tests read what it records.

use crate::build::{program, setting};
use crate::run::{Allocator, TRACKING};

const RATES: [Allocator; 3] = [
    TRACKING,
    Allocator::Riffle("track=64K,sample=100"),
    Allocator::Riffle("track=16K,profile=strict"),
];

cases! { "defences.c" on RATES;
    freed_memory_is_wiped,
    what_realloc_gives_up_is_wiped,
}

cases! { "abi.c" on RATES;
    calloc_is_zero_in_used_memory,
    free_keeps_errno,
}

#[test]
fn only_memory_calls_are_made() {
    for case in ["only_memory_calls_are_made", "threads_and_children_make_only_memory_calls"] {
        program("sandbox.c").case(case).passes_on([TRACKING]);
    }
}

#[test]
fn a_filter_that_kills_for_a_stack_walk_ends_only_those() {
    program("sandbox.c").case("asking_whether_a_page_is_readable_kills").passes_on([TRACKING]);
}

#[test]
fn a_tracked_block_can_still_be_a_leak() {
    let outcome = program("leaks.c")
        .case("before_a_call_of_exit")
        .on(Allocator::Riffle("track=1,leak_check"));
    let is_emulated = !setting("RIFFLE_TEST_RUNNER", "").is_empty();
    assert!(
        is_emulated || outcome.stderr.contains("memory leak: 10 bytes in 1 block"),
        "{outcome}"
    );
}
