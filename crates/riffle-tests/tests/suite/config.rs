//! The configuration file. riffle-base tests its syntax, and how its lines combine.

use std::collections::BTreeSet;
use std::fs;
use std::os::unix::fs::symlink;
use std::process::Command;

use crate::build::{
    archive, linked_program, output_of, program, program_with, scratch, shared_library,
};
use crate::run::{Allocator, DEFAULT, Outcome, Run};

fn directory(name: &str) -> String {
    let name = format!("config_{name}");
    fs::remove_dir_all(scratch(&name)).unwrap();
    scratch(&name)
}

fn file(name: &str, text: impl AsRef<[u8]>) -> String {
    let path = format!("{}/riffle.conf", directory(name));
    fs::write(&path, text).unwrap();
    path
}

/// Only `strict` stops it.
fn stray_nul(config: &str) -> Run {
    linked_program("options.c", &[]).case("stray_nul").env("RIFFLE_CONFIG", config)
}

#[track_caller]
fn assert_warns(outcome: &Outcome, phrases: &[&str]) {
    assert!(outcome.status.success(), "{outcome}");
    outcome.says(phrases);
}

#[test]
fn the_file_overrides_the_program_and_the_environment_the_file() {
    let config = file("order", "\u{feff}# Saved on Windows\r\nOptions.c-*: Profile=Strict\r\n");
    let run = linked_program("options.c", &[r#"-DDEFAULTS="profile=fast""#]).case("stray_nul");
    let run = run.env("RIFFLE_CONFIG", &config);
    run.on(DEFAULT).stops(&["lone NUL"]);
    run.passes_on([Allocator::Riffle("nul_check=0")]);
}

#[test]
fn a_program_goes_by_its_executable_and_by_the_name_that_started_it() {
    let real = fs::canonicalize(linked_program("options.c", &[]).path).unwrap();
    let link = format!("{}/alias", directory("link"));
    symlink(&real, &link).unwrap();
    let run = |pattern: &str| {
        let config = file("names", format!("'{pattern}': profile=strict"));
        Run::new(&link).args(["stray_nul"]).env("RIFFLE_CONFIG", &config).on(DEFAULT)
    };
    for pattern in ["alias", &link, "options.c-*", real.to_str().unwrap()] {
        run(pattern).stops(&["lone NUL"]);
    }
    run("other").passes();
}

#[test]
fn an_executable_that_was_deleted_keeps_its_name() {
    let config = file("deleted", "gone: profile=strict");
    let script = r#"cp "$0" "$1"; exec 3<"$1"; rm "$1"; exec /proc/self/fd/3 stray_nul"#;
    let copy = config.replace("riffle.conf", "gone");
    let run = Run::new("sh").args(["-ec", script, &linked_program("options.c", &[]).path, &copy]);
    run.env("RIFFLE_CONFIG", &config).on(DEFAULT).stops(&["lone NUL"]);
}

#[test]
fn a_program_that_links_the_archive_reads_no_file() {
    let run = program_with("options.c", &[&archive()]).case("stray_nul");
    run.env("RIFFLE_CONFIG", &file("archive", "*: profile=strict\noops"))
        .on(Allocator::Own)
        .passes();
}

#[test]
fn a_bad_line_is_named_and_weakens_nothing() {
    let config = file("bad\nline", "other: oops\n*: size_check=0,colour=1\n");
    let run = linked_program("options.c", &[]).case("wrong_size").env("RIFFLE_CONFIG", &config);
    let outcome = run.on(DEFAULT);
    let [warning, report] = outcome.headlines()[..] else { panic!("{outcome}") };
    assert!(warning.contains("bad\\nline/riffle.conf:2: unknown option 'colour'"), "{outcome}");
    assert!(report.contains("size mismatch"), "{outcome}");
}

#[test]
fn what_is_no_fit_file_gets_one_line() {
    let directory = directory("unfit");
    let fifo = format!("{directory}/fifo");
    output_of(Command::new("mkfifo").arg(&fifo));
    let largest = format!("{}\n*: nul_check", "#".repeat(65536 - 13));
    stray_nul(&file("largest", &largest)).on(DEFAULT).stops(&["lone NUL"]);
    for (path, cause) in [
        (format!("{directory}/missing"), "no such file"),
        (fifo, "not a regular file"),
        (directory, "not a regular file"),
        ("/dev/zero".into(), "larger than 64 KiB"),
        (file("large", largest + "\n"), "larger than 64 KiB"),
        (file("utf16", b"\xff\xfe*\0:\0"), "save it as UTF-8"),
        ("/x".repeat(3000), "errno 36"),
    ] {
        assert_warns(&stray_nul(&path).on(DEFAULT), &[&path, " is ignored: ", cause]);
    }
    stray_nul("/dev/null").passes_on([DEFAULT]);
}

#[test]
fn errno_and_closed_descriptors_stay_as_they_were() {
    let program = program("config.c");
    for config in [file("alone", "*: stats=0\noops"), "/no/such/file".into()] {
        let closed = format!("without_descriptors {} descriptors_are_closed", program.path);
        for case in ["errno_stays", &closed] {
            let outcome = program.case(case).env("RIFFLE_CONFIG", &config).on(DEFAULT);
            assert!(outcome.status.success(), "{outcome}");
        }
    }
}

#[test]
fn the_file_is_read_before_a_constructors_filter_forbids_it() {
    let run = program("config.c").case("opening_kills");
    let outcome = run.env("RIFFLE_CONFIG", &file("filter", "oops")).on(DEFAULT);
    assert_warns(&outcome, &["riffle.conf:1: "]);
}

#[test]
fn a_file_takes_little_more_stack() {
    let used = |config: &str| {
        let outcome =
            program("config.c").case("stack_used").env("RIFFLE_CONFIG", config).on(DEFAULT);
        outcome.stdout.trim().parse::<usize>().unwrap()
    };
    let (without, with) = (used(""), used(&file("stack", "*: delay=50\nconfig.c-*: oops")));
    assert!(with <= without + 4096, "{with} against {without}");
}

/// Runs `script` where /etc is empty but for a preload of the whole system, and `options.c` as the
/// setuid program /etc/bin/su.
fn on_a_system(script: &str) -> Outcome {
    let setup = r#"
        mount -t tmpfs -o mode=755 none /etc; cd /etc; umask 022; unset RIFFLE_CONFIG
        mkdir bin; mkdir -m 1777 tmp
        install -m 755 "$0" libriffle.so; install -m 4755 "$1" bin/su
        echo /etc/libriffle.so > ld.so.preload
        as_user() { RIFFLE_CONFIG= exec setpriv --reuid=65534 --regid=65534 --clear-groups "$@"; }
    "#;
    let (script, program) = (format!("{setup}{script}"), linked_program("options.c", &[]));
    let words = ["--mount", "sh", "-ec", &script, &shared_library(), &program.path];
    Run::new("unshare").args(words).on(Allocator::Own)
}

/// `before` runs as root, and `command` as another user.
fn setuid(config: &str, before: &str, command: &str) -> Outcome {
    on_a_system(&format!(
        "printf '{config}' > riffle.conf; export RIFFLE_CONFIG=\n{before}\nas_user {command}"
    ))
}

#[test]
#[ignore = "needs root, to mount"]
fn the_file_reaches_a_program_with_no_environment_and_no_proc() {
    let script = "echo 'su: profile=strict' > riffle.conf; mount -t tmpfs none /proc";
    on_a_system(&format!("{script}; exec env -i bin/su stray_nul")).stops(&["lone NUL"]);
    on_a_system(&format!("{script}; RIFFLE_CONFIG= bin/su stray_nul")).passes();
}

#[test]
#[ignore = "needs root, to mount"]
fn a_file_that_is_there_but_closed_gets_a_line() {
    let script = "echo > riffle.conf; chmod 600 riffle.conf; as_user env -u RIFFLE_CONFIG true";
    assert_warns(&on_a_system(script), &["/etc/riffle.conf is ignored", "may not read"]);
}

#[test]
#[ignore = "needs root, to mount and to make a setuid program"]
fn a_setuid_program_heeds_the_file_and_not_the_environment() {
    setuid("su: size_check=0", "", "bin/su wrong_size").passes();
    let own = "env RIFFLE_CONFIG=/dev/null RIFFLE_OPTIONS=nul_check=0 bin/su stray_nul";
    setuid("/etc/bin/su: profile=strict", "", own).stops(&["lone NUL"]);
    setuid("other: profile=strict", "", "bin/su stray_nul").passes();
    let below_sticky = "chmod 1777 tmp; cp -a bin tmp/bin";
    setuid("su: size_check=0", below_sticky, "tmp/bin/su wrong_size").passes();
    let below_open = "chmod 00777 tmp; cp -a bin tmp/bin";
    setuid("su: size_check=0", below_open, "tmp/bin/su wrong_size").stops(&["size mismatch"]);
}

#[test]
#[ignore = "needs root, to mount and to make a setuid program"]
fn a_setuid_program_refuses_a_file_that_others_can_write() {
    for change in ["chmod g+w", "chmod o+w", "chown 65534"] {
        let outcome =
            setuid("su: size_check=0", &format!("{change} riffle.conf"), "bin/su wrong_size");
        let [warning, report] = outcome.headlines()[..] else { panic!("{outcome}") };
        assert!(warning.contains("is ignored: a privileged program needs"), "{outcome}");
        assert!(report.contains("size mismatch"), "{outcome}");
    }
}

#[test]
#[ignore = "needs root, to mount and to make a setuid program"]
fn no_name_that_its_caller_chooses_weakens_a_setuid_program() {
    let config = "su: profile=strict\\nexempt: profile=off,size_check=0,nul_check=0";
    for link in ["ln -s /etc/bin/su", "ln bin/su", "mount -t tmpfs none /proc; ln -s /etc/bin/su"] {
        let before = format!("{link} tmp/exempt");
        setuid(config, &before, "tmp/exempt wrong_size").stops(&["size mismatch"]);
        setuid(config, &before, "tmp/exempt stray_nul").stops(&["lone NUL"]);
    }
}

/// The system calls of a program that does not allocate at random.
fn system_calls(before: &str) -> Vec<String> {
    let script =
        format!("{before}\nstrace -o tmp/calls -E RIFFLE_OPTIONS=seed=1 true; cat tmp/calls");
    on_a_system(&script).passes().lines().map(String::from).collect()
}

#[test]
#[ignore = "needs root, to mount, and strace"]
fn no_file_costs_one_system_call_and_a_file_only_those_of_the_loader() {
    let names = |calls: &[String]| -> Vec<String> {
        calls.iter().map(|call| call.split('(').next().unwrap().into()).collect()
    };
    let unasked = system_calls("export RIFFLE_CONFIG=");
    let mut missing = system_calls("");
    let open = missing.remove(missing.iter().position(|it| it.contains("riffle.conf")).unwrap());
    assert!(open.starts_with("openat(") && open.contains("ENOENT"), "{open}");
    assert_eq!(names(&missing), names(&unasked));

    let loaders = ["openat", "pread64", "close", "mmap", "munmap"].map(String::from);
    let allowed: BTreeSet<_> = names(&unasked).into_iter().chain(loaders).collect();
    let present = system_calls("echo 'other: profile=strict' > riffle.conf");
    assert!(names(&present).iter().all(|name| allowed.contains(name)), "{present:#?}");
}
