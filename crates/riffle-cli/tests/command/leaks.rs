//! `riffle debug --leaks`, on real programs.

use std::fs;

use serde_json::json;

use crate::collecting::{json_lines, stderr};
use crate::debug::debug;
use crate::readme::with_examples;
use crate::sandbox::Sandbox;

const FLAGS: &str = "--leaks --error-exitcode 9 --json out.json";

fn with_list() -> Sandbox {
    let sandbox = with_examples();
    sandbox.shell("cc -g -o test_list examples/list/*.c");
    sandbox
}

#[test]
fn leaks_reach_json_with_their_sizes_and_lines() {
    let sandbox = with_list();
    let text = stderr(&mut debug(&sandbox, &format!("{FLAGS} ./test_list clear")), 9);
    assert!(text.ends_with("riffle: summary: 2 reports, 48 bytes leaked\n"), "{text}");
    let found = json_lines(&sandbox).into_iter().map(|it| {
        let frame = &it["stacks"][0]["frames"][0];
        json!([it["kind"], it["bytes"], it["blocks"], it["direct"], frame["line"]])
    });
    let expected = [json!(["leak", 32, 2, false, 12]), json!(["leak", 16, 1, true, 12])];
    assert_eq!(found.collect::<Vec<_>>(), expected);
}

#[test]
fn a_leak_alone_leaves_the_status_as_it_is() {
    let text = stderr(&mut debug(&with_list(), "--leaks ./test_list clear"), 0);
    assert!(text.starts_with("riffle: memory leak: "), "{text}");
}

#[test]
fn a_line_of_leak_sanitizers_silences_a_leak() {
    let sandbox = with_list();
    for (rule, code, reports) in [("leak:test_clear", 0, 0), ("leak:test_pop", 9, 2)] {
        fs::write(sandbox.path("known"), rule).unwrap();
        let words = format!("{FLAGS} --suppressions known ./test_list clear");
        let text = stderr(&mut debug(&sandbox, &words), code);
        assert_eq!(json_lines(&sandbox).len(), reports, "{text}");
    }
}

#[test]
fn correct_cxx_with_threads_and_plugins_gets_no_report() {
    let sandbox = Sandbox::new();
    let source = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/programs/reachable.cpp");
    sandbox.shell(&format!(
        "c++ -g -shared -fPIC -DPLUGIN '{source}' -o plugin.so; c++ -g -pthread '{source}' -ldl -o host"
    ));
    let text = stderr(&mut debug(&sandbox, &format!("{FLAGS} ./host")), 0);
    assert!(
        text.starts_with("riffle: summary: no reports; not looked for: leaks in any"),
        "{text}"
    );
}
