//! Every promised detection, with its message, in small, large and huge blocks.

use crate::build::program;
use crate::run::{
    Allocator, COMPACT, DEFAULT, FAST, KIB, MIB, Outcome, PROFILES, Run, STRICT, TRACKING,
};

const LARGEST_SLOT: usize = 4 * KIB;
const HUGE: usize = 40 * MIB;
const SIZES: [usize; 8] = [24, 64, 1001, LARGEST_SLOT, 5000, 64 * KIB, 300_001, HUGE];
const CHECKING_CALLS: [&str; 2] = ["free", "realloc"];

fn in_c(case: String) -> Run {
    program("misuse.c").case(case)
}

fn in_cxx(case: String) -> Run {
    program("misuse_operators.cc").case(case)
}

fn everywhere(mut check: impl FnMut(Allocator, usize)) {
    for profile in PROFILES.into_iter().chain([TRACKING]) {
        for size in SIZES {
            check(profile, size);
        }
    }
}

/// Passes a kind of bad pointer to each call, from the allocating thread and from another.
fn with_bad_pointer(kind: &str, check: impl Fn(&Outcome, &str, usize)) {
    everywhere(|profile, size| {
        for call in ["free", "realloc", "malloc_usable_size"] {
            for thread in ["here", "elsewhere"] {
                let run = in_c(format!("bad_pointer {call} {size} {kind} {thread}"));
                check(&run.on(profile), call, size);
            }
        }
    });
}

fn name_of_reuse(call: &str) -> String {
    let what = if call == "free" { "double free" } else { "use after free" };
    format!("{what} in {call}: ")
}

#[test]
fn a_freed_pointer_is_stopped() {
    for kind in ["freed", "freed_by_exited_thread"] {
        with_bad_pointer(kind, |outcome, call, size| {
            outcome.stops(&[&name_of_reuse(call), &format!("of {size} bytes")]);
        });
    }
}

/// By then the heap may have forgotten that a block was there.
#[test]
fn a_pointer_freed_long_ago_or_moved_by_realloc_is_stopped() {
    for kind in ["freed_long_ago", "moved"] {
        with_bad_pointer(kind, |outcome, call, _| {
            if outcome.stderr.contains("invalid pointer") {
                outcome.stops(&[&format!("invalid pointer in {call}: ")]);
            } else {
                outcome.stops(&[&name_of_reuse(call)]);
            }
        });
    }
}

#[test]
fn a_pointer_into_a_block_is_stopped() {
    for kind in ["unaligned", "interior", "last_granule"] {
        with_bad_pointer(kind, |outcome, call, size| {
            let offset = match kind {
                "unaligned" => 1,
                "interior" => 16,
                _ => (size - 1) / 16 * 16,
            };
            outcome.stops(&[
                &format!("invalid pointer in {call}: "),
                &format!("at offset {offset} of"),
                &format!("of {size} bytes"),
            ]);
        });
    }
}

#[test]
fn a_foreign_pointer_is_stopped() {
    for kind in ["stack", "global", "mapped", "near_null", "high_bits"] {
        with_bad_pointer(kind, |outcome, call, _| {
            outcome.stops(&[&format!("invalid pointer in {call}: "), "is not in the heap"]);
        });
    }
}

#[test]
fn a_double_delete_is_stopped() {
    everywhere(|profile, size| {
        let outcome = in_cxx(format!("double_delete {size}")).on(profile);
        outcome.stops(&["double free in ", "delete[]"]);
    });
}

#[test]
fn racing_frees_never_make_two_owners() {
    for profile in PROFILES {
        for size in [64, 64 * KIB, HUGE] {
            let outcome = in_c(format!("racing_frees {size} 40")).on(profile);
            assert!(outcome.status.success(), "{outcome}");
            let stopped: usize = outcome.stdout.parse().unwrap();
            assert!(stopped > 0, "{outcome}");
            assert!(outcome.stderr.lines().count() >= stopped, "{outcome}");
            let is_report = |line: &str| line.starts_with("riffle: ");
            assert!(outcome.stderr.lines().all(is_report), "{outcome}");
        }
    }
}

#[track_caller]
fn assert_overflow(outcome: &Outcome, call: &str, size: usize, offset: usize) {
    outcome.stops(&[
        &format!("heap overflow in {call}: "),
        &format!("of {size} bytes is damaged at offset {offset}"),
    ]);
}

#[test]
fn damage_to_any_byte_of_the_canary_is_found() {
    everywhere(|profile, size| {
        for call in CHECKING_CALLS {
            for distance in [0, 1, 4, 6] {
                let outcome = in_c(format!("overflow {call} {size} {distance}")).on(profile);
                assert_overflow(&outcome, call, size, size + distance);
            }
        }
    });
}

#[test]
fn the_canary_follows_realloc_and_alignment() {
    everywhere(|profile, size| {
        for case in [
            format!("overflow_after_realloc free {size} {}", size - 3),
            format!("overflow_after_realloc free {size} {}", size + 3),
            format!("overflow_after_realloc free {size} {}", size * 2),
            format!("overflow_of_aligned_block free {size} 64"),
            format!("overflow_of_aligned_block free {size} 65536"),
        ] {
            assert_overflow(&in_c(case).on(profile), "free", size, size);
        }
    });
}

#[test]
fn another_blocks_canary_does_not_pass() {
    everywhere(|profile, size| {
        let outcome = in_c(format!("overflow_with_another_canary free {size}")).on(profile);
        outcome.stops(&["heap overflow in free: "]);
    });
}

#[test]
fn a_write_to_an_empty_block_is_found() {
    for profile in PROFILES {
        assert_overflow(&in_c("overflow free 0 0".into()).on(profile), "free", 0, 0);
    }
}

#[test]
fn a_lone_nul_is_absorbed_except_in_strict() {
    for size in SIZES {
        for call in CHECKING_CALLS {
            let run = in_c(format!("nul_past_the_end {call} {size}"));
            run.passes_on([FAST, DEFAULT, Allocator::Riffle("profile=strict,nul_check=0")]);
            let outcome = run.on(STRICT);
            assert_overflow(&outcome, call, size, size);
            outcome.says(&["lone NUL", "nul_check=0"]);
        }
    }
}

#[test]
fn an_underflow_is_found() {
    everywhere(|profile, size| {
        for call in CHECKING_CALLS {
            for length in [1, 16] {
                let outcome = in_c(format!("underflow {call} {size} {length}")).on(profile);
                // Any block may be the first after a guard.
                if !outcome.faulted() {
                    outcome.stops(&[&format!("heap underflow in {call}: "), "at offset -1"]);
                }
            }
        }
    });
}

#[test]
fn dealing_the_slot_before_does_not_erase_an_underflow() {
    for size in [24, 200, 1000] {
        // The slot before may be live, so that the free finds it.
        for _ in 0..10 {
            let outcome = in_c(format!("underflow_into_a_free_slot {size}")).on(DEFAULT);
            outcome.stops(&["is damaged at"]);
        }
    }
}

#[test]
fn a_write_after_free_is_found_before_reuse() {
    everywhere(|profile, size| {
        let profile = match profile {
            FAST if size > LARGEST_SLOT => Allocator::Riffle("profile=fast,wipe=1"),
            _ => profile,
        };
        for offset in [0, size / 2, size - 1] {
            let mut outcome = in_c(format!("write_after_free {size} {offset}")).on(profile);
            let may_be_inaccessible = size == HUGE || (profile == STRICT && size > LARGEST_SLOT);
            if may_be_inaccessible && outcome.faulted() {
                continue;
            }
            // In a page that has no memory behind it, the write is dropped instead, unless a scan sees it.
            let is_seen = profile == STRICT && !outcome.status.success();
            if size > 128 * KIB && offset == size / 2 && !is_seen {
                outcome.passes();
                continue;
            }
            if outcome.stderr.contains("free memory") {
                // The heap has forgotten the block by now, so only the address is known.
                let start = usize::from_str_radix(&outcome.stdout[2..], 16).unwrap();
                outcome.stdout = format!("damaged at {:#x}", start + offset);
                outcome.stops(&["write after free in "]);
            } else {
                let damage = format!("of {size} bytes is damaged at offset {offset}");
                outcome.stops(&["write after free in ", &damage]);
            }
        }
    });
}

#[test]
fn a_write_after_one_of_a_threads_first_frees_is_found() {
    for profile in PROFILES {
        let outcome = in_c("write_after_free_in_a_new_thread".into()).on(profile);
        outcome.stops(&["write after free in ", "of 200 bytes is damaged at offset 0"]);
    }
}

#[test]
fn a_write_after_free_is_found_whatever_traffic_follows() {
    for profile in [Allocator::Riffle("profile=fast,wipe=1"), DEFAULT, STRICT] {
        for size in [200, 3000, 20_000] {
            for moment in ["at_once", "later", "after_many", "after_an_exit"] {
                for traffic in ["same_size", "other_size", "larger", "mallocs"] {
                    let case = format!("write_after_free_then {size} {moment} {traffic}");
                    in_c(case).on(profile).stops(&["write after free in "]);
                }
            }
        }
    }
}

#[test]
fn a_wrong_size_is_stopped_unless_allowed() {
    everywhere(|profile, size| {
        for claimed in [size - 1, size + 1, size * 4] {
            let in_c = |call| ("_sized", in_c(format!("wrong_size {call} {size} {claimed}")));
            let in_cxx = |form| ("delete", in_cxx(format!("wrong_size {form} {size} {claimed}")));
            for (call, run) in [
                in_c("free_sized"),
                in_c("free_aligned_sized"),
                in_cxx("delete"),
                in_cxx("delete[]"),
                in_cxx("aligned_delete"),
            ] {
                let sizes = format!("of {size} bytes was given as {claimed} bytes");
                run.on(profile).stops(&["size mismatch in ", call, &sizes, "size_check=0"]);
                if profile == DEFAULT {
                    run.passes_on([Allocator::Riffle("size_check=0")]);
                }
            }
        }
    });
}

#[test]
fn strict_stops_mix_ups_of_malloc_new_and_array_new() {
    for size in SIZES {
        for (maker, releaser) in [
            ("malloc", "delete"),
            ("malloc", "delete[]"),
            ("new", "free"),
            ("new", "realloc"),
            ("new", "delete[]"),
            ("new[]", "free"),
            ("new[]", "delete"),
        ] {
            let run = in_cxx(format!("mix_up {size} {maker} {releaser}"));
            let (call, origin) =
                (format!("{releaser}: "), format!("{maker} (relax with kind_check=0)"));
            run.on(STRICT).stops(&["kind mismatch in ", &call, &origin]);
            run.passes_on([DEFAULT, Allocator::Riffle("profile=strict,kind_check=0")]);
        }
    }
}

#[test]
fn the_compact_heap_stops_a_double_free() {
    let outcome = in_c("bad_pointer free 64 freed here".into()).on(COMPACT);
    outcome.stops(&[]);
}

#[test]
fn a_crash_handler_can_allocate_after_a_sweep_has_stopped() {
    let outcome = in_c("a_crash_handler_allocates_after_a_sweep".into()).on(DEFAULT);
    assert!(outcome.status.success(), "{outcome}");
    outcome.says(&["write after free", "offset 51200"]);
}
