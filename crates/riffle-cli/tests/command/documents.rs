//! Help, manual pages and completions.

use std::fs;

use assert_cmd::prelude::*;
use predicates::str::contains;
use riffle_alloc::internal::listed_options;

use crate::sandbox::{Sandbox, stdout};

#[test]
fn every_document_knows_the_flags() {
    let sandbox = Sandbox::new();
    for (args, expected) in [
        (["run", "--help"], "--allow-unprotected"),
        (["man", "run"], r"allow\-unprotected"),
        (["man", "audit"], r"\-\-system"),
        (["completions", "bash"], "--allow-unprotected"),
        (["completions", "zsh"], "--allow-unprotected"),
        (["completions", "fish"], "allow-unprotected"),
    ] {
        assert!(stdout(&mut sandbox.riffle(&args)).contains(expected), "{args:?}");
    }
}

#[test]
fn usage_errors_exit_2() {
    let sandbox = Sandbox::new();
    sandbox.riffle(&[]).assert().code(2).stderr(contains("Usage"));
    sandbox.run(&[]).assert().code(2).stderr(contains("PROGRAM"));
    sandbox.run(&["--json", "true"]).assert().code(2).stderr(contains("--stats"));
    sandbox.run(&["--stat", "true"]).assert().code(2).stderr(contains("--stats"));
    sandbox.riffle(&["man", "walk"]).assert().code(2).stderr(contains("walk"));
}

#[test]
fn manual_pages_have_the_environment_and_every_option() {
    let sandbox = Sandbox::new();
    for args in [&["man"][..], &["man", "run"]] {
        let page = stdout(&mut sandbox.riffle(args));
        for heading in [".SH ENVIRONMENT", ".SH EXAMPLES", "LD_PRELOAD", "SEE ALSO"] {
            assert!(page.contains(heading), "{args:?} lacks {heading}");
        }
        for option in listed_options() {
            assert!(page.contains(&format!("\\fB{}\\fR=", option.name())), "{}", option.name());
        }
        assert!(!page.contains("EXTRA"));
    }
    assert!(stdout(&mut sandbox.riffle(&["man", "run"])).contains(".SH \"EXIT STATUS\""));
}

#[test]
fn the_page_of_options_gives_each_with_its_real_values() {
    let page = include_str!("../../../../docs/options.md");
    for option in listed_options().filter(|option| option.name() != "profile") {
        let [fast, default, strict, _] =
            option.presets().map(|it| it.to_string().replace("(none)", "none"));
        let start = format!("| `{}` |", option.name());
        let row = page.lines().find_map(|line| line.strip_prefix(&start)).expect(&start);
        let row = row.replace('`', "");
        let is_alike =
            fast == default && default == strict && row.starts_with(&format!(" {default} |"));
        assert!(
            is_alike || row.starts_with(&format!(" {fast} | {default} | {strict} |")),
            "{start}{row}"
        );
    }
}

#[test]
fn the_page_of_the_c_interface_is_whole_and_its_example_runs() {
    let page = include_str!("../../../../docs/api.md");
    let headers = concat!(env!("CARGO_MANIFEST_DIR"), "/../riffle-malloc/include");
    let header = fs::read_to_string(format!("{headers}/riffle.h")).unwrap();
    let declarations = header.lines().filter(|line| line.starts_with(char::is_lowercase));
    for declaration in declarations.filter_map(|line| line.strip_suffix(';')) {
        assert!(page.contains(declaration), "{declaration}");
    }

    let sandbox = Sandbox::new();
    let example = page.split("```").find_map(|part| part.strip_prefix("c\n")).unwrap();
    fs::write(sandbox.path("app.c"), example).unwrap();
    let library = sandbox.library();
    sandbox.shell(&format!("cc -Wall -Werror -I '{headers}' app.c '{library}' -o app"));
    assert_eq!(stdout(&mut sandbox.run(&["./app"])), "70 bytes left\nno room");
}

/// What bash offers at the end of `line`, which has a space wherever bash would split it.
fn offers(sandbox: &Sandbox, line: &str) -> Vec<String> {
    let script = r#"source <(bin/riffle completions bash)
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1))
        read -r _ _ _ _ _ _ function _ < <(complete -p riffle)
        word=${COMP_WORDS[-1]}
        "$function" riffle "${word#=}" "${COMP_WORDS[-2]}"
        printf '%s\n' "${COMPREPLY[@]}""#;
    let mut bash = sandbox.command("bash");
    let offered = stdout(bash.args(["-c", script, "bash"]).args(line.split(' ')));
    offered.lines().map(String::from).collect()
}

#[test]
fn bash_completes_the_program_and_the_options() {
    let sandbox = Sandbox::new();
    for line in ["run printen", "run --stats -- printen", "run -p fast -o limit = 1G printen"] {
        assert!(offers(&sandbox, &format!("riffle {line}")).contains(&"printenv".into()), "{line}");
    }
    for (line, expected) in [
        ("riffle run --option lim", &["limit="][..]),
        ("riffle run -o nul", &["nul_check"]),
        ("riffle run -o profile = st", &["strict"]),
        ("riffle run -o wipe =", &["0", "1"]),
        ("riffle run --option = wipe = 0,lim", &["0,limit="]),
        ("riffle run --profile st", &["strict"]),
        ("riffle run --allow", &["--allow-unprotected"]),
        ("riffle run ls --allow", &[]),
        ("riffle aud", &["audit"]),
    ] {
        assert_eq!(offers(&sandbox, line), expected, "{line}");
    }
}
