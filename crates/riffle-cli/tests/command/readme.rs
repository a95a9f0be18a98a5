//! The examples of the README and of the page on debugging, typed as they stand.
//!
//! An example is an indented block that starts with `$ `. Its other lines are all that the
//! commands print, except that a line of `...` stands for any number of lines.

use std::fs;

use crate::sandbox::Sandbox;

const REPOSITORY: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");
/// Where the pages suppose the checkout to be.
const SHOWN_DIRECTORY: &str = "/home/me/riffle/";

/// Blanks what differs from run to run.
pub type Steady = fn(&str) -> String;

/// Blanks addresses, times, and the IDs of processes and builds.
fn steady(line: &str) -> String {
    let mut previous = "";
    let words = line.split(' ').map(|word| {
        let is_id = matches!(previous, "process" | "thread" | "ID");
        previous = word;
        match word.find("0x") {
            _ if is_id || word.ends_with('Z') && word.contains(':') => "_",
            Some(start) => &word[..start + 2],
            None => word,
        }
    });
    words.collect::<Vec<_>>().join(" ")
}

fn agrees(shown: &[&str], printed: &[&str], steady: Steady) -> bool {
    match shown {
        [] => printed.is_empty(),
        ["...", rest @ ..] => {
            (0..=printed.len()).any(|skip| agrees(rest, &printed[skip..], steady))
        }
        [line, rest @ ..] => {
            printed.first().is_some_and(|first| steady(first) == steady(line))
                && agrees(rest, &printed[1..], steady)
        }
    }
}

pub fn with_examples() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.shell(&format!("cp -R '{REPOSITORY}/examples' examples"));
    sandbox
}

fn follow(page: &str) -> Vec<bool> {
    follow_in(&with_examples(), &fs::read_to_string(format!("{REPOSITORY}/{page}")).unwrap())
}

/// Runs the page's examples in order, in one directory, and tells which commands succeeded.
pub fn follow_in(sandbox: &Sandbox, page: &str) -> Vec<bool> {
    follow_with(sandbox, page, steady)
}

pub fn follow_with(sandbox: &Sandbox, page: &str, steady: Steady) -> Vec<bool> {
    let directory = format!("{}/", sandbox.path("examples").parent().unwrap().display());

    let mut successes = Vec::new();
    for example in page.split("\n\n").filter(|block| block.starts_with("    $ ")) {
        let lines: Vec<_> = example.lines().map(|it| it.strip_prefix("    ").unwrap()).collect();
        for step in lines.chunk_by(|_, line| !line.starts_with("$ ")) {
            let script = format!("ulimit -c 0; PATH=$PWD/bin:$PATH; exec {} 2>&1", &step[0][2..]);
            let output = sandbox.command("sh").args(["-c", &script]).output().unwrap();
            let text = String::from_utf8(output.stdout).unwrap();
            let text = text.replace(&directory, SHOWN_DIRECTORY);
            let printed: Vec<_> = text.lines().collect();
            assert!(agrees(&step[1..], &printed, steady), "{}\nprinted:\n{text}", step.join("\n"));
            successes.push(output.status.success());
        }
    }
    successes
}

#[test]
fn the_examples_of_the_readme_work_as_shown() {
    let protecting = [true, true, false, true, true, true];
    let debugging = [true, false];
    let trial = [true, true, true];
    assert_eq!(follow("README.md"), [&protecting[..], &debugging, &trial].concat());
}

#[test]
fn the_way_from_an_abort_to_a_fix_works_as_shown() {
    assert_eq!(follow("docs/debugging.md"), [true, false, false]);
}
