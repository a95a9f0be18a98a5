use super::*;
use std::format;
use std::string::{String, ToString};
use std::vec::Vec;

const PYTHON: Program = Program::Known([Some(b"/usr/bin/python3.11"), Some(b"./python3")]);
const STRICT: Options = Options::of(Profile::Strict);
const FAST: Options = Options::of(Profile::Fast);
const OFF: Options = Options::of(Profile::Off);

/// The options, and each warning after its line's number.
fn resolve(program: Program, [own, file, environment]: [&str; 3]) -> (Options, Vec<String>) {
    let config = Config::new(file.as_bytes()).unwrap();
    let sources =
        Sources { own: own.as_bytes(), config, program, environment: environment.as_bytes() };
    let mut warnings = Vec::new();
    let options =
        sources.resolve(&mut |it| warnings.push(format!("{}: {it}", it.line.unwrap_or(0))));
    (options, warnings)
}

fn options(file: &str, environment: &str) -> Options {
    resolve(PYTHON, ["", file, environment]).0
}

fn warnings(file: &str, environment: &str) -> Vec<String> {
    resolve(PYTHON, ["", file, environment]).1
}

#[test]
fn a_file_works_as_people_save_it() {
    for file in [
        "python3: profile=strict",
        "\u{feff}python3: profile=strict\r\n",
        "# old Mac\rpython3:profile=strict\rother: profile=off\r",
        "\n\n \t# indented\n\t PYTHON3 \t:\tProfile = STRICT , \t# why: profile=off\n\n",
        "\u{a0}python3:\u{a0}profile=strict\u{a0}# pasted\nother:\n",
        "\"python3\" : \"profile=strict\" # it's quoted\n'a: #b, c=d': 'profile=off'",
        "/opt/My App/run: profile=off\npython3: profile=strict",
    ] {
        assert_eq!(resolve(PYTHON, ["", file, ""]), (STRICT, Vec::new()), "{file:?}");
    }
}

#[test]
fn colons_and_hashes_can_be_in_paths() {
    let program = Program::Known([Some(b"/a:b/c #1"), None]);
    let (options, _) = resolve(program, ["", "'/a:b/c #1': log=syslog:/dev/log#2 #3", ""]);
    assert_eq!(options.log.as_bytes(), b"syslog:/dev/log#2");
}

#[test]
fn a_pattern_is_for_a_name_or_a_path() {
    let matches = |pattern: &str| options(&format!("{pattern}: profile=strict"), "") == STRICT;
    for pattern in
        "* ** python3 python3.11 py* *3 p*t*3*1 /usr/* */bin/* /usr/bin/python3.11".split(' ')
    {
        assert!(matches(pattern), "{pattern}");
    }
    for pattern in
        "python ython3 *bin* python3*3 /usr/bin /python3 /usr/bin/python3 pytho?3".split(' ')
    {
        assert!(!matches(pattern), "{pattern}");
    }
}

/// With backtracking this would never end.
#[test]
fn many_stars_take_no_time() {
    let file = format!("{}*b*: profile=off", "*a".repeat(2000));
    let program = Program::Known([Some(&[b'a'; 4096]), None]);
    assert_eq!(resolve(program, ["", &file, ""]).0, Options::DEFAULT);
}

#[test]
fn exact_lines_follow_stars_between_the_program_and_the_environment() {
    let file =
        "python3: delay=2\npython3.11: delay=3,keep=3M\n*: delay=4,shuffle=4\npy*: shuffle=5";
    let (options, _) = resolve(PYTHON, ["partitions=9,shuffle=9", file, "keep=7M"]);
    assert_eq!(
        (options.partitions, options.shuffle, options.delay, options.keep),
        (9, 5, 3, 7 * MIB)
    );
}

#[test]
fn a_bad_line_is_named_by_its_number() {
    let long = format!("*: profile=off{}", ",".repeat(1024));
    for (line, expected) in [
        ("python3: profile=stric", "3: bad value 'stric'"),
        ("*: \x1b=1", "3: unknown option '\\x1b'"),
        ("*: log=trial.log", "3: in this file, log takes"),
        ("*: log=syslog:socket", "3: in this file, log takes"),
        ("*: log=\"/var/log/x\"", "3: in this file, log takes"),
        (&long, "3: the options are too long"),
        ("python3 profile=off", "3: the line is not"),
        ("profile=off,log=syslog:/dev/log", "3: the line is not"),
        (": profile=off", "3: the line is not"),
        ("python3, perl: profile=off", "3: the line is not"),
        ("python3 perl: profile=off", "3: the line is not"),
        ("/bin/a /bin/b: profile=off", "3: the line is not"),
        ("/usr/bin/: profile=off", "3: the line is not"),
        ("\u{201c}python3\u{201d}: profile=off", "3: the line is not"),
        ("./python3: profile=off", "3: the line is not"),
        ("\"python3: profile=off", "3: the line is not"),
        ("*: profile=off,log=/a\0b", "3: the line is not"),
    ] {
        for end in ["\n", "\r\n", "\r", "\r\r\n"] {
            let (options, warnings) = resolve(PYTHON, ["", &["# 1", "", line].join(end), ""]);
            assert_eq!(options, Options::DEFAULT, "{line}");
            assert!(matches!(&warnings[..], [one] if one.starts_with(expected)), "{warnings:?}");
        }
    }
}

#[test]
fn a_process_warns_of_its_own_lines_and_of_only_so_many() {
    let file = "perl: oops\npython3: oops\nnonsense";
    assert!(warnings(file, "").iter().map(|it| &it[..1]).eq(["2", "3"]));
    assert_eq!(Config::new(file.as_bytes()).unwrap().warnings().count(), 3);
    let many = warnings(&"*: x\n".repeat(1000), "");
    assert!(many.len() == 9 && many[8].starts_with("9: more mistakes"), "{many:?}");
}

#[test]
fn a_bad_line_takes_nothing_away() {
    for weak in "profile=off profile=fast profile=compact on_mistake=report seed=1 delay=40 scan=0"
        .split(' ')
    {
        for good in ["*: profile=strict", "python3: profile=strict", "*: profile=strict,oops"] {
            assert_eq!(options(&format!("{good}\npython3: {weak},oops"), ""), STRICT, "{weak}");
            assert_eq!(options(&format!("*: {weak},oops\n{good}"), ""), STRICT, "{weak}");
        }
    }
    assert_eq!(options("*: profile=off,on_mistake=report,oops", ""), Options::DEFAULT);
    assert_eq!(options("*: profile=debug,oops", "").profile, Profile::Default);
    assert_eq!(options("*: profile=off\npython3: profile=default,oops", ""), Options::DEFAULT);
}

#[test]
fn a_bad_line_cancels_no_other_source() {
    assert_eq!(options("*: profile=strict,oops\npython3: profile=off\nnonsense", ""), OFF);
    assert_eq!(options("*: profile=fast\npython3: oops", ""), FAST);
    assert_eq!(options("python3: profile=strict,oops", "profile=fast"), FAST);
    assert!(options("*: on_mistake=report\npython3: oops", "").is_trial);
    assert!(options("python3: oops", "on_mistake=report").is_trial);
    assert_eq!(options("*: log=/a\npython3: log=b", "").log.as_bytes(), b"/a");
}

#[test]
fn a_typo_in_the_environment_ends_no_weaker_than_the_file() {
    assert_eq!(options("*: profile=strict", "profile=off,oops"), STRICT);
    assert_eq!(options("*: profile=strict,oops", "profile=fast,oops"), STRICT);
    assert_eq!(options("*: profile=fast", "oops"), FAST);
}

#[test]
fn without_a_file_the_other_sources_are_read_as_ever() {
    let texts = [
        "",
        "profile=fast",
        "profile=strict,oops",
        "sample=9,seed=1",
        "profile=debug,x",
        "on_mistake=report",
    ];
    for (own, environment) in texts.iter().flat_map(|own| texts.map(|it| (*own, it))) {
        let expected = Options::parse(&[own.as_bytes(), environment.as_bytes()], &mut drop);
        assert_eq!(resolve(PYTHON, [own, "", environment]).0, expected, "{own} {environment}");
    }
}

#[test]
fn an_unknown_program_gets_every_defence_and_nothing_else() {
    let weak = "*: profile=off,on_mistake=report,log=/a,limit=1M,seed=1,stats,sample=1";
    assert_eq!(resolve(Program::Unknown, ["", weak, ""]).0, Options::DEFAULT);
    let file = format!("su: profile=strict\n{weak}\na: profile=debug\nb: delay=2000");
    assert_eq!(resolve(Program::Unknown, ["", &file, ""]).0, Options { delay: 2000, ..STRICT });
}

#[test]
fn a_warning_says_when_it_cancels_a_trial() {
    let tells = |warnings: Vec<String>| {
        warnings[0].contains(": on_mistake=report is cancelled, so mistakes will abort: ")
    };
    let long = "on_mistake=report".to_string() + &",".repeat(1024);
    for text in [
        "on_mistake=report,oops",
        "on_mistake=reprot",
        "on-mistake=report",
        "on_mistkae=REPORT",
        "stats on_mistake=report",
        &long,
    ] {
        assert!(tells(warnings("", text)) && tells(warnings(&format!("*: {text}"), "")), "{text}");
    }
    assert!(tells(warnings("python3 on_mistake=report", "")));
    assert!(tells(resolve(PYTHON, ["oops", "*: on_mistake=report", ""]).1));
    for text in ["oops", "log=report,oops", "on_mistake=report,on_mistake=abort,oops"] {
        assert!(!tells(warnings("", text)), "{text}");
    }
    assert!(!tells(warnings("*: on_mistake=report", "on_mistake=report,oops")));
}

#[test]
fn a_file_that_is_too_large_or_not_utf_8_is_refused() {
    let refusal = |text: &[u8]| Config::new(text).err();
    assert_eq!(refusal(&[b'#'; 65536]), None);
    assert_eq!(refusal(&[b'#'; 65537]), Some(Unfit::TooLarge));
    for text in [&b"\xff\xfe*\0"[..], b"\xfe\xff\0*", b"*\0:\0", b"\0*\0:"] {
        assert_eq!(refusal(text), Some(Unfit::NotUtf8));
    }
}
