//! No program runs unprotected in silence.

use std::fs;

use assert_cmd::prelude::*;
use predicates::prelude::*;
use predicates::str::contains;

use crate::sandbox::{BOTH_MODES, Sandbox};

fn assert_fails(sandbox: &Sandbox, program: &str, code: i32, cause: &str) {
    for mode in BOTH_MODES {
        sandbox.run(mode).arg(program).assert().code(code).stderr(contains(cause));
    }
}

#[test]
fn statuses_are_a_shells() {
    let sandbox = Sandbox::new();
    sandbox.shell("touch plain; mkfifo -m 755 fifo; printf 'a\\0b' > data; chmod +x data");
    sandbox.shell("head -c 100 /bin/sh > cut; chmod +x cut");
    sandbox.script("orphan", "#!/no/such/shell\n");
    sandbox.script("loop", "#!./loop\n");
    sandbox.compile("heap", "-o lost -Wl,--dynamic-linker=/no/such/ld-linux.so");
    for (program, code, cause) in [
        ("no-such-program", 127, "command not found"),
        ("", 127, "command not found"),
        ("./missing", 127, "No such file"),
        ("./orphan", 127, "bad interpreter: \"/no/such/shell\""),
        ("./lost", 127, "/no/such/ld-linux.so"),
        ("./plain", 126, "Permission denied"),
        ("./fifo", 126, "Permission denied"),
        ("./bin", 126, "Is a directory"),
        ("./data", 126, "neither an ELF program nor a script"),
        ("./cut", 126, "damaged"),
        ("./loop", 126, "too many levels"),
    ] {
        assert_fails(&sandbox, program, code, cause);
    }
}

#[test]
fn the_search_skips_files_that_cannot_run() {
    let sandbox = Sandbox::new();
    sandbox.shell("touch bin/true bin/only-here");
    let path = "bin:/usr/bin:/bin";
    sandbox.run(&["true"]).env("PATH", path).assert().success();
    sandbox.run(&["only-here"]).env("PATH", path).assert().code(126);
}

#[test]
fn programs_that_preloading_cannot_reach_are_refused() {
    let sandbox = Sandbox::new();
    for (source, flags, cause) in [
        ("heap", "-static", "statically linked"),
        ("heap", "-static-pie", "statically linked"),
        ("heap", "-Wl,--dynamic-linker=/lib/ld-musl-x86_64.so.1", "another C library"),
        ("heap", "-fsanitize=address", "sanitizer"),
        ("heap", "-fsanitize=address -static-libasan", "sanitizer"),
        ("own_malloc", "-s", "its own malloc"),
        ("own_malloc", "-fvisibility=hidden", "its own malloc"),
    ] {
        sandbox.compile(source, &format!("{flags} -o program"));
        assert_fails(&sandbox, "./program", 126, cause);
    }
}

#[test]
fn with_riffle_off_nothing_is_refused() {
    let sandbox = Sandbox::new();
    for flags in ["", "-static", "-fsanitize=thread"] {
        sandbox.compile("heap", &format!("{flags} -o program"));
        sandbox.run(&["--profile", "off", "./program"]).assert().success().stderr("");
    }
    sandbox.run(&["-p", "off", "-o", "profile=strict", "./program"]).assert().code(126);
    sandbox.run(&["-p", "off", "-o", "help", "true"]).assert().stderr(contains("profile=off"));
    sandbox.run(&["-p", "off", "--stats", "true"]).assert().code(2);
}

#[test]
fn a_later_program_with_its_own_malloc_says_so_only_under_run() {
    let sandbox = Sandbox::new();
    sandbox.compile("own_malloc", "-o browser");
    sandbox.script("launcher", "#!/bin/sh\nexec ./browser\n");
    let line = "riffle: warning: \"./browser\" has its own malloc, so it runs without Riffle\n";
    sandbox.run(&["./launcher"]).assert().success().stderr(line);
    sandbox.run(&["env", "-u", "RIFFLE_RUN", "./launcher"]).assert().success().stderr("");
}

#[test]
fn a_program_that_only_wraps_malloc_is_protected_without_a_warning() {
    let sandbox = Sandbox::new();
    sandbox.compile("wrapper", "-c -o wrapper.o");
    sandbox.compile("double_free", "wrapper.o -o program");
    let stopped = contains("double free").and(contains("warning").not());
    sandbox.run(&["./program"]).assert().stderr(stopped);
}

#[test]
fn another_architecture_is_refused() {
    const MACHINE_OFFSET: usize = 18;
    const MIPS: u8 = 8;
    let sandbox = Sandbox::new();
    let mut bytes = fs::read("/bin/sh").unwrap();
    bytes[MACHINE_OFFSET] = MIPS;
    fs::write(sandbox.path("foreign"), bytes).unwrap();
    sandbox.shell("chmod +x foreign");
    assert_fails(&sandbox, "./foreign", 126, "another architecture (64-bit MIPS");
}

#[test]
fn allow_unprotected_warns_and_runs() {
    let sandbox = Sandbox::new();
    sandbox.compile("heap", "-static -o static");
    let ran = sandbox.run(&["--allow-unprotected", "./static"]).assert().success();
    ran.stderr(contains("statically linked").and(contains("without Riffle")));
}

#[test]
fn scripts_are_judged_by_their_interpreter() {
    let sandbox = Sandbox::new();
    sandbox.compile("heap", "-static -o static");
    sandbox.script("direct", "#! ./static -x\n");
    sandbox.script("nested", "#!./direct\n");
    sandbox.script("through-env", "#!/usr/bin/env -S A=1 ./static -x\n");
    for script in ["./direct", "./nested", "./through-env"] {
        assert_fails(&sandbox, script, 126, &format!("interpreter of {script:?}, is statically"));
    }
    for text in ["#!/bin/sh\necho $1", "#!/usr/bin/env sh\necho $1", "echo $1"] {
        sandbox.script("fine", text);
        sandbox.run(&["./fine", "word"]).assert().success().stdout("word\n").stderr("");
    }
}

#[test]
fn other_allocators_are_named_and_displaced() {
    let sandbox = Sandbox::new();
    sandbox.compile("own_malloc", "-shared -fPIC -o libjemalloc.so.2");
    sandbox.compile("own_malloc", "-shared -fPIC -o unknown.so");
    sandbox.compile("double_free", "-o linked ./libjemalloc.so.2");
    sandbox.compile("double_free", "-o plain");
    let displaced = |name| contains("warning").and(contains(name)).and(contains("double free"));
    sandbox.run(&["./linked"]).assert().stderr(displaced("libjemalloc"));
    let mut preloaded = sandbox.run(&["./plain"]);
    preloaded.env("LD_PRELOAD", "./unknown.so").assert().stderr(displaced("unknown.so"));
}

#[test]
fn set_id_bits_that_grant_nothing_only_warn() {
    let sandbox = Sandbox::new();
    for (bit, mark) in [("u+s", "is setuid"), ("g+s", "is setgid")] {
        sandbox.compile("double_free", "-o own");
        sandbox.shell(&format!("chmod {bit} own"));
        sandbox.run(&["./own"]).assert().stderr(contains(mark).and(contains("double free")));
    }
}

#[test]
#[ignore = "needs root, to give files to another user"]
fn as_root_programs_that_gain_privilege_are_refused() {
    use std::os::unix::process::CommandExt;
    const NOBODY: u32 = 65534;
    let sandbox = Sandbox::new();
    for (grant, cause) in [
        ("chmod u+s", "is setuid, so"),
        ("chmod g+s", "is setgid, so"),
        ("setcap cap_net_bind_service+ep", "has file capabilities, so"),
    ] {
        sandbox.compile("heap", "-o program");
        sandbox.shell(&format!("{grant} program"));
        let mut command = sandbox.run(&["./program"]);
        command.uid(NOBODY).gid(NOBODY).assert().code(126).stderr(contains(cause));
    }
}
