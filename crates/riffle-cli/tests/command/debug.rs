//! `riffle debug`: the lines that it names, in programs built with -g -O1 and no frame pointers.

use std::fs;
use std::os::unix::process::ExitStatusExt;
use std::process::Command;

use assert_cmd::prelude::*;
use predicates::str::{contains, starts_with};

use crate::sandbox::Sandbox;

const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/programs");
pub const FLAGS: &str = "-g -O1 -fomit-frame-pointer -pthread -Wl,--build-id -o bugs";
const CLEAN: &str = "riffle: summary: no reports;";

/// `FILE:LINE` of the line that ends in `// MARK`.
pub fn marked(source: &str, mark: &str) -> String {
    let text = fs::read_to_string(format!("{PROGRAMS}/{source}")).unwrap();
    let line = text.lines().position(|line| line.ends_with(&format!("// {mark}"))).unwrap();
    format!("{PROGRAMS}/{source}:{}", line + 1)
}

/// What a command that must abort says.
pub fn report_of(command: &mut Command) -> String {
    let output = command.output().unwrap();
    let report = String::from_utf8(output.stderr).unwrap();
    assert_eq!(output.status.signal(), Some(libc::SIGABRT), "{report}");
    report
}

/// Each stack's first word, and the innermost line of it that is in `source`.
pub fn innermost_lines(report: &str, source: &str) -> Vec<(String, String)> {
    let stacks = report.split(" at:\n").collect::<Vec<_>>();
    let named = stacks.windows(2).map(|pair| {
        let heading = pair[0].lines().last().unwrap().split_whitespace().nth(1).unwrap();
        let line = pair[1].split_whitespace().find(|word| word.contains(&format!("/{source}:")));
        (heading.to_owned(), line.unwrap_or_default().to_owned())
    });
    named.collect()
}

/// `stacks` is as in `accessed=MARK freed=MARK`.
#[track_caller]
pub fn assert_names(report: &str, source: &str, stacks: &str) {
    let expected = stacks.split(' ').map(|stack| stack.split_once('=').unwrap());
    let expected: Vec<_> =
        expected.map(|(heading, mark)| (heading.into(), marked(source, mark))).collect();
    assert_eq!(innermost_lines(report, source), expected, "{report}");
}

pub fn debug(sandbox: &Sandbox, words: &str) -> Command {
    sandbox.riffle(&["debug"].into_iter().chain(words.split(' ')).collect::<Vec<_>>())
}

#[test]
fn each_kind_of_bug_in_c_gets_its_lines() {
    let sandbox = Sandbox::new();
    sandbox.compile("bugs", FLAGS);
    for (words, first_line, stacks) in [
        (
            "./bugs read_freed",
            "use after free in a read",
            "accessed=peek freed=drop allocated=make",
        ),
        ("./bugs thread", "use after free in a write", "accessed=thread freed=drop allocated=make"),
        ("./bugs moved", "use after free in a read", "accessed=peek freed=moved allocated=make"),
        ("./bugs write_past", "heap overflow in a write", "accessed=write_past allocated=make"),
        ("./bugs copy_past", "heap overflow in memcpy", "called=copy_past allocated=make"),
        ("./bugs slack", "heap overflow in free", "called=drop allocated=make"),
        (
            "--exact --sizes 29 ./bugs slack",
            "heap overflow in a write",
            "accessed=slack allocated=make",
        ),
        (
            "--front ./bugs read_before",
            "heap underflow in a read",
            "accessed=read_before allocated=make",
        ),
        ("./bugs free_twice", "double free in free", "called=free_twice freed=drop allocated=make"),
    ] {
        let report = report_of(&mut debug(&sandbox, words));
        assert!(report.starts_with(&format!("riffle: {first_line}: ")), "{report}");
        assert_names(&report, "bugs.c", stacks);
        let [inner, outer] = ["peek", "read_freed"].map(|mark| marked("bugs.c", mark));
        let inlined = format!("#0 peek at {inner} (inlined)\nriffle:     #0 main at {outer}\n");
        assert_eq!(report.contains(&inlined), words.ends_with("read_freed"), "{report}");
    }
}

#[test]
fn each_kind_of_bug_in_cxx_gets_its_lines() {
    let sandbox = Sandbox::new();
    sandbox.shell(&format!("c++ -w '{PROGRAMS}/bugs.cc' {FLAGS}"));
    for (bug, phrase, stacks) in [
        ("deleted", "#0 shop::Order::add(long) at ", "accessed=add freed=deleted allocated=new"),
        ("wrong_delete", "kind mismatch in delete[]", "called=wrong_delete allocated=new"),
        (
            "stale_reference",
            "std::vector<long",
            "accessed=stale_reference freed=resize allocated=vector",
        ),
    ] {
        let report = report_of(&mut debug(&sandbox, &format!("-o kind_check ./bugs {bug}")));
        assert!(report.contains(phrase), "{report}");
        assert_names(&report, "bugs.cc", stacks);
    }
}

#[test]
fn the_command_that_a_stop_suggests_finds_the_line() {
    let sandbox = Sandbox::new();
    sandbox.compile("bugs", FLAGS);
    let stop = report_of(&mut sandbox.run(&["--profile", "strict", "./bugs", "slack"]));
    let suggested = stop.trim_end().rsplit_once(": riffle debug ").unwrap().1;
    let report = report_of(&mut debug(&sandbox, &format!("{suggested} slack")));
    assert_names(&report, "bugs.c", "accessed=slack allocated=make");
}

#[test]
fn children_are_covered_and_the_status_is_the_programs() {
    let sandbox = Sandbox::new();
    sandbox
        .compile("bugs", &format!("{FLAGS} && objcopy --only-keep-debug bugs kept && strip bugs"));
    debug(&sandbox, "./bugs none").assert().code(7).stderr(starts_with(CLEAN));
    let mut shell = debug(&sandbox, "--symbols kept sh -c");
    let ran = shell.arg("./bugs write_past; exit 3").assert().code(3);
    ran.stderr(contains(marked("bugs.c", "write_past")));
    let raw = report_of(&mut debug(&sandbox, "--raw ./bugs write_past"));
    assert!(raw.contains("#0 ./bugs+0x") && raw.contains("riffle symbolize"), "{raw}");
    debug(&sandbox, "--sizes 9-1 true").assert().code(2).stderr(contains("'9-1'"));
}

/// It handles faults of its own, and with an argument goes on to a bug.
fn survives_its_faults(sandbox: &Sandbox, words: &str, stdout: &'static str) {
    debug(sandbox, words).assert().success().stdout(stdout).stderr(starts_with(CLEAN));
    // Go's handler turns the abort into an exit.
    let stopped = debug(sandbox, words).arg("bug").assert().failure();
    let report = String::from_utf8_lossy(&stopped.get_output().stderr);
    assert!(report.starts_with("riffle: use after free in a read: "), "{report}");
    assert!(report.contains("of 40 bytes") && report.contains("freed by thread"), "{report}");
}

#[test]
#[ignore = "needs a JDK"]
fn a_jvm_keeps_its_own_faults() {
    let sandbox = Sandbox::new();
    sandbox.shell(&format!("javac -d . '{PROGRAMS}/Faults.java'"));
    survives_its_faults(&sandbox, "java Faults", "caught 5\n");
}

#[test]
#[ignore = "needs Go"]
fn go_keeps_its_own_faults() {
    let sandbox = Sandbox::new();
    sandbox.shell(&format!("go build -o faults '{PROGRAMS}/faults.go'"));
    survives_its_faults(&sandbox, "./faults", "caught true\n");
}
