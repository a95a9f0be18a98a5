//! Limits on address space, committed and locked memory, mappings and core dumps.

use crate::build::program;
use crate::run::{DEFAULT, FAST, GLIBC, GLIBC_AND_PROFILES, KIB, MIB, PROFILES, WIPING};

cases! { "limits.c" on GLIBC_AND_PROFILES;
    address_space_lowered_later,
    address_space_lowered_below_what_is_mapped,
    partly_locked_blocks_are_resized_and_freed,
    the_program_has_used_most_mappings,
    addresses_of_39_bits,
    a_core_dump_would_be_small,
}

cases! { "limits.c" on PROFILES;
    little_address_space_is_reserved,
    one_threads_free_memory_serves_another_at_the_limit,
}

cases! { "limits.c" on WIPING;
    locked_blocks_are_wiped,
    #[ignore = "needs root, to lock more than RLIMIT_MEMLOCK"]
    everything_is_locked,
}

cases! { "limits.c" on [FAST, DEFAULT];
    #[ignore = "needs root, to lock more than RLIMIT_MEMLOCK"]
    locking_everything_takes_little,
}

fn use_up(restriction: &str) {
    for (limit, profiles) in [(64 * MIB, &[FAST, DEFAULT][..]), (256 * MIB, &PROFILES)] {
        program("limits.c")
            .case(format!("room_is_usable_and_failure_clean {limit}"))
            .confined(format!("{restriction} {limit}"))
            .passes_on(profiles.iter().copied());
    }
}

#[test]
fn address_space_limited_before_the_start() {
    use_up("address_space");
}

#[test]
fn strict_overcommit() {
    use_up("commit_limit");
}

#[test]
fn a_new_handler_can_make_room() {
    program("operators.cc")
        .case("the_handler_can_make_room")
        .confined(format!("address_space {}", 80 * MIB))
        .passes_on(GLIBC_AND_PROFILES);
}

#[test]
fn the_kernels_overcommit_policy_applies() {
    let run = program("limits.c").case("more_than_the_machine_has");
    run.matches_glibc_on(PROFILES);
}

#[test]
fn many_blocks_leave_mappings_to_the_program() {
    for (size, count) in [(2000, 200_000), (40 * KIB, 70_000)] {
        let case = format!("many_blocks_leave_mappings_to_the_program {size} {count}");
        let run = program("limits.c").case(case);
        run.passes_on([GLIBC, FAST, DEFAULT]);
        // Guards then cost two mappings each, as before Linux 6.13.
        run.confined("refusing guard_advice").passes_on(PROFILES);
    }
}

cases! { "limits.c" on PROFILES;
    locking_everything_fits_the_usual_limit,
    one_block_cannot_pass_a_limit_on_data,
}
