//! Overlapping copies, which `profile=debug` reports and lets go ahead.

use crate::build::{program, program_with, setting};
use crate::run::{DEBUG, DEFAULT, Run};

fn case(words: impl AsRef<str>) -> Run {
    program("overlaps.c").case(words)
}

#[test]
fn an_overlap_is_reported_and_the_copy_is_made() {
    let copies = "memcpy 0 3 4, memcpy 3 0 4, mempcpy 1 0 2, __memcpy_chk 0 1 4, strcpy 0 4 0, \
        strcpy 0 0 0, stpcpy 0 1 0, strncpy 0 3 4, strcat 0 8 0, strncat 0 7 2";
    for words in copies.split(", ") {
        let name = words.split(' ').next().unwrap().trim_matches('_').trim_end_matches("_chk");
        for place in ["on_the_heap", "on_the_stack"] {
            let run = case(format!("{place} {words}"));
            let outcome = run.on(DEBUG);
            outcome.says(&[&format!("riffle: overlapping copy in {name}: it writes ")]);
            assert!(outcome.status.success(), "{outcome}");
            assert_eq!(outcome.stdout, run.on(DEFAULT).passes());
        }
    }
}

#[test]
fn neighbours_moves_and_self_assignment_are_no_overlap() {
    let copies = "memcpy 0 4 4, memcpy 4 0 4, memcpy 2 2 4, memcpy 0 1 0, memmove 0 1 6, \
        strcpy 0 5 0, strcpy 9 0 0, strncpy 0 4 4, strncpy 9 6 20, strncat 0 0 3, strncat 0 8 0";
    for words in copies.split(", ") {
        case(format!("on_the_heap {words}")).matches_glibc_on([DEBUG]);
    }
}

#[test]
fn one_place_is_reported_once() {
    let outcome = case("in_a_loop").on(DEBUG);
    assert_eq!(outcome.stderr.matches("overlapping copy in").count(), 1, "{outcome}");
}

#[test]
fn the_old_memcpy_may_overlap() {
    if cfg!(target_arch = "x86_64") && setting("RIFFLE_TEST_TARGET", "").is_empty() {
        program_with("overlaps.c", &["-DOLD_MEMCPY"])
            .case("old_version")
            .passes_on([DEFAULT, DEBUG]);
    }
}
