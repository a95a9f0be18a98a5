//! `riffle check --config`.

use std::fs;

use assert_cmd::assert::Assert;
use assert_cmd::prelude::*;
use predicates::prelude::*;
use predicates::str::contains;

use crate::sandbox::{Sandbox, set_mode};

fn check(text: impl AsRef<[u8]>, mode: u32) -> Assert {
    let sandbox = Sandbox::new();
    fs::write(sandbox.path("conf"), text).unwrap();
    set_mode(&sandbox.path("conf"), mode);
    sandbox.riffle(&["check", "--config", "conf"]).assert()
}

#[test]
fn the_example_of_the_manual_is_sound() {
    let page = include_str!("../../../../docs/options.md");
    let example = page.split("\n\n").find(|it| it.starts_with("    # PROGRAM")).unwrap();
    check(example, 0o644).success().stdout("conf: no mistakes in 3 rules\n");
}

#[test]
fn every_bad_line_is_listed() {
    let text = format!("a: stats\n{}b: on_mistake=report,wipe=2", "nonsense\n".repeat(20));
    let last = "conf:22: on_mistake=report is cancelled, so mistakes will abort: bad value '2'";
    let count = predicate::function(|text: &str| text.lines().count() == 21);
    check(text, 0o644)
        .code(1)
        .stdout(contains("conf:2: the line is not").and(contains(last)).and(count));
    check([b'#'; 65537], 0o644).code(1).stdout("conf is ignored: it is larger than 64 KiB\n");
}

#[test]
fn a_mode_that_keeps_the_file_from_programs_gets_a_warning() {
    check("", 0o664).success().stderr(contains("privileged programs would refuse it"));
    check("", 0o600).success().stderr(contains("other users' programs cannot read it"));
}

#[test]
fn the_environment_names_the_file_which_must_be_one() {
    let sandbox = Sandbox::new();
    sandbox.shell("mkfifo fifo");
    for name in ["missing", "fifo", "bin"] {
        let mut command = sandbox.riffle(&["check", "--config"]);
        command.env("RIFFLE_CONFIG", name).assert().code(125).stderr(contains(name));
    }
    sandbox.riffle(&["check"]).assert().code(2);
    sandbox.riffle(&["check", "1", "--config"]).assert().code(2);
}

#[test]
#[ignore = "needs root, to mount"]
fn the_usual_file_may_be_missing() {
    let script =
        "mount -t tmpfs none /etc; unset RIFFLE_CONFIG; umask 022; bin/riffle check --config
        echo 'a: stats' > /etc/riffle.conf; bin/riffle check --config";
    let said = "/etc/riffle.conf: there is none, and none is needed\n/etc/riffle.conf: no mistakes in 1 rule\n";
    let sandbox = Sandbox::new();
    sandbox
        .command("unshare")
        .args(["--mount", "sh", "-ec", script])
        .assert()
        .success()
        .stdout(said)
        .stderr("");
}

#[test]
fn debugging_reads_only_a_file_that_is_named() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.riffle(&["debug", "printenv", "RIFFLE_CONFIG"]);
    command.env_remove("RIFFLE_CONFIG").assert().success().stdout("\n");
    command.env("RIFFLE_CONFIG", "/dev/null").assert().success().stdout("/dev/null\n");
}
