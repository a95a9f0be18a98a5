//! Other definitions of the C library's names: each call must go where it would without Riffle.

use std::collections::BTreeSet;
use std::process::Command;

use crate::build::{
    Program, library, output_of, program, program_with, setting, shared_library, source,
};
use crate::run::{DEFAULT, FAST, GLIBC};

/// What only glibc 2.38 or 2.43 has.
pub const RECENT: [&str; 6] = [
    "strlcpy",
    "strlcat",
    "memset_explicit",
    "__strlcpy_chk",
    "__strlcat_chk",
    "__memset_explicit_chk",
];

/// Lazy binding comes after Riffle is relocated, and the other kind before.
const BINDINGS: [&str; 2] = ["-Wl,-z,lazy", "-Wl,-z,now,-z,relro"];

fn part(name: &str, flags: &[&str]) -> String {
    library("namesake_library.c", &[&[&*format!("-D{name}")], flags].concat())
}

fn mail(binding: &str) -> String {
    part("MAIL", &[binding, &format!("-Wl,--version-script={}", source("namesake.map"))])
}

fn needing(libraries: &[&str]) -> Program {
    program_with("namesakes.c", &[&["-Wl,--no-as-needed"], libraries].concat())
}

fn versioned_symbols(file: &str) -> BTreeSet<String> {
    let table = output_of(Command::new("readelf").args(["--wide", "--dyn-syms", file]));
    let defined = table.lines().filter(|row| !row.contains(" UND "));
    defined
        .filter_map(|row| row.split(' ').find(|word| word.contains('@')))
        .map(Into::into)
        .collect()
}

/// GNU ld cannot give them versions.
pub fn exports_have_versions() -> bool {
    output_of(Command::new("readelf").args(["-p", ".comment", &shared_library()])).contains("LLD")
}

#[test]
fn exports_have_every_version_that_the_c_library_has() {
    let compiler = &setting("RIFFLE_TEST_CC", "gcc")[0];
    let libc = output_of(Command::new(compiler).arg("-print-file-name=libc.so.6"));
    let (mut ours, mut theirs) =
        (versioned_symbols(&shared_library()), versioned_symbols(libc.trim()));
    let name = |symbol: &String| symbol.split('@').next().unwrap().to_owned();
    assert_eq!(!ours.is_empty(), exports_have_versions());
    ours.retain(|symbol| !RECENT.contains(&&*name(symbol)));
    let names: BTreeSet<_> = ours.iter().map(name).collect();
    theirs.retain(|symbol| names.contains(&name(symbol)));
    assert_eq!(ours, theirs);
}

#[test]
fn anything_may_define_the_c_librarys_version_function() {
    for program in
        [program_with("namesakes.c", &["-DSHIM", "-rdynamic"]), needing(&[&part("SHIM", &[])])]
    {
        program.case("copies").matches_glibc_on([FAST, DEFAULT]);
    }
}

#[test]
fn a_function_with_another_version_stays_another_function() {
    for binding in BINDINGS {
        let (mail, net) = (mail(binding), part("NET", &[binding]));
        for order in [[&*mail, &net, "-lc"], [&net, "-lc", &mail]] {
            assert_eq!(needing(&order).case("linked").on(DEFAULT).passes(), "42 3");
        }
    }
}

#[test]
fn so_does_one_in_a_library_that_is_opened_later() {
    if exports_have_versions() {
        let run = program("namesakes.c").case("opened").args([mail(BINDINGS[1])]);
        assert_eq!(run.on(DEFAULT).passes(), "42");
    }
}

#[test]
fn a_reference_without_a_version_takes_the_first_definition() {
    for binding in BINDINGS {
        let caller = part("UNVERSIONED_CALLER", &[binding, "-nostdlib"]);
        let run =
            needing(&[&caller, &mail(binding), &part("NET", &[binding])]).case("without_a_version");
        for allocator in [GLIBC, DEFAULT] {
            assert_eq!(run.on(allocator).passes(), "84 42 3");
        }
    }
}

#[test]
fn a_definition_without_a_version_is_the_next() {
    let run = needing(&[&part("NET", &[]), &part("UNVERSIONED", &[])]).case("unversioned");
    assert_eq!(run.on(DEFAULT).passes(), "99 99 98");
}

#[test]
fn functions_that_the_c_library_lacks_are_not_found() {
    program("namesakes.c").case("recent_functions").matches_glibc_on([DEFAULT]);
}

#[test]
fn a_linked_allocator_hands_out_no_blocks_of_its_own() {
    for binding in BINDINGS {
        let program = needing(&[&part("COPIER", &[binding]), &part("ALLOCATOR", &[]), binding]);
        program.case("blocks_of_an_allocator").passes_on([GLIBC, FAST, DEFAULT]);
    }
}

#[test]
fn a_strdup_that_is_no_allocators_is_still_called() {
    let run = needing(&[&part("OWN_STRDUP", &[])]).case("own_strdup");
    assert_eq!(run.on(DEFAULT).passes(), "1");
}

#[test]
fn a_function_may_have_an_unreserved_name_and_other_parameters() {
    for binding in BINDINGS.into_iter().filter(|_| exports_have_versions()) {
        let chat = part("CHAT", &[]);
        let caller = part("CHAT_CALLER", &[binding, "-Wl,--no-as-needed", &chat]);
        assert_eq!(needing(&[&caller, &chat]).case("posted").on(DEFAULT).passes(), "42");
    }
}

#[test]
fn a_wrapper_may_ask_for_the_c_librarys_version() {
    assert_eq!(needing(&[&part("TRACER", &[])]).case("written").on(DEFAULT).passes(), "traced");
}

#[test]
fn a_wrapper_of_malloc_keeps_its_other_functions() {
    assert_eq!(needing(&[&part("JAIL", &[])]).case("directory").on(DEFAULT).passes(), "/jail");
}
