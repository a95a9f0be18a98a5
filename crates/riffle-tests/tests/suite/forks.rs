//! Fork beside other libraries' handlers, exit and signals.

use crate::build::{archive, library, program, program_with, rust_program, shared_library};
use crate::run::{Allocator, COMPACT, DEFAULT, GLIBC, GLIBC_AND_PROFILES};

cases! { "forks.c" on [GLIBC, DEFAULT];
    forks_after_the_last_destructor,
    one_thread_exits_while_another_forks,
    a_signal_handler_forks_amid_stdio,
}

cases! { "fork_amid_start.c" on [DEFAULT]; the_child_allocates, }

// Only there has glibc the old function that these need.
#[cfg(target_arch = "x86_64")]
cases! { "early_handlers.c" on GLIBC_AND_PROFILES;
    handlers_are_registered_amid_a_fork,
    an_earlier_handler_starts_a_thread_in_the_child,
}

#[test]
fn the_heap_is_not_locked_while_earlier_handlers_run() {
    let case = "earlier_handlers_wait_for_a_thread_that_allocates";
    let flags = ["-Wl,--no-as-needed", &library("fork_library.c", &[]), &archive()];
    program_with("forks.c", &flags[..2]).case(case).passes_on(GLIBC_AND_PROFILES);
    program_with("forks.c", &flags).case(case).passes_on([Allocator::Own, DEFAULT]);
}

#[test]
fn nor_is_the_heap_of_a_rust_program() {
    let (run, handlers) = (rust_program("forking").case(""), library("fork_library.c", &[]));
    run.clone().preloading(&[&handlers]).passes_on([DEFAULT]);
    run.preloading(&[&shared_library(), &handlers]).passes_on([DEFAULT]);
}

// These can deadlock only where fork takes popen's lock, as under `.ci/newer-glibc`.
cases! { "popen.c" on [GLIBC, DEFAULT, COMPACT];
    popen_runs_beside_fork,
    so_does_the_popen_that_libc_names,
    a_cancelled_popen_leaves_nothing_locked,
    a_flush_forks_beside_popen,
}

#[test]
fn another_preload_may_wrap_popen() {
    let (riffle, wrapper) = (shared_library(), library("popen_wrapper.c", &[]));
    for order in [[&*riffle, &wrapper], [&wrapper, &riffle]] {
        for case in ["another_wrapper_sees_each_call", "a_cancelled_popen_leaves_nothing_locked"] {
            program("popen.c").case(case).preloading(&order).passes_on([DEFAULT]);
        }
    }
}

#[test]
fn popen_leaves_an_own_mallocs_fork_handlers_alone() {
    let program = program_with("popen.c", &["-DOWN_MALLOC"]);
    program.case("an_own_malloc_has_fork_handlers").passes_on([GLIBC, DEFAULT]);
}

#[test]
fn popen_runs_beside_fork_on_the_archive() {
    let archive = archive();
    for flags in [&[&*archive][..], &[&archive, "-static"]] {
        program_with("popen.c", flags).case("popen_runs_beside_fork").passes_on([Allocator::Own]);
    }
}

#[test]
fn a_program_may_claim_another_version_of_glibc() {
    program_with("own_version.c", &["-rdynamic"])
        .case("it_is_not_asked")
        .passes_on([GLIBC, DEFAULT]);
}
