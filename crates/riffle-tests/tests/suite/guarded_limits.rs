//! Guarded blocks under limits that a program sets once it runs.

use crate::build::program;
use crate::run::{Allocator, DEBUG, MIB, Run};

cases! { "guarded_limits.c" on [DEBUG]; a_mapping_among_guarded_blocks_is_the_programs }

fn case(name: &str) -> Run {
    program("guarded_limits.c").case(name)
}

#[test]
fn sampling_adds_little_to_what_mlockall_locks() {
    // The compact heap maps the same in every run.
    let addresses = |options| case("addresses").on(Allocator::Riffle(options)).numbers()[0];
    let added = addresses("profile=compact,sample=5000") - addresses("profile=compact");
    assert!(added < MIB as i64, "{added}");
}

#[test]
fn debugging_survives_a_lowered_limit_of_addresses() {
    case("limit_lowered").on(DEBUG).stops(&["use after free in a write"]);
}

#[test]
fn sampling_makes_only_memory_calls() {
    case("sampling_in_a_sandbox").passes_on([Allocator::Riffle("sample=2,guard_budget=1M")]);
}
