//! A report, read back from the lines that the library writes.

use std::path::PathBuf;

use super::kind;
use crate::symbolize::{self, Call, MARK, printable, unescape};

const PREFIX: &str = "riffle: ";

pub struct Report<'a> {
    /// The first line.
    pub message: &'a str,
    pub kind: &'static str,
    pub identity: Option<Identity>,
    /// All the lines, in order.
    pub parts: Vec<Part<'a>>,
}

pub struct Identity {
    pub program: String,
    pub process: u32,
    pub thread: u32,
}

pub enum Part<'a> {
    Line(&'a str),
    Stack(Stack<'a>),
}

pub struct Stack<'a> {
    pub heading: &'a str,
    /// `accessed`, `called`, `freed` or `allocated`.
    pub event: &'a str,
    pub thread: Option<u32>,
    pub frames: Vec<Frame<'a>>,
}

pub struct Frame<'a> {
    pub raw: &'a str,
    /// None if it is in no loaded file.
    pub place: Option<symbolize::Frame<'a>>,
    /// Innermost first: all but the last were inlined.
    pub calls: Vec<Call>,
}

impl Identity {
    fn parse(line: &str) -> Option<Self> {
        let (program, rest) = line.strip_prefix("riffle:   in ")?.rsplit_once(", process ")?;
        let (process, rest) = rest.split_once(", thread ")?;
        Some(Self {
            program: String::from_utf8_lossy(&unescape(program)?).into_owned(),
            process: process.parse().ok()?,
            thread: rest.split(',').next()?.parse().ok()?,
        })
    }
}

impl<'a> Stack<'a> {
    fn parse(heading: &'a str) -> Option<Self> {
        let words = heading.strip_prefix("riffle:   ")?.strip_suffix(" at:")?;
        let (event, thread) = words.split_once(" by thread ").unwrap_or((words, ""));
        Some(Self { heading, event, thread: thread.parse().ok(), frames: Vec::new() })
    }
}

impl Frame<'_> {
    pub fn module(&self) -> Option<&PathBuf> {
        self.place.as_ref().map(|place| &place.module.path)
    }

    /// The one that the others were inlined into.
    pub fn function(&self) -> Option<&str> {
        self.calls.last().map(|call| call.function.as_str())
    }

    pub fn has_line(&self) -> bool {
        self.calls.iter().any(|call| call.line.is_some())
    }

    /// Its lines, as `riffle symbolize` writes them.
    pub fn text(&self) -> String {
        let mut bytes = Vec::new();
        match &self.place {
            Some(place) if !self.calls.is_empty() => {
                let _ = place.write(&self.calls, &mut bytes);
                String::from_utf8_lossy(&bytes).into_owned()
            }
            _ => format!("{}\n", printable(self.raw)),
        }
    }
}

impl<'a> Report<'a> {
    pub fn parse(
        lines: &[&'a str],
        name: &mut dyn FnMut(&symbolize::Frame<'_>) -> Vec<Call>,
    ) -> Option<Self> {
        let message = lines.first()?.strip_prefix(PREFIX)?;
        let mut parts = Vec::new();
        for &raw in lines {
            match parts.last_mut() {
                Some(Part::Stack(stack)) if raw.starts_with(MARK) => {
                    let place = symbolize::Frame::parse(raw).filter(|_| printable(raw) == raw);
                    let calls = place.as_ref().map_or_else(Vec::new, &mut *name);
                    stack.frames.push(Frame { raw, place, calls });
                }
                _ => parts.push(Stack::parse(raw).map_or(Part::Line(raw), Part::Stack)),
            }
        }
        let identity = lines.get(1).and_then(|line| Identity::parse(line));
        Some(Self { message, kind: kind::of(message), identity, parts })
    }

    pub fn stacks(&self) -> impl Iterator<Item = &Stack<'a>> {
        self.parts.iter().filter_map(|part| match part {
            Part::Stack(stack) => Some(stack),
            Part::Line(_) => None,
        })
    }

    pub fn program(&self) -> Option<&str> {
        self.identity.as_ref().map(|identity| identity.program.as_str())
    }

    /// For a leak, its size.
    pub fn leak(&self) -> Option<Leak> {
        let mut words = self.message.strip_prefix("memory leak: ")?.split([' ', ',']);
        let (bytes, blocks) = (words.next()?.parse().ok()?, words.nth(2)?.parse().ok()?);
        Some(Leak { bytes, blocks, is_direct: words.nth(2)? == "direct" })
    }
}

pub struct Leak {
    pub bytes: u64,
    pub blocks: u64,
    pub is_direct: bool,
}
