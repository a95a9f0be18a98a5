//! `riffle heap`: the figures of a running process.

use std::fs;

use assert_cmd::prelude::*;
use predicates::prelude::*;
use predicates::str::contains;
use serde_json::Value;

use crate::sandbox::{Sandbox, stdout};
use crate::waiting::Waiting;

pub fn with_holders() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.compile("holders", "-g -O0 -pthread -o holders");
    sandbox
}

/// `case` is the arguments of holders.c.
pub fn start(sandbox: &Sandbox, options: &str, case: &str) -> Waiting {
    let mut command = sandbox.run(&["./holders"]);
    let process = Waiting::start(command.args(case.split(' ')).env("RIFFLE_OPTIONS", options));
    assert!(!process.line.is_empty(), "{case} with {options}");
    process
}

pub fn read(sandbox: &Sandbox, process: &Waiting) -> Value {
    serde_json::from_str(&stdout(&mut sandbox.riffle(&["heap", "--json", &process.id()]))).unwrap()
}

#[test]
fn the_live_bytes_are_those_that_the_process_itself_counts() {
    let sandbox = with_holders();
    for options in ["", "profile=fast", "profile=strict", "profile=debug", "sample=10"] {
        for case in ["keep 0 0", "mixed 1000 8", "mixed 20000 8", "mixed 300000 8", "threads 500 8"]
        {
            let process = start(&sandbox, options, case);
            let heap = read(&sandbox, &process);
            let figure = |name: &str| heap[name].as_u64().unwrap();
            assert_eq!(
                figure("live_bytes").to_string(),
                process.line.trim(),
                "{case} with {options}"
            );
            assert!(figure("live_bytes") <= figure("peak_bytes").min(figure("resident_bytes")));
            assert!(
                figure("resident_bytes") <= figure("mapped_bytes") && figure("metadata_bytes") > 0
            );
            assert_eq!((&heap["program"], &heap["holders"]), (&"holders".into(), &Value::Null));
        }
    }
}

#[test]
fn the_text_has_the_options_the_scans_and_the_way_to_the_holders() {
    let sandbox = with_holders();
    let process = start(&sandbox, "PROFILE=strict, limit=1G,delay=1024", "churn 1000 20");
    let first = format!("{} \"holders\": profile=strict,limit=1024M\n", process.id());
    let expected = contains(first).and(contains("  scans ")).and(contains("track=512K"));
    sandbox.riffle(&["heap", &process.id()]).assert().success().stdout(expected);
    let mut flame = sandbox.riffle(&["heap", &process.id(), "--flame", "heap.svg"]);
    flame.assert().code(125).stderr(contains("tracks no blocks"));
}

#[test]
fn the_process_is_neither_woken_nor_changed() {
    let sandbox = with_holders();
    let process = start(&sandbox, "track=64K", "mixed 1000 8");
    let state = || {
        let file = |name| fs::read_to_string(format!("/proc/{}/{name}", process.id())).unwrap();
        let names = ["State", "Threads", "SigCgt", "RssAnon", "voluntary", "nonvoluntary"];
        let status = file("status");
        let lines = status.lines().filter(|line| names.iter().any(|name| line.starts_with(name)));
        (lines.collect::<String>(), file("maps"))
    };
    while !state().0.contains("sleeping") {}
    let before = state();
    assert!(read(&sandbox, &process)["holders"][0].is_object());
    assert_eq!(state(), before);
}

#[test]
fn a_process_whose_first_thread_has_ended_is_read() {
    let sandbox = with_holders();
    let process = start(&sandbox, "", "headless");
    while !fs::read_to_string(format!("/proc/{}/status", process.id())).unwrap().contains("zombie")
    {
    }
    assert_eq!(read(&sandbox, &process)["options"], "profile=default");
}

#[test]
fn what_cannot_be_read_is_told_apart() {
    let sandbox = with_holders();
    let bare = Waiting::start(sandbox.command(sandbox.path("holders")).arg("keep"));
    for (process, cause) in [
        (bare, "it is not on Riffle"),
        (
            start(&sandbox, "profile=compact", "keep"),
            "does not use Riffle's main heap: it has profile=compact",
        ),
        (
            start(&sandbox, "", "version"),
            "another version or build of Riffle (9.9\\x1b[2J; this is ",
        ),
        (start(&sandbox, "", "hidden"), "is of an older version"),
    ] {
        sandbox
            .riffle(&["heap", &process.id()])
            .assert()
            .code(125)
            .stdout("")
            .stderr(contains(cause));
    }
    sandbox.riffle(&["heap", "4000000000"]).assert().code(125).stderr(contains("there is none"));
}

#[test]
fn damaged_records_end_in_a_message_or_in_figures() {
    let (sandbox, mut refusals) = (with_holders(), 0);
    for seed in 0..8 {
        let process = start(&sandbox, "track=4K", &format!("scrambled {seed}"));
        let output =
            sandbox.riffle(&["heap", &process.id(), "--flame", "heap.svg"]).output().unwrap();
        let is_refused = String::from_utf8_lossy(&output.stderr).contains("records are damaged");
        assert_eq!(output.status.code(), Some(if is_refused { 125 } else { 0 }), "{output:?}");
        refusals += usize::from(is_refused);
    }
    assert!(refusals > 0);
}
