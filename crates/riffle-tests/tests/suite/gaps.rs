//! Gaps in slabs serve other sizes, and the blocks that lodge there keep every defence.

use crate::build::program;
use crate::randomness::assert_entropy;
use crate::run::{Allocator, DEFAULT, FAST, Run, STRICT};

/// The size of the blocks that leave gaps, and of those that fill them.
const SHIFTS: [(usize, usize); 3] = [(40, 130), (200, 370), (1000, 3000)];

fn among(host: usize, source: &str, case: String) -> Run {
    program(source).case(case).env("GAPS_AMONG", &host.to_string())
}

fn everywhere(check: impl Fn(Allocator, usize, usize)) {
    for profile in [FAST, DEFAULT] {
        SHIFTS.into_iter().for_each(|(host, size)| check(profile, host, size));
    }
}

#[test]
fn gaps_serve_longer_blocks() {
    everywhere(|profile, host, size| {
        let outcome =
            program("gaps.c").case(format!("rise_after_a_shift {host} {size}")).on(profile);
        assert!(outcome.numbers()[0] < 4 << 10, "{outcome}");
    });
}

#[test]
fn the_pages_of_gaps_make_way_for_blocks_that_cannot_lodge() {
    for size in [56, 20_000, 1_000_000] {
        let outcome = program("gaps.c").case(format!("rise_after_a_shift 3000 {size}")).on(DEFAULT);
        assert!(outcome.numbers()[0] < 16 << 10, "{outcome}");
    }
}

/// It takes under 2,000 faults, or over 14,000 if the gaps crowd out the buffers' free pages.
#[test]
fn a_few_gaps_do_not_cost_buffers_their_warm_pages() {
    for profile in [FAST, DEFAULT] {
        let outcome =
            program("gaps.c").case("a_few_gaps_do_not_cost_buffers_their_warm_pages").on(profile);
        assert!(outcome.numbers()[0] < 7000, "{outcome}");
    }
}

#[test]
fn isolate_sizes_keeps_blocks_out_of_gaps() {
    for (host, size) in SHIFTS {
        let run = among(host, "gaps.c", format!("blocks_in_gaps {size}"));
        let mixed = run.on(DEFAULT);
        assert!(mixed.numbers()[0] > 900, "{mixed}");
        for isolating in [STRICT, Allocator::Riffle("isolate_sizes")] {
            assert_eq!(run.on(isolating).numbers(), [0]);
        }
    }
}

#[test]
fn blocks_in_gaps_behave_as_any_other() {
    everywhere(|profile, host, size| {
        let case = format!("blocks_in_gaps_behave_as_any_other {host} {size}");
        among(host, "gaps.c", case).passes_on([profile]);
    });
}

#[test]
fn mistakes_in_gaps_are_stopped_and_named() {
    everywhere(|profile, host, size| {
        let last_step = (size - 1) / 16 * 16;
        let mut mistakes = Vec::new();
        for call in ["free", "realloc"] {
            let bad_pointer = |kind| format!("bad_pointer {call} {size} {kind} here");
            mistakes.extend([
                (bad_pointer("freed"), " free in ", String::new()),
                (
                    bad_pointer("last_granule"),
                    "invalid pointer in ",
                    format!("offset {last_step} of"),
                ),
                (
                    format!("overflow {call} {size} 1"),
                    "heap overflow in ",
                    format!("offset {}", size + 1),
                ),
                (format!("underflow {call} {size} 1"), "heap underflow in ", "offset -1".into()),
            ]);
        }
        for (case, mistake, place) in mistakes {
            let outcome = among(host, "misuse.c", case).on(profile);
            outcome.stops(&[mistake, &format!("of {size} bytes"), &place]);
        }
    });
}

/// The case fails if the damaged byte is handed out. Now and then it succeeds, as that gap is never
/// needed again. By the time it is, the block itself may be forgotten.
#[test]
fn a_write_after_free_in_a_gap_is_found_before_reuse() {
    everywhere(|profile, host, size| {
        for offset in [0, size - 1] {
            let run = among(host, "misuse.c", format!("write_after_free {size} {offset}"));
            let mut outcomes = (0..12).map(|_| run.on(profile));
            let mut outcome = outcomes.find(|outcome| !outcome.status.success()).expect("a stop");
            outcome.stdout.clear();
            outcome.stops(&["write after free in "]);
        }
    });
}

/// Such an address is the start of one of the slab's own slots.
#[test]
fn the_start_of_a_covered_slot_is_no_block() {
    let outcome =
        among(40, "misuse.c", "bad_pointer free 110 last_granule here".into()).on(DEFAULT);
    outcome.stops(&["invalid pointer in free: ", "at offset 96 of", "of 110 bytes"]);
}

#[test]
fn a_slot_that_was_covered_is_not_said_to_have_held_a_block() {
    for frees in [0, 300] {
        let run = among(40, "gaps.c", format!("free_where_a_block_lodged 110 48 {frees}"));
        run.on(DEFAULT).stops(&["invalid pointer in free: ", "is not a live block"]);
    }
}

#[test]
fn blocks_in_gaps_are_as_hard_to_guess() {
    for (host, size) in SHIFTS {
        let numbers = |case| among(host, "randomness.c", case).on(DEFAULT).numbers();
        assert_entropy(&numbers(format!("distances {size} 1000")), 1000, 5, "distances");
        for window in [1, 128] {
            let waits = numbers(format!("waits_for_reuse {size} 400 128 {window}"));
            assert!(waits.iter().all(|&wait| wait >= 32), "{size} bytes: {waits:?}");
            assert_entropy(&waits, 400, 5, "waits");
        }
    }
}
