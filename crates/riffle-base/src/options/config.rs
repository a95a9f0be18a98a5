//! The configuration file: lines of `PROGRAM: OPTIONS`.

use super::Options;
use super::parse::{asks_for_trial, mistakes};
use super::warning::{Fault, Warning};
use crate::addr::KIB;
use core::fmt;

/// The text of a file that can be read line by line.
#[derive(Clone, Copy)]
pub struct Config<'a>(&'a [u8]);

/// Why none of a file is heeded.
#[derive(Clone, Copy, PartialEq, Debug)]
pub enum Unfit {
    /// With the `errno` value.
    Unreadable(i32),
    Untrusted,
    TooLarge,
    NotUtf8,
}

/// A line that is neither blank nor a comment.
#[derive(Clone, Copy)]
pub(super) struct Line<'a> {
    pub number: usize,
    /// `None` if the line is malformed, and so for nobody.
    pub pattern: Option<&'a [u8]>,
    /// All of a malformed line.
    pub options: &'a [u8],
}

impl<'a> Config<'a> {
    /// The file, unless [`Self::VARIABLE`] names another.
    pub const PATH: &'static str = "/etc/riffle.conf";
    /// In the environment.
    pub const VARIABLE: &'static str = "RIFFLE_CONFIG";
    /// In bytes.
    pub const LONGEST: usize = 64 * KIB;
    /// As good as no file.
    pub const EMPTY: Self = Self(b"");

    /// `text` need not be longer than it takes to see that it is too long.
    pub fn new(text: &'a [u8]) -> Result<Self, Unfit> {
        match text {
            _ if text.len() > Self::LONGEST => Err(Unfit::TooLarge),
            [0xff, 0xfe, ..] | [0xfe, 0xff, ..] | [0, ..] | [_, 0, ..] => Err(Unfit::NotUtf8),
            _ => Ok(Self(text)),
        }
    }

    /// Whether nobody but root can write to a file or directory with this owner and mode.
    pub fn is_roots_alone(owner: u32, mode: u32) -> bool {
        owner == 0 && mode & 0o022 == 0
    }

    /// How many lines are neither blank nor comments.
    pub fn count_lines(self) -> usize {
        self.lines().count()
    }

    /// Every mistake, whichever program it concerns.
    pub fn warnings(self) -> impl Iterator<Item = Warning<'a>> {
        self.lines().flat_map(Line::warnings)
    }

    pub(super) fn lines(self) -> impl Iterator<Item = Line<'a>> {
        let is_in = |ends: &'static [u8]| move |byte: &u8| ends.contains(byte);
        let texts = self.0.split(is_in(b"\n")).flat_map(move |text| {
            // Any other CR ends a line by itself.
            let len = text.iter().rposition(|&byte| byte != b'\r').map_or(0, |last| last + 1);
            text[..len].split(is_in(b"\r"))
        });
        texts.map(trim).zip(1..).filter(|(text, _)| !matches!(text, [] | [b'#', ..])).map(
            |(text, number)| match split(text) {
                Some((pattern, options)) => Line { number, pattern: Some(pattern), options },
                None => Line { number, pattern: None, options: without_comment(text) },
            },
        )
    }
}

impl<'a> Line<'a> {
    pub fn is_sound(self) -> bool {
        self.faults().next().is_none()
    }

    pub fn warnings(self) -> impl Iterator<Item = Warning<'a>> {
        let cancels_trial = asks_for_trial(self.options);
        self.faults().map(move |fault| Warning { line: Some(self.number), cancels_trial, fault })
    }

    fn faults(self) -> impl Iterator<Item = Fault<'a>> {
        let options = if self.pattern.is_some() { self.options } else { b"" };
        let own = match self.pattern {
            None => Some(Fault::Malformed),
            Some(_) => {
                has_relative_log(&Options::of_texts(&[options])).then_some(Fault::RelativeLog)
            }
        };
        own.into_iter().chain(mistakes(options).map(Fault::Option))
    }
}

/// Such a log would be made wherever a program is started, which a privileged one's caller chooses.
pub(super) fn has_relative_log(options: &Options) -> bool {
    let log = options.log.as_bytes();
    !matches!(log.strip_prefix(b"syslog:").unwrap_or(log), [] | [b'/', ..]) && log != b"syslog"
}

/// Also takes off what editors and web pages leave unseen.
fn trim(mut text: &[u8]) -> &[u8] {
    const UNSEEN: [&str; 3] = ["\u{feff}", "\u{a0}", "\u{200b}"];
    loop {
        text = text.trim_ascii();
        let strip =
            |mark: &str| text.strip_prefix(mark.as_bytes()).or(text.strip_suffix(mark.as_bytes()));
        match UNSEEN.into_iter().find_map(strip) {
            Some(rest) => text = rest,
            None => return text,
        }
    }
}

/// A `#` within a word is part of it, as in a shell.
fn without_comment(text: &[u8]) -> &[u8] {
    let is_spaced = |before: &[u8]| {
        before.last().is_some_and(u8::is_ascii_whitespace) || before.ends_with("\u{a0}".as_bytes())
    };
    let start = (0..text.len()).find(|&at| text[at] == b'#' && is_spaced(&text[..at]));
    trim(&text[..start.unwrap_or(text.len())])
}

/// The pattern and the options, without their quotes.
fn split(line: &[u8]) -> Option<(&[u8], &[u8])> {
    let (pattern, rest) = match line {
        [quote @ (b'"' | b'\''), rest @ ..] => {
            let end = rest.iter().position(|byte| byte == quote)?;
            (&rest[..end], trim(&rest[end + 1..]).strip_prefix(b":")?)
        }
        _ => {
            let end = without_comment(line).iter().position(|&byte| byte == b':')?;
            (Some(trim(&line[..end])).filter(|it| is_one_program(it))?, &line[end + 1..])
        }
    };
    let options = match without_comment(rest) {
        [b'"', inner @ .., b'"'] | [b'\'', inner @ .., b'\''] => inner,
        options => options,
    };
    let can_match = matches!(pattern, [b'/' | b'*', ..]) && !pattern.ends_with(b"/")
        || !pattern.contains(&b'/');
    let is_text = !pattern.is_empty() && !pattern.contains(&0) && !options.contains(&0);
    (can_match && is_text).then_some((pattern, options))
}

/// A list of programs, options with no program before them, or a name in a word processor's quotes
/// would otherwise pass for a name that nothing has.
fn is_one_program(pattern: &[u8]) -> bool {
    let mut words = pattern.split(u8::is_ascii_whitespace).skip(1);
    let is_list = words.any(|word| !pattern.contains(&b'/') || word.starts_with(b"/"));
    let is_curly = ["\u{2018}", "\u{201c}"].iter().any(|it| pattern.starts_with(it.as_bytes()));
    !is_list && !is_curly && !pattern.iter().any(|byte| b",=\"'".contains(byte))
}

impl fmt::Display for Unfit {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            // Linux's numbers: no other system reads the file.
            Self::Unreadable(2) => f.write_str("there is no such file"),
            Self::Unreadable(13) => f.write_str("this process may not read it"),
            Self::Unreadable(21 | 29) => f.write_str("it is not a regular file"),
            Self::Unreadable(error) => write!(f, "it cannot be read (errno {error})"),
            Self::Untrusted => {
                f.write_str("a privileged program needs it to be root's, and writable by no other")
            }
            Self::TooLarge => write!(f, "it is larger than {} KiB", Config::LONGEST / KIB),
            Self::NotUtf8 => f.write_str("it is UTF-16, or not text; save it as UTF-8"),
        }
    }
}
