//! What huge blocks cost and leave behind, and what the kernel and glibc's manual promise.

use crate::build::program;
use crate::run::{
    Allocator, DEFAULT, FAST, GLIBC, GLIBC_AND_PROFILES, KIB, MIB, PROFILES, STRICT, WIPING,
};

cases! { "huge.c" on PROFILES;
    a_barely_used_block_touches_few_pages,
    a_filled_block_is_not_faulted_in_again,
    nor_is_one_that_is_partly_filled,
    nor_is_one_that_is_filled_with_zeroes,
    an_aligned_block_strands_no_mapping,
    a_growing_block_keeps_its_guard,
    a_block_that_grows_by_half_moves_at_every_other_step,
    nor_are_vectors_of_zeroes,
    nor_is_one_with_gaps_between_its_rows,
    only_a_block_that_asks_gets_new_huge_pages,
    the_cycle_counter_may_be_forbidden,
    a_block_costs_three_mappings_whatever_came_before,
    a_buffer_that_grows_in_steps_is_not_copied,
    neither_side_of_a_fork_copies_what_it_frees,
    a_block_may_be_freed_with_pages_that_fault,
    only_frees_end_a_wait,
    ever_longer_blocks_without_mappings_leave_little,
    a_freed_block_that_was_filled_faults,
    a_runaway_overflow_meets_a_guard_within_two_pages,
    an_interrupted_move_leaves_no_hole,
    a_block_over_the_programs_threshold_is_unmapped,
}

cases! { "huge.c" on WIPING;
    nothing_reaches_the_next_owner,
}

cases! { "huge.c" on [DEFAULT, STRICT];
    nor_is_a_buffer_that_zeroes_are_read_into,
}

#[test]
fn a_freed_block_faults_or_reads_as_zeroes_as_the_manual_says() {
    for (profile, most_waiting) in [(DEFAULT, 107 * KIB), (STRICT, 32 * KIB)] {
        for (place, size, written, faults) in [
            ("head", 32 * MIB, 0, true),
            ("head", 8 * MIB, most_waiting - 12 * KIB, false),
            ("head", 8 * MIB, most_waiting + 12 * KIB, true),
            ("tail", 8 * MIB, most_waiting + 12 * KIB, true),
            ("zeroes", 8 * MIB, most_waiting + 12 * KIB, true),
            ("middle", 8 * MIB, 512 * KIB, false),
            ("forked", MIB, 0, true),
        ] {
            let case = format!("is_readable_when_freed {place} {size} {written}");
            let outcome = program("huge.c").case(case).on(profile);
            assert_eq!(outcome.numbers(), [i64::from(!faults)], "{outcome}");
        }
    }
}

cases! { "huge.c" on GLIBC_AND_PROFILES;
    mmap_max_bounds_the_mappings,
    #[ignore = "needs root, to lock more than RLIMIT_MEMLOCK"]
    locking_faults_everything_in,
    #[ignore = "needs root, to lock more than RLIMIT_MEMLOCK"]
    locked_blocks_do_not_wait_in_quarantine,
}

// strict's quarantine needs a larger reserve, and glibc gives a new thread an arena of its own.
cases! { "huge.c" on [FAST, DEFAULT];
    the_real_time_recipe_takes_no_faults,
    a_reserve_serves_other_threads,
}

#[test]
fn huge_pages_come_when_asked_for() {
    let run = program("huge.c").case("huge_pages_come_when_asked_for");
    // With its threshold fixed, glibc shows what the kernel grants a new mapping.
    let granted = run.clone().env("MALLOC_MMAP_THRESHOLD_", "131072").on(GLIBC).numbers()[0];
    for profile in PROFILES {
        assert!(run.on(profile).numbers()[0] >= granted);
    }
}

#[test]
fn a_gibibyte_of_heap_is_readable_as_listed() {
    for size in [50 * KIB, 130 * KIB, MIB] {
        let case = format!("a_gibibyte_of_heap_is_readable_as_listed {size}");
        program("huge.c").case(case).passes_on([DEFAULT]);
    }
}

#[test]
fn no_size_or_alignment_uses_up_the_mappings() {
    for (size, alignment) in [(100, 2 * MIB), (600 * KIB, 16)] {
        let case = format!("more_blocks_than_there_may_be_mappings {size} {alignment}");
        program("huge.c").case(case).passes_on([DEFAULT]);
    }
}

#[test]
fn a_commit_limit_is_filled() {
    for size in [4200, 30_000, 120 * KIB, 129 * KIB, 513 * KIB, MIB, 5 * MIB] {
        let run = program("huge.c").case(format!("share_of_a_commit_limit {size}"));
        let outcome = run.on(DEFAULT);
        assert!(outcome.numbers()[0] >= 85, "{outcome}");
    }
}

/// With scans, the pointer that wrote pins the block, and the write is reported.
#[test]
fn a_write_to_the_middle_of_a_freed_block_is_dropped() {
    let run = program("huge.c").case("a_write_to_the_middle_of_a_freed_block_is_dropped");
    run.passes_on([FAST, DEFAULT, Allocator::Riffle("profile=strict,scan=0")]);
}
