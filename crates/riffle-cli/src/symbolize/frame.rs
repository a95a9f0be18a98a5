//! A frame's line in a report, as the library writes it and as it is shown with names.

use std::ffi::OsString;
use std::io::{self, Write};
use std::os::unix::ffi::OsStringExt;
use std::path::PathBuf;

use super::names::Call;

pub const MARK: &str = "riffle:     #";
/// Stands between a function and its place, on a line that has been through here before.
const NAMED: &str = " in ";

/// A file as it was when the report was made.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Module {
    pub path: PathBuf,
    /// In hexadecimal.
    pub build_id: Option<String>,
}

pub struct Frame<'a> {
    /// Up to the frame's number, with whatever syslog has put in front.
    head: &'a str,
    /// `PATH+0xOFFSET`, and the build ID after it.
    place: &'a str,
    pub module: Module,
    pub offset: u64,
}

impl<'a> Frame<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let number = line.find(MARK)? + MARK.len();
        let (head, place) = line.split_at(number + line[number..].find(' ')? + 1);
        let is_named = !place.starts_with(['/', '.']);
        let place = place.split_once(NAMED).filter(|_| is_named).map_or(place, |(_, place)| place);
        let (rest, build_id) = place.trim_end().strip_suffix(')')?.rsplit_once(" (")?;
        let is_id = |id: &&str| id.len() > 2 && id.bytes().all(|byte| byte.is_ascii_hexdigit());
        let build_id = match build_id {
            "no build ID" => None,
            _ => Some(build_id.strip_prefix("build ID ").filter(is_id)?.to_owned()),
        };
        let (path, offset) = rest.rsplit_once("+0x")?;
        let module = Module { path: OsString::from_vec(unescape(path)?).into(), build_id };
        Some(Self { head, place, module, offset: u64::from_str_radix(offset, 16).ok()? })
    }

    /// One line for each call, innermost first. Without a source line the place stays, for a
    /// later run that has the debug file.
    pub fn write(&self, calls: &[Call], out: &mut impl Write) -> io::Result<()> {
        let head = self.head;
        for (index, Call { function, line }) in calls.iter().enumerate() {
            let function = printable(function);
            let inlined = if index + 1 < calls.len() { " (inlined)" } else { "" };
            match line {
                Some(line) => writeln!(out, "{head}{function} at {}{inlined}", printable(line))?,
                None if inlined.is_empty() => {
                    writeln!(out, "{head}{function}{NAMED}{}", self.place)?
                }
                None => writeln!(out, "{head}{function}{inlined}")?,
            }
        }
        Ok(())
    }
}

/// A name in a binary must not forge a line, or steer a terminal.
pub fn printable(text: &str) -> String {
    text.chars()
        .map(|it| if it.is_control() { it.escape_default().collect() } else { it.to_string() })
        .collect()
}

/// Undoes `escape_ascii`.
pub fn unescape(text: &str) -> Option<Vec<u8>> {
    let (mut bytes, mut plain) = (text.bytes(), Vec::new());
    while let Some(byte) = bytes.next() {
        plain.push(match (byte == b'\\').then(|| bytes.next()) {
            None => byte,
            Some(escaped) => match escaped? {
                b'n' => b'\n',
                b'r' => b'\r',
                b't' => b'\t',
                b'x' => {
                    u8::from_str_radix(str::from_utf8(&[bytes.next()?, bytes.next()?]).ok()?, 16)
                        .ok()?
                }
                other => other,
            },
        });
    }
    Some(plain)
}
