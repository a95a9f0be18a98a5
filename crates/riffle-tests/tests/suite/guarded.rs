//! `profile=debug`. The command's tests see to the source lines.

use crate::build::{archive, linked_program, program, program_with};
use crate::run::{Allocator, DEBUG, DEFAULT, GLIBC, KIB, MIB, Run};

const FRONT: Allocator = Allocator::Riffle("profile=debug,guard_front");
const EXACT: Allocator = Allocator::Riffle("profile=debug,guard_exact");

fn case(words: impl AsRef<str>) -> Run {
    linked_program("guarded.c", &[]).case(words)
}

/// With guard markers, and as before Linux 6.13.
fn on_both_kernels(words: String) -> [Run; 2] {
    [case(&words), case(&words).confined("refusing guard_advice")]
}

cases! { "threads.c" on [DEBUG];
    key_destructors_allocate,
    atfork_handlers_allocate,
    children_free_inherited_blocks_and_start_threads,
    the_smallest_stack_is_enough,
    exit_amid_busy_threads,
}

#[test]
fn a_static_program_starts() {
    for flag in ["-static", "-static-pie"] {
        let run = program_with("sandbox.c", &[flag, &archive()]).case("work");
        run.env("RIFFLE_OPTIONS", "profile=debug").passes_on([Allocator::Own]);
    }
}

#[test]
fn an_access_outside_a_block_or_after_its_free_stops_at_once() {
    for size in [0, 16, 4 * KIB, 5008, 300_000, 40 * MIB] {
        let block = format!("of {size} bytes");
        for run in on_both_kernels(format!("write_and_exit {size} {}", size + 8)) {
            run.on(DEBUG).stops(&["heap overflow in a write: ", &block, ", 8 past its end\n"]);
        }
        for run in on_both_kernels(format!("write_and_exit {size} -3")) {
            run.on(FRONT).stops(&["heap underflow in a write: ", "at offset -3 ", &block]);
        }
        for run in on_both_kernels(format!("read_after_free {size} 50")) {
            run.on(DEBUG).stops(&["use after free in a read: ", &block, ", which is free\n"]);
        }
    }
    case("locked_block_after_free").on(DEBUG).stops(&["use after free in a write"]);
}

#[test]
fn damage_beside_a_block_is_found_at_its_free_or_at_exit() {
    for (options, offset, what) in
        [(DEBUG, 25, "over"), (DEBUG, -1, "under"), (DEBUG, -900, "under"), (FRONT, 900, "over")]
    {
        for (ending, call) in [("free", "free"), ("exit", "the check at exit")] {
            let outcome = case(format!("write_and_{ending} 25 {offset}")).on(options);
            outcome.stops(&[
                &format!("heap {what}flow in {call}: "),
                &format!("at offset {offset}\n"),
            ]);
            assert!(outcome.stderr.contains("allocated by thread"), "{outcome}");
        }
    }
}

#[test]
fn giving_up_alignment_catches_one_byte_at_once() {
    case("write_and_exit 25 25").on(EXACT).stops(&["in a write", "just past its end"]);
    case("aligned_blocks_stay_aligned").passes_on([DEBUG, FRONT, EXACT]);
}

#[test]
#[ignore = "takes a quarter of a minute"]
fn a_freed_address_is_unusable_two_million_allocations_later() {
    case("read_after_free 24 2000000").on(DEBUG).stops(&["use after free in a read"]);
}

#[test]
fn addresses_are_used_again_where_they_are_few() {
    let run = program("abi.c").case("mixed_calls_keep_contents");
    let outcome = run.confined(format!("address_space {}", 2048 * MIB)).on(DEBUG);
    assert!(outcome.status.success(), "{outcome}");
}

#[test]
fn only_the_sizes_that_are_asked_for_are_guarded() {
    for (sizes, guarded) in [("48", 100), ("49-", 0), ("-47", 0), ("1-1K", 100)] {
        let options = format!("profile=debug,guard_sizes={sizes}");
        assert_eq!(case("count_guarded 100").on(Allocator::Riffle(&options)).numbers(), [guarded]);
    }
}

#[test]
fn past_a_budget_blocks_are_ordinary_and_one_line_says_so() {
    let outcome = case("count_guarded 1000").on(Allocator::Riffle("profile=debug,guard_budget=1M"));
    outcome.says(&["guard_budget=1M is spent", "the ordinary defences"]);
    assert!(outcome.status.success() && outcome.stdout == "256\n", "{outcome}");

    let limit = std::fs::read_to_string("/proc/sys/vm/max_map_count").unwrap();
    let budget = limit.trim().parse::<usize>().unwrap() / 4;
    let run = case(format!("count_guarded {}", budget + 100)).confined("refusing guard_advice");
    let outcome = run.on(Allocator::Riffle("profile=debug,guard_budget=1T"));
    outcome.says(&[&format!("the budget of {budget} mappings")]);
    assert!(outcome.status.success() && outcome.stdout == format!("{budget}\n"), "{outcome}");
}

#[test]
fn a_block_that_keeps_growing_is_not_copied_every_time() {
    on_both_kernels("growing_in_small_steps".into()).iter().for_each(|run| run.passes_on([DEBUG]));
}

#[test]
fn guarded_blocks_have_figures_and_bounds() {
    case("figures_and_bounds_are_known").passes_on([DEBUG, FRONT]);
}

#[test]
fn other_faults_are_the_programs() {
    case("own_faults_reach_the_handler").passes_on([DEFAULT, DEBUG]);
    for (name, stdout, reports) in
        [("null_pointer", "", 1), ("raised", "", 0), ("one_shot_handler", "handled 11", 1)]
    {
        let outcome = case(name).on(DEBUG);
        let lines = outcome.headlines();
        assert!(outcome.faulted() && outcome.stdout == stdout, "{outcome}");
        assert!(lines.len() == reports && lines.iter().all(|it| it.contains("fatal fault")));
    }
}

#[test]
fn no_handler_or_mask_of_the_programs_hides_a_bug() {
    let bound_at_once = linked_program("guarded.c", &["-Wl,-z,now", "-fno-plt"]);
    let linked_in = program_with("guarded.c", &[&archive()]);
    for name in ["bug_after_sigaction", "bug_after_signal", "bug_in_a_thread_that_blocks_signals"] {
        let alone = linked_in.case(name).env("RIFFLE_OPTIONS", "profile=debug").on(GLIBC);
        for outcome in [case(name).on(DEBUG), bound_at_once.case(name).on(DEBUG), alone] {
            outcome.stops(&["use after free in a write"]);
        }
    }
    let child = case("bug_in_a_child").on(DEBUG);
    child.says(&["use after free in a write"]);
    let thread = child.stderr.lines().nth(1).unwrap().rsplit(", ").next().unwrap();
    assert!(child.stderr.contains(&format!("freed by {thread} at:")), "{child}");
}

#[test]
fn a_trial_carries_on_after_faults() {
    for run in on_both_kernels("trial".into()) {
        let outcome = run.on(Allocator::Riffle("profile=debug,on_mistake=report"));
        let lines = outcome.headlines();
        assert!(outcome.status.success() && lines.len() == 6, "{outcome}");
        for (line, kind) in lines.iter().zip([
            "heap overflow in a write",
            "use after free in a write",
            "double free",
        ]) {
            assert!(line.contains(kind), "{outcome}");
        }
        assert!(lines[3..].iter().all(|line| line.ends_with("was repeated 99 times")), "{outcome}");
    }
}
