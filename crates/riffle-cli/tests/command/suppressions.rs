//! `riffle debug --suppressions`.

use std::fs;
use std::process::Command;

use crate::collecting::{stderr, with_suite};
use crate::debug::debug;
use crate::sandbox::Sandbox;

fn suppressing(sandbox: &Sandbox, file: impl AsRef<[u8]>, words: &str) -> Command {
    fs::write(sandbox.path("known"), file).unwrap();
    debug(sandbox, &format!("--error-exitcode 9 --suppressions known {words}"))
}

#[test]
fn a_function_file_or_library_of_any_stack_matches() {
    let sandbox = with_suite();
    for rule in [
        "use-after-free:read_freed",
        "use-after-free:^freed_block$",
        "*:programs/s*.c$",
        "Use_After_Free:libc.so",
    ] {
        let text = stderr(&mut suppressing(&sandbox, rule, "--json out ./suite traceless"), 0);
        assert!(text.starts_with("riffle: summary: no reports, 1 suppressed;"), "{rule}: {text}");
        assert_eq!(fs::read(sandbox.path("out")).unwrap(), b"");
    }
    for rule in ["leak:read_freed", "use-after-free:^freed$", "*:READ_FREED", ""] {
        stderr(&mut suppressing(&sandbox, rule, "./suite read"), 9);
    }
}

#[test]
fn a_file_works_as_people_save_it() {
    let sandbox = with_suite();
    let text =
        "\u{feff}# Known\r\n\r\n leak:f()::{lambda()#1}\r\n\tDOUBLE-FREE : free_twice  # why\r\n";
    let wide: Vec<_> = text.encode_utf16().flat_map(u16::to_le_bytes).collect();
    fs::write(sandbox.path("more"), b"# caf\xe9\ruse-after-free:main").unwrap();
    for file in [text.as_bytes(), &wide] {
        stderr(&mut suppressing(&sandbox, file, "--suppressions more ./suite twice read"), 0);
    }
}

#[test]
fn a_bad_line_is_named_before_anything_runs() {
    let sandbox = Sandbox::new();
    for (line, cause) in
        [("main", "not KIND:PATTERN"), ("lek:main", "not a kind"), ("leak: ", "no pattern")]
    {
        let text = stderr(&mut suppressing(&sandbox, format!("#\r\n\r\n{line}"), "touch ran"), 2);
        assert!(text.starts_with("riffle: \"known\", line 3: ") && text.contains(cause), "{text}");
    }
    assert!(stderr(&mut debug(&sandbox, "--suppressions absent touch ran"), 2).contains("absent"));
    assert!(!sandbox.path("ran").exists());
}

#[test]
fn repeats_are_counted_and_another_caller_is_still_stopped() {
    let sandbox = with_suite();
    let text = stderr(&mut suppressing(&sandbox, "*:free_twice", "./suite often"), 0);
    assert!(text.contains("no reports, 100 suppressed"), "{text}");
    let text = stderr(&mut suppressing(&sandbox, "*:known_caller", "./suite known known new"), 9);
    assert!(text.contains("new_caller") && text.ends_with("1 report, 2 suppressed\n"), "{text}");
}

#[test]
fn a_thousand_suppressed_leaks_hide_no_other() {
    let sandbox = with_suite();
    let text = stderr(&mut suppressing(&sandbox, "leak:known_leaks", "--leaks ./suite leaks"), 9);
    assert!(text.contains("memory leak: 7 bytes") && !text.contains("more bytes"), "{text}");
}

#[test]
#[ignore = "needs strace"]
fn repeats_take_no_connection() {
    let sandbox = with_suite();
    let words = "strace -o calls -e trace=connect ./suite often";
    stderr(&mut suppressing(&sandbox, "*:free_twice", words), 0);
    // One for the report, and one for its count.
    sandbox.shell("grep -c riffle- calls").stdout("2\n");
}

#[test]
fn what_is_found_under_a_lock_is_carried_on_from() {
    let sandbox = with_suite();
    let words = "--sizes 1 -o scan=0 ./suite sweep sweep";
    let text = stderr(&mut suppressing(&sandbox, "use-after-free:*", words), 0);
    assert!(text.contains(" suppressed"), "{text}");
}

#[test]
fn what_cannot_be_carried_on_from_is_not_suppressed() {
    let sandbox = with_suite();
    let words = "env RIFFLE_OPTIONS=profile=compact ./suite twice";
    let text = stderr(&mut suppressing(&sandbox, "*:*", words), 9);
    assert!(text.contains("not suppressed, as the process cannot carry on"), "{text}");
}
