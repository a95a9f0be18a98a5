//! A trial does not pass in silence.

use std::fs;
use std::os::unix::net::UnixDatagram;

use crate::build::{program, scratch};
use crate::run::{Allocator, DEFAULT, Outcome, Run};

fn directory(name: &str) -> String {
    fs::remove_dir_all(scratch(name)).unwrap();
    scratch(name)
}

fn harmless(options: &str) -> Outcome {
    Run::new("/bin/sh").args(["-c", "(echo $$)"]).on(Allocator::Riffle(options))
}

#[test]
fn the_log_gets_a_line_for_a_start_and_none_for_a_fork() {
    let log = format!("{}/log", directory("trial_start"));
    let outcome = harmless(&format!("on_mistake=report,log={log}"));
    let start =
        format!("riffle: trial started: /bin/sh, process {}, at 2", outcome.passes().trim());
    let text = fs::read_to_string(log).unwrap();
    assert!(
        text.starts_with(&start) && text.ends_with("Z\n") && text.lines().count() == 1,
        "{text}"
    );
}

#[test]
fn only_a_trial_with_a_log_tells_of_its_start() {
    let log = format!("{}/log", directory("trial_silent"));
    harmless("on_mistake=report").passes();
    harmless("on_mistake=report,log=/dev/full").passes();
    harmless(&format!("log={log}")).passes();
    harmless(&format!("profile=off,on_mistake=report,log={log}")).passes();
    assert_eq!(fs::read_to_string(log).unwrap(), "");
}

#[test]
fn syslog_gets_the_start_as_information() {
    let socket = std::env::temp_dir().join(format!("riffle-trial-{}", std::process::id()));
    let syslog = UnixDatagram::bind(&socket).unwrap();
    syslog.set_nonblocking(true).unwrap();
    let outcome = harmless(&format!("on_mistake=report,log=syslog:{}", socket.display()));
    fs::remove_file(socket).unwrap();
    let (process, mut room) = (outcome.passes().trim(), [0; 200]);
    let len = syslog.recv(&mut room).unwrap();
    let expected = format!("<14>sh[{process}]: riffle: trial started: /bin/sh, process {process}");
    assert_eq!(String::from_utf8_lossy(&room[..len]), expected);
}

#[test]
fn a_typo_that_cancels_the_trial_says_so() {
    let directory = directory("trial_typo");
    let [log, config] = ["log", "conf"].map(|name| format!("{directory}/{name}"));
    let options = format!("on_mistake=report,log={log},colour=1");
    fs::write(&config, format!("*: {options}")).unwrap();
    let run = program("reports.c").case("plain");
    for outcome in
        [run.on(Allocator::Riffle(&options)), run.env("RIFFLE_CONFIG", &config).on(DEFAULT)]
    {
        assert!(!outcome.status.success(), "{outcome}");
        outcome.says(&["on_mistake=report is cancelled, so mistakes will abort", "'colour'"]);
    }
    let text = fs::read_to_string(log).unwrap();
    assert!(text.matches("double free").count() == 2 && !text.contains("trial started"), "{text}");
}
