use super::*;
use proptest::collection::vec;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

/// `RIFFLE_TEST_ONE_IN=N` runs one case in N, for a slow emulator.
fn one_in() -> u32 {
    std::env::var("RIFFLE_TEST_ONE_IN").map_or(1, |count| count.parse().unwrap())
}

fn seeded(cases: u32) -> ProptestConfig {
    ProptestConfig {
        cases: cases.div_ceil(one_in()),
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..Default::default()
    }
}

proptest! {
    #![proptest_config(seeded(60))]

    #[test]
    fn the_heap_follows_the_model(
        profile: u8, seed: u64, no_guard_markers: bool, script in vec(any::<u8>(), 0..500 * STEP)
    ) {
        run(profile, seed, Faults { no_guard_markers, ..Faults::default() }, &script);
    }

    #[test]
    fn no_block_is_handed_out_while_a_pointer_to_it_remains(
        seed: u64, mut script in vec(any::<[u8; STEP]>(), 0..500), scales in 100..=255_u8
    ) {
        // Few kinds of block, and many scans, so that addresses come round.
        for [action, scale, ..] in &mut script {
            *action = if *action > 200 { 30 } else { *action };
            *scale %= scales;
        }
        run(PROFILES.len() as u8 - 1, seed, Faults::default(), script.as_flattened());
    }

    #[test]
    fn the_heap_outlasts_a_spell_of_failures(
        profile: u8, seed: u64, no_guard_markers: bool, first in 0..400_usize, count in 1..300_usize,
        script in vec(any::<u8>(), 0..200 * STEP)
    ) {
        run(profile, seed, Faults { first, count, no_guard_markers }, &script);
    }
}

proptest! {
    #![proptest_config(seeded(2000))]

    #[test]
    fn any_options_are_read_safely(
        text in "((profile|shuffle|delay|wipe|seed|limit|guard_gap|x)?[= ]?(fast|0|1|16M|9{1,22}|.)?,?){0,5}"
    ) {
        parse_options(text.as_bytes());
    }
}

#[test]
fn each_call_to_the_os_fails_in_turn() {
    #[rustfmt::skip]
    let script: [[u8; STEP]; 14] = [
        [10, 120, 0, 15, 250, 1], // many slots
        [10, 200, 0, 100, 100, 4], // many blocks
        [0, 250, 0, 40, 1, 1], // a wide block
        [8, 220, 0, 200, 21, 4], // aligned to 2 MiB
        [0, 255, 0, 200, 2, 1], // a huge block
        [20, 0, 0, 0, 255, 1], [20, 0, 0, 0, 92, 1], // frees
        [25, 0, 0, 0, 0, 200], [25, 0, 0, 0, 1, 200], [25, 0, 0, 0, 2, 200], // growth
        [28, 0, 0, 0, 0, 140], [28, 0, 0, 0, 1, 140], // shrinking
        [29, 0, 0, 0, 1, 0], // a thread exits
        [29, 0, 0, 0, 0, 0], // trim
    ];
    // With two failures in a row, undoing a step fails too.
    for (profile, no_guard_markers, count) in [(0, false, 1), (3, true, 1), (5, false, 2)] {
        let run = |first, count| {
            run(profile, 1, Faults { first, count, no_guard_markers }, script.as_flattened())
        };
        let calls = run(0, 0);
        assert!(calls > 50, "{calls}");
        (0..calls).step_by(one_in() as usize).for_each(|first| _ = run(first, count));
    }
}

/// Filled blocks are freed, and their pages serve `calloc` at other sizes and in other partitions.
#[test]
fn no_failure_lets_a_huge_blocks_data_reach_the_next() {
    #[rustfmt::skip]
    let script: [[u8; STEP]; 17] = [
        [0, 250, 0, 90, 1, 3], [12, 0, 0, 0, 1, 0], // filled all through, and freed
        [0, 250, 0, 60, 1, 12], [12, 0, 0, 0, 1, 0], // calloc: shorter
        [0, 250, 0, 100, 1, 24], [12, 0, 0, 0, 1, 0], // longer
        [0, 250, 0, 95, 1, 24], // about the same
        [25, 0, 0, 0, 0, 200], [28, 0, 0, 0, 0, 160], [12, 0, 0, 0, 1, 0], // grown, shrunk and freed
        [0, 250, 0, 30, 1, 5], [0, 250, 0, 20, 1, 20], [22, 250, 0, 45, 0, 0], [20, 0, 0, 0, 2, 0], // a third
        [10, 240, 0, 70, 20, 4], [20, 0, 0, 0, 20, 0], [10, 240, 0, 70, 20, 4], // only the ends
    ];
    for profile in 0..PROFILES.len() as u8 {
        for count in [1, 2] {
            let run = |first, count| {
                run(profile, 1, Faults { first, count, ..Faults::default() }, script.as_flattened())
            };
            (0..run(0, 0)).step_by(one_in() as usize).for_each(|first| _ = run(first, count));
        }
    }
}
