//! `on_mistake=report`, `check_at_exit` and `riffle_check`.

use crate::build::{archive, linked_program, program_with};
use crate::run::{Allocator, DEBUG, DEFAULT, MIB, Outcome, Run, STRICT};

const TRIAL: Allocator = Allocator::Riffle("on_mistake=report");
const SIZES: [usize; 3] = [24, 50_001, MIB + 1];

fn case(words: impl AsRef<str>) -> Run {
    linked_program("trials.c", &[]).case(words)
}

#[track_caller]
fn assert_survives_with(outcome: &Outcome, phrases: &[&str]) {
    let lines = outcome.headlines();
    assert!(outcome.status.success() && lines.len() == phrases.len(), "{outcome}");
    assert!(lines.iter().zip(phrases).all(|(line, phrase)| line.contains(phrase)), "{outcome}");
}

#[test]
fn a_trial_reports_each_place_once_and_never_reuses_a_damaged_block() {
    let kinds =
        ["double free", "invalid pointer in free", "invalid pointer in realloc", "heap overflow"];
    for profile in ["default", "strict", "debug"] {
        for size in SIZES {
            let options = format!("profile={profile},on_mistake=report");
            let outcome = case(format!("every_mistake {size}")).on(Allocator::Riffle(&options));
            assert_survives_with(&outcome, &[kinds, ["was repeated 2 times"; 4]].concat());
        }
    }
}

#[test]
fn a_trial_survives_a_write_after_free_a_damaged_realloc_and_a_wrong_size() {
    for size in SIZES {
        let outcome = case(format!("damage_met_by_reuse_and_by_realloc {size}")).on(TRIAL);
        assert_survives_with(
            &outcome,
            &["write after free", "heap overflow in realloc", "size mismatch"],
        );
    }
}

#[test]
fn places_are_told_apart_when_the_allocator_is_linked_in() {
    let run = program_with("trials.c", &[&archive()]).case("one_mistake_in_two_places");
    let outcome = run.env("RIFFLE_OPTIONS", "on_mistake=report").on(Allocator::Own);
    assert_survives_with(&outcome, &["double free"; 2]);
}

#[test]
fn repeats_are_counted_across_threads_and_not_twice_across_a_fork() {
    let phrases = ["invalid pointer", "repeated 1000 times so far", "repeated 1999 times"];
    assert_survives_with(&case("repeats_in_threads").on(TRIAL), &phrases);
    let phrases = ["invalid pointer", "repeated 499 times"];
    assert_survives_with(&case("repeats_before_a_fork").on(TRIAL), &phrases);
}

#[test]
fn damage_that_nothing_else_would_meet_is_found_at_exit() {
    for size in SIZES {
        let overflow = case(format!("overflow_never_freed {size}"));
        overflow.passes_on([DEFAULT]);
        for allocator in [STRICT, DEBUG, Allocator::Riffle("check_at_exit")] {
            let block = format!("of {size} bytes");
            overflow.on(allocator).stops(&["heap overflow in the check at exit", &block]);
        }
    }
    for size in &SIZES[..2] {
        let stale = case(format!("write_after_free_never_reused {size}"));
        stale.passes_on([DEFAULT]);
        stale.on(STRICT).stops(&["write after free in the check at exit"]);
    }
}

#[test]
fn the_function_stops_or_counts() {
    let run = case("counted_by_the_function");
    run.on(DEFAULT).stops(&["heap overflow in a check of the heap"]);
    let outcome = run.on(TRIAL);
    assert_survives_with(&outcome, &["heap overflow"; 2]);
    assert_eq!(outcome.stdout, "2");
}

#[test]
fn a_check_raises_no_false_alarm_amid_threads() {
    case("checks_amid_threads").passes_on([
        DEFAULT,
        STRICT,
        DEBUG,
        Allocator::Riffle("sample=5,guard_budget=1G,check_at_exit"),
    ]);
}
