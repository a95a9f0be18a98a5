//! The option `track`, and how its holders are shown.
//!
//! Estimates are random, so each bound here is at least five standard deviations wide.

use std::fs;

use assert_cmd::prelude::*;
use predicates::prelude::*;
use predicates::str::contains;
use serde_json::Value;

use crate::heap::{read, start, with_holders};
use crate::sandbox::{Sandbox, stdout};
use crate::waiting::Waiting;

const MIB: f64 = (1 << 20) as f64;

/// The sum of a field over the holders that have `function` in their stacks.
fn sum(heap: &Value, function: &str, field: &str) -> f64 {
    let has_it =
        |it: &&Value| it["frames"].as_array().unwrap().iter().any(|it| it["function"] == function);
    let holders = heap["holders"].as_array().unwrap().iter().filter(has_it);
    holders.map(|holder| holder[field].as_f64().unwrap()).sum()
}

#[track_caller]
fn assert_near(heap: &Value, function: &str, mebibytes: f64, error: f64) {
    let estimate = sum(heap, function, "bytes") / MIB;
    assert!(
        (estimate - mebibytes).abs() <= mebibytes * error,
        "{function}: {estimate} MiB in {heap:#}"
    );
}

#[test]
fn a_holder_of_100_mib_is_estimated_within_15_percent() {
    let sandbox = with_holders();
    for size in [40, 700, 4000, 20_000, 300_000, 5 << 20] {
        for case in ["keep", "threads"].into_iter().filter(|&case| case == "keep" || size < 1000) {
            let heap =
                read(&sandbox, &start(&sandbox, "track=512K", &format!("{case} {size} 100")));
            assert_near(&heap, "keeper", 100.0, 0.15);
            let blocks = sum(&heap, "keeper", "blocks") * f64::from(size) / MIB;
            let tracked = sum(&heap, "keeper", "tracked");
            assert!(
                (85.0..115.0).contains(&blocks)
                    && (170.0..230.0).contains(&tracked) == (size < 1 << 20)
            );
        }
    }
}

#[test]
fn callers_of_one_wrapper_are_told_apart_and_freed_blocks_count_for_nothing() {
    let sandbox = with_holders();
    for options in ["", "profile=strict", "profile=fast", "sample=50"] {
        for size in [200, 3000, 16_384] {
            let process =
                start(&sandbox, &format!("track=32K,{options}"), &format!("mixed {size} 40"));
            let heap = read(&sandbox, &process);
            assert_near(&heap, "keeper", 40.0, 0.15);
            assert_near(&heap, "half_keeper", 20.0, 0.2);
            assert_near(&heap, "churner", 0.0, 0.0);
            assert_eq!(heap["holders"][0]["frames"][1]["function"], "keeper");
        }
    }
}

#[test]
fn a_resized_block_counts_at_its_new_size() {
    let sandbox = with_holders();
    for options in ["track=1", "track=1,profile=debug"] {
        for size in [800, 64_000, 1 << 20] {
            let heap = read(&sandbox, &start(&sandbox, options, &format!("shrink {size} 8")));
            assert_near(&heap, "shrinker", 5.0, 0.01);
        }
    }
    assert_near(
        &read(&sandbox, &start(&sandbox, "track=512K", "grow 1024 100")),
        "grower",
        100.0,
        0.0,
    );
}

#[test]
fn a_busy_process_can_be_read_and_can_fork() {
    let sandbox = with_holders();
    let process = start(&sandbox, "track=16K", "busy 20000 100");
    (0..5).for_each(|_| assert_near(&read(&sandbox, &process), "keeper", 100.0, 0.001));
    drop(process);
    start(&sandbox, "track=1", "forks 100");
}

#[test]
fn the_list_has_source_lines_live_and_at_exit() {
    let sandbox = with_holders();
    let expected = || {
        contains("Who holds it, estimated from one block in each 512 KiB allocated:\n  8 MiB (")
            .and(contains("%) in 8 blocks, 8 tracked\n      wrapper at "))
            .and(contains("holders.c:22\n      main at "))
    };
    let process = start(&sandbox, "track=512K", "keep 1048576 8");
    sandbox.riffle(&["heap", &process.id()]).assert().success().stdout(expected());
    let program = ["-o", "track=512K", "./holders", "keep", "1048576", "8"];
    sandbox.run(&["--stats"]).args(program).assert().success().stderr(expected());
    let output = sandbox.run(&["--stats", "--json"]).args(program).output().unwrap();
    let at_exit: Value = serde_json::from_slice(&output.stderr).unwrap();
    let live = read(&sandbox, &process);
    for field in
        ["/track", "/holders/0/bytes", "/holders/0/frames/0/offset", "/holders/0/frames/2/line"]
    {
        assert_eq!(at_exit.pointer(field).unwrap(), live.pointer(field).unwrap());
    }
}

#[test]
fn a_stripped_program_takes_its_names_from_the_symbols_given() {
    let sandbox = with_holders();
    sandbox.compile("holders", "-g -O0 -pthread -no-pie -Wl,--build-id -o whole");
    sandbox.shell("strip whole -o holders");
    let process = start(&sandbox, "track=512K", "keep 1048576 8");
    let mut heap = sandbox.riffle(&["heap", &process.id()]);
    heap.assert().success().stdout(contains("      holders+0x40"));
    heap.args(["--symbols", "whole"]).assert().success().stdout(contains("holders.c:22\n"));
}

#[test]
fn a_replaced_program_without_a_build_id_gets_no_names_from_its_successor() {
    let sandbox = Sandbox::new();
    sandbox.compile("holders", "-g -O0 -pthread -Wl,--build-id=none -o holders");
    let process = start(&sandbox, "track=512K", "keep 1048576 8");
    sandbox.shell("rm holders");
    sandbox.compile("holders", "-g -O0 -pthread -Wl,--build-id=none -Dkeeper=other -o holders");
    sandbox.riffle(&["heap", &process.id()]).assert().success().stdout(contains(" other ").not());
}

#[test]
fn split_debugging_information_is_read_unless_it_is_a_pipe() {
    let sandbox = Sandbox::new();
    sandbox.compile("holders", "-g -gsplit-dwarf -O0 -pthread -c -o holders.o");
    sandbox.shell("cc -pthread holders.o -o holders && objcopy --strip-symbol=keeper holders");
    let process = start(&sandbox, "track=512K", "keep 1048576 8");
    assert_near(&read(&sandbox, &process), "keeper", 8.0, 0.0);
    sandbox.shell("rm holders.dwo && mkfifo holders.dwo holders.dwp");
    assert_near(&read(&sandbox, &process), "wrapper", 8.0, 0.0);
}

#[test]
fn the_flame_graph_has_each_caller_and_keeps_names_as_text() {
    let sandbox = with_holders();
    sandbox.shell("cp holders '<b>&\x01'");
    for (case, title) in
        [("mixed", "keeper holders.c:22 (8,388,608 bytes"), ("churn", "(no live block")]
    {
        let mut command = sandbox.run(&["-o", "track=1M", "./<b>&\x01", case, "1048576", "8"]);
        let process = Waiting::start(&mut command);
        sandbox.riffle(&["heap", &process.id(), "--flame", "heap.svg"]).assert().success();
        let text = fs::read_to_string(sandbox.path("heap.svg")).unwrap();
        let options = roxmltree::ParsingOptions { allow_dtd: true, ..Default::default() };
        let picture = roxmltree::Document::parse_with_options(&text, options).unwrap();
        let has = |start: &str| {
            picture.descendants().any(|it| it.text().is_some_and(|it| it.starts_with(start)))
        };
        assert!(has("Who holds the heap of <b>&\\u{1}"));
        assert!(has(title), "{text}");
    }
}

#[test]
#[ignore = "needs Go"]
fn go_opens_the_profile() {
    let sandbox = with_holders();
    let process = start(&sandbox, "track=512K", "mixed 1048576 8");
    sandbox.riffle(&["heap", &process.id(), "--pprof", "heap.pb.gz"]).assert().success();
    let top = stdout(sandbox.command("go").args([
        "tool",
        "pprof",
        "-top",
        "-lines",
        "-unit=MB",
        "heap.pb.gz",
    ]));
    let keeper =
        top.lines().find(|line| line.contains(" keeper ")).unwrap_or_else(|| panic!("{top}"));
    assert!(
        top.contains("Type: inuse_space")
            && keeper.contains(" 8MB ")
            && keeper.ends_with("holders.c:22"),
        "{top}"
    );
}
