//! What is said to `riffle debug`. Its side of this is the command's `debug/message.rs`.

use super::key::Key;
use super::settings;
use super::text::{Buffered, Lines};
use crate::system::{Connection, process_number};
use core::fmt::{self, Write};
use core::sync::atomic::{AtomicU32, Ordering::Relaxed};

#[derive(Clone, Copy)]
pub enum Subject {
    Note,
    Report,
    /// A report that cannot be suppressed, as the process cannot go on.
    Fatal,
    /// How often reports have come again.
    Counts,
}

#[derive(Clone, Copy, PartialEq)]
#[repr(u8)]
pub enum Verdict {
    Taken,
    Suppressed,
}

pub struct Message(Connection);

impl Message {
    /// Sends the first line at once. None if there is no command, or it is out of reach.
    pub fn start(subject: Subject, first_line: &dyn fmt::Display) -> Option<Self> {
        let message = Self::about(subject)?;
        let send = |line: &[u8]| _ = message.0.send(line);
        Lines::one_by_one(&send, &mut |lines| lines.add(format_args!("{first_line}")));
        Some(message)
    }

    pub fn about(subject: Subject) -> Option<Self> {
        let connection = settings().collector?.connect()?;
        let subject: &[u8] = match subject {
            Subject::Note => b"\nnote\n",
            Subject::Report => b"\nreport\n",
            Subject::Fatal => b"\nfatal\n",
            Subject::Counts => b"\ncounts\n",
        };
        connection.send(subject).then_some(Self(connection))
    }

    pub fn add(&self, write: &mut dyn FnMut(&mut Lines<'_>)) {
        Lines::together(&|lines| _ = self.0.send(lines), write);
    }

    /// Names the report, or says how often the one of that name has come again.
    pub fn add_count(&self, Key(key): Key, repeats: u64) {
        let mut line = Buffered::<_, 64>::new(|line| _ = self.0.send(line));
        let _ = writeln!(line, "key {key} {repeats}");
        line.flush();
    }

    pub fn finish(self) -> Option<Verdict> {
        self.0.finish().map(|byte| if byte == b's' { Verdict::Suppressed } else { Verdict::Taken })
    }
}

/// Has a report counted, if it can be, that the command has not heard of.
pub fn count_as_lost() {
    static LOST: AtomicU32 = AtomicU32::new(0);
    if let Some(collector) = settings().collector {
        let mut name = Buffered::<_, 32>::new(|name| collector.mark(name));
        let _ = write!(name, "{}-{}", process_number(), LOST.fetch_add(1, Relaxed));
        name.flush();
    }
}
