//! The check of lines, paths, dates and lists of buffers, and of what only a recent glibc has.

use crate::build::program;
use crate::namesakes::{RECENT, exports_have_versions};
use crate::run::Allocator::Riffle;
use crate::run::{DEFAULT, FAST, GLIBC, GLIBC_AND_PROFILES, Run, STRICT};

fn case(words: impl AsRef<str>) -> Run {
    program("transfers.c").case(words)
}

pub fn functions() -> Vec<String> {
    case("list").on(GLIBC).passes().lines().map(Into::into).collect()
}

fn named(function: &str) -> String {
    format!(" in {}: ", function.trim_start_matches('_').trim_end_matches("_chk"))
}

#[test]
fn an_exact_fit_passes_and_one_byte_more_is_stopped() {
    for function in functions() {
        for list in ["stack", "data"] {
            let run = |size| case(format!("transfer {function} {size} {list}"));
            run(11).passes_on(GLIBC_AND_PROFILES);
            run(10).on(DEFAULT).stops(&["heap over", &named(&function), " 11 bytes at offset 0"]);
        }
    }
}

#[test]
fn after_a_report_a_line_is_read_as_asked() {
    for function in ["fgets", "__fgets_chk"] {
        for size in [1, 6, 10] {
            let outcome =
                case(format!("transfer {function} {size}")).on(Riffle("on_mistake=report"));
            assert!(outcome.status.success() && outcome.stderr.contains("in fgets"), "{outcome}");
        }
    }
}

#[test]
fn lines_that_just_fit_are_what_glibc_gives() {
    case("lines_that_just_fit").matches_glibc_on([DEFAULT, STRICT, Riffle("profile=debug")]);
}

#[test]
fn recent_functions_are_checked() {
    for function in RECENT.into_iter().filter(|_| exports_have_versions()) {
        let version = if function.contains("memset") { "GLIBC_2.43" } else { "GLIBC_2.38" };
        let run = |size| case(format!("recent {function} {version} {size}"));
        run(11).passes_on([FAST, DEFAULT, STRICT]);
        run(10).on(DEFAULT).stops(&["heap overflow", &named(function)]);
    }
}

cases! { "transfers.c" on GLIBC_AND_PROFILES;
    bad_lists_are_refused,
    pages_are_probed,
}
