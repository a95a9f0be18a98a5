//! How hard placement and reuse are to guess. The bounds leave chance no practical room.

use std::collections::HashMap;

use crate::build::program;
use crate::run::{Allocator, COMPACT, DEFAULT, FAST, KIB, MIB, PROFILES, STRICT};

const SIZES: [usize; 8] = [16, 64, 500, 4 * KIB, 5000, 64 * KIB, 256 * KIB, 2 * MIB];

/// What a profile promises at one size.
struct Promise {
    next_bits: i32,
    reuse_bits: i32,
    delay: i64,
}

fn promise(profile: Allocator, size: usize) -> Promise {
    let (next_bits, reuse_bits, delay) = match (profile, size) {
        (FAST, _) => (2, 2, 8),
        (DEFAULT, ..=4096) => (5, 5, 32),
        (DEFAULT, _) => (5, 4, 8),
        (_, ..=4096) => (7, 7, 1024),
        _ => (7, 7, 256),
    };
    Promise { next_bits, reuse_bits, delay }
}

/// Requires that no value is more common than a chance of `2^-bits` allows.
pub fn assert_entropy(samples: &[i64], trials: usize, bits: i32, context: &str) {
    let mut counts = HashMap::new();
    for sample in samples {
        *counts.entry(sample).or_insert(0) += 1;
    }
    let most = counts.into_values().max().unwrap_or(0);
    let expected = trials as f64 / 2f64.powi(bits);
    // By Bernstein's inequality, a count exceeds this less than once in 10^8 runs.
    let bound = expected + 6.2 * expected.sqrt() + 13.0;
    assert!(
        f64::from(most) <= bound,
        "{context}: one guess is right {most} times in {trials}, too often for {bits} bits"
    );
}

#[test]
fn the_next_block_is_hard_to_guess() {
    for profile in PROFILES {
        for size in SIZES {
            let trials = (1024 * MIB / size).clamp(2000, 20_000);
            let run = program("randomness.c").case(format!("distances {size} {trials}"));
            let bits = promise(profile, size).next_bits;
            let context = format!("{profile:?}, {size} bytes");
            assert_entropy(&run.on(profile).numbers(), trials, bits, &context);
        }
    }
}

#[test]
fn a_small_block_is_as_hard_to_guess_when_aligned_or_reused() {
    for profile in PROFILES {
        for size in [100, 700, 2000, 3000] {
            for case in ["aligned_distances 64", "distances_amid_frees"] {
                let run = program("randomness.c").case(format!("{case} {size} 20000"));
                let bits = promise(profile, size).next_bits;
                // Two blocks may be drawn from the very same places.
                let bits = if case.ends_with("frees") { bits - 1 } else { bits };
                let context = format!("{profile:?}, {case}, {size} bytes");
                assert_entropy(&run.on(profile).numbers(), 20_000, bits, &context);
            }
        }
    }
}

#[test]
fn reuse_is_late_and_hard_to_guess() {
    for profile in PROFILES {
        for size in [64, 4 * KIB, 5000, 256 * KIB] {
            let Promise { reuse_bits, delay, .. } = promise(profile, size);
            let patience = 2 * delay + 64;
            let trials = (MIB / size).clamp(40, 400);
            // Freeing each block at once drains a quarantine; holding all exhausts the free ones.
            for window in [1, patience] {
                let case = format!("waits_for_reuse {size} {trials} {patience} {window}");
                let context = format!("{profile:?}, {case}");
                let waits = program("randomness.c").case(case).on(profile).numbers();
                let soonest = waits.iter().copied().min().unwrap_or(patience);
                assert!(soonest >= delay, "{context}: reused after {soonest}");
                assert_entropy(&waits, trials, reuse_bits, &context);
            }
        }
    }
}

#[test]
fn forked_children_go_their_own_ways() {
    const PAIRS: usize = 8;
    const ADDRESSES: usize = 64;
    for profile in [DEFAULT, STRICT] {
        for size in SIZES {
            let case = format!("addresses_in_children {size} {}", 2 * PAIRS);
            let addresses = program("randomness.c").case(case).on(profile).numbers();
            assert_eq!(addresses.len(), 2 * PAIRS * ADDRESSES);
            let agreements = addresses
                .chunks(2 * ADDRESSES)
                .flat_map(|pair| pair.iter().zip(&pair[ADDRESSES..]))
                .filter(|(first, second)| first == second);
            let share = agreements.count() as f64 / (PAIRS * ADDRESSES) as f64;
            assert!(share <= 0.15, "{profile:?}, {size} bytes: {share}");
        }
    }
}

/// With scans, a bin has rolled for its next block before the fork.
#[test]
fn forked_children_differ_from_their_first_block_on() {
    let addresses =
        program("randomness.c").case("addresses_in_children 1000 16").on(STRICT).numbers();
    let firsts: std::collections::HashSet<_> = addresses.iter().step_by(64).collect();
    assert!(firsts.len() >= 8, "{firsts:x?}");
}

#[test]
fn forked_children_do_not_share_the_place_of_a_freed_huge_block() {
    let addresses =
        program("randomness.c").case("huge_addresses_in_children").on(DEFAULT).numbers();
    assert!(addresses.iter().any(|at| at.abs_diff(addresses[0]) > MIB as u64), "{addresses:x?}");
}

#[test]
fn every_run_has_its_own_layout() {
    let run = program("randomness.c").case("layout");
    for profile in [FAST, DEFAULT, STRICT, COMPACT] {
        assert_ne!(run.on(profile).numbers(), run.on(profile).numbers());
    }
}
