use super::*;
use std::string::{String, ToString};
use std::vec::Vec;

fn parse(sources: &[&str]) -> (Options, Vec<String>) {
    let sources: Vec<_> = sources.iter().map(|text| text.as_bytes()).collect();
    let mut complaints = Vec::new();
    (Options::parse(&sources, &mut |error| complaints.push(error.to_string())), complaints)
}

#[test]
fn case_spaces_and_commas_do_not_matter() {
    let expected = Options { limit: 512 * MIB, stats: true, ..Options::of(Profile::Strict) };
    assert_eq!(parse(&[" Limit = 512 MiB,, STATS ,profile=Strict , "]), (expected, Vec::new()));
}

#[test]
fn an_option_beats_the_profile_wherever_it_stands() {
    let (options, _) = parse(&["size_check=0,delay=7", "profile=strict,delay=9"]);
    assert_eq!(options, Options { size_check: false, delay: 9, ..Options::of(Profile::Strict) });
}

#[test]
fn a_mistake_names_its_cause_and_the_choices() {
    let long = "stats,".repeat(200);
    for (text, expected) in [
        (
            "profile=stric",
            "bad value 'stric' for option profile: use fast, default, strict, compact, debug or off",
        ),
        ("shuffle=1", "bad value '1' for option shuffle: use 2 to 4096"),
        ("wipe=a\nb", "bad value 'a\\nb' for option wipe: use 0 or 1"),
        ("limit=99999999999T", "bad value '99999999999T' for option limit: use a size from 1M"),
        ("seed", "bad value '' for option seed"),
        ("sed=1", "unknown option 'sed': use one of profile partitions shuffle"),
        (&long, "the options are too long: 1200 bytes, and the most is 1024"),
    ] {
        let (options, complaints) = parse(&[text]);
        assert_eq!(options, Options::DEFAULT, "{text}");
        assert!(matches!(&complaints[..], [one] if one.starts_with(expected)), "{complaints:?}");
    }
}

#[test]
fn a_mistake_never_weakens_anything() {
    let strict = Options::of(Profile::Strict);
    assert_eq!(parse(&["profile=fast,seed=1,size_check=0,oops"]).0, Options::DEFAULT);
    assert_eq!(parse(&["profile=compact,oops"]).0, Options::DEFAULT);
    assert_eq!(parse(&["profile=strict,oops"]).0, strict);
    assert_eq!(parse(&["profile=strict", "isolate_sizes=0,oops"]).0, strict);
    assert_eq!(parse(&["profile=strict", "profile=fast,wipe=maybe"]).0, strict);
    assert_eq!(parse(&["on_mistake=report,oops"]).0, Options::DEFAULT);
    let debug = Options::of(Profile::Debug);
    assert_eq!(parse(&["profile=debug", "profile=fast,guard_sizes=1,oops"]).0, debug);
    assert_eq!(parse(&["profile=off,oops"]).0, Options::DEFAULT);
    assert_eq!(parse(&["profile=off", "profile=default,oops"]).0, Options::DEFAULT);
    assert_eq!(parse(&["sample=9", "sample=0,oops"]).0.sample, 9);
}

#[test]
fn sizes_to_guard_are_one_or_a_range() {
    let any = usize::MAX;
    for (text, sizes) in
        [("24", (24, 24)), ("100-4K", (100, 4096)), ("1M-", (MIB, any)), ("-9", (0, 9))]
    {
        let (options, complaints) = parse(&[&std::format!("guard_sizes={text}")]);
        assert_eq!((options.guard_sizes, complaints.len()), (sizes, 0));
    }
    assert_eq!(parse(&["guard_sizes=9-8,guard_sizes=1-2-3,guard_sizes="]).1.len(), 3);
}
