//! `sample=N`.

use crate::build::program;
use crate::run::{Allocator, DEFAULT};

const PROFILES: [&str; 4] = ["fast", "default", "strict", "compact"];
const OFTEN: Allocator = Allocator::Riffle("sample=50,guard_budget=1G");

cases! { "threads.c" on [OFTEN]; blocks_pass_between_threads, fork_amid_threads }
cases! { "abi.c" on [OFTEN]; mixed_calls_keep_contents, realloc_keeps_contents_between_any_sizes }

#[test]
fn about_one_block_in_so_many_is_guarded() {
    let rate = |case: &str, options: &str| {
        program("sampling.c").case(case).on(Allocator::Riffle(options)).numbers()[0]
    };
    // Both ranges are over six standard deviations each way.
    for profile in PROFILES.into_iter().chain(["default,track=4K"]) {
        let guarded = rate("rate 500000", &format!("profile={profile},sample=500"));
        assert!((800..1200).contains(&guarded), "{profile}: {guarded}");
    }
    let guarded = rate("rate_in_short_threads 4000", "sample=20");
    assert!((110..290).contains(&guarded), "{guarded}");
    assert_eq!(rate("rate 100000", ""), 0);
    assert_eq!(rate("rate 100000", "sample=2,guard_sizes=49-"), 0);
}

#[test]
fn a_bug_that_recurs_is_caught_with_its_stacks() {
    let run = program("sampling.c").case("reads_after_free");
    run.passes_on([DEFAULT]);
    for profile in PROFILES {
        let outcome = run.on(Allocator::Riffle(&format!("profile={profile},sample=5000")));
        outcome.stops(&["use after free in a read", "of 48 bytes"]);
        for part in ["accessed at:", "freed by thread", "allocated by thread", "riffle symbolize"] {
            assert!(outcome.stderr.contains(part), "{outcome}");
        }
    }
    let outcome = run.on(Allocator::Riffle("sample=5000,on_mistake=report"));
    assert!(outcome.status.success() && outcome.headlines().len() == 2, "{outcome}");
}

#[test]
fn guarded_addresses_stay_in_their_partition() {
    for _ in 0..3 {
        let run = program("sampling.c").case("sites_stay_apart");
        let met = run.on(Allocator::Riffle("sample=4")).numbers();
        assert_eq!(met[0], met[1]);
    }
}
