//! glibc's settings in the environment.

use crate::build::program;
use crate::run::{DEFAULT, GLIBC};

fn figure(case: &str, variable: &'static str, value: &str) -> [i64; 2] {
    let run = program("tunables.c").case(case).env(variable, value);
    [GLIBC, DEFAULT].map(|allocator| run.on(allocator).numbers()[0])
}

#[test]
fn the_number_of_mappings_is_read_as_glibc_reads_it() {
    let case = "print_mapped_blocks 1000000";
    for (text, count) in [("0", 0), ("12", 12), ("012", 10), ("0x12", 18)] {
        assert_eq!(figure(case, "MALLOC_MMAP_MAX_", text), [count; 2], "{text}");
    }
    let list = "glibc.malloc.mmap_max=1:glibc.malloc.arena_max=2:glibc.malloc.mmap_max=3";
    assert_eq!(figure(case, "GLIBC_TUNABLES", list), [3; 2]);
    for nonsense in ["", "x", "0x", "-", "é", "99999999999999999999999"] {
        let run = program("tunables.c").case(case).env("MALLOC_MMAP_MAX_", nonsense);
        let mut outcome = run.on(DEFAULT);
        // A newer loader warns of it.
        outcome.stderr = outcome.stderr.replace(run.on(GLIBC).stderr.as_str(), "");
        assert_eq!(outcome.numbers(), [20], "{nonsense}");
    }
}

#[test]
fn the_thresholds_are_heeded() {
    let mapped = |text| figure("print_mapped_blocks 90000", "MALLOC_MMAP_THRESHOLD_", text)[1];
    assert_eq!([mapped("65536"), mapped("100000")], [20, 0]);
    let kept = |text| figure("print_mebibytes_kept", "MALLOC_TRIM_THRESHOLD_", text)[1];
    assert!(kept("-1") >= 90 && kept("0") <= 20);
}
