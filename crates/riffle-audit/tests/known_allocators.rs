//! Audits allocators whose results are known beforehand.
#![cfg(all(target_os = "linux", target_env = "gnu"))]

use std::path::{Path, PathBuf};
use std::process::Command;

use riffle_audit::internal::Outcome::{Failed, Harmless, Missed, Stopped};
use riffle_audit::internal::{Outcome, Report, Subject, audit};

// The test harness owns `main`, so probes are taken before it.
#[used]
#[unsafe(link_section = ".init_array")]
static PROBE: extern "C" fn() = {
    extern "C" fn probe() {
        riffle_audit::probe_if_asked();
    }
    probe
};

const POINTED_TO: [&str; 3] =
    ["spray_pointed_from_block", "spray_pointed_from_global", "spray_pointed_from_stack"];

fn scratch(name: &str) -> PathBuf {
    Path::new(env!("CARGO_TARGET_TMPDIR")).join(name)
}

fn mock(name: &str, flags: &[&str]) -> Subject {
    let library = scratch(&format!("audit-{name}.so"));
    let built = Command::new("cc")
        .args(["-shared", "-fPIC", "-O1", "-fno-builtin", "tests/mock.c"])
        .args(flags)
        .arg("-o")
        .arg(&library)
        .status();
    assert!(built.unwrap().success());
    Subject::preloaded(name, &library).unwrap()
}

fn outcomes<'a>(report: &'a Report, name: &str) -> &'a [Outcome] {
    let mut findings = report.mistakes.iter();
    &findings.find(|it| it.name == name).unwrap().outcomes
}

fn sprays(report: &Report, name: &str) -> Vec<Option<f64>> {
    let attack = report.spraying.iter().find(|it| it.name == name).unwrap();
    attack.odds.iter().map(|odds| odds.share).collect()
}

fn refusal(subject: &Subject) -> String {
    audit(subject).unwrap_err().to_string()
}

#[test]
fn glibc_checks_some_frees_and_is_predictable() {
    let report = audit(&Subject::system("glibc")).unwrap();
    assert!(report.library.to_string_lossy().contains("libc"));
    assert_eq!(outcomes(&report, "free_twice"), [Stopped; 7]);
    assert_eq!(outcomes(&report, "free_misaligned"), [Stopped; 7]);
    for name in ["read_freed", "reclaim_at_once", "overflow_in_memcpy"] {
        assert_eq!(outcomes(&report, name)[..4], [Missed; 4], "{name}");
    }
    for name in POINTED_TO.into_iter().chain(["write_after_reuse", "spray_pointer_hidden"]) {
        assert_eq!(outcomes(&report, name), [Missed; 7], "{name}");
    }
    for name in ["take_over", "adjoin"] {
        assert_eq!(sprays(&report, name), [Some(1.0); 3], "{name}");
    }
    for figures in &report.guessing[..4] {
        assert!(figures.next_bits.unwrap().value < 0.1);
        assert!(figures.reuse_bits.unwrap().value < 0.1);
        assert_eq!(figures.delay.unwrap().value, 0.0);
        assert_eq!(figures.fork_agreement.unwrap().value, 1.0);
    }
}

#[test]
fn without_checks_nothing_is_stopped_and_sixteen_pads_give_four_bits() {
    let report = audit(&mock("padded", &["-DPADS=16"])).unwrap();
    for finding in &report.mistakes {
        let needs_reuse = ["read_leftovers", "reclaim_at_once", "write_after_reuse"];
        let harmless = needs_reuse.contains(&finding.name) || finding.name.starts_with("spray_");
        let expected = if harmless { Harmless } else { Missed };
        assert_eq!(finding.outcomes, [expected; 7], "{}", finding.name);
    }
    assert_eq!((report.stopped, report.possible), (7 * 7, 34 * 7));
    assert_eq!(report.missed_copies(), 6 * 7);
    assert_eq!(sprays(&report, "take_over"), [Some(0.0); 3]);
    assert_eq!(sprays(&report, "take_over_other_size"), [Some(0.0); 3]);
    assert_eq!(sprays(&report, "adjoin"), [Some(1.0); 3]);

    let small = &report.guessing[0];
    let (next, delay) = (small.next_bits.unwrap(), small.delay.unwrap());
    assert!((3.8..=4.0).contains(&next.value) && !next.capped);
    assert!(delay.capped && delay.value == 2048.0);
    assert!(small.reuse_bits.unwrap().capped);
    // Its generator is not reseeded after a fork.
    assert_eq!(small.fork_agreement.unwrap().value, 1.0);
}

#[test]
fn a_real_check_counts_but_aborting_correct_programs_does_not() {
    let subject = mock("jumpy", &["-DREMEMBERED_FREES=4", "-DCURSED_SIZE=1000"]);
    let report = audit(&subject).unwrap();
    let expected = [Stopped, Stopped, Failed, Stopped, Stopped, Stopped, Stopped];
    assert_eq!(outcomes(&report, "free_twice"), expected);
    assert_eq!(outcomes(&report, "free_twice_apart")[0], Missed);
    assert!(report.mistakes.iter().all(|it| it.outcomes[2] == Failed));
    assert_eq!(report.guessing[2].reuse_bits, None);
    assert_eq!(sprays(&report, "take_over"), [Some(0.0), None, Some(0.0)]);
    assert_eq!(report.best_spray(), None);
}

#[test]
fn with_two_partitions_half_the_sprays_work() {
    let report = audit(&mock("partitioned", &["-DPARTITIONS=2"])).unwrap();
    // Six standard errors either way.
    let is_half = |share: &Option<f64>| (0.2..0.8).contains(&share.unwrap());
    assert!(sprays(&report, "adjoin").iter().all(is_half), "{:?}", report.spraying);
    assert_eq!(outcomes(&report, "overflow_in_strcpy"), [Missed; 7]);
}

#[test]
fn a_library_that_hides_its_malloc_is_refused() {
    let message = refusal(&mock("hidden", &["-fvisibility=hidden"]));
    assert!(message.contains("does not take over malloc"), "{message}");
}

#[test]
fn a_library_that_dies_at_once_is_refused() {
    let message = refusal(&mock("dying", &["-DABORT_AT_START"]));
    assert!(message.contains("cannot start on dying"), "{message}");
}

#[test]
fn a_file_that_is_no_library_is_refused() {
    let message = refusal(&Subject::preloaded("text", Path::new("Cargo.toml")).unwrap());
    assert!(message.contains("did not load"), "{message}");
}

#[test]
fn a_path_that_the_loader_would_split_is_refused() {
    let path = scratch("audit two words.so");
    std::fs::write(&path, "").unwrap();
    let message = Subject::preloaded("split", &path).unwrap_err().to_string();
    assert!(message.contains("a space or a colon"), "{message}");
}
