//! `riffle debug` round a test suite: reports from every process, the status and the summary.

use std::fs;
use std::io::Read;
use std::process::{Command, Stdio};

use assert_cmd::prelude::*;
use predicates::prelude::*;
use predicates::str::{contains, ends_with};
use serde_json::Value;

use crate::debug::{FLAGS, debug, marked, report_of};
use crate::sandbox::{Sandbox, stdout};

pub fn with_suite() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.compile("suite", &FLAGS.replace("bugs", "suite"));
    sandbox
}

#[track_caller]
pub fn stderr(command: &mut Command, code: i32) -> String {
    String::from_utf8(command.assert().code(code).get_output().stderr.clone()).unwrap()
}

pub fn json_lines(sandbox: &Sandbox) -> Vec<Value> {
    let text = fs::read_to_string(sandbox.path("out.json")).unwrap();
    text.lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

/// A script that sends `messages` as the library would, each of which is a Python string.
fn sending(sandbox: &Sandbox, flags: &str, messages: &str) -> Command {
    let script = format!(
        "import os, socket
name, secret = os.environ['RIFFLE_COLLECTOR'].split(':', 1)
for message in [{messages}]:
    with socket.socket(socket.AF_UNIX) as line:
        line.connect('\\0' + name)
        line.sendall(message.encode())
        if message.endswith('\\0'): line.recv(1)"
    );
    let mut command = debug(sandbox, &format!("{flags} {} -S -c", python()));
    command.arg(script);
    command
}

fn python() -> String {
    stdout(Command::new("python3").args(["-c", "import sys; print(sys.executable)"]))
}

#[test]
fn a_report_arrives_whatever_its_process_has_done() {
    let sandbox = with_suite();
    for words in ["read", "close read", "clearenv read", "nobody read", "fork close read"] {
        let text = stderr(&mut debug(&sandbox, &format!("--error-exitcode 9 ./suite {words}")), 9);
        assert!(text.contains(&marked("suite.c", "read_freed")), "{words}: {text}");
        assert!(text.ends_with("riffle: summary: 1 report\n"), "{words}: {text}");
    }
    let mut hidden = debug(&sandbox, "sh -c");
    hidden.arg("mkdir d; mv suite d; cd d; ./suite read 2>/dev/null; exit 0");
    assert!(stderr(&mut hidden, 0).contains(&marked("suite.c", "read_freed")));
    assert_eq!(fs::read_dir(sandbox.path("tmp")).unwrap().count(), 0);
}

#[test]
fn the_status_is_the_programs_unless_a_report_and_the_flag_meet() {
    let sandbox = with_suite();
    report_of(&mut debug(&sandbox, "./suite read"));
    debug(&sandbox, "./suite fork read").assert().code(0);
    debug(&sandbox, "--error-exitcode 9 -o on_mistake=report ./suite traceless").assert().code(9);
    debug(&sandbox, "-o on_mistake=report ./suite traceless").assert().code(0);
    debug(&sandbox, "--error-exitcode 9 false").assert().code(1);
    debug(&sandbox, "--error-exitcode 256 true").assert().code(2);
}

#[test]
fn a_report_that_cannot_be_sent_is_written_and_counted() {
    let sandbox = with_suite();
    let text = stderr(&mut debug(&sandbox, "--error-exitcode 9 ./suite fork no_files read"), 9);
    assert!(text.starts_with("riffle: use after free in a read"), "{text}");
    assert!(text.contains("summary: 1 report (1 only on"), "{text}");
}

#[test]
fn a_daemon_outlives_the_run_and_then_writes_its_own_reports() {
    let sandbox = with_suite();
    let mut command = debug(&sandbox, "--error-exitcode 9 sh -c");
    command.arg("exec 3<&0; ./suite await read <&3 &").stdin(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().unwrap();
    let input = child.stdin.take();
    assert!(child.wait().unwrap().success());
    drop(input);
    let mut text = String::new();
    child.stderr.unwrap().read_to_string(&mut text).unwrap();
    assert!(text.starts_with("riffle: summary: no reports"), "{text}");
    assert!(text.contains(&marked("suite.c", "read_freed")), "{text}");
}

#[test]
fn a_clean_summary_says_what_was_not_looked_for() {
    let sandbox = with_suite();
    let summary = |flags: &str| stderr(&mut debug(&sandbox, &format!("{flags} ./suite large")), 0);
    assert_eq!(
        summary("--"),
        "riffle: summary: no reports; not looked for: leaks (--leaks), reads of a few bytes past \
         a block (--exact), reads before a block (--front), uninitialized reads\n"
    );
    let narrow = summary("--leaks -o guard_exact --sizes 24");
    assert!(!narrow.contains("--leaks") && !narrow.contains("--exact"), "{narrow}");
    assert!(narrow.contains("outside --sizes"), "{narrow}");
    let short = summary("--budget 1M --error-exitcode 9");
    assert!(short.contains("is spent") && short.contains("past the budget"), "{short}");
}

#[test]
fn a_process_that_was_not_searched_is_not_called_free_of_leaks() {
    let sandbox = with_suite();
    let text = stderr(&mut debug(&sandbox, "--leaks ./suite leaks no_files"), 0);
    assert!(text.contains("no reports; not looked for: leaks in some processes"), "{text}");
    let text = stderr(&mut debug(&sandbox, "--leaks ./suite leaks _exit"), 0);
    assert!(text.contains("not looked for: leaks in any process ended by _exit"), "{text}");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_search_for_leaks_interrupts_no_wait() {
    let text = stderr(&mut debug(&with_suite(), "--leaks ./suite epoll leaks"), 0);
    assert!(text.contains("memory leak: 100 bytes"), "{text}");
}

#[test]
fn a_pipe_that_the_program_closes_is_closed() {
    // The program goes on only once the reader has seen the end.
    Sandbox::new().shell(
        "mkfifo seen
        bin/riffle debug sh -c 'exec >&- 5>&-; timeout 20 cat seen >&2 && touch ended' 5>&1 |
            { cat; timeout 20 sh -c 'echo >seen'; }
        test -e ended",
    );
}

#[test]
fn without_a_socket_it_becomes_the_program_unless_a_flag_needs_more() {
    let sandbox = with_suite();
    let limited = |flags: &str| {
        let script = format!("ulimit -n 5; exec bin/riffle debug {flags} ./suite read");
        let mut command = sandbox.command("sh");
        command.args(["-c", &script]);
        command
    };
    assert!(report_of(&mut limited("--")).contains("use after free"));
    assert!(stderr(&mut limited("--error-exitcode 9"), 125).contains("cannot listen"));
}

#[test]
fn repeats_are_counted_within_and_across_processes() {
    let sandbox = with_suite();
    let mut command = debug(&sandbox, "-o on_mistake=report sh -c");
    let text = stderr(command.arg("./suite often; ./suite often fields"), 0);
    assert_eq!(text.matches("allocated by").count(), 2, "{text}");
    assert!(text.contains("repeated 199 times: double free in free, free_twice at "), "{text}");
    assert!(text.contains("repeated 2 times: use after free in a read, read_fields at "), "{text}");
    assert!(text.ends_with("summary: 2 reports, 201 repeats\n"), "{text}");
}

#[test]
fn json_has_every_frame_and_names_stay_text() {
    let sandbox = with_suite();
    let name = "./a\"\n\u{1b}[2J\u{9b}\u{2028}, process 1";
    fs::rename(sandbox.path("suite"), sandbox.path(name)).unwrap();
    let text = stderr(debug(&sandbox, "--json out.json").args([name, "fork", "read"]), 0);
    assert!(text.lines().all(|line| line.starts_with("riffle: ")), "{text}");
    let json = fs::read_to_string(sandbox.path("out.json")).unwrap();
    assert!(!(text.clone() + &json).contains(['\u{1b}', '\u{9b}', '\u{2028}']));
    let [report] = &json_lines(&sandbox)[..] else { panic!("{json}") };
    assert_eq!(report["kind"], "use-after-free");
    assert_eq!(report["program"], name);
    assert_eq!(report["stacks"][1]["event"], "freed");
    assert_eq!(report["stacks"][1]["thread"], report["process"]);
    let frames = report["stacks"][0]["frames"].as_array().unwrap();
    let line = format!("{}:{}", frames[0]["file"].as_str().unwrap(), frames[0]["line"]);
    assert_eq!(line, marked("suite.c", "read_freed"));
    assert!(frames.last().unwrap()["function"] == "_start" && !text.contains("_start"), "{text}");
    debug(&sandbox, "--json absent/out true").assert().code(2).stderr(contains("absent/out"));
}

#[test]
fn leaks_are_summed_and_half_a_report_counts_but_not_a_strangers() {
    let sandbox = Sandbox::new();
    let messages = r"secret + '\nreport\nriffle: memory leak: 48 bytes in 1 block, indirect\n\0',
        'guess\nreport\nriffle: double free in free: forged\n\0',
        secret + '\nreport\nriffle: negative size in memcpy: cut short\n'";
    let text = stderr(&mut sending(&sandbox, "--json out.json", messages), 0);
    assert!(text.contains("cut short\nriffle:   process ") && !text.contains("forged"), "{text}");
    assert!(text.ends_with("summary: 2 reports, 48 bytes leaked\n"), "{text}");
    let [leak, half] = &json_lines(&sandbox)[..] else { panic!("{text}") };
    assert!(leak["bytes"] == 48 && leak["blocks"] == 1 && leak["direct"] == false, "{leak}");
    assert_eq!(half["kind"], "negative-size");
}

#[test]
fn an_interpreters_frames_are_folded() {
    let sandbox = Sandbox::new();
    sandbox.compile("suite", "-g -O1 -shared -fPIC -o libsuite.so");
    let report = |flags: &str| {
        let mut command = debug(&sandbox, &format!("{flags} {} -S -c", python()));
        report_of(command.arg("import ctypes; ctypes.CDLL('./libsuite.so').read_freed()"))
    };
    let (folded, whole) = (report("--"), report("--all-frames"));
    assert!(folded.lines().count() < 25 && whole.lines().count() > 40, "{folded}{whole}");
    for mark in ["read_freed", "drop"] {
        assert!(folded.contains(&marked("suite.c", mark)), "{folded}");
    }
    assert!(folded.contains(" frames in ") && !whole.contains(" frames in "), "{folded}");
}

#[test]
fn a_log_gets_the_reports_too_and_can_be_named_by_process() {
    let sandbox = with_suite();
    let ran = debug(&sandbox, "-o log=%p.%%p.%d ./suite fork pid read").assert().success();
    let ran = ran.stderr(contains(marked("suite.c", "read_freed")));
    let child = String::from_utf8_lossy(&ran.get_output().stdout);
    let log = fs::read_to_string(sandbox.path(&format!("{}.%p.%d", child.trim()))).unwrap();
    assert!(log.starts_with("riffle: use after free"), "{log}");
    assert!(log.contains(&marked("suite.c", "read_freed")), "{log}");
    sandbox.shell("ls *.%d | wc -l").stdout("1\n");
    // Only the name is expanded, and not the directory that it is relative to.
    sandbox
        .shell("mkdir %p; cd %p; ../bin/riffle run -o log=%p ../suite fork twice; grep double *");
    sandbox.run(&["-o", "log=absent/%p", "true"]).assert().stderr(contains("cannot open the log"));
}

#[test]
fn an_inner_run_keeps_its_reports() {
    let sandbox = with_suite();
    let mut nested = debug(&sandbox, "--error-exitcode 8 bin/riffle debug --error-exitcode 9");
    let text = stderr(nested.args(["./suite", "read"]), 9);
    assert_eq!(text.matches("use after free").count(), 1, "{text}");
}

#[test]
fn a_raw_run_becomes_the_program_unless_a_flag_needs_more() {
    let sandbox = with_suite();
    debug(&sandbox, "--raw printenv RIFFLE_COLLECTOR").assert().code(1).stderr("");
    let counted = debug(&sandbox, "--raw --error-exitcode 9 ./suite read").assert().code(9);
    counted.stderr(contains("#0 ./suite+0x").and(ends_with("summary: 1 report\n")));
}

#[test]
#[ignore = "needs gdb"]
fn under_a_debugger_it_becomes_the_program() {
    let sandbox = with_suite();
    let script =
        "gdb -batch -ex 'set exec-wrapper bin/riffle debug --' -ex run --args ./suite read";
    sandbox.shell(script).stdout(contains("SIGSEGV").and(contains("read_freed")));
}
