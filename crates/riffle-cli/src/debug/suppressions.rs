//! Files of `KIND:PATTERN` lines, which silence reports. LeakSanitizer's are such files.

use std::fs;
use std::path::PathBuf;

use super::kind;
use super::report::Report;
use crate::message::{Failure, Status};

pub struct Suppressions(Vec<Rule>);

struct Rule {
    /// None for any.
    kind: Option<&'static str>,
    pattern: String,
}

/// The text of a file, as any editor may have saved it.
fn decode(bytes: &[u8]) -> String {
    let wide = |rest: &[u8], unit: fn([u8; 2]) -> u16| {
        String::from_utf16_lossy(&rest.as_chunks().0.iter().copied().map(unit).collect::<Vec<_>>())
    };
    let text = match bytes {
        [0xff, 0xfe, rest @ ..] => wide(rest, u16::from_le_bytes),
        [0xfe, 0xff, rest @ ..] => wide(rest, u16::from_be_bytes),
        _ => String::from_utf8_lossy(bytes).into_owned(),
    };
    // Files that have been joined have a byte-order mark each.
    text.replace('\u{feff}', "").replace("\r\n", "\n").replace('\r', "\n")
}

/// A `#` within a word starts no comment, as in C++'s `{lambda()#1}`.
fn without_comment(line: &str) -> &str {
    let starts_word = |&at: &usize| line[..at].chars().next_back().is_none_or(char::is_whitespace);
    let start = line.match_indices('#').map(|(at, _)| at).find(starts_word);
    line[..start.unwrap_or(line.len())].trim()
}

/// Whether `pattern` is part of `name`, where `*` is any text, `^` its start and `$` its end.
fn matches(pattern: &str, name: &str) -> bool {
    let (from_start, pattern) = pattern.strip_prefix('^').map_or((false, pattern), |it| (true, it));
    let (to_end, pattern) = pattern.strip_suffix('$').map_or((false, pattern), |it| (true, it));
    let mut pieces = pattern.split('*');
    let mut rest = Some(name);
    if from_start {
        rest = name.strip_prefix(pieces.next().unwrap_or_default());
    }
    if to_end {
        rest = match pieces.next_back() {
            Some(last) => rest.and_then(|rest| rest.strip_suffix(last)),
            None => rest.filter(|rest| rest.is_empty()),
        };
    }
    rest.and_then(|rest| pieces.try_fold(rest, |rest, piece| Some(rest.split_once(piece)?.1)))
        .is_some()
}

impl Rule {
    fn parse(line: &str) -> Result<Self, String> {
        let Some((word, pattern)) = line.split_once(':') else {
            let hint = if line == "{" { "; valgrind's files are not read" } else { "" };
            return Err(format!("{line:?} is not KIND:PATTERN, such as leak:parse_config{hint}"));
        };
        let (word, pattern) = (word.trim(), pattern.trim());
        let kind = kind::named(word);
        if kind.is_none() && word != "*" {
            return Err(format!("{word:?} is not a kind; there are {}, and *", kind::names()));
        }
        if pattern.is_empty() {
            return Err(format!("{line:?} has no pattern; * matches everything"));
        }
        Ok(Self { kind, pattern: pattern.into() })
    }
}

impl Suppressions {
    pub fn read(paths: &[PathBuf]) -> Result<Self, Failure> {
        let mut rules = Vec::new();
        for path in paths {
            let bytes = fs::read(path).map_err(|error| {
                Failure::new(Status::Usage, format!("--suppressions {path:?}: {error}"))
            })?;
            let text = decode(&bytes);
            let lines = text.lines().map(without_comment).zip(1_u64..);
            for (line, number) in lines.filter(|(line, _)| !line.is_empty()) {
                rules.push(Rule::parse(line).map_err(|cause| {
                    Failure::new(Status::Usage, format!("{path:?}, line {number}: {cause}"))
                })?);
            }
        }
        Ok(Self(rules))
    }

    pub fn cover(&self, report: &Report<'_>) -> bool {
        let mut names = Vec::new();
        for frame in report.stacks().flat_map(|stack| &stack.frames) {
            names.extend(frame.module().map(|path| path.to_string_lossy()));
            for call in &frame.calls {
                names.push(call.function.as_str().into());
                names.extend(call.source().map(|(file, _)| file.into()));
            }
        }
        if names.is_empty() {
            names.push(report.program().unwrap_or_default().into());
        }
        let mut rules = self.0.iter().filter(|rule| rule.kind.is_none_or(|it| it == report.kind));
        rules.any(|rule| names.iter().any(|name| matches(&rule.pattern, name)))
    }
}

#[cfg(test)]
mod tests {
    use super::matches;

    #[test]
    fn patterns_are_leak_sanitizers() {
        for pattern in ["bar", "*", "^foo", "baz$", "^foobarbaz$", "f*b*z", "^f*z$", "^*a*$"] {
            assert!(matches(pattern, "foobarbaz"), "{pattern}");
        }
        for pattern in ["Bar", "^bar", "bar$", "^foo$", "z*f", "^foobar*barbaz$", "^$", "f.o"] {
            assert!(!matches(pattern, "foobarbaz"), "{pattern}");
        }
    }
}
