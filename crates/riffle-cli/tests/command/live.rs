//! The walk-throughs with real services, typed as they stand.

use std::env;
use std::fs;
use std::process::Command;

use crate::readme::{follow_with, with_examples};

/// Blanks numbers, but for those of source lines.
fn without_figures(line: &str) -> String {
    let word =
        |word: &str| match word.trim_start_matches('(').starts_with(|it: char| it.is_ascii_digit())
        {
            true => "_".to_owned(),
            false => word.split(".so").next().unwrap().to_owned(),
        };
    line.split_whitespace().map(word).collect::<Vec<_>>().join(" ")
}

/// Runs the calling test again with a network and processes of its own, so that no server outlives it.
/// True in that run.
fn is_isolated() -> bool {
    if env::var_os("RIFFLE_TEST_ISOLATED").is_some() {
        return true;
    }
    let output = Command::new("unshare")
        .args([
            "--net",
            "--pid",
            "--fork",
            "--mount-proc",
            "sh",
            "-ec",
            r#"ip link set lo up; "$@""#,
            "sh",
        ])
        .arg(env::current_exe().unwrap())
        .args(["--ignored", "--exact", std::thread::current().name().unwrap()])
        .envs([
            ("RIFFLE_TEST_ISOLATED", "1"),
            ("PATH", "/usr/sbin:/usr/bin:/sbin:/bin"),
            ("no_proxy", "*"),
        ])
        .output()
        .unwrap();
    let printed = String::from_utf8_lossy(&output.stdout);
    assert!(
        printed.contains("ok. 1 passed"),
        "{printed}{}",
        String::from_utf8_lossy(&output.stderr)
    );
    false
}

#[test]
#[ignore = "needs root, nginx, curl, Python and Go"]
fn the_leaks_are_found_and_each_program_of_the_chroot_gets_its_profile() {
    if !is_isolated() {
        return;
    }
    let sandbox = with_examples();
    assert_eq!(
        follow_with(&sandbox, include_str!("../../../../docs/live.md"), without_figures),
        [true; 18]
    );
    for (picture, holder) in
        [("nginx.svg", "note_connection audit.c:11 ("), ("python.svg", "sqlite3_step (")]
    {
        let picture = fs::read_to_string(sandbox.path(picture)).unwrap();
        let bytes = picture
            .split(holder)
            .skip(1)
            .map(|rest| rest.split(' ').next().unwrap().replace(',', ""));
        let most = bytes.map(|bytes| bytes.parse::<u64>().unwrap()).max().unwrap();
        assert!((70 << 20..150 << 20).contains(&most), "{holder}{most}");
    }
}
