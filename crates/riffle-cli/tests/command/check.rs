//! The two ways to see that Riffle is active.

use assert_cmd::prelude::*;
use predicates::prelude::*;
use predicates::str::{contains, starts_with};

use crate::sandbox::Sandbox;
use crate::waiting::Waiting;

#[test]
fn help_shows_that_ls_is_on_riffle() {
    let sandbox = Sandbox::new();
    let mut ls = sandbox.command("ls");
    ls.env("RIFFLE_OPTIONS", "help").assert().success().stderr("");
    ls.env("LD_PRELOAD", sandbox.library()).assert().success().stderr(starts_with("riffle: "));
}

#[test]
fn running_processes_are_told_apart() {
    let sandbox = Sandbox::new();
    for flags in ["-o waits", "-o waits -fno-pie -no-pie"] {
        sandbox.compile("waits", flags);
        let on = Waiting::start(&mut sandbox.run(&["--profile", "strict", "./waits"]));
        let off = Waiting::start(&mut sandbox.command(sandbox.path("waits")));
        let is_on = contains(format!("{} \"waits\": on Riffle", on.id()));
        let checked = sandbox.riffle(&["check", &on.id()]).assert().success();
        checked.stdout(is_on.clone().and(contains("profile=strict")));
        let checked = sandbox.riffle(&["check", &off.id(), &on.id()]).assert().code(1);
        checked
            .stdout(is_on.and(contains("not on Riffle: malloc comes from").and(contains("libc"))));
    }
}

#[test]
fn the_options_in_force_are_shown_wherever_they_came_from() {
    let sandbox = Sandbox::new();
    sandbox.compile("waits", "-o waits");
    for (line, status, verdict) in [
        ("waits: profile=strict, delay=9", 0, "; in force: profile=strict,delay=9,limit=1024M\n"),
        ("other: profile=strict", 0, "; in force: profile=default,limit=1024M\n"),
        ("waits: profile=off", 1, ": not on Riffle, which stands aside: profile=off"),
    ] {
        sandbox.shell(&format!("echo '{line}' > riffle.conf"));
        let mut command = sandbox.run(&["-o", "limit=1G", "./waits"]);
        let process = Waiting::start(command.env("RIFFLE_CONFIG", "riffle.conf"));
        sandbox.riffle(&["check", &process.id()]).assert().code(status).stdout(contains(verdict));
    }
}

#[test]
#[ignore = "needs AddressSanitizer"]
fn a_sanitizer_is_named_as_the_cause_of_standing_aside() {
    let sandbox = Sandbox::new();
    sandbox.compile("waits", "-fsanitize=address -o waits");
    let mut command = sandbox.command(sandbox.path("waits"));
    let process = Waiting::start(command.env("LD_PRELOAD", sandbox.library()));
    let verdict = contains("stands aside: profile=off for a sanitizer");
    sandbox.riffle(&["check", &process.id()]).assert().code(1).stdout(verdict);
}

#[test]
fn a_library_that_is_loaded_but_comes_second_is_not_active() {
    let sandbox = Sandbox::new();
    sandbox.compile("waits", "-o waits");
    let mut command = sandbox.command(sandbox.path("waits"));
    let process =
        Waiting::start(command.env("LD_PRELOAD", format!("libc.so.6:{}", sandbox.library())));
    sandbox.riffle(&["check", &process.id()]).assert().code(1).stdout(contains("not on Riffle"));
}

#[test]
fn a_library_that_was_removed_meanwhile_is_still_known() {
    let sandbox = Sandbox::new();
    sandbox.compile("waits", "-o waits");
    let process = Waiting::start(&mut sandbox.run(&["./waits"]));
    sandbox.shell("rm -r cache");
    sandbox.riffle(&["check", &process.id()]).assert().success().stdout(contains("(deleted)"));
}

#[test]
fn a_process_that_does_not_exist_is_no_verdict() {
    let sandbox = Sandbox::new();
    let mut command = sandbox.riffle(&["check", "4000000000"]);
    command.assert().code(125).stdout("").stderr("riffle: process 4000000000: there is none\n");
    sandbox.riffle(&["check", "nginx"]).assert().code(2);
}
