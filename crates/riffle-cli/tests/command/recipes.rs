//! The recipes of the page on test suites, typed as they stand.

use std::fs;

use assert_cmd::prelude::*;
use predicates::str::contains;

use crate::collecting::stderr;
use crate::debug::debug;
use crate::readme::{follow_in, with_examples};
use crate::sandbox::Sandbox;

const PAGE: &str = include_str!("../../../../docs/testing.md");
const CTEST: &str = "--leaks --error-exitcode 1 -- ctest --test-dir build";

fn follow(sandbox: &Sandbox, heading: &str) -> Vec<bool> {
    let section = PAGE.split_once(&format!("# {heading}\n\n")).unwrap().1;
    follow_in(sandbox, section.split("\n##").next().unwrap())
}

fn mend(sandbox: &Sandbox, bug: &str, fix: &str) {
    let path = sandbox.path("examples/list/list.c");
    fs::write(&path, fs::read_to_string(&path).unwrap().replace(bug, fix)).unwrap();
    sandbox.shell("cmake --build build --clean-first");
}

#[test]
#[ignore = "needs cmake"]
fn ctest() {
    assert_eq!(follow(&with_examples(), "ctest"), [true, true, false, true, false]);
}

#[test]
#[ignore = "needs cmake and python3-pytest"]
fn pytest() {
    let sandbox = with_examples();
    assert_eq!(follow(&sandbox, "pytest"), [true, true, false]);
    mend(&sandbox, "= first->next;", "= copy.next;");
    debug(&sandbox, "--leaks --error-exitcode 1 -- pytest-3 examples/list").assert().success();
}

#[test]
#[ignore = "needs cargo on the PATH"]
fn cargo_test() {
    assert_eq!(follow(&with_examples(), "cargo test"), [false]);
}

#[test]
#[ignore = "needs gdb"]
fn gdb() {
    assert_eq!(follow(&with_examples(), "gdb"), [true, true]);
}

#[test]
fn a_clean_summary_is_as_shown() {
    assert_eq!(follow(&Sandbox::new(), "Exit status and summary"), [true]);
}

#[test]
#[ignore = "needs cmake"]
fn a_suite_fails_until_both_of_its_bugs_are_mended() {
    let sandbox = with_examples();
    sandbox.shell("cmake -S examples/list -B build -DCMAKE_BUILD_TYPE=Debug; cmake --build build");
    sandbox.shell("ctest --test-dir build").stdout(contains("100% tests passed"));
    let names = |text: String| ["list/list.c:21\n", "test_list.c:13\n"].map(|it| text.contains(it));
    assert_eq!(names(stderr(&mut debug(&sandbox, CTEST), 1)), [true, true]);

    mend(&sandbox, "= first->next;", "= copy.next;");
    assert_eq!(names(stderr(&mut debug(&sandbox, CTEST), 1)), [false, true]);

    mend(&sandbox, "*list = NULL;", "while (*list) list_pop(list);");
    debug(&sandbox, CTEST).assert().success().stderr(contains("summary: no reports;"));
}
