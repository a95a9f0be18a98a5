//! The ways in which Riffle gets into a process, and what else may be there.

use std::process::Command;

use crate::build::{
    archive, library, output_of, program, program_with, rust_plugin, shared_library,
};
use crate::run::{Allocator, DEFAULT, GLIBC, GLIBC_AND_PROFILES, PROFILES, Run};

#[test]
fn allocation_works_before_constructors_and_after_exit_handlers() {
    // A library that the program needs is set up before a preloaded one, and torn down after it.
    let needed = library("library.c", &[]);
    let run = program_with("loader.c", &["-Wl,--no-as-needed", &needed]).case("first_and_last");
    for allocator in GLIBC_AND_PROFILES {
        assert_eq!(run.on(allocator).passes(), "last");
    }
}

#[test]
fn another_preload_may_allocate_in_its_wrappers() {
    let (riffle, wrappers) = (shared_library(), library("wrappers.c", &[]));
    for order in [[&*riffle, &wrappers], [&wrappers, &riffle]] {
        for run in [
            program("loader.c").case("first_and_last"),
            program("threads.c").case("children_free_inherited_blocks_and_start_threads"),
        ] {
            run.preloading(&order).passes_on(PROFILES);
        }
    }
}

fn runs_on_the_archive(flags: &[&str]) {
    let archive = archive();
    let linked = |source| program_with(source, &[flags, &[&archive]].concat());
    for run in [
        linked("abi.c").case("blocks_from_libc_can_be_resized_and_freed"),
        linked("memory.c").case("mallinfo_follows_the_heap"),
        linked("threads.c").case("atfork_handlers_allocate"),
        linked("threads.c").case("key_destructors_allocate"),
        linked("operators.cc").case("the_handler_may_throw"),
        linked("operators.cc").case("the_handler_is_called_until_it_gives_up"),
        linked("unnamed_bad_alloc.cc").case("a_failed_new_is_caught_as_an_exception"),
        linked("replaced_operators.cc").case("nothrow_forms_catch_what_a_replacement_throws"),
        linked("forks.c").case("forks_after_the_last_destructor"),
        linked("replaced_operators.cc").case("the_other_operators_call_the_replacements"),
    ] {
        run.passes_on([Allocator::Own]);
    }
    let mistake = linked("misuse.c").case("bad_pointer free 24 freed here");
    mistake.on(Allocator::Own).stops(&["double free"]);
}

#[test]
fn the_archive_links_into_a_dynamic_program() {
    runs_on_the_archive(&[]);
}

#[test]
fn the_archive_links_into_a_static_program() {
    runs_on_the_archive(&["-static", "-Wl,--fatal-warnings"]);
}

fn opening(library: String, case: &str) -> Run {
    program("loader.c").case(case).args([library])
}

#[test]
fn a_rust_plugin_is_closed_while_threads_live_on() {
    opening(rust_plugin(), "plugin_is_closed_while_threads_live_on").passes_on([GLIBC, DEFAULT]);
}

#[test]
fn a_deep_bound_library_keeps_to_glibc_where_libc_cannot_be_changed() {
    let run = opening(library("library.c", &[]), "deep_bound_library_keeps_its_blocks");
    run.confined("refusing unprotecting").passes_on([GLIBC, DEFAULT]);
}

#[test]
fn options_hold_in_a_program_that_the_loader_starts() {
    let program = program("loader.c").path;
    let headers = output_of(Command::new("readelf").env("LC_ALL", "C").args(["-l", &program]));
    let loader = headers.split("interpreter: ").nth(1).unwrap().split(']').next().unwrap();
    // This case allocates before libc has set `environ`.
    let run = Run::new(loader).args([&program, "first_and_last"]);
    run.on(Allocator::Riffle("no_such_option=1")).says(&["no_such_option"]);
}

#[test]
fn programs_run_on_the_glibc_that_was_asked_for() {
    let Some(loader) = crate::build::other_loader() else { return };
    let listing = program("loader.c").case("").env("LD_TRACE_LOADED_OBJECTS", "1").on(DEFAULT);
    for file in [loader.with_file_name("libc.so.6"), loader] {
        assert!(listing.passes().contains(file.to_str().unwrap()), "{listing}");
    }
}

cases! { "loader.c" on GLIBC_AND_PROFILES;
    the_environment_is_unreadable_at_exit,
}
