//! `profile=off`: every call goes where it would have gone without Riffle.

use std::collections::BTreeSet;
use std::process::Command;

use crate::build::{archive, library, output_of, program, program_with, scratch, shared_library};
use crate::run::{Allocator, DEBUG, DEFAULT, GLIBC, Run};

const OFF: Allocator = Allocator::Riffle("profile=off");
/// Each of these options does something to a process, or prints.
const OFF_AND_MORE: Allocator =
    Allocator::Riffle("sample=1,scan,stats,check_at_exit,leak_check,log=/no/such/log,profile=off");

/// The functions of `riffle.h` that are passed on, and to which. The others only answer questions.
const API: [(&str, &str); 7] = [
    ("riffle_malloc", "malloc"),
    ("riffle_calloc", "calloc"),
    ("riffle_realloc", "realloc"),
    ("riffle_aligned_alloc", "memalign"),
    ("riffle_free", "free"),
    ("riffle_free_sized", "free"),
    ("riffle_usable_size", "malloc_usable_size"),
];
const QUESTIONS: [&str; 5] =
    ["riffle_bytes_left", "riffle_check", "riffle_stat", "riffle_trim", "riffle_version"];

cases!("aside.c" on [OFF, OFF_AND_MORE];
    glibc_serves_from_the_first_call,
    glibc_serves_threads_and_children,
    what_glibc_lacks_is_on_its_heap,
);

fn symbols(flags: &[&str]) -> String {
    output_of(Command::new("nm").args(flags).args(["--defined-only", &shared_library()]))
}

/// Each with its version, unless that is the default.
fn exports() -> Vec<String> {
    let table = symbols(&["--dynamic"]);
    let names = table.lines().filter_map(|row| row.split(' ').nth(2)?.split("@@").next());
    names.filter(|name| !QUESTIONS.contains(name)).map(String::from).collect()
}

fn name_of(export: &str) -> &str {
    export.split('@').next().unwrap()
}

/// A case of a program that links a library with a definition of each export.
fn before_a_rival(case: &str) -> Run {
    let exports = exports();
    let names: BTreeSet<_> = exports.iter().map(|export| name_of(export)).collect();
    let standard = names.iter().filter(|name| !name.starts_with("riffle_"));
    let names: String = standard.map(|name| format!("X({name})")).collect();
    let rival = library("aside_next.c", &[&format!("-DNAMES={names}")]);
    program_with("aside_calls.c", &[&rival]).case(case)
}

#[test]
fn every_export_jumps_to_the_next_definition() {
    let outcome = before_a_rival("follow").args(exports()).on(OFF);
    assert_eq!(outcome.passes().lines().count(), exports().len());
    for (line, export) in outcome.stdout.lines().zip(exports()) {
        let name = name_of(&export);
        let next = API.iter().find(|pair| pair.0 == name).map_or(name, |pair| pair.1);
        // The compiler keeps a frame for a structure or a seventh argument. `malloc_stats` takes none.
        let may_differ =
            name.contains("mallinfo") || ["__recvfrom_chk", "malloc_stats"].contains(&name);
        let way = if may_differ { "" } else { "direct" };
        assert!(line.starts_with(&format!("{name} {next} {way}")), "{line}");
    }
}

#[test]
fn nothing_is_installed_or_redirected() {
    let run = before_a_rival("print_what_was_changed");
    assert_eq!(run.on(OFF_AND_MORE).numbers(), [0; 6]);
    assert_eq!(run.on(Allocator::Riffle("sample=1")).numbers(), [1; 6]);
}

#[test]
fn the_decision_and_the_next_definitions_are_sealed() {
    let table = symbols(&["--demangle"]);
    let offsets = ["aside::NEXT", "settings::SEALED"].map(|name| {
        let row = table.lines().find(|row| row.contains(name)).expect(name);
        format!("0x{}", row.split(' ').next().unwrap())
    });
    program("aside.c").case("cannot_be_written").args(offsets).passes_on([OFF]);
}

#[test]
fn operators_fail_as_the_cxx_librarys_do() {
    for case in [
        "every_operator_pairs_with_its_own",
        "failure_throws_or_gives_null",
        "the_handler_may_throw",
        "the_handler_is_called_until_it_gives_up",
    ] {
        program("operators.cc").case(case).passes_on([OFF]);
    }
}

#[test]
fn plugins_of_a_c_program_get_the_operators_that_they_bring() {
    let plugins = [&["-DOWN_OPERATORS"][..], &[]].map(|flags| library("aside_plugin.cc", flags));
    let run = program("aside.c").case("print_from_plugins").args(&plugins);
    assert_eq!(run.on(GLIBC).numbers(), [2, 0]);
    run.matches_glibc_on([OFF]);
    // A program that links Riffle may need its operators, so they stay, on glibc's heap.
    let linked = program_with("aside.c", &["-Wl,--no-as-needed", &shared_library()]);
    assert_eq!(linked.case("print_from_plugins").args(&plugins).on(OFF).numbers(), [0, 0]);
}

#[test]
fn a_second_copy_that_has_stood_aside_is_passed_over() {
    let copy = format!("{}/libriffle.so", scratch("aside_copy"));
    std::fs::copy(shared_library(), &copy).unwrap();
    let plugin = [library("aside_plugin.cc", &[])];
    let run = program("aside.c").case("print_from_plugins").args(&plugin);
    run.preloading(&[&shared_library(), &copy]).matches_glibc_on([OFF]);
    let linked = program_with("aside.c", &["-rdynamic", &archive()]);
    assert_eq!(linked.case("print_from_plugins").args(&plugin).on(OFF).numbers(), [0]);
}

#[test]
fn a_plugin_that_has_new_only_from_riffle_needs_it_on() {
    let plugin = library("aside_bare_plugin.c", &[&shared_library()]);
    let run = program("aside.c").case("print_from_plugins").args([plugin]);
    assert_eq!(run.on(DEFAULT).numbers(), [0]);
    assert!(run.on(OFF).stderr.contains("undefined symbol: _Z"));
}

#[test]
fn only_help_is_printed() {
    let outcome = program("aside.c").case("print_heap").on(Allocator::Riffle("profile=off,help"));
    assert!(outcome.status.success() && outcome.stderr.contains("profile=off"), "{outcome}");
}

#[test]
fn the_archive_stands_aside_unless_the_program_is_static() {
    let run = |flags: &[&str]| {
        let linked = program_with("aside.c", &[flags, &[&archive()]].concat());
        linked.case("print_heap").env("RIFFLE_OPTIONS", "profile=off").on(GLIBC)
    };
    assert_eq!(run(&[]).passes(), "another\n");
    for flag in ["-static", "-static-pie"] {
        let outcome = run(&[flag]);
        outcome.says(&["profile=off is not possible", "profile=default"]);
        assert_eq!(outcome.stdout, "Riffle's\n");
    }
}

#[test]
fn a_sanitizers_names_alone_change_nothing() {
    program_with("unsanitized.c", &["-rdynamic"]).case("").passes_on([DEFAULT, DEBUG]);
}
