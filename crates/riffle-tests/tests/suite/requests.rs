//! Negative sizes and mismatched alignments, which `profile=debug` reports and lets pass.

use crate::build::program;
use crate::run::{Allocator, DEBUG, DEFAULT, Run};

const SAMPLING: Allocator = Allocator::Riffle("sample=1");

fn case(words: impl AsRef<str>) -> Run {
    program("requests.cc").case(words)
}

#[test]
fn a_negative_size_is_reported_and_fails() {
    let renamed = [
        ("reallocarray", "realloc"),
        ("memalign", "aligned_alloc"),
        ("posix_memalign", "aligned_alloc"),
    ];
    let plain = ["malloc", "calloc", "realloc", "new", "new[]"].map(|name| (name, name));
    for (function, name) in plain.into_iter().chain(renamed) {
        let run = case(format!("fails {function} -5"));
        let outcome = run.on(DEBUG);
        outcome.says(&[&format!("riffle: negative size in {name}: it was given -5\n")]);
        assert!(outcome.status.success(), "{outcome}");
        run.passes_on([DEFAULT, SAMPLING]);
        // Too much, and for `calloc` an overflow, but not negative.
        case(format!("fails {function} {}", 1_u64 << 62)).passes_on([DEBUG]);
    }
}

#[test]
fn a_delete_with_another_alignment_is_reported() {
    for (words, phrase) in [
        ("aligned 64 0", "from new with alignment 64, and is freed with no alignment"),
        ("aligned 8 0", "from new with alignment 8, and is freed with no alignment"),
        ("aligned 0 64", "from new with no alignment, and is freed with alignment 64"),
        ("aligned 64 32", "from new with alignment 64, and is freed with alignment 32"),
        ("aligned_array", "from new[] with alignment 64"),
    ] {
        let outcome = case(words).on(DEBUG);
        outcome.says(&["riffle: alignment mismatch in delete", "of 128 bytes", phrase]);
        assert!(outcome.status.success() && outcome.stderr.contains("allocated by"), "{outcome}");
        case(words).passes_on([DEFAULT, SAMPLING]);
    }
}

#[test]
fn a_delete_with_the_same_alignment_is_not() {
    for words in ["aligned 0 0", "aligned 8 8", "aligned 65536 65536", "mixed_with_malloc"] {
        case(words).passes_on([DEBUG]);
    }
}
