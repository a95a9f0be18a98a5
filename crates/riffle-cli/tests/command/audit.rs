//! `riffle audit` is wired to its engine and to the embedded library.

use assert_cmd::prelude::*;
use predicates::str::contains;

use crate::sandbox::{Sandbox, stdout};

#[test]
fn the_embedded_library_is_audited() {
    let sandbox = Sandbox::new();
    let report = stdout(&mut sandbox.riffle(&["audit", "--profile", "fast", "--json"]));
    serde_json::from_str::<serde_json::Value>(&report).unwrap();
    assert!(report.contains("profile=fast") && sandbox.path("cache/riffle").exists());
}

#[test]
fn in_strict_a_block_comes_back_only_if_its_pointer_is_hidden() {
    let report = stdout(&mut Sandbox::new().riffle(&["audit", "--profile", "strict", "--json"]));
    let report: serde_json::Value = serde_json::from_str(&report).unwrap();
    let outcomes = |name: &str| {
        let mut mistakes = report["mistakes"].as_array().unwrap().iter();
        mistakes.find(|it| it["name"] == name).unwrap()["outcomes"].as_array().unwrap()
    };
    for place in ["block", "global", "stack"] {
        assert_eq!(outcomes(&format!("spray_pointed_from_{place}")), &["harmless"; 7], "{place}");
    }
    assert_eq!(outcomes("spray_pointer_hidden")[..5], ["missed"; 5]);
}

#[test]
fn a_failure_is_named() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.riffle(&["audit", "--lib", "missing.so"]);
    command.assert().code(1).stderr(contains("missing.so"));
}
