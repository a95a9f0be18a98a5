//! The option `scan`: no freed block is reused while the program points to it.

use crate::build::{Program, archive, linked_program, program_with};
use crate::run::{Allocator, DEFAULT, FAST, MIB, Run, STRICT};

const DEFAULT_SCANNING: Allocator = Allocator::Riffle("scan=1");
const FAST_SCANNING: Allocator = Allocator::Riffle("profile=fast,scan=1");
pub const SCANNING: [Allocator; 3] = [STRICT, DEFAULT_SCANNING, FAST_SCANNING];
pub const STRICT_WITHOUT: Allocator = Allocator::Riffle("profile=strict,scan=0");

pub const SMALL: usize = 1000;
pub const LARGE: usize = 70_000;
/// Short enough for its mapping to be kept for reuse.
const HUGE: usize = MIB;
const SIZES: [usize; 3] = [SMALL, LARGE, HUGE];

const BLOCKS: [&str; 3] = ["small", "large", "huge"];
const DATA: [&str; 3] = ["global", "thread_local", "other_thread_local"];
const STACKS: [&str; 2] = ["stack", "other_stack"];
const REGISTERS: [&str; 3] = ["first_register", "second_register", "third_register"];
const MAPPINGS: [&str; 2] = ["mapping", "read_only"];

/// The block waits while the pointer is there, and no longer, which shows that nothing else held it.
const HELD: &str = "kept\nreused\n";
const NOT_HELD: &str = "reused\n";

fn shared() -> Program {
    linked_program("scan.c", &[])
}

fn archived() -> [Program; 2] {
    [program_with("scan.c", &[&archive()]), program_with("scan.c", &["-static", &archive()])]
}

fn dangling(program: &Program, place: &str, size: usize, conditions: &str) -> Run {
    program.case(format!("dangling {place} {size} 0 free {conditions}"))
}

#[track_caller]
pub fn expect(run: &Run, allocator: Allocator, verdict: &str) {
    let outcome = run.on(allocator);
    assert!(outcome.passes() == verdict, "expected {verdict:?}: {outcome}");
}

#[track_caller]
fn expect_in_archive(run: Run, options: &str, verdict: &str) {
    expect(&run.env("RIFFLE_OPTIONS", options), Allocator::Own, verdict);
}

/// Each profile meets each kind of pointer, and so does each size.
fn pointers_count_in(places: &[&str]) {
    for (first, place) in places.iter().enumerate() {
        for (second, size) in SIZES.into_iter().enumerate() {
            for (third, allocator) in SCANNING.into_iter().enumerate() {
                let offset = [0, size / 3, size][(first + second + third) % 3];
                let run = shared().case(format!("dangling {place} {size} {offset} free"));
                expect(&run, allocator, HELD);
            }
        }
    }
}

#[test]
fn pointers_count_in_live_blocks() {
    pointers_count_in(&BLOCKS);
}

#[test]
fn pointers_count_in_global_and_thread_local_data() {
    pointers_count_in(&DATA);
}

#[test]
fn pointers_count_on_every_stack() {
    pointers_count_in(&STACKS);
}

#[test]
fn pointers_count_in_the_callers_registers() {
    pointers_count_in(&REGISTERS);
}

#[test]
fn pointers_count_in_the_programs_own_mappings() {
    pointers_count_in(&MAPPINGS);
}

#[test]
fn without_the_option_no_pointer_counts() {
    for size in SIZES {
        for allocator in [STRICT_WITHOUT, DEFAULT, FAST] {
            expect(&dangling(&shared(), "global", size, ""), allocator, NOT_HELD);
        }
    }
}

#[test]
fn what_realloc_leaves_behind_waits() {
    for (size, offset, how) in
        [(SMALL, 0, "grow"), (SMALL, 500, "shrink"), (LARGE, 0, "grow"), (LARGE, 40_000, "shrink")]
    {
        let run = shared().case(format!("dangling global {size} {offset} {how}"));
        SCANNING.into_iter().for_each(|allocator| expect(&run, allocator, HELD));
        expect(&run, STRICT_WITHOUT, NOT_HELD);
    }
}

#[test]
fn a_forked_child_scans_its_own_memory() {
    for (place, size) in [("large", SMALL), ("mapping", LARGE), ("stack", HUGE)] {
        for conditions in ["forked", "threads scanned forked"] {
            expect(&dangling(&shared(), place, size, conditions), STRICT, HELD);
        }
    }
}

#[test]
fn the_archive_scans() {
    let places = ["small", "huge", "global", "thread_local", "other_stack", "mapping"];
    for program in archived() {
        for (place, size) in places.into_iter().zip(SIZES.into_iter().cycle()) {
            expect_in_archive(dangling(&program, place, size, ""), "profile=strict", HELD);
        }
        expect_in_archive(dangling(&program, "global", SMALL, ""), "", NOT_HELD);
    }
}

#[test]
fn a_table_that_realloc_moves_hides_no_pointer() {
    let run = shared().case("moving_tables");
    expect(&run, STRICT, "kept\n");
    expect(&run, FAST_SCANNING, "kept\n");
    expect(&run, STRICT_WITHOUT, NOT_HELD);
}

/// More partitions have shorter windows, which come round sooner.
#[test]
fn unmapped_addresses_wait_when_the_window_comes_round() {
    for how in ["free", "grow"] {
        let run = shared().case(format!("window {how}"));
        expect(&run, STRICT, HELD);
        expect(&run, Allocator::Riffle("partitions=64,scan=1"), HELD);
        expect(&run, Allocator::Riffle("partitions=64"), NOT_HELD);
    }
}

#[test]
fn scans_go_on_without_a_free_descriptor() {
    for place in ["small", "large", "global", "thread_local", "stack"] {
        for conditions in ["no_descriptors", "threads scanned no_descriptors"] {
            expect(&dangling(&shared(), place, SMALL, conditions), STRICT, HELD);
        }
    }
}

#[test]
fn a_process_that_is_not_dumpable_keeps_all_its_roots() {
    for place in [&BLOCKS[..], &DATA, &STACKS, &MAPPINGS].concat() {
        expect(&dangling(&shared(), place, SMALL, "undumpable"), STRICT, HELD);
    }
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_cycle_counter_may_be_forbidden() {
    for conditions in ["no_counter", "scanned no_counter prctl_filter"] {
        expect(&dangling(&shared(), "small", SMALL, conditions), STRICT, HELD);
    }
}

#[test]
fn a_fatal_filter_is_obeyed_and_small_blocks_are_still_read() {
    for filter in ["prctl_filter", "seccomp_filter"] {
        for (before, size) in [("", SMALL), ("scanned", LARGE), ("threads scanned", SMALL)] {
            let conditions = format!("{before} {filter}");
            expect(&dangling(&shared(), "small", size, &conditions), STRICT, HELD);
            for program in archived() {
                let run = dangling(&program, "small", size, &conditions);
                expect_in_archive(run, "profile=strict", HELD);
            }
        }
    }
}

#[test]
fn an_inherited_filter_hides_no_root() {
    for place in [&BLOCKS[..], &DATA, &STACKS, &REGISTERS[..1], &MAPPINGS].concat() {
        let path = shared().path;
        let launcher = shared().case("under_an_inherited_filter");
        let run = launcher.args([&path, "dangling", place, "1000", "0", "free"]);
        expect(&run, STRICT, HELD);
    }
}

#[test]
fn a_write_to_a_pinned_block_is_reported() {
    for size in [SMALL, LARGE] {
        // Pages that have gone back to the OS are not checked.
        for allocator in ["profile=strict,keep=1G", "scan=1,keep=1G"].map(Allocator::Riffle) {
            let outcome = shared().case(format!("write_to_a_pinned_block {size}")).on(allocator);
            outcome.stops(&["write after free"]);
        }
    }
}

#[test]
fn a_write_to_a_purged_page_of_a_pinned_huge_block_is_reported() {
    let run = shared().case("write_to_a_purged_page_of_a_pinned_block");
    run.on(STRICT).stops(&["write after free", "300000"]);
}

#[test]
fn pinned_bytes_rise_and_fall() {
    for (size, count) in [(SMALL, 1000), (LARGE, 50), (HUGE, 8)] {
        shared().case(format!("pinned_bytes_rise_and_fall {size} {count}")).passes_on(SCANNING);
    }
}

#[test]
fn the_figures_are_zero_only_without_the_option() {
    let run = shared().case("figures");
    for allocator in SCANNING {
        let figures = run.on(allocator).numbers();
        assert!(matches!(figures[..], [(3..), (1..), (1000..)]), "{figures:?} on {allocator:?}");
    }
    for allocator in [STRICT_WITHOUT, DEFAULT, FAST] {
        assert_eq!(run.on(allocator).numbers(), [0; 3]);
    }
}
