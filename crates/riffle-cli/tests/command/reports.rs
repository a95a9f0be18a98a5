//! `--stats` and `--map`.

use std::ffi::OsStr;
use std::fs;
use std::os::unix::ffi::OsStrExt;

use assert_cmd::prelude::*;
use predicates::prelude::*;
use predicates::str::contains;
use serde_json::Value;

use crate::sandbox::Sandbox;

fn with_heap_program() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.compile("heap", "-o heap");
    sandbox
}

#[test]
fn json_counts_what_the_program_holds() {
    let sandbox = with_heap_program();
    let ran = sandbox.run(&["--stats", "--json", "./heap", "1000", "100"]).assert().success();
    let stats: Value = serde_json::from_slice(&ran.get_output().stderr).unwrap();
    assert_eq!(stats["live_blocks"], 1000);
    assert_eq!(stats["live_bytes"], 100_000);
    assert_eq!(stats["sizes"][0]["blocks"], 1000);
    for name in
        ["peak_bytes", "mapped_bytes", "resident_bytes", "overhead_bytes", "quarantine_bytes"]
    {
        assert!(stats[name].as_u64().unwrap() > 0, "{name}");
    }
    assert!((0.0..1.0).contains(&stats["fragmentation"].as_f64().unwrap()));
    assert_eq!(fs::read_dir(sandbox.path("tmp")).unwrap().count(), 0);
}

#[test]
fn scans_are_counted_only_where_they_run() {
    let sandbox = Sandbox::new();
    sandbox.compile("dangling", "-o dangling");
    for (option, scans) in [("scan=1", true), ("scan=0", false)] {
        let json = ["-o", option, "--stats", "--json", "./dangling"];
        let ran = sandbox.run(&json).assert().success();
        let stats: Value = serde_json::from_slice(&ran.get_output().stderr).unwrap();
        for (name, least) in [("scans", 3), ("scan_microseconds", 1), ("pinned_bytes", 1000)] {
            let figure = stats[name].as_u64().unwrap();
            assert!(if scans { figure >= least } else { figure == 0 }, "{option}: {stats}");
        }
        let ran = sandbox.run(&["-o", option, "--stats", "./dangling"]).assert().success();
        let text = String::from_utf8_lossy(&ran.get_output().stderr);
        for phrase in ["scans", "which took", "pinned"] {
            assert_eq!(text.contains(phrase), scans, "{text}");
        }
    }
}

#[test]
fn the_summary_is_of_the_program_not_of_its_children() {
    let sandbox = with_heap_program();
    let script = "./heap 7 100; cd /; exec \"$OLDPWD/heap\" 1024 1024";
    let mut command = sandbox.run(&["--stats", "sh", "-c", script]);
    let ran = command.env("TMPDIR", "tmp").assert().success();
    ran.stdout("").stderr(contains("1 MiB  in 1024 blocks").and(contains("quarantine")));
}

#[test]
fn the_map_of_a_gigabyte_is_small_and_shows_every_kind() {
    let sandbox = with_heap_program();
    let mut command = sandbox.run(&["--map", "heap.svg", "./heap", "10000", "110000"]);
    command.assert().success().stderr("");
    let text = fs::read_to_string(sandbox.path("heap.svg")).unwrap();
    assert!(text.len() < 1 << 20 && text.contains("live 1.0 GiB"));
    let picture = roxmltree::Document::parse(&text).unwrap();
    for kind in ["busy", "pad", "delayed", "free", "guard"] {
        assert!(picture.descendants().any(|node| node.attribute("class") == Some(kind)), "{kind}");
    }
}

#[test]
fn the_map_of_a_real_program_shows_its_partitions() {
    let sandbox = with_heap_program();
    for (option, is_shown) in [("partitions=64", true), ("partitions=1", false)] {
        sandbox.run(&["-o", option, "--map", "heap.svg", "ls", "-l", "/"]).assert().success();
        let text = fs::read_to_string(sandbox.path("heap.svg")).unwrap();
        assert_eq!(text.contains("class=\"partitions\""), is_shown);
    }
}

#[test]
fn a_programs_name_stays_text() {
    let sandbox = with_heap_program();
    let name = OsStr::from_bytes(b"./<b a=\"'>&amp;\x1b\xff");
    fs::rename(sandbox.path("heap"), sandbox.path("").join(name)).unwrap();
    let shown = "./<b a=\"'>&amp;\u{fffd}\u{fffd}";
    let mut command = sandbox.run(&["--stats", "--map", "heap.svg"]);
    command.arg(name).assert().success().stderr(contains(shown));
    let text = fs::read_to_string(sandbox.path("heap.svg")).unwrap();
    let picture = roxmltree::Document::parse(&text).unwrap();
    let mut texts = picture.descendants().filter_map(|node| node.text());
    assert!(texts.any(|text| text.contains(shown)));
}

#[test]
fn a_missing_report_is_explained_and_leaves_files_alone() {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("old.svg"), "old").unwrap();
    for map in ["old.svg", "new.svg"] {
        let mut command = sandbox.run(&["--map", map, "sh", "-c", "kill $$"]);
        command.assert().stderr(contains("no heap report: the program was killed by signal 15"));
    }
    assert_eq!(fs::read_to_string(sandbox.path("old.svg")).unwrap(), "old");
    assert!(!sandbox.path("new.svg").exists());
    assert_eq!(fs::read_dir(sandbox.path("tmp")).unwrap().count(), 0);

    let mut command = sandbox.run(&["--stats", "sh", "-c", "exec env -i false"]);
    command.assert().code(1).stderr(contains("no heap report"));
}

#[test]
fn an_impossible_report_stops_the_start() {
    let sandbox = Sandbox::new();
    let mut unwritable = sandbox.run(&["--map", "no/such.svg", "echo", "started"]);
    unwritable.assert().code(125).stdout("").stderr(contains("no/such.svg"));
    let mut compact = sandbox.run(&["--stats", "--profile", "compact", "echo", "started"]);
    compact.assert().code(2).stdout("").stderr(contains("main heap"));
}

#[test]
fn a_picture_is_not_named_as_another_format() {
    let sandbox = Sandbox::new();
    let mut map = sandbox.run(&["--map", "heap.PNG", "echo", "started"]);
    map.assert().code(2).stdout("").stderr(contains("name it \"heap.svg\""));
    sandbox.riffle(&["audit", "--plot", "a.pdf"]).assert().code(2).stderr(contains("a.svg"));
}

#[test]
fn a_small_heap_gets_a_small_map() {
    let sandbox = with_heap_program();
    sandbox.run(&["--map", "heap.svg", "./heap", "10", "100"]).assert().success();
    let text = fs::read_to_string(sandbox.path("heap.svg")).unwrap();
    assert!((1..=2).contains(&text.matches("monospace").count()), "{text}");
}
