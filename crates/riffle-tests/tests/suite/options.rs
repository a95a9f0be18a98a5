//! Options from the environment and from the program.

use crate::build::{Program, archive, linked_program, program, program_with};
use crate::run::{Allocator, DEFAULT, KIB, MIB, Outcome};

fn plain() -> Program {
    linked_program("options.c", &[])
}

fn run(case: &str, options: &str) -> Outcome {
    plain().case(case).on(Allocator::Riffle(options))
}

const STRICT_BY_DEFAULT: &str = r#"-DDEFAULTS="profile=strict""#;

#[test]
fn case_spaces_and_a_trailing_comma_do_not_matter() {
    run("stray_nul", "").passes();
    for options in ["profile=strict", "PROFILE=Strict", " profile = strict , ", "Nul_Check=1,"] {
        run("stray_nul", options).stops(&["lone NUL"]);
    }
}

#[test]
fn a_later_value_wins_and_a_profile_comes_first() {
    run("stray_nul", "nul_check=1,nul_check=0").passes();
    run("stray_nul", "nul_check=0,profile=strict").passes();
    run("stray_nul", "profile=fast,profile=strict").stops(&["lone NUL"]);
}

#[test]
fn a_mistake_gets_one_line_with_the_cause_and_the_choices() {
    for (options, phrases) in [
        ("colour=1", &["unknown option 'colour'", "profile", "limit"][..]),
        ("profile=stric", &["bad value 'stric'", "fast, default, strict, compact, debug or off"]),
        ("wipe=2", &["bad value '2'", "wipe", "0 or 1"]),
        ("limit=lots", &["bad value 'lots'", "limit", "512M"]),
        ("delay=-1", &["bad value '-1'", "delay"]),
        ("two\nlines", &["unknown option"]),
        (&"wipe=1,".repeat(1000), &["too long", "7000"]),
    ] {
        let outcome = run("stray_nul", options);
        assert!(outcome.status.success(), "{outcome}");
        outcome.says(phrases);
    }
}

#[test]
fn a_mistake_weakens_nothing() {
    let overlong = format!("size_check=0{}", ",".repeat(5000));
    for (case, options, report) in [
        ("wrong_size", "size_check=0,colour=1", "size mismatch"),
        ("wrong_size", "size_check=", "size mismatch"),
        ("wrong_size", &overlong, "size mismatch"),
        ("stray_nul", "colour=1,profile=strict", "lone NUL"),
    ] {
        let outcome = run(case, options);
        assert!(!outcome.status.success(), "{outcome}");
        assert!(outcome.stderr.contains(report), "{outcome}");
    }
}

#[test]
fn a_seed_replays_the_layout() {
    let run = program("randomness.c").case("layout");
    for profile in ["fast", "default", "strict", "compact"] {
        let layout = |seed: u32| {
            let options = format!("profile={profile},seed={seed}");
            run.on(Allocator::Riffle(&options)).numbers()
        };
        assert_eq!(layout(7), layout(7), "{profile}");
        assert_ne!(layout(7), layout(8), "{profile}");
    }
}

#[test]
fn allocation_fails_cleanly_past_the_limit() {
    for profile in ["fast", "default", "strict"] {
        for size in [200, 70 * KIB, 3 * MIB, 40 * MIB] {
            let case = format!("allocation_fails_at_the_limit {size} {}", 128 * MIB);
            run(&case, &format!("profile={profile},limit=128M")).passes();
        }
    }
}

#[test]
fn stats_are_printed_at_exit() {
    let outcome = run("hold_three_megabytes", "stats=1");
    assert!(outcome.status.success() && outcome.stdout.is_empty(), "{outcome}");
    outcome.says(&["live_bytes=", "peak_bytes=", "mapped_bytes=", "resident_bytes="]);
    let mut words = outcome.stderr.split(' ');
    let live = words.find_map(|word| word.strip_prefix("live_bytes=")?.parse().ok());
    assert!((3_000_000..4_000_000).contains(&live.unwrap()), "{outcome}");
}

#[test]
fn help_lists_every_option_with_its_value() {
    let outcome = run("stray_nul", "help,limit=1G");
    assert!(outcome.status.success(), "{outcome}");
    let names = "profile=default shuffle= delay= wipe=1 guard_gap= size_check=1 kind_check=0 \
        nul_check=0 isolate_sizes=0 huge_pages= keep= seed= limit=1024M stats=0 help=";
    for name in names.split(' ') {
        assert!(outcome.stderr.contains(name), "{name}: {outcome}");
    }
}

#[test]
fn the_program_sets_defaults_that_the_environment_overrides() {
    let run = linked_program("options.c", &[STRICT_BY_DEFAULT]).case("stray_nul");
    run.on(DEFAULT).stops(&["lone NUL"]);
    run.passes_on([Allocator::Riffle("nul_check=0")]);
    let run = program_with("options.c", &[STRICT_BY_DEFAULT, &archive()]).case("stray_nul");
    run.on(Allocator::Own).stops(&["lone NUL"]);
}

#[test]
#[ignore = "needs root, to start a privileged process"]
fn a_privileged_process_ignores_the_environment() {
    // The loader would not preload into such a process.
    let program = program_with("options.c", &[STRICT_BY_DEFAULT, &archive()]);
    for (case, report) in [("stray_nul", "lone NUL"), ("wrong_size", "size mismatch")] {
        let run = |case| {
            let run = program.case(case).env("RIFFLE_OPTIONS", "nul_check=0,size_check=0");
            run.on(Allocator::Own)
        };
        run(case.to_string()).passes();
        run(format!("privileged {case}")).stops(&[report]);
    }
}
