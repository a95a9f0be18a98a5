//! How much memory waits for scans, and what happens when there is no more.

use crate::build::linked_program;
use crate::run::{Allocator, MIB, Run, STRICT};
use crate::scan::{LARGE, SCANNING, SMALL, expect};

const LIMITED: [Allocator; 2] =
    [Allocator::Riffle("profile=strict,limit=48M"), Allocator::Riffle("scan=1,limit=48M")];

fn case(words: impl AsRef<str>) -> Run {
    linked_program("scan_bounds.c", &[]).case(words)
}

#[test]
fn in_a_small_process_a_few_megabytes_wait() {
    for size in [SMALL, LARGE] {
        case(format!("share 0 {size}")).passes_on(SCANNING);
    }
}

#[test]
fn in_a_big_process_a_quarter_waits() {
    for size in [SMALL, LARGE] {
        case(format!("share {} {size}", 120 * MIB)).passes_on([STRICT]);
    }
}

#[test]
fn pages_of_pinned_blocks_go_back() {
    case("pages_of_pinned_blocks_go_back trim").passes_on(SCANNING);
    case("pages_of_pinned_blocks_go_back growth").passes_on(SCANNING);
}

#[test]
fn a_scan_comes_before_null() {
    for size in [SMALL, LARGE] {
        case(format!("a_scan_comes_before_null {size}")).passes_on(LIMITED);
    }
}

#[test]
fn filling_the_heap_does_not_get_at_a_pinned_block() {
    for size in [SMALL, LARGE] {
        let run = case(format!("one_pinned_block {size}"));
        LIMITED.into_iter().for_each(|allocator| expect(&run, allocator, "kept\n"));
        // Now and then the watched byte falls between the new blocks in every round.
        assert!((0..4).any(|_| run.on(Allocator::Riffle("limit=48M")).passes() == "reused\n"));
    }
}

#[test]
fn a_program_that_keeps_all_its_pointers_does_not_run_out() {
    for size in [SMALL, LARGE, MIB] {
        case(format!("all_pointers_are_kept {size}")).passes_on(LIMITED);
    }
}
