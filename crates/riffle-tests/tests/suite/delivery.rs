//! A report always arrives, and disturbs nothing else.

use std::fs::{self, Permissions};
use std::os::unix::fs::{PermissionsExt, chown, lchown, symlink};
use std::process::Command;

use crate::build::{output_of, program, scratch};
use crate::run::{Allocator, DEBUG, GLIBC, Run};

const TRIAL: Allocator = Allocator::Riffle("on_mistake=report");
const DEBUG_TRIAL: Allocator = Allocator::Riffle("profile=debug,on_mistake=report");

cases! { "delivery.c" on [GLIBC, DEBUG]; a_masked_wait_can_be_cancelled }

fn case(words: impl AsRef<str>) -> Run {
    program("delivery.c").case(words)
}

fn empty_directory(name: &str) -> String {
    fs::remove_dir_all(scratch(name)).unwrap();
    scratch(name)
}

#[test]
fn a_failed_write_raises_no_signal_and_loses_none() {
    for waiting in ["none", "thread", "process"] {
        case(format!("broken_pipe {waiting}")).passes_on([TRIAL]);
    }
    let options = format!("on_mistake=report,log={}/log", empty_directory("log_limited"));
    let outcome = case("file_size_limit").on(Allocator::Riffle(&options));
    outcome.says(&["double free"]);
    assert!(outcome.status.success(), "{outcome}");
}

#[test]
fn a_fault_that_is_sent_again_still_kills() {
    let outcome = case("sent_again").on(DEBUG);
    assert!(outcome.faulted(), "{outcome}");
}

#[test]
fn a_small_signal_stack_is_enough() {
    let outcome = case("small_signal_stack").on(DEBUG);
    outcome.stops(&["use after free in a write"]);
    assert!(outcome.stderr.contains("allocated by thread"), "{outcome}");
}

#[test]
fn no_way_of_blocking_or_ignoring_hides_a_bug() {
    let ways = "sa_mask sigsuspend ppoll pselect epoll_pwait sigset SIG_HOLD sighold sigblock \
        sigignore SIG_IGN attribute timer";
    for way in ways.split(' ') {
        case(format!("hidden_by {way}")).on(DEBUG).stops(&["use after free in a write"]);
    }
    case("inherited_mask").on(DEBUG).stops(&["use after free in a write"]);
}

/// The report of a trial whose symbolizer is this line of shell.
fn report_through(name: &str, script: &str) -> String {
    let path = format!("{}/symbolizer", empty_directory(name));
    // Written by another process, as a file that a fork of this one holds open cannot be run.
    let write = r#"printf '#!/bin/sh\n%s\n' "$1" > "$0""#;
    output_of(Command::new("sh").args(["-c", write, &path, script]));
    fs::set_permissions(&path, Permissions::from_mode(0o755)).unwrap();
    let outcome = case("no_children").env("RIFFLE_SYMBOLIZER", &path).on(DEBUG_TRIAL);
    assert!(outcome.status.success() && outcome.stderr.contains("allocated by"), "{outcome}");
    outcome.stderr
}

#[test]
fn the_program_never_hears_of_the_symbolizer() {
    assert!(report_through("symbolizer_quick", "/bin/cat; echo named").ends_with("named\n"));
}

#[test]
fn a_symbolizer_that_hangs_is_given_up() {
    report_through("symbolizer_hung", "/bin/sleep 1000");
}

fn assert_refused(log: &str) {
    let outcome = program("reports.c").case("plain").on(Allocator::Riffle(&format!("log={log}")));
    let [warning, report] = outcome.headlines()[..] else { panic!("{outcome}") };
    assert!(warning.contains("cannot open the log") && report.contains("double free"), "{outcome}");
}

#[test]
fn a_hard_link_or_a_fifo_is_no_log() {
    let directory = empty_directory("log_planted");
    let [file, link, fifo] = ["file", "link", "fifo"].map(|name| format!("{directory}/{name}"));
    fs::write(&file, "").unwrap();
    fs::hard_link(&file, &link).unwrap();
    assert_refused(&link);
    output_of(Command::new("mkfifo").arg(&fifo));
    let _reader = fs::File::options().read(true).write(true).open(&fifo).unwrap();
    assert_refused(&fifo);
}

#[test]
#[ignore = "needs root, to give files away"]
fn another_users_file_or_link_leads_to_no_log() {
    let directory = empty_directory("log_foreign");
    let [file, link] = ["file", "link"].map(|name| format!("{directory}/{name}"));
    fs::write(&file, "").unwrap();
    chown(&file, Some(65534), None).unwrap();
    assert_refused(&file);
    symlink(&directory, &link).unwrap();
    let options = format!("log={link}/log");
    assert_eq!(program("reports.c").case("plain").on(Allocator::Riffle(&options)).stderr, "");
    lchown(&link, Some(65534), None).unwrap();
    assert_refused(&format!("{link}/log"));
}
