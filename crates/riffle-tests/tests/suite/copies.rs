//! The check of `memcpy` and its kin: each function and direction, and what must never be stopped.

use std::os::unix::process::ExitStatusExt;

use crate::build::{archive, library, program, program_with, shared_library};
use crate::run::Allocator::{self, Riffle};
use crate::run::{COMPACT, DEFAULT, FAST, GLIBC, GLIBC_AND_PROFILES, PROFILES, Run, STRICT};

/// A small block's, a large one's and a huge one's.
const SIZES: [usize; 3] = [24, 20_000, 300_000];

fn case(words: impl AsRef<str>) -> Run {
    program("copies.c").case(words)
}

/// One buffer of one function.
pub struct Access {
    pub function: String,
    direction: String,
    unit: usize,
    longest: usize,
}

impl Access {
    fn case(&self, name: &str, arguments: &str) -> Run {
        case(format!("{name} {} {} {arguments}", self.function, self.direction))
    }

    /// How a message begins.
    fn heading(&self, what: &str) -> String {
        let function = self.function.trim_start_matches('_').trim_end_matches("_chk");
        format!("riffle: {what} in {function}: ")
    }

    fn is_input(&self) -> bool {
        self.function.contains("read") || self.function.contains("recv")
    }
}

pub fn accesses() -> Vec<Access> {
    let parse = |line: &str| {
        let [function, direction, unit, longest] = line.split(' ').collect::<Vec<_>>()[..] else {
            panic!("{line}")
        };
        let (unit, longest) = (unit.parse().unwrap(), longest.parse().unwrap());
        Access { function: function.into(), direction: direction.into(), unit, longest }
    };
    case("list").on(GLIBC).passes().lines().map(parse).collect()
}

#[test]
fn one_unit_too_many_is_stopped_in_every_function() {
    for access in accesses() {
        let what = if access.direction == "read" { "heap over-read" } else { "heap overflow" };
        for size in SIZES.into_iter().filter(|&size| size < 1000 || access.unit == 1) {
            // From the start where that is quick, and from near the end.
            for offset in [0, size - 8].into_iter().filter(|offset| size - offset < 30_000) {
                assert!(size - offset < access.longest);
                let outcome = access.case("overrun", &format!("{size} {offset}")).on(DEFAULT);
                // `fread` stops at the first byte.
                let excess = if access.function.contains("fread") { 1 } else { access.unit };
                outcome.stops(&[
                    &access.heading(what),
                    &format!(": {} of ", access.direction),
                    &format!(" {} bytes at offset {offset} of block ", size - offset + excess),
                    &format!(" of {size} bytes\n"),
                ]);
            }
        }
    }
}

#[test]
fn a_freed_block_is_refused_by_every_function() {
    for access in accesses() {
        let outcome = access.case("after_free", "24").on(DEFAULT);
        outcome.stops(&[&access.heading("use after free"), "of freed block", " of 24 bytes\n"]);
        access.case("after_free", "20000").on(DEFAULT).stops(&["which is in no live block"]);
    }
}

#[test]
fn the_stop_comes_before_the_damage() {
    for function in ["memcpy", "strcpy", "strncat", "sprintf", "snprintf", "fread"] {
        let outcome = case(format!("stop_comes_first {function} write")).on(DEFAULT);
        assert!(outcome.status.success(), "{outcome}");
    }
    let outcome = case("stop_comes_first read write").on(STRICT);
    assert!(outcome.status.success(), "{outcome}");
}

#[test]
fn odd_mistakes_are_described() {
    for (name, line) in [
        ("append_to_a_string", "overflow in strcat: write of 5 bytes at offset 6 of"),
        ("append_to_no_string", "over-read in strcat: read of at least 11 bytes at offset 0 of"),
        ("copy_after_shrinking", "write of 991 bytes at offset 0 of"),
        ("copy_to_an_empty_block", "heap overflow in memset: write of 1 byte at offset 0 of"),
        ("copy_before_the_start", "heap underflow in memset: write of 8 bytes at offset -1 of"),
        ("negative_length", "read of 18446744073709551615 bytes"),
        ("length_that_wraps", "heap overflow in wmemset"),
        ("truncated_but_too_long", "overflow in snprintf: write of 30 bytes"),
    ] {
        for allocator in [DEFAULT, STRICT] {
            case(name).on(allocator).stops(&[line]);
        }
    }
}

#[test]
fn read_check_refuses_the_count_itself() {
    for access in accesses().iter().filter(|access| access.is_input()) {
        let outcome = access.case("overrun", "24 0").on(STRICT);
        outcome.stops(&[&access.heading("heap overflow"), "write of up to", "read_check=0"]);
    }
    case("generous_read").on(Riffle("read_check")).stops(&["write of up to 100 bytes"]);
    case("generous_read").passes_on([DEFAULT, Riffle("profile=strict,read_check=0")]);
}

#[test]
fn after_a_report_the_call_is_made_as_asked() {
    let expected = case("every_overrun").on(GLIBC);
    for options in ["on_mistake=report", "on_mistake=report,read_check"] {
        let outcome = case("every_overrun").on(Riffle(options));
        assert!(outcome.stderr.contains("riffle: heap over"), "{outcome}");
        assert_eq!(outcome.stdout, expected.passes());
    }
}

#[test]
fn the_option_decides() {
    let run = case("overrun memcpy read 24 0");
    run.passes_on([FAST, COMPACT, Riffle("copy_check=0"), Riffle("profile=strict,copy_check=0")]);
    run.on(Riffle("profile=fast,copy_check")).stops(&["heap over-read"]);
}

#[test]
fn the_c_librarys_own_fortification_still_applies() {
    for function in ["memcpy", "sprintf", "snprintf", "swprintf", "fread", "%n"] {
        let outcome = case(format!("fortified {function}")).on(DEFAULT);
        assert!(
            outcome.status.signal() == Some(6) && outcome.stderr.starts_with("***"),
            "{outcome}"
        );
    }
}

#[test]
fn exact_fits_give_what_glibc_gives() {
    case("exact_fits").matches_glibc_on([FAST, DEFAULT, Riffle("profile=debug")]);
}

#[test]
fn formatting_gives_what_glibc_gives() {
    case("formatting").matches_glibc_on(PROFILES);
}

cases! { "copies.c" on GLIBC_AND_PROFILES;
    nothing_is_touched,
    limits_end_strings_that_have_no_nul,
    truncated_datagram,
    other_memory_passes,
    copies_before_constructors,
    the_loaders_error_survives,
    old_memcpy_may_overlap,
}

cases! { "copies.c" on [GLIBC, DEFAULT];
    generous_counts_for_short_input,
}

cases! { "copies.c" on [DEFAULT, STRICT];
    signal_handlers_copy_while_the_heap_is_busy,
    neighbours_come_and_go,
    children_are_checked,
}

#[test]
fn cancellation_unwinds_through_the_check() {
    // With this flag, only the unwinder runs a thread's cleanups.
    let run = program_with("copies.c", &["-fexceptions"]).case("threads_are_cancelled");
    run.passes_on([GLIBC, FAST, DEFAULT]);
}

#[test]
fn another_preload_sees_the_programs_copies_and_none_of_the_heaps() {
    let riffle = shared_library();
    for hash_style in ["-Wl,--hash-style=gnu", "-Wl,--hash-style=sysv"] {
        let wrapper = library("copies_library.c", &["-DWRAPPER", hash_style]);
        for allocator in [FAST, DEFAULT] {
            let run = case("wrapped_calls").preloading(&[&riffle, &wrapper]);
            assert_eq!(run.on(allocator).passes(), "2");
        }
    }
}

#[test]
fn an_ifunc_resolver_may_copy_before_we_are_relocated() {
    let needed = library("copies_library.c", &["-Wl,-z,now"]);
    let run = program_with("copies.c", &["-Wl,--no-as-needed", &needed]).case("library_copies");
    assert_eq!(run.args([needed]).on(DEFAULT).passes(), "ab--cd");
}

#[test]
fn another_namespace_uses_its_own_c_library() {
    let flags = ["-Wl,-z,now,--no-as-needed", &shared_library()];
    let run = case("library_copies").args([library("copies_library.c", &flags)]);
    let directory = crate::build::scratch("soname");
    let _ = std::os::unix::fs::symlink(shared_library(), format!("{directory}/libriffle.so.0"));
    assert_eq!(run.env("LD_LIBRARY_PATH", &directory).on(GLIBC).passes(), "ab--cd");
}

#[test]
fn a_program_may_hold_a_copy_of_the_loaders_record() {
    let flags = ["-DNAMES_R_DEBUG", "-fno-pie", "-no-pie"];
    program_with("copies.c", &flags).case("names_r_debug").passes_on([DEFAULT]);
}

#[test]
fn the_archive_leaves_copies_to_the_c_library() {
    let linked = program_with("copies.c", &[&archive()]);
    linked.case("overrun memcpy read 24 0").passes_on([Allocator::Own]);
    let expected = case("formatting").on(GLIBC);
    assert_eq!(linked.case("formatting").on(Allocator::Own).passes(), expected.stdout);
}
