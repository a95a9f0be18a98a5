//! Riffle stands aside by itself for a sanitizer that has an allocator.

use std::process::Command;

use crate::build::{Program, clang_program, output_of, program, program_with, shared_library};
use crate::run::{DEBUG, DEFAULT, GLIBC, Outcome, Run};

fn report_of(sanitizer: &str) -> &str {
    match sanitizer {
        "address" => "AddressSanitizer: heap-buffer-overflow",
        "hwaddress" => "HWAddressSanitizer: tag-mismatch",
        "leak" => "LeakSanitizer: detected memory leaks",
        "memory" => "MemorySanitizer: use-of-uninitialized-value",
        _ => "ThreadSanitizer: data race",
    }
}

/// `run` gives the outcome with an argument.
#[track_caller]
fn works(sanitizer: &str, run: impl Fn(&str) -> Outcome) {
    assert_eq!(run("").numbers(), [0]);
    let outcome = run(sanitizer);
    assert!(!outcome.status.success() && !outcome.stderr.contains("libriffle"), "{outcome}");
    assert!(outcome.stderr.contains(report_of(sanitizer)), "{outcome}");
}

#[track_caller]
fn works_preloaded(sanitizer: &str, built: &Program) {
    for allocator in [DEFAULT, DEBUG] {
        works(sanitizer, |mistake| built.case(mistake).env("RIFFLE_RUN", "1").on(allocator));
    }
}

fn by_gcc(sanitizer: &str, flags: &[&str]) -> Program {
    program_with("sanitized.cc", &[&[format!("-fsanitize={sanitizer}").as_str()], flags].concat())
}

fn file_of(compiler: &str, question: &str) -> String {
    output_of(Command::new(compiler).arg(question)).trim().into()
}

#[test]
fn gccs_work_shared_or_static_and_before_or_after_riffle() {
    for (sanitizer, runtime) in [("address", "asan"), ("leak", "lsan"), ("thread", "tsan")] {
        works_preloaded(sanitizer, &by_gcc(sanitizer, &[&format!("-static-lib{runtime}")]));
        let shared = by_gcc(sanitizer, &[]);
        works_preloaded(sanitizer, &shared);
        let runtime = file_of("gcc", &format!("-print-file-name=lib{runtime}.so"));
        let riffle = shared_library();
        for order in [[&*runtime, &riffle], [&riffle, &runtime]] {
            works(sanitizer, |mistake| shared.case(mistake).preloading(&order).on(DEFAULT));
        }
    }
}

#[test]
#[ignore = "needs clang-22 and libclang-rt-22-dev"]
fn clangs_work_shared_or_static() {
    let runtime = file_of("clang-22", "-print-file-name=libclang_rt.asan-x86_64.so");
    let path = format!("-Wl,-rpath,{}", runtime.rsplit_once('/').map_or("", |parts| parts.0));
    let build = |sanitizer, flags: &[&str]| {
        let flag = format!("-fsanitize={sanitizer}");
        clang_program("sanitized.cc", &[&[flag.as_str()], flags].concat())
    };
    for sanitizer in ["address", "leak", "memory", "thread"] {
        works_preloaded(sanitizer, &build(sanitizer, &[]));
    }
    // Without this flag it needs a processor that ignores the top of an address.
    let aliasing = "-fsanitize-hwaddress-experimental-aliasing";
    works_preloaded("hwaddress", &build("hwaddress", &[aliasing]));
    for sanitizer in ["address", "thread"] {
        works_preloaded(sanitizer, &build(sanitizer, &["-shared-libsan", &path]));
    }
}

#[test]
fn address_sanitizers_options_are_the_programs_and_the_users() {
    let run = by_gcc("address", &["-DOWN_OPTIONS"]).case("address");
    assert_eq!(run.on(DEFAULT).status.code(), Some(42));
    let run = run.env("ASAN_OPTIONS", "exitcode=43:verify_asan_link_order=1");
    assert_eq!(run.on(DEFAULT).status.code(), Some(43));
}

#[test]
fn help_says_that_riffle_is_off() {
    let outcome = by_gcc("address", &[]).case("").env("RIFFLE_OPTIONS", "help").on(DEFAULT);
    assert!(outcome.status.success() && outcome.stderr.contains("profile=off"), "{outcome}");
}

#[test]
fn riffle_stays_on_beside_the_undefined_behaviour_sanitizer() {
    for flags in [&[][..], &["-static-libubsan"]] {
        assert_eq!(by_gcc("undefined", flags).case("").on(DEFAULT).numbers(), [1]);
    }
}

/// Runs `script` where a private /etc preloads a copy of Riffle. Anybody may read `$d`.
fn with_system_preload(script: &str, words: &[&str]) -> Outcome {
    let set_up = "set -e; exec 3<\"$0\" 4<\"$1\"; shift; d=/mnt; mount -t tmpfs -o mode=755 none $d
        cat <&3 >$d/libriffle.so; cat <&4 >$d/program; chmod 755 $d/*; cp /etc/ld.so.cache $d
        mount -t tmpfs -o mode=755 none /etc; cp $d/ld.so.cache /etc
        echo $d/libriffle.so >/etc/ld.so.preload";
    let script = format!("{set_up}\n{script}");
    let shell = ["--mount", "--propagation=private", "sh", "-c", &script, &shared_library()];
    Run::new("unshare").args(shell).args(words.iter().copied()).on(GLIBC)
}

#[test]
#[ignore = "needs root"]
fn they_work_under_a_preload_for_the_whole_system() {
    for sanitizer in ["address", "leak", "thread"] {
        let path = by_gcc(sanitizer, &[]).path;
        works(sanitizer, |mistake| with_system_preload("$d/program \"$1\"", &[&path, mistake]));
    }
}

#[test]
#[ignore = "needs root"]
fn the_caller_of_a_setuid_program_cannot_turn_riffle_off() {
    let path = program("aside.c").path;
    let run = |mode: &str, variable: &str| {
        let script = "chmod $1 $d/program
            setpriv --reuid=65534 --regid=65534 --clear-groups env $2 $d/program print_heap";
        with_system_preload(script, &[&path, mode, variable]).stdout
    };
    for variable in ["RIFFLE_OPTIONS=profile=off", "LD_PRELOAD=liblsan.so.0"] {
        assert_eq!(run("755", variable), "another\n");
        assert_eq!(run("4755", variable), "Riffle's\n");
    }
}
