//! The C and C++ interfaces, and glibc's edge cases.

use crate::build::linked_program;
use crate::run::{COMPACT, DEBUG, DEFAULT, FAST, GLIBC, GLIBC_AND_PROFILES, PROFILES, STRICT};

cases! { "abi.c" on [GLIBC, FAST, DEFAULT, STRICT, COMPACT, DEBUG];
    blocks_are_aligned_and_apart,
    zero_sizes_give_distinct_blocks,
    null_is_accepted,
    realloc_to_zero_returns_null,
    every_alignment_is_honoured,
    posix_memalign_rejects_bad_alignments,
    memalign_rounds_its_alignment_up,
    valloc_and_pvalloc_give_pages,
    usable_size_can_be_used,
    free_keeps_errno,
    realloc_keeps_contents_between_any_sizes,
    calloc_is_zero_in_used_memory,
    blocks_from_libc_can_be_resized_and_freed,
    mixed_calls_keep_contents,
}

cases! { "abi.c" on [GLIBC, FAST, DEFAULT, STRICT, COMPACT];
    impossible_sizes_give_enomem,
    failed_realloc_keeps_the_block,
    overflowing_products_give_enomem,
}

#[test]
fn debugging_reports_negative_sizes_and_fails_them_alike() {
    for case in [
        "impossible_sizes_give_enomem",
        "failed_realloc_keeps_the_block",
        "overflowing_products_give_enomem",
    ] {
        let outcome = crate::build::program("abi.c").case(case).on(DEBUG);
        assert!(outcome.status.success() && outcome.stderr.contains("negative size"), "{outcome}");
    }
}

cases! { "operators.cc" on [GLIBC, FAST, DEFAULT, STRICT, COMPACT, DEBUG];
    every_operator_pairs_with_its_own,
    deleting_null_does_nothing,
    failure_throws_or_gives_null,
    the_handler_is_called_until_it_gives_up,
    the_handler_may_throw,
    containers_and_classes_work_across_threads,
}

cases! { "replaced_operators.cc" on GLIBC_AND_PROFILES;
    the_other_operators_call_the_replacements,
    nothrow_forms_catch_what_a_replacement_throws,
}

#[test]
fn the_functions_of_the_header_work() {
    for case in [
        "libc_allocates_from_riffle",
        "prefixed_functions_share_the_heap",
        "every_way_to_free_lowers_live_bytes",
        "statistics_follow_the_heap",
    ] {
        linked_program("extensions.c", &[]).case(case).passes_on(PROFILES);
    }
}

#[test]
fn the_version_is_the_packages() {
    let run = linked_program("extensions.c", &[]).case("print_version");
    assert_eq!(run.on(DEFAULT).passes(), env!("CARGO_PKG_VERSION"));
}

#[test]
fn every_way_to_allocate_tells_its_callers_apart() {
    let run = linked_program("callers.cc", &[]).case("list_the_ways_whose_callers_all_mix");
    assert_eq!(run.on(DEFAULT).passes(), "");
    assert_eq!(run.on(FAST).passes().lines().count(), 20, "one partition holds them all");
}

#[test]
fn aligned_alloc_refuses_what_this_glibc_refuses() {
    let run = crate::build::program("abi.c").case("print_which_alignments_are_refused");
    run.matches_glibc_on([crate::run::DEFAULT]);
}
