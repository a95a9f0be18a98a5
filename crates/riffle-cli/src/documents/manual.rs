//! Manual pages.

use std::io::{self, Write};

use clap::Command;
use clap_mangen::Man;
use clap_mangen::roff::{Roff, bold, italic, roman};
use riffle_alloc::internal::{Listed, listed_options};

const ENVIRONMENT: [(&str, &str); 10] = [
    (
        "RIFFLE_OPTIONS",
        "The allocator options, separated by commas, as in profile=strict,limit=512M. The library \
         reads it once, as a program starts; setuid and other privileged programs ignore it. \
         With RIFFLE_OPTIONS=help, a program that is on Riffle lists the values in force.",
    ),
    (
        "RIFFLE_CONFIG",
        "The file of options by program, with lines such as nginx: profile=strict, in place of \
         /etc/riffle.conf; if empty, none. RIFFLE_OPTIONS overrides the file, and riffle check \
         --config finds its mistakes. Privileged programs read only /etc/riffle.conf.",
    ),
    (
        "LD_PRELOAD",
        "The libraries that are loaded ahead of the C library. riffle puts libriffle.so in front \
         of those already named. Naming it there yourself protects a program without this command.",
    ),
    (
        "RIFFLE_SYMBOLIZER",
        "With profile=debug, the riffle command that the library starts to put source lines in a \
         report; if unset, the one on PATH, and if empty, none. riffle debug sets it.",
    ),
    ("RIFFLE_SYMBOLS", "More places for debug files, separated by colons. --symbols sets it."),
    ("RIFFLE_COLLECTOR", "Set by riffle debug. It tells each process where to send its reports."),
    ("RIFFLE_RUN", "Set by riffle run. A process whose own malloc passes Riffle by then says so."),
    (
        "MALLOC_TRIM_THRESHOLD_, MALLOC_MMAP_THRESHOLD_, MALLOC_MMAP_MAX_, GLIBC_TUNABLES",
        "These three settings of mallopt(3) apply to Riffle too.",
    ),
    (
        "XDG_CACHE_HOME, HOME, XDG_RUNTIME_DIR",
        "Where riffle unpacks its own copy of the library if none is installed with it: in the \
         first of these that no other user can write to, or else under TMPDIR.",
    ),
    ("TMPDIR", "Where temporary files go, instead of /tmp."),
];

/// Writes the page of `command`, which is `riffle` or one of its subcommands.
pub fn write(command: &Command, riffle: &Command, out: &mut dyn Write) -> io::Result<()> {
    let source = concat!("Riffle ", env!("CARGO_PKG_VERSION"));
    let page = Man::new(command.clone()).source(source);
    page.render_title(out)?;
    page.render_name_section(out)?;
    page.render_synopsis_section(out)?;
    page.render_description_section(out)?;
    page.render_options_section(out)?;
    if command.has_subcommands() {
        page.render_subcommands_section(out)?;
    }

    let mut rest = Roff::new();
    let takes = |id: &str| command.get_arguments().any(|argument| argument.get_id() == id);
    if command.has_subcommands() || takes("options") || takes("profile") {
        allocator_options(&mut rest);
        rest.control("SH", ["ENVIRONMENT"]);
        for (name, meaning) in ENVIRONMENT {
            rest.control("TP", []).text([bold(name)]).text([roman(meaning)]);
        }
    }
    if let Some(text) = command.get_after_help() {
        sections_of(&text.to_string(), &mut rest);
    }
    let pages = [riffle].into_iter().chain(riffle.get_subcommands());
    let others = pages.filter(|other| other.get_name() != command.get_name());
    let name = |it: &Command| format!("{}(1)", it.get_display_name().unwrap_or(it.get_name()));
    let names: Vec<_> = others.map(name).chain(["malloc(3)".into(), "ld.so(8)".into()]).collect();
    rest.control("SH", ["SEE ALSO"])
        .control("nh", [])
        .control("ad", ["l"])
        .text([roman(names.join(", "))]);
    rest.to_writer(out)
}

fn allocator_options(page: &mut Roff) {
    page.control("SH", ["ALLOCATOR OPTIONS"]).text([roman(
        "These go in RIFFLE_OPTIONS, or after --option. The profile is applied first, wherever it \
         stands; otherwise a later value wins. A block is one allocation.",
    )]);
    for option in listed_options() {
        page.control("TP", []);
        page.text([bold(option.name()), roman("="), italic(option.values().to_string())]);
        let (first, rest) = option.meaning().split_at(1);
        page.text([roman(format!("{}{rest}. {}", first.to_uppercase(), presets(&option)))]);
    }
}

fn presets(option: &Listed) -> String {
    let [fast, default, strict, debug] = option.presets().map(|value| value.to_string());
    let others = [(fast, "fast"), (strict, "strict"), (debug, "debug")].into_iter();
    let others = others.filter(|(value, _)| *value != default && option.name() != "profile");
    let others: String = others.map(|(value, profile)| format!("; {value} in {profile}")).collect();
    format!("Unless set: {}{others}.", default.trim_matches(['(', ')']))
}

/// Makes a section of each paragraph of help text that starts with "Heading:".
fn sections_of(text: &str, page: &mut Roff) {
    for (nth, paragraph) in text.split("\n\n").enumerate() {
        let is_heading = |words: &str| words.chars().all(|it| it.is_alphabetic() || it == ' ');
        let headed = paragraph.split_once(':').filter(|(words, _)| is_heading(words));
        match headed {
            Some((heading, _)) => page.control("SH", [&*heading.to_uppercase()]),
            None if nth == 0 => page.control("SH", ["NOTES"]),
            None => page.control("PP", []),
        };
        let body = headed.map_or(paragraph, |(_, body)| body.trim_start_matches(' '));
        page.control("nf", []);
        for line in body.lines().filter(|line| !line.is_empty()) {
            page.text([roman(line.strip_prefix("  ").unwrap_or(line))]);
        }
        page.control("fi", []);
    }
}
